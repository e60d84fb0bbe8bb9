//! Carrying out commands: the scenario's own, and those given by hand.

use std::collections::VecDeque;

use super::oracle::Oracle;
use super::{Engine, Sink};
use crate::scenario::radio::Tuning;
use crate::scenario::settings::FlowSettings;
use crate::scenario::{Scenario, ScenarioError, devices, failures, limits};
use crate::types::{Command, DropCause, Nanos, NodeId, What, nanos, seconds};

/// In order of time.
pub(super) fn of(scenario: &Scenario) -> VecDeque<(Nanos, Command)> {
    let events = scenario.settings.event.iter();
    let events = events.map(|event| (nanos(event.time_s), event.command.clone()));
    let mut script: Vec<_> = events.chain(failures::draw(scenario)).collect();
    script.sort_by_key(|(time, _)| *time);
    script.into()
}

impl Engine {
    /// Checks a command, and scripts it for the time reached.
    pub(crate) fn schedule(&mut self, command: &Command) -> Result<(), ScenarioError> {
        let scenario = &self.scenario;
        limits::command(command, scenario.nodes, &scenario.radio)?;
        devices::command(command, &scenario.settings, &scenario.radio.devices)?;
        let coming = self.script.iter().map(|(_, other)| other).chain([command]);
        let flows = coming.filter(|it| matches!(it, Command::Flow { .. }));
        limits::flow_count(self.traffic.flows().len() + flows.count())?;
        let place = self.script.partition_point(|(time, _)| *time <= self.now);
        self.script.insert(place, (self.now, command.clone()));
        Ok(())
    }

    /// Carries out the commands due `before`, and does nothing else. It is for an engine that only
    /// mirrors nodes which run elsewhere.
    pub(crate) fn follow_script(&mut self, before: Nanos, sink: &mut impl Sink) {
        while let Some(&(time, _)) = self.script.front().filter(|(time, _)| *time < before) {
            self.advance(time);
            self.run_script(sink);
        }
        self.stations.outputs.clear();
    }

    pub(super) fn run_script(&mut self, sink: &mut impl Sink) {
        let Some((_, command)) = self.script.pop_front() else {
            return;
        };
        let (now, node) = (self.now, command.node());
        tracing::debug!(time_s = seconds(now), ?command, "carrying out");
        let what = What::Command {
            command: command.clone(),
        };
        self.emit(node, what, sink);
        self.world.apply(now, &command);
        self.medium.apply(&command);
        if let Some(tuning) = Tuning::of(&command) {
            self.tune(tuning);
        }
        self.oracle.forget();
        if let Some(settings) = FlowSettings::started_by(&command, seconds(now)) {
            sink.add_flow(self.traffic.add(now, &settings, &self.scenario));
        }
        let up = self.stations.nodes()[usize::from(node)].up;
        match command {
            Command::Crash { .. } if up => self.crash(node, sink),
            Command::Restart { .. } if !up => self.stations.restart(node, now),
            _ => {}
        }
    }

    fn crash(&mut self, node: NodeId, sink: &mut impl Sink) {
        let blank = self.factory.boot(node, &self.scenario);
        let (boot, usable_snr_db) = (self.factory.boots, self.scenario.radio.usable_snr_db);
        let crashed = self.stations.crash(self.now, blank, boot, usable_snr_db);
        for packet in crashed.held() {
            let cause = DropCause::NodeDown;
            self.emit(node, What::Dropped { packet, cause }, sink);
        }
    }

    /// Changes a setting of every node's modem or MAC.
    fn tune(&mut self, tuning: Tuning) {
        self.scenario.radio.tune(tuning);
        if let (Tuning::DataRate(_), Some(modem)) = (tuning, &self.scenario.radio.modem) {
            self.medium.set_data_rate(modem);
            self.oracle = Oracle::new(&self.scenario);
        }
        for node in 0..self.scenario.nodes as NodeId {
            (self.stations).tune(node, self.now, tuning, &self.scenario.radio);
        }
    }
}
