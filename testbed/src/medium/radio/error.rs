//! Why radios do not open.

use hopbench_phy::radio;

use crate::scenario::ScenarioError;
use crate::scenario::devices::error_at;
use crate::types::NodeId;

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
            radio::Error::Setting { .. } => Self::Setting(error_at(node.into(), error)),
            _ => Self::Unavailable(error_at(node.into(), error)),
        }
    }
}
