//! Sending, relaying and delivering packets, and learning from them (RFC 4728, section 8.1).

use bytes::Bytes;

use super::Dsr;
use super::cache::{Origin, Purpose};
use super::path::{MAX_NODES, Path, reversed};
use super::wire::{MAX_SALVAGES, Packet};
use crate::ip::NO_NEXT_HEADER;
use crate::{Action, BROADCAST, DropCause, Nanos, NodeId, ParseError, Reception, Report};

impl Dsr {
    /// Sends this node's own packet, or keeps it until there is a route.
    pub(super) fn originate(&mut self, now: Nanos, packet: Packet) {
        let destination = packet.ip.destination;
        if self.buffer.waits_for(destination) {
            // The oldest goes first, which keeps the order without slowing the flow.
            self.buffer.push(now, packet, &mut self.outbox);
            if !self.release_one(now, destination) {
                self.search(now, destination);
            }
        } else if let Some(route) = self.find(now, destination, self.purpose(&packet), &[]) {
            self.send_by(now, route, packet);
        } else {
            self.wait_for_route(now, packet);
        }
    }

    pub(super) fn wait_for_route(&mut self, now: Nanos, packet: Packet) {
        let destination = packet.ip.destination;
        self.buffer.push(now, packet, &mut self.outbox);
        self.search(now, destination);
    }

    fn purpose(&self, packet: &Packet) -> Purpose {
        if packet.ip.source == self.id && packet.data().is_some() {
            Purpose::Send
        } else {
            Purpose::Salvage
        }
    }

    /// Sends the oldest packet that waits for `destination`, if there is a route.
    pub(super) fn release_one(&mut self, now: Nanos, destination: NodeId) -> bool {
        let is_wanted = |packet: &Packet| packet.ip.destination == destination;
        let Some(oldest) = self.buffer.iter().find(|packet| is_wanted(packet)) else {
            return false;
        };
        let (purpose, avoid) = (
            self.purpose(oldest),
            self.addons.nodes_to_avoid(self.id, oldest),
        );
        let Some(route) = self.find(now, destination, purpose, &avoid) else {
            return false;
        };
        if let Some(packet) = self.buffer.take(is_wanted) {
            self.send_by(now, route, packet);
        }
        true
    }

    /// Sends a packet by a route from this node. For another node's packet that is a salvage.
    pub(super) fn send_by(&mut self, now: Nanos, mut route: Path, mut packet: Packet) {
        if packet.ip.source != self.id {
            if let Some(id) = packet.data() {
                self.outbox.report(Report::Salvaged {
                    packet: id,
                    cached_copy: false,
                });
            }
            return self.divert(now, route, packet);
        }
        if let Some(id) = packet.data() {
            route = self.flow_route(now, packet.ip.destination, route);
            self.outbox.report(Report::RouteChosen {
                packet: id,
                route: route.to_vec(),
            });
            self.addons.on_route_chosen(now, &route);
        }
        packet.set_route(route, 0);
        if let Some(flows) = self.flows.as_mut().filter(|_| packet.data().is_some()) {
            flows.mark(now, &mut packet);
        }
        self.transmit(now, packet);
    }

    /// Section 8.3.6: replaces the route of another node's packet with one from this node.
    pub(super) fn divert(&mut self, now: Nanos, route: Path, packet: Packet) {
        let Some(mut packet) = self.intercept_diversion(now, &route, packet) else {
            return;
        };
        if packet.route.salvages >= MAX_SALVAGES {
            return self.give_up(&packet, DropCause::LinkFailure);
        }
        packet.set_route(route, packet.route.salvages + 1);
        self.transmit(now, packet);
    }

    /// An empty routing message that will follow `route`, or be broadcast if that is empty.
    pub(super) fn message(&mut self, route: Path) -> Packet {
        let destination = route.last().copied().unwrap_or(BROADCAST);
        let mut packet = Packet::new(self.outbox.message(
            destination,
            NO_NEXT_HEADER,
            Bytes::new(),
        ));
        packet.set_route(route, 0);
        packet
    }

