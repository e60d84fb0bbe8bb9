//! A session's run directory, which in virtual time may be asked for late.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Instant;

use super::{FRAME, SLICE};
use crate::run::Simulation;
use crate::scenario::{Scenario, ScenarioError};
use crate::store::Error;
use crate::store::recording::Mode;
use crate::store::run_dir::{Status, create_numbered};
use crate::types::{Command, DEFAULT_PARENT, Nanos};

pub(super) struct Directory {
    scenario: Scenario,
    /// The commands carried out so far.
    history: VecDeque<(Nanos, Command)>,
    /// A second run that writes the directory, and takes over once it is level with the first.
    rerun: Option<Simulation>,
    refusal: Option<Status>,
    /// An order to record that waits for the directory.
    wanted: Option<Option<Mode>>,
    not_recorded: Option<Error>,
}

impl Directory {
    pub(super) fn new(scenario: &Scenario) -> Self {
        Self {
            scenario: scenario.clone(),
            history: VecDeque::new(),
            rerun: None,
            refusal: None,
            wanted: None,
            not_recorded: None,
        }
    }

    pub(super) fn remember(&mut self, time: Nanos, command: &Command) {
        self.history.push_back((time, command.clone()));
    }

    /// A run that already has a directory keeps that one.
    pub(super) fn start(&mut self, simulation: &mut Simulation, path: PathBuf) {
        if self.is_behind() || simulation.kept().is_some() {
            return;
        }
        let outcome = if simulation.now() == 0 || self.scenario.is_live() {
            simulation.keep(&path)
        } else {
            let mut rerun = Simulation::new(&self.scenario);
            rerun.keep_samples();
            (rerun.keep(&path)).map(|()| self.rerun = Some(rerun))
        };
        self.refusal = outcome
            .err()
            .map(|error: Error| Status::refused(path, error));
        self.obey_record(simulation);
    }

    pub(super) fn record(&mut self, simulation: &mut Simulation, mode: Option<Mode>) {
        self.wanted = Some(mode);
        self.obey_record(simulation);
    }

    fn obey_record(&mut self, simulation: &mut Simulation) {
        if let Some(mode) = self.wanted.take_if(|_| simulation.kept().is_some()) {
            self.not_recorded = simulation.record(mode).err();
        }
    }

    pub(super) fn take_refusal(&mut self) -> Option<ScenarioError> {
        Some(ScenarioError::at_key("record", self.not_recorded.take()?))
    }

    /// A run on radios cannot be repeated, so it gets a directory even if none was ordered.
    pub(super) fn require(&mut self, simulation: &mut Simulation) {
        if self.scenario.is_on_radios() && simulation.kept().is_none() {
            match create_numbered(DEFAULT_PARENT.as_ref(), &self.scenario) {
                Ok(path) => self.start(simulation, path),
                Err(error) => self.refusal = Some(Status::refused(DEFAULT_PARENT.into(), error)),
            }
        }
    }

    pub(super) fn is_behind(&self) -> bool {
        self.rerun.is_some()
    }

    /// Works for one frame at most. Returns whether the run may go on.
    pub(super) fn catch_up(&mut self, simulation: &mut Simulation) -> bool {
        let Some(rerun) = &mut self.rerun else {
            return true;
        };
        let began = Instant::now();
        while rerun.now() < simulation.now() {
            if began.elapsed() > FRAME {
                return false;
            }
            let now = rerun.now();
            while let Some((_, command)) = self.history.pop_front_if(|(time, _)| *time <= now) {
                (rerun.command(command)).expect("the first run took it at the same time");
            }
            let command = self.history.front().map_or(Nanos::MAX, |(time, _)| *time);
            rerun.run_until((now + SLICE).min(command).min(simulation.now()), |_| {});
        }
        std::mem::swap(simulation, rerun);
        self.rerun = None;
        self.obey_record(simulation);
        true
    }

    pub(super) fn status(&self, simulation: &Simulation) -> Option<Status> {
        let writer = self.rerun.as_ref().unwrap_or(simulation);
        writer.kept().or_else(|| self.refusal.clone())
    }
}
