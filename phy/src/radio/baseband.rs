//! Between the modem's samples and the device's, which are faster and tuned off-centre.

use std::time::Instant;

use super::Config;
use super::ring::Reader;
use crate::Sample;
use crate::frontend::{Mixer, PASSBAND, Resampler};
use crate::simd::{Isa, SimdBase, dispatch, f32x8};

/// Samples taken through all stages at a time: few enough to stay in the first-level cache.
const CHUNK_SAMPLES: usize = 1024;

/// The highest code of an eight-bit converter is just under full scale.
const CLIP_LEVEL: f32 = 0.99;

/// What is known about the samples of one read.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stretch {
    /// The number of the first. It jumps where the radio sent, or samples were lost.
    pub first: u64,
    /// When the last was taken.
    pub end: Instant,
    /// The device's samples that they were made from.
    pub taken: usize,
    /// Of those, the ones with I or Q at full scale.
    pub clipped: usize,
    /// Their mean, which is the DC spike.
    pub dc: Sample,
}

/// What a radio hears in its channel, at the modem's rate, less its own bursts.
pub struct Samples {
    isa: Isa,
    reader: Reader,
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    width_hz: f64,
    opened: Instant,
    taken: Vec<Sample>,
    /// The device's samples so far, which set the mixer's phase.
    mixed: u64,
    next: u64,
}

impl Samples {
    pub(super) fn new(reader: Reader, config: &Config, sample_rate_hz: f64) -> Self {
        let (isa, ratio) = (Isa::detect(), sample_rate_hz / config.width_hz);
        Self {
            isa,
            reader,
            mixer: Mixer::new(isa, -config.digital_offset_hz() / sample_rate_hz),
            resampler: (ratio != 1.0).then(|| Resampler::new(isa, ratio, PASSBAND)),
            width_hz: config.width_hz,
            opened: Instant::now(),
            taken: Vec::new(),
            mixed: 0,
            next: 0,
        }
    }

    /// Waits for the next read, and puts it in `samples`. `None` once the radio is closed. The
    /// filtering is done here, on the caller's thread.
    pub fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Stretch> {
        let read = self.reader.read(&mut self.taken)?;
        samples.clear();
        if let Some(resampler) = self.resampler.as_mut().filter(|_| read.after_gap) {
            resampler.restart(0);
        }
        let (mut sum, mut clipped) = (Sample::ZERO, 0);
        for chunk in self.taken.chunks_mut(CHUNK_SAMPLES) {
            let (total, peak) = sum_and_peak(self.isa, chunk);
            sum += total;
            if peak >= CLIP_LEVEL {
                let is_clipped = |x: &&Sample| x.re.abs().max(x.im.abs()) >= CLIP_LEVEL;
                clipped += chunk.iter().filter(is_clipped).count();
            }
            if let Some(mixer) = &self.mixer {
                mixer.shift(chunk, self.mixed);
            }
            self.mixed += chunk.len() as u64;
            match &mut self.resampler {
                Some(resampler) => resampler.push(chunk, samples),
                None => samples.extend_from_slice(chunk),
            }
        }
        if read.after_gap {
            let clock_index = ((read.end - self.opened).as_secs_f64() * self.width_hz) as u64;
            self.next = (self.next + 1).max(clock_index.saturating_sub(samples.len() as u64));
        }
        let first = self.next;
        self.next += samples.len() as u64;
        Some(Stretch {
            first,
            end: read.end,
            taken: self.taken.len(),
            clipped,
            dc: sum / self.taken.len() as f32,
        })
    }
}

/// The sum of the samples, and the largest I or Q.
fn sum_and_peak(isa: Isa, samples: &[Sample]) -> (Sample, f32) {
    let (rows, rest) = samples.as_chunks::<4>();
    let mut last = [Sample::ZERO; 4];
    last[..rest.len()].copy_from_slice(rest);
    let (sums, peaks) = dispatch!(isa, |simd| {
        let (mut sums, mut peaks) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 0.0));
        for rows in [rows, &[last]] {
            for row in rows {
                let values = f32x8::load_array(simd, bytemuck::cast(*row));
                (sums, peaks) = (sums + values, peaks.max(values.abs()));
            }
        }
        (sums.to_array(), peaks.to_array())
    });
    let sums: [Sample; 4] = bytemuck::cast(sums);
    (sums.iter().sum(), peaks.into_iter().fold(0.0, f32::max))
}

/// A burst at the device's rate. It is made piece by piece, so that a long one starts on time.
#[derive(Clone)]
pub(super) struct Burst {
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    /// The device's samples to one of the modem's.
    ratio: f64,
    source: Vec<Sample>,
    /// How much of `source` has gone into `ready`.
    converted: usize,
    /// The device's samples from number `written` on.
    ready: Vec<Sample>,
    written: usize,
    len: usize,
}

impl Burst {
    /// One without samples, whose filter others can copy.
    pub(super) fn template(config: &Config, sample_rate_hz: f64) -> Self {
        let (isa, ratio) = (Isa::detect(), sample_rate_hz / config.width_hz);
        Self {
            mixer: Mixer::new(isa, config.digital_offset_hz() / sample_rate_hz),
            resampler: (ratio != 1.0).then(|| Resampler::new(isa, 1.0 / ratio, PASSBAND)),
            ratio,
            source: Vec::new(),
            converted: 0,
            ready: Vec::new(),
            written: 0,
            len: 0,
        }
    }

