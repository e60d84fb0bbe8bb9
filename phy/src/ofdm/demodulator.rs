//! From each symbol's samples to its soft bits, following the carrier and the sample clock.

use std::f32::consts::TAU;

use super::carriers::{DATA_CARRIERS, FFT_SIZE, LAYOUT, PILOTS, SYMBOL, USED_CARRIERS, slot};
use super::coding::pilot_polarity;
use super::equaliser::{Equaliser, Levels};
use super::history::{History, Position};
use super::image::Image;
use super::kernels::{self, Modulation, SoftBits, SplitComplex};
use super::synchroniser::{Preamble, Window};
use super::tracker::KalmanFilter;
use crate::Sample;
use crate::simd::Isa;

const fn squared(value: f32) -> f32 {
    value * value
}

/// Variances that a symbol adds to the carrier's phase and frequency, in radians and samples.
/// They allow for a cheap oscillator; with all 52 carriers measuring, that costs little.
const CARRIER_PROCESS_NOISE: (f32, f32) = (squared(0.02), squared(0.002 / SYMBOL as f32));
/// The same for the timing in samples, and for the sample clock's error.
const CLOCK_PROCESS_NOISE: (f32, f32) = (squared(0.002), squared(1e-7));
/// The expected error of the sample clock.
const CLOCK_ERROR: f32 = 60e-6;
/// What a decided carrier tells of the phase, relative to a pilot: some decisions are wrong.
const DECISION_WEIGHT: f32 = 0.7;
/// Equalised points are held within this, which keeps every later sum finite.
const MAX_POINT_AMPLITUDE: f32 = 8.0;

pub(super) struct Demodulator {
    isa: Isa,
    /// Of the next symbol.
    window: Window,
    /// The delay that keeps the echoes inside the guard.
    best_delay: f32,
    /// Samples by which each sample comes late.
    clock_error: f32,
    /// Whole samples by which the window has moved for that.
    slip: i64,
    carrier: KalmanFilter,
    clock: KalmanFilter,
    equaliser: Equaliser,
    image: Option<Image>,
    /// The next symbol's number. SIGNAL is 0.
    symbol: usize,
    points: SplitComplex,
    decided: SplitComplex,
}

impl Demodulator {
    pub(super) fn new(isa: Isa, preamble: &Preamble) -> Self {
        let phase_variance = preamble.noise / (2.0 * USED_CARRIERS as f32 * preamble.signal);
        let mut carrier = KalmanFilter::new(
            phase_variance / 2.0,
            (1.5 * phase_variance + squared(0.02)) / squared(FFT_SIZE as f32),
        );
        // The gains hold the phase of the moment between the two long training symbols.
        carrier.predict(FFT_SIZE as f32 / 2.0, (0.0, 0.0));
        let mut demodulator = Self {
            isa,
            window: preamble.window,
            best_delay: preamble.window.delay,
            clock_error: 0.0,
            slip: 0,
            carrier,
            clock: KalmanFilter::new(0.0, squared(CLOCK_ERROR)),
            equaliser: Equaliser::new(isa, preamble),
            image: None,
            symbol: 0,
            points: SplitComplex::ZERO,
            decided: SplitComplex::ZERO,
        };
        demodulator.move_window();
        demodulator
    }

    /// Just past the last sample that the next symbol needs.
    pub(super) fn next_window_end(&self) -> Position {
        self.window.start + FFT_SIZE as Position
    }

