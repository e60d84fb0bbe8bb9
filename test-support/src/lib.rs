//! How a test skips. It says so on the terminal, although it counts as passed. Under `make test` a
//! missing tool fails it instead, and in CI so does missing data.

use std::env;
use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::Command;

/// The folder of recordings and ns-2's results. They have licences of their own, and so stay
/// outside the repository.
const DATA: &str = "HOPBENCH_TEST_DATA";

/// Set once the tools have been installed.
const TOOLS: &str = "HOPBENCH_TEST_TOOLS";

/// CI services set it.
const CI: &str = "CI";

/// Says that the calling test is skipped, for a reason that no installation cures.
pub fn skip(reason: impl Display) {
    let thread = std::thread::current();
    let line = format!("SKIPPED {}: {reason}\n", thread.name().unwrap_or("a test"));
    // The test harness hides what `eprintln!` prints in a test that passes, but not this.
    let _ = io::stderr().write_all(line.as_bytes());
}

/// Skips the calling test for want of a tool, or fails it where the tools must be there.
#[track_caller]
pub fn lacks_tool(reason: impl Display) {
    assert!(!is_set(TOOLS) && !is_set(CI), "{reason}");
    skip(reason);
}

/// Whether `probe` succeeds. If not, see [`lacks_tool`].
#[track_caller]
pub fn has_tool(name: &str, probe: &mut Command) -> bool {
    let found = probe.output().is_ok_and(|output| output.status.success());
    if !found {
        lacks_tool(format_args!("{name} is not installed"));
    }
    found
}

/// Whether there is such a program, by its path or on the `PATH`. If not, see [`lacks_tool`].
#[track_caller]
pub fn has_program(name: &str) -> bool {
    let mut probe = Command::new("sh");
    has_tool(name, probe.args(["-c", "command -v \"$0\"", name]))
}

/// The path of a file or folder in the reference data. `None` skips the calling test.
#[track_caller]
pub fn data(name: &str) -> Option<PathBuf> {
    if !is_set(DATA) {
        let reason = format!("{DATA} is not set, so there is no {name}");
        assert!(!is_set(CI), "{reason}");
        skip(reason);
        return None;
    }
    Some(PathBuf::from(env::var_os(DATA)?).join(name))
}

fn is_set(variable: &str) -> bool {
    env::var_os(variable).is_some_and(|value| !value.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs one of the ignored tests, and returns whether it passed and what a user saw.
    fn run(test: &str, variable: Option<&str>) -> (bool, String) {
        let mut command = Command::new(env::current_exe().unwrap());
        command.args(["--ignored", test]);
        command.env_remove(DATA).env_remove(TOOLS).env_remove(CI);
        let output = command.envs(variable.map(|name| (name, "1"))).output();
        let output = output.unwrap();
        (
            output.status.success(),
            String::from_utf8(output.stderr).unwrap(),
        )
    }

    #[test]
    #[ignore = "another test runs it"]
    fn wants_a_tool() {
        assert!(has_program("sh") && !has_program("no-such-tool"));
    }

    #[test]
    #[ignore = "another test runs it"]
    fn wants_data() {
        assert_eq!(data("iq"), None);
    }

    #[test]
    fn a_skip_is_seen_and_in_ci_is_a_failure() {
        for (test, reason) in [("wants_a_tool", "no-such-tool"), ("wants_data", DATA)] {
            let (passed, seen) = run(test, None);
            let line = format!("SKIPPED tests::{test}: {reason}");
            assert!(passed && seen.starts_with(&line), "{seen}");
            assert!(!run(test, Some(CI)).0);
        }
        assert!(!run("wants_a_tool", Some(TOOLS)).0);
        assert!(run("wants_data", Some(TOOLS)).0);
    }
}
