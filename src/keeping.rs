//! The flags of `hopbench run` that write files, and what is said about them.

use std::ops::Range;
use std::path::{Path, PathBuf};

use hopbench_testbed::{Nanos, NodeId, Scenario, Simulation, recording, run_dir};
use indicatif::{DecimalBytes, ProgressBar};

use crate::failure::{Failure, note};

#[derive(Debug, Default, clap::Args)]
#[group(id = "keeping_args")]
#[command(group = clap::ArgGroup::new("receivers").args(["record", "csi"]).multiple(true))]
pub(crate) struct Args {
    /// Write a run directory here: settings, figures, events and captures. It must be new or empty
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Also record what each receiver hears, as SigMF. Without --out it goes under runs/
    #[arg(
        long,
        value_name = "WHAT",
        value_enum,
        ignore_case = true,
        require_equals = true
    )]
    #[arg(num_args = 0..=1, default_missing_value = "bursts")]
    record: Option<Mode>,
    /// Start recording at this time of the run [default: 0]
    #[arg(long, value_name = "SECONDS", requires = "record", value_parser = parse_time)]
    record_from: Option<Nanos>,
    /// Stop recording at this time [default: the end]
    #[arg(long, value_name = "SECONDS", requires = "record", value_parser = parse_time)]
    record_until: Option<Nanos>,
    /// Keep the samples and channel estimates of only these nodes, as in 0,3
    #[arg(
        long,
        value_name = "NODES",
        value_delimiter = ',',
        requires = "receivers"
    )]
    record_nodes: Option<Vec<NodeId>>,
    /// Also write each frame's channel estimate and EVM. Without --out they go under runs/
    #[arg(long)]
    csi: bool,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Mode {
    /// Signals, with a margin; the default
    Bursts,
    /// Every sample
    Continuous,
}

fn parse_time(text: &str) -> Result<Nanos, &'static str> {
    let seconds = text.parse().ok().filter(|s: &f64| (0.0..=1e9).contains(s));
    (seconds.map(|s| (s * 1e9).round() as Nanos)).ok_or("expected a time in seconds")
}

impl Args {
    pub(crate) fn asks_for_files(&self) -> bool {
        self.out.is_some() || self.record.is_some() || self.csi
    }

    pub(crate) fn start(
        &self,
        scenario: &Scenario,
        simulation: &mut Simulation,
    ) -> Result<Watch, Failure> {
        let mut selection = recording::Selection::default();
        (selection.nodes, selection.csi) = (self.record_nodes.clone(), self.csi);
        let wants_receivers = self.record.is_some() || self.csi;
        let rate = wants_receivers
            .then(|| recording::peak_disk_rate(scenario))
            .transpose()?;
        let end = self
            .record_until
            .unwrap_or(Nanos::MAX)
            .min(scenario.duration());
        let span = self.record_from.unwrap_or(0)..end;
        self.check(scenario, &span)?;
        let path = match &self.out {
            Some(path) => path.clone(),
            None if wants_receivers || scenario.is_on_radios() => {
                let path = run_dir::create_numbered(Path::new(run_dir::DEFAULT_PARENT), scenario)?;
                if self.record.is_none() {
                    note(format_args!("Keeping the run in {}", path.display()));
                }
                path
            }
            None => return Ok(Watch::default()),
        };
        simulation.keep(&path)?;
        if wants_receivers {
            simulation.select(selection)?;
        }
        let Some((mode, rate)) = self.record.zip(rate) else {
            return Ok(Watch::default());
        };
        let nodes = self
            .record_nodes
            .as_ref()
            .map_or(usize::MAX, Vec::len)
            .min(scenario.nodes());
        let rate = rate * nodes as f64 / scenario.nodes() as f64;
        let total = DecimalBytes((rate * (span.end - span.start) as f64 / 1e9) as u64);
        let (rate, path) = (DecimalBytes(rate as u64), path.display());
        note(match mode {
            Mode::Bursts => format!(
                "Recording bursts to {path}: up to {rate} a second, {total} in all, if every node \
                 always hears a signal"
            ),
            Mode::Continuous => {
                format!("Recording every sample to {path}: {rate} a second, {total} in all")
            }
        });
        let mode = match mode {
            Mode::Bursts => recording::Mode::Bursts,
            Mode::Continuous => recording::Mode::Continuous,
        };
        Ok(Watch {
            has_warned: false,
            recording: Some((mode, span)),
        })
    }

    /// Before the run directory is made, so that a mistake leaves none behind.
    fn check(&self, scenario: &Scenario, span: &Range<Nanos>) -> Result<(), Failure> {
        let is_absent = |node: &&NodeId| usize::from(**node) >= scenario.nodes();
        let problem = match self.record_nodes.iter().flatten().find(is_absent) {
            Some(node) => format!("--record-nodes: there is no node {node}"),
            None if span.is_empty() && self.record_from.or(self.record_until).is_some() => {
                "--record-from must be before --record-until and the run's end".into()
            }
            None => return Ok(()),
        };
        Err(Failure::BadInput(problem))
    }
}

/// Starts and stops the recording, and tells how the disk is doing while a run goes.
#[derive(Debug, Default)]
pub(crate) struct Watch {
    has_warned: bool,
    recording: Option<(recording::Mode, Range<Nanos>)>,
}

impl Watch {
    /// Has the recording run if it should now. Returns when that next changes.
    pub(crate) fn switch_recording(&self, simulation: &mut Simulation) -> Result<Nanos, Failure> {
        let (now, Some((mode, span))) = (simulation.now(), &self.recording) else {
            return Ok(Nanos::MAX);
        };
        simulation.record(span.contains(&now).then_some(*mode))?;
        Ok([span.start, span.end]
            .into_iter()
            .find(|&time| time > now)
            .unwrap_or(Nanos::MAX))
    }

    /// A run is not worth going on with once its results cannot be written.
    pub(crate) fn may_go_on(&mut self, simulation: &Simulation, bar: &ProgressBar) -> bool {
        let Some(kept) = simulation.kept() else {
            return true;
        };
        if kept.recording.mode.is_some() {
            bar.set_message(format!("; recorded {}", describe(&kept.recording)));
        }
        if kept.recording.lost_s > 0.0 && !std::mem::replace(&mut self.has_warned, true) {
            bar.suspend(|| {
                note("warning: the disk is too slow, and the recording is getting gaps")
            });
        }
        kept.fault.is_none()
    }
}

pub(crate) fn finish(simulation: &mut Simulation) -> Result<(), Failure> {
    simulation.close()?;
    if let Some(kept) = simulation.kept().filter(|kept| kept.recording.octets > 0) {
        note(format_args!("Recorded {}", describe(&kept.recording)));
    }
    Ok(())
}

fn describe(status: &recording::Status) -> String {
    let size = DecimalBytes(status.octets);
    match status.lost_s {
        0.0 => size.to_string(),
        lost_s => format!("{size}; {lost_s:.3} s of signal were lost to a slow disk"),
    }
}
