//! Reading a run directory in constant memory. A last line that was cut off is left out.

use std::fs::{self, File};
use std::io::{BufRead, BufReader};
use std::iter::Peekable;
use std::path::{Path, PathBuf};

use serde::de::DeserializeOwned;

use super::series::{LinkRow, NodeRow};
use super::{
    EVENTS, Error, LINKS, MANIFEST, Manifest, NODES, Point, SCENARIO, SERIES, SUMMARIES, SUMMARY,
    TABLE_VERSION, TAPE, VERSION, Versioned, capture_name,
};
use crate::scenario::Scenario;
use crate::scenario::radio::{Radio, Tuning};
use crate::scenario::routing::DEFAULT_DIALECT;
use crate::stack::tape::Entry;
use crate::store::check_version;
use crate::store::{Phase, Update};
use crate::types::{Event, NodeId, NodeState, Snapshot, Summary, What, nanos};

/// A run directory, finished or not.
///
/// ```
/// use hopbench_testbed::{Scenario, Simulation, run_dir::RunDir};
///
/// # let scratch = tempfile::tempdir()?;
/// # let path = scratch.path();
/// let mut simulation = Simulation::new(&Scenario::open("demo", &[("duration", "1")])?);
/// simulation.keep(path)?;
/// let summary = simulation.finish(|_event| {});
/// simulation.close()?;
///
/// assert_eq!(RunDir::open(path)?.summary()?.delivered, summary.delivered);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct RunDir {
    path: PathBuf,
    manifest: Manifest,
}

impl RunDir {
    /// Whether `path` is meant to be a run directory.
    pub fn exists(path: impl AsRef<Path>) -> bool {
        path.as_ref().join(MANIFEST).is_file()
    }

