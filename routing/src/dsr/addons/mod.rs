//! What is not in RFC 4728, and the hooks by which the core reaches it. The core can see nothing
//! else in here, and with every switch off each hook leaves it to do as the RFC says.
//!
//! | Add-on | Switch | Hooks |
//! |---|---|---|
//! | `cache_update` | `cache = "table"` | `on_errors_sent`, `on_errors_received` |
//! | `stale` | `stale_marking` | `on_link_state`, `on_frame`, `on_restart`, `on_received`, `on_timeout`, `route_penalty` |
//! | `data_cache` | `data_cache_packets` | `on_data_sent`, `error_extensions`, `on_errors_received` |
//! | `link_map` | `link_map` | `on_heard`, `on_received`, `on_transmit`, `on_attempt`, `on_acknowledged`, `on_link_removed` |
//! | `steering` | `link_map`, `preempt` | `choose_route`, `intercept_forwarding`, `intercept_diversion`, `on_data_sent` |
//! | `retries` | `link_map`, `congestion_retries` | `intercept_failure`, `salvage_before_errors`, `intercept_forwarding` |
//! | `notices` | `link_map` | `on_abandoned`, `on_errors_received` |
//! | `congestion` | `link_map`, `backpressure` | `intercept_outbound`, `on_attempt`, `on_transmit`, `on_heard` |
//! | `damping` | `damping` | `intercept_request`, `on_heard`, `on_timeout`, `flood_extensions` |
//!
//! An `intercept_` hook returns the packet unless an add-on has taken it over.

mod cache_update;
mod congestion;
mod damping;
mod data_cache;
mod link_map;
mod notices;
mod retries;
mod stale;
mod steering;

use rand::RngExt;

use self::congestion::Congestion;
use self::damping::Damping;
use self::data_cache::DataCache;
use self::link_map::LinkMap;
use self::notices::Notices;
use self::retries::Retries;
use self::stale::Marks;
use self::steering::{Steering, detour_request, max_risk};
use super::Dsr;
use super::cache::{Purpose, Removal};
use super::config::{Config, Timers};
use super::extension::Extensions;
use super::path::{Link, MAX_NODES, Path, position};
use super::wire::Packet;
use crate::{Attempt, CachedRoute, DropCause, Host, LinkState, Nanos, NodeId, PacketId, Reception};

/// Where nothing moves, only one data packet in this many carries readings.
const STILL_PACKETS: u16 = 8;

/// A hash, since a source numbers the packets of all its flows in one series.
fn is_sampled(packet: &Packet) -> bool {
    (packet.ip.ident.wrapping_mul(0x9e37) >> 8).is_multiple_of(STILL_PACKETS)
}

/// Each add-on's own state.
pub(super) struct AddOns {
    marks: Marks,
    data_cache: DataCache,
    map: Option<LinkMap>,
    steering: Steering,
    retries: Retries,
    notices: Notices,
    damping: Damping,
    congestion: Congestion,
}

