//! One interfering carrier: its amplitude, phase and frequency, followed from period to period.

use std::array::from_fn;
use std::f32::consts::{PI, TAU};

use super::carriers::FFT_SIZE;
use super::tracker::KalmanFilter;
use crate::Sample;

/// The samples between two corrections.
pub(super) type Period = [Sample; FFT_SIZE];
const SAMPLES: f32 = FFT_SIZE as f32;

/// An error this many times its expected power means that the tone has changed. A short training
/// field on the tone's frequency reaches 6.
const MAX_SURPRISE: f32 = 12.0;
/// Limits of the variance that a period adds to the phase, in radians squared.
const WANDER: (f32, f32) = (1e-8, 1.0);
/// The share of a surprise that is expected again, and how much of that is left after a period.
const WANDER_GAIN: f32 = 0.1;
const WANDER_FORGETTING_FACTOR: f32 = 0.995;
/// The part of the wander that is put down to the frequency.
const DRIFT_SHARE: f32 = 0.02;
/// A tone has gone when this share of its power is left.
const MIN_POWER_SHARE: f32 = 0.1;
/// Noise is taken to be at least this, relative to the tone: about what `f32` phases resolve.
const MIN_NOISE: f32 = 1e-8;

/// A period of a unit tone, whose phase is zero in the middle.
pub(super) struct Wave {
    samples: Period,
    mean: f32,
}

/// How much of a [`Wave`] a period holds.
#[derive(Clone, Copy)]
pub(super) struct Measurement {
    pub(super) amplitude: Sample,
    /// The power that neither the wave nor a DC offset explains.
    pub(super) noise: f32,
    /// The samples' worth behind `amplitude`: fewer for a wave that is much like DC.
    samples: f32,
}

impl Wave {
    /// `frequency` is in radians a sample.
    pub(super) fn new(frequency: f32) -> Self {
        let fine: [Sample; 8] = from_fn(|n| Sample::cis(frequency * (n as f32 - 3.5)));
        let coarse: [Sample; 8] = from_fn(|n| Sample::cis(frequency * 8.0 * (n as f32 - 3.5)));
        let samples = from_fn(|n| coarse[n / 8] * fine[n % 8]);
        let mean = samples.iter().map(|sample| sample.re).sum::<f32>() / SAMPLES;
        Self { samples, mean }
    }

    /// Fits the wave and a DC offset to `period`.
    pub(super) fn measure(&self, period: &Period) -> Measurement {
        let dc = period.iter().sum::<Sample>() / SAMPLES;
        let (mut product, mut energy) = (Sample::ZERO, 0.0);
        for (sample, wave) in period.iter().zip(&self.samples) {
            product += (sample - dc) * wave.conj();
            energy += (sample - dc).norm_sqr();
        }
        let samples = (SAMPLES * (1.0 - self.mean * self.mean)).max(1.0);
        let amplitude = product / samples;
        Measurement {
            amplitude,
            noise: (energy - amplitude.norm_sqr() * samples).max(0.0) / SAMPLES,
            samples,
        }
    }

    fn add_to(&self, period: &mut Period, amplitude: Sample) {
        for (sample, wave) in period.iter_mut().zip(&self.samples) {
            *sample += amplitude * wave;
        }
    }
}

impl Measurement {
    /// The power that the wave explains.
    pub(super) fn explained(&self) -> f32 {
        self.amplitude.norm_sqr() * self.samples / SAMPLES
    }

    /// One over the variance of `amplitude`, as a share of `power`.
    fn information(&self, power: f32) -> f32 {
        self.samples / (self.noise / power).clamp(MIN_NOISE, MIN_NOISE.recip())
    }
}

pub(super) struct Tone {
    /// In radians a sample.
    frequency: f32,
    wave: Wave,
    /// In the middle of the coming period.
    amplitude: Sample,
    /// The most that it has had. Variances are shares of this.
    power: f32,
    filter: KalmanFilter,
    wander: f32,
}

impl Tone {
    /// The tone that `periods` in a row hold on average. `fit` is for the middle of them all.
    pub(super) fn new(frequency: f32, fit: Measurement, periods: usize) -> Self {
        let (power, periods) = (fit.amplitude.norm_sqr(), periods as f32);
        let variance = fit.information(power).recip();
        let mut tone = Self {
            frequency,
            wave: Wave::new(frequency),
            amplitude: fit.amplitude,
            power,
            filter: KalmanFilter::new(variance / periods, variance / (periods * SAMPLES * SAMPLES)),
            wander: WANDER.0,
        };
        tone.advance(SAMPLES * (periods + 1.0) / 2.0);
        tone
    }

    pub(super) fn power(&self) -> f32 {
        self.power
    }

    /// How many carriers lie between this tone and `other`.
    pub(super) fn carriers_from(&self, other: &Self) -> f32 {
        wrap(self.frequency - other.frequency).abs() * SAMPLES / TAU
    }

    /// Adds what is expected of the tone in the coming period.
    pub(super) fn predict(&self, period: &mut Period) {
        self.wave.add_to(period, self.amplitude);
    }

    /// Learns from what the prediction left of a period, and takes what it learnt out of that, so
    /// that no other tone learns it too. Returns whether the tone is still there.
    ///
    /// Idle air counts most. Under a frame the tone coasts, and so takes little of the frame away.
    pub(super) fn follow(&mut self, residual: &mut Period) -> bool {
        let error = self.wave.measure(residual);
        let information = error.information(self.power);
        let size = (error.amplitude.norm_sqr() / self.power).min(WANDER.1);
        self.wander = (self.wander * WANDER_FORGETTING_FACTOR).max(WANDER.0);
        if size > MAX_SURPRISE * (self.filter.variance() + information.recip()) {
            self.wander += WANDER_GAIN * (size - self.wander);
            self.filter.predict(0.0, process_noise(size));
        }
        // The answer to an error of 1 is the filter's gain, which suits the magnitude as well.
        let (gain, frequency_gain) = self.filter.correct(information, information);
        let radians = (error.amplitude * self.amplitude.conj()).im / self.power;
        self.wave.add_to(residual, error.amplitude * -gain);
        self.amplitude += error.amplitude * gain;
        self.frequency += frequency_gain * radians.clamp(-1.0, 1.0);
        self.wave = Wave::new(self.frequency);
        self.power = self.power.max(self.amplitude.norm_sqr());
        let share = self.amplitude.norm_sqr() / self.power + self.filter.variance();
        self.advance(SAMPLES);
        share > MIN_POWER_SHARE && self.power.is_finite() && self.frequency.abs() < TAU
    }

    /// After a break in the stream only the frequency is still known.
    pub(super) fn lose_phase(&mut self) {
        self.amplitude = Sample::ZERO;
        self.filter.predict(0.0, (1.0, 0.0));
    }

    fn advance(&mut self, samples: f32) {
        self.amplitude *= Sample::cis(self.frequency * samples);
        self.filter.predict(samples, process_noise(self.wander));
    }
}

fn process_noise(wander: f32) -> (f32, f32) {
    (wander, DRIFT_SHARE * wander / (SAMPLES * SAMPLES))
}

fn wrap(radians: f32) -> f32 {
    (radians + PI).rem_euclid(TAU) - PI
}
