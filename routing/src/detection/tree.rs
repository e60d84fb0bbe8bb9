//! Detection for source routes: routes from one node that form a cycle cannot all be the best,
//! so they are merged into one tree (the paper's sections II-C, III-A and V).
//!
//! A route cache calls `RouteTree::new(own, tree, &surroundings, routes)` with each route that it
//! holds and the time since that route was last known to work, and then `route_to(destination)`.
//! A tree answers for every destination, and may be kept until the cache changes.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::{Nanos, NodeId};

/// How the links of all cached routes are merged into one route to each node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Tree {
    /// The fewest hops, and among those the newest links.
    Shortest,
    /// The least sum of link ages, and among those the fewest hops.
    Newest,
    /// The estimated canonical tree: the newest tree, with the shortcuts that are likely to work.
    Canonical,
}

/// What a link's chances depend on, beside its age. The defaults are those of the paper's runs.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Surroundings {
    pub(crate) speed_m_s: f64,
    pub(crate) nodes_per_km2: f64,
}

impl Default for Surroundings {
    fn default() -> Self {
        Self {
            speed_m_s: 8.0,
            nodes_per_km2: 12.0,
        }
    }
}

impl Surroundings {
    /// The chance that a link still works: equation 2, which is a fit in percent.
    fn validity(&self, age: Nanos) -> f64 {
        let (a, v, d) = (age as f64 / 1e9, self.speed_m_s, self.nodes_per_km2);
        let percent =
            92.0 - 0.25 * a - 2.57 * v + 0.65 * d + 0.026 * v * v - 0.006 * d * d + 0.006 * v * d;
        percent.clamp(0.0, 100.0) / 100.0
    }
}

/// A link, seen from one of its ends. Vertices are numbered as they appear; the root is 0.
#[derive(Clone, Copy, Debug)]
struct Link {
    to: usize,
    age: Nanos,
}

/// Each vertex's link towards the root. The root, and what it cannot reach, have none.
type Parents = Vec<Option<Link>>;

/// One route from a node to each node that its cache can reach.
#[derive(Debug)]
pub(crate) struct RouteTree {
    nodes: Vec<NodeId>,
    parents: Parents,
}

impl RouteTree {
    /// Links work both ways, and each is as old as the newest route that has it. So a route need
    /// not start at `root`, and a cache that knows each link's age can pass routes of one link.
    pub(crate) fn new<'a>(
        root: NodeId,
        tree: Tree,
        surroundings: &Surroundings,
        routes: impl IntoIterator<Item = (&'a [NodeId], Nanos)>,
    ) -> Self {
        let graph = Graph::new(root, routes);
        let shortest = || graph.best_tree(|hops, age| (hops, age));
        let newest = || graph.best_tree(|hops, age| (age, hops));
        let parents = match tree {
            Tree::Shortest => shortest(),
            Tree::Newest => newest(),
            Tree::Canonical => with_shortcuts(newest(), &shortest(), surroundings),
        };
        Self {
            nodes: graph.nodes,
            parents,
        }
    }

    /// Every node from the root to `destination`, none of them twice.
    pub(crate) fn route_to(&self, destination: NodeId) -> Option<Vec<NodeId>> {
        let end = self.nodes.iter().position(|&node| node == destination)?;
        self.parents[end]?;
        let mut route: Vec<_> = climb(&self.parents, end).map(|v| self.nodes[v]).collect();
        route.reverse();
        Some(route)
    }

    pub(crate) fn routes(&self) -> Vec<Vec<NodeId>> {
        let ends = self.nodes.iter();
        ends.filter_map(|&end| self.route_to(end)).collect()
    }
}

#[derive(Debug)]
struct Graph {
    nodes: Vec<NodeId>,
    links: Vec<Vec<Link>>,
}

