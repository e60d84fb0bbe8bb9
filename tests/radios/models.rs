//! Other radios than the HackRF and the B200: each works, or is refused with the reason.

use std::fs;
use std::process::Command;

use serde_json::json;

use crate::setup::write_and_run;
use crate::stand_ins::{Bench, log};
use crate::{HOPBENCH, Run, stderr};

const PING: &str =
    "[[traffic.flow]]\nkind = 'ping'\nsource = 0\ndestination = 1\ninterval_s = 0.5\n";

/// Writes `start.toml` with each radio as `hopbench devices` names it after one of these searches.
fn write_start(bench: &Bench, searches: &[&str]) {
    let found = bench
        .command(HOPBENCH)
        .arg("devices")
        .args(searches)
        .output()
        .unwrap();
    let lines = String::from_utf8(found.stdout).unwrap();
    let nodes: String = lines
        .lines()
        .map(|line| format!("[[radio.node]]\n{line}\n"))
        .collect();
    let text = format!("duration = 600\nmedium = 'radio'\nphy.frequency_hz = 915e6\n{nodes}{PING}");
    fs::write(bench.path().join("start.toml"), text).unwrap();
}

fn links(radios: &str, searches: &[&str]) {
    if let Some(bench) = Bench::new(radios) {
        write_start(&bench, searches);
        write_and_run(&bench, 60.0, &["start.toml"]);
    }
}

#[test]
fn networked_usrps_work_with_their_own_gains_and_rates() {
    links("n210,x310", &["driver=uhd"]);
    links("n310,e320", &["driver=uhd"]);
}

#[test]
fn a_lime_and_a_bladerf_work() {
    links("lime,bladerf", &[]);
}

#[test]
fn two_plutos_are_told_apart() {
    links("plutosdr,plutosdr", &["driver=plutosdr"]);
}

#[test]
fn the_real_uhd_carries_pings() {
    let may_isolate = |flags| {
        Command::new("unshare")
            .args([flags, "true"])
            .output()
            .is_ok_and(|it| it.status.success())
    };
    match ["-n", "-rn"].into_iter().any(may_isolate) {
        true => links("real-uhd,real-uhd", &[]),
        false => hopbench_test_support::skip(
            "UHD needs a network namespace, so that it cannot broadcast",
        ),
    }
}

#[test]
fn an_rtl_sdr_listens_and_refuses_to_send() {
    let Some(bench) = Bench::new("hackrf,rtlsdr") else {
        return;
    };
    write_start(&bench, &[]);
    let command = |listens| {
        let mut command = bench.command(HOPBENCH);
        command.args([
            "run",
            "start.toml",
            "--json",
            "--out",
            "runs/bench-001",
            "--set",
            "radio.transmit=true",
        ]);
        command.args([
            "--set",
            "radio.node.0.tx_gains_db.VGA=35",
            "--set",
            &format!("radio.node.1.listen_only={listens}"),
        ]);
        command
    };
    assert!(stderr(&command(false).output().unwrap()).contains("an RTL-SDR cannot send"));
    let mut run = Run::spawn(&bench, command(true));
    run.await_count(&json!({"event": "link", "node": 1}), 1);
}

#[test]
fn a_gain_out_of_range_is_refused_and_never_reaches_the_device() {
    let Some(bench) = Bench::new("n210,n210") else {
        return;
    };
    write_start(&bench, &["driver=uhd"]);
    let mut command = bench.command(HOPBENCH);
    command.args([
        "run",
        "start.toml",
        "--set",
        "radio.transmit=true",
        "--set",
        "radio.node.0.tx_gains_db.PGA=50",
    ]);
    let error = stderr(&command.output().unwrap());
    assert!(
        error.contains("PGA is 50, but must be from 0 to 31.5"),
        "{error}"
    );
    assert!(
        !log(bench.path(), 0)
            .iter()
            .any(|line| line.starts_with("tx gain"))
    );
}
