//! Writing a run directory as the run goes.

use std::path::Path;

use super::{Observer, Simulation};
use crate::recording::{Mode, Recorder};
use crate::run_dir::{Error, Keeper, Status};
use crate::tape::{Entry, Tape};
use crate::{Nanos, NodeId};

impl Simulation {
    /// Has the run written to a [run directory](crate::run_dir), which must be new or empty. Call
    /// it before the run starts, and [`close`](Self::close) when it ends.
    pub fn keep(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        if self.now > 0 || self.is_commanded || self.keeper.is_some() {
            let problem = "a run directory must be named once, before the run starts";
            return Err(Error::Refused(problem.into()));
        }
        let mut keeper = Keeper::create(path.as_ref(), &self.scenario)?;
        keeper.add_sample(self.snapshot(), self.summary());
        keeper.send(Vec::new());
        self.fleet
            .iter_mut()
            .for_each(|fleet| fleet.keep(path.as_ref()));
        self.keeper = Some(keeper);
        self.stations.tape = Some(Tape {
            entries: Vec::new(),
            is_full: self.scenario.has_samples(),
        });
        Ok(())
    }

    /// How the run directory stands, if there is one. The run goes on after a fault.
    pub fn kept(&self) -> Option<Status> {
        let mut status = self.keeper.as_ref()?.status();
        if let Some(recorder) = &self.recorder {
            status.fault = status.fault.or(recorder.fault());
            status.recording = recorder.status();
        }
        if let Some(fleet) = &self.fleet {
            status.recording = fleet.recording_status();
        }
        Some(status)
    }

    /// From now on, records what the receivers hear into the run directory, or with `None` stops.
    /// Recording never changes a run.
    pub fn record(&mut self, mode: Option<Mode>) -> Result<(), Error> {
        if self.kept().and_then(|kept| kept.recording.mode) == mode {
            return Ok(());
        }
        let Some(keeper) = self.keeper.as_ref().filter(|keeper| keeper.is_open()) else {
            let problem = "recording needs a run directory, and a run that has not ended";
            return Err(Error::Refused(problem.into()));
        };
        if let Some(fleet) = &mut self.fleet {
            fleet.record(mode);
            return Ok(());
        }
        let recorder = match &mut self.recorder {
            Some(recorder) => recorder,
            none => none.insert(Recorder::create(&keeper.status().path, &self.scenario)?),
        };
        recorder.mode = mode;
        for node in 0..self.scenario.nodes as NodeId {
            let tap = mode.map(|mode| recorder.tap(node, mode));
            self.medium.record(self.now, node, tap);
        }
        Ok(())
    }

    /// Closes any radios, and completes the run directory, if there is one, at the time reached.
    pub fn close(&mut self) -> Result<(), Error> {
        self.close_radios();
        self.interfaces = None;
        self.dismiss_hosts();
        self.record(None)?;
        let recorded = self.recorder.as_mut().map_or(Ok(()), Recorder::close);
        let Some(mut keeper) = self.keeper.take() else {
            return Ok(());
        };
        keeper.add_sample(self.snapshot(), self.summary());
        let outcome = keeper.close(self.take_tape(), recorded.is_ok());
        (self.keeper, self.stations.tape) = (Some(keeper), None);
        recorded.and(outcome)
    }

    /// Runs up to `end`, stopping wherever the run directory takes a sample.
    pub(super) fn run_and_keep(&mut self, end: Nanos, observer: Observer<'_>) {
        let Some(mut keeper) = self.keeper.take_if(|keeper| keeper.is_open()) else {
            return self.run(end, observer);
        };
        while self.now < end {
            let (sample, before) = (keeper.next_sample(), self.now);
            self.run(sample.min(end), &mut |event| {
                keeper.add_event(event);
                observer(event);
            });
            if self.now >= sample {
                keeper.add_sample(self.snapshot(), self.summary());
            }
            keeper.send(self.take_tape());
            if self.now == before {
                break;
            }
        }
        self.keeper = Some(keeper);
    }

    fn take_tape(&mut self) -> Vec<Entry> {
        let tape = self.stations.tape.as_mut();
        let entries = tape.map_or_else(Vec::new, |tape| std::mem::take(&mut tape.entries));
        if self.here.is_some() {
            self.tape_copy.extend_from_slice(&entries);
        }
        entries
    }
}
