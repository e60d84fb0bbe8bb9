//! Damping of requests. A node waits a little before it answers a request or passes it on, the
//! longer the less it has to offer, and stays silent if others have done the job meanwhile.

use rand::RngExt;

use super::link_map::{HOP, risk};
use crate::dsr::Dsr;
use crate::dsr::cache::Purpose;
use crate::dsr::config::Config;
use crate::dsr::path::{Path, is_route, joined};
use crate::dsr::wire::Packet;
use crate::{Host, Nanos, NodeId};

/// Requests beyond this many at once are dropped.
const MAX_WAITING: usize = 64;

/// After this many neighbours have sent a request, one more would reach few new nodes.
const ENOUGH_COPIES: u32 = 3;

/// A request that this node has heard, and not yet acted on.
#[derive(Debug)]
struct Waiting {
    due: Nanos,
    /// The copy that came by the cheapest path, with this node added.
    packet: Packet,
    cost: u64,
    copies: u32,
}

impl Waiting {
    fn asks(&self, initiator: NodeId, target: NodeId) -> bool {
        self.packet.ip.source == initiator
            && self
                .packet
                .request
                .as_ref()
                .is_some_and(|request| request.target == target)
    }
}

#[derive(Debug)]
pub(super) struct Damping {
    pub(super) is_on: bool,
    /// Whether a source floods without asking its neighbours first. Where a request rides in turns
    /// that are taken anyway, a flood costs less than the wait for their answers.
    pub(super) floods_at_once: bool,
    waiting: Vec<Waiting>,
}

impl Damping {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        Self {
            is_on: config.damping && config.link_map,
            floods_at_once: config.damping && config.link_map && host.packet_time.is_some(),
            waiting: Vec::new(),
        }
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.waiting.iter().map(|waiting| waiting.due).min()
    }

    /// Another node has answered with `reply`, so node `id` need not, unless it is the target.
    pub(super) fn cancel_answered(&mut self, id: NodeId, reply: &[NodeId]) {
        let (initiator, target) = (reply[0], reply[reply.len() - 1]);
        self.waiting
            .retain(|waiting| !waiting.asks(initiator, target) || target == id);
    }
}

impl Dsr {
    /// Takes a request whose path ends with this node.
    pub(super) fn damp(&mut self, now: Nanos, packet: Packet, is_new: bool) {
        let (Some(map), Some(request)) = (&self.addons.map, &packet.request) else {
            return;
        };
        let [.., asker, _] = request.path[..] else {
            return;
        };
        // No link of ours that is known to be broken is offered.
        let Some(last_link) = map.cost(now, &[asker, self.id]) else {
            return;
        };
        let cost = map.cost(now, &request.path).unwrap_or(u64::MAX);
        if let Some(waiting) = self.addons.damping.waiting.iter_mut().find(|waiting| {
            waiting.asks(packet.ip.source, request.target)
                && waiting.packet.ip.ident == packet.ip.ident
        }) {
            waiting.copies += 1;
            if cost < waiting.cost {
                (waiting.packet, waiting.cost) = (packet, cost);
            }
            return;
        }
        let in_hops = |risk: u64| risk as f32 / HOP as f32;
        let weakness = in_hops(last_link - HOP);
        let is_link_in_question =
            packet.extensions.rejoin.first() == Some(&self.id) && weakness > 0.0;
        if !is_new || is_link_in_question || self.addons.damping.waiting.len() >= MAX_WAITING {
            return;
        }
        let draw: f32 = self.outbox.rng.random();
        // A request that came over a weak link would build a route that soon breaks.
        let penalty = 2.0 * weakness;
        let jitters = if request.target == self.id {
            // Time for copies by other paths, unless it came straight from its initiator.
            if request.path.len() > 2 {
                2.0
            } else {
                penalty.min(7.0)
            }
        } else if let Some((cost, rest)) = self.mapped_answer(now, &packet) {
            let added_hops = rest.len().saturating_sub(packet.extensions.rejoin.len()) as f32;
            (0.4 * added_hops + in_hops(risk(cost, &rest)) + penalty).min(4.0) + 1.5 * draw
        } else if packet.ip.ttl > 1 {
            // Later than good answers, which make passing it on needless.
            1.0 + penalty.min(2.0) + 3.0 * draw
        } else {
            return;
        };
        let due = now + (jitters * self.timers.jitter as f32) as Nanos;
        self.addons.damping.waiting.push(Waiting {
            due,
            packet,
            cost,
            copies: 1,
        });
    }

    /// The rest of the route, if the map has one that is safe to offer.
    fn mapped_answer(&self, now: Nanos, packet: &Packet) -> Option<(u64, Path)> {
        let request = packet
            .request
            .as_ref()
            .filter(|_| self.config.cache_replies)?;
        let (_, before) = request.path.split_last()?;
        let avoid = [before, &packet.extensions.notified].concat();
        if avoid.contains(&self.id) {
            return None;
        }
        self.mapped_route(
            now,
            request.target,
            Purpose::Reply(*before.last()?),
            &avoid,
            u64::MAX,
        )
    }

    pub(super) fn act_on_requests(&mut self, now: Nanos) {
        while let Some(i) = self
            .addons
            .damping
            .waiting
            .iter()
            .position(|waiting| waiting.due <= now)
        {
            let Waiting {
                mut packet, copies, ..
            } = self.addons.damping.waiting.remove(i);
            let Some(request) = &packet.request else {
                continue;
            };
            let route = if request.target == self.id {
                // The copies together may show a better way than any one of them took.
                let (source, avoid) = (packet.ip.source, &packet.extensions.notified);
                let best =
                    (self.addons.map.as_ref()).and_then(|map| map.route_from(now, source, avoid));
                Some(best.unwrap_or_else(|| request.path.clone()))
            } else {
                self.mapped_answer(now, &packet).and_then(|(_, rest)| {
                    let route = joined(&request.path, &rest[1..]);
                    self.cache.adopt(
                        now,
                        &rest,
                        Purpose::Reply(request.path[request.path.len() - 2]),
                    );
                    is_route(&route).then_some(route)
                })
            };
            if let Some(route) = route {
                let reply = self.reply(now, route);
                self.transmit(now, reply);
            } else if (packet.extensions.thorough || copies < ENOUGH_COPIES)
                && packet.ip.spend_hop()
            {
                if packet.extensions.thorough
                    && self.addons.map.as_ref().is_some_and(|map| map.is_still())
                {
                    // Where nothing moves, a flood that failed was lost on poor links.
                    self.transmit_jittered(now + 4 * self.timers.jitter, &packet);
                }
                self.transmit(now, packet);
            }
        }
    }
}
