//! AODV against RFC 3561.

use bytes::Bytes;
use hopbench_routing::Dialect;
use hopbench_routing::aodv::{Config, LinkSensing, LocalRepair, SelectiveRefresh};
use hopbench_routing::{
    BROADCAST, Datagram, DropCause, Host, Kind, Nanos, NodeId, PacketId, ParseError, Protocol,
    Reception, Report, address,
};
use rand::RngExt;

use crate::net::{MS, Net, SECOND, Sent, node};
use crate::properties::{pair, random_net};

/// The RFC's rules, with some settings changed.
pub(crate) fn aodv(change: impl FnOnce(&mut Config)) -> Protocol {
    let mut config = Config::default();
    config.dialect = Dialect::Rfc;
    change(&mut config);
    Protocol::Aodv(config)
}

fn plain(chains: &str) -> Net {
    Net::of(&aodv(|_| {}), chains)
}

pub(crate) fn sent_by(net: &Net, kind: Kind, from: char) -> Vec<&Sent> {
    let is_wanted = |sent: &&Sent| (sent.kind, sent.from) == (kind, node(from));
    net.sent.iter().filter(is_wanted).collect()
}

/// The last message of a kind from a node, without its IP and UDP headers.
fn last(net: &Net, kind: Kind, from: char) -> &[u8] {
    &sent_by(net, kind, from).last().unwrap().packet[28..]
}

pub(crate) fn next_hop(net: &Net, at: char, destination: char) -> Option<NodeId> {
    net.routers[usize::from(node(at))].next_hop(net.now, node(destination))
}

/// Hands a node a message that was written by hand, with no UDP checksum.
pub(crate) fn inject(net: &mut Net, from: char, to: char, message: &[u8]) {
    let mut segment = vec![2, 142, 2, 142, 0, 8 + message.len() as u8, 0, 0];
    segment.extend(message);
    let id = PacketId {
        source: node(from),
        ident: 0,
    };
    let packet = Datagram::new(id, node(to), 17, segment.into()).emit();
    let reception = Reception::new(node(from), node(to), packet, 20.0);
    net.call(node(to), |router, now| {
        router.handle_packet(now, &reception)
    });
}

/// A reply for A, good for 5 s.
pub(crate) fn reply(destination: NodeId, sequence: u32, hops: u8) -> Vec<u8> {
    let fields = [
        [2, 0, 0, hops],
        address(destination).octets(),
        sequence.to_be_bytes(),
        [10, 0, 0, 1],
        5000_u32.to_be_bytes(),
    ];
    fields.concat()
}

#[test]
fn messages_are_laid_out_as_in_section_5() {
    let mut net = Net::of(&aodv(|c| c.local_repair = LocalRepair::Off), "ABCD");
    let packet = net.send("AD");
    assert_eq!(net.journey(packet), "AB BC CD");
    let flood = &sent_by(&net, Kind::Request, 'C')[0].packet;
    assert_eq!(flood[8..10], [3, 17]);
    assert_eq!(flood[12..20], [10, 0, 0, 3, 255, 255, 255, 255]);
    assert_eq!(flood[20..26], [2, 142, 2, 142, 0, 32]);
    assert_eq!(flood[28..32], [1, 0x08, 0, 2]);
    assert_eq!(flood[32..36], last(&net, Kind::Request, 'A')[4..8]);
    assert_eq!(flood[36..44], [10, 0, 0, 4, 0, 0, 0, 0]);
    assert_eq!(flood[44..], [10, 0, 0, 1, 0, 0, 0, 1]);
    let reply = last(&net, Kind::Reply, 'B');
    assert_eq!(reply[..12], [2, 0, 0, 2, 10, 0, 0, 4, 0, 0, 0, 0]);
    assert_eq!(reply[12..], [10, 0, 0, 1, 0, 0, 0x4e, 0x20]);

    net.cut("CD");
    net.send("AD");
    let error = [3, 0, 0, 1, 10, 0, 0, 4, 0, 0, 0, 1];
    assert_eq!(last(&net, Kind::Error, 'B'), error);
}

