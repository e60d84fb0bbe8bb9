//! Gathering the routes that the nodes hold, for a census.

use std::collections::BTreeMap;

use hopbench_routing::dsr::Tree;

use super::Engine;
use super::canonical::canonical_tree;
use crate::engine::oracle::Oracle;
use crate::types::NodeId;

/// A route's kind, its destination, the hops that its node believes it to have, and whether it works.
type Held = (&'static str, NodeId, usize, bool);

/// A route in a node's cache or table, as the oracle sees it.
pub(crate) struct HeldRoute {
    pub(crate) kind: &'static str,
    /// As its node believes.
    pub(crate) hops: usize,
    pub(crate) works: bool,
    /// The fewest hops to its destination.
    pub(crate) true_hops: Option<u16>,
}

impl Engine {
    /// Lists one route of each kind from every node to every destination that it knows.
    pub(crate) fn list_routes(&mut self, mut take: impl FnMut(HeldRoute)) {
        // The run's own oracle keeps a picture of the network, whose age shows in events.
        let mut oracle = Oracle::new(&self.scenario);
        for source in 0..self.scenario.nodes as NodeId {
            for (kind, destination, hops, works) in self.held_routes(source) {
                let (nodes, ends) = (self.stations.nodes(), [source, destination]);
                let true_hops = oracle.shortest_hops(self.now, &mut self.world, nodes, ends);
                take(HeldRoute {
                    kind,
                    hops,
                    works,
                    true_hops,
                });
            }
        }
    }

    fn held_routes(&self, source: NodeId) -> Vec<Held> {
        let nodes = self.stations.nodes();
        let router = &nodes[usize::from(source)].router;
        let works = |route: &[NodeId]| self.is_route(route);
        let mut cached = BTreeMap::<NodeId, Held>::new();
        let mut offer = |end: NodeId, hops: usize, works: &dyn Fn() -> bool| {
            if cached.get(&end).is_none_or(|best| hops < best.2) {
                cached.insert(end, ("cached", end, hops, works()));
            }
        };
        for route in router.routes(self.now) {
            let Some(&end) = route.nodes.last() else {
                continue;
            };
            if let Some((_, arrives)) = self.table_route(source, end) {
                offer(end, route.hops, &|| arrives);
            } else if route.nodes.len() > route.hops
                && let Some(here) = route.nodes.iter().position(|&node| node == source)
            {
                let ahead = &route.nodes[here..];
                for hops in 1..ahead.len() {
                    offer(ahead[hops], hops, &|| works(&ahead[..=hops]));
                }
            }
        }
        let mut held: Vec<_> = cached.into_values().collect();

        let [shortest, newest, estimated] =
            [Tree::Shortest, Tree::Newest, Tree::Canonical].map(|it| router.tree(self.now, it));
        let canonical = canonical_tree(&newest, &shortest, |one, other| works(&[one, other]));
        for (kind, tree) in [
            ("shortest", shortest),
            ("newest", newest),
            ("estimated", estimated),
            ("canonical", canonical),
        ] {
            let judge =
                |route: &Vec<_>| Some((kind, *route.last()?, route.len() - 1, works(route)));
            held.extend(tree.iter().filter_map(judge));
        }
        held
    }
}
