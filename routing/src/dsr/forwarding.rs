//! Sending, relaying and delivering packets, and learning from them (RFC 4728, section 8.1).

use bytes::Bytes;

use super::Dsr;
use super::cache::{Origin, Purpose};
use super::path::Path;
use super::wire::{NO_NEXT_HEADER, Packet, SourceRoute};
use crate::{Action, BROADCAST, DropCause, Nanos, NodeId, ParseError, Reception, Report};

impl Dsr {
    /// Sends this node's own data, or keeps it until there is a route.
    pub(super) fn originate(&mut self, now: Nanos, packet: Packet) {
        let destination = packet.ip.destination;
        if self.buffer.waits_for(destination) {
            // The oldest goes first, which keeps the order without slowing the flow.
            self.buffer.push(now, packet, &mut self.outbox);
            if !self.release_one(now, destination) {
                self.search(now, destination);
            }
        } else if let Some(route) = self.find(now, destination, Purpose::Send) {
            self.send_by(route, packet);
        } else {
            self.buffer.push(now, packet, &mut self.outbox);
            self.search(now, destination);
        }
    }

    /// Sends the oldest packet that waits for `destination`, if there is a route.
    pub(super) fn release_one(&mut self, now: Nanos, destination: NodeId) -> bool {
        let is_wanted = |packet: &Packet| packet.ip.destination == destination;
        let purpose = match self.buffer.iter().find(|packet| is_wanted(packet)) {
            Some(packet) if packet.ip.source == self.id => Purpose::Send,
            Some(_) => Purpose::Salvage,
            None => return false,
        };
        let Some(route) = self.find(now, destination, purpose) else {
            return false;
        };
        if let Some(packet) = self.buffer.take(is_wanted) {
            self.send_by(route, packet);
        }
        true
    }

    /// Gives a packet a new route. For another node's packet that is a salvage.
    pub(super) fn send_by(&mut self, route: Path, mut packet: Packet) {
        let own = packet.ip.source == self.id;
        if let Some(id) = packet.data() {
            self.outbox.report(match own {
                true => Report::RouteChosen {
                    packet: id,
                    route: route.to_vec(),
                },
                false => Report::Salvaged {
                    packet: id,
                    cached_copy: false,
                },
            });
        }
        let salvages = if own { 0 } else { packet.route.salvages + 1 };
        packet.route = SourceRoute {
            path: route,
            next: 1,
            salvages,
        };
        self.transmit(&packet);
    }

    /// An empty routing message that will follow `route`, or be broadcast if that is empty.
    pub(super) fn message(&mut self, route: Path) -> Packet {
        let destination = route.last().copied().unwrap_or(BROADCAST);
        let mut packet = Packet::new(self.outbox.message(
            destination,
            NO_NEXT_HEADER,
            Bytes::new(),
        ));
        packet.route = SourceRoute {
            path: route,
            next: 1,
            salvages: 0,
        };
        packet
    }

    pub(super) fn transmit(&mut self, packet: &Packet) {
        self.outbox.push(transmission(packet));
    }

    /// Neighbours that act on the same broadcast would otherwise collide.
    pub(super) fn transmit_jittered(&mut self, now: Nanos, packet: &Packet) {
        let due = self.outbox.jitter(now, self.timers.jitter);
        self.outbox.push_at(due, transmission(packet));
    }

    pub(super) fn give_up(&mut self, packet: &Packet, cause: DropCause) {
        if let Some(id) = packet.data() {
            self.outbox.drop(id, cause);
        }
    }

    pub(super) fn receive(&mut self, now: Nanos, packet: Packet, reception: &Reception) {
        let SourceRoute { path, next, .. } = &packet.route;
        let sender = match &packet.request {
            Some(request) => request.path.last(),
            None => path.get(next.wrapping_sub(1)).or(Some(&packet.ip.source)),
        };
        if packet.next_hop() != reception.to || sender != Some(&reception.from) {
            let error = ParseError::Invalid("the frame's addresses are not on the packet's route");
            return self.outbox.push(Action::Reject(error));
        }
        if reception.to == BROADCAST {
            self.take_errors(now, &packet);
            self.take_request(now, packet);
        } else if reception.to == self.id {
            self.take_unicast(now, packet);
        } else if self.config.promiscuous {
            self.overhear(now, &packet);
        }
    }

    fn take_unicast(&mut self, now: Nanos, mut packet: Packet) {
        let from_source = packet.data().is_some() && packet.route.salvages == 0;
        let origin = if from_source {
            Origin::Data
        } else {
            Origin::Transit
        };
        self.learn(now, &packet.route.path, origin);
        self.take_errors(now, &packet);
        self.take_reply(now, &packet);
        if packet.ip.destination == self.id {
            if packet.data().is_some() {
                self.outbox.deliver(packet.ip);
            }
        } else if packet.ip.spend_hop() {
            packet.route.next += 1;
            self.transmit(&packet);
        } else {
            self.give_up(&packet, DropCause::Ttl);
        }
    }

    pub(super) fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin) {
        self.cache.learn(now, route, origin);
        self.retry_waiting(now, route);
    }

    pub(super) fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
    ) -> Option<Path> {
        self.cache
            .find(now, destination, purpose, &|route| Some(route.len() as u32))
    }
}

fn transmission(packet: &Packet) -> Action {
    Action::Transmit {
        next_hop: packet.next_hop(),
        packet: packet.emit(),
        kind: packet.kind(),
        data: packet.data(),
    }
}
