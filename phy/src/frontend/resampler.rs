//! Resampling by any ratio, with a polyphase Kaiser filter.

use std::f64::consts::{PI, TAU};

use super::decimator::{self, Decimator};
use super::kernels::{self, FilterBank, LANES};
use crate::Sample;
use crate::simd::Isa;

const STOPBAND_DB: f64 = 62.0;

/// Filter phases per sample of the slower stream. Taking the nearest one leaves an error 60 dB
/// below a signal that fills the band.
const PHASES: f64 = 512.0;

/// One sample, in the fixed point that positions are kept in.
const ONE: u64 = 1 << 32;

/// A streaming resampler with no delay in its numbering: output `k` is the input's value at
/// time `k * ratio`, and comes out once the filter's other half has been pushed.
#[derive(Clone, Debug)]
pub(crate) struct Resampler {
    isa: Isa,
    bank: FilterBank,
    /// The same filter, where the ratio allows a quicker way.
    decimator: Option<Decimator>,
    /// Input samples per output sample, in fixed point.
    step: u64,
    /// Input that is still needed.
    window: Vec<Sample>,
    /// Where in `window` the next output's filter starts, in fixed point.
    position: u64,
    /// Index of the next output.
    next: u64,
}

impl Resampler {
    /// `ratio` is input samples per output sample. Frequencies up to `passband` times the slower
    /// rate pass, and all that would alias onto them is stopped.
    pub(crate) fn new(isa: Isa, ratio: f64, passband: f64) -> Self {
        let time_scale = ratio.max(1.0);
        let transition = (1.0 - 2.0 * passband) / time_scale;
        // Kaiser's estimate of the length.
        let len = ((STOPBAND_DB - 7.95) / (2.285 * TAU * transition)).ceil() as usize;
        let len = len.next_multiple_of(LANES / 2);
        let (phases, centring) = match ratio.fract() {
            0.0 => (1.0, 0.0),
            _ => ((PHASES / time_scale).ceil(), 0.5),
        };
        let taps: Vec<f32> = (0..phases as usize)
            .flat_map(|phase| low_pass(len, time_scale, (phase as f64 + centring) / phases))
            .flat_map(|tap| [tap, tap])
            .collect();
        let mut resampler = Self {
            isa,
            bank: FilterBank {
                taps: taps.as_chunks().0.to_vec(),
                row_len: 2 * len / LANES,
                phases: phases as u64,
            },
            decimator: (ratio.fract() == 0.0 && ratio <= decimator::MAX_RATIO)
                .then(|| Decimator::new(ratio as usize, &low_pass(len, time_scale, 0.0))),
            step: (ratio * ONE as f64).round() as u64,
            window: Vec::new(),
            position: 0,
            next: 0,
        };
        resampler.restart(0);
        resampler
    }

    /// Output power over input power, for white noise.
    pub(crate) fn noise_gain(&self) -> f32 {
        let taps = self.bank.taps.as_flattened();
        taps.iter().map(|tap| tap * tap).sum::<f32>() / (2 * self.bank.phases) as f32
    }

    /// Input samples that the filter reaches to either side.
    pub(crate) fn half_len(&self) -> usize {
        self.bank.row_len * LANES / 4
    }

    /// Index of the next output.
    pub(super) fn next_index(&self) -> u64 {
        self.next
    }

    /// Index of the input nearest in time to output `index`.
    pub(super) fn input_index(&self, index: u64) -> u64 {
        let time = u128::from(index) * u128::from(self.step) + u128::from(ONE / 2);
        (time >> 32) as u64
    }

    /// Index of the first output that is no earlier than input `index`.
    pub(super) fn output_index(&self, index: u64) -> u64 {
        (u128::from(index) << 32).div_ceil(self.step.into()) as u64
    }

    /// Forgets the past, and takes the next input to be number `index`.
    pub(crate) fn restart(&mut self, index: u64) {
        self.next = self.output_index(index);
        self.position = self.next.wrapping_mul(self.step).wrapping_sub(index << 32);
        self.window.clear();
        self.window.resize(self.half_len() - 1, Sample::ZERO);
    }

    /// Takes `input`, and appends the outputs that it completes.
    pub(crate) fn push(&mut self, input: &[Sample], out: &mut Vec<Sample>) {
        self.window.extend_from_slice(input);
        self.filter(out);
    }

    /// Appends the outputs that are still due up to the last input, as if silence followed.
    pub(crate) fn flush(&mut self, out: &mut Vec<Sample>) {
        let padded = self.window.len() + self.half_len();
        self.window.resize(padded, Sample::ZERO);
        self.filter(out);
    }

    fn filter(&mut self, out: &mut Vec<Sample>) {
        let starts = (self.window.len() + 1).saturating_sub(2 * self.half_len()) as u64;
        let count = (starts * ONE)
            .saturating_sub(self.position)
            .div_ceil(self.step);
        if count == 0 {
            return;
        }
        let old_len = out.len();
        out.resize(old_len + count as usize, Sample::ZERO);
        let new = &mut out[old_len..];
        match &mut self.decimator {
            Some(decimator) => decimator.filter(
                self.isa,
                &self.window[(self.position / ONE) as usize..],
                new,
            ),
            None => kernels::polyphase(
                self.isa,
                &self.bank,
                &self.window,
                self.position,
                self.step,
                new,
            ),
        }
        self.next = self.next.wrapping_add(count);
        self.position += count * self.step;
        self.window.drain(..(self.position / ONE) as usize);
        self.position %= ONE;
    }
}

/// Taps of unit gain that cut off at `0.5 / time_scale`, centred `fraction` past tap `len / 2 - 1`.
fn low_pass(len: usize, time_scale: f64, fraction: f64) -> Vec<f32> {
    let beta = 0.1102 * (STOPBAND_DB - 8.7);
    let half = (len / 2) as f64;
    let taps: Vec<f64> = (0..len)
        .map(|n| {
            let time = n as f64 + 1.0 - half - fraction;
            let angle = PI * time / time_scale;
            let sinc = if time == 0.0 {
                1.0
            } else {
                angle.sin() / angle
            };
            sinc * bessel_i0(beta * (1.0 - (time / half).powi(2)).sqrt())
        })
        .collect();
    let gain: f64 = taps.iter().sum();
    taps.iter().map(|tap| (tap / gain) as f32).collect()
}

fn bessel_i0(x: f64) -> f64 {
    let mut term = 1.0;
    let series = (1..16).map(|k| {
        term *= (x / f64::from(2 * k)).powi(2);
        term
    });
    1.0 + series.sum::<f64>()
}