#[test]
fn a_reply_that_asks_for_it_is_acknowledged_and_damage_is_named() {
    let mut net = plain("AB");
    let mut message = reply(9, 1, 1);
    message[1] = 0x40;
    inject(&mut net, 'B', 'A', &message);
    net.run(10 * MS);
    assert_eq!(last(&net, Kind::Other, 'A'), [4, 0]);

    inject(&mut net, 'B', 'A', &message[..19]);
    inject(&mut net, 'B', 'A', &[9, 0, 0, 0]);
    let mut damaged = net.sent[0].packet.to_vec();
    damaged[29] ^= 1;
    let reception = Reception::new(0, 1, Bytes::from(damaged), 20.0);
    net.call(1, |router, now| router.handle_packet(now, &reception));
    use ParseError::{Checksum, Foreign, Truncated};
    assert_eq!(net.rejected, [Truncated, Foreign, Checksum]);
}

#[test]
fn the_ring_widens_then_floods_back_off_and_the_packet_is_given_up() {
    let rfc = aodv(|config| {
        (config.ttl_start, config.net_diameter) = (1, 35);
        (config.node_traversal_s, config.request_retries) = (0.04, 2);
    });
    let mut net = Net::of(&rfc, "AB");
    let packet = net.offer(0, 25);
    net.run(25 * SECOND);
    let requests = sent_by(&net, Kind::Request, 'A');
    let ttls: Vec<_> = requests.iter().map(|sent| sent.packet[8]).collect();
    assert_eq!(ttls, [1, 3, 5, 7, 35, 35, 35]);
    let waits = requests.windows(2).map(|two| two[1].time - two[0].time);
    let waits_ms: Vec<_> = waits.map(|wait| wait / MS).collect();
    assert_eq!(waits_ms, [240, 400, 560, 720, 2800, 5600]);
    assert_eq!(net.dropped, [(packet, DropCause::NoRoute)]);
    assert_eq!(net.routers[0].poll_timeout(), None);
}

#[test]
fn an_expired_route_is_sought_from_its_old_length_with_a_newer_number() {
    let mut net = plain("ABC");
    net.send("AC");
    net.run(21 * SECOND);
    assert_eq!(next_hop(&net, 'A', 'C'), None);
    net.send("AC");
    let request = &sent_by(&net, Kind::Request, 'A')[1].packet;
    assert_eq!((request[8], request[29]), (4, 0));
    assert_eq!(request[40..44], [0, 0, 0, 1]);
    assert_eq!(last(&net, Kind::Reply, 'C')[8..12], [0, 0, 0, 1]);
    assert_eq!(net.delivered.len(), 2);
}

#[test]
fn a_relay_answers_unless_the_d_flag_is_set_and_the_g_flag_tells_the_destination() {
    for (cache_replies, gratuitous, flags, repliers, way_back) in [
        (true, false, 0x08, "B", None),
        (true, true, 0x28, "BBC", Some(node('C'))),
        (false, false, 0x18, "DCB", Some(node('C'))),
    ] {
        let protocol = aodv(|config| {
            (config.cache_replies, config.gratuitous_replies) = (cache_replies, gratuitous);
        });
        let mut net = Net::of(&protocol, "ABCD EB");
        net.send("AD");
        net.sent.clear();
        let packet = net.send("ED");
        assert_eq!(last(&net, Kind::Request, 'E')[1], flags);
        assert_eq!(net.senders(Kind::Reply), repliers);
        assert_eq!(next_hop(&net, 'D', 'E'), way_back);
        assert_eq!(net.journey(packet), "EB BC CD");
    }
}

#[test]
fn a_newer_number_beats_a_shorter_route_across_the_rollover() {
    let mut net = plain("BAC");
    for (from, sequence, hops, chosen) in [
        ('B', u32::MAX, 3, 'B'),
        ('C', u32::MAX, 3, 'B'),
        ('C', u32::MAX, 2, 'C'),
        ('B', 0, 9, 'B'),
        ('C', u32::MAX, 1, 'B'),
    ] {
        inject(&mut net, from, 'A', &reply(node('Z'), sequence, hops));
        assert_eq!(next_hop(&net, 'A', 'Z'), Some(node(chosen)));
    }
}

