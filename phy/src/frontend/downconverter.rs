//! The receive side: from the stream down to the modem.

use std::ops::DerefMut;

use super::kernels::sanitise;
use super::mixer::Mixer;
use super::resampler::Resampler;
use crate::simd::Isa;
use crate::{Counters, Frame, Receiver, Sample};

/// Samples taken through all stages at a time: few enough to stay in the first-level cache.
const CHUNK_SAMPLES: usize = 1024;

/// A boxed modem behind a mixer and a resampler.
#[derive(Clone, Debug)]
pub(crate) struct Downconverter<M> {
    isa: Isa,
    modem: M,
    mixer: Option<Mixer>,
    resampler: Option<Resampler>,
    /// Index in the stream of the next sample.
    index: u64,
    /// Clipped and invalid samples. Filtering would hide them from the modem.
    input_counters: Counters,
    cleaned: Vec<Sample>,
    shifted: Vec<Sample>,
    resampled: Vec<Sample>,
}

impl<M> Downconverter<M> {
    /// `offset` is the channel's centre in cycles per stream sample.
    pub(crate) fn new(isa: Isa, modem: M, offset: f64, resampler: Option<Resampler>) -> Self {
        Self {
            isa,
            modem,
            mixer: Mixer::new(isa, -offset),
            resampler,
            index: 0,
            input_counters: Counters::default(),
            cleaned: Vec::new(),
            shifted: Vec::new(),
            resampled: Vec::new(),
        }
    }

    /// Turns the modem's sample numbers into the stream's.
    fn renumber(&self, frames: &mut [Frame]) {
        if let Some(resampler) = &self.resampler {
            for frame in frames {
                frame.start = resampler.input_index(frame.start);
                frame.end = resampler.input_index(frame.end);
            }
        }
    }
}

impl<M: DerefMut<Target: Receiver> + Send> Receiver for Downconverter<M> {
    fn push(&mut self, samples: &[Sample], frames: &mut Vec<Frame>) {
        let old_len = frames.len();
        for chunk in samples.chunks(CHUNK_SAMPLES) {
            let mut samples =
                sanitise(self.isa, chunk, &mut self.cleaned, &mut self.input_counters);
            if let Some(mixer) = &self.mixer {
                samples.clone_into(&mut self.shifted);
                mixer.shift(&mut self.shifted, self.index);
                samples = &self.shifted;
            }
            if let Some(resampler) = &mut self.resampler {
                self.resampled.clear();
                resampler.push(samples, &mut self.resampled);
                samples = &self.resampled;
            }
            self.modem.push(samples, frames);
            self.index = self.index.wrapping_add(chunk.len() as u64);
        }
        self.renumber(&mut frames[old_len..]);
    }

    fn gap(&mut self, mut missing: u64, frames: &mut Vec<Frame>) {
        let old_len = frames.len();
        self.index = self.index.wrapping_add(missing);
        if let Some(resampler) = &mut self.resampler {
            self.resampled.clear();
            resampler.flush(&mut self.resampled);
            self.modem.push(&self.resampled, frames);
            let before = resampler.next_index();
            resampler.restart(self.index);
            missing = resampler.next_index().wrapping_sub(before);
        }
        self.modem.gap(missing, frames);
        self.renumber(&mut frames[old_len..]);
    }

    fn is_receiving(&self) -> bool {
        self.modem.is_receiving()
    }

    fn counters(&self) -> Counters {
        Counters {
            clipped: self.input_counters.clipped,
            invalid: self.input_counters.invalid,
            ..self.modem.counters()
        }
    }

    fn constellation(&self) -> &[Sample] {
        self.modem.constellation()
    }
}
