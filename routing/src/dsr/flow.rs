//! The flow state extension (RFC 4728, section 3.5) as ns-2 uses it. Once the relays know a flow's
//! route, its packets travel with no DSR header, and so teach nothing to those who overhear them.
//!
//! Every flow is its source's default for its destination, so a node keeps one for each pair.

use std::collections::BTreeMap;

use bytes::Bytes;

use super::Dsr;
use super::config::Cache;
use super::path::{Link, Path};
use super::wire::{FLOW_TIMEOUT_S, FlowMark, Packet, SourceRoute, has_header};
use crate::{Datagram, DropCause, Host, Nanos, NodeId, Reception};

/// Of this node's own flows, and of those that it relays. The longest unused makes way.
const MAX_FLOWS: usize = 1024;

/// A new flow's first packets carry its route.
const FIRST_ADVERTS: u8 = 3;

const TIMEOUT: Nanos = FLOW_TIMEOUT_S as Nanos * 1_000_000_000;

#[derive(Debug)]
struct Flow {
    id: u16,
    /// As its packets leave this node.
    route: SourceRoute,
    /// As its packets reach this node. One with another TTL has come by another route.
    ttl: u8,
    used: Nanos,
    /// When a packet last carried the route.
    advertised: Nanos,
    /// At the source, the packets that must still do so.
    adverts_due: u8,
}

impl Flow {
    fn new(now: Nanos, id: u16, packet: &Packet) -> Self {
        Self {
            id,
            route: packet.route.clone(),
            ttl: packet.ip.ttl,
            used: now,
            advertised: now,
            adverts_due: FIRST_ADVERTS,
        }
    }
}

#[derive(Debug)]
pub(super) struct Flows {
    /// By destination.
    own: BTreeMap<NodeId, Flow>,
    /// By source and destination.
    relayed: BTreeMap<(NodeId, NodeId), Flow>,
    /// Odd, which marks a default flow.
    last_id: u16,
    advert_period: Nanos,
}

fn make_room<K: Copy + Ord>(flows: &mut BTreeMap<K, Flow>) {
    if flows.len() >= MAX_FLOWS
        && let Some((&idle, _)) = flows.iter().min_by_key(|(_, flow)| flow.used)
    {
        flows.remove(&idle);
    }
}

impl Flows {
    pub(super) fn new(host: &Host) -> Self {
        Self {
            own: BTreeMap::new(),
            relayed: BTreeMap::new(),
            last_id: u16::MAX,
            advert_period: host.timer(5.0, 125),
        }
    }

    fn own(&mut self, now: Nanos, destination: NodeId) -> Option<&mut Flow> {
        (self.own.get_mut(&destination)).filter(|flow| now < flow.used + TIMEOUT)
    }

    /// Puts this node's own data, which has its route, on a flow.
    pub(super) fn mark(&mut self, now: Nanos, packet: &mut Packet) {
        let destination = packet.ip.destination;
        if (self.own(now, destination)).is_none_or(|flow| flow.route != packet.route) {
            self.last_id = self.last_id.wrapping_add(2);
            make_room(&mut self.own);
            let flow = Flow::new(now, self.last_id, packet);
            self.own.insert(destination, flow);
        }
        let period = self.advert_period;
        let Some(flow) = (self.own(now, destination)).filter(|it| it.ttl == packet.ip.ttl) else {
            return;
        };
        flow.used = now;
        packet.flow = if flow.adverts_due > 0 || now > flow.advertised + period {
            (flow.adverts_due, flow.advertised) = (flow.adverts_due.saturating_sub(1), now);
            FlowMark::Advert(flow.id)
        } else {
            FlowMark::Bare
        };
    }

    /// Learns from a packet that is about to be relayed, before its TTL and its route move on.
    pub(super) fn take_advert(&mut self, now: Nanos, packet: &Packet) {
        let FlowMark::Advert(id) = packet.flow else {
            return;
        };
        let ends = (packet.ip.source, packet.ip.destination);
        // A lower number is a straggler's, unless the source has restarted.
        let supersedes = |flow: &Flow| {
            flow.id.wrapping_sub(id).cast_signed() > 0 && now < flow.advertised + self.advert_period
        };
        match self.relayed.get(&ends) {
            Some(flow) if supersedes(flow) => return,
            Some(_) => {}
            None => make_room(&mut self.relayed),
        }
        let mut flow = Flow::new(now, id, packet);
        flow.route.next += 1;
        self.relayed.insert(ends, flow);
    }

