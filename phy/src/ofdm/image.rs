//! Removes the image that a sender's unequal I and Q put on each carrier: a little of the
//! conjugate of the carrier opposite.

use std::array::from_fn;
use std::sync::LazyLock;

use super::carriers::{CENTRE_SLOT, LONG_TRAINING, USED, USED_CARRIERS};
use super::kernels::{self, CARRIER_SLOTS, Row, SplitComplex};
use crate::Sample;
use crate::simd::Isa;

/// An image is believed if its power is this many times the variance of its estimate.
const MIN_SIGNIFICANCE: f32 = 16.0;
/// A fainter image does no harm at any rate, and a stronger one is something else.
const MIN_POWER: f32 = 5e-4;
const MAX_POWER: f32 = 0.25;

/// How an image of gain 1 changes the gains that the long training field gives.
struct Imprint {
    /// On each carrier: 1 or -1.
    signs: Row,
    /// The same less the mean of both neighbours, where there are two. A channel leaves little.
    ripple: Row,
    /// 1 where that is not 0.
    counts: Row,
}

static IMPRINT: LazyLock<Imprint> = LazyLock::new(|| {
    let opposite = mirrored(&SplitComplex::from_fn(|slot| LONG_TRAINING[slot].into()));
    let signs: Row = from_fn(|slot| LONG_TRAINING[slot] * opposite.re[slot]);
    let ripple: Row = from_fn(|slot| match slot {
        1..CARRIER_SLOTS if USED[slot - 1..=slot + 1] == [1.0; 3] => {
            signs[slot] - (signs[slot - 1] + signs[slot + 1]) / 2.0
        }
        _ => 0.0,
    });
    Imprint {
        signs,
        ripple,
        counts: ripple.map(|ripple| f32::from(ripple != 0.0)),
    }
});

/// A least-squares estimate: from the training field at first, then from the decided symbols.
pub(super) struct Image {
    gain: Sample,
    /// The symbols' worth behind it.
    symbols: f32,
}

impl Image {
    /// Looks for an image in the `gains` that the long training field gave, and takes it out.
    pub(super) fn find(isa: Isa, gains: &mut SplitComplex) -> Option<Self> {
        let imprint = &*IMPRINT;
        let (mut ripple, mut cause) = (SplitComplex::ZERO, SplitComplex::ZERO);
        for slot in 1..CARRIER_SLOTS {
            let around = (gains.get(slot - 1) + gains.get(slot + 1)) * 0.5;
            (ripple.re[slot], ripple.im[slot]) =
                (gains.re[slot] - around.re, gains.im[slot] - around.im);
            let expected = around * imprint.ripple[slot];
            (cause.re[slot], cause.im[slot]) = (expected.re, expected.im);
        }
        let dot = |a, b| kernels::dot(isa, a, b, &imprint.counts);
        let power = dot(&cause, &cause).re;
        let gain = dot(&ripple, &cause) / power;
        // Neighbours share their noise, which leaves about a quarter of the carriers independent.
        let variance =
            (dot(&ripple, &ripple).re / power - gain.norm_sqr()) * 4.0 / USED_CARRIERS as f32;
        let min_power = MIN_POWER.max(MIN_SIGNIFICANCE * variance);
        (min_power..MAX_POWER).contains(&gain.norm_sqr()).then(|| {
            *gains =
                SplitComplex::from_fn(|slot| gains.get(slot) / (1.0 + gain * imprint.signs[slot]));
            Self { gain, symbols: 1.0 }
        })
    }

    pub(super) fn remove(&self, points: &mut SplitComplex) {
        let image = mirrored(points);
        *points = SplitComplex::from_fn(|slot| points.get(slot) - self.gain * image.get(slot));
    }

    /// Takes a symbol's `points` as [`Self::remove`] left them, and what they were decided to be.
    pub(super) fn learn(
        &mut self,
        isa: Isa,
        (points, rotation): (&SplitComplex, Sample),
        decided: &SplitComplex,
        snr: &Row,
    ) {
        let errors = SplitComplex::from_fn(|slot| points.get(slot) * rotation - decided.get(slot));
        let (cause, weights) = (mirrored(decided), from_fn(|slot| snr[slot] * USED[slot]));
        let left = kernels::dot(isa, &errors, &cause, &weights)
            / kernels::dot(isa, &cause, &cause, &weights).re;
        self.symbols += 1.0;
        let gain = self.gain + left / self.symbols;
        if gain.norm_sqr() < MAX_POWER {
            self.gain = gain;
        }
    }
}

/// In each slot, the conjugate of the carrier opposite.
fn mirrored(carriers: &SplitComplex) -> SplitComplex {
    let mut mirrored = SplitComplex::ZERO;
    for slot in 0..CARRIER_SLOTS {
        let opposite = 2 * CENTRE_SLOT as usize - slot;
        (mirrored.re[slot], mirrored.im[slot]) = (carriers.re[opposite], -carriers.im[opposite]);
    }
    mirrored
}
