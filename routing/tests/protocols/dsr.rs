//! DSR against RFC 4728.

use bytes::Bytes;
use hopbench_routing::{BROADCAST, Datagram, Dialect, DropCause, Kind, Protocol, Report, dsr};

use crate::net::{MS, Net, SECOND, node, nodes};

/// A DSR preset with some settings changed.
pub(crate) fn preset(name: &str, change: impl FnOnce(&mut dsr::Config)) -> Protocol {
    let Some(Protocol::Dsr(mut config)) = Protocol::preset(name) else {
        panic!("{name} is not DSR");
    };
    change(&mut config);
    Protocol::Dsr(config)
}

fn deaf() -> Protocol {
    preset("dsr", |config| config.promiscuous = false)
}

fn last(net: &Net, kind: Kind, from: char) -> Bytes {
    let sent = net
        .sent
        .iter()
        .rfind(|sent| (sent.kind, sent.from) == (kind, node(from)));
    sent.unwrap().packet.clone()
}

#[test]
fn a_flood_follows_ring_zero_and_finds_the_route() {
    let mut net = Net::of(&deaf(), "ABCD");
    let packet = net.send("AD");
    assert_eq!(net.senders(Kind::Request), "AABC");
    assert_eq!(net.senders(Kind::Reply), "DCB");
    assert_eq!(net.journey(packet), "AB BC CD");
    assert_eq!(net.delivered, [packet]);
    let ttls: Vec<_> = net.sent[..4].iter().map(|sent| sent.packet[8]).collect();
    assert_eq!(ttls, [1, 255, 254, 253]);
}

#[test]
fn options_are_laid_out_as_in_section_6() {
    let mut net = Net::of(&deaf(), "ABCD");
    net.send("AD");
    net.cut("CD");
    net.send("AD");
    let flood = net.sent.iter().find(|sent| sent.from == node('C')).unwrap();
    let (request, id) = (&flood.packet, &flood.packet[26..28]);
    assert_eq!(request[9], 48);
    assert_eq!(request[12..20], [10, 0, 0, 1, 255, 255, 255, 255]);
    #[rustfmt::skip]
    let expected = [
        (request, &[59, 0, 0, 16, 1, 14, id[0], id[1], 10, 0, 0, 4, 10, 0, 0, 2, 10, 0, 0, 3][..]),
        (&last(&net, Kind::Reply, 'D'), &[59, 0, 0, 27, 2, 13, 0, 10, 0, 0, 2, 10, 0, 0, 3, 10, 0, 0, 4,
            96, 10, 0, 2, 10, 0, 0, 3, 10, 0, 0, 2]),
        (&last(&net, Kind::Data, 'B').slice(..36), &[17, 0, 0, 12, 96, 10, 0, 1, 10, 0, 0, 2, 10, 0, 0, 3]),
        (&last(&net, Kind::Error, 'C'), &[59, 0, 0, 24, 3, 14, 1, 0, 10, 0, 0, 3, 10, 0, 0, 1, 10, 0, 0, 4,
            96, 6, 0, 1, 10, 0, 0, 2]),
    ];
    for (packet, header) in expected {
        assert_eq!(&packet[20..], header);
    }
}

#[test]
fn a_packet_to_a_neighbour_needs_no_header() {
    let mut net = Net::of(&deaf(), "AB");
    net.send("AB");
    let datagram = Datagram::parse(&last(&net, Kind::Data, 'A')).unwrap();
    assert_eq!(
        (datagram.protocol, &datagram.payload[..]),
        (17, &b"some data"[..])
    );
}

#[test]
fn a_neighbour_answers_from_its_cache_unless_that_is_off() {
    for (cache_replies, requests) in [(true, "E"), (false, "EEBAC")] {
        let protocol = preset("dsr", |config| {
            config.promiscuous = false;
            config.cache_replies = cache_replies;
        });
        let mut net = Net::of(&protocol, "ABCD");
        net.send("AD");
        net.join("EB");
        net.sent.clear();
        let packet = net.send("ED");
        assert_eq!(net.senders(Kind::Request).len(), requests.len());
        assert_eq!(net.journey(packet), "EB BC CD");
        let reply = Report::Replied {
            route: nodes("EBCD"),
            from_cache: cache_replies,
        };
        assert!(net.reports.contains(&(node('E'), reply)));
    }
}

