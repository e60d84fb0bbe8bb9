//! Arithmetic on one symbol's worth of complex numbers.

use crate::Sample;
use crate::simd::*;

/// The first slots of a [`Row`], which are enough for every carrier in use.
pub(crate) const CARRIER_SLOTS: usize = 56;
pub(super) const CARRIER_VECTORS: usize = CARRIER_SLOTS / LANES;

/// One number for each FFT bin.
pub(crate) type Row = [f32; 64];

/// 64 complex numbers with the real and imaginary parts apart, so that products need no shuffles.
#[derive(Clone, Debug, PartialEq)]
#[repr(align(32))]
pub(crate) struct SplitComplex {
    pub(crate) re: Row,
    pub(crate) im: Row,
}

impl SplitComplex {
    pub(crate) const ZERO: Self = Self {
        re: [0.0; 64],
        im: [0.0; 64],
    };

    #[inline(always)]
    pub(crate) fn from_fn(mut value: impl FnMut(usize) -> Sample) -> Self {
        let mut split = Self::ZERO;
        for slot in 0..split.re.len() {
            Sample {
                re: split.re[slot],
                im: split.im[slot],
            } = value(slot);
        }
        split
    }

    #[inline(always)]
    pub(crate) fn get(&self, slot: usize) -> Sample {
        Sample::new(self.re[slot], self.im[slot])
    }

    #[inline(always)]
    pub(super) fn load<S: Simd>(&self, simd: S, index: usize) -> Complex8<S> {
        Complex8::new(load(simd, &self.re, index), load(simd, &self.im, index))
    }

    #[inline(always)]
    pub(super) fn store<S: Simd>(&mut self, index: usize, values: Complex8<S>) {
        store(values.re, &mut self.re, index);
        store(values.im, &mut self.im, index);
    }
}

/// Multiplies each carrier by its gain. Both parts of a product are held within `limit`.
pub(crate) fn multiply(isa: Isa, values: &mut SplitComplex, gains: &SplitComplex, limit: f32) {
    dispatch!(isa, |simd| {
        for i in 0..CARRIER_VECTORS {
            let product = values.load(simd, i) * gains.load(simd, i);
            let (re, im) = (clamp(product.re, limit), clamp(product.im, limit));
            values.store(i, Complex8::new(re, im));
        }
    })
}

/// The weighted sum over the carriers of `a` times the conjugate of `b`.
pub(crate) fn dot(isa: Isa, a: &SplitComplex, b: &SplitComplex, weights: &Row) -> Sample {
    dispatch!(isa, |simd| {
        let mut total = Complex8::splat(simd, Sample::ZERO);
        for i in 0..CARRIER_VECTORS {
            let product = a.load(simd, i).mul_conj(b.load(simd, i));
            total = total + product.scale(load(simd, weights, i));
        }
        total.sum()
    })
}

/// The sum of `rows` over the carrier slots, each row times its entry in `weights`.
pub(crate) fn combine(isa: Isa, rows: &[Row], weights: &SplitComplex) -> SplitComplex {
    dispatch!(isa, |simd| {
        let mut out = SplitComplex::ZERO;
        for (weights, out) in [(&weights.re, &mut out.re), (&weights.im, &mut out.im)] {
            let mut totals = [f32x8::splat(simd, 0.0); CARRIER_VECTORS];
            for (row, &weight) in rows.iter().zip(weights) {
                for (i, total) in totals.iter_mut().enumerate() {
                    *total += load(simd, row, i) * weight;
                }
            }
            for (i, total) in totals.into_iter().enumerate() {
                store(total, out, i);
            }
        }
        out
    })
}
