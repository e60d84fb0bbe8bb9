//! Shortest multipath discovery (the paper's section III-B).

use std::collections::{BTreeSet, VecDeque};

use rustc_hash::FxHashMap;

use super::Champ;
use super::wire::{Message, Query, Upstream};
use crate::ip::DEFAULT_TTL;
use crate::{BROADCAST, Nanos, NodeId, Report};

/// Requests seen. Far more than can be passing one node at once.
const REMEMBERED_REQUESTS: usize = 256;

/// The length of each list about recent discoveries.
const REMEMBERED_ANSWERS: usize = 64;

/// Data could not follow a longer route.
const MAX_HOPS: u8 = DEFAULT_TTL;

/// A request as one neighbour passed it on.
#[derive(Clone, Copy, Debug)]
pub(super) struct RequestCopy {
    pub(super) from: NodeId,
    pub(super) query: Query,
    pub(super) forward_count: u8,
    pub(super) ttl: u8,
}

/// An entry of the route request cache.
#[derive(Debug)]
struct Seen {
    min_forward_count: u8,
    /// How far from its source the request may go.
    reach: u8,
    /// The first neighbours whose copies had that count.
    upstream: Upstream,
    replied: bool,
}

/// A broadcast that waits out its jitter. It is written when it leaves, from the shortest route
/// heard of by then.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Relay {
    Request(Query),
    Reply(Query),
}

/// What the replies to this node's last request for a target showed.
#[derive(Clone, Copy, Debug)]
struct Answer {
    target: NodeId,
    hops: u8,
    round_trip: Nanos,
}

/// The effort to empty the send buffer of one destination's packets.
#[derive(Debug)]
struct Search {
    target: NodeId,
    due: Nanos,
    /// The floods that have lengthened its wait, or `None` if it awaits no reply.
    floods: Option<u32>,
}

#[derive(Debug)]
pub(super) struct Discovery {
    searches: Vec<Search>,
    seen: FxHashMap<Query, Seen>,
    /// The keys of `seen`, oldest first.
    order: VecDeque<Query>,
    relays: BTreeSet<(Nanos, Relay)>,
    /// Oldest first.
    answers: Vec<Answer>,
    /// When this node's last requests left, by their targets and numbers. Oldest first.
    asked: VecDeque<(NodeId, u16, Nanos)>,
    /// The sources and targets of the replies that this node broadcast, and that no data has
    /// followed. Oldest first.
    unheeded: VecDeque<(NodeId, NodeId)>,
    number: u16,
}

impl Discovery {
    pub(super) fn new(first_number: u16) -> Self {
        Self {
            searches: Vec::new(),
            seen: FxHashMap::default(),
            order: VecDeque::new(),
            relays: BTreeSet::new(),
            answers: Vec::new(),
            asked: VecDeque::new(),
            unheeded: VecDeque::new(),
            number: first_number,
        }
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        let searches = self.searches.iter().map(|search| search.due);
        searches
            .chain(self.relays.first().map(|relay| relay.0))
            .min()
    }

    fn note_request(&mut self, now: Nanos, target: NodeId) {
        if self.asked.len() >= REMEMBERED_ANSWERS {
            self.asked.pop_front();
        }
        self.asked.push_back((target, self.number, now));
    }

    fn note_answer(&mut self, now: Nanos, query: Query, hops: u8) {
        let target = query.target;
        self.take_answer(target);
        if self.answers.len() >= REMEMBERED_ANSWERS {
            self.answers.remove(0);
        }
        let asked = (self.asked.iter()).find(|it| (it.0, it.1) == (target, query.number));
        self.answers.push(Answer {
            target,
            hops,
            round_trip: asked.map_or(Nanos::MAX, |it| now.saturating_sub(it.2)),
        });
    }

    /// An answer guides one request only: if that fails, the target may have moved further.
    fn take_answer(&mut self, target: NodeId) -> Option<Answer> {
        let place = self.answers.iter().position(|it| it.target == target)?;
        Some(self.answers.remove(place))
    }

    /// Returns whether an earlier reply between the same ends went unheeded.
    fn note_broadcast(&mut self, query: Query) -> bool {
        let ends = (query.source, query.target);
        if self.unheeded.contains(&ends) {
            return true;
        }
        if self.unheeded.len() >= REMEMBERED_ANSWERS {
            self.unheeded.pop_front();
        }
        self.unheeded.push_back(ends);
        false
    }

    pub(super) fn note_data(&mut self, source: NodeId, destination: NodeId) {
        self.unheeded.retain(|&ends| ends != (source, destination));
    }

