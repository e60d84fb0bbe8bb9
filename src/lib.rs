//! The `hopbench` command: arguments and printing only.
//!
//! It is a library so that your own program can be the whole command, with your routing protocols
//! in it: call [`register_protocol`] for each, and then [`main`].

mod capture;
mod console;
mod decode;
mod devices;
mod diagnostics;
mod doctor;
mod encode;
mod failure;
mod files;
mod guard;
mod keeping;
mod manuals;
mod node;
mod radios;
mod replay;
mod run;
mod scenario;
mod schema;
mod signal;
mod speed;
mod sweep;
mod usb;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};
pub use hopbench_testbed::register_protocol;

/// A lab bench for multi-hop radio networks
#[derive(Debug, Parser)]
#[command(
    name = "hopbench",
    version,
    args_conflicts_with_subcommands = true,
    after_help = "Exit status: 0 done, 1 failed, 2 bad input."
)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    console: console::Args,
    #[command(flatten)]
    diagnostics: diagnostics::Args,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a scenario and print its figures
    Run(run::Args),
    /// Validate a scenario and print the settings in force
    Check(scenario::Args),
    /// Print the JSON Schema of scenarios or studies, for an editor
    Schema(schema::Args),
    /// Run a recording through the modems, MACs and routers again
    Replay(replay::Args),
    /// Run a study: a scenario over a grid of settings and seeds
    Sweep(sweep::Args),
    /// Write the tables, plots and page of a sweep or a run
    Report(sweep::ReportArgs),
    /// Send a node's frames to Wireshark as its run goes
    Capture(capture::Args),
    /// Serve one host of a run on several; `run` starts it through ssh
    Node,
    /// Find frames in IQ samples
    Decode(decode::Args),
    /// Turn frames into IQ samples
    Encode(encode::Args),
    /// List the radios that are plugged in
    Devices(devices::Args),
    /// Measure the radios, and say what to change
    Doctor(doctor::Args),
    /// Hold one radio for the hopbench that started this one
    #[command(hide = true)]
    Radio,
    /// Write the man pages and shell completions
    #[command(hide = true)]
    Manuals(manuals::Args),
}

/// Does what the process's arguments ask. Call it on the main thread.
pub fn main() -> ExitCode {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    diagnostics::move_after_subcommand(&mut arguments, &Cli::command());
    let Cli {
        command,
        console,
        diagnostics,
    } = Cli::parse_from(arguments);
    diagnostics.install();
    radios::isolate();
    let outcome = command.map_or_else(|| console::run(&console), subcommand);
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}

fn subcommand(command: Command) -> Result<(), failure::Failure> {
    match command {
        Command::Run(args) => run::run(&args),
        Command::Check(args) => scenario::check(&args),
        Command::Schema(args) => schema::run(&args),
        Command::Replay(args) => replay::run(&args),
        Command::Sweep(args) => sweep::run(&args),
        Command::Report(args) => sweep::report(&args.directory),
        Command::Capture(args) => capture::run(&args),
        Command::Node => node::run(),
        Command::Decode(args) => decode::run(&args),
        Command::Encode(args) => encode::run(&args),
        Command::Devices(args) => devices::run(&args),
        Command::Doctor(args) => doctor::run(&args),
        Command::Radio => radios::serve(),
        Command::Manuals(args) => manuals::run(&args, Cli::command()),
    }
}
