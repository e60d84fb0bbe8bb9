//! Route discovery: requests, their backoff, and replies (RFC 4728, section 8.2).

use super::Dsr;
use super::cache::{Origin, Purpose};
use super::path::{MAX_NODES, Path, is_route, joined, reversed};
use super::wire::{Packet, Request};
use crate::recent::Recent;
use crate::{DropCause, Nanos, NodeId, Report};

/// Requests seen. Far more than can be crossing a network at once.
const REMEMBERED_REQUESTS: usize = 512;

/// Targets of this node's latest requests, for telling replies from gratuitous ones.
const REMEMBERED_TARGETS: usize = 64;

const FLOOD_TTL: u8 = 255;

/// The effort to empty the send buffer of one destination's packets.
#[derive(Debug)]
struct Search {
    target: NodeId,
    /// When to look in the cache again.
    due: Nanos,
    /// No request goes out before this.
    quiet_until: Nanos,
    asked_neighbors: bool,
    /// Floods since the last reply.
    floods: u32,
}

#[derive(Debug)]
pub(super) struct Discovery {
    /// Each ends once no packet waits for it and its backoff has passed.
    searches: Vec<Search>,
    seen: Recent<(NodeId, u16, NodeId)>,
    asked_for: Vec<NodeId>,
    next_id: u16,
}

impl Discovery {
    pub(super) fn new(first_id: u16) -> Self {
        Self {
            searches: Vec::new(),
            seen: Recent::new(REMEMBERED_REQUESTS),
            asked_for: Vec::new(),
            next_id: first_id,
        }
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.searches.iter().map(|search| search.due).min()
    }
}

impl Dsr {
    /// Looks for a route for packets in the send buffer, unless that is already under way.
    pub(super) fn search(&mut self, now: Nanos, target: NodeId) {
        if self
            .discovery
            .searches
            .iter()
            .all(|search| search.target != target)
        {
            let search = Search {
                target,
                due: now,
                quiet_until: now,
                asked_neighbors: false,
                floods: 0,
            };
            self.advance(now, search);
        }
    }

    /// A route was just learnt: it may be what a buffered packet waits for.
    pub(super) fn retry_waiting(&mut self, now: Nanos, route: &[NodeId]) {
        for search in &mut self.discovery.searches {
            // Otherwise it is already sending, at its own pace.
            if search.due == search.quiet_until && route.contains(&search.target) {
                search.due = now;
            }
        }
    }

    pub(super) fn continue_searches(&mut self, now: Nanos) {
        while let Some(i) = self
            .discovery
            .searches
            .iter()
            .position(|search| search.due <= now)
        {
            let search = self.discovery.searches.remove(i);
            self.advance(now, search);
        }
    }

    /// Takes a search one step on, and puts it back unless it is over.
    fn advance(&mut self, now: Nanos, mut search: Search) {
        let target = search.target;
        let own = self.id;
        let is_own = |packet: &Packet| packet.ip.destination == target && packet.ip.source == own;
        if self.release_one(now, target) {
            search.asked_neighbors = false;
            // Only a reply ends the backoff: an overheard route may well be dead.
            if search.floods == 0 {
                search.quiet_until = now;
            }
            if !self.buffer.waits_for(target) && now >= search.quiet_until {
                return;
            }
            search.due = now + self.timers.release_gap;
        } else if now < search.quiet_until {
            search.due = search.quiet_until;
        } else if !self.buffer.waits_for(target) {
            return;
        } else if self.config.ring_zero && !search.asked_neighbors {
            search.asked_neighbors = true;
            search.quiet_until = now + self.timers.ring_zero;
            search.due = search.quiet_until;
            self.request(now, target, 1);
        } else {
            // Another node's packet is worth asking the neighbours, but not a flood.
            while let Some(packet) =
                (self.buffer).take(|packet| packet.ip.destination == target && !is_own(packet))
            {
                self.give_up(&packet, DropCause::LinkFailure);
            }
            if !self.buffer.waits_for(target) {
                return;
            }
            let backoff = self
                .timers
                .request_period
                .saturating_mul(1 << search.floods.min(20));
            search.asked_neighbors = false;
            search.floods += 1;
            search.quiet_until = now + backoff.min(self.timers.max_request_period);
            search.due = search.quiet_until;
            self.request(now, target, FLOOD_TTL);
        }
        self.discovery.searches.push(search);
    }

    fn request(&mut self, now: Nanos, target: NodeId, ttl: u8) {
        let Discovery {
            asked_for, next_id, ..
        } = &mut self.discovery;
        asked_for.retain(|&other| other != target);
        asked_for.insert(0, target);
        asked_for.truncate(REMEMBERED_TARGETS);
        *next_id = next_id.wrapping_add(1);
        let request = Request {
            id: *next_id,
            target,
            path: Path::from_slice(&[self.id]),
        };

        let mut packet = self.message(Path::new());
        packet.ip.ttl = ttl;
        packet.request = Some(request);
        if ttl > 1 {
            packet.errors.extend(self.error_to_repeat(now));
        }
        self.outbox.report(Report::Requested { target, ttl });
        self.transmit_jittered(now, &packet);
    }

    pub(super) fn take_request(&mut self, now: Nanos, mut packet: Packet) {
        let Some(request) = &mut packet.request else {
            return;
        };
        if request.path.contains(&self.id) || request.path.len() >= MAX_NODES {
            return;
        }
        request.path.push(self.id);
        // The target answers every copy, which gives the initiator spare routes.
        if request.target == self.id {
            let reply = self.reply(now, request.path.clone(), &request.path);
            return self.transmit_jittered(now, &reply);
        }
        if !self
            .discovery
            .seen
            .insert((packet.ip.source, request.id, request.target))
        {
            return;
        }
        if let Some(route) = self.cached_answer(now, request) {
            let reply = self.reply(now, route, &request.path);
            self.transmit(&reply);
        } else if packet.ip.spend_hop() {
            self.transmit_jittered(now, &packet);
        }
    }

    /// The whole route from the initiator, if the cache can complete it without a loop.
    fn cached_answer(&mut self, now: Nanos, request: &Request) -> Option<Path> {
        let [before @ .., _] = &request.path[..] else {
            return None;
        };
        let asker = *before.last().filter(|_| self.config.cache_replies)?;
        let cost = |rest: &[NodeId]| is_route(&joined(before, rest)).then_some(rest.len() as u32);
        let rest = self
            .cache
            .find(now, request.target, Purpose::Reply(asker), &cost)?;
        Some(joined(before, &rest))
    }

    /// A reply that offers `route`, and goes back along `came_by`.
    fn reply(&mut self, now: Nanos, route: Path, came_by: &[NodeId]) -> Packet {
        let back = reversed(came_by);
        self.learn(now, &back, Origin::Request);
        let mut packet = self.message(back);
        packet.reply = Some(route);
        packet
    }

    /// Learns from a reply that this node receives or passes on.
    pub(super) fn take_reply(&mut self, now: Nanos, packet: &Packet) {
        let Some(route) = packet
            .reply
            .as_ref()
            .filter(|route| route.contains(&self.id))
        else {
            return;
        };
        self.learn(now, route, Origin::Reply);
        let target = route[route.len() - 1];
        if packet.ip.destination == self.id && self.discovery.asked_for.contains(&target) {
            let from_cache = packet.ip.source != target;
            self.outbox.report(Report::Replied {
                route: route.to_vec(),
                from_cache,
            });
            for search in self
                .discovery
                .searches
                .iter_mut()
                .filter(|search| search.target == target)
            {
                search.floods = 0;
            }
        }
    }
}
