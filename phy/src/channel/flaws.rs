//! What a radio's analogue parts and its converter do to samples.

use std::f32::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Sample;

/// The flaws of one radio. The default has none.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Flaws {
    /// The receiver adds it to every sample.
    pub dc: Sample,
    /// How much stronger Q is than I, in both directions.
    pub iq_gain_db: f32,
    /// How far Q is from square with I, in both directions.
    pub iq_phase_deg: f32,
    /// Phase noise, in both directions: the oscillator's full width at half power, in cycles per
    /// sample.
    pub linewidth: f32,
    /// The amplitude that the transmitter's output approaches, in Rapp's model with a smoothness
    /// of 2.
    pub saturation: Option<f32>,
    /// The bits of the receiver's converter, and the value of I or Q at which it clips.
    pub converter: Option<(u8, f32)>,
}

/// A radio with [`Flaws`], whose oscillator wanders on from one call to the next.
#[derive(Clone, Debug)]
pub struct FlawedRadio {
    flaws: Flaws,
    /// What I and Q become.
    axes: [Sample; 2],
    phase: f32,
    rng: Xoshiro256PlusPlus,
}

impl FlawedRadio {
    /// The seed is that of its phase noise.
    pub fn new(flaws: Flaws, seed: u64) -> Self {
        let gain = 10f32.powf(flaws.iq_gain_db / 20.0);
        let q_axis = Sample::I * Sample::from_polar(gain, flaws.iq_phase_deg.to_radians());
        // The imbalance is to leave the power as it is.
        let scale = (2.0 / (1.0 + gain * gain)).sqrt();
        Self {
            flaws,
            axes: [Sample::ONE * scale, q_axis * scale],
            phase: 0.0,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Takes a modem's samples through the mixer and the amplifier.
    pub fn send(&mut self, samples: &mut [Sample]) {
        self.unbalance(samples);
        self.wander(samples);
        if let Some(saturation) = self.flaws.saturation {
            for sample in samples {
                let drive = sample.norm_sqr() / (saturation * saturation);
                *sample /= (1.0 + drive * drive).sqrt().sqrt();
            }
        }
    }

    /// Takes the antenna's samples, noise included, through the mixer and the converter.
    pub fn receive(&mut self, samples: &mut [Sample]) {
        self.wander(samples);
        self.unbalance(samples);
        samples.iter_mut().for_each(|it| *it += self.flaws.dc);
        if let Some((bits, full_scale)) = self.flaws.converter {
            let levels = 2f32.powi(i32::from(bits.max(1)) - 1);
            let step = full_scale / levels;
            let convert = |value: f32| (value / step).round().clamp(-levels, levels - 1.0) * step;
            for sample in samples {
                *sample = Sample::new(convert(sample.re), convert(sample.im));
            }
        }
    }

    /// The mean power of received samples, without this radio's DC.
    pub fn power(&self, samples: &[Sample]) -> f32 {
        let powers = samples.iter().map(|it| (it - self.flaws.dc).norm_sqr());
        powers.sum::<f32>() / samples.len() as f32
    }

    fn unbalance(&self, samples: &mut [Sample]) {
        let [i_axis, q_axis] = self.axes;
        for sample in samples {
            *sample = i_axis * sample.re + q_axis * sample.im;
        }
    }

    /// A random walk of the phase has a Lorentzian spectrum.
    fn wander(&mut self, samples: &mut [Sample]) {
        if self.flaws.linewidth > 0.0 {
            let deviation = (TAU * self.flaws.linewidth).sqrt();
            for sample in samples {
                self.phase += deviation * self.rng.sample::<f32, _>(StandardNormal);
                if self.phase.abs() > TAU {
                    self.phase %= TAU;
                }
                *sample *= Sample::cis(self.phase);
            }
        }
    }
}
