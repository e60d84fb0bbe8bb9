//! Route discovery: requests, their backoff, and replies (RFC 4728, section 8.2).

use super::Dsr;
use super::cache::{Origin, Purpose};
use super::extension::Extensions;
use super::path::{MAX_NODES, Path, joined, position, reversed};
use super::wire::{Packet, Request};
use crate::recent::Recent;
use crate::{Nanos, NodeId, Report};

/// Requests seen. Far more than can be crossing a network at once.
const REMEMBERED_REQUESTS: usize = 512;

/// Targets of this node's latest requests, for telling replies from gratuitous ones.
const REMEMBERED_TARGETS: usize = 64;

/// Searches that may outlive their packets, for the sake of their backoff.
const MAX_IDLE_SEARCHES: usize = 256;

const FLOOD_TTL: u8 = 255;

/// In ns-2 another node's packet waits this many request periods for its one request.
const LINGER_PERIODS: u64 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stage {
    /// The next request starts a round.
    Fresh,
    AskedNeighbors,
    /// The neighbours had no route, and only other nodes' packets wait.
    Lingering,
}

/// The effort to empty the send buffer of one destination's packets.
#[derive(Debug)]
struct Search {
    target: NodeId,
    /// When to look in the cache again.
    due: Nanos,
    /// No request goes out before this.
    quiet_until: Nanos,
    stage: Stage,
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

    pub(super) fn new_request_id(&mut self) -> u16 {
        self.next_id = self.next_id.wrapping_add(1);
        self.next_id
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.searches.iter().map(|search| search.due).min()
    }
}

impl Dsr {
    /// Looks for a route for packets in the send buffer, unless that is already under way.
    pub(super) fn search(&mut self, now: Nanos, target: NodeId) {
        let searches = &mut self.discovery.searches;
        if searches.len() > self.config.send_buffer_packets + MAX_IDLE_SEARCHES {
            searches.retain(|search| self.buffer.waits_for(search.target));
        }
        let has_own = self.has_own_packet(target);
        match self
            .discovery
            .searches
            .iter_mut()
            .find(|search| search.target == target)
        {
            Some(search) if search.stage == Stage::Lingering && has_own => {
                (search.due, search.quiet_until) = (now, now);
            }
            Some(_) => {}
            None => self.advance(
                now,
                Search {
                    target,
                    due: now,
                    quiet_until: now,
                    stage: Stage::Fresh,
                    floods: 0,
                },
            ),
        }
    }

    fn has_own_packet(&self, target: NodeId) -> bool {
        self.buffer
            .iter()
            .any(|packet| (packet.ip.source, packet.ip.destination) == (self.id, target))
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
        if self.release_one(now, search.target) {
            search.stage = Stage::Fresh;
            // Only a reply ends the backoff: an overheard route may well be dead.
            if search.floods == 0 {
                search.quiet_until = now;
            }
            if !self.buffer.waits_for(search.target) && now >= search.quiet_until {
                return;
            }
            search.due = now + self.timers.release_gap;
        } else {
            if now >= search.quiet_until {
                let Some(wait) = self.ask(now, &mut search) else {
                    return;
                };
                search.quiet_until = now + wait;
            }
            search.due = search.quiet_until;
        }
        self.discovery.searches.push(search);
    }

    /// Sends the next request. Returns how long to wait, or `None` if the search is over.
    fn ask(&mut self, now: Nanos, search: &mut Search) -> Option<Nanos> {
        let (id, target) = (self.id, search.target);
        let oldest = self
            .buffer
            .iter()
            .find(|packet| packet.ip.destination == target)?;
        let has_own = self.has_own_packet(target);
        let is_urgent = has_own && self.addons.floods_at_once();
        if self.config.ring_zero && search.stage == Stage::Fresh && !is_urgent {
            search.stage = Stage::AskedNeighbors;
            let extensions = self.addons.ring_zero_extensions(oldest);
            self.request(now, target, 1, extensions);
            return Some(self.timers.ring_zero);
        }
        if self.config.is_ns2() && search.stage == Stage::AskedNeighbors && !has_own {
            search.stage = Stage::Lingering;
            return Some(LINGER_PERIODS * self.timers.request_period);
        }
        // Another node's packet is worth asking the neighbours, but not a flood.
        let is_foreign =
            |packet: &Packet| packet.ip.destination == target && packet.ip.source != id;
        let foreign: Vec<_> = std::iter::from_fn(|| self.buffer.take(is_foreign)).collect();
        self.abandon(now, &foreign);
        if !has_own {
            return None;
        }
        let backoff = self
            .timers
            .request_period
            .saturating_mul(1 << search.floods.min(20));
        let extensions = self.addons.flood_extensions(search.floods);
        (search.stage, search.floods) = (Stage::Fresh, search.floods + 1);
        self.request(now, target, FLOOD_TTL, extensions);
        Some(backoff.min(self.timers.max_request_period))
    }

