//! The IQ medium: what happens here comes out of the samples.

use hopbench_testbed::{Event, FrameType, LinkState, Simulation, Summary, What};

use crate::{built_in, run, text};

const SECOND: u64 = 1_000_000_000;

/// Three nodes in a line. The noise is -103 dBm, so each link has an SNR of 103 dB less its loss.
const LINE: &str = r#"
duration = 5
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 88 }, { from = 1, to = 2, loss_db = 88 }]
traffic.flow = [{ source = 0, destination = 2, payload_octets = 200, interval_s = 0.05, stop_s = 4.5 }]
"#;

#[test]
fn the_demo_moves_its_traffic_off_the_relay_that_walks_away() {
    let (summary, events) = run(&built_in("demo", &[]));
    assert!(
        summary.pdr >= 0.9 && summary.mean_hops.unwrap() > 2.0,
        "{summary:?}"
    );
    let relayed = |node, from_s, to_s| {
        let is_relay = |event: &&Event| {
            event.node == node
                && matches!(
                    event.what,
                    What::Routed {
                        packet: Some(_),
                        ..
                    }
                )
        };
        events
            .iter()
            .filter(is_relay)
            .filter(|event| (from_s..to_s).contains(&(event.time_ns / SECOND)))
            .count()
    };
    assert!(relayed(2, 0, 10) > 80 && relayed(2, 40, 60) == 0);
    assert!(relayed(4, 40, 60) > 200);
}

#[test]
fn a_run_repeats_exactly_however_it_is_stepped_and_watched() {
    for modem in ["ofdm", "gfsk"] {
        let scenario = built_in("demo", &[("duration", "3"), ("phy.modem", modem)]);
        let (summary, events) = run(&scenario);
        assert!(summary.pdr > 0.9, "{modem}");
        let (mut simulation, mut again) = (Simulation::new(&scenario), Vec::new());
        for step in 1..=500 {
            simulation.run_until(step * 7_654_321, |event| again.push(event.clone()));
            assert_eq!(simulation.snapshot().nodes.len(), 7);
            assert!(simulation.inspect(3).unwrap().signal.is_some());
        }
        assert!((simulation.summary(), again) == (summary.clone(), events));
        assert_ne!(
            run(&built_in(
                "demo",
                &[("duration", "3"), ("phy.modem", modem), ("seed", "2")]
            ))
            .0,
            summary
        );
    }
}

/// The share of data frames that had to be sent again.
fn retry_share(overrides: &[(&str, &str)]) -> f64 {
    let (summary, events) = run(&built_in(
        "hidden-terminal",
        &[&[("duration", "4")], overrides].concat(),
    ));
    assert!(summary.sent > 250);
    let retries = events.iter().filter_map(|event| match event.what {
        What::Transmitted {
            frame: FrameType::Data,
            retry,
            ..
        } => Some(f64::from(retry)),
        _ => None,
    });
    retries.clone().sum::<f64>() / retries.count() as f64
}

#[test]
fn hidden_terminals_collide_and_rts_cts_reduces_it() {
    let links =
        "[{from=0, to=1, loss_db=85}, {from=2, to=1, loss_db=85}, {from=0, to=2, loss_db=85}]";
    let (hidden, announced, audible) = (
        retry_share(&[]),
        retry_share(&[("mac.rts", "true")]),
        retry_share(&[("channel.link", links)]),
    );
    // A node that begins its RTS just as the CTS starts still misses it.
    assert!(
        hidden > 0.4 && announced < hidden / 2.0 && audible < 0.05,
        "{hidden} {announced} {audible}"
    );
}

#[test]
fn raised_noise_leaves_no_route() {
    for modem in ["ofdm", "gfsk"] {
        let (quiet, _) = run(&text(LINE, &[("phy.modem", modem)]));
        assert_eq!((quiet.pdr, quiet.mean_hops), (1.0, Some(2.0)));
        let (noisy, events) = run(&text(
            LINE,
            &[("phy.modem", modem), ("phy.noise_dbm", "-80")],
        ));
        assert_eq!((noisy.delivered, noisy.sent), (0, quiet.sent));
        assert!(
            events
                .iter()
                .any(|event| matches!(event.what, What::Requested { .. }))
        );
        assert!(
            !events
                .iter()
                .any(|event| matches!(event.what, What::Replied { .. }))
        );
    }
}

#[test]
fn measured_levels_match_the_link_budget() {
    for modem in ["ofdm", "gfsk"] {
        let mut simulation = Simulation::new(&text(
            LINE,
            &[("phy.modem", modem), ("channel.link.1.loss_db", "60")],
        ));
        simulation.finish(|_| {});
        let links = &simulation.snapshot().nodes[1].links;
        assert_eq!(links.len(), 2);
        for (link, loss_db) in links.iter().zip([88.0, 60.0]) {
            assert!(
                (link.rssi_dbm.unwrap() + loss_db).abs() < 1.0,
                "{modem} {link:?}"
            );
            assert!(
                (link.snr_db.unwrap() - 103.0 + loss_db).abs() < 1.0,
                "{modem} {link:?}"
            );
        }
    }
}

