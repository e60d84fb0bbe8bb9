//! The handle that drives a run, wherever its nodes are, and keeps its record.

use std::path::Path;
use std::time::Instant;

use rustc_hash::FxHashSet;

use super::runner::Runner;
use crate::medium::RadioError;
use crate::scenario::settings::Scripted;
use crate::scenario::{Scenario, ScenarioError};
use crate::stack::tape::Entry;
use crate::store::metrics::Census;
use crate::store::recording::{Mode, Selection};
use crate::store::run_dir::{Status, WriteQueue};
use crate::store::{Error, Record};
use crate::types::{
    Command, Event, Nanos, NodeDetail, NodeId, PacketId, Snapshot, Summary, seconds,
};

/// One run of a scenario. In virtual time the scenario, its seed and the commands given fix every
/// event, however the run is cut into steps and whatever is looked at in between.
///
/// ```
/// use hopbench_testbed::{Scenario, Simulation};
///
/// let scenario = Scenario::open("demo", &[("medium", "packet")])?;
/// let summary = Simulation::new(&scenario).finish(|_event| {});
/// assert!(summary.pdr > 0.9);
/// # Ok::<(), hopbench_testbed::ScenarioError>(())
/// ```
pub struct Simulation {
    runner: Box<dyn Runner>,
    record: Record,
    /// Whether a command has been given by hand.
    is_commanded: bool,
    /// Whether anything of the receivers has been asked for.
    has_recorder: bool,
    /// A host collects its tape here too, for its controller.
    pub(super) tape_copy: Option<Vec<Entry>>,
}

impl Simulation {
    pub(super) fn on(runner: impl Runner + 'static) -> Self {
        Self {
            record: Record::new(runner.engine().flows()),
            runner: Box::new(runner),
            is_commanded: false,
            has_recorder: false,
            tape_copy: None,
        }
    }

    fn scenario(&self) -> &Scenario {
        &self.runner.engine().scenario
    }

    /// The time reached.
    pub fn now(&self) -> Nanos {
        self.runner.engine().now()
    }

    /// Opens the nodes' radios, which can take seconds. On other media it does nothing. If the
    /// scenario has hosts, this starts them, and each opens its own.
    ///
    /// From then on the run keeps to the wall clock, which starts when the run next moves: so
    /// [`run_until`](Self::run_until) waits, and must be called again without delay. The radios
    /// close at the scenario's end. Until they are open, nothing is sent or heard.
    pub fn open_radios(&mut self) -> Result<(), RadioError> {
        self.runner.open_radios()
    }

    /// Opens the nodes' TUN interfaces, if the scenario has any. From then on the run keeps to the
    /// wall clock on any medium, so [`run_until`](Self::run_until) waits. They close at the
    /// scenario's end. On several hosts, [`open_radios`](Self::open_radios) opens them too.
    pub fn open_interfaces(&mut self) -> Result<(), ScenarioError> {
        self.runner.open_interfaces()
    }

    /// Runs to the scenario's end.
    pub fn finish(&mut self, observer: impl FnMut(&Event)) -> Summary {
        self.run_until(Nanos::MAX, observer);
        self.summary()
    }

    /// Does all that is due before `time`, or before the scenario's end if that comes first.
    pub fn run_until(&mut self, time: Nanos, mut observer: impl FnMut(&Event)) {
        let duration = self.scenario().duration();
        let end = time.min(duration);
        // Asked once, and not in the event loop.
        if tracing::enabled!(tracing::Level::TRACE) {
            self.run(end, &mut |event| {
                tracing::trace!(?event);
                observer(event);
            });
        } else {
            self.run(end, &mut observer);
        }
        if self.now() >= duration {
            self.runner.engine_mut().close();
        }
    }

    /// It stops wherever the run directory takes a sample.
    fn run(&mut self, end: Nanos, observer: &mut dyn FnMut(&Event)) {
        while self.now() < end {
            let sample = self.record.open_directory().map(|it| it.next_sample());
            let stop = sample.map_or(end, |sample| sample.min(end));
            self.runner.run(stop, &mut self.record.feed(observer));
            if sample == Some(stop) {
                self.add_sample();
            }
            let tape = self.take_tape();
            if let Some(directory) = self.record.open_directory() {
                directory.send(tape);
            }
        }
    }

    /// Has a command carried out at the time reached, just as if the scenario had scripted it.
    /// It takes effect when the run goes on.
    pub fn command(&mut self, command: Command) -> Result<(), ScenarioError> {
        self.runner.command(&command)?;
        self.is_commanded = true;
        let time_s = seconds(self.now());
        if let Some(directory) = &mut self.record.directory {
            directory.add_command(Scripted { time_s, command });
        }
        Ok(())
    }

