//! What every layer speaks: ids, units, commands, events and figures.

mod command;
mod event;
mod faults;
mod per_node;
mod snapshot;
pub(crate) mod streams;
mod summary;
mod timers;

pub use hopbench_routing::{CachedRoute, DropCause, Kind, LinkState, Nanos, NodeId, PacketId};

pub use self::command::{Command, Direction};
pub use self::event::{Event, FrameType, What};
pub use self::faults::{Fault, RadioFaults, RadioSummary, ReceiverCounts};
pub(crate) use self::per_node::{MAX_NODES, PerNode};
pub use self::snapshot::{Heard, LinkReading, NodeDetail, NodeState, RadioState, Signal, Snapshot};
pub(crate) use self::summary::SUMMARY_VERSION;
pub use self::summary::{FlowKind, FlowSummary, Summary};
pub(crate) use self::timers::Timers;

/// Where a run goes that needs a directory and was given none.
pub const DEFAULT_PARENT: &str = "runs";

/// A node that another's frames reach.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Hearer {
    pub(crate) node: NodeId,
    /// Before fast fading.
    pub(crate) power_mw: f32,
}

impl Hearer {
    pub(crate) const NOBODY: Self = Self {
        node: 0,
        power_mw: 0.0,
    };
}

/// Seconds, to the nearest nanosecond.
pub fn nanos(seconds: f64) -> Nanos {
    (seconds * 1e9).round() as Nanos
}

pub(crate) fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

/// A power ratio, or milliwatts from dBm.
pub(crate) fn from_db(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}
