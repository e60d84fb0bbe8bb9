//! The AVX2 vectors and Viterbi butterflies.
//!
//! The intrinsics are sound because an [`Avx2`] exists only once the CPU has been asked, and a
//! [`Ymm`] can only be made from one.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::{Add, Div, Mul, Sub};

use super::simd::{LANES, Pair, Simd, Vector};
use super::viterbi::{BUTTERFLIES, GROUP, Metrics, SENT, SoftBits};
use crate::Sample;

/// Proof that the CPU has AVX2.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Avx2(());

impl Avx2 {
    pub(super) fn detect() -> Option<Self> {
        is_x86_feature_detected!("avx2").then_some(Self(()))
    }

    /// Runs `kernel`, which is compiled for AVX2 as far as it is inlined.
    #[inline(always)]
    pub(super) fn run<R>(self, kernel: impl FnOnce() -> R) -> R {
        #[target_feature(enable = "avx2")]
        fn with_avx2<R>(kernel: impl FnOnce() -> R) -> R {
            kernel()
        }
        // SAFETY: `self` proves AVX2.
        unsafe { with_avx2(kernel) }
    }

    pub(super) fn butterflies(
        self,
        metrics: &mut Metrics,
        soft: &SoftBits,
        sources: &[[[u16; 2]; GROUP]],
        decisions: &mut [[[u32; 2]; GROUP]],
    ) {
        // SAFETY: `self` proves AVX2.
        unsafe { butterflies(metrics, soft, sources, decisions) }
    }
}

#[derive(Clone, Copy)]
pub(super) struct Ymm(__m256);

impl Simd for Avx2 {
    type V = Ymm;

    #[inline(always)]
    fn splat(self, value: f32) -> Ymm {
        // SAFETY: `self` proves AVX2.
        Ymm(unsafe { _mm256_set1_ps(value) })
    }

    #[inline(always)]
    fn load(self, values: &[f32; LANES]) -> Ymm {
        // SAFETY: `self` proves AVX2, and the array holds the eight floats read.
        Ymm(unsafe { _mm256_loadu_ps(values.as_ptr()) })
    }

    #[inline(always)]
    fn load_samples(self, samples: &[Sample; LANES]) -> Pair<Ymm> {
        let floats = samples.as_ptr().cast::<f32>();
        // SAFETY: `self` proves AVX2. `Complex` is `repr(C)`, so the array holds 16 floats.
        unsafe {
            let a = _mm256_loadu2_m128(floats.add(8), floats);
            let b = _mm256_loadu2_m128(floats.add(12), floats.add(4));
            Pair::new(
                Ymm(_mm256_shuffle_ps::<0b10_00_10_00>(a, b)),
                Ymm(_mm256_shuffle_ps::<0b11_01_11_01>(a, b)),
            )
        }
    }
}

macro_rules! binary {
    ($method:ident, $intrinsic:ident) => {
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: `self` proves AVX2.
            Self(unsafe { $intrinsic(self.0, other.0) })
        }
    };
}

macro_rules! operator {
    ($name:ident, $method:ident, $intrinsic:ident) => {
        impl $name for Ymm {
            type Output = Self;
            binary!($method, $intrinsic);
        }
    };
}
operator!(Add, add, _mm256_add_ps);
operator!(Sub, sub, _mm256_sub_ps);
operator!(Mul, mul, _mm256_mul_ps);
operator!(Div, div, _mm256_div_ps);

impl Vector for Ymm {
    binary!(min, _mm256_min_ps);
    binary!(max, _mm256_max_ps);

