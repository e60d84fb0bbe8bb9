//! Nodes that run on this computer.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::runner::Runner;
use crate::engine::Engine;
use crate::medium::{RadioError, SampleSink};
use crate::scenario::ScenarioError;
use crate::stack::tape::{Entry, Tape};
use crate::store::metrics::Metrics;
use crate::store::recording::{self, Recorder};
use crate::store::{Error, Feed};
use crate::types::{Command, Nanos, NodeDetail, NodeId, PacketId, Snapshot};

pub(super) struct Local {
    engine: Engine,
    recorder: Option<Recorder>,
}

impl Local {
    pub(super) fn new(engine: Engine) -> Self {
        Self {
            engine,
            recorder: None,
        }
    }

    /// Connects each receiver to the recorder, if anything is wanted of it.
    fn connect_receivers(&mut self, mode: Option<recording::Mode>, is_closing: bool) {
        let Some(recorder) = &mut self.recorder else {
            return;
        };
        recorder.mode = mode;
        let now = self.engine.now();
        for node in 0..self.engine.scenario.nodes as NodeId {
            let tap = recorder.tap(node).filter(|_| !is_closing);
            let tap = tap.map(|tap| Box::new(tap) as Box<dyn SampleSink>);
            self.engine.medium.record(now, node, tap);
        }
    }
}

impl Runner for Local {
    fn engine(&self) -> &Engine {
        &self.engine
    }

    fn engine_mut(&mut self) -> &mut Engine {
        &mut self.engine
    }

    fn open_radios(&mut self) -> Result<(), RadioError> {
        self.engine.open_medium()
    }

    fn open_interfaces(&mut self) -> Result<(), ScenarioError> {
        self.engine.open_interfaces()
    }

    fn run(&mut self, end: Nanos, feed: &mut Feed<'_>) {
        self.engine.run(end, feed);
    }

    fn stop_clock(&mut self) {
        self.engine.medium.stop_clock();
    }

    fn command(&mut self, command: &Command) -> Result<(), ScenarioError> {
        self.engine.schedule(command)
    }

    fn keep(&mut self, _: &Path) {
        self.engine.stations.tape = Some(Tape {
            entries: Vec::new(),
            is_full: self.engine.scenario.has_samples(),
        });
    }

    fn take_tape(&mut self) -> Vec<Entry> {
        let tape = self.engine.stations.tape.as_mut();
        tape.map_or_else(Vec::new, |tape| std::mem::take(&mut tape.entries))
    }

    fn record(&mut self, directory: &Path, mode: Option<recording::Mode>) -> Result<(), Error> {
        if self.recorder.is_none() {
            self.recorder = Some(Recorder::create(
                directory,
                &self.engine.scenario,
                Default::default(),
            )?);
        }
        self.connect_receivers(mode, false);
        Ok(())
    }

    fn select(&mut self, directory: &Path, selection: recording::Selection) -> Result<(), Error> {
        self.recorder = Some(Recorder::create(
            directory,
            &self.engine.scenario,
            selection,
        )?);
        self.connect_receivers(None, false);
        Ok(())
    }

    fn recording(&self) -> (recording::Status, Option<Error>) {
        let recorder = self.recorder.as_ref();
        recorder.map_or_else(Default::default, |it| (it.status(), it.fault()))
    }

    fn close(&mut self, _: Option<&Path>, _: &mut Feed<'_>) -> Result<(), Error> {
        self.engine.close();
        self.connect_receivers(None, true);
        self.recorder.as_mut().map_or(Ok(()), Recorder::close)
    }

    fn held(&self) -> FxHashSet<PacketId> {
        self.engine.held()
    }

    fn snapshot(&self, metrics: &Metrics) -> Snapshot {
        self.engine.snapshot(|node| metrics.radio_faults(node))
    }

    fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        self.engine.inspect(node)
    }
}
