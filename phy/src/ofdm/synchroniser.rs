//! From a candidate to a frame's timing, carrier offset and DC offset.

use std::f32::consts::TAU;

use super::carriers::{
    CENTRE_SLOT, FFT_SIZE, GUARD, LONG_TRAINING, TRAINING_FIELD, USED, USED_BY_SHORT_TRAINING,
    USED_CARRIERS, long_training_slots,
};
use super::detector::{Candidate, DcEstimate};
use super::history::{History, Position};
use super::kernels::{self, BLOCK, PhaseRamp, Row, SplitComplex};
use crate::Sample;
use crate::simd::Isa;

const PERIOD: Position = FFT_SIZE as Position;
/// From a frame's start to the first of its two whole long training symbols.
const LONG_SYMBOL: Position = (TRAINING_FIELD + 2 * GUARD) as Position;
/// The short training field cannot tell offsets that are four carriers apart.
static SHIFTS: [(i32, Row); 5] = {
    const fn shifted(shift: i32) -> (i32, Row) {
        (shift, long_training_slots(shift))
    }
    [shifted(0), shifted(4), shifted(-4), shifted(8), shifted(-8)]
};
/// A real channel has much of its power within this many neighbouring delays.
const CONCENTRATION_TAPS: usize = 8;
/// The minimum such share that is taken for a long training field. Noise has about a quarter.
const MIN_CONCENTRATION: f32 = 0.42;
/// With this share, no other shift is tried.
const EARLY_EXIT_CONCENTRATION: f32 = 0.6;
/// Noise is taken to be at least this, relative to the signal: about what `f32` sums resolve.
pub(super) const MIN_NOISE: f32 = 1e-6;

/// Where a symbol's FFT is taken, and what is undone on the way.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub(super) start: Position,
    pub(super) dc: Sample,
    /// The carrier offset, in cycles a sample.
    pub(super) frequency: f32,
    /// The carrier's phase in the middle of the window, in turns.
    pub(super) phase: f32,
    /// Samples from `start` to where the symbol's period begins.
    pub(super) delay: f32,
}

impl Window {
    /// Writes the symbol's carriers to `slots`.
    pub(super) fn transform(&self, isa: Isa, history: &History, slots: &mut SplitComplex) {
        let size = FFT_SIZE as f32;
        let before = PhaseRamp {
            first: self.frequency * (size - 1.0) / 2.0 - self.phase,
            step: CENTRE_SLOT as f32 / size - self.frequency,
        };
        let after = PhaseRamp {
            first: -CENTRE_SLOT as f32 * self.delay / size,
            step: self.delay / size,
        };
        kernels::spectrum(
            isa,
            history.window(self.start),
            self.dc,
            before,
            after,
            slots,
        );
    }

    fn spectrum(&self, isa: Isa, history: &History) -> SplitComplex {
        let mut slots = SplitComplex::ZERO;
        self.transform(isa, history, &mut slots);
        slots
    }

    /// The window one period later.
    fn next(self) -> Self {
        Self {
            start: self.start + PERIOD,
            phase: self.phase + self.frequency * FFT_SIZE as f32,
            ..self
        }
    }

    /// Takes the window's own mean for the DC offset. That costs one carrier at most.
    fn without_mean(self, history: &History) -> Self {
        let dc = mean(history.window::<FFT_SIZE>(self.start));
        Self { dc, ..self }
    }

    fn two_spectra_without_means(self, isa: Isa, history: &History) -> [SplitComplex; 2] {
        [self, self.next()].map(|window| window.without_mean(history).spectrum(isa, history))
    }
}

/// What the training fields tell of a frame.
pub(super) struct Preamble {
    /// The frame's first sample, by the strongest path.
    pub(super) start: Position,
    /// The window of the second long training symbol.
    pub(super) window: Window,
    /// Each carrier's gain, as the mean of the two long training symbols.
    pub(super) gains: SplitComplex,
    /// The mean power of a used carrier, without the noise.
    pub(super) signal: f32,
    /// The noise in a carrier.
    pub(super) noise: f32,
    /// One look at each carrier's noise: the power by which the two symbols differ.
    pub(super) errors: Row,
}

