//! Sequence detection through echoes, with tracking of the channel, carrier, timing and index.
//!
//! A filter that undid a strong echo would amplify the noise in its notches. So the echoes are
//! instead added to every waveform that the detector expects.

use std::array::from_fn;
use std::f32::consts::TAU;

use super::demodulator::{PHASE_ADVANCE, SignalModel, Totals};
use super::history::History;
use super::trellis::{Branches, CARRIER_GAIN, INTERVALS, PATTERNS, Trellis, Values};
use super::{BLOCK_SAMPLES, BLOCK_SYMBOLS, SPS, pulse};
use crate::Sample;

/// From the channel's first tap to its last.
pub(super) const SPAN_SAMPLES: usize = 4 * SPS;
pub(super) const TAP_SPACING: usize = SPS / 2;
pub(super) const TAPS: usize = SPAN_SAMPLES / TAP_SPACING + 1;

/// Shares of their errors that a block corrects. The taps' must stay under 2 / `TAPS`, or a run of
/// equal bits would make them swing.
const TAP_GAIN: f32 = 0.15;
const LOOP_GAIN: f32 = 0.25;
const TIMING_GAIN: f32 = 0.2;

/// Samples are held within this many times the preamble's amplitude, which keeps all sums finite.
const MAX_AMPLITUDE: f32 = 30.0;
/// Added to powers that divide, and to samples so that silence gives no slow subnormal numbers.
const EPSILON: f32 = 1e-6;

/// What is known of a signal in the middle of a preamble's 1, as it comes by the first tap.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChannelEstimate {
    pub(super) position: u64,
    /// Carrier offset in radians per sample.
    pub(super) frequency: f32,
    /// Radians that a symbol adds: πh.
    pub(super) phase_step: f32,
    /// With the signal's phase at `position`.
    pub(super) taps: [Sample; TAPS],
    pub(super) power: f32,
}

/// One interval as it is sent, and the turn that it leaves behind, by its two bits.
struct Shapes {
    samples: [[Sample; SPS]; 4],
    rotations: [Sample; 4],
}

/// Sums over a block, along the best path.
#[derive(Default)]
struct Errors {
    /// Of the power of the samples, of what was expected, and of the difference.
    received: f32,
    expected: f32,
    residual: f32,
    taps: [Sample; TAPS],
    phase: f32,
    /// The correlation with what an error of one unit would cause, and the energy of that.
    index: (f32, f32),
    timing: (f32, f32),
}

#[derive(Clone, Debug)]
pub(super) struct Equaliser {
    /// The taps as they were fitted to the preamble.
    pub(super) first_taps: [Sample; TAPS],
    position: u64,
    /// How long after the interval's start its first sample is taken, in samples.
    timing_offset: f32,
    /// What the two clocks add to that in a block.
    drift: f32,
    frequency: f32,
    /// What the carrier offset has added by `position`, in radians.
    phase: f32,
    phase_step: f32,
    /// What the survivors' carriers have left of an error of one unit in the index.
    index_response: f32,
    /// Samples are divided by this.
    amplitude: f32,
    taps: [Sample; TAPS],
    /// The taps' mean delay at the start, in samples.
    delay: f32,
    trellis: Trellis,
    /// Recent power: in all, and as a matched filter would pass it.
    recent: (f32, f32),
    totals: Totals,
}

impl Equaliser {
    pub(super) fn new(estimate: &ChannelEstimate) -> Self {
        let amplitude = estimate.power.sqrt();
        let taps = estimate.taps.map(|tap| tap / amplitude);
        let powers = taps.map(|tap| tap.norm_sqr() + EPSILON);
        let moment: f32 = (0..TAPS)
            .map(|n| (n * TAP_SPACING) as f32 * powers[n])
            .sum();
        Self {
            first_taps: estimate.taps,
            position: estimate.position,
            timing_offset: 0.0,
            drift: 0.0,
            frequency: estimate.frequency,
            phase: 0.0,
            phase_step: estimate.phase_step,
            index_response: 0.0,
            amplitude,
            taps,
            delay: moment / powers.iter().sum::<f32>(),
            trellis: Trellis::new(0x5555_5555),
            recent: (0.0, 0.0),
            totals: Totals::default(),
        }
    }

    /// The middle of the last symbol read, as a position, at the echoes' mean delay.
    pub(super) fn time(&self) -> f64 {
        self.position as f64 + f64::from(self.delay - self.timing_offset)
    }

