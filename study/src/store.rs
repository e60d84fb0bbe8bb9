//! A sweep's directory. Every file appears whole or not at all, so that sweeps may be killed, and
//! shards may share one directory without locks.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::plan::{Experiment, Fingerprint, Plan, VERSION};

const PLAN: &str = "sweep.json";
pub(crate) const PLOTS: &str = "plots";
const RUNS: &str = "runs";
const TEMPORARY: &str = ".partial-";

/// What came of one run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Outcome {
    Done {
        /// What `hopbench run --json` prints.
        summary: serde_json::Value,
        /// The measures that only a study takes.
        measures: BTreeMap<String, f64>,
    },
    Failed(String),
}

#[derive(Serialize, Deserialize)]
struct Record {
    version: u32,
    fingerprint: Fingerprint,
    outcome: Outcome,
}

#[derive(Clone, Debug)]
pub(crate) struct Store {
    pub(crate) directory: PathBuf,
}

impl Store {
    pub(crate) fn new(directory: &Path) -> Self {
        Self {
            directory: directory.into(),
        }
    }

    pub(crate) fn is_sweep(&self) -> bool {
        self.directory.join(PLAN).exists()
    }

    pub(crate) fn plan(&self) -> Result<Plan, Error> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u64,
        }
        let path = self.directory.join(PLAN);
        let text = fs::read(&path).map_err(|error| Error::in_file(&path, error))?;
        let damaged = |error| Error::in_file(&path, format_args!("is damaged: {error}"));
        let Versioned { version } = serde_json::from_slice(&text).map_err(damaged)?;
        if version > VERSION.into() {
            return Err(Error::in_file(
                &path,
                format_args!("has version {version}, but this hopbench reads up to {VERSION}"),
            ));
        }
        let plan: Plan = serde_json::from_slice(&text).map_err(damaged)?;
        match plan.experiments.iter().all(Experiment::is_sound) {
            true => Ok(plan),
            false => Err(Error::in_file(
                &path,
                "is damaged: its grid does not add up",
            )),
        }
    }

    /// Makes the directory this plan's. Another plan's report goes, and its runs stay for when
    /// they are wanted again.
    pub(crate) fn adopt(
        &self,
        plan: &Plan,
        remove_report: fn(&Path) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let directory = &self.directory;
        if directory.exists() && !directory.is_dir() {
            return Err(Error::in_file(directory, "is not a directory"));
        }
        fs::create_dir_all(directory).map_err(|error| Error::writing(directory, error))?;
        // In this order, since another shard may be starting too, and writes the plan first.
        let is_used = fs::read_dir(directory)
            .map_err(|error| Error::in_file(directory, error))?
            .flatten()
            .any(|entry| !entry.file_name().to_string_lossy().starts_with('.'));
        let is_sweep = self.is_sweep();
        if is_used && !is_sweep {
            let problem = "holds files that are not a sweep's; name a new or empty directory";
            return Err(Error::in_file(directory, problem));
        }
        if !is_sweep || self.plan()? != *plan {
            if is_sweep {
                remove_report(directory)?;
            }
            write_whole(&directory.join(PLAN), to_json(plan).as_bytes())?;
        }
        let runs = directory.join(RUNS);
        fs::create_dir_all(&runs).map_err(|error| Error::writing(&runs, error))
    }

    /// A file that is damaged counts as a run not yet made.
    pub(crate) fn outcome(&self, run: Fingerprint) -> Option<Outcome> {
        let record: Record = serde_json::from_slice(&fs::read(self.path(run)).ok()?).ok()?;
        (record.version <= VERSION && record.fingerprint == run).then_some(record.outcome)
    }

    pub(crate) fn keep(&self, fingerprint: Fingerprint, outcome: Outcome) -> Result<(), Error> {
        let record = Record {
            version: VERSION,
            fingerprint,
            outcome,
        };
        write_whole(&self.path(fingerprint), to_json(&record).as_bytes())
    }

    /// Removes the half-written files that a kill has left. They do no harm, so a failure here is
    /// none of the sweep's.
    pub(crate) fn tidy(&self) {
        let is_abandoned =
            |entry: &fs::DirEntry| entry.file_name().to_string_lossy().starts_with(TEMPORARY);
        for below in ["", RUNS, PLOTS] {
            let entries = fs::read_dir(self.directory.join(below))
                .into_iter()
                .flatten();
            for entry in entries.flatten().filter(is_abandoned) {
                let _ = fs::remove_file(entry.path());
            }
        }
    }

    /// How many stored runs the plan does not have.
    pub(crate) fn foreign_runs(&self, plan: &Plan) -> usize {
        let runs = plan.experiments.iter().flat_map(|it| &it.runs);
        let wanted: std::collections::HashSet<_> = runs.map(|&run| self.path(run)).collect();
        let entries = fs::read_dir(self.directory.join(RUNS))
            .into_iter()
            .flatten();
        (entries.flatten().map(|entry| entry.path()))
            .filter(|path| path.extension().is_some_and(|it| it == "json"))
            .filter(|path| !wanted.contains(path))
            .count()
    }

    fn path(&self, run: Fingerprint) -> PathBuf {
        self.directory.join(RUNS).join(format!("{run}.json"))
    }
}

fn to_json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("every key is a name") + "\n"
}

/// Replaces a file in one step.
pub(crate) fn write_whole(path: &Path, contents: &[u8]) -> Result<(), Error> {
    // A process number would not do, since shards on different machines share the directory.
    let unique = RandomState::new().hash_one(path);
    let temporary = path.with_file_name(format!("{TEMPORARY}{unique:016x}"));
    let write = || -> io::Result<()> {
        let mut file = File::create_new(&temporary)?;
        file.write_all(contents)?;
        file.sync_all()?;
        fs::rename(&temporary, path)
    };
    write().map_err(|error| {
        let _ = fs::remove_file(&temporary);
        Error::writing(path, error)
    })
}