    fn remember(&mut self, query: Query, from: NodeId, forward_count: u8, ttl: u8) {
        if self.order.len() >= REMEMBERED_REQUESTS
            && let Some(oldest) = self.order.pop_front()
        {
            self.seen.remove(&oldest);
        }
        self.order.push_back(query);
        let seen = Seen {
            min_forward_count: forward_count,
            reach: forward_count.saturating_add(ttl).min(MAX_HOPS),
            upstream: Upstream::from_slice(&[from]),
            replied: false,
        };
        self.seen.insert(query, seen);
    }
}

impl Seen {
    /// Notes a further copy. Returns whether it adds a shortest path. In a dense network most
    /// copies do, and replies along all of them would swamp it for routes that nobody keeps.
    fn add(&mut self, from: NodeId, forward_count: u8, max_routes: usize) -> bool {
        if forward_count < self.min_forward_count {
            self.min_forward_count = forward_count;
            self.upstream.clear();
        }
        let is_added = forward_count == self.min_forward_count
            && self.upstream.len() < max_routes
            && !self.upstream.contains(&from);
        if is_added {
            self.upstream.push(from);
        }
        is_added
    }
}

impl Champ {
    /// Looks for a route for packets in the send buffer, unless that is already under way.
    pub(super) fn search(&mut self, now: Nanos, target: NodeId) {
        if (self.discovery.searches.iter()).all(|search| search.target != target) {
            self.advance(now, target, 0);
        }
    }

    pub(super) fn continue_discovery(&mut self, now: Nanos) {
        while let Some(copy) = self.screen.take_due(now) {
            // However short its path, it must not displace a copy that came by a better link.
            if !self.discovery.seen.contains_key(&copy.query) {
                self.take_request(now, copy);
            }
        }
        while let Some(i) = (self.discovery.searches.iter()).position(|search| search.due <= now) {
            let search = self.discovery.searches.remove(i);
            self.advance(now, search.target, search.floods.unwrap_or(0));
        }
        while let Some(&(due, relay)) = self.discovery.relays.first()
            && due <= now
        {
            self.discovery.relays.pop_first();
            self.relay(now, relay);
        }
    }

    /// Takes a search one step on, and puts it back unless it is over.
    fn advance(&mut self, now: Nanos, target: NodeId, floods: u32) {
        let is_released = self.release_one(now, target);
        if !self.buffer.waits_for(target) {
            return;
        }
        let (wait, floods) = if is_released {
            (self.timers.release_gap, None)
        } else {
            let last = self.discovery.take_answer(target);
            self.flood(now, target, last.map(|answer| answer.hops));
            let backoff = (self.timers.request_period).saturating_mul(1 << floods.min(20));
            let backoff = backoff.min(self.timers.max_request_period);
            match last.filter(|_| !self.is_as_published()) {
                Some(answer) => (self.patience(answer).min(backoff), Some(floods)),
                None => (backoff, Some(floods + 1)),
            }
        };
        self.discovery.searches.push(Search {
            target,
            due: now + wait,
            floods,
        });
    }

    /// The wait after the first request for a lost route. The collisions that make a link seem
    /// broken often take that request too, so it is soon repeated, unless the network is so loaded
    /// that replies are slow.
    fn patience(&self, last: Answer) -> Nanos {
        let unloaded = 2 * (Nanos::from(last.hops) + 2) * self.timers.node_traversal;
        unloaded.max(last.round_trip.saturating_mul(4))
    }

    fn flood(&mut self, now: Nanos, target: NodeId, last_hops: Option<u8>) {
        let margin = self.config.ring_margin_hops;
        let ttl = match last_hops {
            Some(hops) if margin > 0 => hops.saturating_add(margin).min(MAX_HOPS),
            _ => MAX_HOPS,
        };
        self.discovery.number = self.discovery.number.wrapping_add(1);
        self.discovery.note_request(now, target);
        let request = Message::Request {
            query: Query {
                source: self.id,
                target,
                number: self.discovery.number,
            },
            forward_count: 0,
            ttl,
        };
        self.outbox.report(Report::Requested { target, ttl });
        self.transmit(BROADCAST, &request);
    }

    pub(super) fn screen_request(&mut self, now: Nanos, snr_db: f32, copy: RequestCopy) {
        let is_flood = copy.forward_count.saturating_add(copy.ttl) >= MAX_HOPS;
        if self.is_as_published()
            || self
                .screen
                .admit(now, (copy.from, snr_db), is_flood, copy)
                .is_some()
        {
            self.take_request(now, copy);
        }
    }

