//! The scrambler, the convolutional code and the interleaver.

use super::Rate;

/// The scrambler's output repeats after this many bits.
pub(super) const SCRAMBLER_PERIOD: usize = 127;

/// The code's generators, 133 and 171 octal, for a register whose newest bit is bit 0.
const GENERATORS: [u8; 2] = [0b110_1101, 0b100_1111];

/// The x^7 + x^4 + 1 sequence. Its state is the last seven bits put out, the newest in bit 0.
#[derive(Clone, Copy)]
pub(super) struct Scrambler(pub(super) u8);

impl Scrambler {
    pub(super) const fn next_bit(&mut self) -> u8 {
        let bit = ((self.0 >> 6) ^ (self.0 >> 3)) & 1;
        self.0 = ((self.0 << 1) | bit) & 0x7f;
        bit
    }
}

/// The sign of the pilots in a symbol, counting SIGNAL as symbol 0.
pub(super) fn pilot_polarity(symbol: usize) -> f32 {
    const POLARITY: [f32; SCRAMBLER_PERIOD] = {
        let mut signs = [0.0; SCRAMBLER_PERIOD];
        let (mut scrambler, mut i) = (Scrambler(0x7f), 0);
        while i < SCRAMBLER_PERIOD {
            signs[i] = 1.0 - 2.0 * scrambler.next_bit() as f32;
            i += 1;
        }
        signs
    };
    POLARITY[symbol % SCRAMBLER_PERIOD]
}

/// The encoder's two output bits when it holds these seven input bits, the newest in bit 0.
pub(super) const fn encoder_output(register: u8) -> [u8; 2] {
    [
        (register & GENERATORS[0]).count_ones() as u8 & 1,
        (register & GENERATORS[1]).count_ones() as u8 & 1,
    ]
}

/// Puncturing and interleaving as one table. For each bit of a symbol, in the order that they are
/// mapped to carriers, it gives the bit's index in the encoder's output for that symbol.
pub(super) fn interleaver(rate: Rate) -> Vec<u16> {
    let count = rate.coded_bits_per_symbol();
    let axis_bits = rate.bits_per_carrier().div_ceil(2);
    let kept = (0..)
        .zip(rate.puncturing().iter().cycle())
        .filter(|(_, sent)| **sent);
    let mut sources = vec![0; count];
    for (k, (source, _)) in kept.take(count).enumerate() {
        let (row, column) = (k / 16, k % 16);
        let spread = column * (count / 16) + row;
        let rotated = (spread + count - column) % axis_bits;
        sources[spread - spread % axis_bits + rotated] = source;
    }
    sources
}
