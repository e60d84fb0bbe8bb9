//! Finds interfering carriers in the stream, and subtracts them before anything else sees it.
//!
//! What is subtracted is predicted from earlier samples, so nothing is delayed. While there is no
//! tone the samples are not touched.

use std::array::from_fn;
use std::f32::consts::TAU;

use super::carriers::FFT_SIZE;
use super::history::{History, Position};
use super::kernels::{self, PhaseRamp, Row, SplitComplex};
use super::synchroniser::mean;
use super::tone::{Measurement, Period, Tone, Wave};
use crate::Sample;
use crate::simd::Isa;

const MAX_TONES: usize = 6;
const PERIOD: Position = FFT_SIZE as Position;
/// A tone must fill this many periods, which is twice as long as a short training field.
const SEARCH_PERIODS: usize = 5;
const SEARCH_SAMPLES: Position = SEARCH_PERIODS as Position * PERIOD;
/// The detector notices most tones at once. Several together can hide from it, and are found by a
/// search this often.
const SEARCH_INTERVAL_SAMPLES: Position = 16_384;
/// The minimum share of the power that a tone has. The best frequency in noise has about 0.02.
const MIN_SHARE: f32 = 0.12;
/// The same for its bin in each period. Between two bins, each gets 0.4 of it.
const MIN_BIN_SHARE: f32 = 0.25 * MIN_SHARE;
/// What is found this near to a known tone is that tone's own wander.
const MIN_SPACING_CARRIERS: f32 = 0.25;

pub(super) struct Canceller {
    tones: Vec<Tone>,
    /// The sum of the tones over the period that ends at `next_step`.
    prediction: Period,
    /// How far that has been subtracted.
    cleaned: Position,
    next_step: Position,
    last_search: Position,
    next_search: Position,
}

impl Canceller {
    pub(super) fn new() -> Self {
        let mut canceller = Self {
            tones: Vec::with_capacity(MAX_TONES),
            prediction: [Sample::ZERO; FFT_SIZE],
            cleaned: 0,
            next_step: 0,
            last_search: 0,
            next_search: 0,
        };
        canceller.restart();
        canceller
    }

    /// Goes on after a break in the stream.
    pub(super) fn restart(&mut self) {
        self.tones.iter_mut().for_each(Tone::lose_phase);
        self.last_search = History::FIRST;
        self.next_search = History::FIRST + SEARCH_SAMPLES;
        self.plan(History::FIRST);
    }

    /// Where [`Self::step`] must be called next. No sample beyond it is clean yet.
    pub(super) fn next_step(&self) -> Position {
        self.next_step
    }

    /// Subtracts the tones from the new samples, up to the next step.
    pub(super) fn clean(&mut self, history: &mut History) {
        if self.tones.is_empty() {
            return;
        }
        let ahead = &self.prediction[(self.cleaned + PERIOD - self.next_step) as usize..];
        for (sample, tones) in history.since_mut(self.cleaned).iter_mut().zip(ahead) {
            *sample -= tones;
            self.cleaned += 1;
        }
    }

    /// Asks for a search soon after `now`, because something in the stream is periodic. Returns
    /// whether the next step has moved.
    pub(super) fn hurry(&mut self, now: Position) -> bool {
        let soonest = now.max(self.last_search + SEARCH_SAMPLES);
        self.next_search = self.next_search.min(soonest);
        let moves = self.tones.is_empty() && self.next_search < self.next_step;
        if moves {
            self.next_step = self.next_search;
        }
        moves
    }

    /// Learns from the samples before [`Self::next_step`], and predicts the next period.
    pub(super) fn step(&mut self, isa: Isa, history: &History) {
        let now = self.next_step;
        if !self.tones.is_empty() {
            let mut residual = *history.window(now - PERIOD);
            self.tones.retain_mut(|tone| tone.follow(&mut residual));
        }
        if now >= self.next_search {
            let periods =
                from_fn(|n| history.window(now - SEARCH_SAMPLES + n as Position * PERIOD));
            // One tone may have hidden a weaker one.
            let wait = match search(isa, periods).is_some_and(|tone| self.add(tone)) {
                true => SEARCH_SAMPLES,
                false => SEARCH_INTERVAL_SAMPLES,
            };
            (self.last_search, self.next_search) = (now, now + wait);
        }
        self.plan(now);
    }