impl Graph {
    fn new<'a>(root: NodeId, routes: impl IntoIterator<Item = (&'a [NodeId], Nanos)>) -> Self {
        let mut graph = Self {
            nodes: vec![root],
            links: vec![Vec::new()],
        };
        let mut vertices = FxHashMap::from_iter([(root, 0)]);
        for (route, age) in routes {
            let mut previous = None;
            for &node in route {
                let vertex = *vertices.entry(node).or_insert_with(|| {
                    graph.nodes.push(node);
                    graph.links.push(Vec::new());
                    graph.nodes.len() - 1
                });
                if let Some(previous) = previous.replace(vertex) {
                    graph.add(previous, vertex, age);
                    graph.add(vertex, previous, age);
                }
            }
        }
        graph
    }

    fn add(&mut self, from: usize, to: usize, age: Nanos) {
        match self.links[from].iter_mut().find(|link| link.to == to) {
            Some(link) => link.age = link.age.min(age),
            None => self.links[from].push(Link { to, age }),
        }
    }

    /// Dijkstra's algorithm. `step` gives the cost of one hop of some age, as a pair whose second
    /// part settles ties.
    fn best_tree(&self, step: impl Fn(u64, Nanos) -> (u64, u64)) -> Parents {
        let mut parents = vec![None; self.nodes.len()];
        let mut costs = vec![(u64::MAX, u64::MAX); self.nodes.len()];
        costs[0] = (0, 0);
        let mut queue = BinaryHeap::from([Reverse((costs[0], 0))]);
        while let Some(Reverse((cost, from))) = queue.pop() {
            if cost > costs[from] {
                continue;
            }
            for &Link { to, age } in &self.links[from] {
                let (first, second) = step(1, age);
                let total = (cost.0.saturating_add(first), cost.1.saturating_add(second));
                if total < costs[to] {
                    costs[to] = total;
                    parents[to] = Some(Link { to: from, age });
                    queue.push(Reverse((total, to)));
                }
            }
        }
        parents
    }
}

/// The vertices from `start` up to the root.
fn climb(parents: &[Option<Link>], start: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(start), |&vertex| Some(parents[vertex]?.to))
}

fn depth(parents: &[Option<Link>], vertex: usize) -> usize {
    climb(parents, vertex).count() - 1
}

/// Adds the links of the shortest tree that shorten a route, nearest to the root first. Each
/// closes a cycle, which then loses its link with the least validity per hop from the root.
fn with_shortcuts(mut tree: Parents, shortest: &Parents, surroundings: &Surroundings) -> Parents {
    let mut candidates: Vec<_> = (0..shortest.len())
        .filter_map(|far| Some((depth(shortest, far), far, shortest[far]?)))
        .collect();
    candidates.sort_by_key(|&(depth, ..)| depth);
    for (_, far, Link { to: near, age }) in candidates {
        let reach = depth(&tree, near) + 1;
        if reach >= depth(&tree, far) {
            continue;
        }
        let worth = |age, hops: usize| surroundings.validity(age) / hops as f64;
        let mut min = worth(age, reach);
        let mut cut = None;
        for (end, other) in [(far, near), (near, far)] {
            let below_fork = |&vertex: &usize| climb(&tree, other).all(|v| v != vertex);
            for vertex in climb(&tree, end).take_while(below_fork) {
                let worth = tree[vertex].map_or(min, |up| worth(up.age, depth(&tree, vertex)));
                if worth < min {
                    (min, cut) = (worth, Some((vertex, end, other)));
                }
            }
        }
        if let Some((top, end, other)) = cut {
            regraft(&mut tree, top, end, Link { to: other, age });
        }
    }
    tree
}

