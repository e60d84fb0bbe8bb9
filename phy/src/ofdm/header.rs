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

    /// The header in these bits, if its parity, rate, reserved bit and length are all valid.
    pub(super) fn parse(bits: u32) -> Option<Self> {
        let header = Self {
            rate: Rate::ALL
                .into_iter()
                .find(|rate| u32::from(rate.field()) == bits & 0xf)?,
            psdu_octets: (bits >> LENGTH_SHIFT) as usize & MAX_PSDU_OCTETS,
        };
        (header.psdu_octets > 0 && header.emit() == bits).then_some(header)
    }
}
