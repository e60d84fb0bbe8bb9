//! Traffic crosses the stand-ins, and survives their faults.

use serde_json::{Value, json};

use crate::stand_ins::{Bench, inject, log, plug_in};
use crate::{Run, flow};

const CHAIN: &str = "routing.routes=[[0, 1, 2]]";

fn delivered(node: usize) -> Value {
    json!({"event": "delivered", "node": node})
}

fn two_hops_of_dcf(drivers: &str, modem: &str, aggregation: bool) {
    let Some(bench) = Bench::new(drivers) else {
        return;
    };
    let settings = [
        CHAIN,
        "mac.access=dcf",
        &format!("phy.modem={modem}"),
        &format!("mac.aggregation={aggregation}"),
    ];
    let mut run = Run::start(&bench, &flow(2, "interval_s = 0.4"), &settings);
    run.await_count(&json!({"event": "delivered", "node": 2, "hops": 2}), 1);
    run.await_answer(0);
    run.await_answer(1);
    let summary = run.stop("INT");
    assert_eq!(summary["mean_hops"], 2.0);
    assert_eq!(summary["path_stretch"], Value::Null);
    let neighbors = |levels: &Vec<(u16, f32)>| levels.iter().map(|level| level.0).collect();
    let neighbors: Vec<Vec<_>> = run.levels().iter().map(neighbors).collect();
    assert_eq!(neighbors, [&[1][..], &[0, 2], &[1]]);
    let answer = if aggregation { "block_ack" } else { "ack" };
    assert!(!run.events(&json!({"node": 1, "frame": answer})).is_empty());
}

#[test]
fn hackrfs_carry_two_hops_of_ofdm() {
    two_hops_of_dcf("hackrf,hackrf,hackrf", "ofdm", true);
}

#[test]
fn hackrfs_carry_two_hops_of_gfsk() {
    two_hops_of_dcf("hackrf,hackrf,hackrf", "gfsk", false);
}

#[test]
fn usrps_carry_two_hops_of_ofdm() {
    two_hops_of_dcf("uhd,uhd,uhd", "ofdm", false);
}

#[test]
fn usrps_carry_two_hops_of_gfsk() {
    two_hops_of_dcf("uhd,uhd,uhd", "gfsk", true);
}

#[test]
fn the_three_profiles_work_together() {
    two_hops_of_dcf("other,hackrf,uhd", "ofdm", true);
}

#[test]
fn turns_carry_pings_over_two_hops_of_every_kind_of_radio() {
    for (drivers, setting) in [
        ("hackrf,hackrf,hackrf", "phy.modem=ofdm"),
        ("hackrf,uhd,other", "phy.modem=gfsk"),
        ("uhd,hackrf,uhd", "radio.node.1.primed=true"),
    ] {
        let Some(bench) = Bench::new(drivers) else {
            return;
        };
        let settings = ["routing.routes=[[0, 1, 2], [2, 1, 0]]", setting];
        let mut run = Run::start(&bench, &flow(2, "kind = 'ping'"), &settings);
        run.await_count(&json!({"event": "echoed"}), 3);
        assert_eq!(run.stop("INT")["mean_hops"], 2.0);
        assert!(!run.events(&json!({"frame": "turn"})).is_empty());
    }
}

#[test]
fn each_family_of_protocols_finds_the_way() {
    for protocol in ["dsr-full", "aodv", "champ"] {
        let Some(bench) = Bench::new("uhd,uhd,uhd") else {
            return;
        };
        let settings = [
            &format!("routing.protocol={protocol}"),
            "radio.host_delay_s=0.02",
        ];
        let mut run = Run::start(&bench, &flow(2, "interval_s = 0.5"), &settings);
        run.await_count(&json!({"event": "delivered", "node": 2, "hops": 2}), 1);
        assert!(run.stop("INT")["routing_tx"].as_u64().unwrap() >= 4);
    }
}

