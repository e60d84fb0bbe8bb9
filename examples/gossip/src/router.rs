//! Gossip routing: there are no routes. A node broadcasts each data packet, and each node that hears
//! it repeats it once, with some probability.

use std::collections::VecDeque;

use hopbench_routing::{
    Action, BROADCAST, Bytes, CachedRoute, Datagram, DropCause, Host, Kind, Nanos, NodeId,
    PacketId, Reception, Router,
};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::config::Config;

/// Far more than can be crossing the network at once.
const REMEMBERED_PACKETS: usize = 256;

pub(crate) struct Gossip {
    id: NodeId,
    repeat_probability: f64,
    /// Seeded by the host, so that a run can be repeated and replayed.
    rng: Xoshiro256PlusPlus,
    /// Neighbours hear a packet at the same instant. Each waits a time of its own, or they collide.
    delay: Nanos,
    seen: VecDeque<PacketId>,
    waiting: VecDeque<(Nanos, Datagram)>,
    actions: VecDeque<Action>,
}

impl Gossip {
    pub(crate) fn new(host: &Host, config: &Config) -> Self {
        Self {
            id: host.id,
            repeat_probability: config.repeat_probability,
            rng: Xoshiro256PlusPlus::seed_from_u64(host.seed),
            delay: host.seed % (4 * host.hop_time),
            seen: VecDeque::new(),
            waiting: VecDeque::new(),
            actions: VecDeque::new(),
        }
    }

    fn is_new(&mut self, packet: PacketId) -> bool {
        let is_new = !self.seen.contains(&packet);
        if is_new {
            self.seen.truncate(REMEMBERED_PACKETS - 1);
            self.seen.push_front(packet);
        }
        is_new
    }

    fn broadcast(&mut self, datagram: &Datagram) {
        self.actions.push_back(Action::Transmit {
            next_hop: BROADCAST,
            packet: datagram.emit(),
            kind: Kind::Data,
            data: Some(datagram.id()),
        });
        // Nobody acknowledges a broadcast. This is what the packet counts as unless a copy arrives.
        self.actions
            .push_back(Action::Drop(datagram.id(), DropCause::NoRoute));
    }
}

impl Router for Gossip {
    fn handle_outbound(&mut self, _now: Nanos, datagram: Datagram) {
        self.is_new(datagram.id());
        self.broadcast(&datagram);
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        match Datagram::parse(&reception.packet) {
            Err(error) => self.actions.push_back(Action::Reject(error)),
            Ok(datagram) if !self.is_new(datagram.id()) => {}
            Ok(datagram) if datagram.destination == self.id => {
                self.actions.push_back(Action::Deliver(datagram));
            }
            Ok(datagram) if datagram.ttl <= 1 => {
                self.actions
                    .push_back(Action::Drop(datagram.id(), DropCause::Ttl));
            }
            Ok(_) if !self.rng.random_bool(self.repeat_probability) => {}
            Ok(mut datagram) => {
                datagram.ttl -= 1;
                self.waiting.push_back((now + self.delay, datagram));
            }
        }
    }

    /// Only unicasts can fail.
    fn handle_link_failure(&mut self, _now: Nanos, _neighbor: NodeId, _packet: Bytes) {}

    fn handle_timeout(&mut self, now: Nanos) {
        while let Some((_, datagram)) = self.waiting.pop_front_if(|(due, _)| *due <= now) {
            self.broadcast(&datagram);
        }
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        self.waiting.front().map(|(due, _)| *due)
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn held(&self) -> Vec<PacketId> {
        self.waiting
            .iter()
            .map(|(_, datagram)| datagram.id())
            .collect()
    }

    fn routes(&self, _now: Nanos) -> Vec<CachedRoute> {
        Vec::new()
    }
}