    pub(super) fn transmit(&mut self, now: Nanos, mut packet: Packet) {
        match self.addons.on_transmit(now, &mut packet) {
            Some(due) => self.outbox.push_at(due, transmission(&packet)),
            None => self.outbox.push(transmission(&packet)),
        }
        if packet.data().is_some() {
            self.on_data_sent(now, packet);
        }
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

    pub(super) fn receive(&mut self, now: Nanos, mut packet: Packet, reception: &Reception) {
        let sender = packet.crossed().last().unwrap_or(&packet.ip.source);
        if packet.next_hop() != reception.to || *sender != reception.from || *sender == self.id {
            let error = ParseError::Invalid("the frame's addresses are not on the packet's route");
            return self.outbox.push(Action::Reject(error));
        }
        self.on_heard(now, &packet, reception);
        if packet.data().is_some() && packet.route.salvages == 0 {
            self.cached_replies.cancel_needless(&packet.route.path);
        }
        if reception.to != BROADCAST && reception.to != self.id {
            return self.overhear(now, &packet);
        }
        self.on_received(now, &mut packet, reception.from);
        if reception.to == BROADCAST || packet.request.is_some() {
            self.overhear_errors(now, &packet);
            self.take_request(now, packet);
        } else {
            self.take_unicast(now, packet);
        }
    }

    fn take_unicast(&mut self, now: Nanos, mut packet: Packet) {
        let from_source = packet.data().is_some() && packet.route.salvages == 0;
        let origin = if from_source {
            Origin::Data
        } else {
            Origin::Transit
        };
        if !self.is_untested(&packet) {
            self.learn(now, &packet.route.path, origin);
        }
        if self.caches_both_ways() {
            // Section 3.3.1: the MAC's acknowledgements show that these links work both ways.
            let back = reversed(&packet.route.path[..=packet.route.next]);
            self.learn(now, &back, Origin::Transit);
        }
        self.cache
            .confirm(now, &packet.route.path[..=packet.route.next]);
        self.take_errors(now, &mut packet);
        self.take_reply(now, &packet);
        if let Some(flows) = &mut self.flows {
            if packet.ip.destination != self.id {
                flows.take_advert(now, &packet);
            } else if let Some(destination) = packet.unknown_flow {
                flows.advertise_again(destination);
            }
        }
        if packet.ip.destination == self.id {
            if packet.data().is_some() {
                self.outbox.deliver(now, packet.ip);
            }
        } else if packet.ip.spend_hop() {
            packet.route.next += 1;
            if let Some(packet) = self.intercept_forwarding(now, packet) {
                self.transmit(now, packet);
            }
        } else {
            self.give_up(&packet, DropCause::Ttl);
        }
    }

    /// Whether section 3.3.1 says what is cached. A cache table has rules of its own.
    pub(super) fn caches_both_ways(&self) -> bool {
        !self.config.is_ns2() && !self.cache.tracks_learners()
    }

    /// Whether the rest of a packet's route is not to be cached: so far, only a broadcast has
    /// crossed the links ahead of a reply, and in the other direction.
    pub(super) fn is_untested(&self, packet: &Packet) -> bool {
        packet.reply.is_some() && self.caches_both_ways()
    }

    pub(super) fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin) {
        self.cache.learn(now, route, origin);
        self.retry_waiting(now, route);
    }

    /// A route from this node that has none of `avoid` on it, and leaves room for them.
    pub(super) fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        avoid: &[NodeId],
    ) -> Option<Path> {
        if self.addons.chooses_routes() {
            return self.choose_route(now, destination, purpose, avoid);
        }
        let cost = |route: &[NodeId]| {
            let fits = avoid.len() + route.len() <= MAX_NODES;
            if !fits || route.iter().any(|node| avoid.contains(node)) {
                return None;
            }
            // In half hops, so that a penalty can break a tie.
            Some(2 * route.len() as u32 + self.addons.route_penalty(route, purpose)?)
        };
        self.cache.find(now, destination, purpose, &cost)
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
