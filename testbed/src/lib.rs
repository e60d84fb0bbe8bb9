//! The bench itself: scenarios, the media that join the nodes, traffic, and metrics.
//!
//! This crate owns time, threads, randomness and I/O, and drives the `phy`, `mac` and `routing`
//! crates, which have none of them. A [`Scenario`] makes a [`Simulation`], which takes
//! [`Command`]s, emits [`Event`]s, and sums them up in a [`Summary`].

// The layers, from the top. Each uses only those in later paragraphs, which a test checks.

pub mod control;
pub mod doctor;

mod run;

mod store;

mod engine;

mod medium;

mod stack;
mod traffic;
mod world;

mod scenario;

mod types;

pub use medium::RadioError;
pub use run::{Simulation, hosts, replay};
#[doc(hidden)]
pub use scenario::units::parse_hz;
pub use scenario::{Scenario, ScenarioError, register_protocol};
pub use store::{capture, recording, run_dir};
pub use types::{
    CachedRoute, Command, Direction, DropCause, Event, Fault, FlowKind, FlowSummary, FrameType,
    Heard, Kind, LinkReading, LinkState, Nanos, NodeDetail, NodeId, NodeState, PacketId,
    RadioFaults, RadioState, RadioSummary, ReceiverCounts, Signal, Snapshot, Summary, What,
};

/// What hopbench's other crates share with this one. It may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::scenario::document::{Document, FILE_KEYS, parse_override};
    pub use crate::scenario::error::{require, within};
    pub use crate::scenario::limits::TIME_S;
    #[cfg(feature = "schema")]
    pub use crate::scenario::schema::{generate, protocol_schemas, scenario_schema};
    pub use crate::scenario::typing::deserialize;
    pub use crate::scenario::units::resolve as resolve_units;
    pub use crate::store::metrics::Census;
    pub use crate::types::nanos;
}
