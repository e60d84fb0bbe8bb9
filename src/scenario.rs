//! The arguments that name a scenario, and `hopbench check`.

use std::io::{self, Write};
use std::path::PathBuf;

use hopbench_testbed::Scenario;

use crate::failure::{Failure, note};

#[derive(Debug, clap::Args)]
#[group(id = "scenario_args")]
pub(crate) struct Args {
    #[arg(help = help())]
    scenario: PathBuf,
    #[command(flatten)]
    changes: Changes,
}

#[derive(Debug, clap::Args)]
pub(crate) struct Changes {
    /// Change a setting, as in routing.protocol=aodv or traffic.flow.0.interval_s=0.1
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    /// Seed of every random stream, in place of the scenario's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    seed: Option<i64>,
}

impl Args {
    pub(crate) fn open(&self) -> Result<Scenario, Failure> {
        self.changes.open(&self.scenario)
    }
}

impl Changes {
    pub(crate) fn open(&self, scenario: &std::path::Path) -> Result<Scenario, Failure> {
        self.with_overrides(|overrides| Scenario::open(scenario, overrides))
            .map_err(|error| Failure::BadInput(error.to_string()))
    }

    pub(crate) fn with_overrides<T>(&self, take: impl FnOnce(&[(&str, &str)]) -> T) -> T {
        let seed = self.seed.map(|seed| seed.to_string());
        let settings = self
            .set
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()));
        let overrides: Vec<_> = settings
            .chain(seed.as_deref().map(|seed| ("seed", seed)))
            .collect();
        take(&overrides)
    }
}

pub(crate) fn help() -> String {
    let names: Vec<_> = Scenario::built_in().iter().map(|(name, _)| *name).collect();
    format!("A TOML file, or a built-in scenario: {}", names.join(", "))
}

pub(crate) fn parse_setting(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("expected KEY=VALUE")?;
    Ok((key.trim().into(), value.trim().into()))
}

pub(crate) fn check(args: &Args) -> Result<(), Failure> {
    let scenario = args.open()?;
    warn(&scenario);
    print(&scenario.to_toml())
}

pub(crate) fn warn(scenario: &Scenario) {
    for warning in scenario.warnings() {
        note(format_args!("warning: {warning}"));
    }
}

pub(crate) fn print(text: &str) -> Result<(), Failure> {
    io::stdout()
        .write_all(text.as_bytes())
        .map_err(|error| Failure::writing("the output", error))
}
