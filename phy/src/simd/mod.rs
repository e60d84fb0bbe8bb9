//! The one way into SIMD code: [`Isa::detect`] chooses an instruction set, and [`dispatch!`] runs a
//! kernel on it.
//!
//! The vectors and the check of the CPU come from `fearless_simd`, so no kernel needs `unsafe`.
//! Every instruction set must give the same bits. Kernels therefore use vectors of a fixed width,
//! add in a fixed order, and never fuse a product with a sum.
//!
//! The module needs only `crate::Sample`, which lets the benchmarks compile it without its being
//! public.

mod complex;
mod lanes;
mod trigonometry;

use fearless_simd::Level;
pub(crate) use fearless_simd::prelude::*;
pub(crate) use fearless_simd::{f32x4, f32x8, f32x16, i32x8, u8x32, u32x4, u32x8};

pub(crate) use self::complex::{Complex4, Complex8, ComplexVector};
pub(crate) use self::lanes::{
    LANES, broadcast_sum, clamp, load, lookup, round, store, sum, sum_in_order, transpose,
};

/// An instruction set that this CPU has.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Isa {
    /// Plain arithmetic, one lane at a time. The tests compare the others with it.
    Portable,
    #[cfg(target_arch = "aarch64")]
    Neon(fearless_simd::Neon),
    #[cfg(target_arch = "x86_64")]
    Sse2(fearless_simd::Sse2),
    #[cfg(target_arch = "x86_64")]
    Avx2(fearless_simd::Avx2),
}

impl Isa {
    /// The fastest one.
    pub(crate) fn detect() -> Self {
        Self::available().last().unwrap_or(Self::Portable)
    }

    /// All of them, from [`Self::Portable`] to the fastest.
    pub(crate) fn available() -> impl Iterator<Item = Self> {
        let found: &[fn(Level) -> Option<Self>] = &[
            |_| Some(Self::Portable),
            #[cfg(target_arch = "aarch64")]
            |cpu| cpu.as_neon().map(Self::Neon),
            #[cfg(target_arch = "x86_64")]
            |cpu| cpu.as_sse2().map(Self::Sse2),
            #[cfg(target_arch = "x86_64")]
            |cpu| cpu.as_avx2().map(Self::Avx2),
        ];
        found.iter().filter_map(|find| find(Level::new()))
    }
}

/// Compiles `$body` once for each instruction set, with `$simd` bound to its [`Simd`] token, and
/// runs the one for `$isa`. The body may use vectors, or be plain loops that the compiler
/// vectorises.
///
/// All that the body calls must be `#[inline(always)]`, or it is compiled for the oldest CPU.
macro_rules! dispatch {
    ($isa:expr, |$simd:ident| $body:expr) => {
        match $isa {
            $crate::simd::Isa::Portable => {
                let $simd = fearless_simd::Fallback::new();
                $crate::simd::out_of_line(move || $body)
            }
            #[cfg(target_arch = "aarch64")]
            $crate::simd::Isa::Neon($simd) => $crate::simd::out_of_line(move || $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Sse2($simd) => $crate::simd::out_of_line(move || $body),
            #[cfg(target_arch = "x86_64")]
            $crate::simd::Isa::Avx2($simd) => $crate::simd::Simd::vectorize(
                $simd,
                #[inline(always)]
                move || $body,
            ),
        }
    };
}
pub(crate) use dispatch;

/// Keeps a kernel's large stack frame out of a caller that takes another branch.
#[inline(never)]
pub(crate) fn out_of_line<R>(kernel: impl FnOnce() -> R) -> R {
    kernel()
}

/// Asserts that `kernel` gives the portable result on every instruction set, and returns that.
///
/// It compares the results as printed, which tells 0.0 from -0.0 as `==` does not.
#[cfg(test)]
#[track_caller]
pub(crate) fn assert_same_on_each_isa<R: std::fmt::Debug>(kernel: impl Fn(Isa) -> R) -> R {
    let portable = kernel(Isa::Portable);
    for isa in Isa::available().skip(1) {
        let is_same = format!("{:?}", kernel(isa)) == format!("{portable:?}");
        assert!(is_same, "{isa:?} differs from the portable code");
    }
    portable
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    use super::*;

    /// Otherwise the comparisons between instruction sets would pass without running AVX2.
    #[test]
    fn avx2_is_chosen_on_a_cpu_that_has_it() {
        let has_avx2 = is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma");
        assert_eq!(matches!(Isa::detect(), Isa::Avx2(_)), has_avx2);
    }
}
