//! The SIGNAL field: the rate and length of what follows.

use super::Rate;

/// The most octets that the LENGTH field can announce.
pub(super) const MAX_PSDU_OCTETS: usize = 4095;

const LENGTH_SHIFT: u32 = 5;
const PARITY_SHIFT: u32 = 17;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header {
    pub(super) rate: Rate,
    pub(super) psdu_octets: usize,
}

impl Header {
    /// The field's 24 bits, with the first one sent as bit 0.
    pub(super) fn emit(self) -> u32 {
        let bits = u32::from(self.rate.field()) | (self.psdu_octets as u32) << LENGTH_SHIFT;
        bits | (bits.count_ones() & 1) << PARITY_SHIFT
    }
}
