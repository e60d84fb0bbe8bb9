//! The search for frames, on phase differences alone: they depend on neither the level nor, but
//! for a common turn, the carrier offset.

use std::array::from_fn;
use std::f32::consts::PI;

use super::framing::Coding;
use super::{BLOCK_SAMPLES as N, BLOCK_SYMBOLS, Block, SPS};
use crate::Sample;
use crate::simd::*;

/// Vectors in a block.
const VECTORS: usize = N / LANES;

/// Samples that the channel filter reaches to either side.
const FILTER_DELAY: usize = 4;

// Minimum correlations, as shares of a perfect match, with the last 32 bits of the preamble, with
// the SFD and with both. A frame at the limit of reception reaches about 0.55. Noise passes about
// once in 2000 symbols, and is then turned down by acquisition.
const MIN_PREAMBLE: f32 = 0.25;
const MIN_SFD: f32 = 0.33;
const MIN_BOTH: f32 = 0.38;
/// Coded frames can be read when fainter, so all three are lowered by this factor for them.
const CODED_SCALE: f32 = 0.8;

/// For carrier sense a signal must repeat every two symbols, and alternate: the minimum
/// correlations over one block, and over two. Noise passes less than once in 10^8 symbols.
const MIN_REPETITION: [f32; 2] = [0.78, 0.6];
const MIN_ALTERNATION: [f32; 2] = [0.5, 0.35];

/// Echoes can take a preamble's alternation away, but not its repetition. These are the minimum
/// over one block of idle air, and over two during a frame, whose payload must not pass.
const MIN_ECHOED_REPETITION: [f32; 2] = [0.65, 0.85];
/// An SFD lowers the repetition by at least this, and by this share of what noise has taken from
/// it. At an index of 1 it does little more.
const MIN_FALL: (f32, f32) = (0.04, 0.45);

/// The last 16 bits of the preamble, the newest lowest.
const PREAMBLE: u16 = 0x5555;

/// The terms of the correlation with `PREAMBLE` that `sfd` has with the same sign, and those that
/// it has with the other. That lets both correlations share the additions.
const fn sorted_terms(sfd: u16) -> [[(usize, f32); 8]; 2] {
    assert!((sfd ^ PREAMBLE).count_ones() == 8);
    [terms(!(sfd ^ PREAMBLE)), terms(sfd ^ PREAMBLE)]
}

/// The lag and the sign of each bit of `PREAMBLE` that is in `mask`.
const fn terms<const COUNT: usize>(mut mask: u16) -> [(usize, f32); COUNT] {
    let (mut terms, mut i) = ([(0, 0.0); COUNT], 0);
    while mask != 0 {
        let age = mask.trailing_zeros() as usize;
        terms[i] = (SPS * age, if PREAMBLE >> age & 1 == 1 { 1.0 } else { -1.0 });
        mask &= mask - 1;
        i += 1;
    }
    terms
}

/// I and Q of the newest block, after `LEN - N` older values. Aligned, because a vector that
/// straddles two cache lines is slow to store and load again.
#[derive(Clone, Debug)]
#[repr(align(32))]
struct DelayLine<const LEN: usize>([[f32; LEN]; 2]);

impl<const LEN: usize> DelayLine<LEN> {
    const ZERO: Self = Self([[0.0; LEN]; 2]);

    /// Makes room for the next block.
    #[inline(always)]
    fn shift(&mut self) {
        for values in &mut self.0 {
            values.copy_within(N.., 0);
        }
    }

    /// Writes the `index`th vector of the newest block.
    #[inline(always)]
    fn store<S: Simd>(&mut self, index: usize, values: Complex8<S>) {
        store(values.re, &mut self.0[0][LEN - N..], index);
        store(values.im, &mut self.0[1][LEN - N..], index);
    }

    /// The `index`th vector of the block that ends `lag` samples ago.
    #[inline(always)]
    fn load<S: Simd>(&self, simd: S, index: usize, lag: usize) -> Complex8<S> {
        let ([i, q], start) = (&self.0, LEN - N - lag);
        Complex8::new(
            load(simd, &i[start..][..N], index),
            load(simd, &q[start..][..N], index),
        )
    }

    /// The value `lag` samples before the newest.
    fn get(&self, lag: usize) -> Sample {
        Sample::new(self.0[0][LEN - 1 - lag], self.0[1][LEN - 1 - lag])
    }
}

