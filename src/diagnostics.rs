//! `-v` and `RUST_LOG`: what the program is doing, on standard error.

use std::ffi::OsString;
use std::io;

use tracing_subscriber::EnvFilter;

use crate::failure::note;

#[derive(Debug, clap::Args)]
#[group(id = "diagnostics_args")]
pub(crate) struct Args {
    /// Say what is being done; -vv adds details, and -vvv every event. RUST_LOG chooses by module
    #[arg(short, long, global = true, action = clap::ArgAction::Count)]
    verbose: u8,
}

impl Args {
    /// `RUST_LOG` adds to the flag, and wins where both name a module.
    pub(crate) fn install(&self) {
        let level = ["warn", "info", "debug", "trace"][usize::from(self.verbose.min(3))];
        let own = (self.verbose > 0).then(|| format!("hopbench={level}"));
        let chosen = std::env::var("RUST_LOG").unwrap_or_default();
        let directives = own.iter().map(String::as_str).chain(chosen.split(','));
        let mut filter = EnvFilter::default();
        for directive in directives.map(str::trim).filter(|text| !text.is_empty()) {
            match directive.parse() {
                Ok(directive) => filter = filter.add_directive(directive),
                Err(error) => note(format_args!("warning: RUST_LOG: `{directive}`: {error}")),
            }
        }
        let subscriber = tracing_subscriber::fmt()
            .with_env_filter(filter)
            .with_timer(tracing_subscriber::fmt::time::uptime())
            .with_writer(io::stderr)
            // It would report a closed standard error there, and panic.
            .log_internal_errors(false);
        // A program that embeds the command may have a subscriber of its own.
        let _ = subscriber.try_init();
    }
}

/// Turns `hopbench -v run` into `hopbench run -v`. After any flag, clap would take `run` for the
/// name of a scenario to open in the console.
pub(crate) fn move_after_subcommand(arguments: &mut [OsString], command: &clap::Command) {
    let is_verbose = |argument: &&OsString| {
        let letters = argument.to_str().and_then(|text| text.strip_prefix("-v"));
        *argument == "--verbose" || letters.is_some_and(|rest| rest.bytes().all(|it| it == b'v'))
    };
    let next = 1 + arguments.iter().skip(1).take_while(is_verbose).count();
    if (arguments.get(next)).is_some_and(|word| command.find_subcommand(word).is_some()) {
        arguments[1..=next].rotate_right(1);
    }
}
