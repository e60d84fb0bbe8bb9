//! The files of a run directory, as the thread that writes them sees them.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use hopbench_phy::iq;
use serde::Serialize;

use super::captures::Captures;
use super::dbfs::FullScale;
use super::rssi::{self, LevelTracker};
use super::series::{Series, put_rows};
use super::{
    DISSECTOR, EVENTS, Error, LINKS, MANIFEST, Manifest, NODES, RSSI, SCENARIO, SERIES, SUMMARIES,
    SUMMARY, TABLE_VERSION, TAPE, VERSION,
};
use crate::scenario::Scenario;
use crate::scenario::settings::Scripted;
use crate::stack::tape::Entry;
use crate::store::log::{Log, replace, replace_json};
use crate::types::{Event, Snapshot, Summary};

/// What a run has done since the batch before.
#[derive(Debug, Default)]
pub(super) struct Batch {
    pub(super) events: Vec<Event>,
    pub(super) tape: Vec<Entry>,
    /// Commands that the scenario did not script.
    pub(super) commands: Vec<Scripted>,
    pub(super) sample: Option<(Snapshot, Summary)>,
    /// The run has come to an orderly end.
    pub(super) is_last: bool,
}

pub(super) struct Writer {
    path: PathBuf,
    /// Tells readers that the run is still going.
    _lock: Option<File>,
    manifest: Manifest,
    scenario: Log,
    events: Log,
    tape: Option<Log>,
    captures: Captures,
    series: Series,
    levels: LevelTracker,
    rssi: Log,
    summaries: Log,
    /// If it is newer than its file.
    summary: Option<Summary>,
}

impl Writer {
    pub(super) fn create(path: &Path, scenario: &Scenario) -> Result<Self, Error> {
        claim(path)?;
        // The system lets go of a lock however its holder ends.
        let lock = File::open(path).ok().filter(|lock| lock.lock().is_ok());
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let manifest = Manifest {
            version: VERSION,
            hopbench: env!("CARGO_PKG_VERSION").into(),
            scenario: scenario.name().into(),
            nodes: scenario.nodes,
            started_unix_ns: scenario
                .is_on_radios()
                .then_some(since_1970.as_nanos() as u64),
            finished: false,
            formats: [SERIES, NODES, LINKS, RSSI]
                .map(|name| (name.into(), TABLE_VERSION))
                .into(),
            own_routers: scenario.has_own_routers,
            weak_snr_db: scenario.radio.mac.link.weak_snr_db,
            usable_snr_db: scenario.radio.usable_snr_db as f32,
        };
        replace_json(&path.join(MANIFEST), &manifest)?;
        replace(&path.join(DISSECTOR), |file| {
            file.write_all(include_bytes!("../../../wireshark/hopbench.lua"))
        })?;
        let log = |name: &str| {
            let format = name.trim_end_matches(".jsonl");
            let header = format!("{{\"format\":\"hopbench-{format}\",\"version\":{VERSION}}}\n");
            Log::create(path.join(name), header.as_bytes())
        };
        Ok(Self {
            scenario: copy_scenario(path, scenario)?,
            events: log(EVENTS)?,
            tape: scenario.has_samples().then(|| log(TAPE)).transpose()?,
            captures: Captures::create(path, scenario, manifest.started_unix_ns.unwrap_or(0))?,
            series: Series::create(path, FullScale::of(scenario))?,
            levels: LevelTracker::new(scenario),
            rssi: Log::create(path.join(RSSI), rssi::HEADER.as_bytes())?,
            summaries: log(SUMMARIES)?,
            summary: None,
            path: path.into(),
            _lock: lock,
            manifest,
        })
    }

    pub(super) fn take(&mut self, batch: Batch) {
        #[derive(Serialize)]
        struct Script {
            event: Vec<Scripted>,
        }

        for event in &batch.events {
            self.events.push_json(event);
        }
        for entry in &batch.tape {
            self.captures.take(entry);
            self.levels.take(entry);
            if let Some(tape) = &mut self.tape {
                tape.push_json(entry);
            }
        }
        if !batch.commands.is_empty() {
            let event = batch.commands;
            let text = toml::to_string(&Script { event }).expect("a command is a table");
            self.scenario.pending.extend(format!("\n{text}").bytes());
        }
        if let Some((snapshot, summary)) = batch.sample {
            self.series.take(snapshot, &summary);
            put_rows(&mut self.rssi, self.levels.rows());
            self.summaries.push_json(&summary);
            self.summary = Some(summary);
        }
        self.manifest.finished |= batch.is_last;
    }

    /// A fair share of what waits to be written.
    pub(super) fn pending_octets(&self) -> usize {
        self.events.pending.len()
    }

    /// Summaries go last, so that all that one covers is in the other files.
    pub(super) fn flush(&mut self) -> Result<(), Error> {
        [&mut self.scenario, &mut self.events]
            .into_iter()
            .chain(&mut self.tape)
            .chain(self.captures.logs())
            .chain(self.series.logs())
            .chain([&mut self.rssi, &mut self.summaries])
            .try_for_each(Log::flush)?;
        if let Some(summary) = self.summary.take() {
            replace_json(&self.path.join(SUMMARY), &summary)?;
        }
        match self.manifest.finished {
            true => replace_json(&self.path.join(MANIFEST), &self.manifest),
            false => Ok(()),
        }
    }
}

/// Of two runs that are given the same empty directory, only one gets it.
fn claim(path: &Path) -> Result<(), Error> {
    let taken = || {
        Error::Refused(format!(
            "{} exists and is not an empty directory; a run never overwrites, so name a new one",
            path.display()
        ))
    };
    let fault = |error: io::Error| match error.kind() {
        io::ErrorKind::AlreadyExists => taken(),
        _ => Error::writing(path, error),
    };
    fs::create_dir_all(path).map_err(fault)?;
    if fs::read_dir(path).map_err(fault)?.next().is_some() {
        return Err(taken());
    }
    File::create_new(path.join(MANIFEST)).map_err(fault)?;
    Ok(())
}

/// The files that the scenario names come along, so that the directory stands alone.
fn copy_scenario(path: &Path, scenario: &Scenario) -> Result<Log, Error> {
    let mut settings = scenario.settings.clone();
    let trace_name = format!("channel.{}", scenario.trace_extension);
    for (file, name) in [
        (&mut settings.channel.file, trace_name.as_str()),
        (&mut settings.mobility.file, "movement.tcl"),
        (&mut settings.traffic.file, "traffic.tcl"),
    ] {
        if let Some(original) = file {
            let mut source = File::open(&original).map_err(|e| Error::reading(original, e))?;
            replace(&path.join(name), |copy| {
                io::copy(&mut source, copy).map(drop)
            })?;
            *original = name.into();
        }
    }
    for (i, interferer) in settings.interferer.iter_mut().enumerate() {
        // As bare samples, since a SigMF recording is two files.
        if let Some(original) = (interferer.read()).map_err(|e| Error::Unreadable(e.to_string()))? {
            let name = format!("interferer-{i}.cf32");
            replace(&path.join(&name), |copy| {
                iq::Writer::new(copy, iq::Format::CF32_LE).write(&original.samples)
            })?;
            interferer.use_copy(name.into(), &original);
        }
    }
    let remark = match scenario.has_own_routers {
        true => "# The run had its program's own routers, and not those of [routing].\n",
        false => "",
    };
    let text = format!(
        "# Written by hopbench {}.\n{remark}{}",
        env!("CARGO_PKG_VERSION"),
        toml::to_string(&settings).expect("every setting was read from TOML")
    );
    Log::create(path.join(SCENARIO), text.as_bytes())
}