/// Looks for a long training field after `candidate`. Reads up to
/// [`super::detector::CANDIDATE_DELAY`] samples past it.
pub(super) fn synchronise(
    isa: Isa,
    history: &History,
    candidate: &Candidate,
    idle_dc: Option<DcEstimate>,
) -> Option<Preamble> {
    // The candidate ends about 8 samples before the field, which has 32 to spare.
    let mut window = Window {
        start: candidate.end + 24,
        dc: Sample::ZERO,
        frequency: candidate.frequency(),
        phase: 0.0,
        delay: 0.0,
    };
    let (shift, profile) = find_long_training(isa, history, window)?;
    window.frequency += shift as f32 / FFT_SIZE as f32;
    let paths = Multipath::new(&profile);
    let long_symbol = choose_period(isa, history, window, paths.strongest);
    let start = long_symbol - LONG_SYMBOL;
    window.start = long_symbol - paths.lead;
    window.delay = paths.lead as f32 + paths.centre;

    // Both fields repeat after 64 samples. The first samples are left to the radio's AGC.
    let mut short = window;
    short.start = window.start - LONG_SYMBOL + 2 * GUARD as Position;
    let [a, b] = short.two_spectra_without_means(isa, history);
    let short_correlation = kernels::dot(isa, &b, &a, &USED_BY_SHORT_TRAINING);
    let [a, b] = window.two_spectra_without_means(isa, history);
    let long_correlation = kernels::dot(isa, &b, &a, &USED);
    window.frequency += (short_correlation + long_correlation).arg() / (TAU * FFT_SIZE as f32);

    let carriers = USED_CARRIERS as f32;
    let signal = long_correlation.norm() / carriers;
    if !signal.is_normal() {
        return None;
    }
    let energy = kernels::dot(isa, &a, &a, &USED).re + kernels::dot(isa, &b, &b, &USED).re;
    let noise = (energy / (2.0 * carriers) - signal).max(MIN_NOISE * signal);

    short.frequency = window.frequency;
    window.dc = combine(short_training_dc(history, short, signal, noise), idle_dc);
    let [a, b] = [window, window.next()].map(|window| window.spectrum(isa, history));
    Some(Preamble {
        start,
        window: window.next(),
        gains: SplitComplex::from_fn(|slot| {
            (a.get(slot) + b.get(slot)) * 0.5 * LONG_TRAINING[slot]
        }),
        signal,
        noise,
        errors: std::array::from_fn(|slot| 0.5 * (a.get(slot) - b.get(slot)).norm_sqr()),
    })
}

/// The shift in carriers at which the two periods from `window` look most like a long training
/// field, and the power at each delay that this gives.
fn find_long_training(isa: Isa, history: &History, window: Window) -> Option<(i32, Row)> {
    let [a, b] = window.two_spectra_without_means(isa, history);
    let both = SplitComplex::from_fn(|slot| a.get(slot) + b.get(slot));
    let (mut best, mut best_concentration) = (None, MIN_CONCENTRATION);
    for (shift, reference) in &SHIFTS {
        let profile = kernels::delay_profile(isa, &both, reference);
        let concentration = concentration(&profile);
        if concentration > best_concentration {
            (best, best_concentration) = (Some((*shift, profile)), concentration);
        }
        if concentration > EARLY_EXIT_CONCENTRATION {
            break;
        }
    }
    best
}

/// The largest share of the power that lies within [`CONCENTRATION_TAPS`] neighbouring delays.
fn concentration(profile: &Row) -> f32 {
    let mut inside: f32 = profile[FFT_SIZE - CONCENTRATION_TAPS..].iter().sum();
    let (mut max, mut total) = (0.0_f32, f32::MIN_POSITIVE);
    for (delay, power) in profile.iter().enumerate() {
        inside += power - profile[(delay + FFT_SIZE - CONCENTRATION_TAPS) % FFT_SIZE];
        if inside > max {
            max = inside;
        }
        total += power;
    }
    max / total
}

/// The channel's echoes, as far as they decide where the FFT is taken.
struct Multipath {
    /// The strongest one's delay in the profile.
    strongest: Position,
    /// The mean delay, from the strongest.
    centre: f32,
    /// Samples by which the FFT is taken before the strongest one's period begins.
    lead: Position,
}