    /// Reads `run.json`. The other files are read when they are asked for.
    pub fn open(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        if !Self::exists(path) {
            let problem = match path.exists() {
                true => "it has no run.json, so it is not a run directory",
                false => "no such directory",
            };
            return Err(Error::reading(path, problem));
        }
        let manifest: Manifest = read_json(&path.join(MANIFEST))?;
        if manifest.nodes > crate::types::MAX_NODES {
            return Err(Error::reading(&path.join(MANIFEST), "too many nodes"));
        }
        Ok(Self {
            path: path.into(),
            manifest,
        })
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The name of the scenario that was run.
    pub fn name(&self) -> &str {
        &self.manifest.scenario
    }

    /// How many nodes the network has.
    pub fn nodes(&self) -> usize {
        self.manifest.nodes
    }

    /// Whether the run had ended in good order when this was opened. If not, it was still going,
    /// was killed, or filled the disk.
    pub fn is_finished(&self) -> bool {
        self.manifest.finished
    }

    /// Whether its run is still writing to it, as far as the file system can tell.
    pub fn is_growing(&self) -> bool {
        let is_locked =
            |lock: File| matches!(lock.try_lock_shared(), Err(fs::TryLockError::WouldBlock));
        File::open(&self.path).is_ok_and(is_locked)
    }

    /// The settings that were in force, with the commands given by hand scripted, and changed by
    /// `overrides` as in [`Scenario::open`].
    pub fn scenario(&self, overrides: &[(&str, &str)]) -> Result<Scenario, Error> {
        // The file spells out every switch of its protocol, and another has defaults of its own.
        let is_switched = overrides.iter().any(|(key, _)| *key == "routing.protocol");
        let routing = is_switched.then(|| self.shared_routing_keys());
        let fresh = routing.as_deref().map(|keys| ("routing", keys));
        let overrides: Vec<_> = fresh.iter().chain(overrides).copied().collect();
        let mut scenario = Scenario::open(self.path.join(SCENARIO), &overrides)
            .map_err(|error| Error::Unreadable(error.to_string()))?;
        scenario.has_own_routers = self.manifest.own_routers && !is_switched;
        Ok(scenario)
    }

    /// What its `[routing]` table says for any protocol, as an inline table.
    fn shared_routing_keys(&self) -> String {
        // If the file cannot be read, opening it as a scenario says why.
        let text = fs::read_to_string(self.path.join(SCENARIO)).unwrap_or_default();
        let stored: toml::Table = text.parse().unwrap_or_default();
        let dialect = stored.get("routing").and_then(|it| it.get(DEFAULT_DIALECT));
        dialect.map_or("{}".into(), |it| format!("{{ {DEFAULT_DIALECT} = {it} }}"))
    }

    pub(crate) fn usable_snr_db(&self) -> f32 {
        self.manifest.usable_snr_db
    }

    /// The figures, as far as the run got.
    pub fn summary(&self) -> Result<Summary, Error> {
        read_json(&self.path.join(SUMMARY))
    }

    /// The pcapng file of a node.
    pub fn capture(&self, node: NodeId) -> PathBuf {
        self.path.join(capture_name(node))
    }

    /// Every event, in order.
    pub fn events(&self) -> Result<impl Iterator<Item = Result<Event, Error>> + use<>, Error> {
        self.log(EVENTS)
    }

    /// The network's figures over time.
    pub fn series(&self) -> Result<impl Iterator<Item = Result<Point, Error>> + use<>, Error> {
        self.table(SERIES)
    }

    /// The run as a [`Session`](crate::control::Session) would have shown it, from time zero: one
    /// update for each row of the series, without any node's detail. Levels are rounded to
    /// hundredths of a decibel, and positions to millimetres.
    pub fn updates(&self) -> Result<impl Iterator<Item = Result<Update, Error>> + use<>, Error> {
        let blank = NodeState {
            position_m: [0.0; 2],
            up: true,
            queued: 0,
            radio: None,
            links: Vec::new(),
        };
        let mut summaries = self.log::<Summary>(SUMMARIES)?.peekable();
        let mut updates = Updates {
            run: self.clone(),
            radio: None,
            events: self.log(EVENTS)?.peekable(),
            nodes: self.table(NODES)?.peekable(),
            links: self.table(LINKS)?.peekable(),
            snapshot: Snapshot {
                time_ns: 0,
                weak_snr_db: self.manifest.weak_snr_db,
                usable_snr_db: self.manifest.usable_snr_db,
                nodes: vec![blank; self.nodes()],
            },
        };
        Ok(std::iter::from_fn(move || {
            let summary = summaries.next()?;
            let phase = match summaries.peek() {
                Some(_) => Phase::Running,
                None => Phase::Ended,
            };
            Some(summary.and_then(|summary| updates.advance(summary, phase)))
        }))
    }

    pub(crate) fn tape(&self) -> Result<Rows<Entry>, Error> {
        self.log(TAPE)
    }

    fn log<T: DeserializeOwned + Send + 'static>(&self, name: &str) -> Result<Rows<T>, Error> {
        let mut lines = Lines::open(self.path.join(name))?;
        let parse = |line: &[u8]| serde_json::from_slice(line).map_err(|error| error.to_string());
        if let Some(Versioned { version }) = lines.parse_next(parse).transpose()? {
            check_version(&lines.path, version, VERSION)?;
        }
        Ok(Box::new(std::iter::from_fn(move || {
            lines.parse_next(|line| serde_json::from_slice(line).map_err(|e| e.to_string()))
        })))
    }

    fn table<T: DeserializeOwned + Send + 'static>(&self, name: &str) -> Result<Rows<T>, Error> {
        let mut lines = Lines::open(self.path.join(name))?;
        let version = self.manifest.formats.get(name).copied();
        check_version(&lines.path, version.unwrap_or(TABLE_VERSION), TABLE_VERSION)?;
        // No field of ours needs quotes.
        let split = |line: &[u8]| line.split(|&octet| octet == b',').collect();
        let header: Option<csv::ByteRecord> = lines.parse_next(|l| Ok(split(l))).transpose()?;
        Ok(Box::new(std::iter::from_fn(move || {
            lines.parse_next(|line| {
                (split(line).deserialize(header.as_ref())).map_err(|error| error.to_string())
            })
        })))
    }
}

