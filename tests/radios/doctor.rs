//! The doctor finds what the stand-ins are known to have.

use serde_json::Value;

use crate::stand_ins::{Bench, log, wait_until};
use crate::{HOPBENCH, command, stderr};

/// Examines again until `is_sound`, since a stall of the machine can cost any probe.
fn examine(bench: &Bench, settings: &[&str], is_sound: impl Fn(&Value) -> bool) -> Value {
    let mut report = Value::Null;
    wait_until("the doctor has had a quiet moment", || {
        let mut command = command(bench, "doctor", "", settings);
        let output = command.args(["--listen", "0.5"]).output().unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        report = serde_json::from_slice(&output.stdout).unwrap();
        is_sound(&report)
    });
    report
}

#[track_caller]
fn assert_near(figure: &Value, expected: f64, tolerance: f64) {
    assert!(
        (figure.as_f64().unwrap() - expected).abs() < tolerance,
        "{figure}"
    );
}

#[test]
fn it_measures_levels_offset_and_turnaround_and_its_timing_can_be_pasted() {
    let Some(bench) = Bench::new("hackrf,hackrf") else {
        return;
    };
    let report = examine(&bench, &[], |report| {
        let heard = |i: usize| report["links"][i]["received"].as_u64() > Some(2);
        let steady = report["radios"][0]["sustained_rate_hz"].as_f64().unwrap() / 4e6;
        heard(0) && heard(1) && (steady - 1.0).abs() < 0.1
    });
    let (radio, link) = (&report["radios"][0], &report["links"][0]);
    // Thermal noise of -52 dBFS, the converter's -45 and rounding's -50, in an eighth of the band.
    assert_near(&radio["noise_dbfs"], -52.5, 1.0);
    assert_near(&radio["dc_dbfs"], -28.9, 0.3);
    assert_eq!(radio["clipped"], 0);
    // -17 dBm at full scale, 12 dB of back-off, 45 dB of loss and 46 dB of gain.
    assert_near(&link["rssi_dbfs"], -28.0, 1.0);
    // 40 ppm of 915 MHz.
    assert_near(&link["cfo_hz"], 36_600.0, 300.0);
    assert_near(&report["links"][1]["cfo_hz"], -36_600.0, 300.0);
    assert!(link["turnaround_s"].as_f64().unwrap() > 4.0 * 131_072.0 / 4e6);
    let findings = report["findings"].as_array().unwrap();
    let clock = findings.iter().find(|it| it["cause"] == "clock_error");
    let cure = &clock.unwrap()["settings"][0];
    assert_eq!(cure[0], "radio.node.1.clock_error_ppm");
    assert_near(&cure[1], -40.0, 0.4);

    let timing = &report["timing"];
    assert!(timing["slot_s"].as_f64() > link["worst_turnaround_s"].as_f64());
    let mut check = bench.command(HOPBENCH);
    check.args(["check", "bench.toml"]);
    for (table, key) in [
        ("radio", "host_delay_s"),
        ("mac", "slot_s"),
        ("mac", "ack_timeout_s"),
    ] {
        check.args(["--set", &format!("{table}.{key}={}", timing[key])]);
    }
    assert!(check.output().unwrap().status.success());
}

#[test]
fn it_names_clipping_a_deaf_radio_and_follows_a_corrected_clock() {
    let Some(bench) = Bench::new("uhd,uhd,uhd") else {
        return;
    };
    let settings = [
        "radio.node.0.rx_gains_db.PGA=76",
        "radio.node.1.clock_error_ppm=-4",
        "radio.node.2.listen_only=true",
        "radio.node.2.clock_error_ppm=200",
        "phy.frequency_hz=5.8e9",
    ];
    let report = examine(&bench, &settings, |report| {
        report["links"][0]["received"] != 0 && report["radios"][0]["clipped"] != 0
    });
    let advice = report["advice"].to_string();
    assert!(advice.contains("Radio 0 clips") && !advice.contains("Radio 1 clips"));
    assert!(advice.contains("Radio 2 heard nobody"), "{advice}");
    assert_near(&report["links"][0]["cfo_hz"], 0.0, 300.0);
    assert_eq!(report["links"].as_array().unwrap().len(), 4);
}

#[test]
fn without_a_scenario_it_only_listens_unless_given_a_frequency_too() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    let doctor = |args: &[&str]| {
        bench
            .command(HOPBENCH)
            .arg("doctor")
            .args(args)
            .output()
            .unwrap()
    };
    let text = String::from_utf8(doctor(&["--listen", "0.5"]).stdout).unwrap();
    assert!(text.contains("Radio 1: driver=uhd") && text.contains("No link was measured"));
    let refusal = doctor(&["--set", "radio.transmit=true"]);
    assert_eq!(refusal.status.code(), Some(2));
    assert!(stderr(&refusal).starts_with("error: phy.frequency_hz"));
    assert!((0..2).all(|radio| !log(bench.path(), radio).contains(&"tx on".into())));
}

#[test]
fn it_measures_what_priming_and_a_faster_rate_gain() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    let mut options = Value::Null;
    // A stall can only lengthen a turnaround.
    wait_until("the options have had a quiet moment", || {
        let mut command = command(
            &bench,
            "doctor",
            "",
            &["phy.bandwidth_hz=1e6", "radio.host_delay_s=0.02"],
        );
        let output = command
            .args(["--listen", "0.5", "--options"])
            .output()
            .unwrap();
        assert!(output.status.success(), "{}", stderr(&output));
        options = serde_json::from_slice::<Value>(&output.stdout).unwrap()["options"].take();
        let turnaround = |i: usize| options[i]["turnaround_s"].as_f64().unwrap_or(f64::NAN);
        // Four blocks are 131 ms at 4 MS/s, and 26 ms at 20.
        turnaround(0) - turnaround(1) > 0.1 && turnaround(0) - turnaround(2) > 0.08
    });
    let tried = options.as_array().unwrap().iter();
    let tried: Vec<_> = tried
        .map(|it| (it["sample_rate_hz"].as_f64().unwrap(), it["primed"] == true))
        .collect();
    assert_eq!(
        tried,
        [(4e6, false), (4e6, true), (20e6, false), (20e6, true)]
    );
}
