//! The modem that a scenario chose, as the media need it.

use hopbench_mac::{Airtime, Rate, Timing};
use hopbench_phy::{Receiver, Transmitter, gfsk, ofdm};

use crate::scenario::settings::{ModemKind, Phy};
use crate::{Nanos, ScenarioError};

const GFSK_SAMPLES_PER_SYMBOL: f64 = 4.0;

#[derive(Clone, Debug)]
enum Waveform {
    Ofdm { basic: ofdm::Rate, data: ofdm::Rate },
    Gfsk(gfsk::Config),
}

#[derive(Clone, Debug)]
pub(crate) struct Modem {
    waveform: Waveform,
    /// Also the width over which noise is counted.
    pub(crate) sample_rate_hz: f64,
}

impl Modem {
    /// `None` for a radio without a waveform.
    pub(crate) fn new(phy: &Phy) -> Result<Option<Self>, ScenarioError> {
        let (basic, data) = (
            ofdm_rate("basic_rate", phy.basic_rate)?,
            ofdm_rate("data_rate", phy.data_rate)?,
        );
        let (waveform, sample_rate_hz) = match phy.modem {
            ModemKind::Wavelan => return Ok(None),
            ModemKind::Ofdm => (Waveform::Ofdm { basic, data }, phy.bandwidth_hz),
            ModemKind::Gfsk => {
                let sample_rate_hz = GFSK_SAMPLES_PER_SYMBOL * phy.symbol_rate_hz;
                let mut config = gfsk::Config::new(sample_rate_hz, phy.symbol_rate_hz);
                config.index = phy.modulation_index;
                (Waveform::Gfsk(config), sample_rate_hz)
            }
        };
        Ok(Some(Self {
            waveform,
            sample_rate_hz,
        }))
    }

    /// The same modem with another data rate, or `None` if it has only one.
    pub(crate) fn at_rate(&self, mbps: u32) -> Option<Result<Self, ScenarioError>> {
        let Waveform::Ofdm { basic, .. } = self.waveform else {
            return None;
        };
        Some(ofdm_rate("data_rate", mbps).map(|data| Self {
            waveform: Waveform::Ofdm { basic, data },
            ..self.clone()
        }))
    }

    /// The name of the waveform at one rate, in the error tables.
    pub(crate) fn mode(&self, rate: Rate) -> String {
        match (&self.waveform, rate) {
            (Waveform::Ofdm { basic, .. }, Rate::Basic) => format!("ofdm-{}", basic.mbps()),
            (Waveform::Ofdm { data, .. }, Rate::Data) => format!("ofdm-{}", data.mbps()),
            (Waveform::Gfsk(config), _) => format!("gfsk-{}", config.index),
        }
    }

    /// The bit rate on the air, at the channel's real width.
    pub(crate) fn rate_mbps(&self, rate: Rate) -> f64 {
        let scale = self.sample_rate_hz / 20e6;
        match (&self.waveform, rate) {
            (Waveform::Ofdm { basic, .. }, Rate::Basic) => f64::from(basic.mbps()) * scale,
            (Waveform::Ofdm { data, .. }, Rate::Data) => f64::from(data.mbps()) * scale,
            (Waveform::Gfsk(config), _) => config.symbol_rate_hz / 1e6,
        }
    }

    pub(crate) fn transmitter(&self, rate: Rate) -> Box<dyn Transmitter> {
        match (&self.waveform, rate) {
            (Waveform::Ofdm { basic, .. }, Rate::Basic) => Box::new(ofdm::Transmitter::new(*basic)),
            (Waveform::Ofdm { data, .. }, Rate::Data) => Box::new(ofdm::Transmitter::new(*data)),
            (Waveform::Gfsk(config), _) => {
                Box::new(gfsk::Transmitter::new(config).expect(IN_RANGE))
            }
        }
    }

    pub(crate) fn receiver(&self) -> Box<dyn Receiver> {
        match &self.waveform {
            Waveform::Ofdm { .. } => Box::new(ofdm::Receiver::new(self.sample_rate_hz)),
            Waveform::Gfsk(config) => Box::new(gfsk::Receiver::new(config).expect(IN_RANGE)),
        }
    }

    /// What a radio's samples are scaled by. OFDM's peaks need 12 dB of room under full scale.
    pub(crate) fn amplitude(&self) -> f32 {
        match self.waveform {
            Waveform::Ofdm { .. } => 0.25,
            Waveform::Gfsk(_) => 0.7,
        }
    }

    /// How long a receiver takes to notice a frame: 802.11's 4 µs at 20 MHz, or 40 GFSK symbols.
    pub(crate) fn detection_time(&self) -> Nanos {
        match self.waveform {
            Waveform::Ofdm { .. } => self.duration(80.0),
            Waveform::Gfsk(_) => self.duration(40.0 * GFSK_SAMPLES_PER_SYMBOL),
        }
    }

    /// The turnaround is 802.11's 16 µs at 20 MHz, or 80 GFSK symbols.
    pub(crate) fn chip_timing(&self) -> Timing {
        Timing::chip(self.detection_time(), self.duration(320.0))
    }

    pub(crate) fn duration(&self, samples: f64) -> Nanos {
        (samples / self.sample_rate_hz * 1e9).round() as Nanos
    }

    pub(crate) fn airtimes(&self) -> Airtimes {
        Airtimes([Rate::Basic, Rate::Data].map(|rate| {
            let transmitter = self.transmitter(rate);
            let airtime = |octets| self.duration(transmitter.airtime_samples(octets) as f64);
            (0..=transmitter.max_psdu_octets()).map(airtime).collect()
        }))
    }
}

fn ofdm_rate(key: &str, mbps: u32) -> Result<ofdm::Rate, ScenarioError> {
    let problem = format!("is {mbps}, but must be 6, 9, 12, 18, 24, 36, 48 or 54");
    ofdm::Rate::from_mbps(mbps).ok_or_else(|| ScenarioError::at_key(key, problem))
}

const IN_RANGE: &str = "a scenario's limits lie within the modem's";

/// By rate and length.
pub(crate) struct Airtimes([Vec<Nanos>; 2]);

impl Airtime for Airtimes {
    fn airtime(&self, psdu_octets: usize, rate: Rate) -> Nanos {
        self.0[rate as usize][psdu_octets]
    }

    fn max_psdu_octets(&self) -> usize {
        self.0[0].len() - 1
    }
}