    /// By how many symbols the bulk of a bit's energy comes after the first tap.
    pub(super) fn lag_symbols(&self) -> usize {
        (self.delay / SPS as f32).round() as usize
    }

    pub(super) fn totals(&self) -> &Totals {
        &self.totals
    }

    /// Eb/N0 over the last few blocks.
    pub(super) fn recent_snr(&self, model: &SignalModel) -> f32 {
        let (signal, noise) = model.signal_and_noise(self.recent.0, self.recent.1);
        signal / noise
    }

    /// As [`super::demodulator::Demodulator::read`].
    pub(super) fn read(
        &mut self,
        history: &History,
        model: &SignalModel,
        symbols: usize,
        points: &mut Vec<Sample>,
    ) -> Option<u32> {
        let samples = self.mix_down(history.since(self.position).get(..symbols * SPS)?);
        let intervals = &samples.as_chunks::<SPS>().0[..symbols];
        let shapes = self.shapes(model);
        let branches = self.branches(&shapes);
        let mut carriers = [Values::ZERO; BLOCK_SYMBOLS];
        for (interval, carriers) in intervals.iter().zip(&mut carriers) {
            *carriers = self.trellis.carriers;
            self.trellis.step(model.isa, interval, &branches);
        }
        let path = self.trellis.decide();

        let mut errors = Errors::default();
        for (n, (interval, carriers)) in intervals.iter().zip(&carriers).enumerate() {
            let pattern = (path >> (symbols - 1 - n)) as usize % PATTERNS;
            let carrier = carriers.get(pattern / 2);
            let expected = from_fn(|n| branches.samples[n].get(pattern) * carrier);
            let sent = shapes.sent(pattern, carrier);
            let ratio = self.compare(interval, &expected, &sent, pattern, &mut errors);
            if points.len() < points.capacity() {
                points.push(ratio * pulse::level(pattern >> self.lag_symbols() & 1 != 0) as f32);
            }
        }
        self.measure(&errors, symbols, model);
        self.track(&errors, symbols, model);
        Some(path)
    }

    /// Takes the carrier offset and the level out of `samples`.
    fn mix_down(&self, samples: &[Sample]) -> [Sample; BLOCK_SAMPLES] {
        let mut phasor = Sample::from_polar(self.amplitude.recip(), -self.phase);
        let step = Sample::cis(-self.frequency);
        let hold = |part: f32| part.clamp(-MAX_AMPLITUDE, MAX_AMPLITUDE) + EPSILON;
        let mut mixed = [Sample::ZERO; BLOCK_SAMPLES];
        for (mixed, sample) in mixed.iter_mut().zip(samples) {
            let sample = sample * phasor;
            *mixed = Sample::new(hold(sample.re), hold(sample.im));
            phasor *= step;
        }
        mixed
    }

    fn shapes(&self, model: &SignalModel) -> Shapes {
        let phases = model.phases(self.timing_offset);
        Shapes {
            samples: from_fn(|bits| from_fn(|n| Sample::cis(self.phase_step * phases[n][bits]))),
            rotations: PHASE_ADVANCE.map(|advance| Sample::cis(self.phase_step * advance)),
        }
    }

    /// Sends every pattern through the taps. Their gain moves into the survivors' carriers.
    fn branches(&mut self, shapes: &Shapes) -> Branches {
        let mut samples = [Values::<PATTERNS>::ZERO; SPS];
        let mut powers = [0.0; PATTERNS];
        for (n, values) in samples.iter_mut().enumerate() {
            // Each older interval doubles the patterns: it turns the newer ones and adds its echo.
            for age in 0..INTERVALS {
                let mut echoes = [Sample::ZERO; 4];
                for (index, tap) in self.taps.iter().enumerate() {
                    let at = (n + age * SPS).wrapping_sub(index * TAP_SPACING);
                    if at < SPS {
                        echoes = from_fn(|bits| echoes[bits] + tap * shapes.samples[bits][at]);
                    }
                }
                let newer = *values;
                for pattern in 0..4 << age {
                    let (bits, rest) = (pattern >> age, newer.get(pattern % (2 << age)));
                    values.set(pattern, echoes[bits] + shapes.rotations[bits] * rest);
                }
            }
            powers = from_fn(|p| powers[p] + values.get(p).norm_sqr() / SPS as f32);
        }
        let gain = (powers.iter().sum::<f32>() / PATTERNS as f32 + EPSILON).sqrt();
        samples
            .iter_mut()
            .for_each(|values| values.scale(gain.recip()));
        self.taps = self.taps.map(|tap| tap / gain);
        self.trellis.carriers.scale(gain);
        Branches {
            samples,
            powers: powers.map(|power| power / (gain * gain)),
            rotations: shapes.rotations,
        }
    }

