//! Looking at a run without changing it.

use hopbench_mac::Level;
use hopbench_routing::{CachedRoute, PacketId};
use rustc_hash::FxHashSet;

use super::Engine;
use crate::stack::node::{Node, link_state};
use crate::types::{LinkReading, NodeDetail, NodeId, NodeState, RadioFaults, Snapshot};

impl Engine {
    /// Every node's position and links.
    pub(crate) fn snapshot(&self, faults: impl Fn(NodeId) -> RadioFaults) -> Snapshot {
        let radio = &self.scenario.radio;
        Snapshot {
            time_ns: self.now,
            weak_snr_db: radio.mac.link.weak_snr_db,
            usable_snr_db: radio.usable_snr_db as f32,
            nodes: self
                .stations
                .nodes()
                .iter()
                .map(|node| self.state(node, faults(node.id)))
                .collect(),
        }
    }

    /// One node's routes and receiver, if there is such a node.
    pub(crate) fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        let nodes = self.stations.nodes();
        let judge = |route: CachedRoute| {
            let is_whole = route.nodes.len() > route.hops;
            let known = if is_whole {
                &route.nodes[..]
            } else {
                &route.nodes[..route.nodes.len().min(2)]
            };
            let works = self.is_route(known);
            (route, works)
        };
        let inside = nodes.get(usize::from(node))?;
        let routes = inside.router.routes(self.now);
        Some(NodeDetail {
            routes: routes.into_iter().map(judge).collect(),
            held: inside.held().collect(),
            spares: inside.router.spares(),
            signal: self.medium.signal(node),
        })
    }

    /// The data packets in all nodes.
    pub(crate) fn held(&self) -> FxHashSet<PacketId> {
        self.stations.nodes().iter().flat_map(Node::held).collect()
    }

    /// Whether the oracle finds all its links working.
    pub(super) fn is_route(&self, route: &[NodeId]) -> bool {
        (self.oracle).is_route(&self.world, self.stations.nodes(), route)
    }

    fn state(&self, node: &Node, faults: RadioFaults) -> NodeState {
        let mut links: Vec<_> = (node.mac.links())
            .map(|link| LinkReading {
                neighbor: link.neighbor,
                state: link_state(link.state),
                rssi_dbm: link.level.map(|level| level.rssi_db),
                snr_db: link.level.map(Level::snr_db),
                updated_ns: link.updated,
                works: self.oracle.is_link(
                    &self.world,
                    self.stations.nodes(),
                    node.id,
                    link.neighbor,
                ),
            })
            .collect();
        links.sort_by_key(|link| link.neighbor);
        NodeState {
            position_m: self.world.positions()[usize::from(node.id)],
            up: node.up,
            queued: node.mac.held().count(),
            links,
            radio: self.medium.radio_state(self.now, node.id, faults),
        }
    }
}
