//! Making the runs of a study that its directory lacks.

use std::collections::{BTreeMap, HashSet};
use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::str::FromStr;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use crate::error::Error;
use crate::open::Study;
use crate::open::file_of;
use crate::plan::{Experiment, Fingerprint};
use crate::store::{Outcome, Store};
use hopbench_testbed::internal::{Census, nanos};
use hopbench_testbed::{Kind, Nanos, Scenario, Simulation};

/// The clock is read after each such stretch of a run.
const SLICE: Nanos = 100_000_000;

/// One of several equal shares of a sweep, written `I/N` with I from 1 to N.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    index: usize,
    count: usize,
}

impl Shard {
    /// The whole sweep.
    pub const ALL: Self = Self { index: 1, count: 1 };
}

impl FromStr for Shard {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let parse = |(index, count): (&str, &str)| index.parse().ok().zip(count.parse().ok());
        (text.split_once('/').and_then(parse))
            .filter(|(index, count)| (1..=*count).contains(index))
            .map(|(index, count)| Self { index, count })
            .ok_or("expected I/N, with I from 1 to N")
    }
}

/// News of a run that has ended and is stored.
#[derive(Clone, Debug)]
pub struct Finished {
    /// Its settings and seed.
    pub run: String,
    /// Why it failed, if it did.
    pub failure: Option<String>,
}

#[derive(Clone, Copy, Debug)]
struct Run {
    /// The place of its seed in the experiment's list.
    round: usize,
    fingerprint: Fingerprint,
    experiment: usize,
    point: usize,
}

/// A study whose every scenario is checked, and the runs of it that remain.
#[derive(Debug)]
pub struct Sweep {
    pub(crate) study: Study,
    pub(crate) store: Store,
    program: Fingerprint,
    shard: Shard,
    runs: usize,
    pending: Vec<Run>,
}

impl Sweep {
    /// Reads every scenario, and sees which of the shard's runs `directory` lacks. It writes
    /// nothing.
    pub fn new(study: Study, directory: &Path, shard: Shard) -> Result<Self, Error> {
        let program = Fingerprint::of_program()
            .map_err(|error| Error::Failed(format!("cannot read this program's file: {error}")))?;
        Self::for_program(program, study, directory, shard)
    }

    fn for_program(
        program: Fingerprint,
        mut study: Study,
        directory: &Path,
        shard: Shard,
    ) -> Result<Self, Error> {
        let mut runs = Vec::new();
        for index in 0..study.plan.experiments.len() {
            let experiment = &study.plan.experiments[index];
            let (names, seeds) = (name_runs(&study, experiment, program)?, &experiment.seeds);
            runs.extend(names.iter().enumerate().map(|(i, &fingerprint)| Run {
                round: i % seeds.len(),
                fingerprint,
                experiment: index,
                point: i / seeds.len(),
            }));
            study.plan.experiments[index].runs = names;
        }
        // Seed by seed, so that a sweep cut short covers the grid. Within a seed the order is as
        // good as random, which evens out the shards and the estimate of the time left.
        runs.sort_by_key(|run| (run.round, run.fingerprint));
        let mut seen = HashSet::new();
        runs.retain(|run| seen.insert(run.fingerprint));
        let mut runs: Vec<_> = (runs.into_iter().skip(shard.index - 1))
            .step_by(shard.count)
            .collect();
        let (store, total) = (Store::new(directory), runs.len());
        runs.retain(|run| !matches!(store.outcome(run.fingerprint), Some(Outcome::Done { .. })));
        tracing::info!(runs = total, pending = runs.len(), "planned a sweep");
        Ok(Self {
            study,
            store,
            program,
            shard,
            runs: total,
            pending: runs,
        })
    }

    /// The different runs of the shard. Points whose settings in force are equal share theirs.
    pub fn runs(&self) -> usize {
        self.runs
    }

    /// Those still to make. One that failed is tried again.
    pub fn pending(&self) -> usize {
        self.pending.len()
    }

    /// Whether every shard has tried all its runs.
    pub fn is_whole(&self) -> bool {
        let mut runs = (self.study.plan.experiments.iter()).flat_map(|it| &it.runs);
        runs.all(|&run| self.store.outcome(run).is_some())
    }

