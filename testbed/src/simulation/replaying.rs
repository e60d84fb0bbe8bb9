//! What a replay needs of a simulation, whose nodes it drives itself.

use super::Simulation;
use super::outputs::delivered;
use crate::node::Output;
use crate::stations::Stations;
use crate::{Nanos, NodeId, What};

impl Simulation {
    pub(crate) fn stations(&mut self) -> &mut Stations {
        &mut self.stations
    }

    /// Crashes a node, and gives its successor the seeds of the `boot`th node made.
    pub(crate) fn crash_again(
        &mut self,
        node: NodeId,
        now: Nanos,
        boot: u64,
        usable_snr_db: Option<f64>,
    ) {
        let radio = &mut self.scenario.radio;
        radio.usable_snr_db = usable_snr_db.unwrap_or(radio.usable_snr_db);
        self.boots = boot.saturating_sub(1);
        let blank = self.boot(node);
        self.stations
            .crash(now, blank, boot, self.scenario.radio.usable_snr_db);
    }

    /// The event that an output makes, if it makes one.
    pub(crate) fn describe(&self, output: Output) -> Option<What> {
        match output {
            Output::Transmit(_) => None,
            Output::Deliver(datagram) => Some(delivered(&datagram)),
            Output::Report(report) => self.judge(report),
            Output::Event(what) => Some(what),
        }
    }
}
