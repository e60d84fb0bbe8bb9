//! What is in a capture: noise, other people's signals, and our own test tone.
//!
//! A tone is found about 20 dB under the level that a frame needs, and whatever the carrier offset.
//! So it tells a weak link from none, and lets the power start low.

use std::f32::consts::PI;

use hopbench_phy::Sample;

use crate::medium::mean_power;

/// Samples to a reading of the power. Noise then varies by a few tenths of a decibel.
const BLOCK: usize = 256;

/// The floor is read at this quantile, which stays clear of a channel that is mostly busy.
const FLOOR_QUANTILE: f64 = 0.2;

/// For noise alone, that quantile is this share of the mean.
const FLOOR_SHARE: f32 = 0.947;

/// A reading this far above the floor (6 dB) holds a signal.
const BUSY_RATIO: f32 = 4.0;

const BINS: usize = 512;

/// Samples to a spectrum, which is the mean of four transforms.
pub(super) const SEGMENT: usize = 4 * BINS;

/// Noise puts a bin this far above its mean once in 10¹⁶ times.
const TONE_RATIO: f32 = 12.0;

/// The window spreads a tone over this many bins on each side.
const SPREAD: usize = 2;

/// The test tone's place, in cycles a sample.
pub(super) const TONE_CYCLES: f64 = -1.0 / 16.0;

/// Keeps digital silence from reading as minus infinity.
const MIN_POWER: f32 = 1e-20;

/// The power in each bin, from the lowest frequency up. They add up to the mean power.
type Spectrum = [f32; BINS];

/// A narrow signal.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Line {
    pub(super) dbfs: f32,
    /// From the channel's centre, in cycles a sample.
    pub(super) cycles: f64,
}

/// The channel while none of our radios sends.
#[derive(Clone, Debug)]
pub(super) struct Background {
    powers: Vec<f32>,
    sum: Spectrum,
    segments: usize,
}

impl Default for Background {
    fn default() -> Self {
        Self {
            powers: Vec::new(),
            sum: [0.0; BINS],
            segments: 0,
        }
    }
}

impl Background {
    pub(super) fn add(&mut self, samples: &[Sample]) {
        self.powers
            .extend(samples.chunks_exact(BLOCK).map(mean_power));
        self.powers.sort_by(f32::total_cmp);
        for spectrum in spectra(samples) {
            (self.sum.iter_mut().zip(spectrum)).for_each(|(sum, power)| *sum += power);
            self.segments += 1;
        }
    }

    fn floor(&self) -> Option<f32> {
        let place = (self.powers.len() as f64 * FLOOR_QUANTILE) as usize;
        Some(self.powers.get(place)? / FLOOR_SHARE)
    }

    /// The power in the channel between bursts. `None` without samples.
    pub(super) fn noise_dbfs(&self) -> Option<f32> {
        self.floor().map(decibels)
    }

    /// The share of the time that was well above the floor.
    pub(super) fn busy_share(&self) -> f64 {
        self.floor().map_or(0.0, |floor| {
            let quiet = self
                .powers
                .partition_point(|&power| power <= BUSY_RATIO * floor);
            1.0 - quiet as f64 / self.powers.len() as f64
        })
    }

    fn mean(&self) -> Spectrum {
        self.sum.map(|sum| sum / self.segments.max(1) as f32)
    }

    /// The strongest steady carrier.
    pub(super) fn carrier(&self) -> Option<Line> {
        line(&self.mean(), &[0.0; BINS])
    }

    /// A tone in `samples` that the background lacks. Its place is given from [`TONE_CYCLES`].
    pub(super) fn find_tone(&self, samples: &[Sample]) -> Option<Line> {
        let mean = self.mean();
        let lines: Vec<_> = spectra(samples)
            .map(|spectrum| line(&spectrum, &mean))
            .collect();
        // It must last, and the segments at its ends hold only a part of it.
        let lasting = lines.windows(2).filter_map(|two| {
            let (one, next) = two[0].zip(two[1])?;
            let is_same = (one.cycles - next.cycles).abs() < 1.0 / BINS as f64;
            is_same.then_some(if one.dbfs < next.dbfs { one } else { next })
        });
        let tone = lasting.max_by(|one, other| one.dbfs.total_cmp(&other.dbfs))?;
        let cycles = tone.cycles - TONE_CYCLES;
        Some(Line { cycles, ..tone })
    }
}

