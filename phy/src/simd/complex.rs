//! Vectors of complex numbers, with the real and imaginary parts apart.

use std::ops::{Add, Mul, Sub};

use fearless_simd::prelude::*;
use fearless_simd::{f32x4, f32x8};

use super::lanes::{LANES, load, sum};
use super::trigonometry::sin_cos;
use crate::Sample;

/// One complex number in each lane of `V`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ComplexVector<V> {
    pub(crate) re: V,
    pub(crate) im: V,
}

pub(crate) type Complex4<S> = ComplexVector<f32x4<S>>;
pub(crate) type Complex8<S> = ComplexVector<f32x8<S>>;

impl<V> ComplexVector<V> {
    #[inline(always)]
    pub(crate) fn new(re: V, im: V) -> Self {
        Self { re, im }
    }

    /// `value` in every lane.
    #[inline(always)]
    pub(crate) fn splat<S: Simd>(simd: S, value: Sample) -> Self
    where
        V: SimdBase<S, Element = f32>,
    {
        Self::new(V::splat(simd, value.re), V::splat(simd, value.im))
    }
}

impl<V: Copy + Add<Output = V> + Sub<Output = V> + Mul<Output = V>> ComplexVector<V> {
    /// The product with the conjugate of `other`.
    #[inline(always)]
    pub(crate) fn mul_conj(self, other: Self) -> Self {
        Self::new(
            self.re * other.re + self.im * other.im,
            self.im * other.re - self.re * other.im,
        )
    }

    #[inline(always)]
    pub(crate) fn scale(self, gain: V) -> Self {
        Self::new(self.re * gain, self.im * gain)
    }

    #[inline(always)]
    pub(crate) fn norm_sqr(self) -> V {
        self.re * self.re + self.im * self.im
    }
}

impl<S: Simd> Complex4<S> {
    /// The unit vector at each angle, in radians.
    #[inline(always)]
    pub(crate) fn cis(angles: f32x4<S>) -> Self {
        let (sin, cos) = sin_cos(angles);
        Self::new(cos, sin)
    }

    #[inline(always)]
    pub(crate) fn from_arrays(simd: S, parts: ComplexVector<[f32; 4]>) -> Self {
        Self::new(parts.re.simd_into(simd), parts.im.simd_into(simd))
    }

    /// A form that can be kept between kernels, whatever the instruction set.
    #[inline(always)]
    pub(crate) fn to_arrays(self) -> ComplexVector<[f32; 4]> {
        ComplexVector::new(self.re.to_array(), self.im.to_array())
    }
}

impl ComplexVector<[f32; 4]> {
    #[inline(always)]
    pub(crate) fn get(&self, lane: usize) -> Sample {
        Sample::new(self.re[lane], self.im[lane])
    }
}

impl<S: Simd> Complex8<S> {
    #[inline(always)]
    pub(crate) fn from_samples(simd: S, samples: &[Sample; LANES]) -> Self {
        let values: &[f32] = bytemuck::cast_slice(samples);
        let (re, im) = load(simd, values, 0).deinterleave(load(simd, values, 1));
        Self::new(re, im)
    }

    #[inline(always)]
    pub(crate) fn sum(self) -> Sample {
        Sample::new(sum(self.re), sum(self.im))
    }
}

impl<V: Add<Output = V>> Add for ComplexVector<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.re + other.re, self.im + other.im)
    }
}

impl<V: Sub<Output = V>> Sub for ComplexVector<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.re - other.re, self.im - other.im)
    }
}

impl<V: Copy + Add<Output = V> + Sub<Output = V> + Mul<Output = V>> Mul for ComplexVector<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(
            self.re * other.re - self.im * other.im,
            self.im * other.re + self.re * other.im,
        )
    }
}
