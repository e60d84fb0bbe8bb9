//! All the nodes of a simulation, with their deadlines.

use hopbench_mac::{Frame, Level};
use hopbench_routing::Router;

use crate::node::{Node, Outputs};
use crate::timers::Timers;
use crate::{Nanos, NodeId};

/// Every call leaves the node's deadlines up to date, and its outputs in `outputs`.
pub(crate) struct Stations {
    nodes: Vec<Node>,
    pub(crate) mac_timers: Timers,
    pub(crate) router_timers: Timers,
    pub(crate) outputs: Outputs,
}

impl Stations {
    pub(crate) fn new(nodes: Vec<Node>) -> Self {
        let count = nodes.len();
        let mut stations = Self {
            nodes,
            mac_timers: Timers::new(count),
            router_timers: Timers::new(count),
            outputs: Vec::new(),
        };
        (0..count).for_each(|index| stations.call_router(index as NodeId, 0, |_| {}));
        stations
    }

    pub(crate) fn nodes(&self) -> &[Node] {
        &self.nodes
    }

    /// Puts a new node in place of the one with its number, and returns that.
    pub(crate) fn replace(&mut self, node: Node) -> Node {
        let index = usize::from(node.id);
        self.mac_timers.set(index, None);
        self.router_timers.set(index, None);
        std::mem::replace(&mut self.nodes[index], node)
    }

    pub(crate) fn revive(&mut self, id: NodeId) {
        self.nodes[usize::from(id)].up = true;
    }

    #[inline]
    pub(crate) fn sense(&mut self, id: NodeId, now: Nanos, busy: bool) {
        let mac = &mut self.nodes[usize::from(id)].mac;
        mac.handle_carrier(now, busy);
        self.mac_timers.set(id.into(), mac.poll_timeout());
    }

    /// The medium must call [`sense`](Self::sense) next, unless the carrier stays busy.
    #[inline]
    pub(crate) fn hear_garbled(&mut self, id: NodeId, end: Nanos) {
        self.nodes[usize::from(id)].mac.handle_garbled(end);
    }

    #[inline]
    pub(crate) fn hear(&mut self, id: NodeId, now: Nanos, end: Nanos, frame: &Frame, level: Level) {
        let node = &mut self.nodes[usize::from(id)];
        if node.up {
            node.mac.handle_frame(end, frame, level);
            self.serve_mac(id.into(), now);
        }
    }

    pub(crate) fn wake_mac(&mut self, index: usize, now: Nanos) {
        self.nodes[index].mac.handle_timeout(now);
        self.serve_mac(index, now);
    }

    pub(crate) fn call_router(
        &mut self,
        id: NodeId,
        now: Nanos,
        call: impl FnOnce(&mut dyn Router),
    ) {
        let node = &mut self.nodes[usize::from(id)];
        call(node.router.as_mut());
        node.serve_router(now, &mut self.outputs);
        self.router_timers
            .set(id.into(), node.router.poll_timeout());
        self.mac_timers.set(id.into(), node.mac.poll_timeout());
    }

    #[inline]
    fn serve_mac(&mut self, index: usize, now: Nanos) {
        let node = &mut self.nodes[index];
        if node.serve_mac(now, &mut self.outputs) {
            self.router_timers.set(index, node.router.poll_timeout());
        }
        self.mac_timers.set(index, node.mac.poll_timeout());
    }
}
