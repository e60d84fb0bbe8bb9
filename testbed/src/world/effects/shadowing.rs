//! Log-normal shadowing, which changes as a link's ends move.

use std::f32::consts::SQRT_2;

use super::process::{gaussian, link_key};
use super::{Effect, MeanEffect};
use crate::scenario::settings::Channel;
use crate::types::streams::Stream;
use crate::types::{NodeId, from_db};

struct Shadowing {
    key: u64,
    deviation_db: f32,
    distance_m: f64,
}

pub(super) fn new(channel: &Channel, seed: u64) -> Option<Effect> {
    let shadowing = Shadowing {
        key: Stream::Shadowing.seed(seed, 0),
        deviation_db: channel.shadowing_db as f32,
        distance_m: channel.shadowing_distance_m,
    };
    (shadowing.deviation_db > 0.0).then(|| Effect::Mean(Box::new(shadowing)))
}

impl MeanEffect for Shadowing {
    fn gain(&self, ends: [NodeId; 2], travelled_m: f64) -> f64 {
        let normal = SQRT_2 * gaussian(link_key(self.key, ends), travelled_m / self.distance_m).re;
        from_db(f64::from(normal * self.deviation_db))
    }

    /// One link in 700 gets more.
    fn headroom(&self) -> f64 {
        from_db(3.0 * f64::from(self.deviation_db))
    }
}