    /// A relay did not know the flow to `destination`.
    pub(super) fn advertise_again(&mut self, destination: NodeId) {
        if let Some(flow) = self.own.get_mut(&destination) {
            flow.adverts_due = FIRST_ADVERTS;
        }
    }

    pub(super) fn end_over(&mut self, link: Link) {
        (self.own).retain(|_, flow| link.position(&flow.route.path).is_none());
    }
}

impl Dsr {
    /// A source keeps to its flow's route unless the one `found` is shorter. Other caches than the
    /// path cache are there for their own choice of route, which stands.
    pub(super) fn flow_route(&mut self, now: Nanos, destination: NodeId, found: Path) -> Path {
        let flows = (self.flows.as_mut()).filter(|_| self.config.cache == Cache::Path);
        match flows.and_then(|flows| flows.own(now, destination)) {
            Some(Flow { route, .. })
                if route.path.len() <= found.len() && !self.addons.is_stale(&route.path) =>
            {
                route.path.clone()
            }
            _ => found,
        }
    }

    /// Whether a packet with this IP header is data that relies on its flow's route.
    pub(super) fn is_bare(&self, ip: &Datagram) -> bool {
        self.flows.is_some() && !has_header(ip)
    }

    pub(super) fn take_bare(&mut self, now: Nanos, mut packet: Packet, reception: &Reception) {
        if reception.to != self.id || packet.data().is_none() {
            return;
        }
        self.cache.confirm(now, &[self.id, reception.from]);
        let ends = (packet.ip.source, packet.ip.destination);
        if ends.1 == self.id {
            return self.outbox.deliver(now, packet.ip);
        }
        let flow = (self.flows.as_mut()).and_then(|flows| flows.relayed.get_mut(&ends));
        let flow = flow.filter(|flow| flow.ttl == packet.ip.ttl);
        if !packet.ip.spend_hop() {
            self.give_up(&packet, DropCause::Ttl);
        } else if let Some(flow) = flow {
            flow.used = now;
            (packet.route, packet.flow) = (flow.route.clone(), FlowMark::Bare);
            self.transmit(now, packet);
        } else {
            self.refuse_flow(now, packet, reception.from);
        }
    }

    /// Salvages a packet of an unknown flow, and tells its source.
    fn refuse_flow(&mut self, now: Nanos, packet: Packet, from: NodeId) {
        let (source, destination) = (packet.ip.source, packet.ip.destination);
        if let Some(lost) = self.salvage(now, Link { from, to: self.id }, packet) {
            self.give_up(&lost, DropCause::NoRoute);
        }
        if source != self.id {
            let mut error = self.message(Path::from_slice(&[self.id, source]));
            error.unknown_flow = Some(destination);
            self.originate(now, error);
        }
    }

    /// Reads a packet that the MAC could not pass to `neighbor`. One without a header gets its
    /// flow's route back. If the flow has moved on, only the last hop is known, and nobody is told.
    pub(super) fn returned(&self, neighbor: NodeId, octets: &Bytes) -> Option<Packet> {
        let mut packet = Packet::parse(octets).ok()?;
        if let Some(flows) = &self.flows
            && !has_header(&Datagram::parse_header(octets).ok()?.0)
        {
            let flow = match packet.ip.source == self.id {
                true => flows.own.get(&packet.ip.destination),
                false => (flows.relayed).get(&(packet.ip.source, packet.ip.destination)),
            };
            match flow.filter(|flow| flow.route.path.get(flow.route.next) == Some(&neighbor)) {
                Some(flow) => packet.route = flow.route.clone(),
                None => packet.set_route(Path::from_slice(&[self.id, neighbor]), 0),
            }
        }
        Some(packet)
    }
}
