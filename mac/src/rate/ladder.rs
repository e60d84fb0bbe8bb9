//! The modem's rates, as adaptation needs to know them.

use std::ops::RangeInclusive;
use std::sync::Arc;

use crate::{Airtime, Nanos, Rate};

/// One rate that unicast data can take.
#[derive(Clone)]
pub struct Step {
    modem: Arc<dyn Airtime>,
    /// For frames of [`SHORT_OCTETS`](Self::SHORT_OCTETS) and [`LONG_OCTETS`](Self::LONG_OCTETS).
    needed_snr_db: [f32; 2],
}

impl Step {
    const SHORT_OCTETS: usize = 100;
    const LONG_OCTETS: usize = 2000;

    /// The [`Rate::Data`] of this modem. `needed_snr_db` gives the level above the noise floor at
    /// which half of the frames of a length arrive.
    pub fn new(modem: Arc<dyn Airtime>, needed_snr_db: impl Fn(usize) -> f32) -> Self {
        Self {
            modem,
            needed_snr_db: [Self::SHORT_OCTETS, Self::LONG_OCTETS].map(needed_snr_db),
        }
    }

    /// Air time of a PSDU, with preamble and PHY header.
    pub fn airtime(&self, psdu_octets: usize) -> Nanos {
        self.modem.airtime(psdu_octets, Rate::Data)
    }

    /// Each doubling of the length takes about as much more.
    pub(super) fn needed_snr_db(&self, psdu_octets: usize) -> f32 {
        let doublings = |octets: usize| libm::log2f(octets as f32 / Self::SHORT_OCTETS as f32);
        let [short_db, long_db] = self.needed_snr_db;
        short_db + (long_db - short_db) * doublings(psdu_octets) / doublings(Self::LONG_OCTETS)
    }
}

/// The rates of a network's unicast data, and those of them that one station chooses from.
#[derive(Clone)]
pub struct Ladder {
    steps: Arc<[Step]>,
    pub(super) allowed: RangeInclusive<u8>,
}

impl Ladder {
    /// `steps` go from the slowest to the fastest, and `allowed` counts them from 0. A station that
    /// is allowed only one keeps to it. `None` if `allowed` is empty, or goes past the last step.
    pub fn new(steps: Arc<[Step]>, allowed: RangeInclusive<u8>) -> Option<Self> {
        let is_valid = !allowed.is_empty() && usize::from(*allowed.end()) < steps.len();
        is_valid.then_some(Self { steps, allowed })
    }

    pub(crate) fn step(&self, step: u8) -> &Step {
        &self.steps[usize::from(step)]
    }

    pub(crate) fn fastest(&self) -> &Step {
        &self.steps[self.steps.len() - 1]
    }

    pub(super) fn adapts(&self) -> bool {
        self.allowed.start() < self.allowed.end()
    }
}
