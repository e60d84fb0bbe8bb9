//! `hopbench schema`: the JSON Schema of a kind of file, for editors.

use hopbench_study::Study;
use hopbench_testbed::Scenario;

use crate::failure::Failure;
use crate::scenario;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[arg(default_value = "scenario", ignore_case = true)]
    kind: Kind,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Kind {
    Scenario,
    Study,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    scenario::print(match args.kind {
        Kind::Scenario => Scenario::schema(),
        Kind::Study => Study::schema(),
    })
}