/// What the detector remembers of earlier blocks.
#[derive(Clone, Debug)]
struct State {
    input: DelayLine<{ N + 2 * FILTER_DELAY }>,
    /// The filtered signal at unit magnitude.
    phasors: DelayLine<{ N + 2 * SPS }>,
    /// Phase differences over about a symbol.
    differences: DelayLine<{ 2 * N }>,
    /// Correlation of `differences` with 16 bits of preamble.
    alternation: DelayLine<{ 3 * N }>,
    /// Correlation of the last blocks, newest first, with themselves two symbols earlier.
    repetition: [Sample; 5],
    /// How well a frame's SFD would end at each sample, or 0. Two older ones come first.
    scores: [f32; N + 2],
}

impl State {
    const ZERO: Self = Self {
        input: DelayLine::ZERO,
        phasors: DelayLine::ZERO,
        differences: DelayLine::ZERO,
        alternation: DelayLine::ZERO,
        repetition: [Sample::ZERO; 5],
        scores: [0.0; N + 2],
    };
}

#[derive(Clone, Debug)]
pub(super) struct Detector {
    /// The channel filter's first half. Its centre is 1.
    taps: [f32; FILTER_DELAY],
    /// Samples over which phase differences are taken.
    lag: usize,
    coding: Coding,
    state: State,
}

impl Detector {
    pub(super) fn new(index: f32, coding: Coding) -> Self {
        // Room for the signal and for a carrier offset of nearly half the symbol rate.
        let cutoff = (0.5 + 0.5 * index) / SPS as f32;
        let tap = |k: usize| {
            let distance = (FILTER_DELAY - k) as f32;
            let window = (PI * distance / (2 * FILTER_DELAY + 4) as f32)
                .cos()
                .powi(2);
            let angle = 2.0 * PI * cutoff * distance;
            window * angle.sin() / angle
        };
        Self {
            taps: from_fn(tap),
            // The two tones are furthest apart when each has turned a quarter of a cycle.
            lag: if index < 0.7 { SPS } else { SPS / 2 },
            coding,
            state: State::ZERO,
        }
    }

    pub(super) fn restart(&mut self) {
        self.state = State::ZERO;
    }

    /// Takes the next block. Returns where an SFD may have ended, as a set of bits for
    /// [`Self::samples_ago`].
    pub(super) fn process(&mut self, isa: Isa, block: &Block) -> u64 {
        let (state, taps, lag) = (&mut self.state, self.taps, self.lag);
        let has_scores = match self.coding {
            Coding::None => dispatch!(isa, |simd| correlate::<_, false>(
                simd, state, taps, lag, block
            )),
            Coding::Convolutional => dispatch!(isa, |simd| correlate::<_, true>(
                simd, state, taps, lag, block
            )),
        };
        if !has_scores {
            return 0;
        }
        let peaks = self.state.scores.array_windows().enumerate();
        peaks.fold(0, |found, (n, [before, score, after])| {
            found | u64::from(score > before && score >= after) << n
        })
    }

    /// For a bit that `process` set: how long before the block's end the middle of the SFD's last
    /// symbol was.
    pub(super) fn samples_ago(&self, bit: u32) -> u64 {
        (N + 1 + FILTER_DELAY + self.lag / 2) as u64 - u64::from(bit)
    }

    /// If the signal repeated until three blocks ago and then stopped, as it does at an SFD: how
    /// many samples ago that was. The newest block is left out, so that [`Self::process`] has had
    /// its chance at that SFD.
    pub(super) fn repetition_ended(&self, in_frame: bool) -> Option<u64> {
        let [_, second, first, last, before] = self.state.repetition;
        let (mean, min) = match in_frame {
            false => (last, MIN_ECHOED_REPETITION[0]),
            true => ((last + before) / 2.0, MIN_ECHOED_REPETITION[1]),
        };
        if mean.norm_sqr() < (min * N as f32).powi(2) {
            return None;
        }
        let size = last.norm_sqr().sqrt();
        let high = size / N as f32;
        let low = ((first + second) * last.conj()).re / (2.0 * size * N as f32);
        (high - low > MIN_FALL.0 + MIN_FALL.1 * (1.0 - high))
            .then_some((3 * N + FILTER_DELAY) as u64)
    }

