//! Fits a channel with echoes to a frame's known symbols.
//!
//! Echoes can hide a frame from the detector, but its preamble still repeats. So there is also a
//! search that needs to be told only where a repetition has ended.

use std::array::from_fn;
use std::f32::consts::TAU;

use super::acquisition::{self, MIN_POWER, REREAD_SYMBOLS, known_phase};
use super::demodulator::SyncEstimate;
use super::equaliser::{ChannelEstimate, SPAN_SAMPLES, TAP_SPACING, TAPS};
use super::framing::Coding;
use super::history::History;
use super::{BLOCK_SAMPLES, SPS};
use crate::Sample;
use crate::simd::*;

/// Samples fitted. They end where the middle of the SFD's last symbol comes by the first tap.
const LEN: usize = 40 * SPS;
/// Known samples before those, for the later taps.
const LEAD: usize = acquisition::LEN - LEN;
/// The preamble's period, in samples.
const PERIOD: usize = 2 * SPS;

/// The indices tried, from the nominal one.
const INDEX_ERRORS: [f32; 5] = [0.0, -0.04, 0.04, -0.08, 0.08];
/// Taps are fitted as if the noise had at least this share of the power. Neighbouring ones are
/// much alike, and would otherwise grow against each other.
const RIDGE: f32 = 0.002;

/// Echoes that leave less than this share of the power unexplained do no harm.
const MIN_MISFIT: f32 = 0.01;
/// There are echoes if taps leave less than this of what one path leaves. In noise they leave 0.96.
const MAX_MISFIT_RATIO: f32 = 0.85;
/// A search is not worth it if noise has more than this share of the preamble's power.
const MAX_NOISE_SHARE: f32 = 0.35;
/// Limits the time that one frame can take.
const MAX_ROUNDS: usize = 8;
/// A little more than half the symbol rate, in radians a sample.
const MAX_FREQUENCY: f32 = 0.55 * TAU / SPS as f32;

/// I and Q of the samples fitted.
type Split = ComplexVector<[f32; LEN]>;

/// The known waveform at each tap's delay, made orthonormal.
#[derive(Clone, Debug)]
struct Basis {
    phase_step: f32,
    waveforms: [Split; TAPS],
    /// The taps that make each of them.
    taps: [[Sample; TAPS]; TAPS],
}

impl Basis {
    fn new(phases: &[f32; acquisition::LEN], phase_step: f32) -> Self {
        let known = phases.map(|phase| Sample::cis(phase_step * phase));
        // The taps ride along at each vector's end, which also makes them count in its length.
        let ridge = (RIDGE * LEN as f32).sqrt();
        let mut vectors = [[Sample::ZERO; LEN + TAPS]; TAPS];
        for tap in 0..TAPS {
            let mut new = [Sample::ZERO; LEN + TAPS];
            new[..LEN].copy_from_slice(&known[LEAD - TAP_SPACING * tap..][..LEN]);
            new[LEN + tap] = ridge.into();
            for old in &vectors[..tap] {
                let overlap: Sample = new.iter().zip(old).map(|(a, b)| a * b.conj()).sum();
                new = from_fn(|n| new[n] - overlap * old[n]);
            }
            let length = new.iter().map(Sample::norm_sqr).sum::<f32>().sqrt();
            vectors[tap] = new.map(|value| value / length);
        }
        Self {
            phase_step,
            waveforms: vectors.map(|v| Split::new(from_fn(|n| v[n].re), from_fn(|n| v[n].im))),
            taps: vectors.map(|vector| from_fn(|tap| vector[LEN + tap] / ridge)),
        }
    }
}

/// Where and how a frame is taken to lie.
#[derive(Clone, Copy, Debug)]
struct Guess {
    /// Just past the samples fitted.
    end: u64,
    /// In radians a sample.
    frequency: f32,
    basis: usize,
}

impl Guess {
    fn samples(self, history: &History) -> Option<&[Sample; LEN]> {
        history.get(self.end.checked_sub(LEN as u64)?)
    }
}

#[derive(Clone, Copy, Debug)]
struct Fit {
    guess: Guess,
    /// How much of each waveform of the basis the samples hold.
    weights: [Sample; TAPS],
    power: f32,
    /// The share of `power` that is not explained.
    misfit: f32,
}

