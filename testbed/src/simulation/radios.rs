//! Putting a run on the air.

use hopbench_phy::radio;

use super::Simulation;
use crate::hosts::Fleet;
use crate::scenario::radios::blame;
use crate::{Nanos, NodeId, ScenarioError};

/// Why a scenario's radios could not be opened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RadioError {
    /// A device cannot do what the scenario asks.
    #[error(transparent)]
    Setting(ScenarioError),
    /// A device is missing, in use or broken, or this build has no radios.
    #[error(transparent)]
    Unavailable(ScenarioError),
}

impl RadioError {
    pub(crate) fn new(node: NodeId, error: radio::Error) -> Self {
        match error {
            radio::Error::Setting { .. } => Self::Setting(blame(node.into(), error)),
            _ => Self::Unavailable(blame(node.into(), error)),
        }
    }
}

impl Simulation {
    /// Opens the nodes' radios, which can take seconds. On other media it does nothing. If the
    /// scenario has hosts, this starts them, and each opens its own.
    ///
    /// From then on the run keeps to the wall clock, which starts when the run next moves: so
    /// [`run_until`](Self::run_until) waits, and must be called again without delay. The radios
    /// close at the scenario's end. Until they are open, nothing is sent or heard.
    pub fn open_radios(&mut self) -> Result<(), RadioError> {
        if let Some(fleet) = &mut self.fleet {
            return fleet.connect(&self.scenario);
        }
        let nodes = 0..self.scenario.nodes as NodeId;
        let nodes = nodes.filter(|&node| self.is_here(node)).collect();
        match self.medium.radios_mut() {
            Some(radios) => radios.open(self.now, &self.scenario, nodes),
            None => Ok(()),
        }
    }

    /// Waits until it is time for `until`. Returns early, with true, if the radios have news.
    pub(super) fn await_air(&mut self, until: Nanos) -> bool {
        (self.medium.radios_mut()).is_some_and(|radios| radios.wait(self.now, until))
    }

    pub(super) fn close_radios(&mut self) {
        if let Some(radios) = self.medium.radios_mut() {
            radios.close();
        }
    }

    /// Has the run take up the wall clock afresh when it next moves.
    pub(crate) fn stop_clock(&mut self) {
        self.fleet.iter_mut().for_each(Fleet::hold);
        if let Some(radios) = self.medium.radios_mut() {
            radios.stop_clock();
        }
    }
}
