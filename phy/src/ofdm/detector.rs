//! Finds short training fields by their period of 16 samples, and follows the DC offset.

use std::collections::VecDeque;
use std::f32::consts::TAU;

use num_complex::Complex64;

use super::history::Position;
use super::kernels::{BLOCK, Block};
use crate::Sample;

/// Correlations that are averaged. They span nine blocks, which any short training field holds.
const WINDOW: usize = 8;
/// The windows this many blocks earlier hold nothing of the same short training field, and no
/// other one can fill both.
const REFERENCE_AGES: [usize; 2] = [10, 23];
const RING_LEN: usize = 32;
/// The minimum mean correlation coefficient. A frame at 0 dB gives 0.52 with a deviation of 0.05;
/// noise passes about once in a million samples.
const MIN_CORRELATION: f32 = 0.3;
/// Samples from a candidate's end until its SIGNAL field has surely arrived.
pub(super) const CANDIDATE_DELAY: Position = 320;
/// Windows that are closer than this vie to be one candidate.
const MIN_SPACING: Position = 128;
/// A correlation that stays high for this long is not that of a short training field.
const MIN_TONE_SAMPLES: Position = 18 * BLOCK as Position;
/// Less energy than this in two blocks is silence. So is the rounding error of a constant.
const MIN_ENERGY: f32 = 1e-26;
const ROUNDING_ERROR: f32 = 1e-10;
/// How much of the DC estimate's weight is left after a block.
const DC_FORGETTING_FACTOR: f32 = 1.0 - 1.0 / 128.0;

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

    /// A stronger frame wins even though the weaker one's signal lowers its correlation.
    fn is_stronger_than(&self, earlier: &Self) -> bool {
        self.correlation.norm_sqr() > earlier.correlation.norm_sqr()
            || self.energy > 2.0 * earlier.energy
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
    coefficients: [Sample; RING_LEN],
    energies: [f32; RING_LEN],
    last_energy: f32,
    /// The sum of the window's coefficients. Double precision keeps it from drifting.
    sum: Complex64,
    candidates: VecDeque<Candidate>,
    /// The ends of the first and the last window in the latest run of high correlations.
    run: (Position, Position),
    /// Block means over their energies, and those weights: quiet air counts most.
    dc_sum: Sample,
    dc_weight: f32,
}

impl Detector {
    /// Takes the block before `end`. Returns a candidate [`CANDIDATE_DELAY`] samples after its
    /// window.
    #[inline]
    pub(super) fn step(&mut self, block: &Block, end: Position) -> Option<Candidate> {
        let index = (end / BLOCK as Position) as usize;
        let energy = block.energy + std::mem::replace(&mut self.last_energy, block.energy);
        let mut coefficient = Sample::ZERO;
        if energy > MIN_ENERGY + ROUNDING_ERROR * block.mean.norm_sqr() {
            let weight = energy.recip();
            coefficient = block.correlation * weight * (2.0 / WINDOW as f32);
            self.dc_sum = self.dc_sum * DC_FORGETTING_FACTOR + block.mean * weight;
            self.dc_weight = self.dc_weight * DC_FORGETTING_FACTOR + weight;
        }
        let widen = |value: Sample| Complex64::new(value.re.into(), value.im.into());
        self.sum +=
            widen(coefficient) - widen(self.coefficients[index.wrapping_sub(WINDOW) % RING_LEN]);
        self.coefficients[index % RING_LEN] = coefficient;
        self.energies[index % RING_LEN] = energy;
        if self.sum.norm_sqr() > f64::from(MIN_CORRELATION * MIN_CORRELATION) {
            self.add_candidate(index, end);
        }
        self.candidates
            .pop_front_if(|first| end >= first.end + CANDIDATE_DELAY)
    }

    /// The correlation and the energy of the window that ended `age` blocks before block `index`.
    fn window(&self, index: usize, age: usize) -> (Sample, f32) {
        let indices = (age..age + WINDOW).map(|age| index.wrapping_sub(age) % RING_LEN);
        indices.fold((Sample::ZERO, 0.0), |(correlation, energy), i| {
            (
                correlation + self.coefficients[i],
                energy + self.energies[i],
            )
        })
    }

    #[cold]
    fn add_candidate(&mut self, index: usize, end: Position) {
        let goes_on = end == self.run.1 + BLOCK as Position;
        self.run = (if goes_on { self.run.0 } else { end }, end);
        let (correlation, energy) = self.window(index, 0);
        let is_like = |&age: &usize| {
            let (before, energy_before) = self.window(index, age);
            let tolerance = (MIN_CORRELATION * MIN_CORRELATION).max(2.0 * before.norm_sqr());
            energy < 2.0 * energy_before && (correlation - before).norm_sqr() < tolerance
        };
        // A steady tone has every period, but it is not new.
        if REFERENCE_AGES.iter().all(is_like) {
            return;
        }
        let new = Candidate {
            end,
            correlation,
            energy,
        };
        match self.candidates.back_mut() {
            Some(last) if end < last.end + MIN_SPACING => {
                if new.is_stronger_than(last) {
                    *last = new;
                }
            }
            _ => self.candidates.push_back(new),
        }
    }

    /// Whether the stream up to `end`, the last step's, has been periodic for too long.
    #[inline]
    pub(super) fn hears_tone(&self, end: Position) -> bool {
        self.run.1 == end && end - self.run.0 >= MIN_TONE_SAMPLES
    }

    pub(super) fn has_candidate(&self) -> bool {
        !self.candidates.is_empty()
    }

    pub(super) fn dc(&self) -> Option<DcEstimate> {
        // Two blocks have 30 degrees of freedom, and a mean has a 16th of a sample's variance.
        (self.dc_weight > 0.0).then(|| DcEstimate {
            offset: self.dc_sum / self.dc_weight,
            variance: 1.0 / (30.0 * 16.0 * self.dc_weight),
        })
    }

    /// Forgets all but the DC offset, and hands over the candidates that were waiting.
    pub(super) fn restart(&mut self) -> VecDeque<Candidate> {
        let fresh = Self {
            dc_sum: self.dc_sum,
            dc_weight: self.dc_weight,
            ..Self::default()
        };
        std::mem::replace(self, fresh).candidates
    }
}
