//! Looking at a run without changing it.

use hopbench_mac::Level;
use hopbench_routing::{CachedRoute, PacketId};
use rustc_hash::FxHashSet;

use super::Simulation;
use crate::node::{Node, link_state};
use crate::{LinkReading, NodeDetail, NodeId, NodeState, Snapshot, Summary};

impl Simulation {
    /// The figures up to the time reached.
    pub fn summary(&self) -> Summary {
        Summary {
            emulated_loss: self.scenario.emulates_loss(),
            ..self.metrics.summary(self.now, &self.held())
        }
    }

    /// Every node's position and links.
    pub fn snapshot(&self) -> Snapshot {
        let radio = &self.scenario.radio;
        Snapshot {
            time_ns: self.now,
            weak_snr_db: radio.mac.link.weak_snr_db,
            usable_snr_db: radio.usable_snr_db as f32,
            nodes: self
                .stations
                .nodes()
                .iter()
                .map(|node| self.state(node))
                .collect(),
        }
    }

    /// One node's routes and receiver, if there is such a node.
    pub fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        if let Some(fleet) = self.fleet.as_ref().filter(|fleet| fleet.is_connected()) {
            return fleet.inspect(node);
        }
        let nodes = self.stations.nodes();
        let judge = |route: CachedRoute| {
            let is_whole = route.nodes.len() > route.hops;
            let known = if is_whole {
                &route.nodes[..]
            } else {
                &route.nodes[..route.nodes.len().min(2)]
            };
            let works = self.oracle.is_route(&self.world, nodes, known);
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

    /// Has the receivers keep their latest samples for [`inspect`](Self::inspect).
    pub(crate) fn keep_samples(&mut self) {
        self.medium.keep_samples();
    }

    pub(crate) fn held(&self) -> FxHashSet<PacketId> {
        if let Some(fleet) = &self.fleet {
            return fleet.held().collect();
        }
        self.stations.nodes().iter().flat_map(Node::held).collect()
    }

    fn state(&self, node: &Node) -> NodeState {
        if let Some(state) = self.fleet.as_ref().and_then(|fleet| fleet.state(node.id)) {
            return state;
        }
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
            radio: (self.medium.radios())
                .map(|radios| radios.state(self.now, node.id, self.metrics.radio_faults(node.id))),
        }
    }
}
