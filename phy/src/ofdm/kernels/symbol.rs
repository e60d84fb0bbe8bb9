//! From equalised carriers to decisions and soft bits.

use super::simd::{Isa, LANES, Pair, Simd, Vector, dispatch};
use super::split::{CARRIER_VECTORS, Row, Split};
use super::viterbi::SoftBits;
use crate::Sample;

/// A square constellation of unit mean power, or BPSK.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Grid {
    pub(crate) bits: usize,
    /// Half the distance between neighbouring points.
    pub(crate) half_spacing: f32,
}

/// What each slot holds.
pub(crate) struct Layout {
    /// 1 on the data carriers, else 0.
    pub(crate) data: Row,
    /// The pilots before their polarity is applied, else 0.
    pub(crate) pilots: Row,
    /// The carrier's number.
    pub(crate) carrier: Row,
}

/// Sums for each carrier over several symbols.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tally {
    /// Of the received point times the conjugate of the decided one.
    pub(crate) product: Split,
    /// Of the decided point's power.
    pub(crate) power: Row,
    /// Of the squared distance between the two.
    pub(crate) error: Row,
}

impl Tally {
    pub(crate) const ZERO: Self = Self {
        product: Split::ZERO,
        power: [0.0; 64],
        error: [0.0; 64],
    };
}

/// The nearest of `2 * top + 2` levels that are `2 * half_spacing` apart.
#[inline(always)]
fn nearest_level<S: Simd>(simd: S, value: S::V, half_spacing: f32, top: f32) -> S::V {
    let half = simd.splat(0.5);
    let held = simd.clamp(value * simd.splat(0.5 / half_spacing), top + 0.5);
    (simd.round(held - half) + half) * simd.splat(2.0 * half_spacing)
}

/// Turns `points` by `turn`, and writes what was most likely sent to `decided`.
///
/// Returns the data carriers' phase errors in radians, summed with `weights`, and the same sum with
/// each also weighted by its carrier's number.
pub(crate) fn decide(
    isa: Isa,
    (points, turn): (&mut Split, Sample),
    (grid, layout, polarity): (Grid, &Layout, f32),
    weights: &Row,
    decided: &mut Split,
) -> (f32, f32) {
    let top = ((1 << (grid.bits.div_ceil(2) - 1)) - 1) as f32;
    let quadrature = if grid.bits > 1 { 1.0 } else { 0.0 };
    dispatch!(isa, |simd| {
        let (mut common, mut slope) = (simd.splat(0.0), simd.splat(0.0));
        for i in 0..CARRIER_VECTORS {
            let point = points.load(simd, i) * simd.splat_sample(turn);
            points.store(i, point);
            let mut ideal = Pair::new(
                nearest_level(simd, point.re, grid.half_spacing, top),
                nearest_level(simd, point.im, grid.half_spacing, top) * simd.splat(quadrature),
            )
            .scale(simd.load_at(&layout.data, i));
            let error = point.mul_conj(ideal).im * simd.load_at(weights, i);
            common = common + error;
            slope = slope + error * simd.load_at(&layout.carrier, i);
            ideal.re = ideal.re + simd.load_at(&layout.pilots, i) * simd.splat(polarity);
            decided.store(i, ideal);
        }
        (common.sum(), slope.sum())
    })
}

/// Costs for each nat of log-likelihood ratio.
const COST_PER_NAT: f32 = 2.5;
/// The most that a point's nearest neighbour may cost. Without it, a clean signal's soft bits would
/// all saturate, and would be of no help against interference that starts later.
const NEIGHBOUR_COST_LIMIT: f32 = 24.0;

/// Turns `points` by `turn`, adds them to `tally`, and writes their soft bits, weighted by each
/// carrier's signal-to-noise ratio.
pub(crate) fn demap(
    isa: Isa,
    (points, turn): (&Split, Sample),
    (grid, decided): (Grid, &Split),
    snr: &Row,
    tally: &mut Tally,
    soft: &mut SoftBits,
) {
    dispatch!(isa, |simd| {
        let turn = simd.splat_sample(turn);
        let cost_per_snr = simd.splat(COST_PER_NAT * 4.0 * grid.half_spacing * grid.half_spacing);
        let axis_bits = grid.bits.div_ceil(2);
        for i in 0..CARRIER_VECTORS {
            let (point, ideal) = (points.load(simd, i) * turn, decided.load(simd, i));
            let product = tally.product.load(simd, i) + point.mul_conj(ideal);
            tally.product.store(i, product);
            (simd.load_at(&tally.power, i) + ideal.norm_sqr()).store_at(&mut tally.power, i);
            (simd.load_at(&tally.error, i) + (point - ideal).norm_sqr())
                .store_at(&mut tally.error, i);

            let gain = (simd.load_at(snr, i) * cost_per_snr).min(simd.splat(NEIGHBOUR_COST_LIMIT));
            let levels = point.scale(simd.splat(1.0 / grid.half_spacing));
            axis_costs(simd, levels.re, gain, 0..axis_bits, i, soft);
            axis_costs(simd, levels.im, gain, axis_bits..grid.bits, i, soft);
        }
    })
}

/// With Gray coding, each bit's distance from its boundary is the previous one's, folded.
#[inline(always)]
fn axis_costs<S: Simd>(
    simd: S,
    mut distance: S::V,
    gain: S::V,
    bits: std::ops::Range<usize>,
    index: usize,
    soft: &mut SoftBits,
) {
    let mut fold = simd.splat((1 << bits.len() >> 1) as f32);
    for bit in bits {
        let cost = simd.round(simd.clamp(distance * gain, SoftBits::LIMIT.into()));
        let vector = usize::from(SoftBits::slot(0, bit)) / LANES + index;
        soft.0.as_chunks_mut().0[vector] = cost.max(cost * simd.splat(-256.0)).to_integers();
        distance = fold - distance.abs();
        fold = fold * simd.splat(0.5);
    }
}
