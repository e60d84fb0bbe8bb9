//! Coherent sequence detection, with tracking of carrier, timing and modulation index.
//!
//! From the middle of one symbol to the middle of the next, the waveform depends on those two
//! bits alone. They are the four states of a Viterbi detector, and the four lanes of a vector.
//! The phase is no part of the state: each survivor carries its own estimate of the carrier, so
//! that any index works, and one that is a little off as well.

use std::array::from_fn;
use std::f32::consts::PI;

use super::history::History;
use super::{BLOCK_SYMBOLS, SPS, pulse};
use crate::Sample;
use crate::simd::*;

/// What each state adds to the phase, in units of πh. State `2p + q` is bit `p`, then bit `q`.
pub(super) const PHASE_ADVANCE: [f32; 4] = [-1.0, 0.0, 0.0, 1.0];

/// Timings per sample for which the waveforms are tabulated.
const TIMING_STEPS: usize = 16;

/// Minimum share of its error that a loop corrects in a block. The one for timing must follow a
/// sender's clock, which the standard lets be 300 ppm off.
const LOOP_GAIN: f32 = 0.06;
const TIMING_GAIN: f32 = 0.2;

/// Share of a new symbol in a survivor's carrier: in a faint signal, and in a strong one.
const CARRIER_GAIN: (f32, f32) = (0.07, 0.4);

/// What is known of a signal at the start of a symbol interval.
#[derive(Clone, Copy, Debug)]
pub(super) struct SyncEstimate {
    /// Of the interval's first sample.
    pub(super) position: u64,
    /// How long after the interval's start that sample is taken, in samples.
    pub(super) timing_offset: f32,
    /// Carrier offset in radians per sample.
    pub(super) frequency: f32,
    /// Radians that a symbol adds: πh.
    pub(super) phase_step: f32,
    /// The modulation at the interval's start, times the carrier at its first sample.
    pub(super) carrier: Sample,
    /// The share of the known symbols' power that all this does not explain.
    pub(super) misfit: f32,
}

/// What the demodulator expects of its samples.
#[derive(Clone, Debug)]
pub(super) struct SignalModel {
    pub(super) isa: Isa,
    /// The phase of each state at each sample, in units of πh, for every timing.
    phases: [[[f32; 4]; SPS]; TIMING_STEPS + 1],
    /// Nominal radians per symbol: πh.
    phase_step: f32,
    /// In symbol rates.
    pub(super) noise_bandwidth: f32,
}

impl SignalModel {
    pub(super) fn new(isa: Isa, index: f32, noise_bandwidth: f32) -> Self {
        let phase = |state: usize, time: f64| {
            let (p, q) = (pulse::level(state & 2 != 0), pulse::level(state & 1 != 0));
            let plain = p * time.min(0.5) + q * (time - 0.5).max(0.0);
            (plain + (q - p) / 2.0 * pulse::gaussian_correction(time - 0.5)) as f32
        };
        let phases = |fraction: usize, n: usize| {
            let time = (n as f64 + fraction as f64 / TIMING_STEPS as f64) / SPS as f64;
            from_fn(|state| phase(state, time))
        };
        Self {
            isa,
            phases: from_fn(|fraction| from_fn(|n| phases(fraction, n))),
            phase_step: PI * index,
            noise_bandwidth,
        }
    }

    /// The phase of each state at each sample, for samples taken 0 to 1 sample late.
    #[inline(always)]
    pub(super) fn phases(&self, timing_offset: f32) -> &[[f32; 4]; SPS] {
        &self.phases[(timing_offset * TIMING_STEPS as f32 + 0.5) as usize]
    }

    /// Holds a tracked πh near the nominal one.
    #[inline(always)]
    pub(super) fn limit_phase_step(&self, phase_step: f32) -> f32 {
        phase_step.clamp(0.6 * self.phase_step, 1.4 * self.phase_step)
    }

    /// Splits a power into signal, and noise within one symbol rate. That much of the noise
    /// passes the matched filter, and all of the signal.
    pub(super) fn signal_and_noise(&self, power: f32, matched: f32) -> (f32, f32) {
        let noise = (power - matched) / (self.noise_bandwidth - 1.0);
        let signal = (matched - noise).max(1e-3 * matched) + 1e-30;
        (signal, noise.max(1e-6 * signal))
    }
}

/// One complex number for each state.
type PerState = ComplexVector<[f32; 4]>;

/// For each state, the values of the two states before it: those whose older bit was 0, and 1.
#[inline(always)]
fn predecessors<S: Simd, V: SimdBase<S>>(values: V) -> (V, V) {
    values.interleave(values)
}

/// One symbol interval, as each state saw it.
#[derive(Clone, Copy, Debug, Default)]
struct Interval {
    /// Mean of the samples without the state's modulation.
    observed: PerState,
    /// What the state's survivor expected that to be.
    expected: PerState,
}

