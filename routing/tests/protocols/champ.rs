//! CHAMP against Valera, Seah and Rao.

use hopbench_routing::champ::Config;
use hopbench_routing::{
    BROADCAST, Datagram, DropCause, Kind, NodeId, PacketId, Protocol, Reception, Report, address,
};

use crate::net::{MS, Net, SECOND, node};

/// With no jitter every flood spreads in rings, so that all shortest paths are found.
fn champ(chains: &str, change: impl FnOnce(&mut Config)) -> Net {
    let mut config = Config::default();
    config.jitter_s = 0.0;
    change(&mut config);
    Net::of(&Protocol::Champ(config), chains)
}

fn salvages(net: &Net) -> Vec<(NodeId, PacketId, bool)> {
    let salvage = |(at, report): &(NodeId, Report)| match *report {
        Report::Salvaged {
            packet,
            cached_copy,
        } => Some((*at, packet, cached_copy)),
        _ => None,
    };
    net.reports.iter().filter_map(salvage).collect()
}

/// Tells node `to` that its neighbour `from` is `hops` from `target`.
fn offer_route(net: &mut Net, from: char, to: char, target: NodeId, hops: u8) {
    let mut reply = vec![2, hops, 0, 0];
    for node in [node(to), target, node(to)] {
        reply.extend(address(node).octets());
    }
    let id = PacketId {
        source: node(from),
        ident: 0,
    };
    let packet = Datagram::new(id, node(to), 253, reply.into()).emit();
    let reception = Reception::new(node(from), node(to), packet, 20.0);
    net.call(node(to), |router, now| {
        router.handle_packet(now, &reception)
    });
}

#[test]
fn only_the_shortest_routes_are_kept_and_packets_take_them_in_turn() {
    let mut net = champ("ABE ACE ADE AFGE", |_| {});
    let packets = [(); 5].map(|()| net.send("AE"));
    assert_eq!(net.cache('A'), ["ABE", "ACE"].map(String::from).into());
    let journeys = packets.map(|packet| net.journey(packet));
    assert_eq!(journeys[1..], ["AB BE", "AC CE", "AB BE", "AC CE"]);
    assert_eq!(net.senders(Kind::Reply).matches('E').count(), 2);
    assert!(net.cache('G').is_empty());
}

#[test]
fn packets_are_laid_out_as_documented() {
    let mut net = champ("ABDE ACD", |_| {});
    net.send("AE");
    net.cut("DE");
    let lost = net.send("AE");
    let first = |kind, from| {
        let mut all = net.sent.iter();
        all.find(|sent| (sent.kind, sent.from) == (kind, node(from)))
            .unwrap()
    };
    let request = &first(Kind::Request, 'D').packet;
    let (high, low) = (request[22], request[23]);
    assert_eq!(request[8..10], [62, 253]);
    assert_eq!(request[20..], [1, 2, high, low, 10, 0, 0, 1, 10, 0, 0, 5]);

    let reply = first(Kind::Reply, 'D');
    assert_eq!(reply.to, BROADCAST);
    assert_eq!(reply.packet[20..22], [2, 1]);
    assert_eq!(reply.packet[22..32], request[22..]);
    assert_eq!(reply.packet[32..], [10, 0, 0, 2, 10, 0, 0, 3]);

    let data = &first(Kind::Data, 'B').packet;
    assert_eq!(data[20..28], [0, 2, 17, 0, 10, 0, 0, 2]);
    assert_eq!(data[28..], *b"some data");

    let error = &first(Kind::Error, 'D').packet;
    assert_eq!(error[20..32], [3, 1, 0, 0, 10, 0, 0, 1, 10, 0, 0, 5]);
    assert_eq!(error[32..], [10, 0, 0, 2, 0, lost.ident as u8, 0, 0]);
}

#[test]
fn the_node_at_a_break_uses_its_other_route_and_tells_nobody() {
    let mut net = champ("ABCE BDE", |_| {});
    net.send("AE");
    net.cut("BC");
    let packets = [(); 2].map(|()| net.send("AE"));
    assert_eq!(net.delivered[1..], packets);
    assert!(matches!(salvages(&net)[..], [(1, _, false)]));
    assert_eq!(net.senders(Kind::Error), "");
}

/// B has two routes to H. The link from D to E breaks, two hops below B.
fn break_two_hops_below_the_fork(data_cache_packets: usize) -> (Net, PacketId) {
    let mut net = champ("ABCDEH BFGIH", |config| {
        config.data_cache_packets = data_cache_packets;
    });
    net.send("AH");
    if net.routers[1].next_hop(net.now, node('H')) != Some(node('C')) {
        net.send("AH");
    }
    net.cut("DE");
    net.sent.clear();
    let packet = net.send("AH");
    (net, packet)
}

