//! Fits a frame's carrier, timing and modulation index to its known symbols: the last 32 of the
//! preamble, and the SFD.

use std::array::from_fn;
use std::f32::consts::{PI, TAU};

use super::demodulator::SyncEstimate;
use super::framing::Coding;
use super::history::History;
use super::{SPS, pulse};
use crate::Sample;
use crate::simd::{Complex4, Isa, SimdBase, dispatch, f32x4, sum_in_order};

/// Symbols fitted. They end in the middle of the SFD's last; the first two of a shortest preamble
/// are left out, because the sender's power may still be rising.
const SYMBOLS: usize = 45;
pub(super) const LEN: usize = SYMBOLS * SPS;

/// The demodulator starts this many symbols before the fit's end, and so reads them again.
pub(super) const REREAD_SYMBOLS: usize = 32;

/// Timings per sample for which the waveform is tabulated.
const TIMING_STEPS: usize = 8;

/// Minimum share of the power that the fitted waveform must explain: at first, and in the end. A
/// frame at the limit of reception reaches 0.6.
const MIN_FIT: [f32; 2] = [0.2, 0.36];

/// Fainter than -200 dBFS, a signal is taken for rounding error.
pub(super) const MIN_POWER: f32 = 1e-20;

/// Phase, frequency, timing and index.
const UNKNOWNS: usize = 4;

#[derive(Clone, Debug)]
pub(super) struct Acquisition {
    isa: Isa,
    /// Nominal radians per symbol: πh.
    phase_step: f32,
    /// The known phase in units of `phase_step`, for samples taken 0 to 1 sample late.
    phases: Vec<[f32; LEN]>,
    /// The conjugate of the known waveform, for samples taken on time.
    conjugate: [Sample; LEN],
    /// Least-squares weights that turn phase errors into corrections of the unknowns.
    estimators: [[f32; LEN]; UNKNOWNS],
}

impl Acquisition {
    pub(super) fn new(isa: Isa, index: f32, coding: Coding) -> Self {
        let known_phase = |samples: f64| known_phase(coding, samples);
        let phase_step = PI * index;
        let phases: Vec<[f32; LEN]> = (0..=TIMING_STEPS)
            .map(|step| from_fn(|n| known_phase(n as f64 + step as f64 / TIMING_STEPS as f64)))
            .collect();
        let slope = |n: usize| known_phase(n as f64 + 0.5) - known_phase(n as f64 - 0.5);
        Self {
            isa,
            phase_step,
            conjugate: phases[0].map(|phase| Sample::cis(-phase_step * phase)),
            estimators: pseudo_inverse(
                isa,
                [
                    [1.0; LEN],
                    from_fn(|n| n as f32),
                    from_fn(|n| phase_step * slope(n)),
                    phases[0],
                ],
            ),
            phases,
        }
    }

    /// Fits a frame in which the middle of the SFD's last symbol is near `sfd_position`.
    pub(super) fn fit(&self, history: &History, sfd_position: u64) -> Option<SyncEstimate> {
        let mut position = sfd_position - LEN as u64;
        let samples: &[Sample; LEN] = history.since(position).first_chunk()?;
        let power = samples.iter().map(Sample::norm_sqr).sum::<f32>() / LEN as f32;
        if power < MIN_POWER {
            return None;
        }
        let mut frequency = tone_frequency(&from_fn(|n| samples[n] * self.conjugate[n]));
        // How late the samples are taken, and the radians per symbol.
        let (mut timing_offset, mut phase_step) = (0.0_f32, self.phase_step);
        let mut carrier = Sample::ZERO;
        for min_fit in [MIN_FIT[0], MIN_FIT[0], MIN_FIT[1]] {
            position = position.wrapping_add_signed(-timing_offset.floor() as i64);
            let fraction =
                ((timing_offset - timing_offset.floor()) * TIMING_STEPS as f32).round() as usize;
            let samples = history.since(position).first_chunk()?;
            let residual = derotate(
                self.isa,
                samples,
                &self.phases[fraction],
                phase_step,
                frequency,
            );
            carrier = residual.iter().sum::<Sample>() / LEN as f32;
            if carrier.norm_sqr() < min_fit * power {
                return None;
            }
            let inverse = carrier.inv();
            let errors = residual.map(|sample| (sample * inverse).im);
            let [phase, frequency_error, timing_error, step_error] = self
                .estimators
                .each_ref()
                .map(|row| dot(self.isa, row, &errors));
            carrier *= Sample::cis(phase);
            frequency += frequency_error;
            timing_offset = fraction as f32 / TIMING_STEPS as f32 + timing_error.clamp(-1.0, 1.0);
            phase_step =
                (phase_step + step_error).clamp(0.6 * self.phase_step, 1.4 * self.phase_step);
        }

        let skipped = (SYMBOLS - REREAD_SYMBOLS) * SPS;
        let phase = phase_step * self.phases[0][skipped] + frequency * skipped as f32;
        Some(SyncEstimate {
            position: position + skipped as u64,
            timing_offset,
            frequency,
            phase_step,
            carrier: carrier * Sample::cis(phase),
            misfit: 1.0 - carrier.norm_sqr() / power,
        })
    }
}