#[test]
fn one_tiny_frame_alone_arrives_once() {
    for drivers in ["hackrf,hackrf", "uhd,uhd"] {
        let Some(bench) = Bench::new(drivers) else {
            return;
        };
        let settings = [
            "mac.access=dcf",
            "mac.aggregation=false",
            "mac.short_attempts=50",
            "traffic.flow.0.payload_octets=0",
        ];
        let mut run = Run::start(&bench, &flow(1, "max_packets = 1"), &settings);
        run.await_answer(0);
        let summary = run.stop("INT");
        assert_eq!(run.events(&delivered(1)).len(), 1);
        assert_eq!([&summary["sent"], &summary["delivered"]], [1, 1]);
        // A frame that aired only with the next, as a naive program's would, always needs a retry.
        let faults = ["overflows", "underflows", "late"];
        let radios = summary["radios"].as_array().unwrap();
        if (radios.iter()).all(|radio| faults.iter().all(|fault| radio[fault] == 0)) {
            assert!(run.events(&json!({"retry": true})).len() <= 1, "{summary}");
        }
    }
}

#[test]
fn a_long_burst_stays_whole_across_blocks() {
    let Some(bench) = Bench::new("hackrf,uhd") else {
        return;
    };
    // Twenty of these are 0.6 s on the air: more than the driver's ring holds.
    let settings = ["traffic.flow.0.payload_octets=1000"];
    let mut run = Run::start(
        &bench,
        &flow(1, "interval_s = 1e-3\nmax_packets = 20"),
        &settings,
    );
    run.await_count(&delivered(1), 20);
    run.stop("INT");
    let bursts = log(bench.path(), 0)
        .iter()
        .filter(|line| *line == "tx on")
        .count();
    assert!(bursts < 10, "{bursts}");
}

#[test]
fn overflows_late_bursts_and_unplugging_are_counted_and_survived() {
    let Some(bench) = Bench::new("uhd,hackrf") else {
        return;
    };
    let air = bench.path();
    let mut run = Run::start(
        &bench,
        &flow(1, "interval_s = 0.3"),
        &["mac.short_attempts=2"],
    );
    run.await_next(&delivered(1));

    let faults = [(0, "overflow"), (1, "overflow"), (0, "late")];
    let faults = faults.map(|(node, fault)| {
        let event = json!({"event": "radio_fault", "node": node, "fault": fault});
        let before = run.events(&event).len();
        inject(air, node, fault);
        (event, before + 1)
    });
    for (event, count) in faults {
        run.await_count(&event, count);
    }
    run.await_next(&delivered(1));

    for node in [0, 1] {
        inject(air, node, "unplugged");
    }
    for node in [0, 1] {
        run.await_count(&json!({"event": "radio_lost", "node": node}), 1);
    }
    for node in [0, 1] {
        plug_in(air, node);
        run.await_count(&json!({"event": "radio_opened", "node": node}), 2);
    }
    run.await_next(&delivered(1));
    let summary = run.stop("INT");
    for radio in summary["radios"].as_array().unwrap() {
        assert!(radio["outages"] != 0 && radio["overflows"] != 0, "{radio}");
    }
    assert_ne!(summary["radios"][0]["late"], 0);
    assert!(run.stderr().contains("node 1 has lost its radio"));
}

#[test]
fn the_others_go_on_while_one_is_unplugged_and_its_driver_aborts() {
    let Some(bench) = Bench::new("uhd,uhd,uhd") else {
        return;
    };
    let mut run = Run::start(&bench, &flow(1, "interval_s = 0.2"), &[]);
    run.await_count(&json!({"event": "radio_opened"}), 3);
    inject(bench.path(), 2, "unplugged");
    run.await_count(&json!({"event": "radio_lost", "node": 2}), 1);
    run.await_next(&delivered(1));
    plug_in(bench.path(), 2);
    run.await_count(&json!({"event": "radio_opened", "node": 2}), 2);
    let counted = json!({"event": "radio_counted", "node": 2});
    run.await_next(&counted);
    assert_eq!(run.stop("INT")["radios"][2]["outages"], 1);
}
