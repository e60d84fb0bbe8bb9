//! The delays of host radios on the virtual media, and the turns that are made for them.

use std::f64::consts::TAU;

use hopbench_routing::Protocol;
use hopbench_testbed::{
    DropCause, Event, FrameType, LinkState, Scenario, Simulation, Summary, What,
};

use crate::{built_in, run, text};

const PROFILES: [&str; 2] = ["usrp", "hackrf"];

fn flow(source: usize, destination: usize, keys: &str) -> String {
    format!("[[traffic.flow]]\nsource = {source}\ndestination = {destination}\n{keys}\n")
}

/// Links reach about 45 m.
fn network(places: &[[f64; 2]], flows: &str, overrides: &[(&str, &str)]) -> Scenario {
    let head =
        "medium = 'packet'\nphy = { tx_power_dbm = 7, basic_rate = 12 }\nchannel.exponent = 4";
    let toml =
        format!("{head}\nrouting.protocol = 'static'\nmobility.positions_m = {places:?}\n{flows}");
    text(&toml, overrides)
}

fn line(nodes: u8) -> Vec<[f64; 2]> {
    (0..nodes).map(|i| [30.0 * f64::from(i), 0.0]).collect()
}

fn ring(nodes: u8, radius_m: f64) -> Vec<[f64; 2]> {
    let angles = (0..nodes).map(|i| TAU * f64::from(i) / f64::from(nodes));
    angles
        .map(|it| [radius_m * it.cos(), radius_m * it.sin()])
        .collect()
}

fn goodputs(summary: &Summary) -> Vec<f64> {
    summary
        .flows
        .iter()
        .map(|flow| flow.goodput_kbps.unwrap())
        .collect()
}

fn times_s(events: &[Event], is_wanted: impl Fn(&Event) -> bool) -> Vec<f64> {
    let wanted = events.iter().filter(|event| is_wanted(event));
    wanted.map(|event| event.time_ns as f64 / 1e9).collect()
}

#[test]
fn turns_are_the_default_except_on_chips_and_in_version_1() {
    let settings = |overrides: &[_]| network(&line(2), "", overrides).to_toml();
    assert!(settings(&[]).contains("access = \"dcf\""));
    for timing in PROFILES {
        assert!(settings(&[("mac.timing", timing)]).contains("access = \"turns\""));
        let old = settings(&[("mac.timing", timing), ("version", "1")]);
        for line in [
            "version = 2",
            "access = \"dcf\"",
            "host_model = false",
            "smoothing_s = 0.25",
        ] {
            assert!(old.contains(line), "{line}");
        }
    }
    assert!(
        built_in("two-hackrfs", &[])
            .to_toml()
            .contains("access = \"turns\"")
    );
}

#[test]
fn a_profile_has_the_slot_that_its_radios_accept() {
    for (timing, radios) in [("usrp", "three-usrps"), ("hackrf", "two-hackrfs")] {
        let derived = |overrides: &[_]| {
            let settings = built_in(radios, overrides).to_toml();
            settings.split_once("[derived]").unwrap().1.to_owned()
        };
        assert_eq!(derived(&[("mac.timing", timing)]), derived(&[]));
    }
}

#[test]
fn a_ping_takes_two_slots_and_no_less_than_the_radios_own_delays() {
    // Each way: the lead of a burst, half the host's delay, and on average half a read.
    for (timing, min_ms, slot_ms) in [("usrp", 7.5, 13.2), ("hackrf", 80.7, 94.2)] {
        for (medium, modem) in [("packet", "ofdm"), ("iq", "ofdm"), ("iq", "gfsk")] {
            let flows = flow(0, 1, "kind = 'ping'\ninterval_s = 1.3\npayload_octets = 56");
            let overrides = [
                ("mac.timing", timing),
                ("medium", medium),
                ("phy.modem", modem),
            ];
            let (summary, _) = run(&network(&line(2), &flows, &overrides));
            let one_way_ms = summary.flows[0].round_trip_ms.unwrap() / 2.0;
            assert!(
                (min_ms..slot_ms + 5.0).contains(&one_way_ms),
                "{overrides:?}: {one_way_ms}"
            );
            assert_eq!(summary.delivered + summary.in_flight, summary.sent);
        }
    }
}

