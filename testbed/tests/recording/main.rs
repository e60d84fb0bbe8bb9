//! Run directories, and all that is in them.

mod replay;
mod run_dir;
mod trace;
mod tuning;
mod wireshark;

use std::process::Command;

use hopbench_testbed::{Event, Scenario, Simulation};
use tempfile::TempDir;

/// Runs a scenario into a new run directory.
fn keep(scenario: &Scenario) -> (TempDir, Vec<Event>) {
    let (directory, mut events) = (TempDir::new().unwrap(), Vec::new());
    let mut simulation = Simulation::new(scenario);
    simulation.keep(&directory).unwrap();
    simulation.finish(|event| events.push(event.clone()));
    simulation.close().unwrap();
    (directory, events)
}

/// Whether a system tool answers. `make test` has installed it, so there it must.
fn has_tool(name: &str, probe: &mut Command) -> bool {
    let found = probe.output().is_ok_and(|output| output.status.success());
    if !found {
        let is_required = std::env::var_os("HOPBENCH_TEST_TOOLS").is_some_and(|value| value == "1");
        assert!(!is_required, "{name} is missing");
        eprintln!("skipped: {name} is missing");
    }
    found
}
