//! From radios in a box to a link: `doctor --write`, and `doctor --report`.

use std::fs::{self, File};
use std::process::Output;

use serde_json::{Value, json};

use crate::stand_ins::{Bench, log, plant, wait_until};
use crate::{HOPBENCH, Run, stderr};

const CONSENT: [&str; 6] = [
    "--set",
    "radio.transmit=true",
    "--set",
    "phy.frequency_hz=915e6",
    "--set",
    "phy.bandwidth_hz=1e6",
];

fn doctor(bench: &Bench, loss_db: f64, args: &[&[&str]]) -> Output {
    let mut command = bench.command(HOPBENCH);
    command.env("STAND_IN_LOSS_DB", loss_db.to_string());
    command
        .args(["doctor", "--listen", "0.5"])
        .args(args.concat());
    command.output().unwrap()
}

/// Writes `bench.toml` from these arguments, runs it until pings come back, and returns it.
pub(crate) fn write_and_run(bench: &Bench, loss_db: f64, args: &[&str]) -> toml::Table {
    let output = doctor(
        bench,
        loss_db,
        &[args, &CONSENT, &["--write", "bench.toml"]],
    );
    assert!(output.status.success(), "{}", stderr(&output));
    let mut command = bench.command(HOPBENCH);
    command.env("STAND_IN_LOSS_DB", loss_db.to_string());
    command.args(["run", "bench.toml", "--json"]);
    let mut run = Run::spawn(bench, command);
    run.await_count(&json!({"event": "echoed"}), 2);
    for radio in run.stop("INT")["radios"].as_array().unwrap() {
        assert_eq!(radio["clipped"], 0, "{radio}");
    }
    fs::read_to_string(bench.path().join("bench.toml"))
        .unwrap()
        .parse()
        .unwrap()
}

#[test]
fn unknown_losses_and_clock_errors_give_a_scenario_that_runs() {
    for (radios, loss_db, errors_ppm) in [
        ("hackrf,hackrf", 90.0, [35.0, -50.0]),
        ("uhd,uhd", 40.0, [-3.0, 170.0]),
        ("hackrf,uhd", 66.0, [-90.0, 1.0]),
    ] {
        let Some(bench) = Bench::new(radios) else {
            return;
        };
        (0..2).for_each(|radio| plant(bench.path(), radio, "ppm", errors_ppm[radio]));
        let written = write_and_run(&bench, loss_db, &[]);
        let left_ppm = |radio: usize| {
            errors_ppm[radio]
                - written["radio"]["node"][radio]["clock_error_ppm"]
                    .as_float()
                    .unwrap()
        };
        assert!((left_ppm(0) - left_ppm(1)).abs() < 0.5, "{written}");
    }
}

#[test]
fn the_power_starts_at_its_least_and_rises_in_steps_and_the_faults_found_are_cured() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    plant(bench.path(), 0, "settle_s", 0.002);
    plant(bench.path(), 1, "one_cable", "");
    let written = write_and_run(&bench, 86.0, &[]);
    let nodes = &written["radio"]["node"];
    assert!(nodes[0]["lead_in_s"].as_float() >= Some(0.002), "{written}");
    assert_eq!(nodes[1]["rx_antenna"].as_str(), Some("TX/RX"));

    let (mut gain_db, mut highest_db) = (f64::NAN, -10.0);
    for line in log(bench.path(), 0) {
        if let Some(value) = line.strip_prefix("tx gain PGA ") {
            gain_db = value.parse().unwrap();
        } else if line == "tx on" {
            assert!(gain_db <= highest_db + 10.0, "{gain_db} after {highest_db}");
            highest_db = gain_db.max(highest_db);
        }
    }
    assert!(highest_db > 70.0);
}

#[test]
fn without_consent_it_sends_nothing_and_neither_does_its_scenario() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    let write = || doctor(&bench, 46.0, &[&["--write", "bench.toml"]]);
    assert!(write().status.success());
    let mut command = bench.command(HOPBENCH);
    command.args(["run", "bench.toml", "--set", "duration=1.5"]);
    assert!(command.output().unwrap().status.success());
    assert!((0..2).all(|radio| !log(bench.path(), radio).contains(&"tx on".into())));
    assert!(stderr(&write()).contains("never overwritten"));
}

#[test]
fn without_any_link_no_scenario_is_written() {
    for condition in ["mute", "zeros"] {
        let Some(bench) = Bench::new("uhd,uhd") else {
            return;
        };
        plant(bench.path(), 0, condition, "");
        let output = doctor(&bench, 46.0, &[&CONSENT, &["--write", "bench.toml"]]);
        assert_eq!(output.status.code(), Some(1));
        assert!(!bench.path().join("bench.toml").exists());
    }
}

fn findings(bench: &Bench, name: &str) -> Value {
    let mut archive = tar::Archive::new(File::open(bench.path().join(name)).unwrap());
    let mut entries = archive.entries().unwrap().map(Result::unwrap);
    serde_json::from_reader(
        entries
            .find(|it| it.path().unwrap().ends_with("report.json"))
            .unwrap(),
    )
    .unwrap()
}

#[test]
fn a_report_has_the_measurements_and_a_recording_that_decodes_whatever_its_name() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    wait_until("both probes are recorded whole", || {
        let _ = fs::remove_file(bench.path().join("bug.tar"));
        assert!(
            doctor(&bench, 46.0, &[&CONSENT, &["--report", "bug.tar"]])
                .status
                .success()
        );
        let output = bench
            .command(HOPBENCH)
            .args(["decode", "bug.tar", "--json"])
            .output()
            .unwrap();
        assert!(
            output.status.success() && !stderr(&output).contains("warning"),
            "{}",
            stderr(&output)
        );
        String::from_utf8_lossy(&output.stdout)
            .matches("\"fcs_ok\":true")
            .count()
            == 2
    });
    assert!(bench.path().join("bug.tar").metadata().unwrap().len() < 1_000_000);
    let report = findings(&bench, "bug.tar");
    assert_eq!(report["hopbench"], env!("CARGO_PKG_VERSION"));
    assert_eq!(
        report["doctor"]["radios"][1]["description"]["rx_stages"][0]["max_db"],
        76.0
    );
    assert!(
        report["system"]["packages"]
            .to_string()
            .contains("libsoapysdr")
    );

    plant(bench.path(), 0, "no_firmware", "");
    assert!(
        !doctor(&bench, 46.0, &[&["--report", "failed.sigmf"]])
            .status
            .success()
    );
    assert!(
        findings(&bench, "failed.sigmf")["error"]
            .to_string()
            .contains("firmware")
    );
}
