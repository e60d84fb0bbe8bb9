//! Echoes that fade: a tapped delay line with a Doppler spectrum.

use std::array::from_fn;
use std::f32::consts::PI;
use std::f64::consts::TAU;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::path::{SEGMENT_SAMPLES, interpolate};
use crate::Sample;

/// Each tap is the sum of this many waves, which is near enough to Gaussian.
const WAVES: usize = 16;

const MAX_TAPS: usize = 6;

/// The test environments of Recommendation ITU-R M.1225. In each, A is the usual delay spread and B
/// a large one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Profile {
    /// Indoor office, channel A.
    IndoorA,
    /// Indoor office, channel B.
    IndoorB,
    /// Outdoor to indoor and pedestrian, channel A.
    PedestrianA,
    /// Outdoor to indoor and pedestrian, channel B.
    PedestrianB,
    /// Vehicular, channel A.
    VehicularA,
    /// Vehicular, channel B.
    VehicularB,
}

impl Profile {
    /// The taps' delays in nanoseconds, and their mean powers in dB.
    fn taps(self) -> (&'static [u16], &'static [f32]) {
        match self {
            Self::IndoorA => (
                &[0, 50, 110, 170, 290, 310],
                &[0.0, -3.0, -10.0, -18.0, -26.0, -32.0],
            ),
            Self::IndoorB => (
                &[0, 100, 200, 300, 500, 700],
                &[0.0, -3.6, -7.2, -10.8, -18.0, -25.2],
            ),
            Self::PedestrianA => (&[0, 110, 190, 410], &[0.0, -9.7, -19.2, -22.8]),
            Self::PedestrianB => (
                &[0, 200, 800, 1200, 2300, 3700],
                &[0.0, -0.9, -4.9, -8.0, -7.8, -23.9],
            ),
            Self::VehicularA => (
                &[0, 310, 710, 1090, 1730, 2510],
                &[0.0, -1.0, -9.0, -10.0, -15.0, -20.0],
            ),
            Self::VehicularB => (
                &[0, 300, 8900, 12_900, 17_100, 20_000],
                &[-2.5, 0.0, -12.8, -10.0, -25.2, -16.0],
            ),
        }
    }

    /// The share of the largest Doppler shift that `quantile` of the power lies below. Indoors the
    /// spectrum is flat, and outdoors it is Clarke's, of waves from all round the horizon.
    fn shift(self, quantile: f32) -> f32 {
        match self {
            Self::IndoorA | Self::IndoorB => 2.0 * quantile - 1.0,
            _ => -(PI * quantile).cos(),
        }
    }
}

/// One link's echoes, of unit mean power. They are a function of time, so the link fades in the
/// same way whichever bursts cross it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Multipath {
    profile: Profile,
    doppler_hz: f64,
    seed: u64,
}

/// One tap at one moment.
struct Tap {
    delay_s: f64,
    waves: [Sample; WAVES],
    shifts_hz: [f64; WAVES],
}

impl Multipath {
    /// `doppler_hz` is the largest shift: the speed over the wavelength.
    pub fn new(profile: Profile, doppler_hz: f64, seed: u64) -> Self {
        Self {
            profile,
            doppler_hz,
            seed,
        }
    }

    fn taps(&self, time_s: f64) -> impl Iterator<Item = Tap> {
        let (delays_ns, powers_db) = self.profile.taps();
        let powers = powers_db.iter().map(|db| 10f32.powf(db / 10.0));
        let total = powers.clone().sum::<f32>() * WAVES as f32;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        (delays_ns.iter().zip(powers)).map(move |(&delay_ns, power)| {
            // One wave from each slice of the spectrum gives even a single link the right shape.
            let shifts_hz: [f64; WAVES] = from_fn(|slice| {
                let quantile = (slice as f32 + rng.random::<f32>()) / WAVES as f32;
                self.doppler_hz * f64::from(self.profile.shift(quantile))
            });
            let amplitude = (power / total).sqrt();
            Tap {
                delay_s: f64::from(delay_ns) * 1e-9,
                waves: shifts_hz.map(|hz| amplitude * turn(hz * time_s + rng.random::<f64>())),
                shifts_hz,
            }
        })
    }

    /// Puts into `out` what becomes of a `burst` that starts at `start_s`. The taps change during
    /// it, truly so for shifts of up to a thousandth of the sample rate.
    pub fn apply(
        &self,
        burst: &[Sample],
        start_s: f64,
        sample_rate_hz: f64,
        out: &mut Vec<Sample>,
    ) {
        out.clear();
        let longest_ns = self.profile.taps().0.last().copied().unwrap_or_default();
        let tail = (f64::from(longest_ns) * 1e-9 * sample_rate_hz).ceil() as usize;
        out.resize(burst.len() + tail, Sample::ZERO);
        let ramp: [f32; SEGMENT_SAMPLES] = from_fn(|i| i as f32 / SEGMENT_SAMPLES as f32);
        for mut tap in self.taps(start_s) {
            let steps =
                (tap.shifts_hz).map(|hz| turn(hz * SEGMENT_SAMPLES as f64 / sample_rate_hz));
            let mut gain: Sample = tap.waves.iter().sum();
            for (index, run) in out.chunks_mut(SEGMENT_SAMPLES).enumerate() {
                (tap.waves.iter_mut().zip(steps)).for_each(|(wave, step)| *wave *= step);
                let next: Sample = tap.waves.iter().sum();
                let position = (index * SEGMENT_SAMPLES) as f64 - tap.delay_s * sample_rate_hz;
                let delayed = interpolate(burst, position);
                for ((out, sample), share) in run.iter_mut().zip(delayed).zip(ramp) {
                    *out += sample * (gain + (next - gain) * share);
                }
                gain = next;
            }
        }
    }

    /// The power gain at one moment, for a signal that is spread evenly over `width_hz`.
    pub fn power_gain(&self, time_s: f64, width_hz: f64) -> f32 {
        let mut earlier = [(0.0, Sample::ZERO); MAX_TAPS];
        let mut power = 0.0;
        for (index, tap) in self.taps(time_s).enumerate() {
            let gain: Sample = tap.waves.iter().sum();
            power += gain.norm_sqr();
            for (delay_s, other) in &earlier[..index] {
                let angle = PI * ((tap.delay_s - delay_s) * width_hz) as f32;
                let likeness = if angle > 0.0 {
                    angle.sin() / angle
                } else {
                    1.0
                };
                power += 2.0 * (gain * other.conj()).re * likeness;
            }
            earlier[index] = (tap.delay_s, gain);
        }
        power.max(0.0)
    }
}

fn turn(cycles: f64) -> Sample {
    Sample::cis((TAU * (cycles - cycles.round())) as f32)
}
