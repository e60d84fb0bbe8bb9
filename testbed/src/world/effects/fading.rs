//! Flat Rayleigh or Rician fading, of unit mean power.

use hopbench_phy::Sample;

use super::process::{gaussian, link_key};
use super::{Effect, FrameEffect};
use crate::scenario::settings::{Channel, FadingKind};
use crate::types::streams::Stream;
use crate::types::{Nanos, NodeId, from_db};

struct Fading {
    key: u64,
    /// The amplitudes of the two parts.
    direct: f32,
    scattered: f32,
    coherence_ns: f64,
}

pub(super) fn new(channel: &Channel, seed: u64) -> Option<Effect> {
    let k = match channel.fading {
        FadingKind::None => return None,
        FadingKind::Rayleigh => 0.0,
        FadingKind::Rician => from_db(channel.rician_k_db) as f32,
    };
    Some(Effect::Frame(Box::new(Fading {
        key: Stream::Fading.seed(seed, 0),
        direct: (k / (k + 1.0)).sqrt(),
        scattered: (1.0 / (k + 1.0)).sqrt(),
        coherence_ns: channel.coherence_s * 1e9,
    })))
}

impl FrameEffect for Fading {
    fn gain(&self, ends: [NodeId; 2], now: Nanos) -> Sample {
        let position = now as f64 / self.coherence_ns;
        self.direct + self.scattered * gaussian(link_key(self.key, ends), position)
    }

    /// One frame in 500 gets more.
    fn headroom(&self) -> f64 {
        f64::from(self.direct + 2.5 * self.scattered).powi(2)
    }
}