#[test]
fn floods_back_off_and_the_packet_is_given_up_after_30_seconds() {
    let mut net = Net::of(&preset("dsr", |config| config.ring_zero = false), "AB");
    let packet = net.send("AZ");
    net.run(60 * SECOND);
    let floods = net
        .sent
        .iter()
        .filter(|sent| sent.from == 0 && sent.to == BROADCAST);
    let tenths: Vec<_> = floods.map(|sent| sent.time / (100 * MS)).collect();
    assert_eq!(tenths, [0, 5, 15, 35, 75, 155, 255]);
    assert_eq!(net.dropped, [(packet, DropCause::NoRoute)]);
}

#[test]
fn a_full_send_buffer_drops_its_oldest_and_empties_in_order() {
    let mut net = Net::of(
        &preset("dsr", |config| config.send_buffer_packets = 3),
        "ABC",
    );
    let packets = [(); 4].map(|()| net.offer(node('A'), node('C')));
    net.run(SECOND);
    assert_eq!(net.dropped, [(packets[0], DropCause::BufferFull)]);
    assert_eq!(net.delivered, packets[1..]);
}

#[test]
fn a_break_is_reported_upstream_and_the_packet_is_salvaged() {
    let mut net = Net::of(&deaf(), "ABCD");
    net.send("AD");
    net.join("ED");
    net.send("ED");
    net.join("CE");
    net.cut("CD");
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AB BC CD CE ED");
    assert!(net.delivered.contains(&packet));
    assert_eq!(net.senders(Kind::Error), "CB");
    assert_eq!(net.cache('A'), ["ABC".into()].into());
    // Salvaged once, with C as the first address and one segment left.
    assert_eq!(
        last(&net, Kind::Data, 'C')[24..36],
        [96, 10, 0, 0x41, 10, 0, 0, 3, 10, 0, 0, 5]
    );
}

#[test]
fn the_next_flood_repeats_the_error_so_that_no_cache_offers_the_link() {
    for (gratuitous_errors, journey) in [(true, false), (false, true)] {
        let protocol = preset("dsr", |config| {
            config.promiscuous = false;
            config.gratuitous_errors = gratuitous_errors;
        });
        let mut net = Net::of(&protocol, "ABCD");
        net.send("AD");
        net.join("EFB");
        net.send("ED");
        net.join("AGF");
        net.cut("CD");
        net.send("AD");
        let packet = net.send("AD");
        assert_eq!(net.journey(packet).starts_with("AG GF"), journey);
    }
}

#[test]
fn a_promiscuous_node_learns_routes_and_errors_from_the_side() {
    let mut net = Net::of(&preset("dsr", |_| {}), "ABCD");
    net.send("AD");
    net.join("EB");
    net.send("AD");
    assert_eq!(net.cache('E'), ["EBCD".into()].into());
    net.cut("CD");
    net.send("AD");
    assert_eq!(net.cache('E'), ["EBA".into(), "EBC".into()].into());
}

#[test]
fn a_node_that_overhears_its_own_packet_early_shortens_the_route() {
    let mut net = Net::of(&preset("dsr", |_| {}), "ABCDE");
    net.send("AE");
    net.join("BD");
    net.send("AE");
    let packet = net.send("AE");
    assert_eq!(net.journey(packet), "AB BD DE");
}

#[test]
fn the_dialects_differ_in_what_a_relay_does_with_a_reply() {
    for (dialect, caches, seeks) in [(Dialect::Rfc, true, false), (Dialect::Ns2, false, true)] {
        let protocol = preset("dsr", |config| {
            (config.promiscuous, config.dialect) = (false, dialect)
        });
        let mut net = Net::of(&protocol, "ABCD");
        net.offer(node('A'), node('D'));
        while net.senders(Kind::Reply) != "DC" {
            assert!(net.step(SECOND));
        }
        assert_eq!(net.cache('C').contains("CD"), caches);
        net.cut("AB");
        net.sent.clear();
        net.run(100 * MS);
        assert_eq!(net.senders(Kind::Request).contains('B'), seeks);
    }
}

