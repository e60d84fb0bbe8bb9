//! Stale marking and host recovery, against the figures of Chuan and Kuo.

use hopbench_routing::{Dialect, Host, Kind, LinkState, Protocol, Report};
use rand::RngExt;

use crate::dsr::preset;
use crate::net::{MS, Net, SECOND, letters, node, nodes};
use crate::properties::{pair, random_net};

fn rssi() -> Protocol {
    preset("dsr-rssi", |config| config.promiscuous = false)
}

/// The link monitor of the first node changes its verdict on the second.
pub(crate) fn monitor(net: &mut Net, link: &str, state: LinkState) {
    net.call(nodes(link)[0], |router, now| {
        router.handle_link_state(now, nodes(link)[1], state)
    });
    net.run(100 * MS);
}

fn stale(net: &Net, letter: char) -> Vec<String> {
    let routes = net.routers[usize::from(node(letter))].routes(net.now);
    routes
        .iter()
        .filter(|route| route.stale)
        .map(|route| letters(&route.nodes))
        .collect()
}

/// Each message of stale marking: its sender, its first option's type, and the nodes in that.
fn messages(net: &Net) -> Vec<String> {
    let show = |sent: &crate::net::Sent| {
        let name =
            ["confirm", "ok", "broken", "recover", "neighbor"][usize::from(sent.packet[24] - 18)];
        let body = &sent.packet[26..26 + usize::from(sent.packet[25])];
        let named: Vec<_> = body
            .as_chunks()
            .0
            .iter()
            // The header of the padding.
            .skip(1)
            .map(|&number| u16::from_be_bytes(number))
            .collect();
        format!("{} {name} {}", letters(&[sent.from]), letters(&named))
            .trim()
            .to_owned()
    };
    net.sent
        .iter()
        .filter(|sent| sent.kind == Kind::Other)
        .map(show)
        .collect()
}

#[test]
fn a_stale_route_carries_data_but_answers_no_request() {
    let mut net = Net::of(&rssi(), "ABCX");
    net.send("AX");
    monitor(&mut net, "AB", LinkState::Weak);
    assert_eq!(stale(&net, 'A'), ["ABCX"]);
    let packet = net.send("AX");
    assert_eq!(net.journey(packet), "AB BC CX");
    net.join("EA");
    net.sent.clear();
    net.send("EX");
    assert_eq!(net.senders(Kind::Reply), "BA");
}

#[test]
fn figure_2_1_a_recovered_route_is_confirmed_by_the_neighbour() {
    let mut net = Net::of(&rssi(), "ABCX");
    net.send("AX");
    monitor(&mut net, "AB", LinkState::Weak);
    monitor(&mut net, "AB", LinkState::Good);
    assert_eq!(messages(&net), ["A confirm BCX", "B ok BCX"]);
    assert!(stale(&net, 'A').is_empty());
    net.run(10 * SECOND);
    assert_eq!(net.cache('A'), ["ABCX".into()].into());
}

#[test]
fn figure_2_1_a_neighbour_whose_own_route_is_stale_stays_silent() {
    let mut net = Net::of(&rssi(), "ABCX");
    net.send("AX");
    monitor(&mut net, "AB", LinkState::Weak);
    monitor(&mut net, "BC", LinkState::Weak);
    monitor(&mut net, "AB", LinkState::Good);
    assert_eq!(messages(&net), ["A confirm BCX"]);
    assert_eq!(stale(&net, 'A'), ["ABCX"]);
}

#[test]
fn figure_2_2_link_broken_spreads_until_a_node_has_a_substitute() {
    let mut net = Net::of(
        &preset("dsr-rssi", |config| {
            config.promiscuous = false;
            config.ring_zero = false;
            // In the figure B and C have cached the reply.
            config.dialect = Dialect::Rfc;
        }),
        "ABCX AWX",
    );
    net.send("AX");
    net.join("CD");
    assert_eq!(net.cache('A'), ["ABCX".into(), "AWX".into()].into());
    monitor(&mut net, "CX", LinkState::Weak);
    net.run(1800 * MS);
    assert!(messages(&net).is_empty());
    net.run(SECOND);
    assert_eq!(messages(&net), ["C broken X", "B broken X"]);
    assert_eq!(net.cache('A'), ["ABC".into(), "AWX".into()].into());
}

