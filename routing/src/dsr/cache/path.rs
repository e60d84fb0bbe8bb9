//! The path cache: whole routes from this node, first in, first out, with no expiry.

use memchr::memchr2_iter;
use smallvec::SmallVec;

use super::{BreakSource, Cost, Origin, Purpose, Removal, RouteCache};
use crate::dsr::path::{Link, Path, mask, position};
use crate::{CachedRoute, Nanos, NodeId};

const FREE: u8 = u8::MAX;

/// A fixed number of paths, replaced in turn.
#[derive(Debug)]
pub(super) struct Paths {
    /// A free place holds an empty path.
    paths: Vec<Path>,
    masks: Vec<u64>,
    /// The low bits of each path's first hop, or `FREE`.
    first_hops: Vec<u8>,
    capacity: usize,
    victim: usize,
}

impl Paths {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            paths: Vec::new(),
            masks: Vec::new(),
            first_hops: Vec::new(),
            capacity,
            victim: 0,
        }
    }

    /// A path that begins another takes no place of its own.
    pub(super) fn insert(&mut self, path: &[NodeId]) {
        let new = mask(path);
        let mut free = None;
        for i in memchr2_iter(first_hop(path), FREE, &self.first_hops) {
            let old = self.masks[i];
            if old == 0 {
                free = free.or(Some(i));
            } else if old & new != new && old & new != old {
            } else if self.paths[i].starts_with(path) {
                return;
            } else if path.starts_with(&self.paths[i]) {
                free = Some(i);
                break;
            }
        }
        if let Some(i) = free {
            self.set(i, path);
        } else if self.paths.len() < self.capacity {
            self.paths.push(path.into());
            self.masks.push(new);
            self.first_hops.push(first_hop(path));
        } else {
            self.set(self.victim, path);
            self.victim = (self.victim + 1) % self.capacity;
        }
    }

    /// Removes the first path that begins with `route`.
    fn take(&mut self, route: &[NodeId]) -> Option<Path> {
        let i = self.paths.iter().position(|path| path.starts_with(route))?;
        let whole = self.paths[i].clone();
        self.set(i, &[]);
        Some(whole)
    }

    fn set(&mut self, i: usize, path: &[NodeId]) {
        self.paths[i] = Path::from_slice(path);
        self.masks[i] = mask(path);
        self.first_hops[i] = first_hop(path);
    }

    pub(super) fn best(&self, destination: NodeId, cost: Cost<'_>) -> Option<(u32, &[NodeId])> {
        let wanted = mask(&[destination]);
        self.matching(|mask| mask & wanted != 0)
            .filter_map(|i| Some(&self.paths[i][..=position(&self.paths[i], destination)?]))
            .filter(|route| route.len() > 1)
            .filter_map(|route| Some((cost(route)?, route)))
            .min_by_key(|(cost, _)| *cost)
    }

    /// Keeps the part of each path before the link. Returns whether any had it.
    pub(super) fn cut(&mut self, link: Link) -> bool {
        let ends = mask(&[link.from, link.to]);
        let places = self.matching(|mask| mask & ends == ends);
        let cuts: SmallVec<[_; 8]> = places
            .filter_map(|i| Some((i, link.position(&self.paths[i])?)))
            .collect();
        for &(i, last) in &cuts {
            let kept = Path::from_slice(&self.paths[i][..if last == 0 { 0 } else { last + 1 }]);
            self.set(i, &kept);
        }
        !cuts.is_empty()
    }

    /// The places whose masks pass a test. Testing 64 at a time spares a branch for each.
    fn matching(&self, test: impl Fn(u64) -> bool) -> impl Iterator<Item = usize> {
        self.masks
            .chunks(64)
            .enumerate()
            .flat_map(move |(chunk, masks)| {
                let mut passed = masks
                    .iter()
                    .rev()
                    .fold(0, |bits: u64, &mask| bits << 1 | u64::from(test(mask)));
                std::iter::from_fn(move || {
                    let place =
                        (passed != 0).then(|| 64 * chunk + passed.trailing_zeros() as usize)?;
                    passed &= passed - 1;
                    Some(place)
                })
            })
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Path> {
        self.paths.iter().filter(|path| !path.is_empty())
    }

    pub(super) fn routes(&self, store: &'static str) -> impl Iterator<Item = CachedRoute> {
        self.iter().map(move |path| CachedRoute {
            fields: vec![("Store", store.into())],
            ..CachedRoute::new(path)
        })
    }
}

