//! The modem's settings and their limits.

use std::fmt::Display;
use std::ops::RangeInclusive;

use super::Fcs;
use super::framing::Coding;
use crate::Error;

/// Settings of a GFSK link.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// From 2 to 65 536 times the symbol rate; it need not be a whole multiple.
    pub sample_rate_hz: f64,
    /// Symbols per second. Without `fec`, each is a bit.
    pub symbol_rate_hz: f64,
    /// Modulation index h, from 0.4 to 1.2: the two tones are h times the symbol rate apart.
    pub index: f64,
    /// Whether to whiten the PSDU. A receiver learns it from each header.
    pub whitening: bool,
    /// From 4 to 1000. A receiver takes any preamble, and uses this only for `Frame::start`.
    pub preamble_octets: usize,
    /// The FCS that the PSDUs to be sent end with. A receiver learns it from each header.
    pub fcs: Fcs,
    /// Whether frames have the convolutional code (NRNSC) and its interleaver, which halve the bit
    /// rate. A receiver hears only the kind that it is set to.
    pub fec: bool,
}

impl Config {
    /// Index 0.5, whitening, 8 octets of preamble, a 4-octet FCS and no FEC.
    pub fn new(sample_rate_hz: f64, symbol_rate_hz: f64) -> Self {
        Self {
            sample_rate_hz,
            symbol_rate_hz,
            index: 0.5,
            whitening: true,
            preamble_octets: 8,
            fcs: Fcs::Crc32,
            fec: false,
        }
    }

    pub(super) fn samples_per_symbol(&self) -> f64 {
        self.sample_rate_hz / self.symbol_rate_hz
    }

    pub(super) fn coding(&self) -> Coding {
        if self.fec {
            Coding::Convolutional
        } else {
            Coding::None
        }
    }

    pub(super) fn validate(&self) -> Result<(), Error> {
        if self.symbol_rate_hz <= 0.0 {
            return Err(Error::Setting("the symbol rate must be above 0".into()));
        }
        let ratio = self.samples_per_symbol();
        check_range(
            "the sample rate over the symbol rate",
            ratio,
            2.0..=65_536.0,
        )?;
        check_range("the modulation index", self.index, 0.4..=1.2)?;
        check_range("the preamble in octets", self.preamble_octets, 4..=1000)
    }
}

fn check_range<T: Display + PartialOrd>(
    name: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), Error> {
    if range.contains(&value) {
        return Ok(());
    }
    let (min, max) = range.into_inner();
    Err(Error::Setting(format!(
        "{name} must be from {min} to {max}, not {value}"
    )))
}
