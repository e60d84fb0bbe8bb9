//! Nodes that run on several hosts. Their controller runs no node: it merges what the hosts
//! report, and follows the script to know the flows and positions.

use std::path::Path;

use rustc_hash::FxHashSet;

use super::hosts::{Controller, STEP, ToHost};
use super::runner::Runner;
use crate::engine::{Engine, Sink};
use crate::medium::RadioError;
use crate::scenario::ScenarioError;
use crate::stack::tape::Entry;
use crate::store::metrics::Metrics;
use crate::store::{Error, Feed, recording};
use crate::types::{Command, Event, Nanos, NodeDetail, NodeId, PacketId, Snapshot, What};

pub(super) struct Remote {
    mirror: Engine,
    controller: Controller,
    /// The hosts' tapes, merged, if the run has a directory.
    tape: Option<Vec<Entry>>,
}

impl Remote {
    pub(super) fn new(mirror: Engine) -> Self {
        Self {
            mirror,
            controller: Controller::default(),
            tape: None,
        }
    }

    /// Takes in what the controller has collected.
    fn merge(&mut self, (events, mut entries): (Vec<Event>, Vec<Entry>), feed: &mut Feed<'_>) {
        for event in events {
            self.mirror.follow_script(event.time_ns + 1, feed);
            match event.what {
                What::Sent { flow, .. }
                | What::Consumed { flow, .. }
                | What::Echoed { flow, .. }
                    if flow >= self.mirror.flows().len() => {}
                _ => feed.take(&event),
            }
        }
        self.mirror
            .follow_script(self.controller.merged_until, feed);
        self.mirror.advance(self.controller.merged_until);
        self.mirror
            .audit(feed, |_| self.controller.held().collect());
        (self.tape.iter_mut()).for_each(|tape| tape.append(&mut entries));
    }
}

impl Runner for Remote {
    fn engine(&self) -> &Engine {
        &self.mirror
    }

    fn engine_mut(&mut self) -> &mut Engine {
        &mut self.mirror
    }

    fn open_radios(&mut self) -> Result<(), RadioError> {
        self.controller.connect(&self.mirror.scenario)
    }

    /// Each host opens its own, with its radios.
    fn open_interfaces(&mut self) -> Result<(), ScenarioError> {
        Ok(())
    }

    /// It moves in whole steps, at whose ends the hosts have counted the packets that they hold,
    /// so events can come up to a step late.
    fn run(&mut self, end: Nanos, feed: &mut Feed<'_>) {
        while self.controller.is_connected() {
            let merged = self.controller.merged_until;
            let until = ((merged / STEP + 1) * STEP).min(self.mirror.scenario.duration());
            if until > end || until <= merged {
                break;
            }
            let news = self.controller.advance(until);
            self.merge(news, feed);
        }
        self.mirror.set_time(end);
    }

    fn stop_clock(&mut self) {
        self.controller.hold();
    }

    fn command(&mut self, command: &Command) -> Result<(), ScenarioError> {
        self.mirror.schedule(command)?;
        self.controller.tell(ToHost::Command(command.clone()));
        Ok(())
    }

    fn keep(&mut self, directory: &Path) {
        self.controller.keep(directory);
        self.tape = Some(Vec::new());
    }

    fn take_tape(&mut self) -> Vec<Entry> {
        self.tape.as_mut().map_or_else(Vec::new, std::mem::take)
    }

    fn record(&mut self, _: &Path, mode: Option<recording::Mode>) -> Result<(), Error> {
        self.controller.record(mode);
        Ok(())
    }

    fn select(&mut self, _: &Path, selection: recording::Selection) -> Result<(), Error> {
        self.controller.select(selection);
        Ok(())
    }

    fn recording(&self) -> (recording::Status, Option<Error>) {
        (self.controller.recording_status(), None)
    }

    /// Ends the run on every host, and takes in their last events and their files.
    fn close(&mut self, directory: Option<&Path>, feed: &mut Feed<'_>) -> Result<(), Error> {
        if self.controller.is_connected() {
            let (before, news) = (self.mirror.now(), self.controller.finish(directory));
            self.merge(news, feed);
            self.mirror
                .set_time(self.controller.merged_until.max(before));
        }
        if self.controller.recording_status().mode.is_some() {
            self.controller.record(None);
        }
        Ok(())
    }

    fn held(&self) -> FxHashSet<PacketId> {
        self.controller.held().collect()
    }

    fn snapshot(&self, metrics: &Metrics) -> Snapshot {
        let mut snapshot = self.mirror.snapshot(|node| metrics.radio_faults(node));
        for (node, state) in (0..).zip(&mut snapshot.nodes) {
            if let Some(reported) = self.controller.state(node) {
                *state = reported;
            }
        }
        snapshot
    }

    fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        match self.controller.is_connected() {
            true => self.controller.inspect(node),
            false => self.mirror.inspect(node),
        }
    }
}
