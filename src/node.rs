//! `hopbench node`: this computer's part of a run on several hosts.

use std::io::{self, IsTerminal};

use hopbench_testbed::hosts;

use crate::failure::Failure;
use crate::guard;

pub(crate) fn run() -> Result<(), Failure> {
    if io::stdin().is_terminal() {
        return Err(Failure::BadInput(
            "`hopbench run` starts this command by itself, through ssh, on each [[host]] of its \
             scenario"
                .into(),
        ));
    }
    guard::install(guard::Then::Tell);
    take_output()
        .and_then(|output| hosts::serve(io::stdin(), output, guard::is_interrupted))
        .map_err(|error| Failure::Failed(error.to_string()))
}

/// Drivers print what they like, so standard output becomes standard error for all but us.
#[cfg(target_os = "linux")]
fn take_output() -> io::Result<std::fs::File> {
    let output = std::os::fd::AsFd::as_fd(&io::stdout()).try_clone_to_owned()?;
    nix::unistd::dup2_stdout(io::stderr())?;
    Ok(output.into())
}

#[cfg(not(target_os = "linux"))]
fn take_output() -> io::Result<io::Stdout> {
    Ok(io::stdout())
}
