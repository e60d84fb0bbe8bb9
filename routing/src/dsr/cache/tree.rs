//! A path cache whose routes are merged into one tree by strong detection.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::path::PathCache;
use super::{BreakSource, Cost, Origin, Purpose, Removal, RouteCache};
use crate::detection::tree::{RouteTree, Surroundings, Tree};
use crate::dsr::Config;
use crate::dsr::path::{Link, Path, is_route};
use crate::{CachedRoute, Host, Nanos, NodeId};

/// Sends that are remembered until they count as successful.
const MAX_SENDS: usize = 256;

pub(super) struct TreeCache {
    id: NodeId,
    paths: PathCache,
    /// When each link was first heard of, or last known to work.
    worked: FxHashMap<[NodeId; 2], Nanos>,
    /// When `worked` is next cut down to the links of `paths`.
    prune_at: usize,
    /// This node's latest sends, oldest first. A source hears only of failures, so one has succeeded
    /// if no error names its route within `error_wait`.
    sends: VecDeque<(Nanos, Path)>,
    error_wait: Nanos,
    kind: Tree,
    surroundings: Surroundings,
    /// With the time until which it serves. Overhearing changes the cache with nearly every
    /// frame, so only a reply or a break rebuilds the tree at once.
    tree: Option<(Nanos, RouteTree)>,
    tree_lifetime: Nanos,
}

fn ends(&[one, other]: &[NodeId; 2]) -> [NodeId; 2] {
    [one.min(other), one.max(other)]
}

/// Notes that the known links of `route` worked at `time`.
fn renew(worked: &mut FxHashMap<[NodeId; 2], Nanos>, time: Nanos, route: &[NodeId]) {
    for link in route.array_windows() {
        (worked.entry(ends(link))).and_modify(|worked| *worked = time.max(*worked));
    }
}

impl TreeCache {
    pub(super) fn new(host: &Host, config: &Config, paths: PathCache) -> Self {
        Self {
            id: host.id,
            paths,
            worked: FxHashMap::default(),
            prune_at: 0,
            sends: VecDeque::new(),
            error_wait: host.timer(1.0, 25),
            kind: config.tree,
            surroundings: Surroundings {
                speed_m_s: config.speed_mps,
                nodes_per_km2: config.nodes_per_km2,
            },
            tree: None,
            tree_lifetime: host.timer(0.5, 25),
        }
    }

    fn links(&self) -> FxHashMap<[NodeId; 2], Nanos> {
        let links = self
            .paths
            .iter()
            .flat_map(|path| path.array_windows().map(ends));
        links
            .map(|link| (link, self.worked.get(&link).copied().unwrap_or(0)))
            .collect()
    }

    fn build(&self, now: Nanos, kind: Tree) -> RouteTree {
        let mut links = self.links();
        let has_succeeded = |(sent, _): &&(Nanos, Path)| sent + self.error_wait <= now;
        for (sent, route) in self.sends.iter().take_while(has_succeeded) {
            renew(&mut links, *sent, route);
        }
        let aged = links.iter().map(|(link, worked)| (&link[..], now - worked));
        RouteTree::new(self.id, kind, &self.surroundings, aged)
    }

    fn note_send(&mut self, now: Nanos, route: &Path) {
        let has_succeeded = |(sent, _): &mut (Nanos, Path)| *sent + self.error_wait <= now;
        while let Some((sent, route)) = self.sends.pop_front_if(has_succeeded) {
            renew(&mut self.worked, sent, &route);
        }
        if self.sends.len() < MAX_SENDS && self.sends.iter().all(|(_, other)| other != route) {
            self.sends.push_back((now, route.clone()));
        }
    }

    fn route_to(&mut self, now: Nanos, destination: NodeId) -> Option<Path> {
        if self.tree.as_ref().is_none_or(|(until, _)| now >= *until) {
            self.tree = Some((now + self.tree_lifetime, self.build(now, self.kind)));
        }
        Some(Path::from_vec(self.tree.as_ref()?.1.route_to(destination)?))
            .filter(|route| is_route(route))
    }
}

impl RouteCache for TreeCache {
    fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin) {
        if self.worked.len() >= self.prune_at {
            self.worked = self.links();
            self.prune_at = 2 * self.worked.len() + 256;
        }
        self.paths.learn(now, route, origin);
        for link in route.array_windows() {
            self.worked.entry(ends(link)).or_insert(now);
        }
        if origin == Origin::Reply && route.first() == Some(&self.id) {
            self.tree = None;
        }
    }

    fn confirm(&mut self, now: Nanos, crossed: &[NodeId]) {
        renew(&mut self.worked, now, crossed);
    }

    fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path> {
        // A route that is newer than the tree serves until the next one.
        let plain = self.paths.find(now, destination, purpose, cost)?;
        let in_tree = self.route_to(now, destination);
        let route = (in_tree.filter(|route| cost(route).is_some())).unwrap_or(plain);
        if purpose == Purpose::Send {
            self.note_send(now, &route);
        }
        Some(route)
    }

    /// The tree uses links in both directions.
    fn remove(&mut self, now: Nanos, link: Link, source: BreakSource<'_>) -> Removal {
        for (_, route) in &mut self.sends {
            if let Some(last) = link.position(route).or(link.reversed().position(route)) {
                route.truncate(last + 1);
            }
        }
        let known = self.paths.remove(now, link, source).known
            | self.paths.remove(now, link.reversed(), source).known;
        if self.worked.remove(&ends(&[link.from, link.to])).is_some() || known {
            self.tree = None;
        }
        Removal {
            known,
            ..Removal::default()
        }
    }

    fn paths(&self, now: Nanos) -> Vec<Path> {
        self.paths.paths(now)
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        self.paths.routes(now)
    }

    fn tree(&self, now: Nanos, kind: Tree) -> Vec<Vec<NodeId>> {
        self.build(now, kind).routes()
    }
}
