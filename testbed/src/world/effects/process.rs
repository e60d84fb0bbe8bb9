//! A random process for each link, which can be read at any point.

use std::f32::consts::{FRAC_PI_2, TAU};

use hopbench_phy::Sample;

use crate::types::NodeId;
use crate::types::streams::{mix, unit};

/// The same in both directions.
pub(super) fn link_key(key: u64, [one, other]: [NodeId; 2]) -> u64 {
    mix(
        key,
        u64::from(one.min(other)) << 16 | u64::from(one.max(other)),
    )
}

/// A continuous complex Gaussian process of unit power. Its knots are independent and one apart;
/// turning from each to the next keeps the power the same in between.
pub(super) fn gaussian(key: u64, position: f64) -> Sample {
    // Each link has its knots at other places.
    let position = position + f64::from(unit(key));
    let knot = |index: u64| {
        let bits = mix(key, index);
        Sample::from_polar((-unit(bits).ln()).sqrt(), TAU * unit(bits << 32))
    };
    let (after, before) = (FRAC_PI_2 * position.fract() as f32).sin_cos();
    before * knot(position as u64) + after * knot(position as u64 + 1)
}
