//! A run as a display gets it, live or from its directory.

use super::run_dir;
use crate::scenario::ScenarioError;
use crate::types::{Command, Event, Nanos, NodeDetail, NodeId, Snapshot, Summary};

/// Whether a run's time moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Phase {
    /// It waits for an order.
    Paused,
    /// It moves.
    Running,
    /// It has reached the scenario's end, or was stopped.
    Ended,
}

/// The state of a run, and all that has happened since the update before.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Update {
    /// Whether time moves.
    pub phase: Phase,
    /// In order, with none left out.
    pub events: Vec<Event>,
    /// The ordered commands that were carried out. Scripting each at its time repeats the run.
    pub commands: Vec<(Nanos, Command)>,
    /// Why the others were not.
    pub refusals: Vec<ScenarioError>,
    /// The network.
    pub snapshot: Snapshot,
    /// The figures so far.
    pub summary: Summary,
    /// The inspected node. While updates come faster than a display can show them, most lack it.
    pub detail: Option<(NodeId, NodeDetail)>,
    /// The run directory, once one was ordered. A refusal shows as its fault.
    pub kept: Option<run_dir::Status>,
}

impl Update {
    /// One that was read from a run directory.
    pub(crate) fn stored(
        phase: Phase,
        events: Vec<Event>,
        snapshot: Snapshot,
        summary: Summary,
    ) -> Self {
        Self {
            phase,
            events,
            commands: Vec::new(),
            refusals: Vec::new(),
            snapshot,
            summary,
            detail: None,
            kept: None,
        }
    }
}
