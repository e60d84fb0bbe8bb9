//! Whole networks, from a scenario to its figures.

mod air;
mod arp;
mod dialects;
mod extending;
mod host_radios;
mod iq;
mod loads;
mod ns2;
mod packet;
mod rates;
mod rough_links;
mod scenarios;
mod tdma;

use hopbench_testbed::{DropCause, Event, Scenario, Simulation, Summary};

/// Runs to the end, and checks that every packet is accounted for.
fn run(scenario: &Scenario) -> (Summary, Vec<Event>) {
    let mut events = Vec::new();
    let summary = Simulation::new(scenario).finish(|event| events.push(event.clone()));
    let dropped: u64 = summary.dropped.values().sum();
    assert_eq!(
        summary.sent,
        summary.delivered + summary.in_flight + dropped
    );
    assert_eq!(summary.dropped.get(&DropCause::Untraced), None);
    assert_eq!(summary.rejected, 0);
    (summary, events)
}

fn built_in(name: &str, overrides: &[(&str, &str)]) -> Scenario {
    Scenario::open(name, overrides).unwrap()
}

fn text(toml: &str, overrides: &[(&str, &str)]) -> Scenario {
    Scenario::parse(toml, overrides).unwrap()
}
