//! Run directories, and all that is in them.

mod measured_links;
mod replay;
mod run_dir;
mod trace;
mod tuning;
mod wireshark;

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
