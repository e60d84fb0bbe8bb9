//! From equalised carriers to decisions and soft bits.

use super::split::{CARRIER_VECTORS, Row, SplitComplex};
use super::viterbi::SoftBits;
use crate::Sample;
use crate::simd::*;

/// A square constellation of unit mean power, or BPSK.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Modulation {
    pub(crate) bits: usize,
    /// Half the distance between neighbouring points.
    pub(crate) half_spacing: f32,
}

/// What each slot holds.
#[repr(align(32))]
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
pub(crate) struct DecisionSums {
    /// Of the received point times the conjugate of the decided one.
    pub(crate) product: SplitComplex,
    /// Of the decided point's power.
    pub(crate) power: Row,
    /// Of the squared distance between the two.
    pub(crate) error: Row,
}

impl DecisionSums {
    pub(crate) const ZERO: Self = Self {
        product: SplitComplex::ZERO,
        power: [0.0; 64],
        error: [0.0; 64],
    };

    #[inline(always)]
    fn add<S: Simd>(&mut self, simd: S, index: usize, point: Complex8<S>, ideal: Complex8<S>) {
        let product = self.product.load(simd, index) + point.mul_conj(ideal);
        let power = load(simd, &self.power, index) + ideal.norm_sqr();
        let error = load(simd, &self.error, index) + (point - ideal).norm_sqr();
        self.product.store(index, product);
        store(power, &mut self.power, index);
        store(error, &mut self.error, index);
    }
}

/// Runs `$body` with `$modulation`'s bits as the constant `$bits`, so that its loops are unrolled.
macro_rules! for_modulation {
    ($modulation:expr, $bits:ident, $body:expr) => {
        for_modulation!($modulation, $bits, $body, 1 2 4 6)
    };
    ($modulation:expr, $bits:ident, $body:expr, $($each:literal)*) => {
        match $modulation.bits {
            $($each => {
                const $bits: usize = $each;
                $body
            })*
            _ => unreachable!("no rate has this constellation"),
        }
    };
}

/// The nearest of an axis's levels, which are odd multiples of `half_spacing`.
#[inline(always)]
fn nearest_level<S: Simd>(simd: S, value: f32x8<S>, half_spacing: f32, bits: usize) -> f32x8<S> {
    if bits == 1 {
        return f32x8::splat(simd, half_spacing).copysign(value);
    }
    let top = (1 << (bits - 1)) as f32 - 0.5;
    let held = clamp(value * (0.5 / half_spacing), top);
    (round(held - 0.5) + 0.5) * (2.0 * half_spacing)
}

/// Writes to `decided` what was most likely sent, for `points` times `rotation`.
///
/// Returns the data carriers' phase errors in radians, summed with `weights`, and the same sum with
/// each also weighted by its carrier's number.
pub(crate) fn decide(
    isa: Isa,
    (points, rotation): (&SplitComplex, Sample),
    (modulation, layout, polarity): (Modulation, &Layout, f32),
    weights: &Row,
    decided: &mut SplitComplex,
) -> (f32, f32) {
    for_modulation!(
        modulation,
        BITS,
        dispatch!(isa, |simd| {
            let (rotation, polarity) = (
                Complex8::splat(simd, rotation),
                f32x8::splat(simd, polarity),
            );
            let half_spacing = modulation.half_spacing;
            let (mut common, mut slope) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
            for i in 0..CARRIER_VECTORS {
                let (point, data) = (points.load(simd, i) * rotation, load(simd, &layout.data, i));
                let re = nearest_level(simd, point.re, half_spacing, BITS.div_ceil(2)) * data;
                let (mut im, mut error) = (f32x8::splat(simd, 0.0), point.im * re);
                if BITS > 1 {
                    im = nearest_level(simd, point.im, half_spacing, BITS / 2) * data;
                    error -= point.re * im;
                }
                let error = error * load(simd, weights, i);
                common += error;
                slope += error * load(simd, &layout.carrier, i);
                let pilots = load(simd, &layout.pilots, i) * polarity;
                decided.store(i, Complex8::new(re + pilots, im));
            }
            (sum(common), sum(slope))
        })
    )
}

/// Costs for each nat of log-likelihood ratio.
const COST_PER_NAT: f32 = 2.5;
/// The most that a point's nearest neighbour may cost. Without it, a clean signal's soft bits would
/// all saturate, and would be of no help against interference that starts later.
const NEIGHBOUR_COST_LIMIT: f32 = 24.0;

/// Turns `points` by `rotation`, adds them to `sums`, and writes their soft bits, weighted by each
/// carrier's signal-to-noise ratio.
pub(crate) fn demap(
    isa: Isa,
    (points, rotation): (&SplitComplex, Sample),
    (modulation, decided): (Modulation, &SplitComplex),
    snr: &Row,
    sums: &mut DecisionSums,
    soft: &mut SoftBits,
) {
    for_modulation!(
        modulation,
        BITS,
        dispatch!(isa, |simd| {
            let rotation = Complex8::splat(simd, rotation);
            let to_levels = f32x8::splat(simd, modulation.half_spacing.recip());
            let cost_per_snr =
                f32x8::splat(simd, COST_PER_NAT * 4.0 * modulation.half_spacing.powi(2));
            let limit = f32x8::splat(simd, NEIGHBOUR_COST_LIMIT);
            for i in 0..CARRIER_VECTORS {
                let point = points.load(simd, i) * rotation;
                sums.add(simd, i, point, decided.load(simd, i));
                let gain = (load(simd, snr, i) * cost_per_snr).min(limit);
                let ComplexVector { re, im } = point.scale(to_levels);
                axis_costs(simd, re, gain, 0..BITS.div_ceil(2), i, soft);
                axis_costs(simd, im, gain, BITS.div_ceil(2)..BITS, i, soft);
            }
        })
    )
}

/// With Gray coding, each bit's distance from its boundary is the previous one's, folded.
#[inline(always)]
fn axis_costs<S: Simd>(
    simd: S,
    mut distance: f32x8<S>,
    gain: f32x8<S>,
    bits: std::ops::Range<usize>,
    index: usize,
    soft: &mut SoftBits,
) {
    let mut fold = f32x8::splat(simd, (1 << bits.len() >> 1) as f32);
    for bit in bits {
        let cost = round(clamp(distance * gain, SoftBits::LIMIT.into()));
        let vector = usize::from(SoftBits::slot(0, bit)) / LANES + index;
        let costs: u32x8<S> = cost.max(cost * -256.0).to_int::<i32x8<S>>().bitcast();
        costs.store_array(&mut soft.0.as_chunks_mut().0[vector]);
        distance = fold - distance.abs();
        fold *= 0.5;
    }
}
