//! An interferer's IQ recording, and the part of it that falls in the channel.

use std::f64::consts::{PI, TAU};
use std::fmt;
use std::path::Path;

use hopbench_phy::Sample;
use hopbench_phy::iq::{OpenError, Options, Piece, Source};

use crate::scenario::ScenarioError;
use crate::scenario::error::{require, within};

/// It is held in memory, where this many take 128 MiB.
const MAX_SAMPLES: usize = 1 << 24;

/// The filter's zero crossings on each side, and the points in its table for each.
const LOBES: usize = 16;
const POINTS: usize = 512;

/// The filter grows as the band that it passes narrows, so a sliver of overlap counts as none.
const MIN_OVERLAP: f64 = 0.05;

/// The power is measured in blocks of this many samples, and counts as steady within this ratio.
const BLOCK: usize = 64;
const STEADY_RATIO: f32 = 2.0;

/// A recording as its file has it, with silence in its gaps.
pub(crate) struct Original {
    pub(crate) samples: Vec<Sample>,
    pub(super) sample_rate_hz: f64,
    pub(super) warnings: Vec<String>,
}

impl Original {
    pub(super) fn read(
        path: &Path,
        format: Option<&str>,
        sample_rate_hz: Option<f64>,
    ) -> Result<Self, ScenarioError> {
        let fault = |key, problem: &dyn fmt::Display| {
            ScenarioError::at_key(key, format_args!("{}: {problem}", path.display()))
        };
        let mut options = Options::default();
        let format = format.map(str::parse).transpose();
        options.format = format.map_err(|error| ScenarioError::at_key("format", error))?;
        options.sample_rate_hz = sample_rate_hz;
        within("sample_rate_hz", sample_rate_hz.unwrap_or(1e3), 1e3..=1e9)?;
        let mut source = Source::open(path, &options).map_err(|error| match error {
            OpenError::NeedsFormat => fault("format", &error),
            OpenError::NeedsSampleRate => fault("sample_rate_hz", &error),
            _ => fault("file", &error),
        })?;
        let sample_rate_hz = source.sample_rate_hz();
        within("sample_rate_hz", sample_rate_hz, 1e3..=1e9)?;
        let mut samples = Vec::new();
        while samples.len() <= MAX_SAMPLES {
            match source.read().map_err(|error| fault("file", &error))? {
                Piece::Samples(more) => samples.extend(more),
                Piece::Gap(missing) => {
                    let missing = missing.min((MAX_SAMPLES + 1 - samples.len()) as u64);
                    samples.resize(samples.len() + missing as usize, Sample::ZERO);
                }
                Piece::End => break,
            }
        }
        let cut = format!("only its first {MAX_SAMPLES} samples are used");
        let warnings = (source.warnings().iter())
            .chain((samples.len() > MAX_SAMPLES).then_some(&cut))
            .map(|warning| format!("{}: {warning}", path.display()))
            .collect();
        samples.truncate(MAX_SAMPLES);
        if !samples.iter().all(|sample| sample.norm_sqr().is_finite()) {
            return Err(fault(
                "file",
                &"some samples are not numbers: is `format` right?",
            ));
        }
        if !samples.iter().any(|sample| sample.norm_sqr().is_normal()) {
            return Err(fault("file", &"it holds no signal"));
        }
        Ok(Self {
            samples,
            sample_rate_hz,
            warnings,
        })
    }

    /// Silence is no part of it, since that is what was not recorded.
    fn mean_power(&self) -> f64 {
        let powers = (self.samples.iter().map(Sample::norm_sqr)).filter(|&power| power > 0.0);
        powers.clone().map(f64::from).sum::<f64>() / powers.count() as f64
    }

    /// The band from `low_hz` to `high_hz`, moved up by `offset_hz` and sampled at `rate_hz`.
    fn convert(&self, [low_hz, high_hz]: [f64; 2], offset_hz: f64, rate_hz: f64) -> Vec<Sample> {
        let turn = |cycles: f64| Sample::cis((TAU * cycles.fract()) as f32);
        let (centre_hz, from_hz) = (low_hz.midpoint(high_hz), self.sample_rate_hz);
        let centred = (self.samples.iter().enumerate())
            .map(|(i, sample)| sample * turn(-centre_hz / from_hz * i as f64));
        let centred: Vec<_> = centred.collect();
        let width = (high_hz - low_hz) / from_hz;
        // A sinc under a Hann window.
        let kernel = Vec::from_iter((0..=LOBES * POINTS).map(|point| {
            let x = (PI * point as f64 / POINTS as f64).max(f64::EPSILON);
            (width * x.sin() / x * (x / (2 * LOBES) as f64).cos().powi(2)) as f32
        }));
        let count = (centred.len() as f64 * rate_hz / from_hz).ceil() as usize;
        let reach = LOBES as f64 / width;
        let sample = |index: usize| {
            let at = index as f64 * from_hz / rate_hz;
            let near = (at - reach).ceil() as usize..centred.len().min((at + reach) as usize + 1);
            let weighted = near.map(|i| {
                let point = (i as f64 - at).abs() * width * POINTS as f64 + 0.5;
                centred[i] * kernel[(point as usize).min(LOBES * POINTS)]
            });
            weighted.sum::<Sample>() * turn((centre_hz + offset_hz) / rate_hz * index as f64)
        };
        (0..count).map(sample).collect()
    }
}