pub(crate) fn rfc(name: &str) -> Protocol {
    preset(name, |config| config.dialect = Dialect::Rfc)
}

#[test]
fn a_request_that_came_over_a_one_way_link_does_not_stop_discovery() {
    for name in [
        "dsr",
        "dsr-maxlife",
        "dsr-update",
        "dsr-rssi",
        "dsr-sd",
        "dsr-full",
    ] {
        let mut net = Net::of(&rfc(name), "ABD AXYB");
        net.deaf.push([node('B'), node('A')]);
        let packets: Vec<_> = (0..20).map(|_| net.send("AD")).collect();
        net.run(10 * SECOND);
        let arrived = packets.iter().filter(|it| net.delivered.contains(it));
        assert_eq!(arrived.count(), 20, "{name}");
    }
}

#[test]
fn in_the_rfc_a_longer_cached_route_waits_and_is_not_offered_once_a_shorter_is_in_use() {
    for (protocol, repliers) in [(rfc("dsr"), 1), (preset("dsr", |_| {}), 2)] {
        let mut net = Net::of(&protocol, "BE CVWXYE");
        net.send("BE");
        net.send("CE");
        net.join("BAC");
        net.sent.clear();
        net.send("AE");
        assert_eq!(net.senders(Kind::Reply), "BC"[..repliers]);
    }
}

#[test]
fn in_the_rfc_a_node_caches_the_way_back_along_a_data_packets_route() {
    for (protocol, knows) in [(rfc("dsr"), true), (preset("dsr", |_| {}), false)] {
        let mut net = Net::of(&protocol, "BCD");
        net.send("BD");
        // B answers from its cache, so that no request reaches D.
        net.join("AB");
        net.send("AD");
        assert_eq!(net.cache('D').contains("DCBA"), knows);
    }
}

#[test]
fn in_the_rfc_an_overheard_route_is_cached_both_ways_and_a_replys_only_as_far_as_it_has_come() {
    let mut net = Net::of(&rfc("dsr"), "ABCD CX");
    net.deaf.push([node('B'), node('A')]);
    net.send("AD");
    assert_eq!(net.senders(Kind::Reply), "DCB");
    assert!(net.cache('X').contains("XCD"));
    let mut routes = net.cache('C').into_iter().chain(net.cache('X'));
    assert!(routes.all(|route| !route.contains('A')));
    net.deaf.clear();
    net.run(10 * SECOND);
    assert!(net.cache('X').contains("XCBA"));
}

/// B, which A does not hear, has failed to pass it a reply from C.
fn blacklisted() -> Net {
    let mut net = Net::of(&rfc("dsr"), "ABC");
    net.deaf.push([node('B'), node('A')]);
    net.send("AC");
    net.sent.clear();
    net
}

#[test]
fn a_questionable_link_is_tested_before_a_request_that_came_over_it_is_taken() {
    for is_mended in [false, true] {
        let mut net = blacklisted();
        net.deaf.retain(|_| !is_mended);
        let from_b = |net: &Net| {
            let sent = net.sent.iter().filter(|sent| sent.from == node('B'));
            Vec::from_iter(sent.map(|sent| (sent.kind, sent.to, sent.packet[8])))
        };
        net.run(1700 * MS);
        assert_eq!(from_b(&net), []);
        net.run(3 * SECOND);
        assert_eq!(from_b(&net)[0], (Kind::Request, node('A'), 1));
        assert_eq!(from_b(&net).len() > 1, is_mended);
        assert_eq!(net.delivered.len(), usize::from(is_mended));
        assert_eq!(net.rejected, []);
    }
}

#[test]
fn a_blacklisted_neighbour_is_still_answered_by_its_target() {
    let mut net = blacklisted();
    net.deaf.clear();
    let packet = net.send("AB");
    assert!(net.delivered.contains(&packet));
}

#[test]
fn a_neighbour_that_passes_a_nodes_request_on_leaves_its_blacklist() {
    let mut net = blacklisted();
    net.deaf.clear();
    net.send("BZ");
    net.run(500 * MS);
    assert_eq!(net.delivered.len(), 1);
}
