//! The equaliser's Viterbi detector: a state for each value of the bits that echoes still carry.

use super::{SPS, equaliser::SPAN_SAMPLES};
use crate::Sample;
use crate::simd::*;

/// Intervals, from the middle of one symbol to that of the next, that reach a sample.
pub(super) const INTERVALS: usize = SPAN_SAMPLES / SPS + 1;
const STATES: usize = 1 << INTERVALS;
/// Values of the bits that shape those intervals, the newest lowest.
pub(super) const PATTERNS: usize = 2 * STATES;
const VECTORS: usize = STATES / LANES;

/// Share of a new symbol in a survivor's carrier.
pub(super) const CARRIER_GAIN: f32 = 0.12;

/// I and Q of `N` numbers.
#[derive(Clone, Copy, Debug)]
pub(super) struct Values<const N: usize>([[f32; N]; 2]);

impl<const N: usize> Values<N> {
    pub(super) const ZERO: Self = Self([[0.0; N]; 2]);

    #[inline(always)]
    pub(super) fn get(&self, n: usize) -> Sample {
        Sample::new(self.0[0][n], self.0[1][n])
    }

    #[inline(always)]
    pub(super) fn set(&mut self, n: usize, value: Sample) {
        (self.0[0][n], self.0[1][n]) = (value.re, value.im);
    }

    pub(super) fn scale(&mut self, gain: f32) {
        for value in self.0.as_flattened_mut() {
            *value *= gain;
        }
    }

    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, index: usize) -> Complex8<S> {
        Complex8::new(load(simd, &self.0[0], index), load(simd, &self.0[1], index))
    }
}

/// What is expected of an interval, for each pattern.
pub(super) struct Branches {
    /// For a carrier of 1, with a mean power of 1 over all patterns.
    pub(super) samples: [Values<PATTERNS>; SPS],
    /// The mean power of those.
    pub(super) powers: [f32; PATTERNS],
    /// What the oldest interval adds to the carrier, by its two bits.
    pub(super) rotations: [Sample; 4],
}

#[derive(Clone, Debug)]
pub(super) struct Trellis {
    /// Each survivor's phase and gain, at the start of its oldest interval.
    pub(super) carriers: Values<STATES>,
    metrics: [f32; STATES],
    /// Each survivor's last 32 bits, the newest lowest.
    paths: [u32; STATES],
}

impl Trellis {
    /// Starts after the known `bits`, with a carrier of 1.
    pub(super) fn new(bits: u32) -> Self {
        let mut metrics = [-1e30; STATES];
        metrics[bits as usize % STATES] = 0.0;
        Self {
            carriers: Values([[1.0; STATES], [0.0; STATES]]),
            metrics,
            paths: [bits; STATES],
        }
    }

    /// Extends the survivors by one interval.
    pub(super) fn step(&mut self, isa: Isa, samples: &[Sample; SPS], branches: &Branches) {
        dispatch!(isa, |simd| self.extend(simd, samples, branches));
    }

    #[inline(always)]
    fn extend<S: Simd>(&mut self, simd: S, samples: &[Sample; SPS], branches: &Branches) {
        let old = self.clone();
        for i in 0..VECTORS {
            // The two ways into a state differ in their oldest bit.
            let low = old.branch(simd, i, samples, branches);
            let high = old.branch(simd, i + VECTORS, samples, branches);
            let choice = high.0.simd_gt(low.0);
            store(choice.select(high.0, low.0), &mut self.metrics, i);
            store(
                choice.select(high.1.re, low.1.re),
                &mut self.carriers.0[0],
                i,
            );
            store(
                choice.select(high.1.im, low.1.im),
                &mut self.carriers.0[1],
                i,
            );
            let older = choice.select(high.2, low.2);
            let paths = (older + older) | u32x8::load_array(simd, [0, 1, 0, 1, 0, 1, 0, 1]);
            paths.store_array(&mut self.paths.as_chunks_mut().0[i]);
        }
    }

    /// The metric, the carrier and the earlier bits of the `index`th eight patterns.
    #[inline(always)]
    fn branch<S: Simd>(
        &self,
        simd: S,
        index: usize,
        samples: &[Sample; SPS],
        branches: &Branches,
    ) -> (f32x8<S>, Complex8<S>, u32x8<S>) {
        let mut observed = Complex8::splat(simd, Sample::ZERO);
        for (&sample, expected) in samples.iter().zip(&branches.samples) {
            let sample = Complex8::splat(simd, sample / SPS as f32);
            observed = observed + sample.mul_conj(expected.load(simd, index));
        }
        let before = self.carriers.load(simd, index / 2);
        let carrier = Complex8::new(doubled(before.re, index), doubled(before.im, index));
        let error = observed - carrier.scale(load(simd, &branches.powers, index));
        let metric = doubled(load(simd, &self.metrics, index / 2), index)
            + (observed + error).mul_conj(carrier).re;
        let rotation = Complex8::splat(simd, branches.rotations[index * LANES * 4 / PATTERNS]);
        let carrier = (carrier + error.scale(f32x8::splat(simd, CARRIER_GAIN))) * rotation;
        let paths = u32x8::load_array_ref(simd, &self.paths.as_chunks().0[index / 2]);
        (metric, carrier, doubled(paths, index))
    }

    /// The best survivor's bits.
    pub(super) fn decide(&mut self) -> u32 {
        let metrics = self.metrics;
        let best = (1..STATES).fold(
            0,
            |best, n| if metrics[n] > metrics[best] { n } else { best },
        );
        self.metrics = metrics.map(|metric| metric - metrics[best]);
        self.paths[best]
    }
}

/// Each of the first four states twice if `index` is even, else each of the last four: a state
/// begins two patterns.
#[inline(always)]
fn doubled<S: Simd, V: SimdBase<S>>(states: V, index: usize) -> V {
    let (first, last) = states.interleave(states);
    if index.is_multiple_of(2) { first } else { last }
}