/// Sums over a frame's symbols, in the stream's units.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) symbols: usize,
    /// Of the mean power of a symbol's samples.
    pub(super) power: f32,
    /// Of the power out of the matched filter.
    pub(super) matched: f32,
    /// Of the power of its distance from what was expected.
    pub(super) error: f32,
    /// Of the carrier offset in radians per sample.
    pub(super) frequency: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Demodulator {
    position: u64,
    timing_offset: f32,
    frequency: f32,
    phase_step: f32,
    /// What the two clocks add to `timing_offset` in a block.
    drift: f32,
    carrier_gain: f32,
    carriers: PerState,
    metrics: [f32; 4],
    /// Each survivor's last 32 bits, the newest lowest.
    paths: [u32; 4],
    /// What the survivors' carriers have made of an error of one unit in the index, and in timing.
    carrier_response: (f32, f32),
    /// Recent power: in all, and out of the matched filter.
    recent: (f32, f32),
    totals: Totals,
}

impl Demodulator {
    /// `estimate` must be in the middle of a preamble's 1.
    pub(super) fn new(estimate: &SyncEstimate) -> Self {
        let mut demodulator = Self {
            position: estimate.position,
            timing_offset: estimate.timing_offset,
            frequency: estimate.frequency,
            phase_step: estimate.phase_step,
            drift: 0.0,
            carrier_gain: CARRIER_GAIN.0,
            carriers: PerState::new([estimate.carrier.re; 4], [estimate.carrier.im; 4]),
            metrics: [-1e30, 0.0, -1e30, -1e30],
            paths: [0, 1, 2, 3],
            carrier_response: (0.0, 0.0),
            recent: (0.0, 0.0),
            totals: Totals::default(),
        };
        demodulator.slip();
        demodulator
    }

    /// The middle of the last symbol read, as a position.
    pub(super) fn time(&self) -> f64 {
        self.position as f64 - f64::from(self.timing_offset)
    }

    pub(super) fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Eb/N0 over the last few blocks.
    pub(super) fn recent_snr(&self, model: &SignalModel) -> f32 {
        let (signal, noise) = model.signal_and_noise(self.recent.0, self.recent.1);
        signal / noise
    }

    /// Reads `symbols`, a block at most, if they have arrived. Returns the best guess at the last
    /// 32 bits, and appends the equalised symbols to `points` while that has room.
    pub(super) fn read(
        &mut self,
        history: &History,
        model: &SignalModel,
        symbols: usize,
        points: &mut Vec<Sample>,
    ) -> Option<u32> {
        let samples = history.since(self.position).get(..symbols * SPS)?;
        let bits = dispatch!(model.isa, |simd| {
            self.demodulate(simd, samples, model, points)
        });
        Some(bits)
    }

    #[inline(always)]
    fn demodulate<S: Simd>(
        &mut self,
        simd: S,
        samples: &[Sample],
        model: &SignalModel,
        points: &mut Vec<Sample>,
    ) -> u32 {
        let symbols = samples.len() / SPS;
        let mut intervals = [Interval::default(); BLOCK_SYMBOLS];
        let intervals = &mut intervals[..symbols];
        let path = self.search(simd, samples, model, intervals);
        self.position += samples.len() as u64;

        let decided = intervals
            .iter()
            .zip((0..symbols).rev())
            .map(|(interval, age)| {
                let state = (path >> age & 3) as usize;
                (
                    state,
                    interval.observed.get(state),
                    interval.expected.get(state),
                )
            });
        if points.len() + symbols <= points.capacity() {
            points.extend(decided.clone().map(|(state, observed, expected)| {
                let level = pulse::level(state & 1 != 0) as f32;
                observed * expected.conj() * (level / (expected.norm_sqr() + 1e-30))
            }));
        }
        let values: &[[f32; 4]] = bytemuck::cast_slice(samples);
        let mut squares = f32x4::splat(simd, 0.0);
        for values in values {
            let values = f32x4::load_array_ref(simd, values);
            squares += values * values;
        }
        let power = sum_in_order(squares) / SPS as f32;
        self.recent.0 = 0.75 * self.recent.0 + power;
        self.totals.power += power;
        self.totals.frequency += f64::from(self.frequency) * symbols as f64;
        self.totals.symbols += symbols;
        self.track(simd, decided, model);
        path
    }

