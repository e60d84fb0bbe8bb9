//! The commands that change a setting of every node's modem or MAC.

use super::Simulation;
use crate::oracle::Oracle;
use crate::radio::Tuning;
use crate::{Nanos, NodeId};

impl Simulation {
    pub(super) fn tune(&mut self, tuning: Tuning) {
        self.scenario.radio.tune(tuning);
        if let (Tuning::DataRate(_), Some(modem)) = (tuning, &self.scenario.radio.modem) {
            self.medium.set_data_rate(modem);
            self.oracle = Oracle::new(&self.scenario);
        }
        for node in 0..self.scenario.nodes as NodeId {
            (self.stations).tune(node, self.now, tuning, &self.scenario.radio);
        }
    }

    /// The same in a replay, which takes one node at a time.
    pub(crate) fn tune_again(&mut self, node: NodeId, now: Nanos, tuning: Tuning) {
        self.scenario.radio.tune(tuning);
        self.stations.tune(node, now, tuning, &self.scenario.radio);
    }
}
