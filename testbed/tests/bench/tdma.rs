//! TDMA: its schedule, and its time over the air.

use hopbench_testbed::{Event, FrameType, Nanos, Scenario, What};

use crate::{built_in, run, text};

const SECOND: Nanos = 1_000_000_000;

/// Only the nearest hear each other.
const LINE: &str = "
medium = 'packet'
duration = 60
phy = { tx_power_dbm = 7, data_rate = 12, basic_rate = 12 }
channel.exponent = 4
routing.protocol = 'static'
mobility.positions_m = [[0, 0], [38, 0], [76, 0], [114, 0], [152, 0]]
mac = { access = 'tdma', tdma.slots = [[0, 3], [1, 4], [2]] }
traffic.flow = [{ source = 0, destination = 4, start_s = 8, stop_s = 50 },
    { source = 4, destination = 0, start_s = 8, stop_s = 50 }]
";

/// Where in the cycle each node's last slot began, counted from node 0's.
fn phases(events: &[Event], cycle: Nanos) -> Vec<Nanos> {
    let last_header = |node| {
        let is_header = |it: &&Event| {
            it.node == node
                && matches!(
                    it.what,
                    What::Transmitted {
                        frame: FrameType::Turn,
                        ..
                    }
                )
        };
        events.iter().rfind(is_header).unwrap().time_ns % cycle
    };
    let phase = |node| (last_header(node) + cycle - last_header(0) + cycle / 6) % cycle;
    (0..5).map(phase).collect()
}

#[test]
fn nodes_that_start_with_different_times_keep_to_their_slots_and_deliver() {
    for (timing, slot_s) in [("chip", 0.02), ("usrp", 0.03), ("hackrf", 0.15)] {
        let slot = (slot_s * 1e9) as Nanos;
        let slot_s = slot_s.to_string();
        let settings = [("mac.timing", timing), ("mac.tdma.slot_s", &slot_s)];
        let (summary, events) = run(&text(LINE, &settings));
        assert_eq!(summary.pdr, 1.0, "{timing}");
        for (node, phase) in (0..).zip(phases(&events, 3 * slot)) {
            let error = phase.abs_diff(node % 3 * slot + slot / 2);
            assert!(error < slot / 10, "{timing}, node {node}: {error} ns");
        }
    }
}

#[test]
fn a_node_that_hears_nobody_does_not_know_the_time() {
    let cut = "[{ time_s = 0, action = 'block', from = 3, to = 4 }]";
    let error = |seed| {
        let settings = [("event", cut), ("mac.tdma.slot_s", "0.02"), ("seed", seed)];
        phases(&run(&text(LINE, &settings)).1, 60_000_000)[4].abs_diff(30_000_000)
    };
    assert!(["1", "2", "3"].map(error).iter().any(|&ns| ns > 5_000_000));
}

#[test]
fn the_others_go_on_while_the_reference_is_down_and_after_it_returns() {
    let crash = "[{ time_s = 15, action = 'crash', node = 0 },
        { time_s = 30, action = 'restart', node = 0 }]";
    let flows = "[{ source = 1, destination = 4, start_s = 8, stop_s = 50 },
        { source = 4, destination = 0, start_s = 35, stop_s = 50 }]";
    let settings = [
        ("mac.timing", "usrp"),
        ("event", crash),
        ("traffic.flow", flows),
    ];
    assert_eq!(run(&text(LINE, &settings)).0.pdr, 1.0);
}

#[test]
fn a_saturated_link_fills_its_share_of_the_cycle() {
    let flow = "[{ source = 0, destination = 1, payload_octets = 1400, interval_s = 0.005 }]";
    let settings = [
        ("mac.tdma.slots", "[[0, 3], [0, 3], [1, 4], [2]]"),
        ("mac.tdma.slot_s", "0.055"),
        ("traffic.flow", flow),
    ];
    let (summary, events) = run(&text(LINE, &settings));
    let is_retry = |it: &&Event| matches!(it.what, What::Transmitted { retry: true, .. });
    let retries = events.iter().filter(is_retry);
    assert_eq!(retries.filter(|it| it.time_ns > 5 * SECOND).count(), 0);
    // Half of 1.2 Mb/s, less the headers and what no whole frame fits in.
    let kbps = summary.flows[0].goodput_kbps.unwrap();
    assert!((490.0..600.0).contains(&kbps), "{kbps}");
}

#[test]
fn it_carries_routing_on_samples_too_and_reports_a_broken_link() {
    let (summary, _) = run(&built_in(
        "demo",
        &[("medium", "packet"), ("mac.access", "tdma")],
    ));
    assert!(summary.pdr > 0.95, "{}", summary.pdr);
    let settings = [
        ("medium", "iq"),
        ("duration", "3"),
        (
            "traffic.flow",
            "[{ source = 0, destination = 2, start_s = 1 }]",
        ),
        ("event", "[{ time_s = 2.2, action = 'crash', node = 2 }]"),
    ];
    let (summary, events) = run(&text(LINE, &settings));
    assert_eq!(summary.delivered, 5);
    let is_break = |it: &Event| matches!(it.what, What::Unanswered { next_hop: 2, .. });
    assert!(events.iter().any(is_break));
}

#[test]
fn a_schedule_that_cannot_work_is_refused() {
    for (key, value, problem) in [
        ("mac.tdma.slots", "[[0, 3], [1, 4]]", "node 2 has none"),
        ("mac.tdma.slots", "[[0, 1, 2, 3, 4, 5]]", "no node 5"),
        ("mac.tdma.slot_s", "0.001", "a short packet"),
        ("mac.tdma.slot_s", "2000", "1200"),
    ] {
        let error = Scenario::parse(LINE, &[(key, value)]).unwrap_err();
        assert_eq!(error.key.as_deref(), Some(key));
        assert!(error.problem.contains(problem), "{error}");
    }
    let error = Scenario::parse(LINE, &[("mac.tdma.slot_s", "0.003")]).unwrap_err();
    assert!(error.problem.contains("MTU"), "{error}");
}