    fn take_request(&mut self, now: Nanos, copy: RequestCopy) {
        let RequestCopy {
            from,
            query,
            forward_count: count,
            ttl,
        } = copy;
        if query.source == self.id || count >= MAX_HOPS {
            return;
        }
        let further = (self.discovery.seen.get_mut(&query))
            .map(|seen| seen.add(from, count, self.config.max_routes));
        if further.is_none() {
            self.discovery.remember(query, from, count, ttl);
        }
        if query.target == self.id {
            if further != Some(false) {
                self.send_reply(query, 0, Upstream::from_slice(&[from]));
            }
        } else if further.is_none() {
            self.relay_jittered(now, Relay::Request(query));
        }
    }

    pub(super) fn take_reply(&mut self, now: Nanos, from: NodeId, query: Query, hops: u8) {
        let target = query.target;
        if target == self.id || hops >= MAX_HOPS {
            return;
        }
        self.routes.offer(now, target, from, hops + 1);
        if query.source == self.id
            && let Some(hops) = self.routes.hops(now, target)
        {
            self.discovery.note_answer(now, query, hops);
        }
        if let Some(seen) = self.discovery.seen.get_mut(&query)
            && !std::mem::replace(&mut seen.replied, true)
        {
            self.relay_jittered(now, Relay::Reply(query));
        }
        let awaits = |search: &Search| search.target == target && search.floods.is_some();
        if let Some(i) = self.discovery.searches.iter().position(awaits)
            && self.has_route(now, target)
        {
            self.discovery.searches.remove(i);
            self.advance(now, target, 0);
        }
    }

    /// Neighbours that act on the same broadcast would otherwise collide.
    fn relay_jittered(&mut self, now: Nanos, relay: Relay) {
        if self.discovery.relays.len() >= REMEMBERED_REQUESTS {
            return self.relay(now, relay);
        }
        let due = self.outbox.jitter(now, self.timers.jitter);
        self.discovery.relays.insert((due, relay));
    }

    fn relay(&mut self, now: Nanos, relay: Relay) {
        let (Relay::Request(query) | Relay::Reply(query)) = relay;
        let Some(seen) = self.discovery.seen.get(&query) else {
            return;
        };
        if let Relay::Request(_) = relay {
            let forward_count = seen.min_forward_count + 1;
            if forward_count < seen.reach {
                let request = Message::Request {
                    query,
                    forward_count,
                    ttl: seen.reach - forward_count,
                };
                self.transmit(BROADCAST, &request);
            }
        } else if let Some(hops) = self.routes.hops(now, query.target) {
            let upstream = seen.upstream.clone();
            // Nothing tells a node that its broadcast went unheard, except that no data follows.
            if upstream.len() > 1 && !self.is_as_published() && self.discovery.note_broadcast(query)
            {
                for node in upstream {
                    self.send_reply(query, hops, Upstream::from_slice(&[node]));
                }
            } else {
                self.send_reply(query, hops, upstream);
            }
        }
    }

    /// A reply for one node is unicast, so that the MAC repeats it if need be.
    fn send_reply(&mut self, query: Query, hops: u8, accepted_by: Upstream) {
        let to = match accepted_by[..] {
            [one] => one,
            _ => BROADCAST,
        };
        let reply = Message::Reply {
            query,
            hops,
            accepted_by,
        };
        self.transmit(to, &reply);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::champ::Config;
    use crate::{Host, Router};

    #[test]
    fn a_storm_of_requests_and_replies_fills_no_table_past_its_limit() {
        let mut champ = Champ::new(&Host::new(0, 1000, 1), &Config::default());
        for target in 2..2000 {
            let query = |source| Query {
                source,
                target,
                number: 0,
            };
            for from in 1..20 {
                champ.take_request(
                    0,
                    RequestCopy {
                        from,
                        query: query(1),
                        forward_count: 3,
                        ttl: 9,
                    },
                );
            }
            champ.take_reply(0, 1, query(0), 3);
        }
        let discovery = &champ.discovery;
        assert_eq!(discovery.seen.len(), REMEMBERED_REQUESTS);
        assert!(discovery.seen.values().all(|seen| seen.upstream.len() == 2));
        assert_eq!(discovery.relays.len(), REMEMBERED_REQUESTS);
        assert_eq!(discovery.answers.len(), REMEMBERED_ANSWERS);
        champ.handle_timeout(champ.timers.jitter);
        assert_eq!(champ.poll_timeout(), None);
    }
}