    /// Whether the last `blocks` (1 or 2) look like a preamble.
    pub(super) fn detects_preamble(&self, blocks: usize) -> bool {
        let state = &self.state;
        let repetition: Sample = state.repetition[..blocks].iter().sum();
        if repetition.norm_sqr() < (MIN_REPETITION[blocks - 1] * (blocks * N) as f32).powi(2) {
            return false;
        }
        // Half a symbol apart, the two correlations are in quadrature whatever the timing.
        let power = |lag: usize| {
            let newest = |block: usize| state.alternation.get(lag + block * N);
            (0..blocks).map(newest).sum::<Sample>().norm_sqr()
        };
        let threshold = MIN_ALTERNATION[blocks - 1] * (blocks * BLOCK_SYMBOLS) as f32;
        power(0) + power(SPS / 2) > threshold.powi(2)
    }
}

/// Runs `block` through all delay lines. Returns whether any score is above 0.
#[inline(always)]
fn correlate<S: Simd, const CODED: bool>(
    simd: S,
    state: &mut State,
    taps: [f32; FILTER_DELAY],
    lag: usize,
    block: &Block,
) -> bool {
    state.input.shift();
    for (i, samples) in block.as_chunks().0.iter().enumerate() {
        state.input.store(i, Complex8::from_samples(simd, samples));
    }

    state.phasors.shift();
    for i in 0..VECTORS {
        let input = &state.input;
        let mut sum = input.load(simd, i, FILTER_DELAY);
        for (k, &tap) in taps.iter().enumerate() {
            let pair = input.load(simd, i, 2 * FILTER_DELAY - k) + input.load(simd, i, k);
            sum = sum + pair.scale(f32x8::splat(simd, tap));
        }
        let scale = 1.0 / (sum.norm_sqr() + 1e-30).sqrt();
        state.phasors.store(i, sum.scale(scale));
    }

    state.differences.shift();
    let mut sums = Complex4::splat(simd, Sample::ZERO);
    for i in 0..VECTORS {
        let now = state.phasors.load(simd, i, 0);
        let difference = now.mul_conj(state.phasors.load(simd, i, lag));
        state.differences.store(i, difference);
        let product = now.mul_conj(state.phasors.load(simd, i, 2 * SPS));
        let (re, im) = (product.re.split(), product.im.split());
        sums = sums + Complex4::new(re.0, im.0) + Complex4::new(re.1, im.1);
    }
    let repetition = Sample::new(sum_in_order(sums.re), sum_in_order(sums.im));
    let [a, b, c, d, _] = state.repetition;
    state.repetition = [repetition, a, b, c, d];

    state.alternation.shift();
    state.scores.copy_within(N.., 0);
    let ([same_terms, opposite_terms], scale) = const {
        match CODED {
            false => (sorted_terms(Coding::None.sfd()), 1.0),
            true => (sorted_terms(Coding::Convolutional.sfd()), CODED_SCALE),
        }
    };
    let threshold = |share: f32, symbols: f32| (scale * share * symbols).powi(2);
    let zero = f32x8::splat(simd, 0.0);
    let mut max_scores = f32x8::splat(simd, state.scores[1]);
    for i in 0..VECTORS {
        let same_sign = signed_sum(simd, &state.differences, i, same_terms);
        let opposite_sign = signed_sum(simd, &state.differences, i, opposite_terms);
        let (alternation, sfd) = (same_sign + opposite_sign, same_sign - opposite_sign);
        state.alternation.store(i, alternation);
        let preamble = state.alternation.load(simd, i, 2 * N) + state.alternation.load(simd, i, N);
        let scores = (preamble + sfd).norm_sqr();
        let passes = preamble.norm_sqr().simd_gt(threshold(MIN_PREAMBLE, 32.0))
            & sfd.norm_sqr().simd_gt(threshold(MIN_SFD, 16.0))
            & scores.simd_gt(threshold(MIN_BOTH, 48.0));
        let scores = passes.select(scores, zero);
        store(scores, &mut state.scores[2..], i);
        max_scores = max_scores.max(scores);
    }
    max_scores.simd_gt(zero).any_true()
}

/// The `index`th vector of the sum of `differences` at each term's lag, with its sign.
#[inline(always)]
fn signed_sum<S: Simd, const COUNT: usize>(
    simd: S,
    differences: &DelayLine<{ 2 * N }>,
    index: usize,
    terms: [(usize, f32); COUNT],
) -> Complex8<S> {
    let mut sum = Complex8::splat(simd, -Sample::ZERO);
    for (lag, sign) in &terms {
        let term = differences.load(simd, index, *lag);
        sum = sum + term.scale(f32x8::splat(simd, *sign));
    }
    sum
}
