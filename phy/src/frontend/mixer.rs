//! Frequency shift.

use std::f64::consts::TAU;

use super::kernels;
use crate::Sample;
use crate::simd::Isa;

const TABLE_LEN: usize = 512;

/// An oscillator whose phase depends on the sample's index alone, so that it neither drifts nor
/// notices how the stream is cut up.
#[derive(Clone, Debug)]
pub(crate) struct Mixer {
    isa: Isa,
    /// Phase step per sample; a whole turn is 2^64.
    step: u64,
    /// The oscillator's first samples.
    table: Vec<Sample>,
}

impl Mixer {
    /// Shifts up by `cycles_per_sample`. `None` if that is no shift.
    pub(crate) fn new(isa: Isa, cycles_per_sample: f64) -> Option<Self> {
        let step = (cycles_per_sample * 2f64.powi(64)) as i128 as u64;
        (step != 0).then(|| Self {
            isa,
            step,
            table: (0..TABLE_LEN as u64).map(|n| phasor(step, n)).collect(),
        })
    }

    /// Shifts `samples`, of which the first is number `index` in its stream.
    pub(crate) fn shift(&self, mut samples: &mut [Sample], mut index: u64) {
        while !samples.is_empty() {
            let within = index % TABLE_LEN as u64;
            let phasors = &self.table[within as usize..];
            let (now, later) = samples.split_at_mut(phasors.len().min(samples.len()));
            kernels::rotate(self.isa, now, phasors, phasor(self.step, index - within));
            index = index.wrapping_add(now.len() as u64);
            samples = later;
        }
    }
}

fn phasor(step: u64, index: u64) -> Sample {
    let turns = step.wrapping_mul(index) as i64 as f64 / 2f64.powi(64);
    Sample::cis((TAU * turns) as f32)
}
