//! What a run makes of its radios' levels and samples.

use std::fs;

use serde_json::json;

use crate::stand_ins::{Bench, inject, plant, wait_until};
use crate::{Run, flow, lines};

/// Node 1 hears node 0 about 8 dB over full scale.
const LOUD: [&str; 2] = [
    "radio.node.0.tx_gains_db.PGA=70",
    "radio.node.1.rx_gains_db.PGA=55",
];

fn column(run: &Run, file: &str, name: &str, hearer: &str) -> Vec<f64> {
    let mut table = csv::Reader::from_path(run.directory().join(file)).unwrap();
    let rows = table
        .deserialize::<std::collections::BTreeMap<String, String>>()
        .map(Result::unwrap);
    (rows
        .filter(|row| row[hearer] == "1")
        .filter_map(|row| row[name].parse().ok()))
    .collect()
}

#[test]
fn the_gain_backs_off_from_frames_that_clip_and_levels_stay_at_the_gain_that_was_set() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    let settings = [LOUD[0], LOUD[1], "radio.node.1.calibration_db=-65"];
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.2"), &settings);
    run.await_count(
        &json!({"event": "gain_lowered", "node": 1, "by_db": 18.0}),
        1,
    );
    for _ in 0..6 {
        run.await_next(&json!({"event": "delivered"}));
    }
    let summary = run.stop("INT");
    assert!(summary["radios"][1]["clipped"] != 0 && summary["radios"][1]["fcs_good"] != 0);
    assert!(run.events(&json!({"event": "clipping"})).is_empty());
    // 0 dBm at full scale, 12 dB of back-off and 45 dB of loss, and then 65 dB of gain.
    let last = |name| *column(&run, "rssi.csv", name, "to").last().unwrap();
    assert!((last("rssi_dbm") + 57.0).abs() < 1.0 && (last("rssi_dbfs") - 8.0).abs() < 1.0);
    let [dbm, dbfs] = ["rssi_dbm", "rssi_dbfs"].map(|name| column(&run, "links.csv", name, "node"));
    assert!((dbfs[0] - dbm[0] - 65.0).abs() < 0.02);
}

#[test]
fn a_gain_that_is_to_stay_draws_a_warning_instead() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    let settings = [LOUD[0], LOUD[1], "radio.node.1.auto_gain=false"];
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.2"), &settings);
    run.await_count(&json!({"event": "clipping", "node": 1}), 1);
    run.stop("INT");
    assert!(run.stderr().contains("node 1 clips"));
    assert!(run.events(&json!({"event": "gain_lowered"})).is_empty());
}

#[test]
fn other_peoples_bursts_may_clip_but_leave_the_gain_alone() {
    let Some(bench) = Bench::new("uhd,hackrf") else {
        return;
    };
    plant(bench.path(), 1, "interferer_dbm", -48);
    let settings = ["phy.bandwidth_hz=2e6", "traffic.flow.0.payload_octets=0"];
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.1"), &settings);
    run.await_count(&json!({"event": "radio_counted", "node": 1}), 12);
    let radio = run.stop("INT")["radios"][1].take();
    assert!(
        radio["clipped"].as_u64() > Some(10_000) && radio["detected"] != 0,
        "{radio}"
    );
    assert!(run.events(&json!({"event": "gain_lowered"})).is_empty());
}

#[test]
fn a_hackrfs_silent_loss_and_its_zeros_are_counted_and_leave_the_channel_clear() {
    let Some(bench) = Bench::new("hackrf") else {
        return;
    };
    inject(bench.path(), 0, "zero_block");
    let mut run = Run::start(&bench, "", &[]);
    let loss = json!({"fault": "lost_sample"});
    run.await_count(&loss, 1);
    assert!(run.events(&loss)[0]["count"].as_u64() >= Some(131_072));
    // The detector needs a moment of samples to compare with.
    let rows = |run: &Run| {
        fs::read_to_string(run.directory().join("series.csv"))
            .unwrap()
            .lines()
            .count()
    };
    let before = rows(&run);
    wait_until("some time has passed", || rows(&run) > before + 1);
    let before = run.events(&loss).len();
    inject(bench.path(), 0, "lose");
    run.await_count(&loss, before + 1);
    // 20 ms at 4 MS/s, give or take the jitter of the reads.
    assert!(run.stop("INT")["radios"][0]["lost_samples"].as_u64() > Some(131_072 + 60_000));
    assert!(
        !lines(&run.directory().join("tape.jsonl"))
            .iter()
            .any(|entry| entry["busy"] == true)
    );
}