#[test]
fn a_hackrf_is_deaf_long_before_its_burst_and_a_usrp_only_during_it() {
    let first_attempt_arrives = |timing, medium, later_s: f64| {
        let flows = flow(0, 1, "max_packets = 1")
            + &flow(1, 0, &format!("max_packets = 1\nstart_s = {later_s}"));
        let overrides = [
            ("mac.timing", timing),
            ("medium", medium),
            ("duration", "5"),
        ];
        let (_, events) = run(&network(&line(2), &flows, &overrides));
        let is_retry =
            |it: &Event| it.node == 0 && matches!(it.what, What::Transmitted { retry: true, .. });
        times_s(&events, is_retry).is_empty()
    };
    for medium in ["packet", "iq"] {
        // Neither has heard the other when it decides.
        assert!(!first_attempt_arrives("hackrf", medium, 0.06));
        assert!(first_attempt_arrives("hackrf", medium, 0.11));
        assert!(!first_attempt_arrives("usrp", medium, 0.002));
        assert!(first_attempt_arrives("usrp", medium, 0.0075));
    }
}

#[test]
fn one_turn_carries_packets_for_every_neighbour() {
    let flows: String = (1..4).map(|to| flow(0, to, "max_packets = 1")).collect();
    // They come at the same instant, but one after another, so the first goes at once.
    let flows = flow(0, 1, "max_packets = 1") + &flows;
    let (summary, events) = run(&network(&ring(4, 5.0), &flows, &[("mac.timing", "hackrf")]));
    let is_data = |it: &Event| {
        matches!(
            it.what,
            What::Transmitted {
                frame: FrameType::Data,
                ..
            }
        )
    };
    let [first, second, .., last] = times_s(&events, is_data)[..] else {
        panic!("{summary:?}");
    };
    assert!(
        summary.delivered == 4 && first < 0.01 && last - second < 0.01,
        "{second} to {last}"
    );
}

#[test]
fn saturated_senders_share_the_channel_whether_or_not_they_hear_each_other() {
    for timing in PROFILES {
        for radius_m in [5.0, 36.0] {
            let places = [vec![[0.0; 2]], ring(4, radius_m)].concat();
            let flows: String = (1..5)
                .map(|i| flow(i, 0, "interval_s = 0.02\npayload_octets = 1400"))
                .collect();
            let (summary, _) = run(&network(&places, &flows, &[("mac.timing", timing)]));
            // A quarter of the 1,200 kb/s on the air is 300.
            let shares = goodputs(&summary);
            assert!(
                shares.iter().all(|&kbps| kbps > 170.0),
                "{timing}, {radius_m}: {shares:?}"
            );
        }
    }
}

#[test]
fn a_relay_that_floods_the_channel_itself_still_relays() {
    let greedy = "interval_s = 0.004\npayload_octets = 1000";
    let flows = flow(1, 2, greedy) + &flow(0, 2, "interval_s = 0.2");
    for timing in PROFILES {
        let (summary, _) = run(&network(&line(3), &flows, &[("mac.timing", timing)]));
        let modest = &summary.flows[1];
        assert!(modest.delivered + 15 >= modest.sent, "{timing}: {modest:?}");
    }
}

#[test]
fn a_newcomer_gets_a_turn_among_saturated_nodes() {
    let busy: String = (0..6)
        .map(|i| flow(i, (i + 1) % 6, "interval_s = 0.02"))
        .collect();
    let flows = busy + &flow(6, 0, "start_s = 20\ninterval_s = 1\nstop_s = 50");
    for timing in PROFILES {
        let (summary, _) = run(&network(&ring(7, 5.0), &flows, &[("mac.timing", timing)]));
        let newcomer = &summary.flows[6];
        assert_eq!(newcomer.delivered, newcomer.sent, "{timing}");
        // One cycle of six full turns takes 1.3 s on USRPs, and 1.9 s on HackRFs.
        assert!(
            newcomer.latency_ms.unwrap() < 2500.0,
            "{timing}: {newcomer:?}"
        );
    }
}

