//! Sending, relaying and delivering data (the paper's section III-C).

use super::Champ;
use super::wire::emit_data;
use crate::{Action, Datagram, DropCause, Kind, Nanos, NodeId};

impl Champ {
    /// Sends this node's own data, or keeps it until there is a route.
    pub(super) fn originate(&mut self, now: Nanos, datagram: Datagram) {
        let destination = datagram.destination;
        if self.has_route(now, destination) && !self.buffer.waits_for(destination) {
            return self.forward(now, datagram);
        }
        self.buffer.push(now, datagram, &mut self.outbox);
        // The oldest goes first, which keeps the order without slowing the flow.
        if !self.release_one(now, destination) {
            self.search(now, destination);
        }
    }

    pub(super) fn has_route(&self, now: Nanos, destination: NodeId) -> bool {
        self.routes.hops(now, destination).is_some()
    }

    /// Sends the oldest packet that waits for `destination`, if there is a route.
    pub(super) fn release_one(&mut self, now: Nanos, destination: NodeId) -> bool {
        if self.has_route(now, destination)
            && let Some(datagram) = (self.buffer).take(|packet| packet.destination == destination)
        {
            self.forward(now, datagram);
            return true;
        }
        false
    }

    /// Sends a packet to the least used next hop, and keeps a copy.
    pub(super) fn forward(&mut self, now: Nanos, datagram: Datagram) {
        let Some((next_hop, hops)) = self.routes.take_turn(now, datagram.destination) else {
            return self.give_up(now, &datagram, DropCause::NoRoute);
        };
        self.outbox.push(Action::Transmit {
            next_hop,
            packet: emit_data(&datagram, self.id, hops),
            kind: Kind::Data,
            data: Some(datagram.id()),
        });
        self.cache.keep(now, next_hop, datagram);
    }

    /// Takes data from a neighbour that believes itself `hops` from the destination.
    pub(super) fn take_data(&mut self, now: Nanos, from: NodeId, mut datagram: Datagram, hops: u8) {
        if datagram.destination == self.id {
            return self.outbox.deliver(now, datagram);
        }
        if !datagram.spend_hop() {
            return self.outbox.drop(datagram.id(), DropCause::Ttl);
        }
        self.cache.note_previous_hop(now, datagram.id(), from);
        (self.discovery).note_data(datagram.source, datagram.destination);
        // One lost error can leave a cycle among the tables. No packet can follow it if each
        // hop must lead nearer.
        match self.routes.hops(now, datagram.destination) {
            Some(own) if own < hops => self.forward(now, datagram),
            _ => self.give_up(now, &datagram, DropCause::NoRoute),
        }
    }
}
