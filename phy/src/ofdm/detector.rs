//! Finds short training fields by their period of 16 samples, and follows the DC offset.

use std::f32::consts::TAU;

use num_complex::Complex64;

use super::history::Position;
use super::kernels::{BLOCK, Block};
use crate::Sample;

/// Correlations that are averaged. They span nine blocks, which any short training field holds.
const WINDOW: usize = 8;
/// The window this many blocks earlier holds nothing of the same short training field.
const BEFORE: usize = 10;
const RING: usize = 32;
/// The least mean correlation coefficient. A frame at 0 dB gives 0.52 with a deviation of 0.05;
/// noise passes about once in a million samples.
const THRESHOLD: f32 = 0.3;
/// Samples from a candidate's end until its SIGNAL field has surely arrived.
pub(super) const WAIT: Position = 320;
/// Less energy than this in two blocks is silence. So is the rounding error of a constant.
const SILENCE: f32 = 1e-26;
const ROUNDING: f32 = 1e-10;
/// How much of the DC estimate's weight is left after a block.
const DC_MEMORY: f32 = 1.0 - 1.0 / 128.0;

/// The window that looked most like a short training field.
#[derive(Clone, Copy, Debug)]
pub(super) struct Candidate {
    /// Just past the window.
    pub(super) end: Position,
    correlation: Sample,
    energy: f32,
}

impl Candidate {
    /// The carrier offset in cycles a sample, but for a multiple of four carriers.
    pub(super) fn frequency(&self) -> f32 {
        self.correlation.arg() / (TAU * BLOCK as f32)
    }
}

/// A DC offset, and how well it is known.
#[derive(Clone, Copy, Debug)]
pub(super) struct DcEstimate {
    pub(super) offset: Sample,
    pub(super) variance: f32,
}

#[derive(Default)]
pub(super) struct Detector {
    /// Each block's correlation over its energy, so that neither a step in power nor an impulse
    /// changes the rate of false alarms.
    coefficients: [Sample; RING],
    energies: [f32; WINDOW],
    last_energy: f32,
    /// The sum of the window's coefficients. Double precision keeps it from drifting.
    sum: Complex64,
    candidate: Option<Candidate>,
    /// Block means over their energies, and those weights: quiet air counts most.
    dc_sum: Sample,
    dc_weight: f32,
}

impl Detector {
    /// Takes the block before `end`. Returns a candidate [`WAIT`] samples after its window.
    #[inline]
    pub(super) fn step(&mut self, block: &Block, end: Position) -> Option<Candidate> {
        let index = (end / BLOCK as Position) as usize;
        let energy = block.energy + std::mem::replace(&mut self.last_energy, block.energy);
        let mut coefficient = Sample::ZERO;
        if energy > SILENCE + ROUNDING * block.mean.norm_sqr() {
            let weight = energy.recip();
            coefficient = block.correlation * weight * (2.0 / WINDOW as f32);
            self.dc_sum = self.dc_sum * DC_MEMORY + block.mean * weight;
            self.dc_weight = self.dc_weight * DC_MEMORY + weight;
        }
        let widen = |value: Sample| Complex64::new(value.re.into(), value.im.into());
        self.sum += widen(coefficient) - widen(self.coefficient(index, WINDOW));
        self.coefficients[index % RING] = coefficient;
        self.energies[index % WINDOW] = energy;
        if self.sum.norm_sqr() > f64::from(THRESHOLD * THRESHOLD) {
            self.consider(index, end);
        }
        self.candidate.take_if(|held| end >= held.end + WAIT)
    }

    fn coefficient(&self, index: usize, age: usize) -> Sample {
        self.coefficients[index.wrapping_sub(age) % RING]
    }

    #[cold]
    fn consider(&mut self, index: usize, end: Position) {
        let correlation = Sample::new(self.sum.re as f32, self.sum.im as f32);
        let before: Sample = (BEFORE..BEFORE + WINDOW)
            .map(|age| self.coefficient(index, age))
            .sum();
        // A steady tone has every period, but it is not new.
        if (correlation - before).norm_sqr() < THRESHOLD * THRESHOLD {
            return;
        }
        let energy = self.energies.iter().sum();
        if self.candidate.is_none_or(|held| {
            correlation.norm_sqr() > held.correlation.norm_sqr() || energy > 2.0 * held.energy
        }) {
            self.candidate = Some(Candidate {
                end,
                correlation,
                energy,
            });
        }
    }

    pub(super) fn has_candidate(&self) -> bool {
        self.candidate.is_some()
    }

    pub(super) fn dc(&self) -> Option<DcEstimate> {
        // Two blocks have 30 degrees of freedom, and a mean has a 16th of a sample's variance.
        (self.dc_weight > 0.0).then(|| DcEstimate {
            offset: self.dc_sum / self.dc_weight,
            variance: 1.0 / (30.0 * 16.0 * self.dc_weight),
        })
    }

    /// Forgets all but the DC offset, and hands over the candidate that was waiting.
    pub(super) fn restart(&mut self) -> Option<Candidate> {
        let fresh = Self {
            dc_sum: self.dc_sum,
            dc_weight: self.dc_weight,
            ..Self::default()
        };
        std::mem::replace(self, fresh).candidate
    }
}