#[test]
fn both_ends_notice_a_crash_within_a_few_turns_and_take_the_node_back() {
    let events = "[{ time_s = 20, action = 'crash', node = 1 }, { time_s = 30, action = 'restart', node = 1 }]";
    for (timing, interval_s, within_s) in [("usrp", 0.01, 2.0), ("hackrf", 0.1, 4.0)] {
        let flows = flow(
            0,
            2,
            &format!("interval_s = {interval_s}\npayload_octets = 400"),
        );
        let (_, events) = run(&network(
            &line(3),
            &flows,
            // At this rate the load keeps the channel busy, so that turns are announced.
            &[
                ("mac.timing", timing),
                ("event", events),
                ("phy.data_rate", "12"),
            ],
        ));
        // Node 0 gets no acknowledgements, and node 2 misses the turns that were announced.
        for node in [0, 2] {
            let is_break = |it: &Event| {
                it.node == node
                    && matches!(
                        it.what,
                        What::Link {
                            state: LinkState::Broken,
                            ..
                        }
                    )
            };
            let breaks_s = times_s(&events, is_break);
            assert!(
                matches!(breaks_s[..], [at_s] if (20.0..20.0 + within_s).contains(&at_s)),
                "{timing}, {node}: {breaks_s:?}"
            );
        }
        let arrivals_s = times_s(&events, |it| matches!(it.what, What::Delivered { .. }));
        let again_s = arrivals_s
            .into_iter()
            .find(|&time_s| time_s > 30.0)
            .unwrap();
        assert!(again_s < 30.0 + within_s, "{timing}: {again_s}");
    }
}

#[test]
fn a_one_way_link_fails_though_the_neighbour_is_heard() {
    let flows = flow(0, 1, "interval_s = 0.2") + &flow(1, 2, "interval_s = 0.2");
    let block = "[{ time_s = 5, action = 'block', from = 0, to = 1, one_way = true }]";
    for timing in PROFILES {
        let (summary, events) = run(&network(
            &line(3),
            &flows,
            &[("mac.timing", timing), ("event", block)],
        ));
        let failures_s = times_s(&events, |it| matches!(it.what, What::Unanswered { .. }));
        assert!(
            (5.0..10.0).contains(&failures_s[0]),
            "{timing}: {failures_s:?}"
        );
        assert!(summary.flows[1].delivered + 5 >= summary.flows[1].sent);
    }
}

#[test]
fn dsr_full_finds_its_first_route_in_little_more_than_a_round_trip() {
    for seed in 1..=10 {
        let overrides = [
            ("mac.timing", "hackrf"),
            ("routing.protocol", "dsr-full"),
            ("duration", "3"),
            ("seed", &seed.to_string()),
        ];
        let (_, events) = run(&network(&line(4), &flow(0, 3, ""), &overrides));
        // Three hops there and back are six hop times of 0.1 s.
        let found_s = times_s(&events, |it| matches!(it.what, What::Replied { .. }))[0];
        assert!(found_s < 0.8, "{seed}: {found_s}");
    }
}

#[test]
fn nodes_that_ask_for_routes_at_the_same_instant_still_find_them() {
    for protocol in ["dsr-full", "dsr", "aodv", "champ"] {
        for (timing, nodes, seed) in
            (1..=4).flat_map(|seed| [("usrp", 2, seed), ("hackrf", 2, seed), ("hackrf", 3, seed)])
        {
            let last = usize::from(nodes) - 1;
            let flows = flow(0, last, "stop_s = 55") + &flow(last, 0, "stop_s = 55");
            let overrides = [
                ("mac.timing", timing),
                ("routing.protocol", protocol),
                ("seed", &seed.to_string()),
            ];
            let (summary, _) = run(&network(&line(nodes), &flows, &overrides));
            assert!(summary.pdr > 0.99, "{overrides:?}, {nodes}: {summary:?}");
        }
    }
}

#[test]
fn a_duty_cycle_counts_a_hackrfs_lead_at_the_desk_too() {
    let overrides = [
        ("mac.timing", "hackrf"),
        ("radio.duty_cycle", "0.01"),
        ("duration", "59"),
    ];
    let (summary, _) = run(&network(
        &line(2),
        &flow(0, 1, "interval_s = 2"),
        &overrides,
    ));
    // A turn keys the transmitter for 82 ms, and a minute allows 600.
    assert!((5..=7).contains(&summary.delivered), "{summary:?}");
}

