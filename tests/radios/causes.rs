//! Faults are planted in stand-ins, and the doctor must name each one and nothing else.

use serde_json::Value;

use crate::stand_ins::{Bench, plant, wait_until};
use crate::{HOPBENCH, stderr};

/// What a stall of the machine makes the doctor find, and rightly.
const STALLS: [&str; 3] = ["latency", "lost_samples", "shared_bus"];

const HACKRFS: &str = "hackrf,hackrf";
const USRPS: &str = "uhd,uhd";

#[derive(Default)]
struct Case {
    radios: &'static str,
    /// Each with its radio and its value.
    conditions: &'static [(usize, &'static str, f64)],
    settings: &'static [&'static str],
    loss_db: Option<f64>,
}

impl Case {
    fn examine(&self) -> Option<std::process::Output> {
        let bench = Bench::new(self.radios)?;
        for &(radio, name, value) in self.conditions {
            plant(bench.path(), radio, name, value);
        }
        let mut command = bench.command(HOPBENCH);
        command.env("STAND_IN_LOSS_DB", self.loss_db.unwrap_or(46.0).to_string());
        command.args(["doctor", "--json", "--listen", "0.5"]);
        let usual = [
            "radio.transmit=true",
            "phy.frequency_hz=915e6",
            "phy.bandwidth_hz=1e6",
        ];
        command.args(
            usual
                .iter()
                .chain(self.settings)
                .flat_map(|it| ["--set", it]),
        );
        Some(command.output().unwrap())
    }

    /// `expected` has each finding as its cause and its radios.
    #[track_caller]
    fn finds(&self, expected: &[&str]) -> Option<Value> {
        let mut report = None;
        wait_until(&format!("the doctor finds only {expected:?}"), || {
            let Some(output) = self.examine() else {
                return true;
            };
            assert!(output.status.success(), "{}", stderr(&output));
            let report = report.insert(serde_json::from_slice::<Value>(&output.stdout).unwrap());
            let name = |it: &Value| format!("{} {}", it["cause"].as_str().unwrap(), it["radios"]);
            let found: Vec<_> = report["findings"]
                .as_array()
                .unwrap()
                .iter()
                .map(name)
                .collect();
            let is_stall = |it: &String| {
                !expected.contains(&&it[..]) && STALLS.iter().any(|stall| it.starts_with(stall))
            };
            if found.iter().any(is_stall) {
                eprintln!("again, after {found:?}");
                return false;
            }
            assert_eq!(found, expected, "{report:#}");
            true
        });
        report
    }

    #[track_caller]
    fn fails_with(&self, message: &str) {
        if let Some(output) = self.examine() {
            let error = stderr(&output);
            assert!(
                !output.status.success() && error.lines().last().unwrap().contains(message),
                "{error}"
            );
        }
    }
}

