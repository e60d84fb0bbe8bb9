//! Traffic, scripts, channels and metrics, on the packet medium.

use hopbench_routing::Protocol;
use hopbench_testbed::{Command, DropCause, Event, FrameType, Simulation, What};

use crate::{built_in, run, text};

const SECOND: u64 = 1_000_000_000;

const LINE: &str = r#"
duration = 20
medium = "packet"
phy.data_rate = 12
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 80 }, { from = 1, to = 2, loss_db = 80 }]
routing.protocol = "static"
traffic.flow = [{ source = 0, destination = 2, payload_octets = 100, interval_s = 0.1, start_s = 0.05 }]
"#;

/// Thirty fast nodes and a heavy load, with crashes.
const STORM: [(&str, &str); 7] = [
    ("duration", "25"),
    ("mobility.nodes", "30"),
    ("mobility.area_m", "[1200, 500]"),
    ("mobility.speed_mps", "[20, 40]"),
    (
        "traffic.flow",
        r#"[{count=15, interval_s=0.1, payload_octets=256}, {kind="tcp"}, {kind="ping"}]"#,
    ),
    (
        "event",
        r#"[{time_s=8, action="crash", node=3}, {time_s=9, action="crash", node=7}, {time_s=12, action="restart", node=3}]"#,
    ),
    ("mac.queue_packets", "10"),
];

#[test]
fn every_protocol_accounts_for_every_packet_and_meets_the_same_load() {
    let mut loads = Vec::new();
    for name in Protocol::PRESETS {
        let scenario = built_in("ns2", &[&STORM[..], &[("routing.protocol", name)]].concat());
        let (summary, events) = run(&scenario);
        assert!(
            summary.delivered > 200 && summary.dropped.len() >= 2,
            "{name}: {summary:?}"
        );
        let mut delivered: Vec<_> = events
            .iter()
            .filter_map(|event| match event.what {
                What::Delivered { packet, .. } => Some(packet),
                _ => None,
            })
            .collect();
        delivered.sort();
        assert!(
            delivered.is_sorted_by(|one, other| one < other),
            "{name} delivered a packet twice"
        );
        let is_cbr = |event: &&Event| matches!(event.what, What::Sent { flow: 0..15, .. });
        let load: Vec<_> = events
            .iter()
            .filter(is_cbr)
            .map(|event| (event.time_ns, event.node))
            .collect();
        loads.push(load);
    }
    assert!(loads.iter().all(|load| *load == loads[0]));
}

#[test]
fn every_protocol_works_under_the_timing_of_host_radios() {
    for name in Protocol::PRESETS {
        for timing in ["usrp", "hackrf"] {
            let flow = "{source=0, destination=2, interval_s=5, stop_s=250}";
            let overrides = [
                ("routing.protocol", *name),
                ("mac.timing", timing),
                ("duration", "300"),
                ("traffic.flow.0", flow),
            ];
            let (summary, _) = run(&text(LINE, &overrides));
            assert!(
                summary.pdr == 1.0 && summary.routing_tx < 30,
                "{name} on {timing}: {summary:?}"
            );
        }
    }
}

#[test]
fn the_figures_of_a_quiet_line_are_those_worked_out_by_hand() {
    let (summary, _) = run(&text(
        LINE,
        &[
            ("routing.protocol", "dsr"),
            ("traffic.flow.0.max_packets", "100"),
        ],
    ));
    assert_eq!(
        (
            summary.sent,
            summary.delivered,
            summary.mean_hops,
            summary.path_stretch
        ),
        (100, 100, Some(2.0), Some(1.0))
    );
    // Ring zero, a flood that node 1 passes on, and a reply over two hops.
    assert_eq!((summary.routing_tx, summary.overhead), (5, Some(0.05)));
    // Those are 32, 32, 36 and twice 43 octets. Each hop of data has a DSR header of 12.
    assert_eq!(summary.routing_octets, 186 + 200 * 12);
    assert_eq!(
        (
            summary.out_of_order,
            summary.route_validity,
            summary.good_cache_replies
        ),
        (Some(0.0), Some(1.0), None)
    );
    // Two frames of 1.4 ms, an ACK of 0.6 ms with its SIFS, and two backoffs of 0.25 to 0.925 ms.
    assert!(
        (3.9..5.3).contains(&summary.latency_p50_ms.unwrap()),
        "{summary:?}"
    );
}