#[test]
fn an_error_counts_only_from_the_next_hop_and_never_lowers_the_number() {
    let mut net = plain("BAC");
    let error = [3, 0, 0, 1, 10, 0, 0, 26, 0, 0, 0, 2];
    inject(&mut net, 'B', 'A', &reply(node('Z'), 7, 1));
    inject(&mut net, 'C', 'A', &error);
    assert_eq!(next_hop(&net, 'A', 'Z'), Some(node('B')));
    inject(&mut net, 'B', 'A', &error);
    inject(&mut net, 'C', 'A', &reply(node('Z'), 7, 3));
    assert_eq!(next_hop(&net, 'A', 'Z'), None);
    inject(&mut net, 'C', 'A', &reply(node('Z'), 8, 3));
    assert_eq!(next_hop(&net, 'A', 'Z'), Some(node('C')));
}

#[test]
fn an_error_is_broadcast_to_several_precursors_and_unicast_to_one() {
    let mut net = plain("ABCDEF GB");
    net.send("AF");
    net.send("GF");
    net.cut("CD");
    let lost = net.send("AF");
    assert_eq!(net.dropped, [(lost, DropCause::LinkFailure)]);
    assert_eq!(net.senders(Kind::Error), "CB");
    assert_eq!(sent_by(&net, Kind::Error, 'C')[0].to, node('B'));
    assert_eq!(sent_by(&net, Kind::Error, 'B')[0].to, BROADCAST);
    assert_eq!(next_hop(&net, 'G', 'F'), None);
    let removed = Report::LinkRemoved { from: 2, to: 3 };
    assert!(net.reports.contains(&(2, removed)));
}

#[test]
fn a_break_past_halfway_is_repaired_and_a_longer_route_is_announced_with_the_n_flag() {
    let mut net = plain("ABCDE");
    net.send("AE");
    net.cut("DE");
    net.join("DFE");
    let packet = net.send("AE");
    assert_eq!(net.journey(packet), "AB BC CD DE DF FE");
    let salvaged = Report::Salvaged {
        packet,
        cached_copy: false,
    };
    assert!(net.reports.contains(&(node('D'), salvaged)));
    assert_eq!(net.senders(Kind::Error), "DCB");
    assert_eq!(last(&net, Kind::Error, 'B')[1], 0x80);
    assert_eq!(next_hop(&net, 'A', 'E'), Some(node('B')));
}

#[test]
fn a_failed_repair_ends_in_an_error() {
    let mut net = plain("ABCDE");
    net.send("AE");
    net.cut("DE");
    let lost = [net.offer(0, 4), net.offer(0, 4)];
    net.run(SECOND);
    assert_eq!(net.dropped, lost.map(|id| (id, DropCause::LinkFailure)));
    assert_eq!(next_hop(&net, 'A', 'E'), None);
}

#[test]
fn a_source_keeps_its_own_failed_packet_only_if_it_always_repairs() {
    for (repair, delivered) in [(LocalRepair::PastHalfway, 1), (LocalRepair::Always, 2)] {
        let mut net = Net::of(&aodv(|config| config.local_repair = repair), "ABC");
        net.send("AC");
        net.cut("AB");
        net.join("ADC");
        net.send("AC");
        assert_eq!(net.delivered.len(), delivered);
    }
}

#[test]
fn requests_and_errors_keep_to_their_rate_limits() {
    let mut net = plain("AB");
    for destination in 2..26 {
        net.offer(0, destination);
    }
    net.run(990 * MS);
    assert_eq!(sent_by(&net, Kind::Request, 'A').len(), 10);

    let mut net = plain("AB");
    for ident in 0..30 {
        let data = Datagram::new(PacketId { source: 0, ident }, 9, 6, Bytes::new());
        let reception = Reception::new(0, 1, data.emit(), 20.0);
        net.call(1, |router, now| router.handle_packet(now, &reception));
    }
    net.run(SECOND);
    assert_eq!(net.senders(Kind::Error), "B".repeat(10));
    assert_eq!(net.dropped.len(), 30);
}