    pub(super) fn request(&mut self, now: Nanos, target: NodeId, ttl: u8, extensions: Extensions) {
        let asked_for = &mut self.discovery.asked_for;
        asked_for.retain(|&other| other != target);
        asked_for.insert(0, target);
        asked_for.truncate(REMEMBERED_TARGETS);
        let request = Request {
            id: self.discovery.new_request_id(),
            target,
            path: Path::from_slice(&[self.id]),
        };

        let mut packet = self.message(Path::new());
        packet.ip.ttl = ttl;
        packet.request = Some(request);
        packet.extensions = extensions;
        packet.errors.extend(self.error_to_repeat(now, ttl > 1));
        self.outbox.report(Report::Requested { target, ttl });
        self.transmit_jittered(now, &packet);
    }

    /// A copy that is refused does not count as seen, since a later one may come by a better link.
    fn admit_request(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let Request { target, path, .. } = packet.request.as_ref()?;
        let (&asker, is_target) = (path.last()?, *target == self.id);
        if path.ends_with(&[self.id, asker]) {
            self.clear_neighbor(now, asker);
        }
        if path.contains(&self.id)
            || path.len() >= MAX_NODES
            || !self.addons.can_answer(self.id, asker)
        {
            None
        } else if is_target {
            Some(packet)
        } else {
            self.screen_request(now, asker, packet)
        }
    }

    pub(super) fn take_request(&mut self, now: Nanos, packet: Packet) {
        let Some(mut packet) = self.admit_request(now, packet) else {
            return;
        };
        let Some(request) = &mut packet.request else {
            return;
        };
        request.path.push(self.id);
        let is_new = self
            .discovery
            .seen
            .insert((packet.ip.source, request.id, request.target));
        let Some(mut packet) = self.intercept_request(now, packet, is_new) else {
            return;
        };
        let Some(request) = &packet.request else {
            return;
        };
        if request.target == self.id {
            // The target answers every copy, which gives the initiator spare routes.
            let reply = self.reply(now, request.path.clone());
            self.transmit_jittered(now, &reply);
        } else if !is_new {
        } else if let Some(route) = self.cached_answer(now, request) {
            self.reply_from_cache(now, route);
        } else if packet.ip.spend_hop() {
            self.transmit_jittered(now, &packet);
        }
    }

    /// The whole route from the initiator, if the cache can complete it without a loop.
    fn cached_answer(&mut self, now: Nanos, request: &Request) -> Option<Path> {
        let (_, before) = request.path.split_last()?;
        let asker = *before.last().filter(|_| self.config.cache_replies)?;
        let rest = self.find(now, request.target, Purpose::Reply(asker), before)?;
        Some(joined(before, &rest))
    }

    /// A reply that offers `route`, and goes back along it from this node.
    pub(super) fn reply(&mut self, now: Nanos, route: Path) -> Packet {
        let back = reversed(&route[..=position(&route, self.id).unwrap_or(0)]);
        self.learn(now, &back, Origin::Request);
        let mut packet = self.message(back);
        self.addons.on_reply_written(now, &route, &mut packet);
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
        // ns-2's relays do not read the replies that they pass on. A cache table must record them.
        if packet.ip.destination == self.id || self.cache.tracks_learners() {
            self.learn(now, route, Origin::Reply);
        } else if !self.config.is_ns2() {
            // The links back to the initiator are still untested.
            let here = position(route, self.id).unwrap_or(0);
            self.learn(now, &route[here..], Origin::Transit);
        }
        let target = route[route.len() - 1];
        if packet.ip.destination == self.id && self.discovery.asked_for.contains(&target) {
            let from_cache = packet.ip.source != target;
            self.outbox.report(Report::Replied {
                route: route.to_vec(),
                from_cache,
            });
            // A reply that is of no use must not end the backoff, or floods would follow without pause.
            if self.is_usable(now, route) {
                let searches = self.discovery.searches.iter_mut();
                for search in searches.filter(|search| search.target == target) {
                    search.floods = 0;
                }
            }
        }
    }
}
