//! The modems that a scenario can choose. One is a folder in `phy`, a file here that implements
//! [`Waveform`], a line in [`ModemKind::ALL`], and its rows in `error_curves.csv`.

mod error_curves;
mod gfsk;
pub(super) mod ofdm;
mod rates;

use std::fmt::Debug;
use std::ops::Deref;
use std::sync::Arc;

use hopbench_mac::{Airtime, Rate, Timing};
use hopbench_phy::{Receiver, Transmitter};

pub(crate) use self::error_curves::ErrorCurves;
pub(crate) use self::rates::{ByRate, FrameRate};

use super::ScenarioError;
use super::choice::Registered;
use super::error::require;
use super::settings::Phy;
use crate::types::Nanos;

/// An entry of the registry.
#[derive(Clone, Copy)]
pub(crate) struct ModemKind {
    name: &'static str,
    #[cfg_attr(
        not(feature = "schema"),
        expect(dead_code, reason = "only the schema has it")
    )]
    summary: &'static str,
    /// `None` for a radio without a waveform.
    waveform: Option<Build>,
}

type Build = fn(&Phy) -> Result<Arc<dyn Waveform>, ScenarioError>;

const WAVELAN: ModemKind = ModemKind {
    name: "wavelan",
    summary: "ns-2's 2 Mb/s radio, which has air times and thresholds but no waveform. It needs \
              the packet medium.",
    waveform: None,
};

impl Registered for ModemKind {
    const ALL: &[Self] = &[ofdm::KIND, gfsk::KIND, WAVELAN];

    fn name(&self) -> &'static str {
        self.name
    }

    #[cfg(feature = "schema")]
    fn summary(&self) -> &'static str {
        self.summary
    }
}

impl ModemKind {
    pub(super) fn has_waveform(&self) -> bool {
        self.waveform.is_some()
    }
}

/// A modem with its settings, as the media need it.
pub(crate) trait Waveform: Debug + Send + Sync {
    /// Also the width over which noise is counted.
    fn sample_rate_hz(&self) -> f64;

    /// The width of an even spectrum that would fade as its own does.
    fn occupied_hz(&self) -> f64;

    /// Its name at one rate, in the error curves.
    fn mode(&self, rate: Rate) -> String;

    /// The bit rate on the air.
    fn rate_mbps(&self, rate: Rate) -> f64;

    fn transmitter(&self, rate: Rate) -> Box<dyn Transmitter>;

    fn receiver(&self) -> Box<dyn Receiver>;

    /// What a radio's samples are scaled by, so that their peaks stay under full scale.
    fn amplitude(&self) -> f32;

    /// How long a receiver takes to notice a frame.
    fn detection_samples(&self) -> f64;

    /// How long a radio chip takes from receiving to sending.
    fn turnaround_samples(&self) -> f64;

    /// What [`at_rate`](Self::at_rate) takes, slowest first.
    fn rates(&self) -> Vec<u32> {
        Vec::new()
    }

    /// The same with another data rate.
    fn at_rate(&self, _mbps: u32) -> Result<Arc<dyn Waveform>, ScenarioError> {
        Err(one_rate())
    }
}

pub(super) fn one_rate() -> ScenarioError {
    ScenarioError::at_key("action", "only the ofdm modem has a choice of rates")
}

#[derive(Clone, Debug)]
pub(crate) struct Modem {
    waveform: Arc<dyn Waveform>,
    pub(crate) sample_rate_hz: f64,
}

impl Deref for Modem {
    type Target = dyn Waveform;

    fn deref(&self) -> &Self::Target {
        &*self.waveform
    }
}

impl Modem {
    /// `None` for a radio without a waveform.
    pub(crate) fn new(phy: &Phy) -> Result<Option<Self>, ScenarioError> {
        let build = phy.modem.0.waveform;
        build.map(|build| Self::of(build(phy)?)).transpose()
    }

    /// Every medium needs the error curves, since they say where a link is weak.
    fn of(waveform: Arc<dyn Waveform>) -> Result<Self, ScenarioError> {
        for mode in [Rate::Basic, Rate::Data].map(|rate| waveform.mode(rate)) {
            let problem = format_args!("{mode} has no error curves: see docs/extending.md");
            require(ErrorCurves::exist(&mode), "modem", problem)?;
        }
        Ok(Self {
            sample_rate_hz: waveform.sample_rate_hz(),
            waveform,
        })
    }

    /// The same modem with another data rate.
    pub(crate) fn at_rate(&self, mbps: u32) -> Result<Self, ScenarioError> {
        Self::of(self.waveform.at_rate(mbps)?)
    }

    /// The same modem with each of its [`rates`](Waveform::rates) as the data rate.
    pub(crate) fn steps(&self) -> impl Iterator<Item = Self> {
        let at_rate = |mbps| {
            self.at_rate(mbps)
                .expect("a modem has the rates that it lists")
        };
        self.rates().into_iter().map(at_rate)
    }

    pub(crate) fn transmitters(&self) -> ByRate<Box<dyn Transmitter>> {
        ByRate::new(self, |modem, rate| modem.transmitter(rate))
    }

    pub(crate) fn detection_time(&self) -> Nanos {
        self.duration(self.detection_samples())
    }

    pub(crate) fn chip_timing(&self) -> Timing {
        Timing::chip(
            self.detection_time(),
            self.duration(self.turnaround_samples()),
        )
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
