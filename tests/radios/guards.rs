//! Nothing is sent unasked, and the radios do as they are told.

use serde_json::json;

use crate::stand_ins::{Bench, log, wait_until};
use crate::{HOPBENCH, Run, command, flow, stderr};

fn count(bench: &Bench, radio: usize, line: &str) -> usize {
    let log = log(bench.path(), radio);
    log.iter().filter(|other| *other == line).count()
}

fn withheld() -> serde_json::Value {
    json!({"node": 0, "fault": "withheld"})
}

#[test]
fn devices_lists_what_a_scenario_can_name() {
    let Some(bench) = Bench::new("hackrf,uhd,other") else {
        return;
    };
    let list = |args: &[&str]| {
        let output = bench.command(HOPBENCH).arg("devices").args(args).output();
        String::from_utf8(output.unwrap().stdout).unwrap()
    };
    let on_usb = list(&[]);
    assert!(on_usb.starts_with(&format!("device = \"driver=hackrf,serial={:032}\"", 1)));
    assert!(on_usb.contains("device = \"driver=uhd,type=b200,serial=2\""));
    assert_eq!(
        [on_usb, list(&["--all"])].map(|text| text.lines().count()),
        [2, 3]
    );
}

#[test]
fn a_missing_device_fails_and_a_setting_that_it_lacks_is_bad_input() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    for (setting, status, message) in [
        (
            "radio.node.1.device=driver=uhd,serial=9",
            1,
            "radio.node.1: no device matches",
        ),
        (
            "radio.node.1.rx_gains_db.LNA=3",
            2,
            "no stage LNA: the device has PGA",
        ),
        (
            "radio.node.0.tx_gains_db.PGA=95",
            2,
            "must be from 0 to 89.75",
        ),
        (
            "radio.node.0.rx_antenna=RX9",
            2,
            "the device has [TX/RX, RX2]",
        ),
        (
            "phy.frequency_hz=27.12e6",
            2,
            "phy.frequency_hz: the device tunes to",
        ),
    ] {
        let output = command(&bench, "run", "", &[setting]).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{setting}");
        assert!(stderr(&output).contains(message), "{}", stderr(&output));
    }
    assert!(!bench.path().join("runs").exists());
}

#[test]
fn without_leave_nothing_is_sent() {
    for setting in [
        "radio.transmit=false",
        "radio.node.0.listen_only=true",
        "radio.duty_cycle=0",
    ] {
        let Some(bench) = Bench::new("hackrf,uhd") else {
            return;
        };
        let mut run = Run::start(
            &bench,
            &flow(1, ""),
            &[setting, "radio.node.0.sample_rate_hz=8e6"],
        );
        run.await_count(&withheld(), 1);
        assert_eq!(run.stop("INT")["delivered"], 0);
        assert_eq!([0, 1].map(|radio| count(&bench, radio, "tx on")), [0, 0]);
    }
}

#[test]
fn the_duty_cycle_ends_the_sending() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    // Each burst keys a HackRF for its queue and the host's delay, 0.18 s. Two fit in 0.45 s.
    let settings = ["radio.duty_cycle=0.00075", "radio.duty_window_s=600"];
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.5"), &settings);
    run.await_count(&withheld(), 1);
    run.stop("INT");
    assert_eq!(count(&bench, 0, "tx on"), 2);
}

#[test]
fn a_signal_during_a_burst_stops_the_transmitter() {
    for signal in ["INT", "TERM"] {
        let Some(bench) = Bench::new("hackrf,uhd") else {
            return;
        };
        let settings = ["traffic.flow.0.payload_octets=1400", "mac.max_burst_s=5"];
        let mut run = Run::start(&bench, &flow(1, "interval_s = 1e-3"), &settings);
        wait_until("it sends", || count(&bench, 0, "tx on") > 0);
        run.stop(signal);
        assert_eq!(count(&bench, 0, "tx on"), count(&bench, 0, "tx off"));
    }
}

#[test]
fn a_killed_run_still_stops_its_transmitter() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    let settings = ["traffic.flow.0.payload_octets=1400", "mac.max_burst_s=5"];
    let run = Run::start(&bench, &flow(1, "interval_s = 1e-3"), &settings);
    wait_until("it sends", || {
        count(&bench, 0, "tx on") > count(&bench, 0, "tx off")
    });
    drop(run);
    wait_until("it has stopped", || {
        count(&bench, 0, "tx on") == count(&bench, 0, "tx off")
    });
}

#[test]
fn the_amplifier_is_off_unless_asked_for_and_then_on_for_every_burst() {
    let Some(bench) = Bench::new("hackrf,hackrf") else {
        return;
    };
    let settings = [
        "radio.node.0.tx_gains_db={AMP = 14, VGA = 9}",
        "radio.node.0.rx_gains_db={AMP = 14, VGA = 10}",
        "radio.node.1.tx_gains_db.VGA=30",
    ];
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.5"), &settings);
    wait_until("both have sent", || {
        count(&bench, 0, "tx off") > 1 && count(&bench, 1, "tx off") > 0
    });
    run.stop("INT");
    assert!(
        run.stderr()
            .contains("warning: node 0 sends through its amplifier")
    );
    assert_eq!(count(&bench, 1, "amp 11"), 0);
    let log = log(bench.path(), 0);
    let mut starts = log.windows(2).filter(|two| two[0].ends_with("x on"));
    assert!(starts.all(|two| two[1] == "amp 11"), "{log:?}");
}

#[test]
fn silence_and_gains_can_be_scripted_and_levels_follow_the_calibration() {
    let Some(bench) = Bench::new("uhd,uhd") else {
        return;
    };
    let script = "
        [[event]]\ntime_s = 0\naction = 'silence'\non = true
        [[event]]\ntime_s = 0\naction = 'gain'\nnode = 1\ndirection = 'rx'\nstage = 'PGA'\ngain_db = 36
        [[event]]\ntime_s = 0\naction = 'gain'\nnode = 1\ndirection = 'rx'\nstage = 'PGA'\ngain_db = 99
        [[event]]\ntime_s = 1.5\naction = 'silence'\non = false\n";
    let settings = ["radio.node.1.calibration_db=-40", "mac.access=dcf"];
    let mut run = Run::start(&bench, &(flow(1, "") + script), &settings);
    run.await_answer(0);
    run.stop("INT");
    assert!(!run.events(&withheld()).is_empty());
    assert_eq!(
        run.events(&json!({"event": "gain_refused", "node": 1}))
            .len(),
        1
    );
    let first = &run.events(&json!({"event": "delivered"}))[0];
    assert!(first["time_ns"].as_f64().unwrap() > 1.4e9);

    // -20 dBm at full scale, 12 dB of back-off and 45 dB of loss. Node 0 has 40 dB of gain in all.
    for (levels, expected_db) in run.levels().iter().zip([-37.0, -77.0]) {
        assert!((levels[0].1 - expected_db).abs() < 1.5, "{levels:?}");
    }
}
