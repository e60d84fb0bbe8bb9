//! Promiscuous mode: learning from other nodes' packets, and shortening their routes (RFC 4728,
//! sections 3.3.1 and 3.4.3).

use super::Dsr;
use super::cache::Origin;
use super::path::{MAX_NODES, Path, joined, position, reversed};
use super::wire::{Packet, SourceRoute, is_message};
use crate::{BROADCAST, Datagram, Nanos, NodeId};

/// The packets overheard lately, one to a slot. The hops of a packet come close together, so few
/// are pushed out early.
#[derive(Debug)]
pub(super) struct Overheard(Box<[u32; 256]>);

impl Overheard {
    pub(super) fn new() -> Self {
        Self(Box::new([u32::MAX; 256]))
    }

    /// Returns whether the packet is new.
    fn insert(&mut self, packet: &Packet) -> bool {
        let (slot, name) = place(&packet.ip, packet.data().is_some());
        std::mem::replace(&mut self.0[slot], name) != name
    }
}

/// A node numbers its data and its routing messages separately.
fn place(ip: &Datagram, is_data: bool) -> (usize, u32) {
    let name = u32::from(ip.source) << 16 | u32::from(ip.ident);
    let slot = (name.wrapping_mul(0x9e37_79b9) >> 24) as usize;
    (slot ^ usize::from(is_data), name)
}

impl Dsr {
    /// Whether it is overheard once more, and would be ignored. Its options then need no reading.
    pub(super) fn is_overheard_again(&self, ip: &Datagram, payload: &[u8], to: NodeId) -> bool {
        let (slot, name) = place(ip, !is_message(ip.protocol, payload));
        to != BROADCAST
            && to != self.id
            && !self.addons.reads_every_hop()
            && self.overheard.0[slot] == name
    }

    pub(super) fn overhear(&mut self, now: Nanos, packet: &Packet) {
        // ns-2 looks at a packet once, however many of its hops are heard.
        if !self.config.promiscuous
            || packet.request.is_some()
            || (self.config.is_ns2()
                && (packet.ip.source == self.id || !self.overheard.insert(packet)))
        {
            return;
        }
        let SourceRoute { path, next, .. } = &packet.route;
        let sender = path[next - 1];
        if !self.is_untested(packet) {
            self.learn_beside(now, path, sender);
        }
        if self.caches_both_ways() {
            self.learn_beside(now, &reversed(packet.crossed()), sender);
        }
        self.cache.confirm(now, packet.crossed());
        self.cache.confirm(now, &[self.id, sender]);
        if let Some(route) = packet
            .reply
            .as_ref()
            .filter(|route| !self.config.is_ns2() || route.contains(&self.id))
        {
            let tested = position(route, sender).filter(|_| self.is_untested(packet));
            self.learn_beside(now, &route[tested.unwrap_or(0)..], sender);
        }
        self.overhear_errors(now, packet);
        if self.config.gratuitous_replies
            && packet.data().is_some()
            && let Some(here) = position(path, self.id).filter(|here| here > next)
            && !self.addons.is_stale(&path[here..])
            && self.shortcuts.allows(now, self.shortcut(path, sender))
        {
            let shorter = joined(&path[..*next], &path[here..]);
            let back = reversed(&shorter[..=*next]);
            self.learn(now, &back, Origin::Request);
            let mut reply = self.message(back);
            reply.reply = Some(shorter);
            self.transmit(now, reply);
        }
    }

    /// What one gratuitous reply silences for a while.
    fn shortcut(&self, route: &Path, sender: NodeId) -> Path {
        if self.config.is_ns2() {
            route.clone()
        } else {
            Path::from_slice(&[route[0], sender])
        }
    }

    /// Hearing `sender` shows a link to it, and so a way to the rest of its route.
    fn learn_beside(&mut self, now: Nanos, route: &[NodeId], sender: NodeId) {
        match (position(route, self.id), position(route, sender)) {
            (Some(here), _) => self.learn(now, &route[here..], Origin::Overheard),
            (None, Some(there)) if route.len() - there < MAX_NODES => {
                self.learn(now, &joined(&[self.id], &route[there..]), Origin::Overheard);
            }
            _ => {}
        }
    }
}
