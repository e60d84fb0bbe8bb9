//! Shadowing and fast fading. Both are functions of the link and of time or travel, not draws, so
//! a link fades in the same way whichever frames cross it, and in both directions.

use std::f32::consts::{FRAC_PI_2, SQRT_2, TAU};

use hopbench_phy::Sample;

use crate::scenario::settings::{Channel, FadingKind};
use crate::streams::{Stream, mix, unit};
use crate::{Nanos, NodeId, from_db};

#[derive(Clone, Copy, Debug)]
pub(super) struct Fading {
    shadowing_key: u64,
    shadowing_db: f32,
    shadowing_distance_m: f64,
    fading_key: u64,
    /// Amplitudes of the direct and the scattered part, or `None` without fast fading.
    parts: Option<(f32, f32)>,
    coherence_ns: f64,
}

impl Fading {
    pub(super) fn new(channel: &Channel, seed: u64) -> Self {
        let k = match channel.fading {
            FadingKind::None => None,
            FadingKind::Rayleigh => Some(0.0),
            FadingKind::Rician => Some(from_db(channel.rician_k_db) as f32),
        };
        Self {
            shadowing_key: Stream::Shadowing.seed(seed, 0),
            shadowing_db: channel.shadowing_db as f32,
            shadowing_distance_m: channel.shadowing_distance_m,
            fading_key: Stream::Fading.seed(seed, 0),
            parts: k.map(|k| ((k / (k + 1.0)).sqrt(), (1.0 / (k + 1.0)).sqrt())),
            coherence_ns: channel.coherence_s * 1e9,
        }
    }

    pub(super) fn is_shadowed(&self) -> bool {
        self.shadowing_db > 0.0
    }

    pub(super) fn is_fast(&self) -> bool {
        self.parts.is_some()
    }

    /// The most gain that shadowing gives, bar one link in 700.
    pub(super) fn shadowing_headroom(&self) -> f64 {
        from_db(3.0 * f64::from(self.shadowing_db))
    }

    /// The most gain that fast fading gives, bar one frame in 500.
    pub(super) fn fast_headroom(&self) -> f64 {
        self.parts.map_or(1.0, |(direct, scattered)| {
            f64::from(direct + 2.5 * scattered).powi(2)
        })
    }

    /// Log-normal power gain, once the link's ends have walked `travelled_m` between them.
    pub(super) fn shadowing(&self, ends: [NodeId; 2], travelled_m: f64) -> f64 {
        let normal = SQRT_2
            * gaussian(
                link_key(self.shadowing_key, ends),
                travelled_m / self.shadowing_distance_m,
            )
            .re;
        from_db(f64::from(normal * self.shadowing_db))
    }

    /// Complex gain of unit mean power.
    pub(super) fn fast(&self, ends: [NodeId; 2], now: Nanos) -> Sample {
        self.parts.map_or(Sample::ONE, |(direct, scattered)| {
            direct
                + scattered
                    * gaussian(
                        link_key(self.fading_key, ends),
                        now as f64 / self.coherence_ns,
                    )
        })
    }
}

fn link_key(key: u64, [one, other]: [NodeId; 2]) -> u64 {
    mix(
        key,
        u64::from(one.min(other)) << 16 | u64::from(one.max(other)),
    )
}

/// A continuous complex Gaussian process of unit power. Its knots are independent and one apart;
/// turning from each to the next keeps the power the same in between.
fn gaussian(key: u64, position: f64) -> Sample {
    // Each link has its knots at other places.
    let position = position + f64::from(unit(key));
    let knot = |index: u64| {
        let bits = mix(key, index);
        Sample::from_polar((-unit(bits).ln()).sqrt(), TAU * unit(bits << 32))
    };
    let (after, before) = (FRAC_PI_2 * position.fract() as f32).sin_cos();
    before * knot(position as u64) + after * knot(position as u64 + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLES: u64 = 40_000;

    fn powers(fading: FadingKind) -> Vec<f32> {
        let fading = Fading::new(
            &Channel {
                fading,
                ..Channel::default()
            },
            1,
        );
        (0..SAMPLES)
            .map(|i| fading.fast([3, 4], i * 171_000_000).norm_sqr())
            .collect()
    }

    fn mean(values: impl Iterator<Item = f32>) -> f32 {
        values.sum::<f32>() / SAMPLES as f32
    }

    #[test]
    fn rayleigh_power_is_exponential() {
        let powers = powers(FadingKind::Rayleigh);
        for level in [0.1f32, 1.0, 3.0] {
            let below = mean(powers.iter().map(|&power| f32::from(power < level)));
            assert!(
                (below - (1.0 - (-level).exp())).abs() < 0.01,
                "{level}: {below}"
            );
        }
    }

    #[test]
    fn rician_power_has_the_variance_of_its_k_factor() {
        let (powers, k) = (powers(FadingKind::Rician), 10f32.powf(0.6));
        assert!((mean(powers.iter().copied()) - 1.0).abs() < 0.02);
        let variance = mean(powers.iter().map(|power| (power - 1.0).powi(2)));
        assert!((variance - (2.0 * k + 1.0) / (k + 1.0).powi(2)).abs() < 0.02);
    }

    #[test]
    fn shadowing_has_its_deviation_and_is_smooth_and_reciprocal() {
        let fading = Fading::new(
            &Channel {
                shadowing_db: 6.0,
                ..Channel::default()
            },
            1,
        );
        let db = |ends, travelled_m| 10.0 * fading.shadowing(ends, travelled_m).log10() as f32;
        let deviation = mean((0..SAMPLES).map(|i| db([0, i as NodeId], 0.0).powi(2))).sqrt();
        assert!((deviation - 6.0).abs() < 0.1);
        assert!((0..2000).all(|i| {
            (db([1, 2], f64::from(i) * 0.1) - db([2, 1], f64::from(i + 1) * 0.1)).abs() < 0.3
        }));
    }
}