    pub(super) fn with(&self, source: Vec<Sample>) -> Self {
        let mut burst = self.clone();
        // The filter rings before and after the samples. Cutting that off would splatter.
        let ringing = self.resampler.as_ref().map_or(0, Resampler::half_len);
        burst.convert(&vec![Sample::ZERO; ringing]);
        burst.len = ((source.len() + 2 * ringing) as f64 * self.ratio).ceil() as usize;
        burst.source = source;
        burst
    }

    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn written(&self) -> usize {
        self.written
    }

    pub(super) fn is_written(&self) -> bool {
        self.written >= self.len
    }

    /// Adds zeros up to a whole number of blocks.
    pub(super) fn pad_to(&mut self, block: usize) {
        self.len = self.len.next_multiple_of(block);
    }

    /// The next `max` samples or all that are left, and whether they are the last.
    pub(super) fn peek(&mut self, max: usize) -> (&[Sample], bool) {
        let count = max.min(self.len - self.written);
        let source = std::mem::take(&mut self.source);
        while self.ready.len() < count {
            let rest = &source[self.converted.min(source.len())..];
            match rest.len().min(CHUNK_SAMPLES) {
                0 if self.converted > source.len() => self.ready.resize(count, Sample::ZERO),
                0 => {
                    self.convert(&[Sample::ZERO; CHUNK_SAMPLES / 4]);
                    self.converted += 1;
                }
                taken => {
                    self.convert(&rest[..taken]);
                    self.converted += taken;
                }
            }
        }
        self.source = source;
        (&self.ready[..count], self.written + count == self.len)
    }

    pub(super) fn advance(&mut self, count: usize) {
        self.ready.drain(..count);
        self.written += count;
    }

    fn convert(&mut self, samples: &[Sample]) {
        let old_len = self.ready.len();
        match &mut self.resampler {
            Some(resampler) => resampler.push(samples, &mut self.ready),
            None => self.ready.extend_from_slice(samples),
        }
        let new = &mut self.ready[old_len..];
        if let Some(mixer) = &self.mixer {
            mixer.shift(new, (self.written + old_len) as u64);
        }
        // A HackRF's driver wraps what is beyond full scale around.
        let limit = |x: f32| if x.is_nan() { 0.0 } else { x.clamp(-1.0, 1.0) };
        (new.iter_mut()).for_each(|x| *x = Sample::new(limit(x.re), limit(x.im)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::radio::ring;
    use crate::simd::assert_same_on_each_isa;

    fn written(config: &Config, source: Vec<Sample>, piece: usize) -> Vec<Sample> {
        let mut burst = Burst::template(config, config.sample_rate_hz).with(source);
        burst.pad_to(4096);
        let mut samples = Vec::new();
        while !burst.is_written() {
            let (ready, is_last) = burst.peek(piece);
            let count = ready.len();
            samples.extend(ready);
            burst.advance(count);
            assert_eq!(is_last, burst.is_written());
        }
        samples
    }

    #[test]
    fn a_burst_comes_back_whole_however_it_is_cut() {
        let config = Config::new("driver=hackrf", 2.45e9, 1.3e6);
        let tone = |n| Sample::from_polar(0.5, 0.7 * n as f32);
        let source: Vec<_> = (0..3000).map(tone).collect();
        let samples = written(&config, source.clone(), 131_072);
        assert_eq!(samples, written(&config, source, 777));
        assert_eq!(samples.len() % 4096, 0);

        let (mut writer, reader) = ring::new(config.sample_rate_hz);
        writer.push(&samples, Instant::now());
        let mut received = Vec::new();
        Samples::new(reader, &config, config.sample_rate_hz).read(&mut received);
        received.retain(|sample| sample.norm() > 0.25);
        assert!(received.len().abs_diff(3000) <= 2, "{}", received.len());
        let mut steps = received[20..2980].windows(2).map(|two| two[1] / two[0]);
        assert!(steps.all(|step| (step - Sample::cis(0.7)).norm() < 0.02));
    }

    #[test]
    fn the_sum_and_the_peak_take_in_the_last_sample() {
        let mut samples = [Sample::new(0.25, -0.125); 11];
        samples[10].im = -0.75;
        let found = assert_same_on_each_isa(|isa| sum_and_peak(isa, &samples));
        assert_eq!(found, (Sample::new(2.75, -2.0), 0.75));
    }

    #[test]
    fn nothing_beyond_full_scale_reaches_the_driver() {
        let config = Config::new("driver=hackrf", 2.45e9, 2e6);
        let mut source = vec![Sample::new(3.0, -3.0); 500];
        source[400].re = f32::NAN;
        let samples = written(&config, source, 1000);
        assert!((samples.iter()).all(|x| x.re.abs() <= 1.0 && x.im.abs() <= 1.0));
        assert!(samples.iter().any(|x| x.re == 1.0));
    }
}