fn first_hop(path: &[NodeId]) -> u8 {
    path.get(1).map_or(FREE, |&node| (node % 128) as u8)
}

/// Routes taken from other nodes' packets have a store of their own, so that they cannot push
/// out the ones that this node uses.
#[derive(Debug)]
pub(super) struct PathCache {
    id: NodeId,
    primary: Paths,
    secondary: Paths,
}

impl PathCache {
    pub(super) fn new(id: NodeId, primary: usize, secondary: usize) -> Self {
        Self {
            id,
            primary: Paths::new(primary),
            secondary: Paths::new(secondary),
        }
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Path> {
        self.primary.iter().chain(self.secondary.iter())
    }
}

impl RouteCache for PathCache {
    fn learn(&mut self, _now: Nanos, route: &[NodeId], origin: Origin) {
        let Some(here) = position(route, self.id).filter(|here| here + 1 < route.len()) else {
            return;
        };
        match origin {
            Origin::Request | Origin::Reply if here == 0 => self.primary.insert(route),
            _ => self.secondary.insert(&route[here..]),
        }
    }

    fn find(
        &mut self,
        _now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path> {
        let primary = self.primary.best(destination, cost);
        match self.secondary.best(destination, cost) {
            Some((snooped, route)) if primary.is_none_or(|(own, _)| snooped < own) => {
                let route = Path::from_slice(route);
                if purpose == Purpose::Send
                    && let Some(whole) = self.secondary.take(&route)
                {
                    self.primary.insert(&whole);
                }
                Some(route)
            }
            _ => primary.map(|(_, route)| route.into()),
        }
    }

    fn remove(&mut self, _now: Nanos, link: Link, _news: BreakSource<'_>) -> Removal {
        Removal {
            known: self.primary.cut(link) | self.secondary.cut(link),
            ..Removal::default()
        }
    }

    fn paths(&self, _now: Nanos) -> Vec<Path> {
        self.iter().cloned().collect()
    }

    fn routes(&self, _now: Nanos) -> Vec<CachedRoute> {
        self.primary
            .routes("primary")
            .chain(self.secondary.routes("secondary"))
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn find(cache: &mut PathCache, destination: NodeId, purpose: Purpose) -> Vec<NodeId> {
        let hops = |route: &[NodeId]| Some(route.len() as u32);
        cache
            .find(0, destination, purpose, &hops)
            .unwrap_or_default()
            .to_vec()
    }

    #[test]
    fn a_break_leaves_the_part_before_it() {
        let mut cache = PathCache::new(0, 4, 4);
        cache.learn(0, &[0, 1, 2, 3], Origin::Reply);
        assert!(
            !cache
                .remove(0, Link { from: 3, to: 2 }, BreakSource::Received)
                .known
        );
        assert!(
            cache
                .remove(0, Link { from: 2, to: 3 }, BreakSource::Received)
                .known
        );
        assert!(find(&mut cache, 3, Purpose::Send).is_empty());
        assert_eq!(find(&mut cache, 2, Purpose::Send), [0, 1, 2]);
    }

    #[test]
    fn snooped_routes_replace_each_other_in_turn_unless_the_node_used_them() {
        let mut cache = PathCache::new(0, 2, 2);
        cache.learn(0, &[9, 0, 1], Origin::Data);
        cache.learn(0, &[0, 2], Origin::Overheard);
        // Node 65 shares its mask bit with node 1.
        assert!(find(&mut cache, 65, Purpose::Send).is_empty());
        assert_eq!(find(&mut cache, 1, Purpose::Send), [0, 1]);
        assert_eq!(find(&mut cache, 2, Purpose::Salvage), [0, 2]);
        for route in [&[0, 3][..], &[0, 3, 5], &[0, 4], &[0, 6], &[0, 6, 7]] {
            cache.learn(0, route, Origin::Overheard);
        }
        let known: Vec<_> = cache
            .routes(0)
            .into_iter()
            .map(|route| route.nodes)
            .collect();
        assert_eq!(known, [vec![0, 1], vec![0, 4], vec![0, 6, 7]]);
    }
}