#[test]
fn settings_that_the_first_release_took_are_still_taken() {
    let narrow = [
        ("version", "1"),
        ("mac.timing", "hackrf"),
        ("phy.bandwidth_hz", "1e4"),
    ];
    let stored = network(&line(2), "", &narrow).to_toml();
    assert!(stored.contains("ack_timeout_s = 0.108304"));
    assert_eq!(text(&stored, &[]).to_toml(), stored);
    let hasty = network(
        &line(2),
        "",
        &[("mac.timing", "usrp"), ("mac.ack_timeout_s", "0.02")],
    );
    assert!(hasty.warnings()[0].contains("raised to 0.0264"));
}

#[test]
fn every_protocol_crosses_a_line_of_hackrfs_mixed_with_usrps() {
    let radios = ["hackrf", "uhd", "uhd", "hackrf", "hackrf"]
        .map(|it| format!("[[radio.node]]\ndevice = 'driver={it}'\n"));
    let flows =
        flow(0, 4, "stop_s = 55") + &flow(4, 1, "start_s = 3\nstop_s = 55") + &radios.concat();
    for &protocol in Protocol::PRESETS {
        for modem in ["ofdm", "gfsk"] {
            let overrides = [
                ("routing.protocol", protocol),
                ("phy.modem", modem),
                ("phy.tx_power_dbm", "4"),
            ];
            let (summary, _) = run(&network(&line(5), &flows, &overrides));
            assert!(summary.pdr > 0.97, "{protocol}, {modem}: {summary:?}");
        }
    }
}

#[test]
fn under_loss_each_packet_arrives_once_in_order_and_is_always_accounted_for() {
    let links = "[{ from = 0, to = 1, frame_loss = 0.2 }, { from = 1, to = 2, frame_loss = 0.2 }]";
    for timing in PROFILES {
        let overrides = [("mac.timing", timing), ("channel.link", links)];
        let mut simulation = Simulation::new(&network(
            &line(3),
            &flow(0, 2, "interval_s = 0.1"),
            &overrides,
        ));
        for tenth in 1..=600 {
            simulation.run_until(tenth * 100_000_000, |_| {});
            assert_eq!(simulation.summary().dropped.get(&DropCause::Untraced), None);
        }
        let summary = simulation.summary();
        assert!(
            summary.delivered + summary.in_flight + 6 >= summary.sent,
            "{summary:?}"
        );
        assert!(summary.out_of_order.unwrap() < 0.01, "{summary:?}");
    }
}

#[test]
fn primed_hackrfs_turn_sooner_and_keep_every_burst_within_a_block() {
    let radios = "[[radio.node]]\ndevice = 'driver=hackrf'\nprimed = true\n".repeat(2);
    let flows = flow(0, 1, "interval_s = 0.01\npayload_octets = 300")
        + &flow(1, 0, "payload_octets = 1700")
        + &radios;
    for access in ["turns", "dcf"] {
        let (summary, events) = run(&network(&line(2), &flows, &[("mac.access", access)]));
        assert!(
            summary.flows.iter().all(|flow| flow.delivered > 50),
            "{summary:?}"
        );
        let mut bursts = [(0, 0); 2];
        for event in events {
            if let What::Transmitted { airtime_ns, .. } = event.what {
                let (start, end) = &mut bursts[usize::from(event.node)];
                *start = if event.time_ns > *end + 1_000_000 {
                    event.time_ns
                } else {
                    *start
                };
                *end = event.time_ns + airtime_ns;
                assert!(*end - *start < 131_071 * 125, "{access}");
            }
        }
    }
    let toml = flow(0, 1, "payload_octets = 2000") + &radios;
    assert!(
        Scenario::parse(&toml, &[])
            .unwrap_err()
            .to_string()
            .contains("MTU")
    );
}

#[test]
fn the_walking_relay_is_marked_stale_and_replaced() {
    for name in ["walk-hackrfs", "walk-usrps"] {
        let (summary, events) = run(&built_in(name, &[("medium", "packet")]));
        let is_marked = |it: &Event| {
            matches!(
                it.what,
                What::Marked {
                    neighbor: 3,
                    stale: true,
                    ..
                }
            ) && it.node == 1
        };
        assert!(
            summary.pdr > 0.97 && !times_s(&events, is_marked).is_empty(),
            "{name}: {summary:?}"
        );
        let is_relayed = |it: &Event| {
            it.node == 2
                && matches!(
                    it.what,
                    What::Routed {
                        packet: Some(_),
                        ..
                    }
                )
        };
        assert!(times_s(&events, is_relayed).len() > 80, "{name}");
    }
}