#[derive(Clone, Debug)]
pub(super) struct EchoFinder {
    isa: Isa,
    bases: Vec<Basis>,
    /// The known phase in the middle of a preamble's 1, in units of πh.
    preamble_phase: f32,
}

impl EchoFinder {
    pub(super) fn new(isa: Isa, index: f32, coding: Coding) -> Self {
        let phases = from_fn(|n| known_phase(coding, n as f64));
        let basis = |error: f32| Basis::new(&phases, TAU / 2.0 * (index + error));
        Self {
            isa,
            bases: INDEX_ERRORS.into_iter().map(basis).collect(),
            preamble_phase: phases[acquisition::LEN - REREAD_SYMBOLS * SPS],
        }
    }

    /// The channel of a frame that acquisition has found, if one path does not explain it.
    pub(super) fn around(&self, history: &History, path: &SyncEstimate) -> Option<ChannelEstimate> {
        if path.misfit < MIN_MISFIT {
            return None;
        }
        let guess = Guess {
            end: path.position + (REREAD_SYMBOLS * SPS - SPAN_SAMPLES / 2) as u64,
            frequency: path.frequency,
            basis: 0,
        };
        let fit = self.fit(history, guess)?;
        (fit.misfit < MAX_MISFIT_RATIO * path.misfit)
            .then(|| self.channel(&self.refine(history, fit)))
    }

    /// The channel of a frame whose SFD ends in the second block after a block of its preamble,
    /// which ends at `preamble_end`.
    pub(super) fn search(&self, history: &History, preamble_end: u64) -> Option<ChannelEstimate> {
        const SAMPLES: usize = BLOCK_SAMPLES + PERIOD;
        let preamble: &[Sample; SAMPLES] =
            history.since(preamble_end - SAMPLES as u64).first_chunk()?;
        let (mut turn, mut energy) = (Sample::ZERO, f32::MIN_POSITIVE);
        for (now, then) in preamble[PERIOD..].iter().zip(preamble) {
            turn += now * then.conj();
            energy += (now.norm_sqr() + then.norm_sqr()) / 2.0;
        }
        let noise_share = 1.0 - turn.norm() / energy;
        if noise_share > MAX_NOISE_SHARE {
            return None;
        }
        let frequencies = [0.0, -TAU, TAU].map(|whole| (turn.arg() + whole) / PERIOD as f32);
        let frequencies = frequencies.into_iter().filter(|f| f.abs() < MAX_FREQUENCY);
        let first = preamble_end + (BLOCK_SAMPLES - SPAN_SAMPLES) as u64;
        let ends = (first..=preamble_end + 2 * BLOCK_SAMPLES as u64).step_by(SPS);
        let guesses = frequencies.flat_map(|frequency| {
            ends.clone().map(move |end| Guess {
                end,
                frequency,
                basis: 0,
            })
        });
        let fit = self.refine(history, self.best(history, guesses)?);
        // The noise is known only roughly, and no sender is quite like the model.
        let noise = noise_share * energy / BLOCK_SAMPLES as f32;
        (fit.misfit < (2.0 * noise / fit.power + 0.04).min(MAX_NOISE_SHARE))
            .then(|| self.channel(&fit))
    }

    /// Improves the frequency, the index and the taps' place, in turn and while that helps.
    fn refine(&self, history: &History, mut fit: Fit) -> Fit {
        for _ in 0..MAX_ROUNDS {
            let (mut guess, before) = (fit.guess, fit.misfit);
            guess.frequency += self.frequency_error(history, &fit).unwrap_or(0.0);
            let indices = (0..self.bases.len()).map(|basis| Guess { basis, ..guess });
            guess = self.best(history, indices).unwrap_or(fit).guess;
            let reach = SPAN_SAMPLES as u64 / 2;
            let places = (guess.end - reach..=guess.end + reach).map(|end| Guess { end, ..guess });
            fit = self.best(history, places).unwrap_or(fit);
            if fit.misfit > 0.97 * before {
                break;
            }
        }
        fit
    }

