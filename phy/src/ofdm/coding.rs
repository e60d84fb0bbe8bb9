//! The scrambler, puncturing and the interleaver.

use std::sync::LazyLock;

use super::Rate;
use super::carriers::{DATA_CARRIERS, slot};
use super::kernels::SoftBits;

/// The scrambler's output repeats after this many bits.
pub(super) const SCRAMBLER_PERIOD: usize = 127;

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

/// Descrambles a DATA field, whose first seven bits were zeros and so give the scrambler's state.
pub(super) fn descramble(octets: &mut [u8]) {
    // Eight periods of the sequence, in which an octet starts at every state.
    const SEQUENCE: [u8; SCRAMBLER_PERIOD] = {
        let mut octets = [0; SCRAMBLER_PERIOD];
        let (mut scrambler, mut bit) = (Scrambler(0x7f), 0);
        while bit < 8 * SCRAMBLER_PERIOD {
            octets[bit / 8] |= scrambler.next_bit() << (bit % 8);
            bit += 1;
        }
        octets
    };
    let starts_alike = |mask: &u8| octets.first().is_some_and(|first| (first ^ mask) << 1 == 0);
    let Some(phase) = SEQUENCE.iter().position(starts_alike) else {
        return;
    };
    let mut masks = SEQUENCE;
    masks.rotate_left(phase);
    for period in octets.chunks_mut(SCRAMBLER_PERIOD) {
        for (octet, mask) in period.iter_mut().zip(&masks) {
            *octet ^= mask;
        }
    }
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

/// The inverse of [`interleaver`]: for each data bit of a symbol, where its two soft bits are.
pub(super) fn deinterleaver(rate: Rate) -> &'static [[u16; 2]] {
    static TABLES: LazyLock<[Vec<[u16; 2]>; 8]> = LazyLock::new(|| {
        Rate::ALL.map(|rate| {
            let width = rate.bits_per_carrier();
            let mut table = vec![[SoftBits::ERASED; 2]; rate.data_bits_per_symbol()];
            for (i, source) in interleaver(rate).into_iter().enumerate() {
                table.as_flattened_mut()[usize::from(source)] =
                    SoftBits::slot(slot(DATA_CARRIERS[i / width]), i % width);
            }
            table
        })
    });
    &TABLES[Rate::ALL.partition_point(|slower| *slower < rate)]
}
