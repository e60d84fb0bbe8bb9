//! The rates that each node's unicast data may take.

use std::collections::BTreeMap;
use std::sync::Arc;

use hopbench_mac::{Ladder, Rate, Step};

use super::ScenarioError;
use super::error::require;
use super::nodes::DataRate;
use super::settings::Settings;
use crate::scenario::modem::{ErrorCurves, Modem};
use crate::types::NodeId;

/// Below this, a packet of 1,500 octets would not fit a primed HackRF's block.
const MIN_PRIMED_MBPS: u32 = 12;

/// Where adaptation stops. A link that needs less than the basic rate cannot be acknowledged.
pub(super) fn slowest_adaptive_mbps(settings: &Settings) -> u32 {
    let is_primed = (settings.radio.node.iter()).any(|radio| radio.primed);
    let min_mbps = if is_primed { MIN_PRIMED_MBPS } else { 0 };
    settings.phy.basic_rate.max(min_mbps)
}

/// For a network whose links do not all have one rate.
#[derive(Clone)]
pub(crate) struct Ladders {
    pub(super) steps: Arc<[Step]>,
    usual: Ladder,
    own: BTreeMap<NodeId, Ladder>,
    /// The modem with the slowest data rate of any node.
    pub(super) slowest: Modem,
    /// Whether nodes adapt, unless they have their own setting.
    pub(crate) is_adaptive: bool,
}

impl Ladders {
    /// `None` if they do. A modem with one rate ignores these settings, as it does `phy.data_rate`.
    pub(super) fn new(settings: &Settings, modem: &Modem) -> Result<Option<Self>, ScenarioError> {
        let (rates, usual) = (modem.rates(), settings.phy.data_rate());
        let has_own = settings.node.iter().any(|node| node.data_rate.is_some());
        if rates.is_empty() || (usual != DataRate::Auto && !has_own) {
            return Ok(None);
        }
        let step = |modem: Modem| {
            let curves = ErrorCurves::of(&modem, Rate::Data);
            let needed_snr_db = |octets| curves.snr_db_for(0.5, octets);
            Step::new(Arc::new(modem.airtimes()), needed_snr_db)
        };
        let steps: Arc<[Step]> = modem.steps().map(step).collect();
        let mut slowest_mbps = u32::MAX;
        let mut ladder = |rate: DataRate| {
            let mbps = rate.fixed().unwrap_or(slowest_adaptive_mbps(settings));
            slowest_mbps = slowest_mbps.min(mbps);
            let first = rates.iter().position(|&other| other == mbps);
            let problem = format_args!("is {mbps}, but must be one of {rates:?}, or \"auto\"");
            require(first.is_some(), "data_rate", problem)?;
            let first = first.unwrap_or_default();
            let last = rate.fixed().map_or(rates.len() - 1, |_| first);
            let ladder = Ladder::new(steps.clone(), first as u8..=last as u8);
            Ok::<_, ScenarioError>(ladder.expect("both ends are among the modem's rates"))
        };
        let mut own = BTreeMap::new();
        for (i, node) in settings.node.iter().enumerate() {
            if let Some(rate) = node.data_rate {
                let under = |error: ScenarioError| error.under(format_args!("node.{i}"));
                own.insert(node.id, ladder(rate).map_err(under)?);
            }
        }
        Ok(Some(Self {
            usual: ladder(usual).map_err(|error| error.under("phy"))?,
            own,
            steps,
            slowest: modem.at_rate(slowest_mbps)?,
            is_adaptive: usual == DataRate::Auto,
        }))
    }

    pub(crate) fn of(&self, node: NodeId) -> Ladder {
        self.own.get(&node).unwrap_or(&self.usual).clone()
    }
}