pub(crate) type Rows<T> = Box<dyn Iterator<Item = Result<T, Error>> + Send>;

struct Lines {
    path: PathBuf,
    /// `None` after the end or an error.
    file: Option<BufReader<File>>,
    line: Vec<u8>,
    number: u64,
}

impl Lines {
    fn open(path: PathBuf) -> Result<Self, Error> {
        let file = File::open(&path).map_err(|error| Error::reading(&path, error))?;
        Ok(Self {
            path,
            file: Some(BufReader::with_capacity(1 << 16, file)),
            line: Vec::new(),
            number: 0,
        })
    }

    fn parse_next<T>(
        &mut self,
        parse: impl FnOnce(&[u8]) -> Result<T, String>,
    ) -> Option<Result<T, Error>> {
        let mut file = self.file.take()?;
        self.line.clear();
        self.number += 1;
        let outcome = match file.read_until(b'\n', &mut self.line) {
            Ok(_) => parse(self.line.strip_suffix(b"\n")?.trim_ascii_end()),
            Err(error) => Err(error.to_string()),
        };
        self.file = outcome.is_ok().then_some(file);
        let locate = |error| format!("line {}: {error}", self.number);
        Some(outcome.map_err(|error| Error::reading(&self.path, locate(error))))
    }
}

fn read_json<T: DeserializeOwned>(path: &Path) -> Result<T, Error> {
    let text = fs::read(path).map_err(|error| Error::reading(path, error))?;
    let fault = |error| Error::reading(path, error);
    let Versioned { version } = serde_json::from_slice(&text).map_err(fault)?;
    check_version(path, version, VERSION)?;
    serde_json::from_slice(&text).map_err(fault)
}

struct Updates {
    run: RunDir,
    /// Read once a command changes it.
    radio: Option<Radio>,
    events: Peekable<Rows<Event>>,
    nodes: Peekable<Rows<NodeRow>>,
    links: Peekable<Rows<LinkRow>>,
    snapshot: Snapshot,
}

impl Updates {
    fn advance(&mut self, summary: Summary, phase: Phase) -> Result<Update, Error> {
        let (time_s, time_ns) = (summary.time_s, nanos(summary.time_s));
        let count = self.snapshot.nodes.len();
        let stranger = |name| Error::reading(&self.run.path.join(name), "it names an unknown node");
        for row in rows_while(&mut self.nodes, |row| row.time_s <= time_s) {
            (row?.apply(&mut self.snapshot.nodes)).ok_or_else(|| stranger(NODES))?;
        }
        for row in rows_while(&mut self.links, |row| row.time_s <= time_s) {
            (row?.apply(&mut self.snapshot.nodes)).ok_or_else(|| stranger(LINKS))?;
        }
        self.snapshot.time_ns = time_ns;
        let events = rows_while(&mut self.events, |event| event.time_ns < time_ns);
        let events: Vec<_> = events.collect::<Result<_, _>>()?;
        if events.iter().any(|event| usize::from(event.node) >= count) {
            return Err(stranger(EVENTS));
        }
        events.iter().try_for_each(|event| self.follow(event))?;
        Ok(Update::stored(
            phase,
            events,
            self.snapshot.clone(),
            summary,
        ))
    }

    /// Moves the thresholds as a command did.
    fn follow(&mut self, event: &Event) -> Result<(), Error> {
        if let What::Command { command } = &event.what
            && let Some(tuning) = Tuning::of(command)
        {
            let radio = match &mut self.radio {
                Some(radio) => radio,
                none => none.insert(self.run.scenario(&[])?.radio),
            };
            radio.tune(tuning);
            self.snapshot.weak_snr_db = radio.mac.link.weak_snr_db;
            self.snapshot.usable_snr_db = radio.usable_snr_db as f32;
        }
        Ok(())
    }
}

fn rows_while<T>(
    rows: &mut Peekable<Rows<T>>,
    is_due: impl Fn(&T) -> bool,
) -> impl Iterator<Item = Result<T, Error>> {
    std::iter::from_fn(move || rows.next_if(|row| row.as_ref().map_or(true, &is_due)))
}