impl Multipath {
    fn new(profile: &Row) -> Self {
        const SPAN: usize = 2 * GUARD + 1;
        let strongest = (0..FFT_SIZE).fold(0, |best, delay| {
            if profile[delay] > profile[best] {
                delay
            } else {
                best
            }
        });
        let at = |offset: usize| profile[(strongest + FFT_SIZE - GUARD + offset) % FFT_SIZE];
        let floor = 4.0 * (SPAN..FFT_SIZE).map(at).sum::<f32>() / (FFT_SIZE - SPAN) as f32;
        let floor = floor.min(0.5 * profile[strongest]);
        let powers: [f32; SPAN] = std::array::from_fn(|offset| (at(offset) - floor).max(0.0));
        let weighted_sum = |cost: &dyn Fn(f32) -> f32| -> f32 {
            (powers.iter().zip(0_u8..))
                .filter(|(power, _)| **power > 0.0)
                .map(|(power, offset)| power * cost(f32::from(offset) - GUARD as f32))
                .sum()
        };
        let centre = weighted_sum(&|delay| delay) / weighted_sum(&|_| 1.0);

        // An echo interferes as far as it lies outside the guard. The square keeps the echoes in
        // the middle when they all fit. The sum is convex, so a walk downhill finds its minimum.
        let half = GUARD as f32 / 2.0;
        let interference = |lead: usize| {
            weighted_sum(&|delay| {
                let off_centre = (delay + lead as f32 - half).abs();
                (off_centre - half).max(0.0) + 0.002 * off_centre * off_centre
            })
        };
        let mut lead = GUARD / 2;
        let mut min_cost = interference(lead);
        for step in [-1, 1] {
            while let Some(next) = lead.checked_add_signed(step).filter(|next| *next <= GUARD) {
                let cost = interference(next);
                if cost >= min_cost {
                    break;
                }
                (lead, min_cost) = (next, cost);
            }
        }
        Self {
            strongest: strongest as Position,
            centre,
            lead: lead as Position,
        }
    }
}

/// Where the first long training symbol begins. `delay` from `window` gives that but for a whole
/// period; of the two nearest choices, each has 64 samples of the field that the other lacks.
fn choose_period(isa: Isa, history: &History, window: Window, delay: Position) -> Position {
    let expected = window.start + GUARD as Position;
    let early = expected - (GUARD as Position + PERIOD - delay) % PERIOD;
    let correlation = |start: Position, delay: f32| {
        let window = Window {
            start,
            delay,
            ..window
        };
        let bins = window.without_mean(history).spectrum(isa, history);
        let ones = SplitComplex::from_fn(|_| Sample::ONE);
        kernels::dot(isa, &bins, &ones, &LONG_TRAINING).norm()
    };
    if correlation(early - PERIOD / 2, FFT_SIZE as f32 / 2.0) > correlation(early + 2 * PERIOD, 0.0)
    {
        early
    } else {
        early + PERIOD
    }
}

/// The DC offset under the eight short training periods from `window`.
///
/// Each period's mean is the offset plus a part of the signal that turns with the carrier. Least
/// squares parts the two, unless the carrier makes nearly whole turns in a period.
fn short_training_dc(history: &History, window: Window, signal: f32, noise: f32) -> DcEstimate {
    const PERIODS: usize = 2 * FFT_SIZE / BLOCK;
    let step = Sample::cis(TAU * window.frequency * BLOCK as f32);
    let mut phasor = Sample::ONE;
    let [mut plain, mut derotated, mut overlap] = [Sample::ZERO; 3];
    for period in history
        .window::<{ 2 * FFT_SIZE }>(window.start)
        .as_chunks::<BLOCK>()
        .0
    {
        let mean = mean(period);
        plain += mean;
        derotated += mean * phasor.conj();
        overlap += phasor;
        phasor *= step;
    }
    // The turning part is at most one of the field's 12 tones.
    let mean_variance = noise / (FFT_SIZE * BLOCK) as f32;
    let tone_power = signal * USED_CARRIERS as f32 / (12 * FFT_SIZE * FFT_SIZE) as f32;
    let tone_weight = PERIODS as f32 + (mean_variance / tone_power).max(1e-3);
    let information = PERIODS as f32 - overlap.norm_sqr() / tone_weight;
    DcEstimate {
        offset: (plain - overlap * derotated / tone_weight) / information,
        variance: mean_variance / information,
    }
}

/// Weighs in the offset seen before the frame, unless it has changed, as it does with the gain.
fn combine(own: DcEstimate, idle: Option<DcEstimate>) -> Sample {
    let Some(idle) = idle else { return own.offset };
    let (change, variance) = (idle.offset - own.offset, own.variance + idle.variance);
    if change.norm_sqr() < 6.0 * variance {
        own.offset + change * (own.variance / variance)
    } else {
        own.offset
    }
}

pub(super) fn mean<const N: usize>(samples: &[Sample; N]) -> Sample {
    // Four sums side by side do not wait for each other.
    let mut sums = [Sample::ZERO; 4];
    for four in samples.as_chunks::<4>().0 {
        for (sum, sample) in sums.iter_mut().zip(four) {
            *sum += sample;
        }
    }
    sums.iter().sum::<Sample>() / N as f32
}
