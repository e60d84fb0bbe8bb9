//! 802.11a/g OFDM, at any channel width.

use std::sync::Arc;

use hopbench_mac::Rate;
use hopbench_phy::{Receiver, Transmitter, ofdm};

use super::{ModemKind, Waveform};
use crate::scenario::ScenarioError;
use crate::scenario::settings::Phy;

pub(crate) const KIND: ModemKind = ModemKind {
    name: "ofdm",
    summary: "802.11a/g.",
    waveform: Some(|phy| {
        Ok(Arc::new(Ofdm {
            rates: rates(phy)?,
            bandwidth_hz: phy.bandwidth_hz,
        }))
    }),
};

#[derive(Debug)]
struct Ofdm {
    /// By [`Rate`].
    rates: [ofdm::Rate; 2],
    bandwidth_hz: f64,
}

/// Where links adapt, the data rate stands for the slowest that they take.
pub(crate) fn rates(phy: &Phy) -> Result<[ofdm::Rate; 2], ScenarioError> {
    Ok([
        rate("basic_rate", phy.basic_rate)?,
        rate(
            "data_rate",
            phy.data_rate().fixed().unwrap_or(phy.basic_rate),
        )?,
    ])
}

fn rate(key: &str, mbps: u32) -> Result<ofdm::Rate, ScenarioError> {
    let problem = format!("is {mbps}, but must be 6, 9, 12, 18, 24, 36, 48 or 54");
    ofdm::Rate::from_mbps(mbps).ok_or_else(|| ScenarioError::at_key(key, problem))
}

impl Waveform for Ofdm {
    fn sample_rate_hz(&self) -> f64 {
        self.bandwidth_hz
    }

    /// 52 carriers of 64.
    fn occupied_hz(&self) -> f64 {
        self.bandwidth_hz * 52.0 / 64.0
    }

    fn mode(&self, rate: Rate) -> String {
        format!("ofdm-{}", self.rates[rate as usize].mbps())
    }

    fn rate_mbps(&self, rate: Rate) -> f64 {
        f64::from(self.rates[rate as usize].mbps()) * (self.bandwidth_hz / 20e6)
    }

    fn transmitter(&self, rate: Rate) -> Box<dyn Transmitter> {
        Box::new(ofdm::Transmitter::new(self.rates[rate as usize]))
    }

    fn receiver(&self) -> Box<dyn Receiver> {
        Box::new(ofdm::Receiver::new(self.bandwidth_hz))
    }

    /// Its peaks need 12 dB of room.
    fn amplitude(&self) -> f32 {
        0.25
    }

    /// 802.11's 4 µs at 20 MHz.
    fn detection_samples(&self) -> f64 {
        80.0
    }

    /// 802.11's 16 µs at 20 MHz.
    fn turnaround_samples(&self) -> f64 {
        320.0
    }

    fn rates(&self) -> Vec<u32> {
        ofdm::Rate::ALL.map(ofdm::Rate::mbps).into()
    }

    fn at_rate(&self, mbps: u32) -> Result<Arc<dyn Waveform>, ScenarioError> {
        let rates = [self.rates[Rate::Basic as usize], rate("data_rate", mbps)?];
        Ok(Arc::new(Self { rates, ..*self }))
    }
}
