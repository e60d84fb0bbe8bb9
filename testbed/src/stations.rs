//! All the nodes of a simulation, with their deadlines.

use hopbench_mac::{Frame, Level};
use hopbench_routing::Router;

use crate::node::{Node, Outputs};
use crate::timers::Timers;
use crate::{Nanos, NodeId};

/// What a node has sensed. Most frames are mere noise to most of their hearers, and most of those
/// have nothing to send, so an idle MAC is told only when it is next called for another reason.
#[derive(Clone, Copy, Debug, Default)]
struct Ear {
    /// The end of the last garbled frame that the MAC has not been told of, or 0.
    garbled: Nanos,
    busy: bool,
    /// Whether the MAC must be told at once.
    attentive: bool,
}

/// Every call leaves the node's deadlines up to date, and its outputs in `outputs`.
pub(crate) struct Stations {
    nodes: Vec<Node>,
    ears: Vec<Ear>,
    pub(crate) mac_timers: Timers,
    pub(crate) router_timers: Timers,
    pub(crate) outputs: Outputs,
}

impl Stations {
    pub(crate) fn new(nodes: Vec<Node>) -> Self {
        let count = nodes.len();
        let mut stations = Self {
            nodes,
            ears: vec![Ear::default(); count],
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
        self.ears[index].attentive = false;
        std::mem::replace(&mut self.nodes[index], node)
    }

    pub(crate) fn revive(&mut self, id: NodeId) {
        self.nodes[usize::from(id)].up = true;
    }

    #[inline(always)]
    pub(crate) fn sense(&mut self, id: NodeId, now: Nanos, busy: bool) {
        let index = usize::from(id);
        self.ears[index].busy = busy;
        if self.ears[index].attentive {
            let deadline = self.brief(index, now).mac.poll_timeout();
            self.mac_timers.set(index, deadline);
        }
    }

    /// The medium must call [`sense`](Self::sense) next, unless the carrier stays busy.
    #[inline]
    pub(crate) fn hear_garbled(&mut self, id: NodeId, end: Nanos) {
        let ear = &mut self.ears[usize::from(id)];
        ear.garbled = ear.garbled.max(end);
    }

    #[inline]
    pub(crate) fn hear(&mut self, id: NodeId, now: Nanos, end: Nanos, frame: &Frame, level: Level) {
        let node = self.brief(id.into(), now);
        if node.up {
            node.mac.handle_frame(end, frame, level);
            self.serve_mac(id.into(), now);
        }
    }

    pub(crate) fn wake_mac(&mut self, index: usize, now: Nanos) {
        self.brief(index, now).mac.handle_timeout(now);
        self.serve_mac(index, now);
    }

    pub(crate) fn call_router(
        &mut self,
        id: NodeId,
        now: Nanos,
        call: impl FnOnce(&mut dyn Router),
    ) {
        let index = usize::from(id);
        call(self.brief(index, now).router.as_mut());
        let node = &mut self.nodes[index];
        node.serve_router(now, &mut self.outputs);
        self.router_timers.set(index, node.router.poll_timeout());
        self.serve_mac(index, now);
    }

    /// Brings a node's MAC up to date with its ear.
    #[inline(always)]
    fn brief(&mut self, index: usize, now: Nanos) -> &mut Node {
        let (ear, node) = (&mut self.ears[index], &mut self.nodes[index]);
        if ear.garbled > 0 {
            node.mac.handle_garbled(std::mem::take(&mut ear.garbled));
        }
        node.mac.handle_carrier(now, ear.busy);
        node
    }

    #[inline]
    fn serve_mac(&mut self, index: usize, now: Nanos) {
        let node = &mut self.nodes[index];
        if node.serve_mac(now, &mut self.outputs) {
            self.router_timers.set(index, node.router.poll_timeout());
        }
        let was_attentive = std::mem::replace(&mut self.ears[index].attentive, !node.mac.is_idle());
        if was_attentive || self.ears[index].attentive {
            self.mac_timers.set(index, node.mac.poll_timeout());
        }
    }
}
