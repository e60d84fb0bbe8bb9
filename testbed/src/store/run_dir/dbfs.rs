//! Levels as a radio's converter sees them.

use crate::scenario::Scenario;
use crate::types::NodeId;

/// For each node, the unit of its levels less dBFS. Empty if the run has no radios.
#[derive(Clone, Debug)]
pub(super) struct FullScale(Vec<f64>);

impl FullScale {
    pub(super) fn of(scenario: &Scenario) -> Self {
        let radios = (scenario.settings.radio.node.iter()).filter(|_| scenario.is_on_radios());
        Self(radios.map(|it| it.calibration_db.unwrap_or(0.0)).collect())
    }

    /// A level that `node` has measured, at the scenario's receive gains.
    pub(super) fn dbfs(&self, node: NodeId, level_db: Option<f64>) -> Option<f64> {
        let dbfs = level_db? - self.0.get(usize::from(node))?;
        Some((100.0 * dbfs).round() / 100.0)
    }
}
