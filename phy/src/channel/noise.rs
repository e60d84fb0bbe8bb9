//! White Gaussian noise.

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Sample;

/// A seeded source of complex white Gaussian noise.
#[derive(Clone, Debug)]
pub struct Noise {
    rng: Xoshiro256PlusPlus,
    /// Of I, and of Q.
    deviation: f32,
}

impl Noise {
    /// Noise of this mean power, where full scale is 1.
    pub fn new(power: f32, seed: u64) -> Self {
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            deviation: (power / 2.0).sqrt(),
        }
    }

    /// Adds the next stretch of noise to `samples`.
    pub fn add_to(&mut self, samples: &mut [Sample]) {
        for sample in samples {
            *sample += Sample::new(
                self.rng.sample(StandardNormal),
                self.rng.sample(StandardNormal),
            ) * self.deviation;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_has_the_power_asked_for_and_a_gaussian_tail() {
        let mut samples = vec![Sample::ZERO; 100_000];
        Noise::new(0.25, 1).add_to(&mut samples);
        let power = samples.iter().map(Sample::norm_sqr).sum::<f32>() / 1e5;
        let above = samples
            .iter()
            .filter(|sample| sample.norm_sqr() > 0.75)
            .count() as f32
            / 1e5;
        assert!((power - 0.25).abs() < 0.003);
        assert!((above - (-3f32).exp()).abs() < 0.003);
    }
}
