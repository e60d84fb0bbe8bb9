//! Between the modem's samples and the device's, which are faster and tuned off-centre.

use std::panic::UnwindSafe;
use std::time::Duration;

use super::Config;
use super::ring::{Read, Reader};
use crate::Sample;
use crate::frontend::{Mixer, PASSBAND, Resampler};
use crate::simd::Isa;

/// Samples taken through all stages at a time: few enough to stay in the first-level cache.
const CHUNK_SAMPLES: usize = 1024;

/// Reads of a radio's channel, at the modem's rate.
pub(super) trait Source: Send + UnwindSafe {
    /// Waits for the next read, and puts it in `samples`. `None` once the radio is closed.
    fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Read>;
}

/// Picks the channel out of the device's samples, on the reader's thread.
pub(super) struct Channel {
    reader: Reader,
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    taken: Vec<Sample>,
    /// The device's samples so far, which set the mixer's phase.
    mixed: u64,
}

impl Channel {
    pub(super) fn new(reader: Reader, config: &Config, sample_rate_hz: f64) -> Self {
        let (isa, ratio) = (Isa::detect(), sample_rate_hz / config.width_hz);
        Self {
            reader,
            mixer: Mixer::new(isa, -config.digital_offset_hz() / sample_rate_hz),
            resampler: (ratio != 1.0).then(|| Resampler::new(isa, ratio, PASSBAND)),
            taken: Vec::new(),
            mixed: 0,
        }
    }
}

impl Source for Channel {
    fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Read> {
        let read = self.reader.read(&mut self.taken)?;
        samples.clear();
        if let Some(resampler) = self.resampler.as_mut().filter(|_| read.after_gap) {
            resampler.restart(0);
        }
        for chunk in self.taken.chunks_mut(CHUNK_SAMPLES) {
            if let Some(mixer) = &self.mixer {
                mixer.shift(chunk, self.mixed);
            }
            self.mixed += chunk.len() as u64;
            match &mut self.resampler {
                Some(resampler) => resampler.push(chunk, samples),
                None => samples.extend_from_slice(chunk),
            }
        }
        Some(read)
    }
}

/// A burst at the device's rate. It is made piece by piece, so that a long one starts on time.
#[derive(Clone)]
pub(super) struct Burst {
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    /// The device's samples to one of the modem's.
    ratio: f64,
    /// The modem's samples of silence before and after each burst.
    padding: [usize; 2],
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
        let count = |span: Duration| (span.as_secs_f64() * config.width_hz).round() as usize;
        Self {
            padding: [config.lead_in, config.lead_out()].map(count),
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
        let [before, after] = self.padding.map(|count| count + ringing);
        burst.convert(&vec![Sample::ZERO; before]);
        burst.len = ((before + source.len() + after) as f64 * self.ratio).ceil() as usize;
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
    use std::time::Instant;

    use super::*;
    use crate::radio::ring;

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
        writer.push(&samples, Instant::now(), 0.0);
        let mut received = Vec::new();
        Channel::new(reader, &config, config.sample_rate_hz).read(&mut received);
        received.retain(|sample| sample.norm() > 0.25);
        assert!(received.len().abs_diff(3000) <= 2, "{}", received.len());
        let mut steps = received[20..2980].windows(2).map(|two| two[1] / two[0]);
        assert!(steps.all(|step| (step - Sample::cis(0.7)).norm() < 0.02));
    }

    #[test]
    fn a_usrps_burst_has_silence_for_its_transmitter_to_settle_in() {
        let config = Config::new("driver=uhd,type=b200", 2.45e9, 2e6);
        let samples = written(&config, vec![Sample::new(0.5, 0.0); 500], 2040);
        let start = samples.iter().position(|x| x.norm() > 0.25).unwrap();
        assert!((2400..2500).contains(&start), "{start} samples at 4 MS/s");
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