#[test]
fn every_rate_and_width_carries_traffic() {
    for (rate, bandwidth) in [("54", "20e6"), ("36", "10e6"), ("18", "5e6"), ("6", "1e6")] {
        let overrides = [
            ("phy.data_rate", rate),
            ("phy.bandwidth_hz", bandwidth),
            ("phy.tx_power_dbm", "25"),
            ("phy.clock_error_ppm", "20"),
        ];
        let (summary, events) = run(&text(LINE, &overrides));
        let retries = events
            .iter()
            .filter(|event| matches!(event.what, What::Transmitted { retry: true, .. }))
            .count();
        assert!(
            summary.pdr == 1.0 && retries < 10,
            "{rate} at {bandwidth}: {retries} retries, {summary:?}"
        );
    }
}

#[test]
fn packet_and_iq_agree_at_a_good_and_at_a_marginal_snr() {
    // Without retries, delivery shows the frame loss itself.
    for (modem, loss_db, delivery) in [
        ("ofdm", "88", 0.99..=1.0),
        ("ofdm", "100.9", 0.3..=0.9),
        ("gfsk", "100.5", 0.3..=0.9),
    ] {
        let [iq, packet] = ["iq", "packet"].map(|medium| -> Summary {
            let overrides = [
                ("medium", medium),
                ("phy.modem", modem),
                ("routing.protocol", "static"),
                ("routing.routes", "[[0, 1, 2]]"),
                ("mac.short_attempts", "1"),
                ("channel.link.0.loss_db", loss_db),
                ("channel.link.1.loss_db", loss_db),
                ("duration", "40"),
                (
                    "traffic.flow.0",
                    "{source=0, destination=2, payload_octets=100, interval_s=0.02}",
                ),
            ];
            run(&text(LINE, &overrides)).0
        });
        assert!(
            delivery.contains(&iq.pdr),
            "{modem} at {loss_db} dB: {}",
            iq.pdr
        );
        assert!(
            (iq.pdr - packet.pdr).abs() <= 0.05,
            "{modem} at {loss_db} dB: {} and {}",
            iq.pdr,
            packet.pdr
        );
    }
}

/// Node 2 has no way round its fading link. Node 1 has one, which it hears node 4 use.
#[test]
fn a_fading_link_is_marked_then_breaks_and_an_upstream_node_salvages_the_packet() {
    let scenario = r#"
        duration = 12
        channel.model = "links"
        channel.link = [
            { from = 0, to = 1, loss_db = 85 }, { from = 1, to = 2, loss_db = 85 },
            { from = 2, to = 3, loss_db = [[2, 85], [10, 109]] },
            { from = 1, to = 4, loss_db = [[2, 200], [2, 85]] },
             { from = 4, to = 5, loss_db = 85 }, { from = 5, to = 3, loss_db = 85 },
        ]
        traffic.flow = [
            { source = 0, destination = 3, payload_octets = 100, interval_s = 0.1, stop_s = 11 },
            { source = 4, destination = 3, payload_octets = 20, interval_s = 0.53, start_s = 1, stop_s = 11 },
        ]"#;
    let (summary, events) = run(&text(scenario, &[]));
    let mut rest = events.iter();
    let mut next = |node, wanted: &dyn Fn(&What) -> bool| {
        rest.find(|event| event.node == node && wanted(&event.what))
            .cloned()
            .unwrap()
    };
    let marked = next(2, &|what| {
        matches!(
            what,
            What::Marked {
                neighbor: 3,
                stale: true,
                ..
            }
        )
    });
    let broken = next(2, &|what| {
        matches!(
            what,
            What::Link {
                neighbor: 3,
                state: LinkState::Broken,
                ..
            }
        )
    });
    assert!(broken.time_ns > marked.time_ns + SECOND / 2);
    let What::Dropped { packet: lost, .. } =
        next(2, &|what| matches!(what, What::Dropped { .. })).what
    else {
        unreachable!()
    };
    next(2, &|what| {
        matches!(
            what,
            What::CacheUpdate {
                notified: 1,
                from: 2,
                to: 3,
                ..
            }
        )
    });
    next(
        1,
        &|what| matches!(what, What::Salvaged { packet, cached_copy: true, .. } if *packet == lost),
    );
    next(0, &|what| {
        matches!(what, What::LinkRemoved { from: 2, to: 3, .. })
    });
    assert!(events.iter().any(
        |event| matches!(event.what, What::Delivered { packet, hops: 4, .. } if packet == lost)
    ));
    assert_eq!(summary.pdr, 1.0);
}
