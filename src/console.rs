//! `hopbench` without a subcommand: the console, or where there can be none, a headless run.

use std::path::PathBuf;

use hopbench_testbed::Scenario;

use crate::failure::{Failure, note};
use crate::{run, scenario};

#[derive(Debug, clap::Args)]
#[group(id = "console_args")]
pub(crate) struct Args {
    #[arg(default_value = "demo", help = scenario::help() + ". It opens in the console")]
    scenario: PathBuf,
    #[command(flatten)]
    changes: scenario::Changes,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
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

/// The error is the reason why there is no window.
#[cfg(feature = "gui")]
fn show(scenario: &Scenario, changes: &scenario::Changes) -> Result<(), String> {
    let is_set = |name| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let needs_server = cfg!(all(unix, not(target_os = "macos")));
    if needs_server
        && !["DISPLAY", "WAYLAND_DISPLAY", "WAYLAND_SOCKET"]
            .into_iter()
            .any(is_set)
    {
        return Err("no display".into());
    }
    scenario::warn(scenario);
    // Any scenario may be opened later.
    crate::guard::install(crate::guard::Then::Exit);
    changes
        .with_overrides(|overrides| hopbench_gui::open(scenario, overrides))
        .map_err(|error| format!("cannot open a window ({error})"))
}

#[cfg(not(feature = "gui"))]
fn show(_: &Scenario, _: &scenario::Changes) -> Result<(), String> {
    Err("built without the console".into())
}
