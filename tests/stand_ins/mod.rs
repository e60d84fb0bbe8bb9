//! Starts programs on stand-in radios, injects faults, and reads what the radios were told.
#![allow(dead_code, reason = "each test program uses a part of it")]

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::{Duration, Instant};

use tempfile::TempDir;

/// Only a failing test waits this long.
const TIMEOUT: Duration = Duration::from_secs(90);

/// Radios in a line, with an air of their own. Only neighbours hear each other.
pub(crate) struct Bench {
    directory: TempDir,
    drivers: String,
}

impl Bench {
    /// `drivers` is a list such as `hackrf,uhd,other`. `None` if the test must be skipped.
    pub(crate) fn new(drivers: &str) -> Option<Self> {
        let bench = Self {
            directory: TempDir::new().unwrap(),
            drivers: drivers.into(),
        };
        let built = bench.command("true").output().unwrap();
        let message = String::from_utf8_lossy(&built.stderr);
        if built.status.code() == Some(77) {
            hopbench_test_support::lacks_tool(message.trim());
            return None;
        }
        assert!(built.status.success(), "{message}");
        Some(bench)
    }

    pub(crate) fn drivers(&self) -> impl Iterator<Item = &str> {
        self.drivers.split(',')
    }

    /// Holds the air, and is the working directory of its programs.
    pub(crate) fn path(&self) -> &Path {
        self.directory.path()
    }

    /// A program that finds these radios and no others.
    pub(crate) fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(script());
        command.arg(&self.drivers).arg(program);
        command.env("STAND_IN_AIR", self.path());
        command.current_dir(self.path());
        command
    }
}

fn script() -> PathBuf {
    let folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    (folders.map(|folder| folder.join("scripts/stand-ins")))
        .find(|path| path.exists())
        .unwrap()
}

/// `directory.hpp` lists the faults.
pub(crate) fn inject(air: &Path, radio: usize, fault: &str) {
    fs::write(air.join(format!("{radio}.{fault}")), "").unwrap();
}

/// Gives a radio one of the conditions in `conditions.hpp`, from when it next opens. A flag takes
/// any value, such as `""`.
pub(crate) fn plant(air: &Path, radio: usize, name: &str, value: impl Display) {
    fs::write(air.join(format!("{radio}.{name}")), value.to_string()).unwrap();
}

pub(crate) fn plug_in(air: &Path, radio: usize) {
    fs::remove_file(air.join(format!("{radio}.unplugged"))).unwrap();
}

/// What a radio has done so far, such as `tx on`, `lna 16` or `rx gain PGA 30`.
pub(crate) fn log(air: &Path, radio: usize) -> Vec<String> {
    let text = fs::read_to_string(air.join(format!("{radio}.log"))).unwrap_or_default();
    text.lines().map(Into::into).collect()
}

#[track_caller]
pub(crate) fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let began = Instant::now();
    while !holds() {
        assert!(began.elapsed() < TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}
