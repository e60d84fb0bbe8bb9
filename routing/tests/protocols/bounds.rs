//! No traffic, however many nodes it names, makes a router grow for ever.

use bytes::Bytes;
use hopbench_routing::{
    Action, BROADCAST, Datagram, Host, NodeId, Protocol, Reception, Router, address,
};
use rand::RngExt;
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use crate::net::{MS, Sent};
use crate::properties::{NODES, churn, presets, random_net};

const HEARER: NodeId = 3;

/// Enough to fill every table.
const PACKETS: usize = 40_000;

/// A real packet, as it would be if the nodes had other numbers.
fn renamed(sent: &Sent, names: &[NodeId]) -> Reception {
    let name = |node: NodeId| names.get(usize::from(node)).copied().unwrap_or(BROADCAST);
    let mut datagram = Datagram::parse(&sent.packet).unwrap();
    let mut payload = datagram.payload.to_vec();
    for at in 0..payload.len().saturating_sub(3) {
        let field = &mut payload[at..at + 4];
        if let Some(node) = (0..NODES).find(|&node| address(node).octets() == *field) {
            field.copy_from_slice(&address(name(node)).octets());
        }
    }
    // A UDP checksum of zero means none.
    if let (17, Some(checksum)) = (datagram.protocol, payload.get_mut(6..8)) {
        checksum.fill(0);
    }
    datagram.payload = Bytes::from(payload);
    (datagram.source, datagram.destination) = (name(datagram.source), name(datagram.destination));
    Reception::new(name(sent.from), name(sent.to), datagram.emit(), 12.0)
}

/// The octets by which a router grows on hearing `count` packets about new nodes. Time stands
/// still, so that nothing can expire.
fn growth(router: &mut dyn Router, samples: &[Sent], count: usize, rng: &mut Rng) -> i64 {
    let mut rejected = 0;
    let allocations = allocation_counter::measure(|| {
        for sent in samples.iter().cycle().take(count) {
            let mut names = [(); NODES as usize].map(|()| rng.random_range(256..60_000));
            let role = if sent.to == BROADCAST || rng.random_bool(0.2) {
                (sent.from + rng.random_range(1..NODES)) % NODES
            } else {
                sent.to
            };
            names[usize::from(role)] = HEARER;
            router.handle_packet(0, &renamed(sent, &names));
            while let Some(action) = router.poll_action() {
                rejected += usize::from(matches!(action, Action::Reject(_)));
            }
        }
    });
    assert!(rejected < count / 4, "{rejected} packets were not valid");
    allocations.bytes_current
}

#[test]
fn every_table_stops_growing() {
    for (name, protocol) in presets() {
        let (mut net, mut rng) = random_net(&protocol, 1);
        churn(&mut net, &mut rng);
        let mut router = Protocol::router(&protocol, &Host::new(HEARER, MS, 1)).unwrap();
        let [first, second, third] =
            [(); 3].map(|()| growth(router.as_mut(), &net.sent, PACKETS, &mut rng));
        // A leak would keep at least an octet of each packet.
        assert!(
            first < 4_000_000 && third < PACKETS as i64 / 2,
            "{name} grew by {first} octets, then by {second} and by {third}"
        );
    }
}
