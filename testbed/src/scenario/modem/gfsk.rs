//! 802.15.4g SUN 2-GFSK.

use std::sync::Arc;

use hopbench_mac::Rate;
use hopbench_phy::{Receiver, Transmitter, gfsk};

use super::{ModemKind, Waveform};

const SAMPLES_PER_SYMBOL: f64 = 4.0;

const IN_RANGE: &str = "a scenario's limits lie within the modem's";

pub(super) const KIND: ModemKind = ModemKind {
    name: "gfsk",
    summary: "802.15.4g SUN.",
    waveform: Some(|phy| {
        let sample_rate_hz = SAMPLES_PER_SYMBOL * phy.symbol_rate_hz;
        let mut config = gfsk::Config::new(sample_rate_hz, phy.symbol_rate_hz);
        (config.index, config.fec) = (phy.modulation_index, phy.fec);
        Ok(Arc::new(Gfsk(config)))
    }),
};

#[derive(Debug)]
struct Gfsk(gfsk::Config);

impl Waveform for Gfsk {
    fn sample_rate_hz(&self) -> f64 {
        self.0.sample_rate_hz
    }

    /// It has about the same RMS width.
    fn occupied_hz(&self) -> f64 {
        1.5 * self.0.index * self.0.symbol_rate_hz
    }

    fn mode(&self, _: Rate) -> String {
        let code = if self.0.fec { "-fec" } else { "" };
        format!("gfsk-{}{code}", self.0.index)
    }

    fn rate_mbps(&self, _: Rate) -> f64 {
        self.0.symbol_rate_hz / if self.0.fec { 2e6 } else { 1e6 }
    }

    fn transmitter(&self, _: Rate) -> Box<dyn Transmitter> {
        Box::new(gfsk::Transmitter::new(&self.0).expect(IN_RANGE))
    }

    fn receiver(&self) -> Box<dyn Receiver> {
        Box::new(gfsk::Receiver::new(&self.0).expect(IN_RANGE))
    }

    fn amplitude(&self) -> f32 {
        0.7
    }

    fn detection_samples(&self) -> f64 {
        40.0 * SAMPLES_PER_SYMBOL
    }

    fn turnaround_samples(&self) -> f64 {
        80.0 * SAMPLES_PER_SYMBOL
    }
}
