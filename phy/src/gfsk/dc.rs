//! Removal of the radio's DC offset.
//!
//! A high-pass filter will not do: the preamble is mostly a carrier, which may lie at 0 Hz, and
//! what a strong frame left in the filter would bury a weak one. So the offset is learnt from
//! blocks that look like noise, and signals move it only slowly.

use std::f32::consts::PI;

use multiversion::multiversion;

use super::{BLOCK_SAMPLES, Block, SPS};
use crate::Sample;

/// Blocks that the estimate averages over.
const MEMORY_BLOCKS: f32 = 256.0;

/// Two means agree if they differ by less than this share of the power in a block. For white
/// noise that is ten times the variance of a mean.
const AGREEMENT: f32 = 10.0 / BLOCK_SAMPLES as f32;

/// This many noisy blocks that agree with each other but not with the estimate mean that the
/// offset has jumped, as it does when the gain changes. A faint preamble is over sooner.
const JUMP_BLOCKS: u32 = 10;

#[derive(Clone, Debug)]
pub(super) struct DcBlocker {
    offset: Sample,
    /// Sum of 1 / power over the blocks behind `offset`. Zero if there are none.
    weight: f32,
    /// A block is noise if neighbouring samples correlate less than this.
    max_correlation: f32,
    last_mean: Sample,
    dissenting_blocks: u32,
}

impl DcBlocker {
    /// `noise_bandwidth` is in symbol rates.
    pub(super) fn new(noise_bandwidth: f32) -> Self {
        let angle = PI * noise_bandwidth / SPS as f32;
        Self {
            offset: Sample::ZERO,
            weight: 0.0,
            max_correlation: 0.4 + 0.6 * angle.sin() / angle,
            last_mean: Sample::ZERO,
            dissenting_blocks: 0,
        }
    }

    pub(super) fn offset(&self) -> Sample {
        self.offset
    }

    /// Learns from `block`, and takes the offset out of it.
    pub(super) fn process(&mut self, block: &mut Block, in_frame: bool) {
        let moments = moments(block);
        // Digital silence says nothing about the radio.
        if moments.variance + moments.mean.norm_sqr() > 1e-30 {
            self.learn(&moments, in_frame);
            let offset = self.offset;
            block.iter_mut().for_each(|sample| *sample -= offset);
        }
    }

    fn learn(&mut self, block: &Moments, in_frame: bool) {
        // The floor covers rounding, where there is no noise at all.
        let variance = block.variance + 1e-10 * block.mean.norm_sqr() + 1e-32;
        let agrees = |other: Sample| (block.mean - other).norm_sqr() < AGREEMENT * variance;
        let is_noise = !in_frame && block.covariance < self.max_correlation * variance;
        if is_noise {
            let dissents = !agrees(self.offset) && agrees(self.last_mean);
            self.dissenting_blocks = if dissents {
                self.dissenting_blocks + 1
            } else {
                0
            };
            self.last_mean = block.mean;
            if self.dissenting_blocks >= JUMP_BLOCKS {
                self.weight = 0.0;
            }
        }
        let error = block.mean - self.offset;
        let gain = if is_noise && (self.weight == 0.0 || agrees(self.offset)) {
            self.weight += 1.0 / variance - self.weight / MEMORY_BLOCKS;
            1.0 / (self.weight * variance)
        } else {
            1.0 / (MEMORY_BLOCKS + self.weight * (variance + error.norm_sqr()))
        };
        self.offset += error * gain;
    }
}

struct Moments {
    mean: Sample,
    variance: f32,
    /// Between each sample and the next; the real part.
    covariance: f32,
}

#[multiversion(targets("x86_64+avx2"))]
fn moments(block: &Block) -> Moments {
    const LANES: usize = 8;
    const VALUES: usize = 2 * BLOCK_SAMPLES;
    let values: &[f32] = bytemuck::cast_slice(block);
    let average = |sums: [f32; LANES]| {
        let sums: [f32; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
        Sample::new(sums[0] + sums[2], sums[1] + sums[3]) / BLOCK_SAMPLES as f32
    };

    let mut sums = [0.0; LANES];
    for values in values.as_chunks::<LANES>().0 {
        for lane in 0..LANES {
            sums[lane] += values[lane];
        }
    }
    let mean = average(sums);

    let mut centred = [Sample::ZERO; BLOCK_SAMPLES + 1];
    for (centred, sample) in centred.iter_mut().zip(block) {
        *centred = sample - mean;
    }
    let centred: &[f32] = bytemuck::cast_slice(&centred);
    let [variance, covariance] = [0, 2].map(|lag| {
        let mut sums = [0.0; LANES];
        for start in (0..VALUES).step_by(LANES) {
            for lane in 0..LANES {
                sums[lane] += centred[start + lane] * centred[start + lane + lag];
            }
        }
        let parts = average(sums);
        parts.re + parts.im
    });
    Moments {
        mean,
        variance,
        covariance,
    }
}
