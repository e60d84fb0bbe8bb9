//! What every protocol must keep to, on random networks and against random octets.

use std::collections::BTreeSet;

use bytes::Bytes;
use hopbench_routing::{Datagram, NodeId, PacketId, Protocol, Reception};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use crate::dsr::rfc;
use crate::flow_state::with_flows;
use crate::net::{MS, Net, SECOND};

pub(crate) const NODES: NodeId = 14;

/// Every preset that finds its own routes, and the parts of DSR that no preset has.
pub(crate) fn presets() -> impl Iterator<Item = (&'static str, Protocol)> {
    let names = Protocol::PRESETS.iter().filter(|&&name| name != "static");
    let variants = [
        ("dsr with flows", with_flows("dsr")),
        ("dsr-update with flows", with_flows("dsr-update")),
        ("the RFC's dsr", rfc("dsr")),
    ];
    let presets = names.map(|&name| (name, Protocol::preset(name).unwrap()));
    presets.chain(variants)
}

pub(crate) fn pair(rng: &mut Rng) -> (NodeId, NodeId) {
    let one = rng.random_range(0..NODES);
    (one, (one + rng.random_range(1..NODES)) % NODES)
}

/// A connected graph: a random tree and a few more links.
pub(crate) fn random_net(protocol: &Protocol, seed: u64) -> (Net, Rng) {
    let mut rng = Rng::seed_from_u64(seed);
    let mut net = Net::new(protocol, NODES, seed);
    for id in 1..NODES {
        net.set_link(id, rng.random_range(id.saturating_sub(3)..id), Some(25.0));
    }
    for _ in 0..6 {
        let (one, other) = pair(&mut rng);
        net.set_link(one, other, Some(25.0));
    }
    (net, rng)
}

/// Twenty seconds of traffic while links come, fade and go.
pub(crate) fn churn(net: &mut Net, rng: &mut Rng) -> Vec<PacketId> {
    let flows = [(); 5].map(|()| pair(rng));
    let mut offered = Vec::new();
    for _ in 0..200 {
        let &(source, destination) = flows.choose(rng).unwrap();
        offered.push(net.offer(source, destination));
        net.run(rng.random_range(0..200 * MS));
        let (one, other) = pair(rng);
        let snr_db = rng.random_bool(0.25).then(|| rng.random_range(5.0..25.0));
        net.set_link(one, other, snr_db);
    }
    offered
}

#[test]
fn a_still_connected_network_delivers_everything() {
    for (name, protocol) in presets() {
        for seed in 0..8 {
            let (mut net, mut rng) = random_net(&protocol, seed);
            for _ in 0..20 {
                let (source, destination) = pair(&mut rng);
                net.offer(source, destination);
                net.run(300 * MS);
            }
            net.run(10 * SECOND);
            assert_eq!(net.delivered.len(), 20, "{name}, seed {seed}");
            assert_eq!(net.rejected, [], "{name}, seed {seed}");
        }
    }
}

#[test]
fn under_churn_each_packet_is_accounted_for_and_arrives_at_most_once() {
    for (name, protocol) in presets() {
        for seed in 0..12 {
            let (mut net, mut rng) = random_net(&protocol, seed);
            let offered = churn(&mut net, &mut rng);
            for pause in [0, 100 * SECOND] {
                net.run(pause);
                let delivered: BTreeSet<_> = net.delivered.iter().copied().collect();
                assert_eq!(delivered.len(), net.delivered.len(), "{name}, seed {seed}");
                let dropped = net.dropped.iter().map(|(packet, _)| *packet);
                let known: BTreeSet<_> = dropped.chain(delivered).chain(net.held()).collect();
                assert_eq!(
                    known,
                    offered.iter().copied().collect(),
                    "{name}, seed {seed}"
                );
            }
            assert_eq!(net.held(), [].into(), "{name}, seed {seed}");
            assert_eq!(net.rejected, [], "{name}, seed {seed}");
        }
    }
}

/// A packet may return to a node after a break, so each leg between breaks is judged alone.
#[test]
fn under_churn_no_packet_loops() {
    for (name, protocol) in presets() {
        for seed in 0..12 {
            let (mut net, mut rng) = random_net(&protocol, seed);
            for packet in churn(&mut net, &mut rng) {
                let hops: Vec<_> = net
                    .sent
                    .iter()
                    .filter(|sent| sent.data == Some(packet))
                    .collect();
                for leg in hops.chunk_by(|_, next| !next.diverted) {
                    let senders: BTreeSet<_> = leg.iter().map(|sent| sent.from).collect();
                    assert_eq!(
                        senders.len(),
                        leg.len(),
                        "{name}, seed {seed}: {}",
                        net.journey(packet)
                    );
                }
            }
        }
    }
}

/// A real packet with a few octets changed, and an IP header that is right again.
fn mutate(packet: &Bytes, rng: &mut Rng) -> Bytes {
    let mut datagram = Datagram::parse(packet).unwrap();
    let mut payload = datagram.payload.to_vec();
    for _ in 0..rng.random_range(0..4) {
        let at = rng.random_range(0..payload.len().max(1));
        match rng.random_range(0..8) {
            0 => payload.truncate(at),
            1 => payload.extend_from_within(at.min(payload.len())..),
            _ if payload.is_empty() => {}
            2 | 3 => payload[at] = rng.random(),
            _ => payload[at] = rng.random_range(0..=NODES as u8),
        }
    }
    // A UDP checksum of zero means none, which lets the damage through to the protocol.
    if let (17, Some(checksum)) = (datagram.protocol, payload.get_mut(6..8)) {
        checksum.fill(0);
    }
    datagram.payload = payload.into();
    match rng.random_range(0..12) {
        0 => datagram.source = rng.random_range(0..NodeId::MAX),
        1 => datagram.destination = rng.random_range(0..NODES),
        2 => datagram.ttl = rng.random_range(0..3),
        _ => {}
    }
    datagram.emit()
}

#[test]
fn damaged_packets_are_survived_and_the_network_falls_quiet_again() {
    for (name, protocol) in presets() {
        let (mut net, mut rng) = random_net(&protocol, 1);
        churn(&mut net, &mut rng);
        let samples = net.sent.clone();
        for _ in 0..10_000 {
            let sent = samples.choose(&mut rng).unwrap();
            let reception =
                Reception::new(sent.from, sent.to, mutate(&sent.packet, &mut rng), 12.0);
            let hearer = if sent.to < NODES && rng.random() {
                sent.to
            } else {
                pair(&mut rng).0
            };
            net.call(hearer, |router, now| router.handle_packet(now, &reception));
            net.run(MS);
        }
        assert!(net.rejected.len() > 500, "{name}");
        net.run(200 * SECOND);
        assert_eq!(net.held(), [].into(), "{name}");
        net.sent.clear();
        net.run(20 * SECOND);
        assert_eq!(net.sent.len(), 0, "{name}");
    }
}