#[test]
fn a_restarted_node_refuses_data_and_stays_silent_for_the_delete_period() {
    let protocol = aodv(|_| {});
    let mut net = Net::of(&protocol, "ABC");
    net.send("AC");
    net.routers[1] = protocol.router(&Host::new(1, 2 * MS, 99)).unwrap();
    net.call(1, |router, now| router.handle_restart(now));
    net.run(5 * SECOND);
    net.sent.clear();
    let refused = net.send("AC");
    assert_eq!(net.dropped, [(refused, DropCause::NoRoute)]);
    assert_eq!(sent_by(&net, Kind::Error, 'B')[0].to, BROADCAST);

    let own = net.send("BC");
    net.send("AC");
    net.run(24 * SECOND);
    assert_eq!(net.sent.iter().filter(|sent| sent.from == 1).count(), 1);
    net.run(SECOND);
    assert!(net.delivered.contains(&own));
}

#[test]
fn hellos_run_only_on_active_routes_and_their_absence_breaks_a_link() {
    let protocol = aodv(|config| config.link_sensing = LinkSensing::Hello);
    let mut net = Net::of(&protocol, "ABC BD");
    let flow = |net: &mut Net, span: Nanos| {
        for _ in 0..span / (250 * MS) {
            net.send("AC");
        }
    };
    flow(&mut net, 5 * SECOND);
    assert_eq!((net.delivered.len(), net.dropped.len()), (20, 0));
    assert!(!net.senders(Kind::Other).contains('D'));
    let hello = last(&net, Kind::Other, 'C');
    assert_eq!(hello[..8], [2, 0, 0, 0, 10, 0, 0, 3]);
    assert_eq!(hello[16..], 2000_u32.to_be_bytes());

    net.cut("BC");
    net.join("DC");
    flow(&mut net, 3 * SECOND);
    assert!((4..=8).contains(&net.dropped.len()), "{:?}", net.dropped);
    let packet = net.send("AC");
    assert_eq!(net.journey(packet), "AB BD DC");
    net.run(15 * SECOND);
    assert!(net.routers.iter().all(|r| r.poll_timeout().is_none()));
}

#[test]
fn in_ns2_a_neighbour_that_a_reply_did_not_reach_is_ignored_for_a_while() {
    let protocol = aodv(|config| (config.dialect, config.blacklist_s) = (Dialect::Ns2, 3.0));
    let mut net = Net::of(&protocol, "AB");
    let packet = net.offer(0, 1);
    net.run(3 * MS);
    net.cut("AB");
    net.run(10 * MS);
    net.join("AB");
    net.run(2900 * MS);
    assert_eq!(net.senders(Kind::Reply), "B");
    net.run(5 * SECOND);
    assert_eq!(net.delivered, [packet]);
}

#[test]
fn the_table_is_bounded_and_no_lifetime_from_the_air_keeps_it_full() {
    let mut net = plain("AB");
    for destination in 2..6000 {
        let mut message = reply(destination, 1, 1);
        message[16..].fill(0xff);
        inject(&mut net, 'B', 'A', &message);
    }
    assert_eq!(net.routers[0].routes(net.now).len(), 4096);
    net.run(20 * SECOND);
    assert_eq!(net.routers[0].routes(net.now), []);
}

fn ns2(chains: &str) -> Net {
    Net::of(&Protocol::preset("aodv").unwrap(), chains)
}

#[test]
fn the_preset_waits_as_long_as_ns2() {
    let mut net = ns2("AB");
    net.offer(0, 25);
    net.run(30 * SECOND);
    let requests = sent_by(&net, Kind::Request, 'A');
    let ttls: Vec<_> = requests.iter().map(|sent| sent.packet[8]).collect();
    assert_eq!(ttls, [5, 7, 30, 30, 30, 30]);
    let waits = requests.windows(2).map(|two| two[1].time - two[0].time);
    let waits_ms: Vec<_> = waits.map(|wait| wait / MS).collect();
    assert_eq!(waits_ms, [300, 420, 1800, 3600, 5400]);
}

