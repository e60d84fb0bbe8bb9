//! Other nodes' requests, and replies (RFC 3561, sections 6.5 to 6.7).

use super::Aodv;
use super::config::LinkSensing;
use super::table::Advert;
use super::wire::{Message, Reply, Request};
use crate::Dialect;
use crate::sequence::Sequence;
use crate::{Nanos, NodeId};

const MILLISECOND: Nanos = 1_000_000;

pub(super) fn lifetime_ms(lifetime: Nanos) -> u32 {
    u32::try_from(lifetime / MILLISECOND).unwrap_or(u32::MAX)
}

/// A request as one neighbour passed it on.
#[derive(Debug)]
pub(super) struct RequestCopy {
    pub(super) from: NodeId,
    pub(super) ttl: u8,
    pub(super) request: Request,
}

impl Aodv {
    pub(super) fn screen_request(&mut self, now: Nanos, snr_db: f32, copy: RequestCopy) {
        let RequestCopy { from, ttl, request } = copy;
        if self.neighbors.is_blacklisted(now, from) {
            return;
        }
        self.note_distance(
            now,
            from,
            request.originator,
            request.originator_sequence,
            request.hops,
        );
        if !self.is_rfc() {
            return self.take_request(now, copy);
        }
        let is_flood = ttl.saturating_add(request.hops) >= self.config.net_diameter;
        if let Some(copy) = self.screen.admit(now, (from, snr_db), is_flood, copy) {
            self.take_request(now, copy);
            self.hear(now, from);
        }
    }

    pub(super) fn take_request(&mut self, now: Nanos, copy: RequestCopy) {
        let RequestCopy {
            from,
            ttl,
            mut request,
        } = copy;
        let Request {
            originator,
            destination,
            ..
        } = request;
        let Some(hops) = request.hops.checked_add(1) else {
            return;
        };
        if originator == self.id || !self.seen.insert((originator, request.id)) {
            return;
        }
        let advert = Advert {
            destination: originator,
            next_hop: from,
            hops,
            sequence: request.originator_sequence,
            expires: now + self.timers.reverse_route(hops),
        };
        self.learn(now, advert);
        if destination == self.id {
            self.sequence = self.sequence.or_newer(request.destination_sequence);
        }
        // With no way back, no reply could be passed on.
        if now < self.silent_until || self.table.valid(now, originator).is_none() {
            return;
        }
        if destination == self.id {
            if self.config.dialect == Dialect::Ns2 {
                self.sequence = self.sequence.next();
            }
            let reply = Reply {
                wants_ack: false,
                hops: 0,
                destination,
                sequence: self.sequence,
                originator,
                lifetime_ms: lifetime_ms(self.timers.my_route),
            };
            self.send_reply(now, reply);
        } else if !self.answer_from_table(now, from, &request) && ttl > 1 {
            request.hops = hops;
            request.destination_sequence =
                self.freshest(now, destination, request.destination_sequence);
            self.broadcast_jittered(now, ttl - 1, &Message::Request(request));
        }
    }

    /// The newer of `other` and the table's number for a destination.
    pub(super) fn freshest(
        &mut self,
        now: Nanos,
        destination: NodeId,
        other: Option<Sequence>,
    ) -> Option<Sequence> {
        let known = (self.table.entry(now, destination)).and_then(|route| route.sequence);
        known.map(|known| known.or_newer(other)).or(other)
    }

    fn answer_from_table(&mut self, now: Nanos, from: NodeId, request: &Request) -> bool {
        let is_fresh = |reply: &Reply| {
            (request.destination_sequence).is_none_or(|asked| !asked.is_newer_than(reply.sequence))
        };
        if request.destination_only || self.table.next_hop(now, request.destination) == Some(from) {
            return false;
        }
        let reply = self.describe(now, request.destination, request.originator);
        let Some(reply) = reply.filter(is_fresh) else {
            return false;
        };
        self.send_reply(now, reply);
        if request.gratuitous
            && let Some(reply) = self.describe(now, request.originator, request.destination)
        {
            self.send_reply(now, reply);
        }
        true
    }

    /// A reply that tells `originator` of the table's route to `destination`.
    fn describe(&mut self, now: Nanos, destination: NodeId, originator: NodeId) -> Option<Reply> {
        let route = self.table.valid(now, destination)?;
        let (sequence, lifetime) = route.offer(now)?;
        Some(Reply {
            wants_ack: false,
            hops: route.hops,
            destination,
            sequence,
            originator,
            lifetime_ms: lifetime_ms(lifetime),
        })
    }

    /// Sends a reply towards its originator, and notes who will now depend on which route.
    fn send_reply(&mut self, now: Nanos, reply: Reply) {
        let downstream = self.table.next_hop(now, reply.destination);
        let Some(back) = self.table.valid(now, reply.originator) else {
            return;
        };
        back.keep_until(now + self.timers.active_route);
        let upstream = back.next_hop;
        if let Some(downstream) = downstream {
            back.add_precursor(downstream);
            for destination in [reply.destination, downstream] {
                if let Some(route) = self.table.valid(now, destination) {
                    route.add_precursor(upstream);
                }
            }
        }
        self.transmit(now, upstream, 1, &Message::Reply(reply));
    }

    pub(super) fn take_reply(&mut self, now: Nanos, from: NodeId, reply: Reply) {
        if reply.wants_ack {
            self.transmit(now, from, 1, &Message::ReplyAck);
        }
        if self.learn_from_reply(now, from, &reply)
            && now >= self.silent_until
            && let Some(onward) = self.describe(now, reply.destination, reply.originator)
        {
            self.send_reply(now, onward);
        }
    }

    pub(super) fn learn_from_reply(&mut self, now: Nanos, from: NodeId, reply: &Reply) -> bool {
        self.note_distance(now, from, reply.destination, reply.sequence, reply.hops);
        let lifetime = Nanos::from(reply.lifetime_ms) * MILLISECOND;
        let Some(hops) = reply.hops.checked_add(1) else {
            return false;
        };
        let advert = Advert {
            destination: reply.destination,
            next_hop: from,
            hops,
            sequence: reply.sequence,
            expires: now + lifetime.min(self.timers.my_route),
        };
        reply.destination != self.id && self.learn(now, advert)
    }

    fn learn(&mut self, now: Nanos, advert: Advert) -> bool {
        let is_taken = self.table.learn(now, advert);
        self.hear(now, advert.next_hop);
        self.route_found(now, advert.destination);
        is_taken
    }

    /// One message says little about a link, so the route lives only as long as a HELLO's. Without
    /// the MAC's feedback a wrong guess is costly, so it then displaces no other route.
    fn hear(&mut self, now: Nanos, neighbor: NodeId) {
        let is_risky =
            self.config.link_sensing == LinkSensing::Hello && self.goes_round(now, neighbor);
        if !self.is_rfc() || self.screen.has_failed(now, neighbor) || is_risky {
            return;
        }
        let lifetime = self.timers.hello_loss.min(self.timers.active_route);
        self.table.hear(now, neighbor, now + lifetime);
        self.route_found(now, neighbor);
    }

    /// Whether the route to a neighbour leads through another.
    pub(super) fn goes_round(&self, now: Nanos, neighbor: NodeId) -> bool {
        (self.table.next_hop(now, neighbor)).is_some_and(|next_hop| next_hop != neighbor)
    }
}