    /// Returns whether the tone is new, and among the strongest.
    fn add(&mut self, new: Tone) -> bool {
        if (self.tones.iter()).any(|tone| tone.carriers_from(&new) < MIN_SPACING_CARRIERS) {
            return false;
        }
        let place = (self.tones.iter()).take_while(|tone| tone.power() > new.power());
        let place = place.count();
        if place < MAX_TONES {
            self.tones.truncate(MAX_TONES - 1);
            self.tones.insert(place, new);
        }
        place < MAX_TONES
    }

    fn plan(&mut self, now: Position) {
        self.cleaned = now;
        self.next_step = self.next_search;
        if !self.tones.is_empty() {
            self.next_step = now + PERIOD;
            self.prediction.fill(Sample::ZERO);
            for tone in &self.tones {
                tone.predict(&mut self.prediction);
            }
        }
    }
}

/// The strongest tone that lasts through all of `periods`.
fn search(isa: Isa, periods: [&Period; SEARCH_PERIODS]) -> Option<Tone> {
    let flat = PhaseRamp {
        first: 0.0,
        step: 0.0,
    };
    let mut spectra = [SplitComplex::ZERO; SEARCH_PERIODS];
    let (mut least, mut total): (Row, Row) = ([f32::INFINITY; FFT_SIZE], [0.0; FFT_SIZE]);
    for (period, bins) in periods.iter().zip(&mut spectra) {
        kernels::spectrum(isa, period, mean(period), flat, flat, bins);
        for bin in 0..FFT_SIZE {
            let power = bins.get(bin).norm_sqr();
            least[bin] = least[bin].min(power);
            total[bin] += power;
        }
    }
    let bin = (0..FFT_SIZE).max_by(|&a, &b| least[a].total_cmp(&least[b]))?;
    let total = total.iter().sum::<f32>() / SEARCH_PERIODS as f32;
    if least[bin] <= MIN_BIN_SHARE * total {
        return None;
    }

    // The turn from period to period gives the frequency, but for a whole carrier.
    let turns = spectra.array_windows();
    let turn: Sample = turns.map(|[a, b]| b.get(bin) * a.get(bin).conj()).sum();
    let fraction = turn.arg() / TAU;
    let fits = [fraction, fraction - fraction.signum()].map(|fraction| {
        let cycles = (bin as f32 + fraction) / FFT_SIZE as f32;
        let frequency = TAU * (cycles - cycles.round());
        (frequency, fit(frequency, periods))
    });
    let (frequency, fit) = fits
        .into_iter()
        .min_by(|a, b| a.1.noise.total_cmp(&b.1.noise))?;
    let power = fit.amplitude.norm_sqr();
    (power.is_normal() && fit.explained() > MIN_SHARE * total / (FFT_SIZE * FFT_SIZE) as f32)
        .then(|| Tone::new(frequency, fit, SEARCH_PERIODS))
}

/// The mean measurement of a tone over `periods`, with the phase that it has in the middle one.
fn fit(frequency: f32, periods: [&Period; SEARCH_PERIODS]) -> Measurement {
    let wave = Wave::new(frequency);
    let each = periods.map(|period| wave.measure(period));
    let mut mean = each[0];
    (mean.amplitude, mean.noise) = (Sample::ZERO, 0.0);
    for (n, one) in each.iter().enumerate() {
        let samples = (n as f32 - (SEARCH_PERIODS / 2) as f32) * FFT_SIZE as f32;
        mean.amplitude += one.amplitude * Sample::cis(-frequency * samples) / SEARCH_PERIODS as f32;
        mean.noise += one.noise / SEARCH_PERIODS as f32;
    }
    mean
}
