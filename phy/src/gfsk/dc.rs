//! Removal of the radio's DC offset.
//!
//! A high-pass filter will not do: the preamble is mostly a carrier, which may lie at 0 Hz, and
//! what a strong frame left in the filter would bury a weak one. So the offset is learnt from
//! blocks that look like noise, and signals move it only slowly.

use std::f32::consts::{FRAC_1_SQRT_2, PI};

use super::{BLOCK_SAMPLES, BLOCK_SYMBOLS, Block, SPS};
use crate::Sample;
use crate::simd::{Isa, Simd, SimdBase, dispatch, f32x4, sum_in_order};

/// Blocks that the estimate averages over.
const MEMORY_BLOCKS: f32 = 256.0;

/// Two means are near if their distance, squared, is less than this many times the variance of one.
const MAX_MEAN_DISTANCE: f32 = 10.0;

/// A preamble has a tone half the symbol rate to each side of its carrier. In the same units,
/// noise puts 2 into the pair, and the faintest useful preamble 15.
const MAX_SIDEBANDS: f32 = 5.0;

/// This many blocks of noise that are near each other but not the estimate mean that the
/// offset has jumped, as it does when the gain changes.
const JUMP_BLOCKS: u32 = 10;

/// An estimate that the first block of noise bears out is believed as if this many had.
const PRIOR_BLOCKS: f32 = 4.0;

#[derive(Clone, Debug)]
pub(super) struct DcBlocker {
    offset: Sample,
    /// Sum of 1 / power over the blocks of noise behind `offset`.
    weight: f32,
    /// How many those are, up to `JUMP_BLOCKS`.
    inlier_blocks: u32,
    outlier_blocks: u32,
    last_mean: Sample,
    /// A block is no noise if neighbouring samples correlate more than this.
    max_correlation: f32,
    /// Variance of a block's mean, in noise of unit power.
    mean_variance: f32,
}

impl DcBlocker {
    /// `noise_bandwidth` is in symbol rates.
    pub(super) fn new(noise_bandwidth: f32) -> Self {
        let angle = PI * noise_bandwidth / SPS as f32;
        Self {
            offset: Sample::ZERO,
            weight: 0.0,
            inlier_blocks: 0,
            outlier_blocks: 0,
            last_mean: Sample::ZERO,
            max_correlation: 0.35 + 0.65 * angle.sin() / angle,
            mean_variance: 1.0 / (noise_bandwidth * BLOCK_SYMBOLS as f32),
        }
    }

    pub(super) fn offset(&self) -> Sample {
        self.offset
    }

    /// Learns from `block`, and takes the offset out of it.
    pub(super) fn process(&mut self, isa: Isa, block: &mut Block, in_frame: bool) {
        let samples = &*block;
        let moments = dispatch!(isa, |simd| moments(simd, samples));
        // Digital silence says nothing about the radio.
        if moments.variance + moments.mean.norm_sqr() > 1e-30 {
            self.update(&moments, in_frame);
            let offset = self.offset;
            block.iter_mut().for_each(|sample| *sample -= offset);
        }
    }

    fn update(&mut self, block: &Moments, in_frame: bool) {
        // The floor covers rounding, where there is no noise at all.
        let variance = block.variance + 1e-10 * block.mean.norm_sqr() + 1e-32;
        let mean_variance = self.mean_variance * variance;
        let is_near =
            |other: Sample| (block.mean - other).norm_sqr() < MAX_MEAN_DISTANCE * mean_variance;
        let is_noise = !in_frame
            && block.covariance < self.max_correlation * variance
            && block.sidebands < MAX_SIDEBANDS * mean_variance;
        let mut is_inlier = is_noise && is_near(self.offset);
        if is_inlier {
            self.outlier_blocks = 0;
            if self.inlier_blocks == 0 {
                self.weight = PRIOR_BLOCKS / variance;
            }
        } else if is_noise {
            self.outlier_blocks = match is_near(self.last_mean) {
                true => self.outlier_blocks + 1,
                false => 1,
            };
            self.last_mean = block.mean;
            if self.outlier_blocks > self.inlier_blocks {
                (self.weight, self.inlier_blocks, self.outlier_blocks) = (0.0, 0, 0);
                is_inlier = true;
            }
        }
        let error = block.mean - self.offset;
        let gain = if is_inlier {
            self.inlier_blocks = (self.inlier_blocks + 1).min(JUMP_BLOCKS);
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
    /// Power at half the symbol rate, above and below 0 Hz.
    sidebands: f32,
}

/// Samples `n` and `n + 1`.
#[inline(always)]
fn pair<S: Simd>(simd: S, block: &Block, n: usize) -> f32x4<S> {
    f32x4::from_slice(simd, bytemuck::cast_slice(&block[n..n + 2]))
}

#[inline(always)]
fn moments<S: Simd>(simd: S, block: &Block) -> Moments {
    // Two symbols are one cycle of the sidebands.
    let mut folded = [f32x4::splat(simd, 0.0); SPS];
    for cycle in (0..BLOCK_SAMPLES).step_by(2 * SPS) {
        for (n, sum) in folded.iter_mut().enumerate() {
            *sum += pair(simd, block, cycle + 2 * n);
        }
    }
    let folded: [Sample; 2 * SPS] = bytemuck::cast(folded.map(f32x4::to_array));
    let mean = folded.iter().sum::<Sample>() / BLOCK_SAMPLES as f32;
    let odd = |n: usize| folded[n] - folded[n + SPS];
    let cosine = odd(0) + (odd(1) - odd(3)) * FRAC_1_SQRT_2;
    let sine = odd(2) + (odd(1) + odd(3)) * FRAC_1_SQRT_2;

    let centre = f32x4::load_array(simd, bytemuck::cast([mean; 2]));
    let last = pair(simd, block, BLOCK_SAMPLES - 2) - centre;
    let mut squares = last * last;
    let mut products = f32x4::splat(simd, 0.0);
    for n in 0..BLOCK_SAMPLES / 2 - 1 {
        let now = pair(simd, block, 2 * n) - centre;
        let next = pair(simd, block, 2 * n + 1) - centre;
        squares += now * now;
        products += now * next;
    }
    Moments {
        mean,
        variance: sum_in_order(squares) / BLOCK_SAMPLES as f32,
        covariance: sum_in_order(products) / BLOCK_SAMPLES as f32,
        sidebands: 2.0 * (cosine.norm_sqr() + sine.norm_sqr()) / BLOCK_SAMPLES.pow(2) as f32,
    }
}
