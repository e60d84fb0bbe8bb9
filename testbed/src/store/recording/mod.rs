//! Recording what each receiver hears, as SigMF in the run directory.
//!
//! [`Simulation::record`](crate::Simulation::record) starts and stops it, and
//! [`replay`](crate::replay) runs a recording through the stack again.

pub(crate) mod csi;
mod gate;
pub(crate) mod meta;
pub(crate) mod playback;
mod recorder;
mod tap;
#[cfg(test)]
mod tests;
mod track;

pub(crate) use self::recorder::Recorder;

use crate::scenario::Scenario;
use crate::scenario::samples::SampleFormat;
use crate::store::Error;
use crate::types::NodeId;

/// Which samples to keep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub enum Mode {
    /// Those that hold a signal, with a margin on either side.
    #[default]
    Bursts,
    /// All.
    Continuous,
}

/// What is kept of the receivers, for [`Simulation::select`](crate::Simulation::select).
#[derive(Clone, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Selection {
    /// The nodes whose samples and channel estimates are kept. `None` for all.
    pub nodes: Option<Vec<NodeId>>,
    /// Whether each frame's channel estimate and EVM are written, with or without the samples.
    pub csi: bool,
}

impl Selection {
    pub(crate) fn check(&self, scenario: &Scenario) -> Result<(), Error> {
        sample_rate_hz(scenario)?;
        match self
            .nodes
            .iter()
            .flatten()
            .find(|&&node| usize::from(node) >= scenario.nodes)
        {
            Some(node) => Err(Error::Refused(format!("there is no node {node} to record"))),
            None => Ok(()),
        }
    }
}

/// How a recording stands.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// `None` while it is stopped.
    pub mode: Option<Mode>,
    /// Samples written, of all nodes, in octets.
    pub octets: u64,
    /// Signal that is missing because the disk was too slow, summed over the nodes. The receivers
    /// still had it. A run in virtual time waits for the disk, and loses none.
    pub lost_s: f64,
}

/// Octets for each second of a run while every node records. Continuous recording takes all of
/// that, and bursts the share of time for which the nodes hear a signal.
///
/// It fails for a scenario that has no samples.
pub fn peak_disk_rate(scenario: &Scenario) -> Result<f64, Error> {
    let octets = SampleFormat::of(&scenario.settings).octets();
    Ok(sample_rate_hz(scenario)? * (octets * scenario.nodes) as f64)
}

fn sample_rate_hz(scenario: &Scenario) -> Result<f64, Error> {
    match &scenario.radio.modem {
        Some(modem) if scenario.has_samples() => Ok(modem.sample_rate_hz),
        _ => Err(Error::Refused(
            "this run has no samples to record; it needs medium = \"iq\" or \"radio\", and the \
             ofdm or gfsk modem"
                .into(),
        )),
    }
}