    /// Writes the next symbol's soft bits, and appends its data carriers to any `constellation`.
    pub(super) fn demodulate(
        &mut self,
        history: &History,
        modulation: Modulation,
        soft: &mut SoftBits,
        constellation: Option<&mut Vec<Sample>>,
    ) {
        let isa = self.isa;
        let polarity = pilot_polarity(self.symbol);
        // BPSK and QPSK bear the image of any working radio.
        if self.symbol == 1 && modulation.bits > 2 {
            self.image = self.equaliser.find_image(isa, modulation);
        }
        self.window.transform(isa, history, &mut self.points);
        kernels::multiply(
            isa,
            &mut self.points,
            &self.equaliser.taps,
            MAX_POINT_AMPLITUDE,
        );
        if let Some(image) = &self.image {
            image.remove(&mut self.points);
        }

        // The pilots go first: they cannot be decided wrongly after a jump in phase.
        let (mut error, mut snr) = (0.0, 0.0);
        for (carrier, value) in PILOTS {
            let weight = self.equaliser.snr[slot(carrier)];
            error += weight * value * self.points.im[slot(carrier)];
            snr += weight;
        }
        let rotation = self.correct_carrier(polarity * error, snr);
        let (common, slope) = kernels::decide(
            isa,
            (&self.points, rotation),
            (modulation, &LAYOUT, polarity),
            &self.equaliser.snr,
            &mut self.decided,
        );
        let rotation = rotation
            * self.correct_carrier(
                DECISION_WEIGHT * common,
                DECISION_WEIGHT * self.equaliser.data_snr,
            );
        self.correct_clock(slope - common * self.equaliser.data_centre);

        kernels::demap(
            isa,
            (&self.points, rotation),
            (modulation, &self.decided),
            &self.equaliser.snr,
            &mut self.equaliser.sums,
            soft,
        );
        if let Some(constellation) = constellation {
            constellation.extend(
                DATA_CARRIERS
                    .iter()
                    .map(|&c| self.points.get(slot(c)) * rotation),
            );
        }
        if let Some(image) = &mut self.image {
            image.learn(
                isa,
                (&self.points, rotation),
                &self.decided,
                &self.equaliser.snr,
            );
        }
        self.equaliser.count_symbol(isa, modulation);
        self.symbol += 1;
        self.move_window();
    }

    /// Takes phase errors summed with the carriers' signal-to-noise ratios, and the sum of those.
    /// Returns the rotation that corrects this symbol.
    fn correct_carrier(&mut self, weighted_error: f32, snr: f32) -> Sample {
        let (radians, per_sample) = self.carrier.correct(2.0 * weighted_error, 2.0 * snr);
        self.window.phase += radians * (1.0 / TAU);
        self.window.frequency += per_sample * (1.0 / TAU);
        let square = radians * radians;
        Sample::new(1.0 - 0.5 * square, radians * (square * (1.0 / 6.0) - 1.0))
    }

    /// A symbol that comes late has its upper carriers turned back.
    fn correct_clock(&mut self, weighted_slope: f32) {
        const RADIANS: f32 = TAU / FFT_SIZE as f32;
        let weight = 2.0 * DECISION_WEIGHT * RADIANS;
        let (samples, per_sample) = self.clock.correct(
            -weight * weighted_slope,
            weight * RADIANS * self.equaliser.data_moment,
        );
        self.window.delay += samples;
        self.clock_error += per_sample;
    }

    fn move_window(&mut self) {
        let window = &mut self.window;
        window.delay += self.clock_error * SYMBOL as f32;
        let late = window.delay - self.best_delay;
        let slip = i8::from(late > 0.6) - i8::from(late < -0.6);
        let step = SYMBOL as i8 + slip;
        self.slip += i64::from(slip);
        window.start += step as Position;
        window.delay -= f32::from(slip);
        window.phase += window.frequency * f32::from(step);
        window.phase -= (window.phase as i32) as f32;
        self.carrier.predict(step.into(), CARRIER_PROCESS_NOISE);
        self.clock.predict(step.into(), CLOCK_PROCESS_NOISE);
    }

    /// Samples by which the frame so far is longer on our clock than on the sender's.
    pub(super) fn slip(&self) -> i64 {
        self.slip
    }

    /// The carrier offset, in cycles a sample.
    pub(super) fn frequency(&self) -> f32 {
        self.window.frequency
    }

    pub(super) fn levels(&mut self) -> Levels {
        self.equaliser.levels()
    }
}