#[test]
fn only_ns2_numbers_each_reply_anew_and_only_the_rfc_routes_to_mere_neighbours() {
    for (mut net, number, routes) in [(plain("ABC"), 0, 2), (ns2("ABC"), 1, 1)] {
        net.send("AC");
        assert_eq!(last(&net, Kind::Reply, 'C')[11], number);
        assert_eq!(net.cache('A').len(), routes);
    }
}

#[test]
fn only_in_the_rfc_a_reply_lasts_twice_as_long_as_a_used_route() {
    for (mut net, lifetime) in [(plain("ABC"), 20 * SECOND), (ns2("ABC"), 10 * SECOND)] {
        net.send("AC");
        net.run(lifetime - SECOND);
        assert_eq!(next_hop(&net, 'A', 'C'), Some(node('B')));
        net.run(SECOND);
        assert_eq!(next_hop(&net, 'A', 'C'), None);
    }
}

#[test]
fn in_ns2_each_packet_queued_behind_a_repair_fails_by_itself() {
    for (mut net, failures) in [(plain("ABCD"), 1), (ns2("ABCD"), 3)] {
        net.send("AD");
        net.cut("CD");
        net.join("CED");
        for ident in 100..103 {
            let mut data = Datagram::new(PacketId { source: 0, ident }, 3, 6, Bytes::new());
            data.ttl -= 1;
            let reception = Reception::new(1, 2, data.emit(), 20.0);
            net.call(2, |router, now| router.handle_packet(now, &reception));
        }
        net.sent.clear();
        net.run(SECOND);
        let tries = sent_by(&net, Kind::Data, 'C');
        assert_eq!(tries.iter().filter(|sent| sent.to == 3).count(), failures);
        assert_eq!(net.delivered.len(), 4);
    }
}

#[test]
fn at_no_instant_do_next_hops_form_a_cycle() {
    for seed in 0..64 {
        let protocol = aodv(|config| {
            let is_on = |bit: u64| seed >> bit & 1 == 1;
            // Short lives, so that entries are deleted and learnt anew.
            (config.active_route_s, config.delete_period_s) = (1.0, 1.5);
            config.gratuitous_replies = is_on(0);
            if is_on(1) {
                config.local_repair = LocalRepair::Always;
            }
            if is_on(2) {
                config.link_sensing = LinkSensing::Hello;
            }
            if is_on(4) {
                config.dialect = Dialect::Ns2;
            }
            if is_on(3) {
                config.selective_refresh = SelectiveRefresh::All;
            }
        });
        let (mut net, mut rng) = random_net(&protocol, seed);
        let count = net.routers.len();
        let flows = [(); 4].map(|()| pair(&mut rng));
        for _ in 0..150 {
            let (one, other) = flows[rng.random_range(0..flows.len())];
            match rng.random_bool(0.8) {
                true => net.offer(one, other),
                false => net.offer(other, one),
            };
            let (one, other) = pair(&mut rng);
            net.set_link(one, other, rng.random_bool(0.25).then_some(20.0));
            let end = net.now + rng.random_range(0..200 * MS);
            while net.step(end) {
                for (start, destination) in flows.iter().flat_map(|&(a, b)| [(a, b), (b, a)]) {
                    let next =
                        |&at: &NodeId| net.routers[usize::from(at)].next_hop(net.now, destination);
                    let mut walk = std::iter::successors(Some(start), next);
                    assert_eq!(walk.nth(count), None, "seed {seed}");
                }
            }
            net.now = end;
        }
        assert!(net.delivered.len() > 10, "seed {seed}");
    }
}

#[test]
fn a_reply_lasts_at_least_twice_the_time_of_a_discovery() {
    // Section 10's own values, for which twice the route timeout would be only 6 s.
    let protocol = aodv(|config| {
        (config.active_route_s, config.node_traversal_s) = (3.0, 0.04);
        config.net_diameter = 35;
    });
    let mut net = Net::of(&protocol, "AB");
    net.send("AB");
    assert_eq!(last(&net, Kind::Reply, 'B')[16..], 11_200_u32.to_be_bytes());
}
