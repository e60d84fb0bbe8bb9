//! Channel effects: what changes a link's gain besides its length. One is a file here and a line in
//! [`ALL`], and its keys are fields of [`Channel`].
//!
//! Each is a function of the link and of time or travel, and not a series of draws. So a link
//! fades in the same way whichever frames cross it, and two protocols meet the same channel.

mod fading;
mod process;
mod shadowing;

use hopbench_phy::Sample;

use crate::scenario::settings::Channel;
use crate::types::{Nanos, NodeId};

/// Each makes its effect from the settings and the run's seed, unless they leave it off.
const ALL: &[fn(&Channel, u64) -> Option<Effect>] = &[shadowing::new, fading::new];

enum Effect {
    Mean(Box<dyn MeanEffect>),
    Frame(Box<dyn FrameEffect>),
}

/// It changes a link's mean power, and so whether the oracle calls it working. It must be the same
/// in both directions.
trait MeanEffect: Send {
    /// The power gain, once the link's ends have walked `travelled_m` between them.
    fn gain(&self, ends: [NodeId; 2], travelled_m: f64) -> f64;

    /// A power gain that it hardly ever exceeds. Nodes out of reach even then are left out.
    fn headroom(&self) -> f64;
}

/// It changes each frame, about the mean.
trait FrameEffect: Send {
    /// The complex gain for a frame from one node to another that starts `now`.
    fn gain(&self, ends: [NodeId; 2], now: Nanos) -> Sample;

    /// As in [`MeanEffect`].
    fn headroom(&self) -> f64;
}

/// All that a scenario has switched on.
#[derive(Default)]
pub(super) struct Effects {
    mean: Vec<Box<dyn MeanEffect>>,
    frame: Vec<Box<dyn FrameEffect>>,
}

impl Effects {
    pub(super) fn new(channel: &Channel, seed: u64) -> Self {
        let mut effects = Self::default();
        for effect in ALL.iter().filter_map(|new| new(channel, seed)) {
            match effect {
                Effect::Mean(effect) => effects.mean.push(effect),
                Effect::Frame(effect) => effects.frame.push(effect),
            }
        }
        effects
    }

    pub(super) fn change_mean(&self) -> bool {
        !self.mean.is_empty()
    }

    pub(super) fn change_frames(&self) -> bool {
        !self.frame.is_empty()
    }

    pub(super) fn mean_headroom(&self) -> f64 {
        self.mean.iter().map(|it| it.headroom()).product()
    }

    pub(super) fn frame_headroom(&self) -> f64 {
        self.frame.iter().map(|it| it.headroom()).product()
    }

    #[inline]
    pub(super) fn mean_gain(&self, ends: [NodeId; 2], travelled_m: f64) -> f64 {
        (self.mean.iter().map(|it| it.gain(ends, travelled_m))).product()
    }

    #[inline]
    pub(super) fn frame_gain(&self, ends: [NodeId; 2], now: Nanos) -> Sample {
        self.frame.iter().map(|it| it.gain(ends, now)).product()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::scenario::settings::FadingKind;

    const SAMPLES: u64 = 40_000;

    fn powers(fading: FadingKind) -> Vec<f32> {
        let fading = Effects::new(
            &Channel {
                fading,
                ..Channel::default()
            },
            1,
        );
        (0..SAMPLES)
            .map(|i| fading.frame_gain([3, 4], i * 171_000_000).norm_sqr())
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
        let fading = Effects::new(
            &Channel {
                shadowing_db: 6.0,
                ..Channel::default()
            },
            1,
        );
        let db = |ends, travelled_m| 10.0 * fading.mean_gain(ends, travelled_m).log10() as f32;
        let deviation = mean((0..SAMPLES).map(|i| db([0, i as NodeId], 0.0).powi(2))).sqrt();
        assert!((deviation - 6.0).abs() < 0.1);
        assert!((0..2000).all(|i| {
            (db([1, 2], f64::from(i) * 0.1) - db([2, 1], f64::from(i + 1) * 0.1)).abs() < 0.3
        }));
    }
}