/// Phase of the known symbols, `samples` after the start of the fit.
pub(super) fn known_phase(coding: Coding, samples: f64) -> f32 {
    // Bits are counted from the first of the 48. An uncoded PHR starts with a 0.
    let level = |bit: usize| pulse::level(bit < 48 && coding.sync() >> (47 - bit) & 1 == 1);
    let time = 47.5 - SYMBOLS as f64 + samples / SPS as f64;
    let bit = time as usize;
    let before: f64 = (0..bit).map(level).sum();
    (before + pulse::phase([bit - 1, bit, bit + 1].map(level), time.fract())) as f32
}

/// Radians per sample of a noisy tone. Short lags give range, and long ones precision. The
/// shortest is biased when the timing is off; two symbols, the preamble's period, is not.
fn tone_frequency(tone: &[Sample; LEN]) -> f32 {
    [2, 2 * SPS, 8 * SPS]
        .into_iter()
        .fold(0.0, |frequency, lag| {
            let pairs = tone[lag..].iter().zip(tone);
            let rotation: Sample = pairs.map(|(now, then)| now * then.conj()).sum();
            let error = rotation.arg() - frequency * lag as f32;
            frequency + (error - TAU * (error / TAU).round()) / lag as f32
        })
}

/// Takes the modulation and the carrier offset out of `samples`.
fn derotate(
    isa: Isa,
    samples: &[Sample; LEN],
    phases: &[f32; LEN],
    phase_step: f32,
    frequency: f32,
) -> [Sample; LEN] {
    dispatch!(isa, |simd| {
        let mut residual = *samples;
        let mut times = f32x4::load_array(simd, [0.0, 1.0, 2.0, 3.0]);
        let fours = residual.as_chunks_mut::<4>().0.iter_mut();
        for (residual, phases) in fours.zip(phases.as_chunks().0) {
            let angles = f32x4::load_array_ref(simd, phases) * phase_step + times * frequency;
            let phasors = Complex4::cis(angles).to_arrays();
            for (lane, sample) in residual.iter_mut().enumerate() {
                *sample *= phasors.get(lane).conj();
            }
            times += 4.0;
        }
        residual
    })
}

fn dot(isa: Isa, a: &[f32; LEN], b: &[f32; LEN]) -> f32 {
    dispatch!(isa, |simd| {
        let mut sums = f32x4::splat(simd, 0.0);
        for (a, b) in a.as_chunks().0.iter().zip(b.as_chunks().0) {
            sums += f32x4::load_array_ref(simd, a) * f32x4::load_array_ref(simd, b);
        }
        sum_in_order(sums)
    })
}

/// Rows that each have a product of 1 with their own regressor, and 0 with the others.
fn pseudo_inverse(isa: Isa, regressors: [[f32; LEN]; UNKNOWNS]) -> [[f32; LEN]; UNKNOWNS] {
    let mut rows = regressors;
    for (k, regressor) in regressors.iter().enumerate() {
        let scale = dot(isa, &rows[k], regressor);
        let pivot = rows[k].map(|value| value / scale);
        for row in &mut rows {
            let share = dot(isa, row, regressor);
            *row = from_fn(|n| row[n] - share * pivot[n]);
        }
        rows[k] = pivot;
    }
    rows
}
