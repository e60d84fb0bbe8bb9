//! The 64-point FFT, as eight by eight, and the rotations on either side of it.
//!
//! A library's FFT would need the samples interleaved again, and its bits differ between CPUs.

use std::f32::consts::{FRAC_1_SQRT_2, PI};
use std::f64::consts::TAU;
use std::sync::LazyLock;

use super::split::{Row, SplitComplex};
use crate::Sample;
use crate::simd::*;

static TWIDDLES: LazyLock<SplitComplex> = LazyLock::new(|| {
    SplitComplex::from_fn(|i| {
        let (sin, cos) = (-TAU * (i / LANES * (i % LANES)) as f64 / 64.0).sin_cos();
        Sample::new(cos as f32, sin as f32)
    })
});

/// A phase that grows evenly along a window or across the bins, in turns.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PhaseRamp {
    pub(crate) first: f32,
    pub(crate) step: f32,
}

impl PhaseRamp {
    #[inline(always)]
    fn apply<S: Simd>(self, simd: S, values: &mut [Complex8<S>; LANES]) {
        let lanes = f32x8::load_array(simd, [0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0]);
        let mut even = phasor(simd, lanes * self.step + self.first);
        let stride = phasor(simd, f32x8::splat(simd, self.step * LANES as f32));
        // Two chains of products are half as long as one.
        let (mut odd, stride) = (even * stride, stride * stride);
        for [first, second] in values.as_chunks_mut().0 {
            (*first, *second) = (*first * even, *second * odd);
            (even, odd) = (even * stride, odd * stride);
        }
    }
}

/// The unit vector at each angle: a Taylor series for half of the angle, squared.
#[inline(always)]
fn phasor<S: Simd>(simd: S, turns: f32x8<S>) -> Complex8<S> {
    const SIN: [f32; 5] = [1.0, -6.0, 120.0, -5040.0, 362_880.0];
    const COS: [f32; 5] = [1.0, -2.0, 24.0, -720.0, 40_320.0];
    let angle = (turns - round(turns)) * PI;
    let square = angle * angle;
    let (mut sin, mut cos) = (
        f32x8::splat(simd, -1.0 / 39_916_800.0),
        f32x8::splat(simd, -1.0 / 3_628_800.0),
    );
    for i in (0..SIN.len()).rev() {
        sin = sin * square + 1.0 / SIN[i];
        cos = cos * square + 1.0 / COS[i];
    }
    let half = Complex8::new(cos, sin * angle);
    half * half
}

/// `a - jb` and `a + jb`.
#[inline(always)]
fn quarter_butterfly<S: Simd>(a: Complex8<S>, b: Complex8<S>) -> (Complex8<S>, Complex8<S>) {
    (
        Complex8::new(a.re + b.im, a.im - b.re),
        Complex8::new(a.re - b.im, a.im + b.re),
    )
}

#[inline(always)]
fn dft4<S: Simd>([a, b, c, d]: [Complex8<S>; 4]) -> [Complex8<S>; 4] {
    let (even, odd) = (a + c, b + d);
    let (first, third) = quarter_butterfly(a - c, b - d);
    [even + odd, first, even - odd, third]
}

/// An 8-point DFT in each lane.
#[inline(always)]
fn dft8<S: Simd>(simd: S, x: [Complex8<S>; 8]) -> [Complex8<S>; 8] {
    let even = dft4([x[0], x[2], x[4], x[6]]);
    let mut odd = dft4([x[1], x[3], x[5], x[7]]);
    for i in [1, 3] {
        let ComplexVector { re, im } = odd[i];
        odd[i] = Complex8::new(re + im, im - re).scale(f32x8::splat(simd, FRAC_1_SQRT_2));
    }
    let (second, sixth) = quarter_butterfly(even[2], odd[2]);
    let (third, seventh) = quarter_butterfly(even[3], odd[3]);
    [
        even[0] + odd[0],
        even[1] + odd[1],
        second,
        third,
        even[0] - odd[0],
        even[1] - odd[1],
        sixth,
        seventh,
    ]
}

#[inline(always)]
fn fft<S: Simd>(
    simd: S,
    values: [Complex8<S>; LANES],
    twiddles: &SplitComplex,
) -> [Complex8<S>; LANES] {
    let mut values = dft8(simd, values);
    let (mut re, mut im) = ([values[0].re; LANES], [values[0].im; LANES]);
    for i in 1..LANES {
        ComplexVector {
            re: re[i],
            im: im[i],
        } = values[i] * twiddles.load(simd, i);
    }
    let (re, im) = (transpose(re), transpose(im));
    for i in 0..LANES {
        values[i] = Complex8::new(re[i], im[i]);
    }
    dft8(simd, values)
}

/// Takes `dc` off the samples, turns them by `before`, transforms them, and turns the bins by
/// `after`.
pub(crate) fn spectrum(
    isa: Isa,
    samples: &[Sample; 64],
    dc: Sample,
    before: PhaseRamp,
    after: PhaseRamp,
    bins: &mut SplitComplex,
) {
    let twiddles = &*TWIDDLES;
    dispatch!(isa, |simd| {
        let mut values = [Complex8::splat(simd, dc); LANES];
        for (value, eight) in values.iter_mut().zip(samples.as_chunks().0) {
            *value = Complex8::from_samples(simd, eight) - *value;
        }
        before.apply(simd, &mut values);
        values = fft(simd, values, twiddles);
        after.apply(simd, &mut values);
        for (i, value) in values.into_iter().enumerate() {
            bins.store(i, value);
        }
    })
}

/// The power at each delay in samples: the inverse FFT of `bins` times `reference`, squared.
pub(crate) fn delay_profile(isa: Isa, bins: &SplitComplex, reference: &Row) -> Row {
    let twiddles = &*TWIDDLES;
    dispatch!(isa, |simd| {
        let mut powers = [0.0; 64];
        let mut values = [Complex8::splat(simd, Sample::ZERO); LANES];
        for (i, value) in values.iter_mut().enumerate() {
            // Swapping the parts makes the transform an inverse one.
            let ComplexVector { re, im } = bins.load(simd, i).scale(load(simd, reference, i));
            *value = Complex8::new(im, re);
        }
        for (i, value) in fft(simd, values, twiddles).into_iter().enumerate() {
            store(value.norm_sqr(), &mut powers, i);
        }
        powers
    })
}
