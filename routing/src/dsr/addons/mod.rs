//! What is not in RFC 4728, and the hooks by which the core reaches it. The core can see nothing
//! else in here, and with every switch off each hook leaves it to do as the RFC says.
//!
//! | Add-on | Switch | Hooks |
//! |---|---|---|
//! | `cache_update` | `cache = "table"` | `on_errors_sent`, `on_errors_received` |
//! | `stale` | `stale_marking` | `on_link_state`, `on_restart`, `on_received`, `on_timeout`, `route_penalty`, `is_stale` |
//! | `data_cache` | `data_cache_packets` | `on_data_sent`, `error_extensions`, `on_errors_received`, `prefers_copies_upstream` |
//! | `link_map` | `link_map` | `on_heard`, `on_received`, `on_acknowledged`, `on_route_chosen`, `on_reply_written`, `on_link_removed`, `choose_route` |
//! | `steering` | `link_map`, `preempt`, `congestion_retries` | `intercept_forwarding`, `intercept_diversion`, `salvage_before_errors`, `on_abandoned`, `on_data_sent`, `is_congestion` |
//! | `damping` | `damping` | `intercept_request`, `on_heard`, `on_timeout`, `flood_extensions` |
//!
//! An `intercept_` hook returns the packet unless an add-on has taken it over.

mod cache_update;
mod damping;
mod data_cache;
mod link_map;
mod stale;
mod steering;

use self::damping::Damping;
use self::data_cache::DataCache;
use self::link_map::LinkMap;
use self::stale::Marks;
use self::steering::{Steering, detour_request, max_risk};
use super::Dsr;
use super::cache::{Purpose, Removal};
use super::config::{Config, Timers};
use super::extension::Extensions;
use super::path::{Link, MAX_NODES, Path, position};
use super::wire::Packet;
use crate::{CachedRoute, Host, LinkState, Nanos, NodeId, PacketId, Reception, Report};

/// Each add-on's own state.
pub(super) struct AddOns {
    marks: Marks,
    data_cache: DataCache,
    map: Option<LinkMap>,
    steering: Steering,
    damping: Damping,
}

/// The hooks that only answer a question, or change only an add-on's state.
impl AddOns {
    pub(super) fn new(host: &Host, config: &Config, timers: &Timers) -> Self {
        Self {
            marks: Marks::new(host, config),
            data_cache: DataCache::new(config.data_cache_packets),
            map: config.link_map.then(|| LinkMap::new(host)),
            steering: Steering::new(config, timers),
            damping: Damping::new(host, config),
        }
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        let deadlines = [self.marks.deadline(), self.damping.deadline()];
        deadlines.into_iter().flatten().min()
    }

    /// Whether [`Dsr::choose_route`] takes the place of the cache's choice.
    pub(super) fn chooses_routes(&self) -> bool {
        self.map.is_some()
    }

    /// What a cached route costs beyond its length, in half hops. `None` rules it out.
    pub(super) fn route_penalty(&self, route: &[NodeId], purpose: Purpose) -> Option<u32> {
        self.marks.penalty(route, purpose)
    }

    /// `route` starts at this node.
    pub(super) fn is_stale(&self, route: &[NodeId]) -> bool {
        self.marks.is_stale(route)
    }

    /// The nodes that a packet must not go back to when node `id` salvages it.
    pub(super) fn nodes_to_avoid(&self, id: NodeId, packet: &Packet) -> Path {
        if self.map.is_some() && packet.ip.source != id {
            packet.route.upstream().into()
        } else {
            Path::new()
        }
    }

    /// This node is about to send its own data by `route`.
    pub(super) fn on_route_chosen(&mut self, now: Nanos, route: &[NodeId]) {
        if let Some(map) = &mut self.map {
            map.assume(now, route);
        }
    }

    pub(super) fn on_acknowledged(&mut self, now: Nanos, neighbor: NodeId, snr_db: f32) {
        if let Some(map) = &mut self.map {
            map.hear(now, neighbor, snr_db, true);
        }
    }

    /// Whether a packet must be read at each of its hops that is overheard, and not just once.
    pub(super) fn reads_every_hop(&self) -> bool {
        self.map.is_some()
    }

    /// Whether a source floods without asking its neighbours first.
    pub(super) fn floods_at_once(&self) -> bool {
        self.damping.floods_at_once
    }

    /// For a request to the neighbours on behalf of `waiting`.
    pub(super) fn ring_zero_extensions(&self, waiting: &Packet) -> Extensions {
        (self.map.as_ref()).map_or_else(Extensions::default, |_| detour_request(waiting))
    }

    /// For a flood that follows `unanswered` others.
    pub(super) fn flood_extensions(&self, unanswered: u32) -> Extensions {
        Extensions {
            thorough: self.damping.is_on && unanswered > 0,
            ..Extensions::default()
        }
    }

    /// This node has written `reply`, which offers `route`.
    pub(super) fn on_reply_written(&self, now: Nanos, route: &Path, reply: &mut Packet) {
        reply.extensions.link_report = self
            .map
            .as_ref()
            .map(|map| map.link_report(now, route.clone()));
    }

    /// Takes the news that a neighbour did not answer. Returns whether to try it again.
    pub(super) fn is_congestion(&mut self, now: Nanos, neighbor: NodeId) -> bool {
        let retries = self.steering.congestion_retries;
        (self.map.as_mut()).is_some_and(|map| !map.take_failure(now, neighbor, retries))
    }

    /// Whether [`Dsr::salvage_before_errors`] deals with a break.
    pub(super) fn defers_errors(&self) -> bool {
        self.map.is_some()
    }