    #[inline(always)]
    fn abs(self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe { _mm256_andnot_ps(_mm256_set1_ps(-0.0), self.0) })
    }

    #[inline(always)]
    fn with_sign_of(self, other: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe { _mm256_or_ps(self.0, _mm256_and_ps(other.0, _mm256_set1_ps(-0.0))) })
    }

    #[inline(always)]
    fn not_below(self, limit: Self) -> Self {
        // SAFETY: `self` proves AVX2.
        Self(unsafe {
            let mask = _mm256_cmp_ps::<_CMP_NLT_UQ>(self.0, limit.0);
            _mm256_and_ps(mask, _mm256_set1_ps(1.0))
        })
    }

    #[inline(always)]
    fn spread_sum(self) -> Self {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let v = _mm256_add_ps(self.0, _mm256_permute2f128_ps::<1>(self.0, self.0));
            let v = _mm256_add_ps(v, _mm256_permute_ps::<0b01_00_11_10>(v));
            Self(_mm256_add_ps(v, _mm256_permute_ps::<0b10_11_00_01>(v)))
        }
    }

    #[inline(always)]
    fn transpose(rows: [Self; LANES]) -> [Self; LANES] {
        let (mut quads, mut columns) = (rows, rows);
        // SAFETY: `rows` proves AVX2.
        unsafe {
            for i in [0, 4] {
                let low = _mm256_unpacklo_ps(rows[i].0, rows[i + 1].0);
                let high = _mm256_unpackhi_ps(rows[i].0, rows[i + 1].0);
                let next_low = _mm256_unpacklo_ps(rows[i + 2].0, rows[i + 3].0);
                let next_high = _mm256_unpackhi_ps(rows[i + 2].0, rows[i + 3].0);
                quads[i].0 = _mm256_shuffle_ps::<0x44>(low, next_low);
                quads[i + 1].0 = _mm256_shuffle_ps::<0xee>(low, next_low);
                quads[i + 2].0 = _mm256_shuffle_ps::<0x44>(high, next_high);
                quads[i + 3].0 = _mm256_shuffle_ps::<0xee>(high, next_high);
            }
            for i in 0..4 {
                columns[i].0 = _mm256_permute2f128_ps::<0x20>(quads[i].0, quads[i + 4].0);
                columns[i + 4].0 = _mm256_permute2f128_ps::<0x31>(quads[i].0, quads[i + 4].0);
            }
        }
        columns
    }

    #[inline(always)]
    fn to_array(self) -> [f32; LANES] {
        // SAFETY: the sizes match, and any bits are a float.
        unsafe { transmute(self.0) }
    }

    #[inline(always)]
    fn to_integers(self) -> [u32; LANES] {
        // SAFETY: `self` proves AVX2. The sizes match, and any bits are an integer.
        unsafe { transmute(_mm256_cvttps_epi32(self.0)) }
    }
}

fn from_octets(octets: [u8; BUTTERFLIES]) -> __m256i {
    // SAFETY: the sizes match, and any bits are a vector.
    unsafe { transmute(octets) }
}

fn to_octets(vector: __m256i) -> [u8; BUTTERFLIES] {
    // SAFETY: the sizes match, and any bits are an octet.
    unsafe { transmute(vector) }
}

/// The least of 32 octets, in every octet.
#[target_feature(enable = "avx2")]
fn spread_min(octets: __m256i) -> __m256i {
    let half = _mm_min_epu8(
        _mm256_castsi256_si128(octets),
        _mm256_extracti128_si256::<1>(octets),
    );
    let words = _mm_min_epu8(half, _mm_srli_epi16::<8>(half));
    _mm256_broadcastb_epi8(_mm_minpos_epu16(words))
}

/// All 64 path metrics stay in two registers.
#[target_feature(enable = "avx2")]
fn butterflies(
    metrics: &mut Metrics,
    soft: &SoftBits,
    sources: &[[[u16; 2]; GROUP]],
    decisions: &mut [[[u32; 2]; GROUP]],
) {
    let (mut low, mut high) = (from_octets(metrics[0]), from_octets(metrics[1]));
    // A bit's value is also the index of its cost in a soft bit, so these are shuffle patterns.
    let (sent_a, sent_b) = (from_octets(SENT[0]), from_octets(SENT[1]));
    let other_a = _mm256_xor_si256(sent_a, _mm256_set1_epi8(1));
    let other_b = _mm256_xor_si256(sent_b, _mm256_set1_epi8(1));
    for (sources, decisions) in sources.iter().zip(decisions) {
        let least = spread_min(_mm256_min_epu8(low, high));
        for (&[a, b], decision) in sources.iter().zip(decisions) {
            let a = _mm256_set1_epi32(soft.costs(a) as i32);
            let b = _mm256_set1_epi32(soft.costs(b) as i32);
            let straight = _mm256_add_epi8(
                _mm256_shuffle_epi8(a, sent_a),
                _mm256_shuffle_epi8(b, sent_b),
            );
            let crossed = _mm256_add_epi8(
                _mm256_shuffle_epi8(a, other_a),
                _mm256_shuffle_epi8(b, other_b),
            );
            let even_from_high = _mm256_adds_epu8(high, crossed);
            let odd_from_high = _mm256_adds_epu8(high, straight);
            let even = _mm256_min_epu8(_mm256_adds_epu8(low, straight), even_from_high);
            let odd = _mm256_min_epu8(_mm256_adds_epu8(low, crossed), odd_from_high);
            *decision = [
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(even, even_from_high)) as u32,
                _mm256_movemask_epi8(_mm256_cmpeq_epi8(odd, odd_from_high)) as u32,
            ];
            let first = _mm256_unpacklo_epi8(even, odd);
            let second = _mm256_unpackhi_epi8(even, odd);
            low = _mm256_permute2x128_si256::<0x20>(first, second);
            high = _mm256_permute2x128_si256::<0x31>(first, second);
        }
        low = _mm256_sub_epi8(low, least);
        high = _mm256_sub_epi8(high, least);
    }
    *metrics = [to_octets(low), to_octets(high)];
}
