//! The node, link and packet that every panel follows.

use hopbench_testbed::{NodeId, PacketId, Snapshot};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Selection {
    pub(crate) node: NodeId,
    /// The far end, if a link is selected.
    pub(crate) peer: Option<NodeId>,
    pub(crate) packet: Option<PacketId>,
}

/// A likely relay, and so a good node to show first.
pub(super) fn central_node(snapshot: &Snapshot) -> NodeId {
    let positions = || snapshot.nodes.iter().map(|node| node.position_m);
    let mean = |axis: usize| positions().map(|at| at[axis]).sum::<f64>() / positions().len() as f64;
    let (x, y) = (mean(0), mean(1));
    (0..)
        .zip(positions().map(|at| (at[0] - x).hypot(at[1] - y)))
        .min_by(|a, b| a.1.total_cmp(&b.1))
        .map_or(0, |(node, _)| node)
}
