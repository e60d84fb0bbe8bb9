//! A router's pending actions, with jitter and the filter that delivers each packet once.

use std::collections::VecDeque;

use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::delivered::Delivered;
use crate::{Action, Datagram, DropCause, Host, Kind, Nanos, NodeId, PacketId, Report};

/// With this many transmissions waiting, more go out at once, so that a storm cannot pile up.
const MAX_DELAYED: usize = 256;

#[derive(Debug)]
pub(crate) struct Outbox {
    ready: VecDeque<Action>,
    /// In order of time.
    delayed: VecDeque<(Nanos, Action)>,
    delivered: Delivered,
    next_id: PacketId,
    pub(crate) rng: Xoshiro256PlusPlus,
}

impl Outbox {
    pub(crate) fn new(host: &Host) -> Self {
        Self {
            ready: VecDeque::new(),
            delayed: VecDeque::new(),
            delivered: Delivered::new(host.packet_lifetime()),
            next_id: PacketId {
                source: host.id,
                ident: 0,
            },
            rng: Xoshiro256PlusPlus::seed_from_u64(host.seed),
        }
    }

    pub(crate) fn push(&mut self, action: Action) {
        self.ready.push_back(action);
    }

    pub(crate) fn push_at(&mut self, due: Nanos, action: Action) {
        if self.delayed.len() >= MAX_DELAYED {
            return self.push(action);
        }
        let place = self.delayed.partition_point(|(other, _)| *other <= due);
        self.delayed.insert(place, (due, action));
    }

    /// A time from `now` to `max` later.
    pub(crate) fn jitter(&mut self, now: Nanos, max: Nanos) -> Nanos {
        now + self.rng.random_range(0..=max)
    }

    /// The IP header of a routing message of this node's own.
    pub(crate) fn message(
        &mut self,
        destination: NodeId,
        protocol: u8,
        payload: Bytes,
    ) -> Datagram {
        self.next_id.ident = self.next_id.ident.wrapping_add(1);
        Datagram::new(self.next_id, destination, protocol, payload)
    }

    /// Sends a datagram that needs no routing header.
    pub(crate) fn send_data(&mut self, next_hop: NodeId, datagram: &Datagram) {
        self.push(Action::Transmit {
            next_hop,
            packet: datagram.emit(),
            kind: Kind::Data,
            data: Some(datagram.id()),
        });
    }

    /// Salvaging makes a second copy whenever only an ACK was lost.
    pub(crate) fn deliver(&mut self, now: Nanos, datagram: Datagram) {
        if self.delivered.insert(now, &datagram) {
            self.push(Action::Deliver(datagram));
        }
    }

    pub(crate) fn drop(&mut self, packet: PacketId, cause: DropCause) {
        self.push(Action::Drop(packet, cause));
    }

    pub(crate) fn report(&mut self, report: Report) {
        self.push(Action::Report(report));
    }

    pub(crate) fn deadline(&self) -> Option<Nanos> {
        self.delayed.front().map(|(due, _)| *due)
    }

    pub(crate) fn release(&mut self, now: Nanos) {
        while let Some((_, action)) = self.delayed.pop_front_if(|(due, _)| *due <= now) {
            self.push(action);
        }
    }

    pub(crate) fn pop(&mut self) -> Option<Action> {
        self.ready.pop_front()
    }

    pub(crate) fn held(&self) -> impl Iterator<Item = PacketId> {
        let delayed = self.delayed.iter().map(|(_, action)| action);
        self.ready
            .iter()
            .chain(delayed)
            .filter_map(|action| match action {
                Action::Transmit { data, .. } => *data,
                _ => None,
            })
    }
}
