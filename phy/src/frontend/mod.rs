//! Frequency shift and resampling between a modem and a wider stream, so that a narrow channel
//! can sit off-centre, away from a radio's DC spike.
//!
//! [`receiver`] and [`transmitter`] wrap any modem. What they return counts in samples of the
//! stream, and is the modem itself when there is nothing to convert.

mod decimator;
mod downconverter;
mod kernels;
mod mixer;
mod resampler;
mod upconverter;

pub(crate) use downconverter::Downconverter;
pub(crate) use mixer::Mixer;
pub(crate) use resampler::Resampler;
use upconverter::Upconverter;

use crate::simd::Isa;
use crate::{Error, Receiver, Transmitter};

/// Half-width of the flat band, as a share of the modem's rate. The outermost OFDM carrier is at
/// 0.406; the rest is room for carrier offset.
pub(crate) const PASSBAND: f64 = 0.43;

/// The filter's length grows with the ratio of the two rates.
const MAX_RATIO: f64 = 16_384.0;

/// Where a modem's samples sit in a stream.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// Sample rate of the radio or file.
    pub stream_rate_hz: f64,
    /// Sample rate of the modem: at most that of the stream.
    pub modem_rate_hz: f64,
    /// The channel's centre minus the stream's centre.
    pub offset_hz: f64,
}

impl Config {
    /// A channel at the centre of the stream.
    pub fn new(stream_rate_hz: f64, modem_rate_hz: f64) -> Self {
        Self {
            stream_rate_hz,
            modem_rate_hz,
            offset_hz: 0.0,
        }
    }

    /// Stream samples per modem sample, and the offset in cycles per stream sample.
    fn normalised(&self) -> Result<(f64, f64), Error> {
        let ratio = self.stream_rate_hz / self.modem_rate_hz;
        if !(self.modem_rate_hz > 0.0 && (1.0..=MAX_RATIO).contains(&ratio)) {
            return Err(Error::Setting(format!(
                "the sample rate ({} Hz) must be 1 to {MAX_RATIO} times the modem's ({} Hz)",
                self.stream_rate_hz, self.modem_rate_hz
            )));
        }
        let offset = self.offset_hz / self.stream_rate_hz;
        if !(-0.5..=0.5).contains(&offset) {
            return Err(Error::Setting(format!(
                "the offset ({} Hz) must be within half the sample rate ({} Hz)",
                self.offset_hz, self.stream_rate_hz
            )));
        }
        Ok((ratio, offset))
    }
}

/// Makes `modem`, which must be new, listen to a channel of the stream.
pub fn receiver(modem: Box<dyn Receiver>, config: &Config) -> Result<Box<dyn Receiver>, Error> {
    let (ratio, offset) = config.normalised()?;
    if ratio == 1.0 && offset == 0.0 {
        return Ok(modem);
    }
    let isa = Isa::detect();
    let resampler = (ratio != 1.0).then(|| Resampler::new(isa, ratio, PASSBAND));
    Ok(Box::new(Downconverter::new(isa, modem, offset, resampler)))
}

/// Makes `modem` send in a channel of the stream. Resampling also filters off what the modem
/// leaks beside its channel; the filter's lead-in, 16 modem samples, counts as air time.
pub fn transmitter(
    modem: Box<dyn Transmitter>,
    config: &Config,
) -> Result<Box<dyn Transmitter>, Error> {
    let (ratio, offset) = config.normalised()?;
    if ratio == 1.0 && offset == 0.0 {
        return Ok(modem);
    }
    let isa = Isa::detect();
    let resampler = (ratio != 1.0).then(|| Resampler::new(isa, 1.0 / ratio, PASSBAND));
    Ok(Box::new(Upconverter::new(isa, modem, offset, resampler)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::channel::Noise;
    use crate::simd::assert_same_on_each_isa;
    use crate::{Counters, Sample};

    #[test]
    fn every_instruction_set_gives_the_same_samples() {
        let mut noise = vec![Sample::ZERO; 3001];
        Noise::new(0.2, 1).add_to(&mut noise);
        noise[2990].im = f32::NAN;
        for ratio in [0.25, 0.3, 3.84, 4.0, 20.0] {
            let (_, counters) = assert_same_on_each_isa(|isa| {
                let (mut scratch, mut counters) = (Vec::new(), Counters::default());
                let mut samples =
                    kernels::sanitise(isa, &noise, &mut scratch, &mut counters).to_vec();
                Mixer::new(isa, 0.123).unwrap().shift(&mut samples, 7);
                let mut out = Vec::new();
                Resampler::new(isa, ratio, PASSBAND).push(&samples, &mut out);
                (out, counters)
            });
            assert_eq!(counters.invalid, 1);
        }
    }
}
