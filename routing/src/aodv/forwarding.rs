//! Sending, relaying and delivering data, which keeps its routes alive (RFC 3561, section 6.2).

use super::Aodv;
use crate::{Datagram, DropCause, Nanos, NodeId, Report};

impl Aodv {
    /// Sends this node's own data, or keeps it until there is a route.
    pub(super) fn originate(&mut self, now: Nanos, datagram: Datagram) {
        let destination = datagram.destination;
        if self.buffer.waits_for(destination) || !self.forward(now, &datagram) {
            self.buffer.push(now, datagram, &mut self.outbox);
            // The oldest goes first, which keeps the order without slowing the flow.
            if !self.release_one(now, destination) {
                self.search(now, destination);
            }
        }
    }

    /// Sends the oldest packet that waits for `destination`, if there is a route.
    pub(super) fn release_one(&mut self, now: Nanos, destination: NodeId) -> bool {
        if self.table.valid(now, destination).is_none() {
            return false;
        }
        let Some(datagram) = (self.buffer).take(|packet| packet.destination == destination) else {
            return false;
        };
        if datagram.source != self.id {
            self.outbox.report(Report::Salvaged {
                packet: datagram.id(),
                cached_copy: false,
            });
        }
        self.forward(now, &datagram)
    }

    /// Returns false if there is no valid route.
    fn forward(&mut self, now: Nanos, datagram: &Datagram) -> bool {
        let until = now + self.timers.active_route;
        let Some(route) = self.table.valid(now, datagram.destination) else {
            return false;
        };
        route.use_until(until);
        let next_hop = route.next_hop;
        self.keep_route(now, next_hop, next_hop);
        self.join_active_route(now, Some(next_hop));
        self.outbox.send_data(next_hop, datagram);
        if datagram.source == self.id {
            self.reported.note_use(datagram.destination);
        }
        true
    }

    /// Data crossed the link to `neighbor`, which speaks for a route only if it uses that link.
    fn keep_route(&mut self, now: Nanos, destination: NodeId, neighbor: NodeId) {
        if let Some(route) = self.table.valid(now, destination)
            && route.next_hop == neighbor
        {
            route.keep_until(now + self.timers.active_route);
        }
    }

    pub(super) fn take_data(&mut self, now: Nanos, from: NodeId, mut datagram: Datagram) {
        let destination = datagram.destination;
        self.keep_route(now, datagram.source, from);
        self.keep_route(now, from, from);
        if destination == self.id {
            self.join_active_route(now, None);
            return self.outbox.deliver(now, datagram);
        }
        if !datagram.spend_hop() {
            return self.outbox.drop(datagram.id(), DropCause::Ttl);
        }
        if let Some(route) = self.table.entry(now, destination) {
            route.add_precursor(from);
        }
        if now < self.silent_until {
            self.silent_until = now + self.timers.delete_period;
        } else if self.forward(now, &datagram) {
            return;
        } else if self.is_repairing(destination) {
            return self.buffer.push(now, datagram, &mut self.outbox);
        }
        self.outbox.drop(datagram.id(), DropCause::NoRoute);
        self.refuse(now, from, destination);
    }
}
