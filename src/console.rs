//! `hopbench` without a subcommand: the console, or where there can be none, a headless run.

use std::path::PathBuf;

use hopbench_testbed::Scenario;
use hopbench_testbed::run_dir::RunDir;

use crate::failure::{Failure, note};
use crate::{run, scenario};

#[derive(Debug, clap::Args)]
#[group(id = "console_args")]
pub(crate) struct Args {
    #[arg(default_value = "demo", help = scenario::help() + ". It opens in the console, as does a run directory")]
    scenario: PathBuf,
    #[command(flatten)]
    changes: scenario::Changes,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    if RunDir::exists(&args.scenario) {
        return browse(args);
    }
    let scenario = args.changes.open(&args.scenario)?;
    match show(&scenario, &args.changes) {
        Ok(()) => Ok(()),
        Err(reason) => {
            note(format_args!(
                "{reason}: running {} headless",
                scenario.name()
            ));
            run::headless(&scenario, &run::Outputs::default())
        }
    }
}

fn browse(args: &Args) -> Result<(), Failure> {
    if args.changes.with_overrides(|changes| !changes.is_empty()) {
        let problem = "a stored run cannot be changed; to run it again, name its scenario.toml";
        return Err(Failure::BadInput(problem.into()));
    }
    let run = RunDir::open(&args.scenario)?;
    // A damaged directory is bad input, with or without a window.
    run.scenario(&[])?;
    run.summary()?;
    drop(run.updates()?);
    show_stored(run).map_err(|reason| {
        Failure::Failed(format!("{reason}: `hopbench report` makes a page of a run"))
    })
}

/// The error is the reason why there is no window.
#[cfg(feature = "gui")]
fn prepare_window() -> Result<(), String> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let needs_server = cfg!(all(unix, not(target_os = "macos")));
    if needs_server
        && !["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET"]
            .into_iter()
            .any(is_set)
    {
        return Err("no display".into());
    }
    // Any scenario may be opened later.
    crate::guard::install(crate::guard::Then::Exit);
    Ok(())
}

#[cfg(feature = "gui")]
fn show_stored(run: RunDir) -> Result<(), String> {
    prepare_window()?;
    hopbench_gui::browse(run).map_err(|error| format!("cannot open a window ({error})"))
}

#[cfg(not(feature = "gui"))]
fn show_stored(_: RunDir) -> Result<(), String> {
    Err("built without the console".into())
}

#[cfg(feature = "gui")]
fn show(scenario: &Scenario, changes: &scenario::Changes) -> Result<(), String> {
    prepare_window()?;
    scenario::warn(scenario);
    changes
        .with_overrides(|overrides| hopbench_gui::open(scenario, overrides))
        .map_err(|error| format!("cannot open a window ({error})"))
}

#[cfg(not(feature = "gui"))]
fn show(_: &Scenario, _: &scenario::Changes) -> Result<(), String> {
    Err("built without the console".into())
}
