//! ns-2's ARP between a router and its MAC.

use hopbench_testbed::{DropCause, FrameType, What};

use crate::{run, text};

const LINE: &str = r#"
    duration = 3
    medium = "packet"
    channel.model = "links"
    channel.link = [{ from = 0, to = 1, loss_db = 75 }, { from = 1, to = 2, loss_db = 75 }]
    routing = { protocol = "static", routes = [[0, 1, 2]] }
    traffic.flow = [{ source = 0, destination = 2, interval_s = 0.2, max_packets = 9 }]
"#;

#[test]
fn each_link_costs_one_request_and_one_reply_which_are_not_routing_overhead() {
    for (arp, expected) in [
        ("false", &[][..]),
        ("true", &[(0, None), (1, Some(0)), (1, None), (2, Some(1))]),
    ] {
        let (summary, events) = run(&text(LINE, &[("mac.arp", arp)]));
        assert_eq!((summary.delivered, summary.routing_tx), (9, 0));
        let messages = events.iter().filter_map(|event| match event.what {
            What::Transmitted {
                frame: FrameType::Data,
                to,
                packet: None,
                ..
            } => Some((event.node, to)),
            _ => None,
        });
        assert_eq!(messages.collect::<Vec<_>>(), expected);
    }
}

#[test]
fn of_four_packets_to_a_silent_neighbour_two_are_evicted_and_two_fail() {
    let changes = [("mac.arp", "true"), ("channel.link.1.loss_db", "200")];
    let (summary, _) = run(&text(LINE, &changes));
    let expected = [(DropCause::LinkFailure, 4), (DropCause::QueueFull, 4)];
    assert_eq!(Vec::from_iter(summary.dropped), expected);
    assert_eq!(summary.in_flight, 1);
}

#[test]
fn by_default_only_a_protocol_that_imitates_ns2_has_it() {
    for (scenario, change, expected) in [
        ("ns2", ("routing.protocol", "aodv"), true),
        ("ns2", ("routing.protocol", "dsr-full"), false),
        (
            "ns2",
            (
                "routing",
                "{ default_dialect = 'ns2', protocol = 'dsr', dialect = 'rfc' }",
            ),
            false,
        ),
        (
            "demo",
            ("routing", "{ protocol = 'dsr', dialect = 'ns2' }"),
            false,
        ),
        ("demo", ("version", "1"), false),
    ] {
        let text = hopbench_testbed::Scenario::open(scenario, &[change])
            .unwrap()
            .to_toml();
        assert!(
            text.contains(&format!("\narp = {expected}\n")),
            "{change:?}"
        );
    }
}
