//! Steering by the link map: each relay mends the rest of a packet's route with what it knows of
//! its own surroundings, and asks for a detour before a failing link breaks.

use super::link_map::HOP;
use crate::dsr::Dsr;
use crate::dsr::cache::Purpose;
use crate::dsr::config::{Config, Timers};
use crate::dsr::extension::Extensions;
use crate::dsr::hold_off::HoldOff;
use crate::dsr::path::{Link, MAX_NODES, Path, is_route, joined};
use crate::dsr::wire::Packet;
use crate::{Nanos, NodeId, Reception};

/// Extra costs of a first hop that is stale, and of one that is also failing.
const STALE_PENALTY: u64 = HOP / 5;
const FAILING_PENALTY: u64 = 3 * HOP / 2;

/// A relay leaves a route alone unless it can save this much.
const MIN_GAIN: u64 = 3 * HOP / 10;

/// Idle links are in nobody's map. So if the neighbours know no detour, a request goes this far,
/// once in this many hold-offs.
const WIDE_SEARCH: (u8, Nanos) = (3, 4);

/// A next hop and a destination.
type Way = (NodeId, NodeId);

#[derive(Debug)]
pub(super) struct Steering {
    preempts: bool,
    asked: HoldOff<Way>,
    /// The same over a longer time, with the TTL of the request.
    searched: HoldOff<(Way, u8)>,
}

impl Steering {
    pub(super) fn new(config: &Config, timers: &Timers) -> Self {
        Self {
            preempts: config.preempt,
            asked: HoldOff::new(timers.hold_off),
            searched: HoldOff::new(WIDE_SEARCH.1 * timers.hold_off),
        }
    }
}

/// The most that the age of its readings may add to a route's cost. What is offered to others must
/// be safer than what a node tries itself, where the other choice is a request.
pub(super) fn max_risk(purpose: Purpose) -> u64 {
    match purpose {
        Purpose::Reply(_) => 2 * HOP,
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
        map.take_hops(now, packet.crossed(), &extensions.hops);
        if let Some(etx) = extensions.etx {
            map.take_count(now, [reception.from, reception.to], etx);
        }
        map.assume(now, &extensions.rejoin);
        if packet.data().is_some() {
            map.assume(now, &route.path[route.next - 1..]);
        }
        if let Some(link_report) = &extensions.link_report {
            // A report on data is for one hop.
            let writer = packet.data().map_or(packet.ip.source, |_| reception.from);
            map.take_link_report(now, writer, link_report);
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
        let map = self.addons.map.as_ref()?;
        let penalty = |node: NodeId, first: bool| match purpose {
            _ if avoid.contains(&node) => None,
            _ if !first => Some(0),
            Purpose::Reply(_) if self.addons.marks.is_marked(node) => None,
            _ => Some(self.first_hop_penalty(now, node)),
        };
        let (cost, route) = map.route(now, destination, limit, penalty)?;
        (map.age_risk(now, &route) <= max_risk(purpose) && avoid.len() + route.len() <= MAX_NODES)
            .then_some((cost, route))
    }

    fn first_hop_penalty(&self, now: Nanos, neighbor: NodeId) -> u64 {
        let fade = (self.addons.map.as_ref()).map_or(0, |map| map.fade_penalty(now, neighbor));
        fade + match self.addons.marks.is_marked(neighbor) {
            true if self.is_failing(neighbor) => FAILING_PENALTY,
            true => STALE_PENALTY,
            false => 0,
        }
    }

    /// Whether the link to a neighbour is stale, and on its way to breaking.
    pub(super) fn is_failing(&self, neighbor: NodeId) -> bool {
        self.addons.steering.preempts
            && self.addons.marks.is_marked(neighbor)
            && (self.addons.map.as_ref()).is_some_and(|map| map.is_failing(neighbor))
    }

    /// Takes another node's data packet if the map has a better route for it, or knows that its next
    /// link is broken. Otherwise it gives the packet back.
    pub(super) fn steer(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let Some(map) = self.addons.map.as_ref().filter(|_| self.config.salvage) else {
            return Some(packet);
        };
        let (from, to) = (self.id, packet.next_hop());
        let is_cut = map.is_broken(Link { from, to });
        let penalty = self.first_hop_penalty(now, to);
        let cost = map.cost(now, packet.route.ahead());
        let limit = cost.map_or(u64::MAX, |cost| cost + penalty - MIN_GAIN);
        let (destination, behind) = (packet.ip.destination, packet.route.upstream());
        let better = self.mapped_route(now, destination, Purpose::Salvage, behind, limit);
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
            self.announce_detour(now, &mut packet, route);
        }
        packet.route.path = whole;
        self.transmit(now, packet);
        None
    }

    /// Asks for a detour if this data packet's next link is failing.
    pub(super) fn preempt(&mut self, now: Nanos, packet: &Packet) {
        let way @ (next_hop, destination) = (packet.next_hop(), packet.ip.destination);
        if self.is_failing(next_hop) && self.addons.steering.asked.allows(now, way) {
            let (searched, (wide, _)) = (&mut self.addons.steering.searched, WIDE_SEARCH);
            let is_wide = !searched.allows(now, (way, 1))
                && !self.addons.congestion.is_congested(now, packet)
                && searched.allows(now, (way, wide));
            let ttl = if is_wide { wide } else { 1 };
            self.request(now, destination, ttl, detour_request(packet));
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