    /// Makes the pending runs on `jobs` threads. A run fails if it lasts longer than `timeout`.
    pub fn run(
        &self,
        jobs: NonZeroUsize,
        timeout: Option<Duration>,
        progress: impl FnMut(Finished),
    ) -> Result<(), Error> {
        let simulate =
            |scenario: &Scenario, census_s: &[f64]| simulate(scenario, census_s, timeout);
        self.run_with(jobs, &simulate, progress)
    }

    fn run_with(
        &self,
        jobs: NonZeroUsize,
        simulate: &Simulator<'_>,
        mut progress: impl FnMut(Finished),
    ) -> Result<(), Error> {
        self.store.adopt(&self.study.plan, crate::report::remove)?;
        // Beside a shard, others may be writing.
        if self.shard == Shard::ALL {
            self.store.tidy();
        }
        let next = AtomicUsize::new(0);
        std::thread::scope(|scope| {
            // Once the receiver is gone, each worker stops after its run.
            let (sender, receiver) = crossbeam_channel::unbounded();
            for _ in 0..jobs.get().min(self.pending.len()) {
                let (sender, next) = (sender.clone(), &next);
                let work = move || {
                    while let Some(run) = self.pending.get(next.fetch_add(1, Ordering::Relaxed))
                        && sender.send(self.make(run, simulate)).is_ok()
                    {}
                };
                (std::thread::Builder::new().spawn_scoped(scope, work))
                    .map_err(|error| Error::Failed(format!("cannot start a thread: {error}")))?;
            }
            drop(sender);
            (receiver.into_iter()).try_for_each(|finished| finished.map(&mut progress))
        })?;
        if self.store.plan()? != self.study.plan {
            return Err(Error::Failed(format!(
                "a sweep of another study, or by another build, has taken over {}",
                self.store.directory.display()
            )));
        }
        Ok(())
    }

    fn make(&self, run: &Run, simulate: &Simulator<'_>) -> Result<Finished, Error> {
        let experiment = &self.study.plan.experiments[run.experiment];
        let (seed, census_s) = (experiment.seeds[run.round], &experiment.census_s);
        let _run = tracing::info_span!("run", of = experiment.describe(run.point, seed)).entered();
        let attempt = || match self.study.scenario(experiment, run.point, seed) {
            Ok(it) if self.program.with_scenario(&it, census_s).with(seed) == run.fingerprint => {
                simulate(&it, census_s)
            }
            Ok(_) => Outcome::Failed("its files have changed since the sweep began".into()),
            Err(error) => Outcome::Failed(error.to_string()),
        };
        let outcome = catch_unwind(AssertUnwindSafe(attempt)).unwrap_or_else(|panic| {
            let text = panic.downcast_ref::<String>().map(String::as_str);
            let text = text.or(panic.downcast_ref::<&str>().copied());
            Outcome::Failed(format!("panicked: {}", text.unwrap_or("no message")))
        });
        let failure = match &outcome {
            Outcome::Failed(reason) => Some(reason.clone()),
            Outcome::Done { .. } => None,
        };
        tracing::info!(failure, "finished");
        self.store.keep(run.fingerprint, outcome)?;
        Ok(Finished {
            run: experiment.describe(run.point, seed),
            failure,
        })
    }
}

type Simulator<'a> = dyn Fn(&Scenario, &[f64]) -> Outcome + Sync + 'a;

/// Checks each point's scenario, so that a mistake shows before any time is spent.
fn name_runs(
    study: &Study,
    experiment: &Experiment,
    program: Fingerprint,
) -> Result<Vec<Fingerprint>, Error> {
    let open = |point, seed| {
        let fault = |problem: &dyn std::fmt::Display| {
            let run = experiment.describe(point, seed);
            Error::in_file(
                &study.path,
                format_args!("{problem} (in the run with {run})"),
            )
        };
        let scenario = (study.scenario(experiment, point, seed)).map_err(|error| fault(&error))?;
        if scenario.is_live() {
            return Err(fault(
                &"a sweep runs in virtual time: choose the iq or the packet medium, without TUN",
            ));
        }
        let is_late = |&time_s: &f64| nanos(time_s) > scenario.duration();
        match experiment.census_s.iter().any(is_late) {
            true => Err(fault(&"census_s: a time is past the end of the run")),
            false => Ok(program.with_scenario(&scenario, &experiment.census_s)),
        }
    };
    let mut names = Vec::new();
    for point in 0..experiment.points() {
        let mut files = experiment.settings(point).filter_map(file_of);
        let shared = match files.any(|file| file.contains("{seed}")) {
            true => None,
            false => Some(open(point, experiment.seeds[0])?),
        };
        for &seed in &experiment.seeds {
            names.push(shared.map_or_else(|| open(point, seed), Ok)?.with(seed));
        }
    }
    Ok(names)
}

