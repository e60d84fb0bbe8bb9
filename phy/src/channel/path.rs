//! One transmitter's burst as one receiver samples it.

use std::f64::consts::{PI, TAU};
use std::sync::LazyLock;

use crate::Sample;

/// OFDM fills 83% of the sample rate. This many taps keep the error near -40 dB at its edges.
const TAPS: usize = 16;

/// Fractions of a sample that the interpolator can delay by.
const PHASES: usize = 256;

/// Samples that share one delay. At 400 ppm it moves by 0.013 of a sample in that time.
pub(super) const SEGMENT_SAMPLES: usize = 32;

/// Sincs under a Kaiser-like cosh window, with the peak `phase / PHASES` after the middle tap.
static KERNELS: LazyLock<Vec<[f32; TAPS]>> = LazyLock::new(|| {
    const SHAPE: f64 = 4.0;
    let half = (TAPS / 2) as f64;
    let kernel = |phase: usize| {
        std::array::from_fn(|tap| {
            let x = tap as f64 - (half - 1.0) - phase as f64 / PHASES as f64;
            let sinc = if x == 0.0 {
                1.0
            } else {
                (PI * x).sin() / (PI * x)
            };
            let window = (SHAPE * (1.0 - (x / half).powi(2)).sqrt()).cosh() / SHAPE.cosh();
            (sinc * window) as f32
        })
    };
    (0..=PHASES).map(kernel).collect()
});

/// How a burst is changed on its way to one receiver.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// Amplitude and carrier phase.
    pub gain: Sample,
    /// The sender's carrier minus the receiver's, in cycles per sample.
    pub frequency_offset: f64,
    /// How much faster the sender's sample clock runs, as a share: 2e-5 is 20 ppm.
    pub clock_offset: f64,
    /// When the burst starts, in the receiver's samples. It need not be whole.
    pub delay: f64,
}

impl Path {
    /// A path between perfect clocks, without delay.
    pub fn new(gain: Sample) -> Self {
        Self {
            gain,
            frequency_offset: 0.0,
            clock_offset: 0.0,
            delay: 0.0,
        }
    }

    /// Adds `burst` to what is already on the `air`, which grows to hold it.
    pub fn add_to(&self, burst: &[Sample], air: &mut Vec<Sample>) {
        let speed = 1.0 + self.clock_offset;
        let first = self.delay.max(0.0) as usize;
        let end = (self.delay + burst.len() as f64 / speed).ceil().max(0.0) as usize;
        air.resize(air.len().max(end), Sample::ZERO);
        let turn = |samples: usize| {
            let angle = TAU * (self.frequency_offset * samples as f64).fract();
            Sample::cis(angle as f32)
        };
        let turns: [Sample; SEGMENT_SAMPLES] = std::array::from_fn(turn);
        for (index, run) in air[first.min(end)..end]
            .chunks_mut(SEGMENT_SAMPLES)
            .enumerate()
        {
            let middle = SEGMENT_SAMPLES as f64 / 2.0;
            let position =
                ((first + index * SEGMENT_SAMPLES) as f64 + middle - self.delay) * speed - middle;
            let gain = self.gain * turn(index * SEGMENT_SAMPLES);
            let delayed = interpolate(burst, position);
            for ((out, sample), turn) in run.iter_mut().zip(delayed).zip(turns) {
                *out += sample * turn * gain;
            }
        }
    }
}

/// The burst's values at `position`, `position + 1` and so on. It is zero beyond its ends.
pub(super) fn interpolate(burst: &[Sample], position: f64) -> [Sample; SEGMENT_SAMPLES] {
    const SPAN: usize = SEGMENT_SAMPLES + TAPS - 1;
    let kernel = &KERNELS[((position - position.floor()) * PHASES as f64).round() as usize];
    let start = position.floor() as isize - (TAPS / 2 - 1) as isize;
    let inside = usize::try_from(start)
        .ok()
        .and_then(|start| burst.get(start..)?.first_chunk());
    let at = |i: usize| {
        i.checked_add_signed(start)
            .and_then(|i| burst.get(i).copied())
    };
    let window: [Sample; SPAN] = match inside {
        Some(window) => *window,
        None => std::array::from_fn(|i| at(i).unwrap_or_default()),
    };
    let mut sums = [Sample::ZERO; SEGMENT_SAMPLES];
    for (tap, weight) in kernel.iter().enumerate() {
        for (sum, sample) in sums.iter_mut().zip(&window[tap..]) {
            *sum += sample * weight;
        }
    }
    sums
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(frequency: f64, time: f64) -> Sample {
        Sample::cis((TAU * (frequency * time).fract()) as f32)
    }

    #[test]
    fn a_tone_arrives_as_the_formula_says_up_to_the_edge_of_an_ofdm_channel() {
        for frequency in [0.0, 0.11, -0.3, 26.0 / 64.0] {
            let burst: Vec<_> = (0..20_000).map(|i| tone(frequency, f64::from(i))).collect();
            let path = Path {
                gain: Sample::new(0.0, 0.5),
                frequency_offset: 0.049,
                clock_offset: 8e-5,
                delay: 100.37,
            };
            let mut air = vec![Sample::ONE; 500];
            path.add_to(&burst, &mut air);
            assert_eq!((air[99], air.len()), (Sample::ONE, 20_099));
            for (i, sample) in air.iter().enumerate().take(20_080).skip(120) {
                let sent = tone(frequency, (i as f64 - 100.37) * 1.000_08);
                let before = if i < 500 { 1.0 } else { 0.0 };
                let expected = before + path.gain * sent * tone(0.049, i as f64 - 100.0);
                assert!(
                    (sample - expected).norm() < 0.5 * 0.02,
                    "{frequency} at {i}"
                );
            }
        }
    }
}