#[test]
fn a_node_two_hops_above_the_break_salvages_from_its_data_cache() {
    let (net, packet) = break_two_hops_below_the_fork(5);
    assert_eq!(net.journey(packet), "AB BC CD DE BF FG GI IH");
    assert_eq!(net.senders(Kind::Error), "DC");
    assert_eq!(net.senders(Kind::Request), "");
    assert_eq!(salvages(&net), [(node('B'), packet, true)]);
    assert_eq!(net.delivered.last(), Some(&packet));
    assert_eq!(net.cache('B'), ["BFH".to_string()].into());
}

#[test]
fn without_a_copy_the_error_goes_on_to_the_source() {
    let (net, packet) = break_two_hops_below_the_fork(0);
    assert_eq!(net.senders(Kind::Error), "DCB");
    assert_eq!(net.dropped, [(packet, DropCause::LinkFailure)]);
    assert!(!net.delivered.contains(&packet));
}

#[test]
fn the_source_keeps_its_copies_until_it_has_a_new_route() {
    let mut net = champ("ABC", |_| {});
    net.send("AC");
    net.cut("BC");
    net.join("ADEC");
    let packets = [(); 3].map(|()| net.offer(0, 2));
    net.run(SECOND);
    assert_eq!(net.delivered[1..], packets);
}

#[test]
fn a_copy_made_because_only_an_ack_was_lost_is_not_delivered_again() {
    let mut net = champ("ABD ACD", |_| {});
    net.send("AD");
    let packet = net.send("AD");
    let sent = net
        .sent
        .iter()
        .rfind(|sent| sent.from == 0)
        .unwrap()
        .clone();
    net.call(0, |router, now| {
        router.handle_link_failure(now, sent.to, sent.packet)
    });
    net.run(SECOND);
    assert_eq!(net.journey(packet), "AB BD AC CD");
    assert_eq!(net.delivered.len(), 2);
}

#[test]
fn a_longer_route_is_taken_only_once_the_old_one_is_no_longer_fresh() {
    let mut net = champ("BAC", |_| {});
    for (pause, from, hops, route) in [
        (0, 'B', 2, "ABZ"),
        (900 * MS, 'C', 3, "ABZ"),
        (200 * MS, 'C', 3, "ACZ"),
        (0, 'B', 1, "ABZ"),
    ] {
        net.run(pause);
        offer_route(&mut net, from, 'A', node('Z'), hops);
        assert_eq!(net.cache('A'), [route.to_string()].into());
    }
}

#[test]
fn a_packet_does_not_follow_a_cycle_in_the_tables() {
    let mut net = champ("ABCA", |_| {});
    for (from, to, hops) in [('B', 'A', 3), ('C', 'B', 2), ('A', 'C', 4)] {
        offer_route(&mut net, from, to, node('Z'), hops);
    }
    let packet = net.send("AZ");
    assert_eq!(net.journey(packet), "AB BC");
    assert!(net.cache('A').is_empty());
}

#[test]
fn a_ring_margin_limits_the_first_request_for_a_lost_route() {
    for (margin, relays) in [(0, "ABDEFG"), (1, "ABDEADEFG")] {
        let mut net = champ("ABC ADEFG", |config| config.ring_margin_hops = margin);
        net.send("AC");
        net.cut("BC");
        net.join("GC");
        net.sent.clear();
        let packet = net.send("AC");
        net.cut("AB");
        net.run(3 * SECOND);
        assert_eq!(net.senders(Kind::Request), relays);
        assert_eq!(net.delivered.last(), Some(&packet));
    }
}

#[test]
fn floods_back_off_and_the_packet_is_given_up_after_30_seconds() {
    let mut net = champ("AB", |_| {});
    let packet = net.offer(0, 25);
    net.run(60 * SECOND);
    let floods = net.sent.iter().filter(|sent| sent.from == 0);
    let times: Vec<_> = floods.map(|sent| sent.time / SECOND).collect();
    assert_eq!(times, [0, 2, 6, 14, 24]);
    assert_eq!(net.dropped, [(packet, DropCause::NoRoute)]);
    assert_eq!(net.routers[0].poll_timeout(), None);
}

#[test]
fn the_route_cache_is_bounded_and_empties_again() {
    let mut net = champ("AB", |_| {});
    (2..6000).for_each(|target| offer_route(&mut net, 'B', 'A', target, 1));
    assert_eq!(net.routers[0].routes(net.now).len(), 4096);
    net.run(10 * SECOND);
    offer_route(&mut net, 'B', 'A', 7000, 1);
    assert_eq!(net.routers[0].routes(net.now).len(), 1);
}