/// What falls in the channel, at the modem's rate. The whole had unit power.
pub(crate) struct Recording {
    pub(crate) samples: Vec<Sample>,
    /// The end of each stretch of steady power, and its mean.
    levels: Vec<(u64, f32)>,
}

impl Recording {
    pub(super) fn new(
        original: &Original,
        offset_hz: f64,
        rate_hz: f64,
    ) -> Result<Self, ScenarioError> {
        let from_hz = original.sample_rate_hz;
        let low_hz = (-from_hz / 2.0).max(-rate_hz / 2.0 - offset_hz);
        let high_hz = (from_hz / 2.0).min(rate_hz / 2.0 - offset_hz);
        require(
            offset_hz.is_finite() && high_hz - low_hz >= MIN_OVERLAP * from_hz.min(rate_hz),
            "offset_hz",
            "puts the recording outside the channel",
        )?;
        require(
            original.samples.len() as f64 * rate_hz / from_hz <= MAX_SAMPLES as f64,
            "file",
            format_args!(
                "is too long: at this modem's rate it can last {} s",
                MAX_SAMPLES as f64 / rate_hz
            ),
        )?;
        let mut samples = match from_hz == rate_hz && offset_hz == 0.0 {
            true => original.samples.clone(),
            false => original.convert([low_hz, high_hz], offset_hz, rate_hz),
        };
        let scale = original.mean_power().sqrt().recip() as f32;
        samples.iter_mut().for_each(|sample| *sample *= scale);
        Ok(Self {
            levels: levels(&samples),
            samples,
        })
    }

    /// The power `into` samples after it began to play, and for how many more that holds.
    pub(super) fn level(&self, into: u64) -> (f64, u64) {
        let at = into % self.samples.len() as u64;
        let (end, level) = self.levels[self.levels.partition_point(|it| it.0 <= at)];
        (level.into(), end - at)
    }
}

fn levels(samples: &[Sample]) -> Vec<(u64, f32)> {
    let mut levels: Vec<(u64, f32)> = Vec::new();
    let (mut end, mut blocks) = (0, 0.0);
    for block in samples.chunks(BLOCK) {
        let power = block.iter().map(Sample::norm_sqr).sum::<f32>() / block.len() as f32;
        end += block.len() as u64;
        blocks += 1.0;
        match levels.last_mut() {
            Some(last) if power.max(last.1) <= STEADY_RATIO * power.min(last.1) => {
                *last = (end, last.1 + (power - last.1) / blocks);
            }
            _ => {
                levels.push((end, power));
                blocks = 1.0;
            }
        }
    }
    levels
}

/// A study names its runs by this text, so it must tell recordings apart.
impl fmt::Debug for Recording {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let crc = crc32fast::hash(bytemuck::cast_slice(&self.samples));
        write!(f, "{} samples with CRC {crc:08x}", self.samples.len())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn tone(frequency_hz: f64, rate_hz: f64, index: usize) -> Sample {
        Sample::cis((TAU * (frequency_hz / rate_hz * index as f64).fract()) as f32)
    }

    fn recorded(sample_rate_hz: f64, sample: impl Fn(usize) -> Sample) -> Original {
        Original {
            samples: (0..8000).map(sample).collect(),
            sample_rate_hz,
            warnings: Vec::new(),
        }
    }

    #[test]
    fn a_tone_is_moved_into_the_channel_and_one_beside_it_is_lost() {
        for (from_hz, offset_hz, tones_hz) in [
            (2e7, -5e6, [5.3e6, 3.3e6]),
            (1e6, 1e6, [-3e5, 3e5]),
            (2e6, 1e6, [-7e5, 5e5]),
        ] {
            let both = |i| tones_hz.iter().map(|&hz| 3.0 * tone(hz, from_hz, i)).sum();
            let recording = Recording::new(&recorded(from_hz, both), offset_hz, 2e6).unwrap();
            assert_eq!(recording.samples.len() as f64, 8000.0 * 2e6 / from_hz);
            for i in 100..700 {
                let expected = tone(tones_hz[0] + offset_hz, 2e6, i) * 0.5f32.sqrt();
                let error = (recording.samples[i] - expected).norm();
                assert!(error < 0.005, "{from_hz} at {i}: {error}");
            }
        }
    }

    #[test]
    fn its_level_follows_its_bursts_and_repeats() {
        let burst = |i| Sample::from(f32::from((640..1280).contains(&i)));
        let recording = Recording::new(&recorded(2e6, burst), 0.0, 2e6).unwrap();
        let levels = [0, 700, 1280, 8640].map(|into| recording.level(into));
        assert_eq!(levels, [(0.0, 640), (1.0, 580), (0.0, 6720), (1.0, 640)]);
    }
}
