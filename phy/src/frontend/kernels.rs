//! The loops that touch every sample of the stream.
//!
//! Each is compiled once per instruction set and chosen at run time. Sums are kept in a fixed
//! number of lanes and nothing is fused, so every version gives the same bits.

use multiversion::multiversion;
use wide::f32x4;

use crate::{Counters, Sample};

/// Floats that a filter handles at a time.
pub(super) const LANES: usize = 16;

/// 100 dB over full scale. Detectors raise samples to the fourth power, which must fit an `f32`.
const ABSURD: f32 = 1e5;

/// Counts clipped and invalid samples. Returns `samples`, or if any is invalid, a copy in
/// `scratch` with those zeroed.
pub(super) fn screen<'a>(
    samples: &'a [Sample],
    scratch: &'a mut Vec<Sample>,
    counters: &mut Counters,
) -> &'a [Sample] {
    if peak_bits(bytemuck::cast_slice(samples)) < 1f32.to_bits() {
        return samples;
    }
    scratch.clear();
    scratch.extend(samples.iter().map(|&sample| {
        let peak = sample.re.abs().to_bits().max(sample.im.abs().to_bits());
        let invalid = peak > ABSURD.to_bits();
        counters.invalid += u64::from(invalid);
        counters.clipped += u64::from(!invalid && peak >= 1f32.to_bits());
        if invalid { Sample::ZERO } else { sample }
    }));
    scratch
}

/// The largest magnitude, as bits: they sort as the numbers do, with NaN above infinity.
#[multiversion(targets("x86_64+avx2"))]
fn peak_bits(values: &[f32]) -> u32 {
    let magnitudes = values.iter().map(|value| value.abs().to_bits());
    magnitudes.fold(0, u32::max)
}

/// Multiplies `samples` by `phasors`, all turned by `turn`.
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn rotate(samples: &mut [Sample], phasors: &[Sample], turn: Sample) {
    for (sample, phasor) in samples.iter_mut().zip(phasors) {
        *sample *= phasor * turn;
    }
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
#[multiversion(targets("x86_64+avx2"))]
pub(super) fn polyphase(
    bank: &FilterBank,
    input: &[Sample],
    mut position: u64,
    step: u64,
    out: &mut [Sample],
) {
    let input: &[f32] = bytemuck::cast_slice(input);
    // Adding up the lanes in a pass of its own lets the compiler keep the first at full width.
    let mut partial = [[0.0; LANES / 2]; 32];
    for out in out.chunks_mut(partial.len()) {
        for partial in &mut partial[..out.len()] {
            let phase = ((u64::from(position as u32) * bank.phases) >> 32) as usize;
            let row = &bank.taps[phase * bank.row_len..][..bank.row_len];
            let window = &input[2 * (position >> 32) as usize..][..bank.row_len * LANES];
            let mut sums = [0.0; LANES];
            for (taps, values) in row.iter().zip(window.as_chunks::<LANES>().0) {
                for lane in 0..LANES {
                    sums[lane] += taps[lane] * values[lane];
                }
            }
            for lane in 0..LANES / 2 {
                partial[lane] = sums[lane] + sums[lane + LANES / 2];
            }
            position += step;
        }
        for (out, &partial) in out.iter_mut().zip(&partial) {
            let [low, high]: [f32x4; 2] = bytemuck::cast(partial);
            let sums = (low + high).to_array();
            *out = Sample::new(sums[0] + sums[2], sums[1] + sums[3]);
        }
    }
}
