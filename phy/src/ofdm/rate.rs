//! The eight combinations of modulation and code rate.

use super::carriers::{DATA_CARRIERS, half_spacing};
use super::kernels::Modulation;

/// Zero bits before the PSDU, from which a receiver learns the scrambler's state.
pub(super) const SERVICE_BITS: usize = 16;
/// Zero bits after the PSDU, which return the encoder to state zero.
pub(super) const TAIL_BITS: usize = 6;

/// A bit rate, named for its speed on a 20 MHz channel. Narrower channels scale it down.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate {
    mbps: u8,
    /// The header's RATE field, with the first bit sent as bit 0.
    field: u8,
    bits_per_carrier: u8,
}

impl Rate {
    /// Every rate, slowest first.
    pub const ALL: [Rate; 8] = [
        Rate::new(6, 0b1011, 1),
        Rate::new(9, 0b1111, 1),
        Rate::new(12, 0b1010, 2),
        Rate::new(18, 0b1110, 2),
        Rate::new(24, 0b1001, 4),
        Rate::new(36, 0b1101, 4),
        Rate::new(48, 0b1000, 6),
        Rate::new(54, 0b1100, 6),
    ];

    /// The rate of the SIGNAL field.
    pub(super) const HEADER: Rate = Rate::ALL[0];

    const fn new(mbps: u8, field: u8, bits_per_carrier: u8) -> Self {
        Self {
            mbps,
            field,
            bits_per_carrier,
        }
    }

    /// The rate with this speed on a 20 MHz channel: 6, 9, 12, 18, 24, 36, 48 or 54.
    pub fn from_mbps(nominal_at_20_mhz: u32) -> Option<Rate> {
        Self::ALL
            .into_iter()
            .find(|rate| rate.mbps() == nominal_at_20_mhz)
    }

    /// Speed on a 20 MHz channel.
    pub fn mbps(self) -> u32 {
        self.mbps.into()
    }

    pub(super) fn field(self) -> u8 {
        self.field
    }

    pub(super) fn bits_per_carrier(self) -> usize {
        self.bits_per_carrier.into()
    }

    pub(super) fn modulation(self) -> Modulation {
        Modulation {
            bits: self.bits_per_carrier(),
            half_spacing: half_spacing(self.bits_per_carrier()),
        }
    }

    pub(super) fn coded_bits_per_symbol(self) -> usize {
        DATA_CARRIERS.len() * self.bits_per_carrier()
    }

    pub(super) fn data_bits_per_symbol(self) -> usize {
        4 * usize::from(self.mbps)
    }

    /// Which of the encoder's output bits are sent, as a repeating pattern.
    pub(super) fn puncturing(self) -> &'static [bool] {
        match self.mbps {
            6 | 12 | 24 => &[true, true],
            48 => &[true, true, true, false],
            _ => &[true, true, true, false, false, true],
        }
    }

    /// Symbols in the DATA field.
    pub(super) fn symbols(self, psdu_octets: usize) -> usize {
        (SERVICE_BITS + 8 * psdu_octets + TAIL_BITS).div_ceil(self.data_bits_per_symbol())
    }
}
