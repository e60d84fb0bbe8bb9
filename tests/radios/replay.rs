//! A run on radios can be replayed from its recordings.

use std::fs;

use serde_json::json;

use crate::stand_ins::Bench;
use crate::{HOPBENCH, Run, command, flow, read_json, stderr};

fn replays_until_a_burst_is_blanked(drivers: &str, modem: &str, mode: &str) {
    let Some(bench) = Bench::new(drivers) else {
        return;
    };
    let settings = ["routing.protocol=dsr-full", modem];
    let mut command = command(&bench, "run", &flow(1, "interval_s = 0.4"), &settings);
    command.arg(mode);
    let mut run = Run::spawn(&bench, command);
    run.await_count(&json!({"event": "delivered"}), 2);
    run.stop("INT");

    // Without the stand-ins, since a replay must open no radio.
    let check = || {
        let mut replay = std::process::Command::new(HOPBENCH);
        (replay
            .arg("replay")
            .arg(run.directory())
            .arg("--check")
            .output())
        .unwrap()
    };
    let same = check();
    assert!(same.status.success(), "{same:?}");

    let meta = read_json(&run.directory().join("node-1.sigmf-meta"));
    let number = |key: &str| meta["annotations"][0][key].as_u64().unwrap() as usize;
    let (start, count) = (number("core:sample_start"), number("core:sample_count"));
    let path = run.directory().join("node-1.sigmf-data");
    let mut octets = fs::read(&path).unwrap();
    octets[4 * start..4 * (start + count)].fill(0);
    fs::write(&path, octets).unwrap();
    let different = check();
    assert_eq!(different.status.code(), Some(1), "{different:?}");
    assert!(stderr(&different).contains("differs"), "{different:?}");
}

#[test]
fn bursts_of_ofdm_from_a_usrp_and_a_hackrf() {
    replays_until_a_burst_is_blanked("uhd,hackrf", "phy.modem=ofdm", "--record");
}

#[test]
fn bursts_at_rates_that_adapt() {
    replays_until_a_burst_is_blanked("uhd,uhd", "phy.data_rate=auto", "--record");
}

#[test]
fn bursts_of_gfsk_from_usrps() {
    replays_until_a_burst_is_blanked("uhd,uhd", "phy.modem=gfsk", "--record");
}

#[test]
fn every_sample_from_usrps() {
    replays_until_a_burst_is_blanked("uhd,uhd", "phy.modem=ofdm", "--record=continuous");
}
