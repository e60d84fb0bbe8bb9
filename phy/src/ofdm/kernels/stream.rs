//! The work that is done on every sample, whether or not a frame is on the air.

use super::simd::{Isa, LANES, Pair, Simd, Vector, dispatch};
use crate::Sample;

/// The period of the short training field, in samples.
pub(crate) const BLOCK: usize = 16;
/// Larger samples are invalid. Up to here no power that the receiver sums can overflow.
const LARGEST: f32 = 1e12;

/// Zeroes the invalid samples, of 2^24 at most. Returns how many were clipped, and how many invalid.
pub(crate) fn sanitise(isa: Isa, samples: &mut [Sample]) -> (u64, u64) {
    let eights = samples.as_chunks().0;
    let (clipped, invalid) = dispatch!(isa, |simd| {
        let (mut clipped, mut invalid) = (simd.splat(0.0), simd.splat(0.0));
        for eight in eights {
            let Pair { re, im } = simd.load_samples(eight);
            clipped = clipped + re.abs().max(im.abs()).not_below(simd.splat(1.0));
            invalid = invalid + (re.abs() + im.abs()).not_below(simd.splat(LARGEST));
        }
        (clipped.sum(), invalid.sum())
    });
    if invalid > 0.0 {
        return sanitise_singly(samples);
    }
    let rest = sanitise_singly(samples.as_chunks_mut::<LANES>().1);
    (clipped as u64 + rest.0, rest.1)
}

fn sanitise_singly(samples: &mut [Sample]) -> (u64, u64) {
    let (mut clipped, mut invalid) = (0, 0);
    for sample in samples {
        if sample.l1_norm() < LARGEST {
            clipped += u64::from(sample.re.abs() >= 1.0 || sample.im.abs() >= 1.0);
        } else {
            *sample = Sample::ZERO;
            invalid += 1;
        }
    }
    (clipped, invalid)
}

/// What the detector needs to know of [`BLOCK`] samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Block {
    pub(crate) mean: Sample,
    /// The sum of each sample times the conjugate of the one a block earlier, both less their
    /// block's mean. So DC of any strength has no effect, and needs no time to settle.
    pub(crate) correlation: Sample,
    /// The energy about the mean.
    pub(crate) energy: f32,
}

/// Correlates each block with the one before.
#[derive(Default)]
pub(crate) struct Correlator {
    re: [f32; BLOCK],
    im: [f32; BLOCK],
}

impl Correlator {
    /// Describes each of the next blocks in `out`.
    pub(crate) fn run(&mut self, isa: Isa, blocks: &[[Sample; BLOCK]], out: &mut [Block]) {
        dispatch!(isa, |simd| {
            let mut last = [
                Pair::new(simd.load_at(&self.re, 0), simd.load_at(&self.im, 0)),
                Pair::new(simd.load_at(&self.re, 1), simd.load_at(&self.im, 1)),
            ];
            for (block, out) in blocks.iter().zip(&mut *out) {
                let halves = block.as_chunks::<LANES>().0;
                let (a, b) = (simd.load_samples(&halves[0]), simd.load_samples(&halves[1]));
                let mean = Pair::new((a.re + b.re).spread_sum(), (a.im + b.im).spread_sum())
                    .scale(simd.splat(1.0 / BLOCK as f32));
                let (a, b) = (a - mean, b - mean);
                *out = Block {
                    mean: Sample::new(mean.re.to_array()[0], mean.im.to_array()[0]),
                    correlation: (a.mul_conj(last[0]) + b.mul_conj(last[1])).sum(),
                    energy: (a.norm_sqr() + b.norm_sqr()).sum(),
                };
                last = [a, b];
            }
            for (i, half) in last.into_iter().enumerate() {
                half.re.store_at(&mut self.re, i);
                half.im.store_at(&mut self.im, i);
            }
        })
    }
}