    /// Adds one interval to `errors`. Returns the samples over what was expected.
    fn compare(
        &mut self,
        samples: &[Sample; SPS],
        expected: &[Sample; SPS],
        sent: &[Sample; INTERVALS * SPS],
        pattern: usize,
        errors: &mut Errors,
    ) -> Sample {
        let residual: [Sample; SPS] = from_fn(|n| samples[n] - expected[n]);
        let (mut product, mut energy) = (Sample::ZERO, EPSILON);
        for n in 0..SPS {
            product += samples[n] * expected[n].conj();
            energy += expected[n].norm_sqr();
            errors.received += samples[n].norm_sqr();
            errors.residual += residual[n].norm_sqr();
            for (index, tap) in errors.taps.iter_mut().enumerate() {
                *tap += residual[n] * sent[SPAN_SAMPLES + n - index * TAP_SPACING].conj();
            }
        }
        for n in 1..SPS {
            let slope = expected[n] - expected[n - 1];
            errors.timing.0 += ((residual[n] + residual[n - 1]) * slope.conj()).re / 2.0;
            errors.timing.1 += slope.norm_sqr();
        }
        let advance = PHASE_ADVANCE[pattern >> self.lag_symbols() & 3];
        let effect = self.index_response + advance / 2.0;
        self.index_response += advance - CARRIER_GAIN * effect;
        errors.index.0 += effect * product.im;
        errors.index.1 += effect * effect * energy;
        errors.phase += product.im;
        errors.expected += energy;
        product / energy
    }

    fn measure(&mut self, errors: &Errors, symbols: usize, model: &SignalModel) {
        let scale = self.amplitude * self.amplitude / SPS as f32;
        let (power, noise) = (errors.received * scale, errors.residual * scale);
        let error = noise / model.noise_bandwidth;
        let matched = (power - noise).max(0.0) + error;
        self.recent = (0.75 * self.recent.0 + power, 0.75 * self.recent.1 + matched);
        self.totals.power += power;
        self.totals.matched += matched;
        self.totals.error += error;
        self.totals.frequency += f64::from(self.frequency) * symbols as f64;
        self.totals.symbols += symbols;
    }

    /// Corrects all that is tracked, and moves on by `symbols`.
    fn track(&mut self, errors: &Errors, symbols: usize, model: &SignalModel) {
        let energy = errors.received.max(errors.expected);
        for (tap, error) in self.taps.iter_mut().zip(errors.taps) {
            *tap += error * (TAP_GAIN / energy);
        }
        // The added energies keep a block that says little from being believed too much.
        let index = errors.index.0 / (errors.index.1 + energy);
        self.phase_step = model.limit_phase_step(self.phase_step + LOOP_GAIN * index);
        let timing = errors.timing.0 / (errors.timing.1 + 0.02 * energy);
        let timing = (TIMING_GAIN * timing).clamp(-0.5, 0.5);
        self.drift = (self.drift + TIMING_GAIN / 4.0 * timing).clamp(-0.2, 0.2);
        self.timing_offset += timing + self.drift;

        let slip = self.timing_offset.floor();
        let samples = (symbols * SPS) as f32 - slip;
        self.timing_offset -= slip;
        self.position += samples as u64;
        self.phase = (self.phase + self.frequency * samples) % TAU;
        self.frequency += LOOP_GAIN * CARRIER_GAIN * errors.phase / (energy * SPS as f32);
    }
}

impl Shapes {
    /// The samples that `pattern` has before the channel, oldest first.
    fn sent(&self, pattern: usize, mut carrier: Sample) -> [Sample; INTERVALS * SPS] {
        let mut sent = [Sample::ZERO; INTERVALS * SPS];
        for (interval, age) in sent.as_chunks_mut().0.iter_mut().zip((0..INTERVALS).rev()) {
            let bits = pattern >> age & 3;
            *interval = self.samples[bits].map(|sample| sample * carrier);
            carrier *= self.rotations[bits];
        }
        sent
    }
}