    /// The figures up to the time reached.
    pub fn summary(&self) -> Summary {
        Summary {
            emulated_loss: self.scenario().emulates_loss(),
            ..self.record.metrics.summary(self.now(), &self.held())
        }
    }

    /// Every node's position and links.
    pub fn snapshot(&self) -> Snapshot {
        self.runner.snapshot(&self.record.metrics)
    }

    /// One node's routes and receiver, if there is such a node.
    pub fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        self.runner.inspect(node)
    }

    /// Adds one route of each kind from every node to every destination that it knows.
    #[doc(hidden)]
    pub fn take_census(&mut self, census: &mut Census) {
        (self.runner.engine_mut()).list_routes(|route| census.add(&route));
    }

    /// Has the run written to a [run directory](crate::run_dir), which must be new or empty. Call
    /// it before the run starts, and [`close`](Self::close) when it ends.
    pub fn keep(&mut self, path: impl AsRef<Path>) -> Result<(), Error> {
        if self.now() > 0 || self.is_commanded || self.record.directory.is_some() {
            let problem = "a run directory must be named once, before the run starts";
            return Err(Error::Refused(problem.into()));
        }
        tracing::info!(path = %path.as_ref().display(), "keeping the run");
        let mut directory = WriteQueue::create(path.as_ref(), self.scenario())?;
        directory.add_sample(self.snapshot(), self.summary());
        directory.send(Vec::new());
        self.record.directory = Some(directory);
        self.runner.keep(path.as_ref());
        Ok(())
    }

    /// How the run directory stands, if there is one. The run goes on after a fault.
    pub fn kept(&self) -> Option<Status> {
        let status = self.record.directory.as_ref()?.status();
        let (recording, fault) = self.runner.recording();
        Some(Status {
            fault: status.fault.or(fault),
            recording,
            ..status
        })
    }

    /// Chooses the nodes that [`record`](Self::record) applies to, and from now on writes their
    /// channel estimates if those are asked for. Call it at most once, and before `record`.
    pub fn select(&mut self, selection: Selection) -> Result<(), Error> {
        selection.check(self.scenario())?;
        let Some(kept) = self
            .kept()
            .filter(|kept| !kept.closed && !self.has_recorder)
        else {
            let problem = "a selection needs a run directory, in which nothing is recorded yet";
            return Err(Error::Refused(problem.into()));
        };
        self.has_recorder = true;
        self.runner.select(&kept.path, selection)
    }

    /// From now on, records what the receivers hear into the run directory, or with `None` stops.
    /// Recording never changes a run.
    pub fn record(&mut self, mode: Option<Mode>) -> Result<(), Error> {
        let kept = self.kept();
        if kept.as_ref().and_then(|kept| kept.recording.mode) == mode {
            return Ok(());
        }
        let Some(kept) = kept.filter(|kept| !kept.closed) else {
            let problem = "recording needs a run directory, and a run that has not ended";
            return Err(Error::Refused(problem.into()));
        };
        tracing::info!(?mode, "recording");
        self.has_recorder = true;
        self.runner.record(&kept.path, mode)
    }

    /// Closes any radios, and completes the run directory, if there is one, at the time reached.
    pub fn close(&mut self) -> Result<(), Error> {
        tracing::info!(time_s = seconds(self.now()), "closing the run");
        let path = self.kept().map(|kept| kept.path);
        let recorded = (self.runner).close(path.as_deref(), &mut self.record.feed(&mut |_| {}));
        self.add_sample();
        let tape = self.take_tape();
        self.runner.engine_mut().stations.tape = None;
        match &mut self.record.directory {
            Some(directory) => {
                let written = directory.close(tape, recorded.is_ok());
                recorded.and(written)
            }
            None => Ok(()),
        }
    }

    /// Has the receivers keep their latest samples for [`inspect`](Self::inspect).
    pub(crate) fn keep_samples(&mut self) {
        self.runner.engine_mut().medium.keep_samples();
    }

    /// Makes the run's `time` fall at `wall`.
    pub(super) fn set_clock(&mut self, time: Nanos, wall: Instant) {
        self.runner.engine_mut().medium.set_clock(time, wall);
    }

    /// Has the run take up the wall clock afresh when it next moves.
    pub(crate) fn stop_clock(&mut self) {
        self.runner.stop_clock();
    }

    pub(super) fn held(&self) -> FxHashSet<PacketId> {
        self.runner.held()
    }

    fn add_sample(&mut self) {
        if self.record.open_directory().is_some() {
            let (snapshot, summary) = (self.snapshot(), self.summary());
            if let Some(directory) = &mut self.record.directory {
                directory.add_sample(snapshot, summary);
            }
        }
    }

    fn take_tape(&mut self) -> Vec<Entry> {
        let entries = self.runner.take_tape();
        (self.tape_copy.iter_mut()).for_each(|copy| copy.extend_from_slice(&entries));
        entries
    }
}