/// The hooks that only answer a question, or change only an add-on's state.
impl AddOns {
    pub(super) fn new(host: &Host, config: &Config, timers: &Timers) -> Self {
        Self {
            marks: Marks::new(host, config),
            data_cache: DataCache::new(host, config.data_cache_packets),
            map: config.link_map.then(|| LinkMap::new(host)),
            steering: Steering::new(config, timers),
            retries: Retries::new(config, timers),
            notices: Notices::new(timers),
            damping: Damping::new(host, config),
            congestion: Congestion::new(host, config),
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

    /// Whether node `id`'s link back to a neighbour is not known to be broken.
    pub(super) fn can_answer(&self, id: NodeId, neighbor: NodeId) -> bool {
        let link = Link {
            from: id,
            to: neighbor,
        };
        self.map.as_ref().is_none_or(|map| !map.is_broken(link))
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

    /// A packet is about to go to the MAC. Returns a later time, if it should wait.
    pub(super) fn on_transmit(&self, now: Nanos, packet: &mut Packet) -> Option<Nanos> {
        let map = self.map.as_ref()?;
        packet.extensions.etx = map.count(now, packet.next_hop());
        if packet.data().is_some() {
            packet.extensions.backlog = self.congestion.backlog(now, packet.ip.destination);
            if map.is_still() && !is_sampled(packet) {
                packet.extensions.hops.clear();
                packet.extensions.etx = None;
            }
        }
        map.paused_until(packet.next_hop())
            .filter(|&until| until > now)
    }

    pub(super) fn on_attempt(&mut self, now: Nanos, attempt: &Attempt) {
        if let Some(map) = &mut self.map {
            map.count_frame(now, attempt.to, attempt.is_retry);
            self.congestion.take_queue(now, attempt.queued);
        }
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
        self.mark_silent(now);
        self.discard_stale(now);
        self.act_on_requests(now);
    }

    pub(super) fn on_restart(&mut self, now: Nanos) {
        self.ask_for_recovery(now);
    }

    pub(super) fn on_link_state(&mut self, now: Nanos, neighbor: NodeId, state: LinkState) {
        self.take_link_state(now, neighbor, state);
    }

    /// Any frame from a neighbour, be it an acknowledgement.
    pub(super) fn on_frame(&mut self, now: Nanos, neighbor: NodeId) {
        self.take_frame(now, neighbor);
    }

    /// Any valid packet, whomever it is for.
    pub(super) fn on_heard(&mut self, now: Nanos, packet: &Packet, reception: &Reception) {
        self.map_packet(now, packet, reception);
        if self.addons.map.is_some() && packet.data().is_some() {
            if packet.route.upstream().contains(&self.id) {
                self.addons.retries.take_passed_on(now, packet);
                self.addons.congestion.take_passed_on(now, packet);
            } else if packet.ip.destination == self.id && reception.to != self.id {
                // It has overheard its own packet, which may yet be lost on the way.
                self.outbox.deliver(now, packet.ip.clone());
            }
        }
        if let Some(route) = &packet.reply {
            self.addons.damping.cancel_answered(self.id, route);
        }
    }

    /// A packet that was sent to this node, or to all.
    pub(super) fn on_received(&mut self, now: Nanos, packet: &mut Packet, from: NodeId) {
        if let Some(map) = &self.addons.map
            && packet.extensions.hops.len() < MAX_NODES
        {
            packet.extensions.hops.push(map.hop_reading(now, from));
            packet.extensions.etx = None;
        }
        if self.addons.map.is_some() && packet.data().is_some() {
            // They were for those who overheard this hop.
            self.overhear_errors(now, packet);
            packet.errors.clear();
            packet.extensions.link_report = None;
        }
        self.take_notices(now, from, &packet.extensions.notices);
    }

    pub(super) fn on_data_sent(&mut self, now: Nanos, packet: Packet) {
        self.preempt(now, &packet);
        self.addons.data_cache.keep(now, packet);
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

    /// Whether this node now has a way to the end of a route that it has been offered.
    pub(super) fn is_usable(&self, now: Nanos, route: &[NodeId]) -> bool {
        match (&self.addons.map, route.last()) {
            (Some(_), Some(&end)) => {
                (self.mapped_route(now, end, Purpose::Send, &[], u64::MAX)).is_some()
            }
            _ => !self.cache.refuses(now, route),
        }
    }

    /// A request whose path ends with this node.
    pub(super) fn intercept_request(
        &mut self,
        now: Nanos,
        packet: Packet,
        is_new: bool,
    ) -> Option<Packet> {
        if !self.addons.damping.is_on {
            return Some(packet);
        }
        self.damp(now, packet, is_new);
        None
    }

    /// Another node's packet, which is about to go to the next hop of its route.
    pub(super) fn intercept_forwarding(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        if self.addons.map.is_none() || packet.data().is_none() {
            Some(packet)
        } else if self.addons.retries.take_relayed(now, &packet) {
            self.steer(now, packet)
        } else {
            // It counts as dropped unless the first copy arrives.
            self.give_up(&packet, DropCause::LinkFailure);
            None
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

    /// A packet from this node's applications.
    pub(super) fn intercept_outbound(&mut self, now: Nanos, packet: Packet) -> Option<Packet> {
        let probability = (self.addons.congestion).drop_probability(now, &packet);
        if probability > 0.0 && self.outbox.rng.random::<f32>() < probability {
            self.give_up(&packet, DropCause::QueueFull);
            return None;
        }
        Some(packet)
    }

    /// A packet that `neighbor` never acknowledged.
    pub(super) fn intercept_failure(
        &mut self,
        now: Nanos,
        neighbor: NodeId,
        packet: Packet,
    ) -> Option<Packet> {
        self.retry(now, neighbor, packet)
    }

    /// The errors wait until they can name a detour, or the packets lost for want of one.
    pub(super) fn salvage_before_errors(&mut self, now: Nanos, link: Link, packets: Vec<Packet>) {
        self.move_queue(now, link, packets);
    }

    /// Packets for one next hop have been given up.
    pub(super) fn on_abandoned(&mut self, now: Nanos, packets: &[Packet], extensions: Extensions) {
        if self.addons.defers_errors() {
            self.addons.retries.take_lost(&extensions.lost);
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
        self.addons.retries.take_lost(&packet.extensions.lost);
        self.resend(now, packet.route.ahead()[0], &mut packet.extensions.lost);
        for (link, removal) in removals {
            match self.addons.map {
                Some(_) if packet.ip.destination == self.id => {
                    self.tell_users(now, link, removal.users, &packet.extensions.lost);
                }
                Some(_) => {}
                None => self.propagate(now, packet, link, removal.notify),
            }
        }
    }
}
