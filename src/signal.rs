//! The flags that describe a signal, shared by `decode` and `encode`.

use std::path::Path;

use clap::ValueEnum;
use hopbench_phy::iq::Format;
use hopbench_phy::{frontend, gfsk};

use crate::failure::Failure;

pub(crate) const GIVE_FORMAT: &str =
    "give --format (GNU Radio uses cf32_le, UHD ci16_le, hackrf_transfer ci8, rtl_sdr cu8)";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum Phy {
    /// IEEE 802.11a/g
    Ofdm,
    /// IEEE 802.15.4g SUN 2-GFSK
    Gfsk,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Signal {
    /// The modem
    #[arg(long, value_enum, ignore_case = true, default_value_t = Phy::Ofdm)]
    pub(crate) phy: Phy,

    /// Sample format: cf32_le, ci16_le, ci8, cu8 or any other complex SigMF datatype [default: from
    /// the file's metadata, or an extension such as .cf32, .cs16, .cs8 or .cu8]
    #[arg(long)]
    pub(crate) format: Option<Format>,

    /// Samples per second, such as 20000000, 20e6 or 20M [default: from the file's metadata]
    #[arg(long, value_name = "HZ", value_parser = positive_hz)]
    pub(crate) sample_rate: Option<f64>,

    /// The channel's centre minus the centre of the samples
    #[arg(long, value_name = "HZ", value_parser = hz, default_value = "0")]
    #[arg(allow_hyphen_values = true)]
    pub(crate) offset: f64,

    /// OFDM: channel width [default: the sample rate]
    #[arg(long, value_name = "HZ", value_parser = positive_hz)]
    bandwidth: Option<f64>,

    /// GFSK: symbols per second
    #[arg(long, value_name = "HZ", value_parser = positive_hz)]
    symbol_rate: Option<f64>,

    /// GFSK: modulation index [default: 0.5]
    #[arg(long, value_name = "H")]
    index: Option<f64>,

    /// GFSK: preamble length; in decoding it only tells where a frame starts [default: 8]
    #[arg(long, value_name = "OCTETS")]
    preamble: Option<usize>,

    /// GFSK: frames have the convolutional code (NRNSC) and its interleaver
    #[arg(long)]
    fec: bool,
}

impl Signal {
    /// The format of the samples in `path`.
    pub(crate) fn format(&self, path: &Path) -> Result<Format, Failure> {
        self.format.or(Format::from_extension(path)).ok_or_else(|| {
            Failure::BadInput(format!(
                "the name `{}` does not tell the sample format; {GIVE_FORMAT}",
                path.display()
            ))
        })
    }

    /// Refuses a flag that was `given` although only the modem `owner` would heed it.
    pub(crate) fn only_for(&self, owner: Phy, flag: &str, given: bool) -> Result<(), Failure> {
        if given && self.phy != owner {
            let owner = format!("{owner:?}").to_lowercase();
            return Err(Failure::BadInput(format!("{flag} needs --phy {owner}")));
        }
        Ok(())
    }

    /// Where the modem's samples sit in the stream.
    pub(crate) fn front_end(&self, sample_rate: f64) -> Result<frontend::Config, Failure> {
        self.only_for(Phy::Ofdm, "--bandwidth", self.bandwidth.is_some())?;
        self.only_for(Phy::Gfsk, "--symbol-rate", self.symbol_rate.is_some())?;
        self.only_for(Phy::Gfsk, "--index", self.index.is_some())?;
        self.only_for(Phy::Gfsk, "--preamble", self.preamble.is_some())?;
        self.only_for(Phy::Gfsk, "--fec", self.fec)?;
        // The GFSK modem takes any sample rate itself.
        let modem_rate = self.bandwidth.unwrap_or(sample_rate);
        let (width, occupied) = match self.phy {
            // The outer carriers are empty, and may hang over the edge.
            Phy::Ofdm => (modem_rate, 53.0 / 64.0),
            Phy::Gfsk => (self.gfsk(sample_rate)?.symbol_rate_hz, 1.0),
        };
        if 2.0 * self.offset.abs() + occupied * width > sample_rate {
            let advice = match (self.phy, self.bandwidth) {
                (Phy::Ofdm, None) => "; give its width with --bandwidth",
                _ => "",
            };
            return Err(Failure::BadInput(format!(
                "a channel {width} Hz wide at offset {} Hz does not fit in {} samples per \
                 second{advice}",
                self.offset, sample_rate
            )));
        }
        let mut config = frontend::Config::new(sample_rate, modem_rate);
        config.offset_hz = self.offset;
        Ok(config)
    }

    pub(crate) fn gfsk(&self, sample_rate: f64) -> Result<gfsk::Config, Failure> {
        let symbol_rate = self
            .symbol_rate
            .ok_or_else(|| Failure::BadInput("--phy gfsk needs --symbol-rate".into()))?;
        let mut config = gfsk::Config::new(sample_rate, symbol_rate);
        config.index = self.index.unwrap_or(config.index);
        config.preamble_octets = self.preamble.unwrap_or(config.preamble_octets);
        config.fec = self.fec;
        Ok(config)
    }
}

fn hz(text: &str) -> Result<f64, String> {
    hopbench_testbed::parse_hz(text)
        .filter(|hz| hz.abs() <= 1e12)
        .ok_or_else(|| "expected a frequency such as 250000, 2.5e5, 250k or 0.25MHz".into())
}

fn positive_hz(text: &str) -> Result<f64, String> {
    let value = hz(text)?;
    (value >= 1.0)
        .then_some(value)
        .ok_or_else(|| "must be at least 1 Hz".into())
}