    fn best(&self, history: &History, guesses: impl Iterator<Item = Guess>) -> Option<Fit> {
        let fits = guesses.filter_map(|guess| self.fit(history, guess));
        fits.min_by(|a, b| a.misfit.total_cmp(&b.misfit))
    }

    fn fit(&self, history: &History, guess: Guess) -> Option<Fit> {
        let samples = guess.samples(history)?;
        let waveforms = &self.bases[guess.basis].waveforms;
        let (weights, energy) = dispatch!(self.isa, |simd| project(
            simd,
            samples,
            guess.frequency,
            waveforms
        ));
        let explained: f32 = weights.iter().map(Sample::norm_sqr).sum();
        let power = energy / LEN as f32;
        (power > MIN_POWER).then(|| Fit {
            guess,
            weights,
            power,
            misfit: 1.0 - explained / energy,
        })
    }

    /// The slope of the phase between the samples and what `fit` makes of them.
    fn frequency_error(&self, history: &History, fit: &Fit) -> Option<f32> {
        let waveforms = &self.bases[fit.guess.basis].waveforms;
        let (mut slope, mut moment) = (0.0, f32::MIN_POSITIVE);
        for (n, sample) in fit.guess.samples(history)?.iter().enumerate() {
            let sample = sample * Sample::cis(-fit.guess.frequency * n as f32);
            let terms = waveforms.iter().zip(fit.weights);
            let fitted: Sample = terms
                .map(|(w, weight)| Sample::new(w.re[n], w.im[n]) * weight)
                .sum();
            let time = n as f32 / LEN as f32 - 0.5;
            slope += time * (sample * fitted.conj()).im;
            moment += time * time * fitted.norm_sqr();
        }
        Some((slope / moment).clamp(-2.0, 2.0) / LEN as f32)
    }

    fn channel(&self, fit: &Fit) -> ChannelEstimate {
        let Guess {
            end,
            frequency,
            basis,
        } = fit.guess;
        let basis = &self.bases[basis];
        let skipped = (LEN - REREAD_SYMBOLS * SPS) as f32;
        let carrier = Sample::cis(basis.phase_step * self.preamble_phase + frequency * skipped);
        let tap = |tap: usize| -> Sample {
            let terms = basis.taps.iter().zip(fit.weights);
            terms.map(|(taps, weight)| taps[tap] * weight).sum()
        };
        ChannelEstimate {
            position: end - (REREAD_SYMBOLS * SPS) as u64,
            frequency,
            phase_step: basis.phase_step,
            taps: from_fn(|n| tap(n) * carrier),
            power: fit.power,
        }
    }
}

/// The correlation of `samples`, less their carrier offset, with each of `waveforms`, and their energy.
#[inline(always)]
fn project<S: Simd>(
    simd: S,
    samples: &[Sample; LEN],
    frequency: f32,
    waveforms: &[Split; TAPS],
) -> ([Sample; TAPS], f32) {
    let zero = Complex8::splat(simd, Sample::ZERO);
    let (mut vectors, mut energy) = ([zero; LEN / LANES], zero.re);
    let low = Complex4::cis(f32x4::load_array(simd, [0.0, 1.0, 2.0, 3.0]) * frequency);
    let high = Complex4::cis(f32x4::load_array(simd, [4.0, 5.0, 6.0, 7.0]) * frequency);
    let mut carrier = Complex8::new(low.re.combine(high.re), low.im.combine(high.im));
    let half = Complex8::splat(simd, high.to_arrays().get(0));
    let stride = half * half;
    for (vector, eight) in vectors.iter_mut().zip(samples.as_chunks().0) {
        *vector = Complex8::from_samples(simd, eight).mul_conj(carrier);
        carrier = carrier * stride;
        energy += vector.norm_sqr();
    }
    let mut weights = [Sample::ZERO; TAPS];
    for (weight, waveform) in weights.iter_mut().zip(waveforms) {
        let mut total = zero;
        for (i, vector) in vectors.iter().enumerate() {
            let known = Complex8::new(load(simd, &waveform.re, i), load(simd, &waveform.im, i));
            total = total + vector.mul_conj(known);
        }
        *weight = total.sum();
    }
    (weights, sum(energy))
}
