//! The non-recursive convolutional code (NRNSC) of SUN FSK, with its interleaver.
//!
//! It has rate 1/2 and a memory of three bits. Octets hold bits in the order of the air, the first
//! as the most significant.

/// The interleaver works on this many octets of code, which hold half as many of data.
pub(super) const BLOCK_OCTETS: usize = 4;
/// Code symbols, of two bits, in a block.
const BLOCK_SYMBOLS: usize = 4 * BLOCK_OCTETS;

const STATES: usize = 8;
/// 1 + x² + x³ and 1 + x + x² + x³, with the newest bit lowest.
const GENERATORS: [usize; 2] = [0b1101, 0b1111];
/// Three zeros that end the code, and the standard's padding. It is sent twice to fill a block.
const TAIL_OCTET: u8 = 0b0000_1011;

/// The length of the code for this much data.
pub(super) fn coded_octets(data_octets: usize) -> usize {
    (2 * (data_octets + 1)).next_multiple_of(BLOCK_OCTETS)
}

/// The code symbol for the last four bits. Both of its bits are sent inverted.
fn symbol(bits: usize) -> u32 {
    let [first, second] = GENERATORS.map(|taps| !(bits & taps).count_ones() & 1);
    first << 1 | second
}

/// How far up a block's word its `n`th symbol is: they are written by rows of four, and read by
/// columns from the end.
fn shift(n: usize) -> usize {
    2 * (n % 4 * 4 + n / 4)
}

pub(super) fn encode(data: &[u8]) -> Vec<u8> {
    let mut padded = data.to_vec();
    padded.resize(coded_octets(data.len()) / 2, TAIL_OCTET);
    let mut bits = 0;
    let blocks = padded.as_chunks().0.iter().flat_map(|&pair| {
        bits = bits << BLOCK_SYMBOLS | usize::from(u16::from_be_bytes(pair));
        let placed =
            (0..BLOCK_SYMBOLS).map(|n| symbol(bits >> (BLOCK_SYMBOLS - 1 - n)) << shift(n));
        placed.sum::<u32>().to_be_bytes()
    });
    blocks.collect()
}

/// The data, with its tail and padding, whose code differs from `code` in the fewest bits. The
/// last few bits are the least certain.
pub(super) fn decode(code: &[u8]) -> Vec<u8> {
    let expected: [u32; 2 * STATES] = std::array::from_fn(symbol);
    let mut errors = [u32::MAX / 2; STATES];
    errors[0] = 0;
    // For each step and state: the bit that the best way into it has just shifted out.
    let mut oldest_bits = Vec::with_capacity(4 * code.len());
    for &block in code.as_chunks::<BLOCK_OCTETS>().0 {
        for n in 0..BLOCK_SYMBOLS {
            let received = u32::from_be_bytes(block) >> shift(n) & 3;
            let (before, mut choices) = (errors, 0_u8);
            for (state, errors) in errors.iter_mut().enumerate() {
                let [zero, one] = [state, state + STATES]
                    .map(|bits| before[bits / 2] + (expected[bits] ^ received).count_ones());
                *errors = zero.min(one);
                choices |= u8::from(one < zero) << state;
            }
            oldest_bits.push(choices);
        }
    }
    let mut data = vec![0; oldest_bits.len() / 8];
    let mut state = (0..STATES).min_by_key(|&state| errors[state]).unwrap_or(0);
    for (n, choices) in oldest_bits.iter().enumerate().rev() {
        data[n / 8] |= (state as u8 & 1) << (7 - n % 8);
        state = (state + STATES * usize::from(choices >> state & 1)) / 2;
    }
    data
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_two_wrong_bits_are_corrected() {
        for data in [&b"odd"[..], b"even"] {
            let code = encode(data);
            assert_eq!(code.len(), coded_octets(data.len()));
            for first in 0..8 * code.len() {
                for second in 0..first {
                    let mut code = code.clone();
                    for bit in [first, second] {
                        code[bit / 8] ^= 1 << (bit % 8);
                    }
                    assert!(decode(&code).starts_with(data), "{first}, {second}");
                }
            }
        }
    }
}