fn simulate(scenario: &Scenario, census_s: &[f64], timeout: Option<Duration>) -> Outcome {
    let (began, mut simulation) = (Instant::now(), Simulation::for_figures(scenario));
    let mut census = Census::default();
    let stops = census_s.iter().map(|&time_s| (nanos(time_s), true));
    for (stop, is_census) in stops.chain([(scenario.duration(), false)]) {
        while simulation.now() < stop {
            simulation.run_until(stop.min(simulation.now() + SLICE), |_| {});
            if let Some(timeout) = timeout.filter(|&timeout| began.elapsed() > timeout) {
                return Outcome::Failed(format!("took longer than {} s", timeout.as_secs_f64()));
            }
        }
        if is_census {
            simulation.take_census(&mut census);
        }
    }
    let summary = simulation.summary();
    let mut measures: BTreeMap<_, _> = census.measures().collect();
    let requests = summary.routing_tx_by_kind.get(&Kind::Request);
    let node_minutes = scenario.nodes() as f64 * summary.time_s / 60.0;
    measures.insert(
        "requests_per_node_min".into(),
        requests.map_or(0.0, |&count| count as f64 / node_minutes),
    );
    Outcome::Done {
        summary: serde_json::to_value(summary).expect("every key is a name"),
        measures,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::changes::Changes;
    use crate::report::report;

    const STUDY: &str = "scenario = 'chain'\nseeds = 3\nset = { medium = 'packet', duration = 1 }";

    fn sweep(home: &Path, build: &str) -> Sweep {
        let path = home.join("study.toml");
        std::fs::write(&path, STUDY).unwrap();
        let study = Study::open(&path, &Changes::default()).unwrap();
        let program = Fingerprint::try_from(build.to_owned()).unwrap();
        Sweep::for_program(program, study, &home.join("out"), Shard::ALL).unwrap()
    }

    #[test]
    fn a_run_that_panics_is_reported_and_alone_is_made_again() {
        let home = tempfile::tempdir().unwrap();
        let faulty = |scenario: &Scenario, census_s: &[f64]| {
            assert!(
                !scenario.to_toml().contains("seed = 2"),
                "a bug in a protocol"
            );
            simulate(scenario, census_s, None)
        };
        let mut failures = Vec::new();
        let note = |finished: Finished| failures.extend(finished.failure);
        let first = sweep(home.path(), "1");
        first.run_with(NonZeroUsize::MIN, &faulty, note).unwrap();
        assert_eq!(failures, ["panicked: a bug in a protocol"]);

        let reported = report(&home.path().join("out")).unwrap();
        assert_eq!((reported.runs, reported.failed), (3, 1));
        let page = std::fs::read_to_string(reported.page).unwrap();
        assert!(page.contains("seed 2: panicked: a bug in a protocol"));
        assert_eq!(sweep(home.path(), "1").pending(), 1);
    }

    #[test]
    fn a_file_that_changes_during_a_sweep_fails_the_run() {
        let home = tempfile::tempdir().unwrap();
        let scenario = home.path().join("chain");
        let text = "[mobility]\nnodes = 2\n";
        std::fs::write(&scenario, text).unwrap();
        let sweep = sweep(home.path(), "1");
        std::fs::write(&scenario, text.replace('2', "3")).unwrap();
        let mut failures = Vec::new();
        let note = |finished: Finished| failures.extend(finished.failure);
        sweep.run(NonZeroUsize::MIN, None, note).unwrap();
        assert_eq!(
            failures,
            ["its files have changed since the sweep began"; 3]
        );
    }

    #[test]
    fn a_sweep_notices_that_another_build_took_its_directory() {
        let home = tempfile::tempdir().unwrap();
        let (first, second) = (sweep(home.path(), "1"), sweep(home.path(), "2"));
        let plan = &second.study.plan;
        let intrude = |_| second.store.adopt(plan, crate::report::remove).unwrap();
        let error = first.run(NonZeroUsize::MIN, None, intrude).unwrap_err();
        assert!(error.to_string().contains("has taken over"), "{error}");
    }
}
