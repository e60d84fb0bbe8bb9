//! Steering by the link map: each relay mends the rest of a packet's route with what it knows of
//! its own surroundings, and asks its neighbours for a detour before a fading link breaks.

use super::Dsr;
use super::cache::{News, Purpose};
use super::extension::Extensions;
use super::link_map::{HOP, risk};
use super::path::{Link, MAX_NODES, Path, joined};
use super::wire::Packet;
use crate::{Nanos, NodeId, Reception, Report};

/// Extra costs of a first hop that is stale, and of one that is also about to break.
const STALE_PENALTY: u64 = HOP / 5;
const FAILING_PENALTY: u64 = 3 * HOP / 2;

/// A relay leaves a route alone unless it can save this much.
const MIN_GAIN: u64 = 2 * HOP / 5;

/// What a node does not say again within the hold-off.
#[derive(Debug, PartialEq)]
pub(super) enum Advice {
    /// To the head of a route, about a shortcut between these nodes.
    Shortcut(Path),
    /// To the head of a route, about the way to this destination after this next hop.
    Detour {
        head: NodeId,
        next_hop: NodeId,
        destination: NodeId,
    },
    /// To the neighbours: who has a way round this next hop?
    Plea {
        next_hop: NodeId,
        destination: NodeId,
    },
}

/// The most risk that a route may have. What is offered to others must be safer than what a node
/// tries itself, where the other choice is a request.
pub(super) fn max_risk(purpose: Purpose) -> u64 {
    match purpose {
        Purpose::Reply(_) => 5 * HOP / 2,
        Purpose::Send | Purpose::Salvage => 6 * HOP,
    }
}

impl Dsr {
    /// Every packet heard tells something about links.
    pub(super) fn map_packet(&mut self, now: Nanos, packet: &Packet, reception: &Reception) {
        let Some(map) = &mut self.map else { return };
        let Packet {
            route, extensions, ..
        } = packet;
        map.hear(now, reception.from, reception.snr_db, false);
        map.take_trail(now, packet.crossed(), &extensions.trail);
        map.assume(now, &extensions.rejoin);
        if packet.data().is_some() {
            map.assume(now, &route.path[route.next - 1..]);
        }
        if let Some(survey) = &extensions.survey {
            map.take_survey(now, survey);
            self.retry_waiting(now, &survey.path);
        }
        self.retry_waiting(now, packet.crossed());
    }

    /// The map's cheapest route under `limit`, if it is safe enough for the purpose.
    pub(super) fn mapped_route(
        &self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        avoid: &[NodeId],
        limit: u64,
    ) -> Option<(u64, Path)> {
        let penalty = |node: NodeId, first: bool| match purpose {
            _ if avoid.contains(&node) => None,
            _ if !first || !self.marks.is_marked(node) => Some(0),
            Purpose::Reply(_) => None,
            _ if self.is_failing(node) => Some(FAILING_PENALTY),
            _ => Some(STALE_PENALTY),
        };
        let (cost, route) = self.map.as_ref()?.route(now, destination, limit, penalty)?;
        (risk(cost, &route) <= max_risk(purpose) && avoid.len() + route.len() <= MAX_NODES)
            .then_some((cost, route))
    }

    /// Whether the link to a neighbour is stale, and about to break.
    fn is_failing(&self, neighbor: NodeId) -> bool {
        self.config.preempt
            && self.marks.is_marked(neighbor)
            && self.map.as_ref().is_some_and(|map| map.is_fading(neighbor))
    }

    /// Sends on another node's data packet, by a better route if there is one.
    pub(super) fn steer(&mut self, now: Nanos, packet: Packet) {
        let Some(map) = self.map.as_ref().filter(|_| self.config.salvage) else {
            return self.transmit(now, &packet);
        };
        let next_hop = packet.next_hop();
        let is_cut = map.is_broken(Link {
            from: self.id,
            to: next_hop,
        });
        let penalty = if self.is_failing(next_hop) {
            FAILING_PENALTY
        } else {
            0
        };
        let limit = map
            .cost(now, packet.route.ahead())
            .map_or(u64::MAX, |cost| cost + penalty - MIN_GAIN);
        let better = self.mapped_route(
            now,
            packet.ip.destination,
            Purpose::Salvage,
            packet.route.upstream(),
            limit,
        );
        match better.filter(|(_, route)| route[..] != *packet.route.ahead()) {
            Some((_, route)) if is_cut => self.send_by(now, route, packet),
            Some((_, route)) => self.divert(now, route, packet),
            None if is_cut => self.wait_for_route(now, packet),
            None => self.transmit(now, &packet),
        }
    }

    /// This node is sending a packet by `route` instead. If that is to avoid a link that is broken
    /// or about to be, it tells the caches upstream. A mere shortcut is not worth a message.
    pub(super) fn advise(&mut self, now: Nanos, packet: &Packet, route: &[NodeId]) {
        let (Some(map), Some(&head)) = (&self.map, packet.route.upstream().first()) else {
            return;
        };
        let (next_hop, destination) = (packet.next_hop(), packet.ip.destination);
        if !self.advice.allows(
            now,
            Advice::Detour {
                head,
                next_hop,
                destination,
            },
        ) {
            return;
        }
        let mut links = packet
            .route
            .ahead()
            .array_windows()
            .map(|&[from, to]| Link { from, to });
        let bad = links.find(|&link| {
            map.is_broken(link) || (link.from == self.id && self.is_failing(link.to))
        });
        self.outbox.report(Report::Rerouted {
            route: joined(packet.route.upstream(), route).to_vec(),
        });
        if let Some(link) = bad {
            let extensions = Extensions {
                survey: Some(map.survey(now, route.into())),
                ..Extensions::default()
            };
            self.report_break(now, link, std::slice::from_ref(packet), extensions);
        }
    }

    /// Reports the breaks that stopped these packets, which waited in vain for a detour.
    pub(super) fn abandon(&mut self, now: Nanos, packets: &[Packet]) {
        for group in packets.chunk_by(|one, other| one.next_hop() == other.next_hop()) {
            let link = Link {
                from: self.id,
                to: group[0].next_hop(),
            };
            let extensions = Extensions {
                lost: self.lose(group),
                ..Extensions::default()
            };
            if self.map.is_some() {
                self.report_break(now, link, group, extensions);
            }
        }
    }

    fn report_break(&mut self, now: Nanos, link: Link, packets: &[Packet], extensions: Extensions) {
        let news = if link.from == self.id {
            News::Detected(&packets[0].route.path)
        } else {
            News::Received
        };
        let notify = self.cache.remove(now, link, news).notify;
        self.send_errors(now, link, notify, packets, &extensions);
    }

    /// Asks the neighbours for a detour if this data packet's next link is about to break.
    pub(super) fn preempt(&mut self, now: Nanos, packet: &Packet) {
        let (next_hop, destination) = (packet.next_hop(), packet.ip.destination);
        if self.is_failing(next_hop)
            && self.advice.allows(
                now,
                Advice::Plea {
                    next_hop,
                    destination,
                },
            )
        {
            self.request(now, destination, 1, plea(packet));
        }
    }
}

/// What neighbours need to know to offer a detour for this packet.
pub(super) fn plea(packet: &Packet) -> Extensions {
    Extensions {
        rejoin: packet.route.ahead().iter().skip(1).copied().collect(),
        notified: packet.route.upstream().to_vec(),
        ..Extensions::default()
    }
}
