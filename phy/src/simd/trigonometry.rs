//! Sine and cosine of a vector. A library's may change in the last bit with its version or the CPU,
//! and recordings would then replay differently.
//!
//! The method and the coefficients are those of `sinf` and `cosf` in Stephen Moshier's Cephes.

use std::f32::consts::FRAC_2_PI;

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, i32x4, u32x4};

use super::lanes::round;

/// π/2 in three parts. The first two have so few bits that their multiples are exact.
const RIGHT_ANGLE: [f32; 3] = [1.570_312_5, 4.837_513e-4, 7.549_79e-8];

/// From the third power of the angle up, and from the fourth.
const SIN: [f32; 3] = [-0.166_666_55, 8.332_161e-3, -1.951_529_6e-4];
const COS: [f32; 3] = [4.166_664_6e-2, -1.388_731_6e-3, 2.443_315_7e-5];

const SIGN_BIT: u32 = 1 << 31;

/// For angles in radians. It is accurate to `f32`'s rounding up to several thousand.
#[inline(always)]
pub(super) fn sin_cos<S: Simd>(angles: f32x4<S>) -> (f32x4<S>, f32x4<S>) {
    let mut rest = angles.abs();
    let right_angles = round(rest * FRAC_2_PI);
    for part in RIGHT_ANGLE {
        rest -= right_angles * part;
    }
    let square = rest * rest;
    let sin = quadratic(square, SIN) * (rest * square) + rest;
    let cos = quadratic(square, COS) * (square * square) + (1.0 - square * 0.5);

    // Each right angle turns (sin, cos) into (cos, -sin).
    let quadrant: u32x4<S> = right_angles.to_int::<i32x4<S>>().bitcast();
    let is_even = (quadrant & 1).simd_eq(0);
    let sin_sign = (quadrant << 30) ^ angles.bitcast::<u32x4<S>>();
    (
        negate_where(sin_sign, is_even.select(sin, cos)),
        negate_where((quadrant + 1) << 30, is_even.select(cos, sin)),
    )
}

#[inline(always)]
fn quadratic<S: Simd>(x: f32x4<S>, [constant, linear, square]: [f32; 3]) -> f32x4<S> {
    x * x * square + (x * linear + constant)
}

/// Negates the lanes for which the top bit of `signs` is set.
#[inline(always)]
fn negate_where<S: Simd>(signs: u32x4<S>, values: f32x4<S>) -> f32x4<S> {
    (values.bitcast::<u32x4<S>>() ^ (signs & SIGN_BIT)).bitcast()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{assert_same_on_each_isa, dispatch};

    #[test]
    fn it_agrees_with_double_precision_in_every_quadrant() {
        for step in -2000..2000 {
            let angles = [0.001, 0.0173, 0.31, 1.7].map(|unit| unit * step as f32);
            let (sin, cos) = assert_same_on_each_isa(|isa| {
                dispatch!(isa, |simd| {
                    let (sin, cos) = sin_cos(f32x4::load_array(simd, angles));
                    (sin.to_array(), cos.to_array())
                })
            });
            for (lane, angle) in angles.into_iter().enumerate() {
                let exact = f64::from(angle).sin_cos();
                assert!((f64::from(sin[lane]) - exact.0).abs() < 2e-7, "{angle}");
                assert!((f64::from(cos[lane]) - exact.1).abs() < 2e-7, "{angle}");
            }
        }
    }
}
