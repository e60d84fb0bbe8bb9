//! Operations on real vectors whose order of rounding, or whose handling of NaN, is fixed here.

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8, u8x32, u32x8};

/// Floats in the widest vector.
pub(crate) const LANES: usize = 8;

/// The `index`th eight values of `row`.
#[inline(always)]
pub(crate) fn load<S: Simd>(simd: S, row: &[f32], index: usize) -> f32x8<S> {
    f32x8::load_array_ref(simd, &row.as_chunks().0[index])
}

/// Writes the `index`th eight values of `row`.
#[inline(always)]
pub(crate) fn store<S: Simd>(values: f32x8<S>, row: &mut [f32], index: usize) {
    values.store_array(&mut row.as_chunks_mut().0[index]);
}

/// Holds each lane between `-limit` and `limit`. NaN becomes `limit`.
#[inline(always)]
pub(crate) fn clamp<S: Simd>(values: f32x8<S>, limit: f32) -> f32x8<S> {
    // The plain minimum of x86 drops a NaN on its left already, in one instruction.
    match cfg!(target_arch = "x86_64") {
        true => values.min(limit).max(-limit),
        false => values.min_precise(limit).max(-limit),
    }
}

/// The nearest whole number, for magnitudes under 2^22: the sum has no room for a fraction.
#[inline(always)]
pub(crate) fn round<S: Simd, V: SimdFloat<S, Element = f32>>(values: V) -> V {
    const SHIFT: f32 = 12_582_912.0;
    (values + SHIFT) - SHIFT
}

/// The sum of all lanes, in every lane. Lanes four apart are added first, then two, then one.
#[inline(always)]
pub(crate) fn broadcast_sum<S: Simd>(values: f32x8<S>) -> f32x8<S> {
    let (low, high) = values.split();
    let fours = values + high.combine(low);
    let twos = fours + fours.slide_within_blocks::<2>(fours);
    twos + twos.slide_within_blocks::<1>(twos)
}

/// The same sum, once.
#[inline(always)]
pub(crate) fn sum<S: Simd>(values: f32x8<S>) -> f32 {
    broadcast_sum(values)[0]
}

/// The sum of the lanes, from first to last.
#[inline(always)]
pub(crate) fn sum_in_order<S: Simd>(values: f32x4<S>) -> f32 {
    let [a, b, c, d] = values.to_array();
    a + b + c + d
}

/// Swaps rows and columns.
#[inline(always)]
pub(crate) fn transpose<S: Simd>(mut rows: [f32x8<S>; LANES]) -> [f32x8<S>; LANES] {
    for _ in 0..LANES.ilog2() {
        let old = rows;
        for i in 0..LANES / 2 {
            (rows[2 * i], rows[2 * i + 1]) = old[i].interleave(old[i + LANES / 2]);
        }
    }
    rows
}

/// For each of `bits`, which are 0 or 1, that octet of `table`, counted from the lowest.
#[inline(always)]
pub(crate) fn lookup<S: Simd>(table: u32, bits: u8x32<S>) -> u8x32<S> {
    let simd = bits.simd;
    // SSE2 cannot shuffle octets.
    #[cfg(target_arch = "x86_64")]
    if simd.level().as_avx2().is_none() {
        let [zero, one, ..] = table.to_le_bytes();
        return (bits.simd_eq(0)).select(u8x32::splat(simd, zero), u8x32::splat(simd, one));
    }
    let table: u8x32<S> = u32x8::splat(simd, table.to_le()).bitcast();
    table.swizzle_dyn_within_blocks(bits)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simd::{assert_same_on_each_isa, dispatch};

    #[test]
    fn clamping_leaves_no_nan_or_infinity() {
        let (nan, infinity) = (f32::NAN, f32::INFINITY);
        let values = [nan, -nan, infinity, -infinity, 3.0, -3.0, 1.5, -0.0];
        let held = assert_same_on_each_isa(|isa| {
            dispatch!(isa, |simd| clamp(load(simd, &values, 0), 2.0).to_array())
        });
        assert_eq!(held, [2.0, 2.0, 2.0, -2.0, 2.0, -2.0, 1.5, 0.0]);
    }
}
