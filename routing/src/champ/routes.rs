//! The route cache: for each destination, next hops that are all equally near to it. Routes
//! expire when they are next looked at.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::config::Timers;
use crate::{CachedRoute, Nanos, NodeId};

/// A full cache takes no new destination until an old one expires.
const MAX_DESTINATIONS: usize = 4096;

#[derive(Clone, Copy, Debug)]
struct Successor {
    node: NodeId,
    uses: u64,
}

#[derive(Debug, Default)]
struct Entry {
    hops: u8,
    successors: SmallVec<[Successor; 2]>,
    /// When a successor was last added or used.
    last_used: Nanos,
}

#[derive(Debug)]
pub(super) struct Routes {
    entries: FxHashMap<NodeId, Entry>,
    max_routes: usize,
    lifetime: Nanos,
    fresh_time: Nanos,
    next_sweep: Nanos,
}

impl Routes {
    pub(super) fn new(max_routes: usize, timers: &Timers) -> Self {
        Self {
            entries: FxHashMap::default(),
            max_routes,
            lifetime: timers.active_route,
            fresh_time: timers.fresh_route.min(timers.active_route),
            next_sweep: 0,
        }
    }

    fn live(&self, now: Nanos, destination: NodeId) -> Option<&Entry> {
        (self.entries.get(&destination)).filter(|entry| now < entry.last_used + self.lifetime)
    }

    pub(super) fn hops(&self, now: Nanos, destination: NodeId) -> Option<u8> {
        self.live(now, destination).map(|entry| entry.hops)
    }

    /// The least used next hop.
    pub(super) fn next_hop(&self, now: Nanos, destination: NodeId) -> Option<NodeId> {
        let successors = &self.live(now, destination)?.successors;
        let min_used = successors.iter().min_by_key(|successor| successor.uses);
        min_used.map(|successor| successor.node)
    }

    /// Counts a use of the least used next hop, and returns it with the route's length.
    pub(super) fn take_turn(&mut self, now: Nanos, destination: NodeId) -> Option<(NodeId, u8)> {
        let entry = (self.entries.get_mut(&destination))
            .filter(|entry| now < entry.last_used + self.lifetime)?;
        let successor = (entry.successors.iter_mut()).min_by_key(|successor| successor.uses)?;
        successor.uses += 1;
        entry.last_used = now;
        Some((successor.node, entry.hops))
    }

    /// Considers a route of `hops` through `node` (the paper's section III-B).
    pub(super) fn offer(&mut self, now: Nanos, destination: NodeId, node: NodeId, hops: u8) {
        if now >= self.next_sweep {
            self.next_sweep = now + self.lifetime;
            (self.entries).retain(|_, entry| now < entry.last_used + self.lifetime);
        }
        if self.entries.len() >= MAX_DESTINATIONS && !self.entries.contains_key(&destination) {
            return;
        }
        let entry = self.entries.entry(destination).or_default();
        if hops < entry.hops || now >= entry.last_used + self.fresh_time {
            entry.successors.clear();
        }
        entry.successors.retain(|successor| successor.node != node);
        if entry.successors.is_empty() {
            entry.hops = hops;
        }
        if hops == entry.hops && entry.successors.len() < self.max_routes {
            // Otherwise the newcomer would get every packet until it had caught up.
            (entry.successors.iter_mut()).for_each(|successor| successor.uses = 0);
            entry.successors.push(Successor { node, uses: 0 });
            entry.last_used = now;
        }
    }

    /// Takes `node` from the next hops for one destination.
    pub(super) fn remove(&mut self, destination: NodeId, node: NodeId) {
        if let Some(entry) = self.entries.get_mut(&destination) {
            entry.successors.retain(|successor| successor.node != node);
            if entry.successors.is_empty() {
                self.entries.remove(&destination);
            }
        }
    }

    /// Takes `node` from the next hops for every destination. Returns whether it was among them.
    pub(super) fn remove_neighbor(&mut self, node: NodeId) -> bool {
        let mut was_used = false;
        self.entries.retain(|_, entry| {
            let before = entry.successors.len();
            entry.successors.retain(|successor| successor.node != node);
            was_used |= entry.successors.len() < before;
            !entry.successors.is_empty()
        });
        was_used
    }

    /// One route for each next hop, as seen from node `own`.
    pub(super) fn list(&self, now: Nanos, own: NodeId) -> Vec<CachedRoute> {
        let mut destinations: Vec<_> = self.entries.keys().copied().collect();
        destinations.sort_unstable();
        let mut routes = Vec::new();
        for destination in destinations {
            let Some(entry) = self.live(now, destination) else {
                continue;
            };
            routes.extend(entry.successors.iter().map(|successor| CachedRoute {
                fields: vec![("uses", successor.uses.to_string())],
                ..CachedRoute::by_next_hop(own, successor.node, destination, entry.hops)
            }));
        }
        routes
    }
}
