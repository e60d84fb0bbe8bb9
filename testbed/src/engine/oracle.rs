//! The truth about links, for metrics and displays. No protocol reads it.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::scenario::Scenario;
use crate::scenario::devices::EmulationKind;
use crate::stack::node::Node;
use crate::types::{Hearer, Nanos, NodeId, from_db};
use crate::world::World;

/// Distances come from a picture of the network that is at most this old. A search for each packet
/// would cost as much as the rest of a run.
const TOPOLOGY_LIFETIME: Nanos = 500_000_000;

/// As for levels, a measured link works if half of its frames arrive.
const USABLE_DELIVERY: f64 = 0.5;

const UNREACHED: u16 = u16::MAX;

pub(crate) struct Oracle {
    usable_mw: f64,
    /// Each node's neighbours, once a search has needed them.
    neighbors: Vec<Option<Vec<NodeId>>>,
    /// From a source, the hops to each node and the nodes still to be expanded.
    searches: FxHashMap<NodeId, (Vec<u16>, VecDeque<NodeId>)>,
    expiry: Nanos,
}

impl Oracle {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        Self {
            usable_mw: match scenario.is_on_radios()
                && scenario.settings.radio.emulation != EmulationKind::Channel
            {
                true => scenario.radio.audible_mw,
                false => from_db(scenario.radio.noise_dbm + scenario.radio.usable_snr_db),
            },
            neighbors: vec![None; scenario.nodes],
            searches: FxHashMap::default(),
            expiry: 0,
        }
    }

    /// A link works if both ends are up and, fast fading aside, hear each other well enough.
    pub(crate) fn is_link(
        &self,
        world: &World,
        nodes: &[Node],
        one: NodeId,
        other: NodeId,
    ) -> bool {
        let is_up = |node: NodeId| nodes.get(usize::from(node)).is_some_and(|node| node.up);
        let is_heard = |from, to| {
            world.mean_power_mw(from, to) >= self.usable_mw
                && world.measured_delivery(from, to) >= USABLE_DELIVERY
        };
        is_up(one) && is_up(other) && is_heard(one, other) && is_heard(other, one)
    }

    pub(crate) fn is_route(&self, world: &World, nodes: &[Node], route: &[NodeId]) -> bool {
        route
            .windows(2)
            .all(|pair| self.is_link(world, nodes, pair[0], pair[1]))
    }

    pub(crate) fn forget(&mut self) {
        self.expiry = 0;
    }

    pub(crate) fn shortest_hops(
        &mut self,
        now: Nanos,
        world: &mut World,
        nodes: &[Node],
        [source, destination]: [NodeId; 2],
    ) -> Option<u16> {
        if now >= self.expiry {
            self.neighbors.fill(None);
            self.searches.clear();
            self.expiry = now + TOPOLOGY_LIFETIME;
        }
        let (mut hops, mut frontier) = self.searches.remove(&source).unwrap_or_else(|| {
            let mut hops = vec![UNREACHED; nodes.len()];
            hops[usize::from(source)] = 0;
            (hops, [source].into())
        });
        while hops[usize::from(destination)] == UNREACHED
            && let Some(node) = frontier.pop_front()
        {
            let further = hops[usize::from(node)] + 1;
            for &neighbor in self.neighbors(world, nodes, node) {
                if hops[usize::from(neighbor)] == UNREACHED {
                    hops[usize::from(neighbor)] = further;
                    frontier.push_back(neighbor);
                }
            }
        }
        let found = Some(hops[usize::from(destination)]).filter(|&hops| hops != UNREACHED);
        self.searches.insert(source, (hops, frontier));
        found
    }

    /// One of the shortest routes at this moment.
    pub(crate) fn shortest_route(
        &mut self,
        world: &mut World,
        nodes: &[Node],
        [source, destination]: [NodeId; 2],
    ) -> Option<Vec<NodeId>> {
        self.forget();
        self.shortest_hops(0, world, nodes, [destination, source])?;
        let (hops, _) = self.searches.remove(&destination)?;
        let mut route = vec![source];
        while let Some(&last) = route.last().filter(|&&last| last != destination) {
            let nearest = self
                .neighbors(world, nodes, last)
                .iter()
                .min_by_key(|&&node| hops[usize::from(node)]);
            route.push(*nearest?);
        }
        Some(route)
    }

    fn neighbors(&mut self, world: &mut World, nodes: &[Node], node: NodeId) -> &[NodeId] {
        let found = self.neighbors[usize::from(node)].take().unwrap_or_else(|| {
            // The margin is for powers that were rounded to single precision.
            let [maybe_mw, surely_mw] = [0.99, 1.01].map(|margin| (margin * self.usable_mw) as f32);
            let mut hearers = world.hearers(node).to_vec();
            hearers.retain(|hearer| hearer.power_mw >= maybe_mw);
            let is_linked = |hearer: &Hearer| match hearer.power_mw >= surely_mw
                && world.is_mutual(node, hearer.node)
            {
                true => nodes[usize::from(node)].up && nodes[usize::from(hearer.node)].up,
                false => self.is_link(world, nodes, node, hearer.node),
            };
            (hearers.into_iter().filter(is_linked))
                .map(|hearer| hearer.node)
                .collect()
        });
        self.neighbors[usize::from(node)].insert(found)
    }
}
