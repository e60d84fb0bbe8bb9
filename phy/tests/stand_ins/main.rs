//! The stand-ins show the twelve habits of the real devices that a naive program trips over. These
//! tests call SoapySDR directly, so that none of our own care hides one.

#[path = "../../../tests/stand_ins/mod.rs"]
mod bench;
mod hackrf;
mod usrp;

use std::path::{Path, PathBuf};

use hopbench_phy::Sample;

/// Runs the calling test again in a process that has these radios, and there runs `test` with the
/// air's directory. SoapySDR looks for its modules only once in a process.
///
/// A habit that has to do with time can be masked by a stall of the machine, so it gets a few tries.
fn on_stand_ins(drivers: &str, test: impl FnOnce(&Path)) {
    const INSIDE: &str = "HOPBENCH_ON_STAND_INS";
    if let Some(air) = std::env::var_os(INSIDE) {
        return test(&PathBuf::from(air));
    }
    let mut failures = String::new();
    for _ in 0..3 {
        let Some(bench) = bench::Bench::new(drivers) else {
            return;
        };
        let mut command = bench.command(std::env::current_exe().unwrap());
        command.args(["--exact", std::thread::current().name().unwrap()]);
        let output = command.env(INSIDE, bench.path()).output().unwrap();
        let report = String::from_utf8_lossy(&output.stdout);
        if output.status.success() && report.contains(" 1 passed") {
            return;
        }
        let errors = String::from_utf8_lossy(&output.stderr);
        failures += &format!("{}\n{report}{errors}", output.status);
    }
    panic!("{failures}");
}

fn sleep_s(seconds: f64) {
    std::thread::sleep(std::time::Duration::from_secs_f64(seconds));
}

fn mean(samples: &[Sample]) -> Sample {
    samples.iter().sum::<Sample>() / samples.len() as f32
}

/// A tone's frequency in cycles per sample.
fn cycles(samples: &[Sample]) -> f64 {
    let lag = 8;
    let pairs = samples.iter().zip(&samples[lag..]);
    let turn: Sample = pairs.map(|(early, late)| late * early.conj()).sum();
    f64::from(turn.arg()) / std::f64::consts::TAU / lag as f64
}