fn planted(radios: &'static str, conditions: &'static [(usize, &'static str, f64)]) -> Case {
    Case {
        radios,
        conditions,
        ..Case::default()
    }
}

fn set(radios: &'static str, settings: &'static [&'static str]) -> Case {
    Case {
        radios,
        settings,
        ..Case::default()
    }
}

fn apart(radios: &'static str, loss_db: f64) -> Case {
    Case {
        radios,
        loss_db: Some(loss_db),
        ..Case::default()
    }
}

#[track_caller]
fn assert_cure(report: Option<Value>, key: &str, range: std::ops::Range<f64>) {
    if let Some(report) = report {
        let cure = &report["findings"][0]["settings"][0];
        assert!(
            cure[0] == key && range.contains(&cure[1].as_f64().unwrap()),
            "{cure}"
        );
    }
}

/// The loss is that of the cabling in docs/radios.md, and the gains are the defaults.
#[test]
fn a_sound_bench_raises_no_alarm() {
    for radios in [HACKRFS, USRPS, "hackrf,uhd", "uhd,uhd,uhd"] {
        if let Some(report) = planted(radios, &[]).finds(&[]) {
            assert!(
                report["links"][0]["received"].as_u64() >= Some(9),
                "{report}"
            );
        }
    }
}

#[test]
fn samples_that_are_missing_or_made_up() {
    planted(HACKRFS, &[(1, "silent", 1.0)]).finds(&["no_samples [1]"]);
    planted(HACKRFS, &[(0, "zeros", 1.0)]).finds(&["zeros [0]"]);
    planted(HACKRFS, &[(1, "lossy", 0.03)]).finds(&["lost_samples [1]"]);
    planted(USRPS, &[(0, "lossy", 0.03)]).finds(&["lost_samples [0]"]);
}

#[test]
fn a_shared_bus() {
    let case = Case {
        settings: &[
            "radio.node.0.sample_rate_hz=8e6",
            "radio.node.1.sample_rate_hz=8e6",
            "radio.transmit=false",
        ],
        ..planted(USRPS, &[(0, "bus", 1.0), (1, "bus", 1.0)])
    };
    case.finds(&["shared_bus [0,1]"]);
}

#[test]
fn faults_of_timing() {
    let report = planted(HACKRFS, &[(1, "turnaround_s", 0.04)]).finds(&["slow_turn [1]"]);
    assert_cure(report, "radio.node.1.turnaround_s", 0.04..0.06);
    let report = planted(USRPS, &[(0, "settle_s", 0.002)]).finds(&["short_lead_in [0]"]);
    assert_cure(report, "radio.node.0.lead_in_s", 0.002..0.005);
    planted(USRPS, &[(1, "transport_s", 0.008)]).finds(&["latency [1]"]);
    set(USRPS, &["radio.duty_cycle=0.0005"]).finds(&["duty_cycle [0]", "duty_cycle [1]"]);
}

#[test]
fn wrong_gains() {
    set(
        USRPS,
        &[
            "radio.node.0.rx_gains_db.PGA=55",
            "radio.node.1.tx_gains_db.PGA=65",
        ],
    )
    .finds(&["clipping [0]"]);
    set(
        USRPS,
        &["radio.node.1.rx_gains_db.PGA=76", "radio.transmit=false"],
    )
    .finds(&["high_noise [1]"]);
    set(
        "hackrf,uhd",
        &["radio.node.0.rx_gains_db={LNA = 8, VGA = 0}"],
    )
    .finds(&["low_gain [0]"]);
}

#[test]
fn other_signals_in_the_channel() {
    planted(USRPS, &[(1, "interferer_dbm", -70.0)]).finds(&["interference [1]"]);
    planted(USRPS, &[(0, "carrier_dbm", -75.0)]).finds(&["carrier [0]"]);
    planted("hackrf,uhd", &[(0, "dc", 0.4)]).finds(&["dc [0]"]);
}

#[test]
fn a_crystal_too_far_off_for_any_frame() {
    let report = planted("uhd,uhd,uhd", &[(0, "ppm", 190.0)]).finds(&["clock_error [0]"]);
    assert_cure(report, "radio.node.0.clock_error_ppm", 187.0..193.0);
}

#[test]
fn cables_and_dead_halves() {
    planted(USRPS, &[(1, "one_cable", 1.0)]).finds(&["wrong_port [1]"]);
    planted("uhd,uhd,uhd", &[(0, "mute", 1.0)]).finds(&["mute [0]"]);
    planted("uhd,uhd,uhd", &[(2, "deaf", 1.0)]).finds(&["deaf [2]"]);
    planted(USRPS, &[(0, "mute", 1.0)]).finds(&["one_way [0,1]"]);
    apart(USRPS, 74.0).finds(&["weak_link [0,1]", "weak_link [1,0]"]);
    apart(USRPS, 130.0).finds(&["no_link [0]", "no_link [1]"]);
}

#[test]
fn radios_that_do_not_open() {
    planted(USRPS, &[(0, "no_firmware", 1.0)]).fails_with("uhd_images_downloader");
    planted("uhd", &[(0, "forbidden", 1.0)]).fails_with("no permission");
    let external = || set("uhd", &["radio.node.0.clock_source=external"]);
    external().finds(&[]);
    Case {
        conditions: &[(0, "unlocked", 1.0)],
        ..external()
    }
    .fails_with("not locked");
}