/// The strongest bin that stands out from both the other bins and the `usual`.
fn line(spectrum: &Spectrum, usual: &Spectrum) -> Option<Line> {
    let mut sorted = *spectrum;
    let median = *sorted.select_nth_unstable_by(BINS / 2, f32::total_cmp).1;
    let noise = |bin: usize| median.max(usual[bin]);
    let peak = (SPREAD..BINS - SPREAD)
        .filter(|&bin| spectrum[bin] > TONE_RATIO * noise(bin))
        .max_by(|&one, &other| spectrum[one].total_cmp(&spectrum[other]))?;
    let (mut power, mut moment) = (0.0, 0.0);
    for (bin, total) in (peak - SPREAD..).zip(&spectrum[peak - SPREAD..=peak + SPREAD]) {
        let own = f64::from(total - noise(bin)).max(0.0);
        (power, moment) = (power + own, moment + own * bin as f64);
    }
    Some(Line {
        dbfs: decibels(power as f32),
        cycles: moment / power / BINS as f64 - 0.5,
    })
}

fn spectra(samples: &[Sample]) -> impl Iterator<Item = Spectrum> {
    let fft = rustfft::FftPlanner::new().plan_fft_forward(BINS);
    let hann: Spectrum = std::array::from_fn(|i| (PI * i as f32 / BINS as f32).sin().powi(2));
    let scale = (SEGMENT as f32 * hann.iter().map(|w| w * w).sum::<f32>()).recip();
    let mut scratch = vec![Sample::ZERO; fft.get_inplace_scratch_len()];
    samples.chunks_exact(SEGMENT).map(move |segment| {
        let mut bins: [_; SEGMENT] = std::array::from_fn(|i| segment[i] * hann[i % BINS]);
        fft.process_with_scratch(&mut bins, &mut scratch);
        let mut spectrum = [0.0; BINS];
        for (i, bin) in bins.iter().enumerate() {
            spectrum[(i + BINS / 2) % BINS] += scale * bin.norm_sqr();
        }
        spectrum
    })
}

/// The `length` samples with the most energy, and `margin` more on each side.
pub(super) fn loudest(samples: &[Sample], length: usize, margin: usize) -> &[Sample] {
    let powers: Vec<_> = samples.chunks(BLOCK).map(mean_power).collect();
    let energies = powers
        .windows(length.div_ceil(BLOCK).max(1))
        .map(|it| it.iter().sum::<f32>());
    let best = energies
        .enumerate()
        .max_by(|one, other| one.1.total_cmp(&other.1));
    let start = best.map_or(0, |(block, _)| block * BLOCK);
    &samples[start.saturating_sub(margin)..samples.len().min(start + length + margin)]
}

pub(super) fn decibels(power: f32) -> f32 {
    10.0 * power.max(MIN_POWER).log10()
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    /// At -40 dBFS, with a carrier 10 dB over it and bursts 20 dB over it half of the time.
    fn crowded(seed: u64) -> Vec<Sample> {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut draw = move || rng.sample::<f32, _>(StandardNormal) * 0.01 / 2f32.sqrt();
        let sample = |n: usize| {
            let burst = if n % 40_000 < 20_000 { 10.0 } else { 1.0 };
            Sample::new(draw(), draw()) * burst + tone(n, -30.0, 0.2)
        };
        (0..200_000).map(sample).collect()
    }

    fn tone(n: usize, dbfs: f32, cycles: f64) -> Sample {
        let turns = (cycles * n as f64).fract() as f32;
        Sample::from_polar(10f32.powf(dbfs / 20.0), 2.0 * PI * turns)
    }

    #[test]
    fn a_tone_is_measured_among_a_carrier_and_bursts_and_none_is_made_up() {
        let mut background = Background::default();
        background.add(&crowded(0));
        let carrier = background.carrier().unwrap();
        assert!((carrier.dbfs + 30.0).abs() < 0.3 && (carrier.cycles - 0.2).abs() < 1e-4);
        assert!((background.busy_share() - 0.5).abs() < 0.02);
        for (seed, offset) in (1..).zip([-0.3, -0.0101, 0.0, 0.0777, 0.4]) {
            let mut samples = crowded(seed);
            assert_eq!(background.find_tone(&samples), None);
            for (n, sample) in samples[50_000..75_000].iter_mut().enumerate() {
                *sample += tone(n, -28.0, TONE_CYCLES + offset);
            }
            let found = background.find_tone(&samples).unwrap();
            assert!((found.dbfs + 28.0).abs() < 1.0, "{found:?}");
            assert!((found.cycles - offset).abs() < 2e-4, "{found:?}");
        }
    }
}
