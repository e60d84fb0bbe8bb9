//! Steering by the link map: each relay mends the rest of a packet's route with what it knows of
//! its own surroundings, and asks its neighbours for a detour before a fading link breaks.

use super::link_map::{HOP, risk};
use crate::dsr::Dsr;
use crate::dsr::cache::{BreakSource, Purpose};
use crate::dsr::config::{Config, Timers};
use crate::dsr::extension::Extensions;
use crate::dsr::hold_off::HoldOff;
use crate::dsr::path::{Link, MAX_NODES, Path, is_route, joined};
use crate::dsr::wire::Packet;
use crate::{Nanos, NodeId, Reception, Report};

/// Extra costs of a first hop that is stale, and of one that is also about to break.
const STALE_PENALTY: u64 = HOP / 5;
const FAILING_PENALTY: u64 = 3 * HOP / 2;

/// A relay leaves a route alone unless it can save this much.
const MIN_GAIN: u64 = 2 * HOP / 5;

/// What a node does not say again within the hold-off.
#[derive(Debug, PartialEq)]
enum Subject {
    /// To the head of a route, about the way to this destination after this next hop.
    Detour {
        head: NodeId,
        next_hop: NodeId,
        destination: NodeId,
    },
    /// To the neighbours: who has a way round this next hop?
    DetourRequest {
        next_hop: NodeId,
        destination: NodeId,
    },
}

#[derive(Debug)]
pub(super) struct Steering {
    preempts: bool,
    pub(super) congestion_retries: u8,
    sent: HoldOff<Subject>,
}

impl Steering {
    pub(super) fn new(config: &Config, timers: &Timers) -> Self {
        Self {
            preempts: config.preempt,
            congestion_retries: config.congestion_retries,
            sent: HoldOff::new(timers.hold_off),
        }
    }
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
        let Some(map) = &mut self.addons.map else {
            return;
        };
        let Packet {
            route, extensions, ..
        } = packet;
        map.hear(now, reception.from, reception.snr_db, false);
        map.take_margins(now, packet.crossed(), &extensions.margins);
        map.assume(now, &extensions.rejoin);
        if packet.data().is_some() {
            map.assume(now, &route.path[route.next - 1..]);
        }
        if let Some(link_report) = &extensions.link_report {
            map.take_link_report(now, link_report);
            self.retry_waiting(now, &link_report.path);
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
            _ if !first || !self.addons.marks.is_marked(node) => Some(0),
            Purpose::Reply(_) => None,
            _ if self.is_failing(node) => Some(FAILING_PENALTY),
            _ => Some(STALE_PENALTY),
        };
        let (cost, route) = self
            .addons
            .map
            .as_ref()?
            .route(now, destination, limit, penalty)?;
        (risk(cost, &route) <= max_risk(purpose) && avoid.len() + route.len() <= MAX_NODES)
            .then_some((cost, route))
    }

    /// Whether the link to a neighbour is stale, and about to break.
    fn is_failing(&self, neighbor: NodeId) -> bool {
        self.addons.steering.preempts
            && self.addons.marks.is_marked(neighbor)
            && self
                .addons
                .map
                .as_ref()
                .is_some_and(|map| map.is_fading(neighbor))
    }

    /// Takes another node's data packet if the map has a better route for it, or knows that its next
    /// link is broken. Otherwise it gives the packet back.
    pub(super) fn steer(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let Some(map) = self.addons.map.as_ref().filter(|_| self.config.salvage) else {
            return Some(packet);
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
            None => return Some(packet),
        }
        None
    }

    /// Sends a packet on by `route`, and keeps the part already travelled, so that errors still
    /// reach the source and no later detour can turn back. It gives the packet back if the two
    /// parts make no route.
    pub(super) fn splice(
        &mut self,
        now: Nanos,
        route: &[NodeId],
        mut packet: Packet,
    ) -> Option<Packet> {
        let whole = joined(packet.route.upstream(), route);
        if !is_route(&whole) {
            return Some(packet);
        }
        if packet.data().is_some() {
            self.announce_detour(now, &packet, route);
        }
        packet.route.path = whole;
        self.transmit(now, &packet);
        None
    }

    /// This node is sending a packet by `route` instead. If that is to avoid a link that is broken
    /// or about to be, it tells the caches upstream. A mere shortcut is not worth a message.
    fn announce_detour(&mut self, now: Nanos, packet: &Packet, route: &[NodeId]) {
        let (Some(map), Some(&head)) = (&self.addons.map, packet.route.upstream().first()) else {
            return;
        };
        let (next_hop, destination) = (packet.next_hop(), packet.ip.destination);
        if !self.addons.steering.sent.allows(
            now,
            Subject::Detour {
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
                link_report: Some(map.link_report(now, route.into())),
                ..Extensions::default()
            };
            self.report_break(now, link, std::slice::from_ref(packet), extensions);
        }
    }

    pub(super) fn report_break(
        &mut self,
        now: Nanos,
        link: Link,
        packets: &[Packet],
        extensions: Extensions,
    ) {
        let source = if link.from == self.id {
            BreakSource::Detected(&packets[0].route.path)
        } else {
            BreakSource::Received
        };
        let notify = self.cache.remove(now, link, source).notify;
        self.send_errors(now, link, notify, packets, &extensions);
    }

    /// Asks the neighbours for a detour if this data packet's next link is about to break.
    pub(super) fn preempt(&mut self, now: Nanos, packet: &Packet) {
        let (next_hop, destination) = (packet.next_hop(), packet.ip.destination);
        if self.is_failing(next_hop)
            && self.addons.steering.sent.allows(
                now,
                Subject::DetourRequest {
                    next_hop,
                    destination,
                },
            )
        {
            self.request(now, destination, 1, detour_request(packet));
        }
    }
}

/// What neighbours need to know to offer a detour for this packet.
pub(super) fn detour_request(packet: &Packet) -> Extensions {
    Extensions {
        rejoin: packet.route.ahead().iter().skip(1).copied().collect(),
        notified: packet.route.upstream().to_vec(),
        ..Extensions::default()
    }
}
