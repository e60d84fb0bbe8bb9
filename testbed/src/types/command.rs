//! Changes to a running network, from a scenario's script or from the console.

use serde::{Deserialize, Serialize};

use crate::types::NodeId;

/// One change. A change to a link holds for both directions unless `one_way` is set.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(tag = "action", rename_all = "kebab-case", deny_unknown_fields)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Command {
    /// The node falls silent, and loses its packets and routes.
    Crash { node: NodeId },
    /// A crashed node comes back.
    Restart { node: NodeId },
    /// No signal passes over the link. On radios, its frames are ignored.
    Block {
        from: NodeId,
        to: NodeId,
        #[serde(default)]
        one_way: bool,
    },
    /// Ends a block or an attenuation.
    Unblock {
        from: NodeId,
        to: NodeId,
        #[serde(default)]
        one_way: bool,
    },
    /// The link loses this much more than the channel model says.
    Attenuate {
        from: NodeId,
        to: NodeId,
        loss_db: f64,
        #[serde(default)]
        one_way: bool,
    },
    /// The node sends at this power.
    Power { node: NodeId, tx_power_dbm: f64 },
    /// The node jumps to a point, and stays there.
    Place { node: NodeId, at_m: [f64; 2] },
    /// The node heads straight for a point, and stays there.
    Move {
        node: NodeId,
        to_m: [f64; 2],
        speed_mps: f64,
    },
    /// A new UDP flow starts, at a constant rate. It takes the next flow number.
    Flow {
        source: NodeId,
        destination: NodeId,
        interval_s: f64,
        payload_octets: usize,
    },
    /// All nodes send unicast data at this OFDM rate, named by its Mb/s at 20 MHz, and stop
    /// adapting. A burst that is under way may need a retry. The weak threshold, and what running
    /// routers assume of range and hop time, stay as they were.
    Rate { data_rate: u32 },
    /// All nodes call a link weak below this level above the noise floor, from its next frame on.
    /// With `adaptive_marking`, a router's next adjustment replaces it.
    Threshold { weak_snr_db: f64 },
    /// One stage of the node's radio, such as `LNA`, takes this gain.
    Gain {
        node: NodeId,
        direction: Direction,
        stage: String,
        gain_db: f64,
    },
    /// All radios stop sending, and listen on. With `on = false` they send again.
    Silence { on: bool },
}

/// Which half of a radio.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum Direction {
    /// The receiver.
    Rx,
    /// The transmitter.
    Tx,
}

impl From<Direction> for hopbench_phy::radio::Direction {
    fn from(direction: Direction) -> Self {
        match direction {
            Direction::Rx => Self::Rx,
            Direction::Tx => Self::Tx,
        }
    }
}

impl Command {
    /// The node that it is logged under.
    pub(crate) fn node(&self) -> NodeId {
        match *self {
            Self::Crash { node }
            | Self::Restart { node }
            | Self::Gain { node, .. }
            | Self::Power { node, .. }
            | Self::Place { node, .. }
            | Self::Move { node, .. }
            | Self::Flow { source: node, .. } => node,
            Self::Block { from, .. }
            | Self::Unblock { from, .. }
            | Self::Attenuate { from, .. } => from,
            Self::Rate { .. } | Self::Threshold { .. } | Self::Silence { .. } => 0,
        }
    }
}
