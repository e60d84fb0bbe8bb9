//! Vectors of eight floats, and the choice of instruction set.

use std::array::from_fn;
use std::ops::{Add, Div, Mul, Sub};

use crate::Sample;

pub(super) const LANES: usize = 8;

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Isa {
    Portable,
    #[cfg(target_arch = "x86_64")]
    Avx2(super::avx2::Avx2),
}

impl Isa {
    /// The fastest one.
    pub(crate) fn detect() -> Self {
        #[cfg(target_arch = "x86_64")]
        if let Some(avx2) = super::avx2::Avx2::detect() {
            return Self::Avx2(avx2);
        }
        Self::Portable
    }
}

/// Compiles `$body` once for each instruction set, with `$simd` bound to its [`Simd`], and runs
/// the one for `$isa`. All that the body calls must be `#[inline(always)]`, or it is compiled for
/// the baseline CPU.
macro_rules! dispatch {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa {
            Isa::Portable => {
                let $simd = super::simd::Portable;
                $simd.run(move || $body)
            }
            #[cfg(target_arch = "x86_64")]
            Isa::Avx2($simd) => $simd.run(
                #[inline(always)]
                move || $body,
            ),
        }
    };
}
pub(super) use dispatch;

/// Makes the vectors of one instruction set.
pub(super) trait Simd: Copy {
    type V: Vector;

    fn splat(self, value: f32) -> Self::V;
    fn load(self, values: &[f32; LANES]) -> Self::V;
    fn load_samples(self, samples: &[Sample; LANES]) -> Pair<Self::V>;

    #[inline(always)]
    fn splat_sample(self, value: Sample) -> Pair<Self::V> {
        Pair::new(self.splat(value.re), self.splat(value.im))
    }

    /// The `index`th eight values of `row`.
    #[inline(always)]
    fn load_at(self, row: &[f32], index: usize) -> Self::V {
        self.load(&row.as_chunks().0[index])
    }

    #[inline(always)]
    fn clamp(self, value: Self::V, limit: f32) -> Self::V {
        value.min(self.splat(limit)).max(self.splat(-limit))
    }

    /// The nearest whole number, for magnitudes under 2^22: the sum has no room for a fraction.
    #[inline(always)]
    fn round(self, value: Self::V) -> Self::V {
        let shift = self.splat(12_582_912.0);
        (value + shift) - shift
    }
}

pub(super) trait Vector:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    fn min(self, other: Self) -> Self;
    fn max(self, other: Self) -> Self;
    fn abs(self) -> Self;
    /// For a `self` that is positive.
    fn with_sign_of(self, other: Self) -> Self;
    /// 0 where `self` is less than `limit`, and 1 where it is not, or is NaN.
    fn not_below(self, limit: Self) -> Self;
    /// The sum of all lanes, in every lane.
    fn spread_sum(self) -> Self;
    fn transpose(rows: [Self; LANES]) -> [Self; LANES];
    fn to_array(self) -> [f32; LANES];
    /// For whole numbers that are not negative.
    fn to_integers(self) -> [u32; LANES];

    #[inline(always)]
    fn sum(self) -> f32 {
        self.spread_sum().to_array()[0]
    }

    #[inline(always)]
    fn store_at(self, row: &mut [f32], index: usize) {
        row.as_chunks_mut().0[index] = self.to_array();
    }
}

/// Eight complex numbers.
#[derive(Clone, Copy)]
pub(super) struct Pair<V> {
    pub(super) re: V,
    pub(super) im: V,
}

impl<V: Vector> Pair<V> {
    #[inline(always)]
    pub(super) fn new(re: V, im: V) -> Self {
        Self { re, im }
    }

    /// The product with the conjugate of `other`.
    #[inline(always)]
    pub(super) fn mul_conj(self, other: Self) -> Self {
        Self::new(
            self.re * other.re + self.im * other.im,
            self.im * other.re - self.re * other.im,
        )
    }

    #[inline(always)]
    pub(super) fn scale(self, gain: V) -> Self {
        Self::new(self.re * gain, self.im * gain)
    }

    #[inline(always)]
    pub(super) fn norm_sqr(self) -> V {
        self.re * self.re + self.im * self.im
    }

    #[inline(always)]
    pub(super) fn sum(self) -> Sample {
        Sample::new(self.re.sum(), self.im.sum())
    }
}

impl<V: Vector> Add for Pair<V> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::new(self.re + other.re, self.im + other.im)
    }
}

impl<V: Vector> Sub for Pair<V> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::new(self.re - other.re, self.im - other.im)
    }
}

impl<V: Vector> Mul for Pair<V> {
    type Output = Self;

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::new(
            self.re * other.re - self.im * other.im,
            self.im * other.re + self.re * other.im,
        )
    }
}

/// Plain arrays, which the compiler maps to the baseline's vectors (SSE2, NEON) where it can.
#[derive(Clone, Copy)]
pub(super) struct Portable;

impl Portable {
    /// Not inlined, so that callers that take another branch do not set up its large stack frame.
    #[inline(never)]
    pub(super) fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        kernel()
    }
}

#[derive(Clone, Copy)]
pub(super) struct Array([f32; LANES]);

impl Array {
    #[inline(always)]
    fn zip(mut self, other: Self, operation: impl Fn(f32, f32) -> f32) -> Self {
        for lane in 0..LANES {
            self.0[lane] = operation(self.0[lane], other.0[lane]);
        }
        self
    }
}

impl Simd for Portable {
    type V = Array;

    #[inline(always)]
    fn splat(self, value: f32) -> Array {
        Array([value; LANES])
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> Array {
        Array(*values)
    }

    #[inline(always)]
    fn load_samples(self, samples: &[Sample; LANES]) -> Pair<Array> {
        Pair::new(
            Array(from_fn(|lane| samples[lane].re)),
            Array(from_fn(|lane| samples[lane].im)),
        )
    }
}

macro_rules! operator {
    ($name:ident, $method:ident) => {
        impl $name for Array {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }
    };
}
operator!(Add, add);
operator!(Sub, sub);
operator!(Mul, mul);
operator!(Div, div);

impl Vector for Array {
    #[inline(always)]
    fn min(self, other: Self) -> Self {
        self.zip(other, |a, b| if a < b { a } else { b })
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        self.zip(other, |a, b| if a > b { a } else { b })
    }

    #[inline(always)]
    fn abs(self) -> Self {
        self.zip(self, |a, _| a.abs())
    }

    #[inline(always)]
    fn with_sign_of(self, other: Self) -> Self {
        self.zip(other, f32::copysign)
    }

    #[inline(always)]
    fn not_below(self, limit: Self) -> Self {
        self.zip(limit, |a, limit| if a < limit { 0.0 } else { 1.0 })
    }

    #[inline(always)]
    fn spread_sum(self) -> Self {
        let [a, b, c, d, e, f, g, h] = self.0;
        Self([((a + e) + (c + g)) + ((b + f) + (d + h)); LANES])
    }

    #[inline(always)]
    fn transpose(rows: [Self; LANES]) -> [Self; LANES] {
        from_fn(|row| Self(from_fn(|lane| rows[lane].0[row])))
    }

    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        self.0
    }

    #[inline(always)]
    fn to_integers(self) -> [u32; LANES] {
        // Adding 2^23 leaves the number in the mantissa. A cast saturates, and is not vectorised.
        from_fn(|lane| (self.0[lane] + 8_388_608.0).to_bits() & 0x7f_ffff)
    }
}
