//! The run directory: what a run leaves on disk. `docs/recording.md` describes each file.
//!
//! [`Simulation::keep`](crate::Simulation::keep) writes one as the run goes, and [`RunDir`] reads
//! one, also while it grows or after its run was killed.

mod captures;
mod dbfs;
mod queue;
mod reader;
mod rssi;
mod series;
mod writer;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use serde::{Deserialize, Serialize};

pub(crate) use self::queue::WriteQueue;
pub(crate) use self::reader::Rows;
pub use self::reader::RunDir;
pub use self::series::Point;
pub use super::Error;
pub use crate::types::DEFAULT_PARENT;

use crate::store::recording;
use crate::types::NodeId;

/// The version of the directory's layout and of each of its logs. Version 2 only adds to version 1.
const VERSION: u32 = 2;

/// The version of its CSV tables. Version 2 adds the column `rssi_dbfs`.
const TABLE_VERSION: u32 = 2;

const MANIFEST: &str = "run.json";
const SCENARIO: &str = "scenario.toml";
const SUMMARY: &str = "summary.json";
const SUMMARIES: &str = "summaries.jsonl";
const EVENTS: &str = "events.jsonl";
const TAPE: &str = "tape.jsonl";
const SERIES: &str = "series.csv";
const NODES: &str = "nodes.csv";
const LINKS: &str = "links.csv";
const RSSI: &str = "rssi.csv";
const DISSECTOR: &str = "hopbench.lua";

fn capture_name(node: NodeId) -> String {
    format!("node-{node}.pcapng")
}

/// How the writing of a run directory stands.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Status {
    /// The directory.
    pub path: PathBuf,
    /// Why writing has stopped. What was written before still opens.
    pub fault: Option<Error>,
    /// Whether nothing more will be written.
    pub closed: bool,
    /// The recording of samples.
    pub recording: recording::Status,
}

impl Status {
    pub(crate) fn refused(path: PathBuf, error: Error) -> Self {
        Self {
            path,
            fault: Some(error),
            closed: true,
            recording: Default::default(),
        }
    }
}

/// Makes a new, empty directory `parent/NAME-N`, named after a scenario and numbered above all
/// earlier ones.
pub fn create_numbered(
    parent: &Path,
    scenario: &crate::scenario::Scenario,
) -> Result<PathBuf, Error> {
    let stem = Path::new(scenario.name()).file_stem().unwrap_or_default();
    let prefix = format!("{}-", stem.to_string_lossy());
    let entries = fs::create_dir_all(parent).and_then(|()| fs::read_dir(parent));
    let number = |entry: fs::DirEntry| {
        entry
            .file_name()
            .to_str()?
            .strip_prefix(&prefix)?
            .parse()
            .ok()
    };
    let entries = entries.map_err(|error| Error::writing(parent, error))?;
    let last: u32 = entries.flatten().filter_map(number).max().unwrap_or(0);
    let mut number = u64::from(last);
    loop {
        number += 1;
        let path = parent.join(format!("{prefix}{number:03}"));
        match fs::create_dir(&path) {
            Ok(()) => return Ok(path),
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
            Err(error) => return Err(Error::writing(&path, error)),
        }
    }
}

/// `run.json`.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Manifest {
    version: u32,
    hopbench: String,
    scenario: String,
    nodes: usize,
    /// Time zero on the wall clock. A run in virtual time has none, so that its bytes repeat.
    started_unix_ns: Option<u64>,
    finished: bool,
    /// The versions of the files that have no place for one.
    formats: BTreeMap<String, u32>,
    /// Whether its program put routers of its own in place of the scenario's protocol.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    own_routers: bool,
    weak_snr_db: f32,
    usable_snr_db: f32,
}

/// The first line of each log, and what is read of a JSON file before the rest is trusted.
#[derive(Debug, Serialize, Deserialize)]
struct Versioned {
    version: u32,
}