#[test]
fn the_oracle_catches_a_cached_reply_with_a_dead_link() {
    let overrides = [
        ("routing.protocol", "dsr"),
        (
            "channel.link",
            "[{from=0,to=1,loss_db=80}, {from=1,to=2,loss_db=80}, {from=3,to=1,loss_db=[[2,200],[2,80]]}, {from=4,to=1,loss_db=[[6,200],[6,80]]}]",
        ),
        (
            "traffic.flow",
            "[{source=0,destination=2,max_packets=1}, {source=3,destination=2,start_s=3,max_packets=1}, {source=4,destination=2,start_s=7,max_packets=1}]",
        ),
        ("event", r#"[{time_s=5, action="block", from=1, to=2}]"#),
    ];
    let (summary, _) = run(&text(LINE, &overrides));
    assert_eq!(
        (
            summary.delivered,
            summary.good_cache_replies,
            summary.route_validity
        ),
        (2, Some(0.5), Some(2.0 / 3.0))
    );
}

#[test]
fn scripted_events_stop_and_restore_a_flow() {
    let scripts = [
        (
            r#"[{time_s=5, action="crash", node=1}, {time_s=10, action="restart", node=1}]"#,
            DropCause::LinkFailure,
        ),
        (
            r#"[{time_s=5, action="crash", node=0}, {time_s=10, action="restart", node=0}]"#,
            DropCause::NodeDown,
        ),
        (
            r#"[{time_s=5, action="block", from=2, to=1}, {time_s=10, action="unblock", from=1, to=2}]"#,
            DropCause::LinkFailure,
        ),
        (
            r#"[{time_s=5, action="attenuate", from=0, to=1, loss_db=30}, {time_s=10, action="unblock", from=0, to=1}]"#,
            DropCause::LinkFailure,
        ),
        (
            r#"[{time_s=5, action="power", node=0, tx_power_dbm=-40}, {time_s=10, action="power", node=0, tx_power_dbm=0}]"#,
            DropCause::LinkFailure,
        ),
    ];
    for (script, cause) in scripts {
        let (summary, _) = run(&text(LINE, &[("event", script)]));
        assert!(
            summary.dropped.len() == 1 && (49..=50).contains(&summary.dropped[&cause]),
            "{script}: {summary:?}"
        );
    }
}

#[test]
fn a_live_command_gives_the_same_run_as_a_scripted_one() {
    let scripted = run(&built_in(
        "demo",
        &[("medium", "packet"), ("event.0.time_s", "7.123")],
    ));
    let mut simulation =
        Simulation::new(&built_in("demo", &[("medium", "packet"), ("event", "[]")]));
    let mut events = Vec::new();
    simulation.run_until(7_123_000_000, |event| events.push(event.clone()));
    assert!(simulation.command(Command::Crash { node: 7 }).is_err());
    simulation
        .command(Command::Move {
            node: 2,
            to_m: [60.0, 50.0],
            speed_mps: 1.5,
        })
        .unwrap();
    let summary = simulation.finish(|event| events.push(event.clone()));
    assert!((summary, events) == scripted);
}

#[test]
fn loss_in_one_direction_costs_acks_but_no_packets() {
    let links = "[{from=0, to=1, loss_db=80}, {from=1, to=0, one_way=true, frame_loss=0.5}]";
    let overrides = [
        ("channel.link", links),
        ("duration", "100"),
        ("traffic.flow.0.destination", "1"),
    ];
    let (summary, events) = run(&text(LINE, &overrides));
    let frames = |node| {
        events
            .iter()
            .filter(|event| {
                event.node == node
                    && matches!(
                        event.what,
                        What::Transmitted {
                            frame: FrameType::Data,
                            ..
                        }
                    )
            })
            .count()
    };
    assert_eq!((summary.pdr, frames(1)), (1.0, 0));
    // 1 + 1/2 + ... + 1/64 attempts for each packet.
    assert!((1850..2120).contains(&frames(0)), "{}", frames(0));
}

#[test]
fn rayleigh_fading_loses_frames_at_the_rate_of_its_outage() {
    for margin_db in [3.0, 10.0] {
        let loss_db = (64.3747 - margin_db).to_string();
        let overrides = [
            ("phy.modem", "wavelan"),
            ("channel.fading", "rayleigh"),
            ("channel.link.0.loss_db", &loss_db),
            ("traffic.flow.0.destination", "1"),
            ("mac.short_attempts", "1"),
            ("duration", "500"),
        ];
        let (summary, _) = run(&text(LINE, &overrides));
        let expected = (-10f64.powf(-margin_db / 10.0)).exp();
        assert!(
            (summary.pdr - expected).abs() < 0.025,
            "{} against {expected}",
            summary.pdr
        );
    }
}

#[test]
fn poisson_gaps_are_exponential() {
    let (_, events) = run(&text(
        LINE,
        &[("traffic.flow.0.kind", "poisson"), ("duration", "400")],
    ));
    let times: Vec<_> = events
        .iter()
        .filter(|event| matches!(event.what, What::Sent { .. }))
        .map(|event| event.time_ns)
        .collect();
    let long = times
        .windows(2)
        .filter(|pair| pair[1] - pair[0] > SECOND / 10)
        .count();
    assert!((3800..4200).contains(&times.len()));
    assert!((long as f64 / times.len() as f64 - (-1f64).exp()).abs() < 0.03);
}

#[test]
fn a_ping_takes_both_ways() {
    let (summary, _) = run(&text(LINE, &[("traffic.flow.0.kind", "ping")]));
    let flow = &summary.flows[0];
    assert_eq!((flow.sent, flow.delivered), (400, 400));
    assert!((flow.round_trip_ms.unwrap() - 2.0 * flow.latency_ms.unwrap()).abs() < 1e-6);
}

#[test]
fn tcp_keeps_to_its_segment_size_and_window_and_outlives_an_outage() {
    let flow = r#"{kind="tcp", source=0, destination=2, payload_octets=700, window_segments=4, max_packets=300}"#;
    let outage =
        r#"[{time_s=1, action="block", from=1, to=2}, {time_s=4, action="unblock", from=1, to=2}]"#;
    let (summary, events) = run(&text(LINE, &[("traffic.flow.0", flow), ("event", outage)]));
    let consumed: usize = events
        .iter()
        .map(|event| {
            if let What::Consumed { octets, .. } = event.what {
                octets
            } else {
                0
            }
        })
        .sum();
    assert_eq!(consumed, 300 * 700);
    assert_eq!(
        summary.tcp_goodput_kbps,
        Some(300.0 * 700.0 * 8.0 / 20_000.0)
    );
    let sizes = events.iter().filter_map(|event| {
        if let What::Sent { octets, .. } = event.what {
            Some(octets)
        } else {
            None
        }
    });
    assert_eq!(sizes.max(), Some(740));
    // Each timeout sends one segment, and doubles from 1 s.
    let resent_s: Vec<_> = (events.iter())
        .filter(|event| event.node == 0 && matches!(event.what, What::Sent { .. }))
        .map(|event| (event.time_ns as f64 / 1e8).round() / 10.0)
        .filter(|time_s| (1.3..4.0).contains(time_s))
        .collect();
    assert_eq!(resent_s, [1.9, 3.9]);
}

#[test]
fn random_waypoints_keep_to_their_area_and_speed_and_pause() {
    let overrides = [
        ("mobility.speed_mps", "[9, 11]"),
        ("mobility.pause_s", "5"),
        ("traffic.flow", "[]"),
    ];
    let mut simulation = Simulation::new(&built_in("ns2", &overrides));
    let (mut before, mut steps) = (simulation.snapshot(), Vec::new());
    for second in 1..=200 {
        simulation.run_until(second * SECOND, |_| {});
        let after = simulation.snapshot();
        for (old, new) in before.nodes.iter().zip(&after.nodes) {
            let ([x, y], [old_x, old_y]) = (new.position_m, old.position_m);
            assert!((0.0..=1500.0).contains(&x) && (0.0..=300.0).contains(&y));
            steps.push((x - old_x).hypot(y - old_y));
        }
        before = after;
    }
    assert!(
        steps[..5 * 50].iter().all(|&step| step == 0.0) && steps.iter().all(|&step| step <= 11.0)
    );
    let walking = steps.iter().filter(|&&step| step >= 9.0).count();
    assert!((8200..9300).contains(&walking), "{walking}");
}

#[test]
fn a_run_for_its_figures_alone_gives_those_of_a_watched_and_kept_one() {
    for protocol in hopbench_routing::Protocol::PRESETS {
        let overrides = [
            ("routing.protocol", *protocol),
            ("duration", "10"),
            ("traffic.flow.0.start_spread_s", "2"),
            ("failure", "[{ count = 10, down_s = 1 }]"),
        ];
        let (scenario, directory) = (built_in("ns2", &overrides), tempfile::tempdir().unwrap());
        let mut kept = Simulation::new(&scenario);
        kept.keep(&directory).unwrap();
        let figures = Simulation::for_figures(&scenario).finish(|_| {});
        assert_eq!(figures, kept.finish(|_| {}), "{protocol}");
    }
}

/// Node 2 hears node 0's requests at the basic rate, but their link cannot carry data.
#[test]
fn dsr_full_sends_nothing_over_a_link_that_only_broadcasts_cross() {
    let text = "
        duration = 5
        medium = 'packet'
        traffic.flow = [{ source = 0, destination = 2, start_s = 1 }]
        channel.model = 'links'
        channel.link = [
            { from = 0, to = 1, loss_db = 90 },
            { from = 1, to = 2, loss_db = 90 },
            { from = 0, to = 2, loss_db = 102 },
        ]
        phy.data_rate = 24
        routing.ring_zero = false";
    for seed in 1..=10 {
        let scenario =
            hopbench_testbed::Scenario::parse(text, &[("seed", &seed.to_string())]).unwrap();
        let (summary, events) = run(&scenario);
        let failed = |event: &&Event| matches!(event.what, What::Unanswered { .. });
        assert_eq!(events.iter().find(failed), None);
        assert_eq!((summary.pdr, summary.mean_hops), (1.0, Some(2.0)));
    }
}
