//! Why a command stopped early, and the exit status that says so.

use std::fmt::Display;
use std::io::{self, Write};
use std::process::ExitCode;

use hopbench_testbed::run_dir;

#[derive(Debug)]
pub(crate) enum Failure {
    /// The arguments or an input file are at fault: status 2.
    BadInput(String),
    /// The work could not be done: status 1.
    Failed(String),
    /// Whoever read our output has had enough, as `head` does: status 0, and no message.
    PipeClosed,
}

impl Failure {
    /// An error in writing to `target`.
    pub(crate) fn writing(target: impl Display, error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::PipeClosed,
            _ => Self::Failed(format!("cannot write {target}: {error}")),
        }
    }

    pub(crate) fn message(&self) -> &str {
        match self {
            Self::BadInput(message) | Self::Failed(message) => message,
            Self::PipeClosed => "",
        }
    }

    /// Prints the message, and gives the exit status.
    pub(crate) fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::BadInput(message) => (message, 2),
            Self::Failed(message) => (message, 1),
            Self::PipeClosed => return ExitCode::SUCCESS,
        };
        note(format_args!("error: {message}"));
        ExitCode::from(status)
    }
}

impl From<hopbench_phy::Error> for Failure {
    fn from(error: hopbench_phy::Error) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<run_dir::Error> for Failure {
    fn from(error: run_dir::Error) -> Self {
        match error {
            run_dir::Error::Unwritable(message) => Self::Failed(message),
            other => Self::BadInput(other.to_string()),
        }
    }
}

/// Prints a line on standard error. Unlike `eprintln!`, it does not panic if that is closed.
pub(crate) fn note(message: impl Display) {
    let _ = writeln!(io::stderr(), "{message}");
}
