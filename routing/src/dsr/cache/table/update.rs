//! *cacheUpdate*: which nodes this one must tell of a break (the paper's section 3.5.2).

use super::{CacheTable, Entry};
use crate::NodeId;
use crate::dsr::cache::{BreakSource, Removal};
use crate::dsr::path::{Link, Path, mask};

impl CacheTable {
    /// Removes the entries that have the link, in either direction.
    pub(super) fn update(&mut self, link: Link, source: BreakSource<'_>) -> Removal {
        let ends = mask(&[link.from, link.to]);
        let is_broken = |entry: &Entry| entry.mask & ends == ends && link.is_on(&entry.route);
        let mut notify = Vec::new();
        for entry in self.entries.iter().filter(|entry| is_broken(entry)) {
            let neighbors = on_the_route(entry, link).chain(told_by_reply(entry, link));
            notify.extend(neighbors.map(|neighbor| Path::from_slice(&[self.id, neighbor])));
            if let BreakSource::Detected(route) = source {
                notify.extend(self.way_across(entry, link, route));
            }
        }
        let before = self.entries.len();
        self.entries.retain(|entry| !is_broken(entry));
        if link.from == self.id {
            // Lines 55 to 57: the reply that was recorded cannot have reached this neighbour, or
            // else the neighbour has lost all that it learnt through this node.
            for entry in &mut self.entries {
                entry
                    .reply_record
                    .retain(|record| record.neighbor != link.to);
            }
        }
        notify.retain(|route| !link.is_on(route));
        Removal {
            known: self.entries.len() < before,
            notify: without_repeats(notify),
        }
    }

    /// Lines 11 to 18 and 22 to 28: the shortest known way to any node beyond the break.
    fn way_across(&self, entry: &Entry, link: Link, failed_route: &[NodeId]) -> Option<Path> {
        let beyond = if link.position(&entry.route).is_some() {
            // Downstream nodes learn a route from its first data packet, which may be this one.
            let got_through = entry.data_packets == 2
                || (entry.data_packets == 1 && entry.route[..] != *failed_route);
            &entry.route[entry.here + 1..if got_through {
                entry.route.len()
            } else {
                entry.here + 1
            }]
        } else {
            &entry.route[..entry.here]
        };
        let cost = |route: &[NodeId]| (!link.is_on(route)).then_some(route.len() as u32);
        let ways = beyond.iter().filter_map(|&node| self.best(node, &cost));
        ways.min_by_key(|(cost, ..)| *cost).map(|(.., route)| route)
    }
}

/// Lines 9, 20 and 31 to 47: the neighbours on the route that hear the news from this node.
///
/// On the side of the node that saw the break, it travels away from the break. On the far side it
/// may arrive anywhere, so it spreads both ways. The paper lets only the first node there pass it
/// on, which would stop it after one hop; here each does, and the reference list ends the spread.
fn on_the_route(entry: &Entry, link: Link) -> impl Iterator<Item = NodeId> {
    let (route, here) = (&entry.route, entry.here);
    let (upstream, downstream) = (
        here.checked_sub(1).map(|i| route[i]),
        route.get(here + 1).copied(),
    );
    let near_side = match link.position(route) {
        Some(from) => (here <= from).then_some([upstream, None]),
        None => link
            .reversed()
            .position(route)
            .filter(|&to| here > to)
            .map(|_| [None, downstream]),
    };
    let far_side = if entry.data_packets > 0 {
        [upstream, downstream]
    } else {
        [None; 2]
    };
    near_side.unwrap_or(far_side).into_iter().flatten()
}

/// Lines 48 to 52.
fn told_by_reply(entry: &Entry, link: Link) -> impl Iterator<Item = NodeId> {
    entry
        .reply_record
        .iter()
        .filter(move |record| link.is_on(&record.sent))
        .map(|record| record.neighbor)
}

/// Lines 58 to 62. One route to each node is enough, and a node on the way to another reads the
/// notification as it passes.
fn without_repeats(mut routes: Vec<Path>) -> Vec<Path> {
    routes.sort_by_key(|route| (route.last().copied(), route.len()));
    routes.dedup_by_key(|route| route.last().copied());
    let is_on_the_way = |route: &Path| {
        routes
            .iter()
            .any(|other| other.len() > route.len() && other.starts_with(route))
    };
    routes
        .iter()
        .filter(|route| !is_on_the_way(route))
        .cloned()
        .collect()
}
