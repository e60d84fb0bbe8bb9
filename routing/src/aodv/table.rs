//! The routing table (RFC 3561, section 6.2). Routes expire when they are next looked at.
//!
//! Along any route the sequence number never falls, and where it is equal the hop count does.
//! Every change here keeps that true, which is why routes have no loops.

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::sequence::Sequence;
use crate::{CachedRoute, Nanos, NodeId};

/// A full table takes no new destination until an old one is deleted.
pub(super) const MAX_ROUTES: usize = 4096;

/// An error for more than one neighbour is broadcast, so further ones need no record.
const MAX_PRECURSORS: usize = 4;

pub(super) type Precursors = SmallVec<[NodeId; MAX_PRECURSORS]>;

#[derive(Debug, Default)]
pub(super) struct Route {
    pub(super) next_hop: NodeId,
    pub(super) hops: u8,
    pub(super) sequence: Option<Sequence>,
    /// When it stops, or stopped, being valid.
    expires: Nanos,
    /// Until when it may be offered to others. Only a message with a sequence number sets this,
    /// and only data sent along the route extends it: traffic the other way does not keep the
    /// nodes downstream from forgetting the destination.
    offered_until: Option<Nanos>,
    /// The neighbours that route through this node.
    pub(super) precursors: Precursors,
}

impl Route {
    pub(super) fn is_valid(&self, now: Nanos) -> bool {
        now < self.expires
    }

    /// Its sequence number and the life left in it, if it may be given to another node.
    pub(super) fn offer(&self, now: Nanos) -> Option<(Sequence, Nanos)> {
        let until = self.offered_until.filter(|&until| now < until)?;
        Some((self.sequence?, until - now))
    }

    pub(super) fn keep_until(&mut self, time: Nanos) {
        self.expires = self.expires.max(time);
    }

    /// Data was sent along it.
    pub(super) fn use_until(&mut self, time: Nanos) {
        self.keep_until(time);
        self.offered_until = self.offered_until.map(|until| until.max(time));
    }

    pub(super) fn add_precursor(&mut self, neighbor: NodeId) {
        if self.precursors.len() < MAX_PRECURSORS && !self.precursors.contains(&neighbor) {
            self.precursors.push(neighbor);
        }
    }

    /// Ends the route, or restarts the wait for its deletion.
    pub(super) fn invalidate(&mut self, now: Nanos) {
        self.expires = now;
        self.settle(now);
    }

    /// Others may hold the number of a route that has ended, so only a newer one will do.
    fn settle(&mut self, now: Nanos) {
        if !self.is_valid(now) && self.offered_until.take().is_some() {
            self.sequence = self.sequence.map(Sequence::next);
        }
    }
}

/// A route that a neighbour's request or reply describes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Advert {
    pub(super) destination: NodeId,
    pub(super) next_hop: NodeId,
    pub(super) hops: u8,
    pub(super) sequence: Sequence,
    pub(super) expires: Nanos,
}

#[derive(Debug)]
pub(super) struct Table {
    routes: FxHashMap<NodeId, Route>,
    delete_period: Nanos,
    next_sweep: Nanos,
}

impl Table {
    pub(super) fn new(delete_period: Nanos) -> Self {
        Self {
            routes: FxHashMap::default(),
            delete_period,
            next_sweep: 0,
        }
    }

    /// The entry, valid or not.
    pub(super) fn entry(&mut self, now: Nanos, destination: NodeId) -> Option<&mut Route> {
        let route = self.routes.get_mut(&destination)?;
        route.settle(now);
        (now < route.expires + self.delete_period).then_some(route)
    }

    pub(super) fn valid(&mut self, now: Nanos, destination: NodeId) -> Option<&mut Route> {
        (self.routes.get_mut(&destination)).filter(|route| route.is_valid(now))
    }

    pub(super) fn next_hop(&self, now: Nanos, destination: NodeId) -> Option<NodeId> {
        let route = self.routes.get(&destination)?;
        route.is_valid(now).then_some(route.next_hop)
    }

    fn entry_or_blank(&mut self, now: Nanos, destination: NodeId) -> Option<&mut Route> {
        let delete_period = self.delete_period;
        let is_kept = |route: &Route| now < route.expires + delete_period;
        if now >= self.next_sweep {
            self.next_sweep = now + delete_period;
            self.routes.retain(|_, route| is_kept(route));
        }
        if self.routes.len() >= MAX_ROUTES && !self.routes.contains_key(&destination) {
            return None;
        }
        let route = self.routes.entry(destination).or_default();
        if !is_kept(route) {
            *route = Route::default();
        }
        route.settle(now);
        Some(route)
    }

    /// Any message shows a route to its sender, though not a sequence number.
    pub(super) fn hear(&mut self, now: Nanos, neighbor: NodeId, expires: Nanos) {
        if let Some(route) = self.entry_or_blank(now, neighbor) {
            (route.next_hop, route.hops) = (neighbor, 1);
            route.keep_until(expires);
        }
    }

    /// Takes a route that is fresher or shorter, or renews the one that it repeats.
    pub(super) fn learn(&mut self, now: Nanos, advert: Advert) -> bool {
        let Some(route) = self.entry_or_blank(now, advert.destination) else {
            return false;
        };
        let is_taken = match route.sequence {
            Some(known) if known == advert.sequence => {
                route.offered_until.is_none()
                    || advert.hops < route.hops
                    || (advert.hops, advert.next_hop) == (route.hops, route.next_hop)
            }
            Some(known) => advert.sequence.is_newer_than(known),
            None => true,
        };
        if is_taken {
            (route.next_hop, route.hops) = (advert.next_hop, advert.hops);
            route.sequence = Some(advert.sequence);
            route.offered_until = route.offered_until.max(Some(advert.expires));
            route.keep_until(advert.expires);
        }
        is_taken
    }

    /// Ends every route through a neighbour, and lists their destinations.
    pub(super) fn invalidate_through(&mut self, now: Nanos, neighbor: NodeId) -> Vec<NodeId> {
        let mut lost = Vec::new();
        for (&destination, route) in &mut self.routes {
            if route.next_hop == neighbor && route.is_valid(now) {
                route.invalidate(now);
                lost.push(destination);
            }
        }
        lost.sort_unstable();
        lost
    }

    /// The valid routes, as seen from node `own`.
    pub(super) fn list(&self, now: Nanos, own: NodeId) -> Vec<CachedRoute> {
        let mut valid: Vec<_> = (self.routes.iter())
            .filter(|(_, route)| route.is_valid(now))
            .collect();
        valid.sort_unstable_by_key(|(destination, _)| **destination);
        let describe = |(&destination, route): (&NodeId, &Route)| {
            let sequence = route.sequence.map(|sequence| sequence.0.to_string());
            let left_s = (route.expires - now) as f64 / 1e9;
            CachedRoute {
                fields: vec![
                    ("sequence", sequence.unwrap_or_else(|| "unknown".into())),
                    ("lifetime_s", format!("{left_s:.1}")),
                    ("precursors", format!("{:?}", route.precursors)),
                ],
                ..CachedRoute::by_next_hop(own, route.next_hop, destination, route.hops)
            }
        };
        valid.into_iter().map(describe).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_table_stops_growing_and_empties_again() {
        let mut table = Table::new(100);
        (0..10_000).for_each(|neighbor| table.hear(0, neighbor, 10));
        assert_eq!(table.routes.len(), MAX_ROUTES);
        table.hear(110, 10_000, 120);
        assert_eq!(table.routes.len(), 1);
    }
}
