//! Where a run's nodes are: on this computer, or on several.

use std::path::Path;

use rustc_hash::FxHashSet;

use crate::engine::Engine;
use crate::medium::RadioError;
use crate::scenario::ScenarioError;
use crate::stack::tape::Entry;
use crate::store::metrics::Metrics;
use crate::store::{Error, Feed, recording};
use crate::types::{Command, Nanos, NodeDetail, NodeId, PacketId, Snapshot};

/// The methods without a comment are those of [`Simulation`](super::Simulation).
pub(super) trait Runner: Send {
    /// It has the run's clock, script and positions, wherever the nodes are.
    fn engine(&self) -> &Engine;

    fn engine_mut(&mut self) -> &mut Engine;

    fn open_radios(&mut self) -> Result<(), RadioError>;

    fn open_interfaces(&mut self) -> Result<(), ScenarioError>;

    /// Does what is due before `end`, which is later than now.
    fn run(&mut self, end: Nanos, feed: &mut Feed<'_>);

    fn stop_clock(&mut self);

    fn command(&mut self, command: &Command) -> Result<(), ScenarioError>;

    /// The run now has this directory, which needs the nodes' tape.
    fn keep(&mut self, directory: &Path);

    /// What has gone on the tape since the last call.
    fn take_tape(&mut self) -> Vec<Entry>;

    fn record(&mut self, directory: &Path, mode: Option<recording::Mode>) -> Result<(), Error>;

    /// It comes before any recording.
    fn select(&mut self, directory: &Path, selection: recording::Selection) -> Result<(), Error>;

    /// How the recording stands, and why it has failed if it has.
    fn recording(&self) -> (recording::Status, Option<Error>);

    /// Ends the run at the time reached, and completes its recordings.
    fn close(&mut self, directory: Option<&Path>, feed: &mut Feed<'_>) -> Result<(), Error>;

    /// The data packets in all nodes.
    fn held(&self) -> FxHashSet<PacketId>;

    fn snapshot(&self, metrics: &Metrics) -> Snapshot;

    fn inspect(&self, node: NodeId) -> Option<NodeDetail>;
}
