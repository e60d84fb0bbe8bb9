//! The work that is done on every sample, whether or not a frame is on the air.

use crate::Sample;
use crate::simd::*;

/// The period of the short training field, in samples.
pub(crate) const BLOCK: usize = 16;
/// Larger samples are invalid. Up to here no power that the receiver sums can overflow.
const MAX_AMPLITUDE: f32 = 1e12;

/// Zeroes the invalid samples. Returns how many were clipped, and how many invalid.
pub(crate) fn sanitise(isa: Isa, samples: &mut [Sample]) -> (u64, u64) {
    let eights = samples.as_chunks().0;
    let (clipped, max_bits) = dispatch!(isa, |simd| {
        let (zero, one) = (u32x8::splat(simd, 0), u32x8::splat(simd, 1));
        let (mut clipped, mut max_bits) = (zero, zero);
        for eight in eights {
            let ComplexVector { re, im } = Complex8::from_samples(simd, eight);
            let (peak, size) = (re.abs().max(im.abs()), re.abs() + im.abs());
            clipped += peak.simd_ge(1.0).select(one, zero);
            // As bits, magnitudes sort as the numbers do, with NaN above infinity.
            max_bits = max_bits.max(size.bitcast::<u32x8<_>>());
        }
        (clipped.reduce_sum(), max_bits.reduce_max())
    });
    if max_bits >= MAX_AMPLITUDE.to_bits() {
        return sanitise_scalar(samples);
    }
    let rest = sanitise_scalar(samples.as_chunks_mut::<LANES>().1);
    (u64::from(clipped) + rest.0, rest.1)
}

fn sanitise_scalar(samples: &mut [Sample]) -> (u64, u64) {
    let (mut clipped, mut invalid) = (0, 0);
    for sample in samples {
        if sample.l1_norm() < MAX_AMPLITUDE {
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
                Complex8::new(load(simd, &self.re, 0), load(simd, &self.im, 0)),
                Complex8::new(load(simd, &self.re, 1), load(simd, &self.im, 1)),
            ];
            for (block, out) in blocks.iter().zip(&mut *out) {
                let halves = block.as_chunks::<LANES>().0;
                let (a, b) = (
                    Complex8::from_samples(simd, &halves[0]),
                    Complex8::from_samples(simd, &halves[1]),
                );
                let mean = Complex8::new(broadcast_sum(a.re + b.re), broadcast_sum(a.im + b.im))
                    .scale(f32x8::splat(simd, 1.0 / BLOCK as f32));
                let (a, b) = (a - mean, b - mean);
                *out = Block {
                    mean: Sample::new(mean.re[0], mean.im[0]),
                    correlation: (a.mul_conj(last[0]) + b.mul_conj(last[1])).sum(),
                    energy: sum(a.norm_sqr() + b.norm_sqr()),
                };
                last = [a, b];
            }
            for (i, half) in last.into_iter().enumerate() {
                store(half.re, &mut self.re, i);
                store(half.im, &mut self.im, i);
            }
        })
    }
}
