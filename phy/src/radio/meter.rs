//! Measuring a read as the device gave it. Filtering would hide its clipping and its DC.

use crate::Sample;
use crate::simd::{Isa, SimdBase, dispatch, f32x8};

/// The highest code of an eight-bit converter is just under full scale.
const CLIP_LEVEL: f32 = 0.99;

/// Only the pieces that reach full scale are gone through sample by sample.
const PIECE_SAMPLES: usize = 1024;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Levels {
    pub(super) sum: Sample,
    /// The largest I or Q.
    pub(super) peak: f32,
    /// Samples with I or Q at full scale.
    pub(super) clipped: usize,
}

impl Levels {
    pub(super) fn of(isa: Isa, samples: &[Sample]) -> Self {
        let mut levels = Self::default();
        for piece in samples.chunks(PIECE_SAMPLES) {
            let (sum, peak) = sum_and_peak(isa, piece);
            levels.sum += sum;
            levels.peak = levels.peak.max(peak);
            if peak >= CLIP_LEVEL {
                let is_clipped = |x: &&Sample| x.re.abs().max(x.im.abs()) >= CLIP_LEVEL;
                levels.clipped += piece.iter().filter(is_clipped).count();
            }
        }
        levels
    }
}

/// The sum of the samples, and the largest I or Q.
fn sum_and_peak(isa: Isa, samples: &[Sample]) -> (Sample, f32) {
    let (rows, rest) = samples.as_chunks::<4>();
    let mut last = [Sample::ZERO; 4];
    last[..rest.len()].copy_from_slice(rest);
    let (sums, peaks) = dispatch!(isa, |simd| {
        let (mut sums, mut peaks) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
        for rows in [rows, &[last]] {
            for row in rows {
                let values = f32x8::load_array(simd, bytemuck::cast(*row));
                (sums, peaks) = (sums + values, peaks.max(values.abs()));
            }
        }
        (sums.to_array(), peaks.to_array())
    });
    let sums: [Sample; 4] = bytemuck::cast(sums);
    (sums.iter().sum(), peaks.into_iter().fold(0.0, f32::max))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::assert_same_on_each_isa;

    #[test]
    fn the_sum_and_the_peak_take_in_the_last_sample() {
        let mut samples = [Sample::new(0.25, -0.125); 11];
        samples[10].im = -0.75;
        let found = assert_same_on_each_isa(|isa| sum_and_peak(isa, &samples));
        assert_eq!(found, (Sample::new(2.75, -2.0), 0.75));
    }
}
