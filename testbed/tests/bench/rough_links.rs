//! DSR on links that fade, lose frames, or differ by direction.

use hopbench_testbed::{DropCause, Event, Kind, What};

use crate::{built_in, run, text};

/// The share of node 0's packets, after the first ten seconds, that left it for each next hop.
fn share_sent_to(events: &[Event], node: u16) -> f64 {
    let hops = events.iter().filter_map(|event| match event.what {
        What::Routed {
            next_hop,
            kind: Kind::Data,
            ..
        } if event.node == 0 && event.time_ns > 10_000_000_000 => next_hop,
        _ => None,
    });
    let hops: Vec<_> = hops.collect();
    hops.iter().filter(|&&hop| hop == node).count() as f64 / hops.len() as f64
}

/// Node 0 sends to node 2, directly or through node 1.
fn triangle(direct: &str) -> String {
    format!(
        "medium = 'packet'
        duration = 40
        channel.model = 'links'
        channel.link = [{{ from = 0, to = 1, loss_db = 70 }}, {{ from = 1, to = 2, loss_db = 70 }}, {direct}]
        traffic.flow = [
          {{ source = 0, destination = 2, interval_s = 0.1, stop_s = 38 }},
          {{ source = 1, destination = 2, interval_s = 1, stop_s = 38 }},
        ]"
    )
}

#[test]
fn dsr_full_leaves_a_strong_link_that_loses_most_frames_and_keeps_one_that_loses_few() {
    for (loss, shares) in [(0.65, 0.8..=1.0), (0.1, 0.0..=0.05)] {
        let direct = format!("{{ from = 0, to = 2, loss_db = 70, frame_loss = {loss} }}");
        let (summary, events) = run(&text(&triangle(&direct), &[]));
        let share = share_sent_to(&events, 1);
        assert!(
            summary.pdr > 0.99 && shares.contains(&share),
            "{loss}: {share}, {summary:?}"
        );
    }
}

#[test]
fn dsr_full_leaves_a_link_that_it_hears_well_but_that_is_too_faint_the_other_way() {
    let direct = "{ from = 2, to = 0, loss_db = 70, one_way = true }, \
                  { from = 0, to = 2, loss_db = 130, one_way = true }";
    let (summary, events) = run(&text(&triangle(direct), &[]));
    assert!(
        summary.pdr > 0.99 && share_sent_to(&events, 1) > 0.95,
        "{summary:?}"
    );
}

#[test]
fn in_the_demo_stale_marks_move_the_traffic_before_the_link_breaks() {
    for (marking, breaks) in [("keep", false), ("off", true)] {
        let changes = [("medium", "packet"), ("routing.stale_marking", marking)];
        let (summary, events) = run(&built_in("demo", &changes));
        let is_lost = |event: &Event| {
            matches!(
                event.what,
                What::Unanswered {
                    kind: Kind::Data,
                    ..
                }
            )
        };
        assert_eq!(events.iter().any(is_lost), breaks, "{marking}");
        assert!(summary.pdr > 0.99);
    }
}

#[test]
fn under_fading_errors_stay_few_and_stale_marking_averages_for_longer() {
    let changes = |protocol| {
        [
            ("duration", "30"),
            ("channel.fading", "rayleigh"),
            ("traffic.flow.0.start_spread_s", "5"),
            ("routing.protocol", protocol),
        ]
    };
    let (summary, _) = run(&built_in("ns2", &changes("dsr-full")));
    assert!(
        summary.pdr > 0.95 && summary.overhead < Some(0.5),
        "{summary:?}"
    );
    for (protocol, line) in [
        ("dsr-rssi", "smoothing_s = 3.0"),
        ("dsr-full", "smoothing_s = 0.25"),
    ] {
        assert!(built_in("ns2", &changes(protocol)).to_toml().contains(line));
    }
}

#[test]
fn backpressure_drops_from_a_flood_of_udp_but_never_from_tcp() {
    for (kind, drops) in [("cbr", true), ("tcp", false)] {
        let scenario = format!(
            "medium = 'packet'
            duration = 10
            mac.queue_packets = 4000
            channel.model = 'links'
            channel.link = [
              {{ from = 0, to = 1, loss_db = 70 }},
              {{ from = 1, to = 2, loss_db = 70, frame_loss = 0.3 }},
            ]
            [[traffic.flow]]
            kind = '{kind}'
            source = 0
            destination = 2
            interval_s = 0.005
            window_segments = 40"
        );
        let (summary, _) = run(&text(&scenario, &[]));
        let has_dropped = summary.dropped.contains_key(&DropCause::QueueFull);
        assert!(
            summary.delivered > 100 && has_dropped == drops,
            "{summary:?}"
        );
    }
}
