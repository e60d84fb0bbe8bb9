//! Any packets, link failures and verdicts, given to a small network of any protocol.

#![no_main]

use std::collections::VecDeque;

use bytes::Bytes;
use hopbench_routing::{
    Action, BROADCAST, Datagram, Host, LinkState, Nanos, NodeId, PacketId, Protocol, Reception,
    Router,
};

const NODES: NodeId = 5;

/// A line of nodes. Real packets between them are what the fuzzer damages.
struct Line {
    routers: Vec<Box<dyn Router>>,
    air: VecDeque<Reception>,
    now: Nanos,
}

impl Line {
    fn call(&mut self, id: NodeId, work: impl FnOnce(&mut dyn Router, Nanos)) {
        let router = self.routers[usize::from(id)].as_mut();
        work(router, self.now);
        while let Some(action) = router.poll_action() {
            match action {
                Action::Transmit {
                    next_hop, packet, ..
                } => self
                    .air
                    .push_back(Reception::new(id, next_hop, packet, 12.0)),
                Action::Recall(neighbor) => router.handle_recalled(self.now, neighbor, Vec::new()),
                _ => {}
            }
        }
    }

    fn deliver(&mut self, reception: &Reception) {
        for id in (0..NODES).filter(|id| id.abs_diff(reception.from) == 1) {
            self.call(id, |router, now| router.handle_packet(now, reception));
        }
    }

    fn wait(&mut self, span: Nanos) {
        self.now += span;
        for id in 0..NODES {
            self.call(id, |router, now| router.handle_timeout(now));
        }
    }
}

/// Writes `octets` over or into the payload, and mends the IP header. A UDP checksum of zero is
/// not checked.
fn damage(packet: &Bytes, at: usize, octets: &[u8], inserts: bool) -> Bytes {
    let mut datagram = Datagram::parse(packet).expect("a router sent it");
    let mut payload = datagram.payload.to_vec();
    let at = at.min(payload.len());
    let end = if inserts {
        at
    } else {
        (at + octets.len()).min(payload.len())
    };
    payload.splice(at..end, octets.iter().copied());
    if let (17, Some(checksum)) = (datagram.protocol, payload.get_mut(6..8)) {
        checksum.fill(0);
    }
    datagram.payload = payload.into();
    datagram.emit()
}

libfuzzer_sys::fuzz_target!(|input: (u8, Vec<(u8, u8, Vec<u8>)>)| {
    let (preset, steps) = input;
    let mut protocol =
        Protocol::preset(Protocol::PRESETS[usize::from(preset) % Protocol::PRESETS.len()])
            .expect("it is listed");
    if let Protocol::Dsr(config) = &mut protocol {
        config.flow_state = preset >= 128;
    }
    let router = |id| {
        protocol
            .router(&Host::new(id, 1_000_000, id.into()))
            .expect("presets are valid")
    };
    let mut line = Line {
        routers: (0..NODES).map(router).collect(),
        air: VecDeque::new(),
        now: 0,
    };
    for (ident, (kind, value, octets)) in (0..).zip(steps) {
        let (one, other) = (
            NodeId::from(value) % NODES,
            NodeId::from(value / 16) % NODES,
        );
        match (kind % 8, line.air.pop_front()) {
            (0..=3, Some(mut reception)) => {
                if kind % 8 >= 2 {
                    reception.packet =
                        damage(&reception.packet, value.into(), &octets, kind % 8 == 3);
                }
                line.deliver(&reception);
            }
            (4, Some(sent)) if sent.to != BROADCAST => line.call(sent.from, |router, now| {
                router.handle_link_failure(now, sent.to, sent.packet)
            }),
            (5, _) if one != other => {
                let datagram =
                    Datagram::new(PacketId { source: one, ident }, other, 6, octets.into());
                line.call(one, |router, now| router.handle_outbound(now, datagram));
            }
            (6, _) => {
                let state =
                    [LinkState::Good, LinkState::Weak, LinkState::Broken][usize::from(kind) % 3];
                line.call(one, |router, now| {
                    router.handle_link_state(now, other, state)
                });
            }
            (7, _) => line.deliver(&Reception::new(one, other, octets.into(), f32::NAN)),
            _ => line.wait(Nanos::from(value) * 10_000_000),
        }
        line.wait(5_000_000);
    }
    for router in &line.routers {
        router.routes(line.now);
    }
});
