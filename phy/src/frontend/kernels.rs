//! The loops that touch every sample of the stream.

use crate::simd::{Isa, Simd, SimdBase, SimdSplit, dispatch, f32x16};
use crate::{Counters, Sample};

/// Floats that a filter handles at a time.
pub(super) const LANES: usize = 16;

/// 100 dB over full scale. Detectors raise samples to the fourth power, which must fit an `f32`.
const MAX_AMPLITUDE: f32 = 1e5;

/// Counts clipped and invalid samples. Returns `samples`, or if any is invalid, a copy in
/// `scratch` with those zeroed.
pub(super) fn sanitise<'a>(
    isa: Isa,
    samples: &'a [Sample],
    scratch: &'a mut Vec<Sample>,
    counters: &mut Counters,
) -> &'a [Sample] {
    if peak_bits(isa, bytemuck::cast_slice(samples)) < 1f32.to_bits() {
        return samples;
    }
    scratch.clear();
    scratch.extend(samples.iter().map(|&sample| {
        let peak = sample.re.abs().to_bits().max(sample.im.abs().to_bits());
        let invalid = peak > MAX_AMPLITUDE.to_bits();
        counters.invalid += u64::from(invalid);
        counters.clipped += u64::from(!invalid && peak >= 1f32.to_bits());
        if invalid { Sample::ZERO } else { sample }
    }));
    scratch
}

/// The largest magnitude, as bits: they sort as the numbers do, with NaN above infinity.
fn peak_bits(isa: Isa, values: &[f32]) -> u32 {
    dispatch!(isa, |_simd| {
        let mut peak = 0;
        for value in values {
            peak = value.abs().to_bits().max(peak);
        }
        peak
    })
}

/// Multiplies `samples` by `phasors`, and all by `rotation`.
pub(super) fn rotate(isa: Isa, samples: &mut [Sample], phasors: &[Sample], rotation: Sample) {
    dispatch!(isa, |_simd| {
        for (sample, phasor) in samples.iter_mut().zip(phasors) {
            *sample *= phasor * rotation;
        }
    })
}

/// A bank of FIR filters, one for each fraction of a sample.
#[derive(Clone, Debug)]
pub(super) struct FilterBank {
    /// Row after row, each tap twice so that it lines up with I and Q.
    pub(super) taps: Vec<[f32; LANES]>,
    /// Entries of `taps` in one row.
    pub(super) row_len: usize,
    /// Number of rows.
    pub(super) phases: u64,
}

/// Fills `out` with filtered `input`. The first window starts at `position`, and each next one
/// `step` later; both are in samples, with 32 fractional bits.
pub(super) fn polyphase(
    isa: Isa,
    bank: &FilterBank,
    input: &[Sample],
    mut position: u64,
    step: u64,
    out: &mut [Sample],
) {
    let input: &[f32] = bytemuck::cast_slice(input);
    let (taps, row_len, phases) = (&bank.taps[..], bank.row_len, bank.phases);
    dispatch!(isa, |simd| {
        for out in out {
            let phase = ((u64::from(position as u32) * phases) >> 32) as usize;
            let row = &taps[phase * row_len..][..row_len];
            let window = &input[2 * (position >> 32) as usize..][..row_len * LANES];
            *out = filter(simd, row, window.as_chunks().0);
            position += step;
        }
    })
}

/// One output. Even lanes hold I, and odd ones Q.
#[inline(always)]
fn filter<S: Simd>(simd: S, taps: &[[f32; LANES]], window: &[[f32; LANES]]) -> Sample {
    let mut sums = f32x16::splat(simd, 0.0);
    for (taps, values) in taps.iter().zip(window) {
        sums += f32x16::load_array_ref(simd, taps) * f32x16::load_array_ref(simd, values);
    }
    let (low, high) = sums.split();
    let (low, high) = (low + high).split();
    let fours = low + high;
    let twos = fours + fours.slide::<2>(fours);
    Sample::new(twos[0], twos[1])
}
