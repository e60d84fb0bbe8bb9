//! The link cache with Link-MaxLife timeouts (RFC 4728, appendix A). A link lives as long as the
//! less stable of its ends; use makes nodes more stable, and breaks less.

use rustc_hash::FxHashMap;

use super::{BreakSource, Cost, Origin, Purpose, Removal, RouteCache};
use crate::dsr::graph::Graph;
use crate::dsr::path::{Link, Path};
use crate::{CachedRoute, Host, Nanos, NodeId};

// In seconds, which stretch on a slow radio.
const INIT_STABILITY: u64 = 25;
const MIN_LIFETIME: u64 = 1;
const USE_EXTENDS: u64 = 120;
const SWEEP_PERIOD: u64 = 30;

const STABILITY_INCR_FACTOR: u64 = 4;
const STABILITY_DECR_DIVISOR: u64 = 2;

/// A cost is a count of hops above this many bits, which say how soon the path expires.
const EXPIRY_BITS: u32 = 52;
const LATEST: Nanos = (1 << EXPIRY_BITS) - 1;

/// With more nodes than this, those without a link lose their history.
const MAX_NODES: usize = 4096;

#[derive(Clone, Copy, Debug)]
struct Life {
    expiry: Nanos,
    /// When it was added, or last used.
    used: Nanos,
}

pub(super) struct LinkCache {
    id: NodeId,
    second: Nanos,
    graph: Graph<Life>,
    /// Of the nodes whose links were ever used or broke.
    stability: FxHashMap<NodeId, Nanos>,
    next_sweep: Nanos,
}

impl LinkCache {
    pub(super) fn new(host: &Host) -> Self {
        Self {
            id: host.id,
            second: host.timer(1.0, 25),
            graph: Graph::new(),
            stability: FxHashMap::default(),
            next_sweep: 0,
        }
    }

    fn stability(&self, node: NodeId) -> Nanos {
        self.stability
            .get(&node)
            .copied()
            .unwrap_or(INIT_STABILITY * self.second)
    }

    fn change_stability(&mut self, ends: [NodeId; 2], change: impl Fn(Nanos) -> Nanos) {
        for node in ends {
            self.stability
                .insert(node, change(self.stability(node)).min(LATEST));
        }
    }

    fn alive(&self, now: Nanos, one: NodeId, other: NodeId) -> Option<Life> {
        self.graph.get(one, other).filter(|life| life.expiry > now)
    }

    fn sweep(&mut self, now: Nanos) {
        self.next_sweep = now + SWEEP_PERIOD * self.second;
        self.graph.retain(|life| life.expiry > now);
        if self.stability.len() > MAX_NODES {
            self.stability.retain(|&node, _| self.graph.contains(node));
        }
    }
}

/// The fewest hops, and among those the path whose first expiry is latest.
fn extend(now: Nanos) -> impl Fn(u64, NodeId, &Life) -> Option<u64> {
    move |cost, _, life| {
        let haste = (cost & LATEST).max(LATEST.saturating_sub(life.expiry));
        (life.expiry > now).then_some(((cost >> EXPIRY_BITS) + 1).min(255) << EXPIRY_BITS | haste)
    }
}

impl RouteCache for LinkCache {
    fn learn(&mut self, now: Nanos, route: &[NodeId], _origin: Origin) {
        if now >= self.next_sweep {
            self.sweep(now);
        }
        for &[one, other] in route.array_windows() {
            let expiry = now
                + self
                    .stability(one)
                    .min(self.stability(other))
                    .max(MIN_LIFETIME * self.second);
            self.graph
                .update(one, other, |old| match old.filter(|old| old.expiry > now) {
                    Some(old) => Some(Life {
                        expiry: old.expiry.max(expiry),
                        ..old
                    }),
                    None => Some(Life { expiry, used: now }),
                });
        }
    }

    fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path> {
        let (_, route) = self.graph.path(self.id, destination, extend(now))?;
        cost(&route)?;
        if !matches!(purpose, Purpose::Reply(_)) {
            for &[one, other] in route.array_windows() {
                let life = self.alive(now, one, other)?;
                self.change_stability([one, other], |old| {
                    old + STABILITY_INCR_FACTOR * (now - life.used)
                });
                let expiry = life.expiry.max(now + USE_EXTENDS * self.second);
                self.graph
                    .update(one, other, |_| Some(Life { expiry, used: now }));
            }
        }
        Some(route)
    }

    fn remove(&mut self, now: Nanos, link: Link, _news: BreakSource<'_>) -> Removal {
        let known = self.alive(now, link.from, link.to).is_some();
        if known {
            self.graph
                .update(link.from, link.to, |_| Some(Life { expiry: 0, used: 0 }));
            self.change_stability([link.from, link.to], |old| old / STABILITY_DECR_DIVISOR);
        }
        Removal {
            known,
            ..Removal::default()
        }
    }

    fn paths(&self, now: Nanos) -> Vec<Path> {
        self.graph
            .paths(self.id, extend(now))
            .into_iter()
            .map(|(_, path)| path)
            .collect()
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        let show = |(cost, path): (u64, Path)| CachedRoute {
            fields: vec![(
                "Expires in",
                format!("{:.1} s", (LATEST - (cost & LATEST) - now) as f64 / 1e9),
            )],
            ..CachedRoute::new(&path)
        };
        self.graph
            .paths(self.id, extend(now))
            .into_iter()
            .map(show)
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SECOND: Nanos = 1_000_000_000;

    fn find(
        cache: &mut LinkCache,
        seconds: u64,
        destination: NodeId,
        purpose: Purpose,
    ) -> Vec<NodeId> {
        cache
            .find(seconds * SECOND, destination, purpose, &|_| Some(0))
            .unwrap_or_default()
            .to_vec()
    }

    fn cache() -> LinkCache {
        LinkCache::new(&Host::new(0, 1_000_000, 0))
    }

    #[test]
    fn links_join_into_new_routes_and_the_longest_lived_wins_a_tie() {
        let mut cache = cache();
        cache.learn(0, &[0, 1, 3, 4], Origin::Reply);
        cache.learn(10 * SECOND, &[3, 2, 0], Origin::Data);
        assert_eq!(find(&mut cache, 24, 3, Purpose::Reply(9)), [0, 2, 3]);
        assert_eq!(find(&mut cache, 24, 4, Purpose::Reply(9)).len(), 4);
        assert!(find(&mut cache, 25, 4, Purpose::Reply(9)).is_empty());
    }

    #[test]
    fn use_and_breaks_change_lifetimes_as_in_appendix_a() {
        let mut cache = cache();
        cache.learn(0, &[0, 1], Origin::Reply);
        assert_eq!(find(&mut cache, 5, 1, Purpose::Send), [0, 1]);
        assert_eq!(cache.stability(1), (25 + 4 * 5) * SECOND);
        assert_eq!(cache.graph.get(1, 0).unwrap().expiry, 125 * SECOND);
        assert!(
            cache
                .remove(6 * SECOND, Link { from: 1, to: 0 }, BreakSource::Received)
                .known
        );
        cache.learn(7 * SECOND, &[0, 1], Origin::Reply);
        assert_eq!(
            cache.graph.get(0, 1).unwrap().expiry,
            7 * SECOND + 45 * SECOND / 2
        );
    }
}