/// Cuts the branch at `top` from its parent, and hangs it from `link` by its vertex `end`.
fn regraft(tree: &mut Parents, top: usize, mut end: usize, mut link: Link) {
    while let Some(up) = tree[end].replace(link).filter(|_| end != top) {
        link = Link {
            to: end,
            age: up.age,
        };
        end = up.to;
    }
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const SECOND: Nanos = 1_000_000_000;

    /// Node N's routes to `ends`, from routes given as words with their ages in seconds.
    fn routes(tree: Tree, cached: &[(&str, u64)], ends: &str) -> Vec<String> {
        let cached: Vec<(Vec<NodeId>, _)> = (cached.iter())
            .map(|(word, age)| (word.bytes().map(NodeId::from).collect(), age * SECOND))
            .collect();
        let cached = cached.iter().map(|(route, age)| (&route[..], *age));
        let tree = RouteTree::new(b'N'.into(), tree, &Surroundings::default(), cached);
        let word = |route: Vec<NodeId>| route.iter().map(|&n| char::from(n as u8)).collect();
        (ends.bytes())
            .map(|end| tree.route_to(end.into()).map(word).unwrap_or_default())
            .collect()
    }

    fn mean_hops(routes: &[String]) -> f64 {
        routes.iter().map(|route| route.len() - 1).sum::<usize>() as f64 / routes.len() as f64
    }

    #[test]
    fn the_route_of_figure_3_is_a_tree_already() {
        let found = routes(Tree::Canonical, &[("NACD", 5), ("XY", 0)], "DCENY");
        assert_eq!(found, ["NACD", "NAC", "", "", ""]);
    }

    #[test]
    fn the_cycle_of_figure_4_loses_its_link_furthest_from_the_root() {
        for ages in [[10, 5], [5, 5], [1, 20]] {
            let cached = [("NACD", ages[0]), ("NBDE", ages[1])];
            for tree in [Tree::Shortest, Tree::Canonical] {
                let found = routes(tree, &cached, "ABCDE");
                assert_eq!(found, ["NA", "NB", "NAC", "NBD", "NBDE"]);
                assert_eq!(mean_hops(&found[..4]), 1.5);
            }
        }
        let newest = routes(Tree::Newest, &[("NACD", 1), ("NBDE", 20)], "E");
        assert_eq!(newest, ["NACDE"]);
    }

    #[test]
    fn without_link_na_the_mean_route_of_figure_4_has_two_and_a_half_hops() {
        let cached = [("NA", 300), ("ACD", 1), ("NBDE", 1)];
        assert_eq!(mean_hops(&routes(Tree::Canonical, &cached, "ABCD")), 2.5);
        assert_eq!(mean_hops(&routes(Tree::Shortest, &cached, "ABCD")), 1.5);
    }

    #[test]
    fn the_link_that_is_cut_may_lie_above_the_end_of_the_shortcut() {
        let cached = [("NA", 0), ("AB", 250), ("BCD", 0), ("ND", 251)];
        assert_eq!(routes(Tree::Newest, &cached, "D"), ["NABCD"]);
        assert_eq!(routes(Tree::Canonical, &cached, "AB"), ["NA", "NDCB"]);
    }

    #[test]
    fn validity_follows_equation_2_and_is_clamped() {
        let paper = Surroundings::default();
        assert!((paper.validity(10 * SECOND) - 0.78116).abs() < 1e-9);
        assert_eq!(paper.validity(1000 * SECOND), 0.0);
        let still = Surroundings {
            speed_m_s: 0.0,
            nodes_per_km2: 50.0,
        };
        assert_eq!(still.validity(0), 1.0);
    }

    #[test]
    fn every_tree_reaches_every_node_by_known_links_and_no_route_beats_the_shortest() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for _ in 0..200 {
            let cached = [(); 6].map(|()| {
                let mut letters = *b"NABCDEFGHIJKL";
                letters[1..].shuffle(&mut rng);
                let word = String::from_utf8_lossy(&letters[..rng.random_range(2..8)]);
                (word.into_owned(), rng.random_range(0..400))
            });
            let cached = cached.each_ref().map(|(word, age)| (&word[..], *age));
            let has = |text: String| cached.iter().any(|(word, _)| word.contains(&text));
            let shortest = routes(Tree::Shortest, &cached, "ABCDEFGHIJKL");
            for tree in [Tree::Shortest, Tree::Newest, Tree::Canonical] {
                let found = routes(tree, &cached, "ABCDEFGHIJKL");
                for ((end, route), shortest) in ('A'..).zip(&found).zip(&shortest) {
                    assert_eq!(has(end.into()), route.starts_with('N'));
                    assert!(route.len() >= shortest.len());
                    for (a, b) in route.chars().zip(route.chars().skip(1)) {
                        assert!(has(format!("{a}{b}")) || has(format!("{b}{a}")));
                    }
                }
            }
        }
    }
}
