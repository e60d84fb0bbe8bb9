//! The transmit side: from the modem up to the stream.

use super::mixer::Mixer;
use super::resampler::Resampler;
use crate::simd::Isa;
use crate::{Error, Sample, Transmitter};

/// A modem ahead of a resampler and a mixer.
pub(super) struct Upconverter {
    modem: Box<dyn Transmitter>,
    resampler: Option<Resampler>,
    mixer: Option<Mixer>,
    baseband: Vec<Sample>,
}

impl Upconverter {
    /// `offset` is the channel's centre in cycles per stream sample.
    pub(super) fn new(
        isa: Isa,
        modem: Box<dyn Transmitter>,
        offset: f64,
        resampler: Option<Resampler>,
    ) -> Self {
        Self {
            modem,
            resampler,
            mixer: Mixer::new(isa, offset),
            baseband: Vec::new(),
        }
    }
}

impl Transmitter for Upconverter {
    fn modulate(&mut self, psdu: &[u8], out: &mut Vec<Sample>) -> Result<(), Error> {
        let old_len = out.len();
        if let Some(resampler) = &mut self.resampler {
            // The filter rings before and after the frame. Cutting that off would splatter.
            let baseband = &mut self.baseband;
            baseband.clear();
            baseband.resize(resampler.half_len(), Sample::ZERO);
            self.modem.modulate(psdu, baseband)?;
            baseband.resize(baseband.len() + resampler.half_len(), Sample::ZERO);
            resampler.restart(0);
            resampler.push(baseband, out);
            resampler.flush(out);
        } else {
            self.modem.modulate(psdu, out)?;
        }
        if let Some(mixer) = &self.mixer {
            mixer.shift(&mut out[old_len..], 0);
        }
        Ok(())
    }

    fn airtime_samples(&self, psdu_octets: usize) -> usize {
        let samples = self.modem.airtime_samples(psdu_octets);
        self.resampler.as_ref().map_or(samples, |resampler| {
            resampler.output_index((resampler.half_len() + samples) as u64) as usize
        })
    }

    fn max_psdu_octets(&self) -> usize {
        self.modem.max_psdu_octets()
    }
}
