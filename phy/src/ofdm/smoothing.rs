//! Takes noise out of a channel estimate, by fitting a polynomial across the carriers.
//!
//! The degree follows the data: one or two terms for a flat channel, and all 52, which changes
//! nothing, for long echoes at a high signal-to-noise ratio. So no delay spread is assumed.

use std::array::from_fn;
use std::sync::LazyLock;

use super::carriers::{CENTRE_SLOT, FFT_SIZE, USED, USED_CARRIERS};
use super::kernels::{self, CARRIER_SLOTS, Row, SplitComplex};
use crate::simd::Isa;

/// A term is worth keeping if it holds this many times the noise (Akaike's criterion has 2).
const PENALTY: f32 = 2.5;

/// Polynomials of rising degree that are orthonormal over the used carriers.
#[repr(align(32))]
struct Basis {
    by_degree: [Row; USED_CARRIERS],
    by_slot: [Row; CARRIER_SLOTS],
}

static BASIS: LazyLock<Basis> = LazyLock::new(|| {
    let dot = |a: &[f64; FFT_SIZE], b: &[f64; FFT_SIZE]| -> f64 {
        a.iter().zip(b).map(|(a, b)| a * b).sum()
    };
    let mut rows = Vec::with_capacity(USED_CARRIERS);
    let mut next = USED.map(f64::from);
    for _ in 0..USED_CARRIERS {
        for row in &rows {
            let overlap = dot(&next, row);
            next = from_fn(|slot| next[slot] - overlap * row[slot]);
        }
        let length = dot(&next, &next).sqrt();
        let row = next.map(|value| value / length);
        next = from_fn(|slot| row[slot] * (slot as f64 - f64::from(CENTRE_SLOT)));
        rows.push(row);
    }
    Basis {
        by_degree: from_fn(|degree| rows[degree].map(|value| value as f32)),
        by_slot: from_fn(|slot| {
            from_fn(|degree| rows.get(degree).map_or(0.0, |row| row[slot] as f32))
        }),
    }
});

/// Smooths `gains`, each of which has an error of power `noise`. Their mean delay should be zero.
pub(super) fn smooth(isa: Isa, gains: &SplitComplex, noise: f32) -> SplitComplex {
    let basis = &*BASIS;
    let terms = kernels::combine(isa, &basis.by_slot, gains);
    // From the top down, so that the large low terms do not swamp the sum.
    let (mut kept, mut saving, mut best_saving) = (USED_CARRIERS, 0.0, 0.0);
    for degree in (1..USED_CARRIERS).rev() {
        saving += PENALTY * noise - terms.get(degree).norm_sqr();
        if saving > best_saving {
            (kept, best_saving) = (degree, saving);
        }
    }
    kernels::combine(isa, &basis.by_degree[..kept], &terms)
}
