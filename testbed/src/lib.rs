//! The bench itself: scenarios, the media that join the nodes, traffic, and metrics.
//!
//! This crate owns time, threads, randomness and I/O, and drives the `phy`, `mac` and `routing`
//! crates, which have none of them. A [`Scenario`] makes a [`Simulation`], which takes
//! [`Command`]s, emits [`Event`]s, and sums them up in a [`Summary`].

pub mod capture;
mod command;
pub mod control;
pub mod doctor;
mod event;
pub mod hosts;
mod medium;
mod metrics;
mod modem;
mod node;
mod ns2;
mod oracle;
mod per_node;
mod probe;
mod radio;
pub mod recording;
pub mod replay;
mod report;
pub mod run_dir;
mod scenario;
#[cfg(test)]
mod schema;
mod simulation;
mod snapshot;
mod stations;
mod streams;
#[doc(hidden)]
pub mod study;
mod tape;
mod timers;
mod trace;
mod traffic;
mod tun;
mod world;

pub use command::{Command, Direction};
pub use event::{Event, FrameType, What};
pub use hopbench_routing::{CachedRoute, DropCause, Kind, LinkState, Nanos, NodeId, PacketId};
pub use metrics::{Fault, FlowSummary, RadioFaults, RadioSummary, Summary};
pub use scenario::settings::FlowKind;
#[doc(hidden)]
pub use scenario::units::parse_hz;
pub use scenario::{Scenario, ScenarioError};
pub use simulation::{RadioError, Simulation};
pub use snapshot::{Heard, LinkReading, NodeDetail, NodeState, RadioState, Signal, Snapshot};

fn nanos(seconds: f64) -> Nanos {
    (seconds * 1e9).round() as Nanos
}

fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

/// A power ratio, or milliwatts from dBm.
fn from_db(decibels: f64) -> f64 {
    10f64.powf(decibels / 10.0)
}
