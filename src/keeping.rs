//! The flags of `hopbench run` that write files, and what is said about them.

use std::path::{Path, PathBuf};

use hopbench_testbed::{Scenario, Simulation, recording, run_dir};
use indicatif::{DecimalBytes, ProgressBar};

use crate::failure::{Failure, note};

#[derive(Debug, Default, clap::Args)]
#[group(id = "keeping_args")]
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
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Mode {
    /// Signals, with a margin; the default
    Bursts,
    /// Every sample
    Continuous,
}

impl Args {
    pub(crate) fn asks_for_files(&self) -> bool {
        self.out.is_some() || self.record.is_some()
    }

    pub(crate) fn start(
        &self,
        scenario: &Scenario,
        simulation: &mut Simulation,
    ) -> Result<Watch, Failure> {
        let rate = self.record.map(|_| recording::peak_disk_rate(scenario));
        let rate = rate.transpose()?;
        let path = match &self.out {
            Some(path) => path.clone(),
            None if self.record.is_some() || scenario.is_on_radios() => {
                let path = run_dir::create_numbered(Path::new(run_dir::DEFAULT_PARENT), scenario)?;
                if self.record.is_none() {
                    note(format_args!("Keeping the run in {}", path.display()));
                }
                path
            }
            None => return Ok(Watch::default()),
        };
        simulation.keep(&path)?;
        if let Some((mode, rate)) = self.record.zip(rate) {
            let total = DecimalBytes((rate * scenario.duration() as f64 / 1e9) as u64);
            let (rate, path) = (DecimalBytes(rate as u64), path.display());
            note(match mode {
                Mode::Bursts => format!(
                    "Recording bursts to {path}: up to {rate} a second, {total} in all, if every \
                     node always hears a signal"
                ),
                Mode::Continuous => {
                    format!("Recording every sample to {path}: {rate} a second, {total} in all")
                }
            });
            simulation.record(Some(match mode {
                Mode::Bursts => recording::Mode::Bursts,
                Mode::Continuous => recording::Mode::Continuous,
            }))?;
        }
        Ok(Watch::default())
    }
}

/// Tells how the disk is doing while a run goes.
#[derive(Debug, Default)]
pub(crate) struct Watch {
    has_warned: bool,
}

impl Watch {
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