    /// Extends the survivors through `samples`, and returns the best one's bits.
    #[inline(always)]
    fn search<S: Simd>(
        &mut self,
        simd: S,
        samples: &[Sample],
        model: &SignalModel,
        out: &mut [Interval],
    ) -> u32 {
        // The carrier offset is folded into the filters, so that the samples need no mixing.
        let phases = model.phases(self.timing_offset);
        let mut filters = [Complex4::splat(simd, Sample::ZERO); SPS];
        for (n, filter) in filters.iter_mut().enumerate() {
            let phases = f32x4::load_array(simd, phases[n]);
            *filter = Complex4::cis(-(phases * self.phase_step + self.frequency * n as f32));
        }
        let advance = f32x4::load_array(simd, PHASE_ADVANCE);
        let rotation = Complex4::cis(advance * self.phase_step + self.frequency * SPS as f32);
        let keep = f32x4::splat(simd, 1.0 - self.carrier_gain);
        let gain = f32x4::splat(simd, self.carrier_gain);

        let mut carriers = Complex4::from_arrays(simd, self.carriers);
        let mut metrics = f32x4::load_array(simd, self.metrics);
        let mut paths = u32x4::load_array(simd, self.paths);
        for (samples, out) in samples.as_chunks::<SPS>().0.iter().zip(out) {
            // Starting above 0 keeps the carriers clear of slow subnormal numbers in silence.
            let mut observed = Complex4::splat(simd, Sample::new(1e-15, 0.0));
            for (&sample, &filter) in samples.iter().zip(&filters) {
                observed = observed + Complex4::splat(simd, sample) * filter;
            }
            let observed = observed.scale(f32x4::splat(simd, 1.0 / SPS as f32));

            let (re, im) = (predecessors(carriers.re), predecessors(carriers.im));
            let (metric, path) = (predecessors(metrics), predecessors(paths));
            let low = metric.0 + (observed.re * re.0 + observed.im * im.0);
            let high = metric.1 + (observed.re * re.1 + observed.im * im.1);
            let choice = high.simd_gt(low);
            metrics = low.max(high);
            let older = choice.select(path.1, path.0);
            paths = (older + older) | u32x4::load_array(simd, [0, 1, 0, 1]);
            let expected = Complex4::new(choice.select(re.1, re.0), choice.select(im.1, im.0));
            carriers = (expected.scale(keep) + observed.scale(gain)) * rotation;
            *out = Interval {
                observed: observed.to_arrays(),
                expected: expected.to_arrays(),
            };
        }

        let scores = metrics.to_array();
        let best = (1..4).fold(0, |best, n| if scores[n] > scores[best] { n } else { best });
        self.carriers = carriers.to_arrays();
        self.metrics = (metrics - scores[best]).to_array();
        self.paths = paths.to_array();
        self.paths[best]
    }

    /// Corrects frequency, index and timing by how the phase errors on the best path correlate
    /// with the errors that each of them would cause.
    #[inline(always)]
    fn track<S: Simd>(
        &mut self,
        simd: S,
        decided: impl Iterator<Item = (usize, Sample, Sample)>,
        model: &SignalModel,
    ) {
        let gain = self.carrier_gain;
        let (mut index_response, mut timing_response) = self.carrier_response;
        let (mut correlations, mut energies) = (f32x4::splat(simd, 0.0), f32x4::splat(simd, 0.0));
        let (mut matched, mut error, mut scale) = (0.0, 0.0, 1e-30);
        for (state, observed, expected) in decided {
            let advance = PHASE_ADVANCE[state];
            let (index, timing) = (advance / 2.0 - index_response, advance - timing_response);
            index_response += gain * index - advance;
            timing_response += gain * timing;
            let effects = f32x4::load_array(simd, [1.0, index, timing, 0.0]);
            correlations += effects * (observed * expected.conj()).im;
            energies += effects * effects;
            matched += observed.norm_sqr();
            scale += expected.norm_sqr();
            error += (observed - expected).norm_sqr();
        }
        self.carrier_response = (index_response, timing_response);
        self.totals.matched += matched;
        self.totals.error += error;
        self.recent.1 = 0.75 * self.recent.1 + matched;

        // The added energies stand for what is known already. They keep a block that says little,
        // such as one of preamble, from being believed too much.
        let energies = energies + f32x4::load_array(simd, [0.0, 2.0 / gain, 4.0, 1.0]);
        let power = (scale + matched) / (2 * BLOCK_SYMBOLS) as f32;
        let [phase, index, timing, _] = (correlations / (energies * power)).to_array();
        // At first a block counts for as much as it is of all that has been seen.
        let share = BLOCK_SYMBOLS as f32 / (self.totals.symbols + 48) as f32;
        let share = share.max(LOOP_GAIN * gain / CARRIER_GAIN.0);
        self.frequency += share * gain * phase / SPS as f32;
        self.phase_step = model.limit_phase_step(self.phase_step + share * index);
        let timing_error =
            (share.max(TIMING_GAIN) * timing * SPS as f32 / self.phase_step).clamp(-0.5, 0.5);
        self.drift = (self.drift + TIMING_GAIN / 8.0 * timing_error).clamp(-0.2, 0.2);
        self.timing_offset += timing_error + self.drift;
        self.slip();

        let (min_gain, max_gain) = CARRIER_GAIN;
        self.carrier_gain = (0.008 * self.recent_snr(model)).clamp(min_gain, max_gain);
    }

    /// Moves by whole samples, to bring `timing_offset` between 0 and 1.
    fn slip(&mut self) {
        if !(0.0..1.0).contains(&self.timing_offset) {
            let samples = self.timing_offset.floor();
            self.timing_offset -= samples;
            self.position = self.position.wrapping_add_signed(-samples as i64);
            let rotation = Sample::cis(-samples * self.frequency);
            for state in 0..4 {
                let carrier = self.carriers.get(state) * rotation;
                (self.carriers.re[state], self.carriers.im[state]) = (carrier.re, carrier.im);
            }
        }
    }
}