#[test]
fn figure_2_3_a_restarted_host_gets_back_the_routes_whose_next_hop_answers() {
    for c_is_there in [true, false] {
        let mut net = Net::of(&rssi(), "ABCX");
        net.send("AX");
        // In the figure C has no route through B, so it starts afresh too.
        for id in nodes("BC") {
            net.routers[usize::from(id)] = rssi().router(&Host::new(id, 2 * MS, 9)).unwrap();
        }
        if !c_is_there {
            net.cut("BC");
        }
        net.call(node('B'), |router, now| router.handle_restart(now));
        net.run(250 * MS);
        let mut said = messages(&net);
        said.sort();
        let expected = ["A confirm BCX", "B ok BCX", "B recover", "C neighbor"];
        assert_eq!(
            said,
            if c_is_there {
                expected.to_vec()
            } else {
                vec![expected[0], expected[2]]
            }
        );
        assert_eq!(net.cache('B').contains("BCX"), c_is_there);
    }
}

#[test]
fn the_adaptive_threshold_rises_after_a_surprise_and_falls_after_a_false_alarm() {
    let mut net = Net::of(
        &preset("dsr-rssi", |config| config.adaptive_marking = true),
        "AB",
    );
    for state in [
        LinkState::Broken,
        LinkState::Weak,
        LinkState::Good,
        LinkState::Weak,
        LinkState::Broken,
    ] {
        monitor(&mut net, "AB", state);
    }
    assert_eq!(net.thresholds, [10.5, 10.4]);
}

#[test]
fn the_adaptive_period_shrinks_where_weak_links_break_quickly() {
    for adaptive in [false, true] {
        let mut net = Net::of(
            &preset("dsr-rssi", |config| config.adaptive_marking = adaptive),
            "AB",
        );
        for _ in 0..20 {
            monitor(&mut net, "AB", LinkState::Weak);
            monitor(&mut net, "AB", LinkState::Broken);
        }
        net.send("AB");
        monitor(&mut net, "AB", LinkState::Weak);
        net.run(500 * MS);
        assert_eq!(net.cache('A').is_empty(), adaptive);
    }
}

#[test]
fn a_stale_route_never_answers_a_request() {
    for name in ["dsr-rssi", "dsr-full"] {
        let protocol = preset(name, |config| {
            config.stale_period_s = 1000.0;
            config.gratuitous_replies = false;
        });
        let mut answers = 0;
        for seed in 0..30 {
            let (mut net, mut rng) = random_net(&protocol, seed);
            let mut weak = Vec::new();
            for _ in 0..40 {
                let (one, other) = pair(&mut rng);
                if net.link(one, other).is_some() && rng.random_bool(0.7) {
                    weak.push([one, other]);
                    net.call(one, |router, now| {
                        router.handle_link_state(now, other, LinkState::Weak)
                    });
                }
                net.sent.clear();
                net.reports.clear();
                let (source, destination) = pair(&mut rng);
                net.offer(source, destination);
                net.run(400 * MS);
                for (_, report) in &net.reports {
                    let Report::Replied {
                        route,
                        from_cache: true,
                    } = report
                    else {
                        continue;
                    };
                    // The replier is the reply's IP source.
                    let carries =
                        |sent: &&crate::net::Sent| sent.kind == Kind::Reply && sent.to == route[0];
                    let repliers: Vec<_> = net
                        .sent
                        .iter()
                        .filter(carries)
                        .filter(|sent| offered(&sent.packet) == route[1..])
                        .map(|sent| u16::from(sent.packet[15]) - 1)
                        .collect();
                    for link in route
                        .array_windows()
                        .filter(|[from, _]| repliers.contains(from))
                    {
                        answers += 1;
                        assert!(!weak.contains(link), "{name}, seed {seed}");
                    }
                }
            }
        }
        assert!(answers > 100, "{name}");
    }
}

/// The addresses of a Route Reply option that comes first in its header.
fn offered(packet: &[u8]) -> Vec<u16> {
    packet[27..26 + usize::from(packet[25])]
        .chunks(4)
        .map(|address| u16::from(address[3]) - 1)
        .collect()
}

#[test]
fn a_silent_neighbour_is_marked_until_it_speaks_again() {
    let mut net = Net::of(&rssi(), "ABC");
    net.send("AC");
    net.run(9 * SECOND);
    assert_eq!(stale(&net, 'A'), [""; 0]);
    net.run(2500 * MS);
    assert_eq!(stale(&net, 'A'), ["ABC"]);
    net.send("AC");
    net.send("AC");
    net.run(3 * SECOND);
    assert!(stale(&net, 'A').is_empty() && net.cache('A').contains("ABC"));
    net.run(15 * SECOND);
    assert_eq!(net.cache('A'), [].into());

    let mut net = Net::of(&preset("dsr-rssi", |config| config.silence_s = 0.0), "ABC");
    net.send("AC");
    net.run(60 * SECOND);
    assert!(stale(&net, 'A').is_empty() && net.cache('A').contains("ABC"));
}