    /// Whether a relay without a route should give a packet up at once, for a copy to be sent.
    pub(super) fn prefers_copies_upstream(&self) -> bool {
        self.data_cache.is_on() && self.map.is_none()
    }

    /// For an error about packets that are `lost`.
    pub(super) fn error_extensions(&self, lost: &[Packet]) -> Extensions {
        let named = lost.iter().filter(|_| self.data_cache.is_on());
        Extensions {
            lost: named.filter_map(Packet::data).collect(),
            ..Extensions::default()
        }
    }

    /// Returns whether an add-on believed in the link.
    pub(super) fn on_link_removed(&mut self, now: Nanos, link: Link) -> bool {
        (self.map.as_mut()).is_some_and(|map| map.take_break(now, link))
    }

    pub(super) fn cached_copies(&self) -> Vec<PacketId> {
        self.data_cache.ids().collect()
    }

    /// Completes the list of node `id`'s routes that a user sees.
    pub(super) fn annotate(&self, now: Nanos, id: NodeId, routes: &mut Vec<CachedRoute>) {
        if let Some(map) = &self.map {
            routes.extend(map.routes(now, max_risk(Purpose::Send)));
        }
        for route in routes {
            let here = position(&route.nodes, id).unwrap_or(0);
            route.stale = self.marks.is_stale(&route.nodes[here..]);
        }
    }
}

/// The hooks at which an add-on may also send packets or change the cache.
impl Dsr {
    pub(super) fn on_timeout(&mut self, now: Nanos) {
        self.discard_stale(now);
        self.act_on_requests(now);
    }

    pub(super) fn on_restart(&mut self, now: Nanos) {
        self.ask_for_recovery(now);
    }

    pub(super) fn on_link_state(&mut self, now: Nanos, neighbor: NodeId, state: LinkState) {
        self.take_link_state(now, neighbor, state);
    }

    /// Any valid packet, whomever it is for.
    pub(super) fn on_heard(&mut self, now: Nanos, packet: &Packet, reception: &Reception) {
        self.map_packet(now, packet, reception);
        if let Some(route) = &packet.reply {
            self.addons.damping.cancel_answered(self.id, route);
        }
    }

    /// A packet that was sent to this node, or to all.
    pub(super) fn on_received(&mut self, now: Nanos, packet: &mut Packet, from: NodeId) {
        if let Some(map) = &self.addons.map
            && packet.extensions.margins.len() < MAX_NODES
        {
            packet.extensions.margins.push(map.margin_octet(from));
        }
        self.take_notices(now, from, &packet.extensions.notices);
    }

    pub(super) fn on_data_sent(&mut self, now: Nanos, packet: &Packet) {
        self.addons.data_cache.keep(packet);
        self.preempt(now, packet);
    }

    pub(super) fn choose_route(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        avoid: &[NodeId],
    ) -> Option<Path> {
        let (_, route) = self.mapped_route(now, destination, purpose, avoid, u64::MAX)?;
        self.cache.adopt(now, &route, purpose);
        Some(route)
    }

    /// A request whose path ends with this node.
    pub(super) fn intercept_request(
        &mut self,
        now: Nanos,
        packet: Packet,
        is_new: bool,
    ) -> Option<Packet> {
        if !self.addons.damping.is_on || self.addons.map.is_none() {
            return Some(packet);
        }
        self.damp(now, packet, is_new);
        None
    }

    /// Another node's packet, which is about to go to the next hop of its route.
    pub(super) fn intercept_forwarding(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        match packet.data() {
            Some(_) => self.steer(now, packet),
            None => Some(packet),
        }
    }

    /// Another node's packet, which is about to get `route` in place of its own.
    pub(super) fn intercept_diversion(
        &mut self,
        now: Nanos,
        route: &[NodeId],
        packet: Packet,
    ) -> Option<Packet> {
        match self.addons.map {
            Some(_) => self.splice(now, route, packet),
            None => Some(packet),
        }
    }

    /// The errors wait until they can name a detour, or the packets lost for want of one.
    pub(super) fn salvage_before_errors(&mut self, now: Nanos, link: Link, packets: Vec<Packet>) {
        let Link { from, to } = link;
        self.outbox.report(Report::LinkRemoved { from, to });
        let unsalvaged: Vec<_> = (packets.into_iter())
            .filter_map(|packet| self.salvage(now, link, packet))
            .collect();
        self.abandon(now, &unsalvaged);
    }

    /// Packets for one next hop have been given up.
    pub(super) fn on_abandoned(&mut self, now: Nanos, packets: &[Packet], extensions: Extensions) {
        if self.addons.defers_errors() {
            let (from, to) = (self.id, packets[0].next_hop());
            self.report_break(now, Link { from, to }, packets, extensions);
        }
    }

    /// The plain errors about `link` are out. The cache has named `learners`, by a route to each.
    pub(super) fn on_errors_sent(
        &mut self,
        now: Nanos,
        link: Link,
        learners: Vec<Path>,
        extensions: &Extensions,
    ) {
        self.notify(now, link, learners, extensions);
    }

    /// The errors in `packet` have removed these links from the cache.
    pub(super) fn on_errors_received(
        &mut self,
        now: Nanos,
        packet: &mut Packet,
        removals: Vec<(Link, Removal)>,
    ) {
        self.resend(now, packet.route.ahead()[0], &mut packet.extensions.lost);
        for (link, removal) in removals {
            self.propagate(now, packet, link, removal.notify);
        }
    }
}
