//! The mean gain of a path and its delay, by its length.

use std::f64::consts::PI;

use crate::scenario::settings::{Channel, PathLossKind};
use crate::types::Nanos;

pub(crate) const SPEED_OF_LIGHT_MPS: f64 = 299_792_458.0;

/// Every timing profile has room for a flight this long, which is 600 m.
const FLIGHT_STEP: Nanos = 2_000;

/// Nearer antennas count as this far apart, where the far-field formulas stop holding.
const REFERENCE_M: f64 = 1.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PathLoss {
    kind: PathLossKind,
    /// Friis's gain at one metre.
    free_space: f64,
    /// The product of the antennas' heights, squared.
    ground: f64,
    exponent: f64,
}

impl PathLoss {
    pub(crate) fn new(channel: &Channel, frequency_hz: f64) -> Self {
        Self {
            kind: channel.model,
            free_space: (SPEED_OF_LIGHT_MPS / frequency_hz / (4.0 * PI)).powi(2),
            ground: channel.antenna_height_m.powi(4),
            exponent: channel.exponent,
        }
    }

    /// The share of the power that arrives. It takes the squared distance to spare a root.
    #[inline]
    pub(crate) fn gain(&self, distance_squared: f64) -> f64 {
        let inverse = 1.0 / distance_squared.max(REFERENCE_M.powi(2));
        match self.kind {
            PathLossKind::FreeSpace => self.free_space * inverse,
            // The two laws cross where the ground ray begins to cancel the direct one.
            PathLossKind::TwoRay => self.free_space.min(self.ground * inverse) * inverse,
            PathLossKind::LogDistance => self.free_space * inverse.powf(self.exponent / 2.0),
            PathLossKind::Links => 0.0,
        }
    }

    /// The distance beyond which less than `gain` arrives.
    pub(crate) fn reach_m(&self, gain: f64) -> f64 {
        let free_space_m = (self.free_space / gain).sqrt();
        match self.kind {
            PathLossKind::FreeSpace => free_space_m,
            PathLossKind::TwoRay => free_space_m.min((self.ground / gain).powf(0.25)),
            PathLossKind::LogDistance => (self.free_space / gain).powf(1.0 / self.exponent),
            PathLossKind::Links => 0.0,
        }
    }
}

/// The time of flight in whole steps, so that nearby nodes can share one event.
#[inline]
pub(crate) fn stepped_flight(distance_m: f64) -> Nanos {
    (distance_m * (1e9 / SPEED_OF_LIGHT_MPS)) as Nanos / FLIGHT_STEP * FLIGHT_STEP
}

#[cfg(test)]
mod tests {
    use super::*;

    fn model(model: PathLossKind, frequency_hz: f64) -> PathLoss {
        PathLoss::new(
            &Channel {
                model,
                ..Channel::default()
            },
            frequency_hz,
        )
    }

    #[test]
    fn two_ray_gives_the_ranges_of_ns2() {
        let two_ray = model(PathLossKind::TwoRay, 914e6);
        for (threshold_w, range_m) in [(3.652e-10, 250.0), (1.559e-11, 550.0)] {
            assert!((two_ray.reach_m(threshold_w / 0.281_838_15) - range_m).abs() < 0.05);
        }
        let free_space = model(PathLossKind::FreeSpace, 914e6);
        assert_eq!(two_ray.gain(86.0 * 86.0), free_space.gain(86.0 * 86.0));
        assert!(two_ray.gain(87.0 * 87.0) < free_space.gain(87.0 * 87.0));
    }

    #[test]
    fn losses_match_the_textbook_and_reach_is_their_inverse() {
        // 32.45 + 20 log(MHz) + 20 log(km), and 30 dB a decade from 40.05 dB at one metre.
        for (kind, loss_db) in [
            (PathLossKind::FreeSpace, 100.05),
            (PathLossKind::LogDistance, 130.05),
        ] {
            let gain = model(kind, 2.4e9).gain(1e6);
            assert!((10.0 * gain.log10() + loss_db).abs() < 0.01);
            assert!((model(kind, 2.4e9).reach_m(gain) - 1000.0).abs() < 1e-6);
        }
    }
}
