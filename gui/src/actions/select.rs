//! Changing what the panels follow.

use hopbench_testbed::{Event, NodeId, PacketId};

use super::{PanelId, WindowAction};
use crate::model::history::PacketFilter;
use crate::model::{Model, peer_of};

#[derive(Clone, Copy)]
pub(crate) enum SelectAction {
    /// A node, and none of its links.
    Node(NodeId),
    /// The node this many numbers on from the selected one, wrapping round.
    ShiftNode(isize),
    /// A node, and its link to another.
    Link(NodeId, NodeId),
    /// The selected node's link to this one, or no link.
    Peer(Option<NodeId>),
    /// Keep the node, and deselect the link and the packet.
    OnlyNode,
    Packet(Option<PacketId>),
    /// A packet, with the panel that shows its trace.
    ShowPacket(PacketId),
    FilterPackets(PacketFilter),
}

impl SelectAction {
    /// Selects the link that an event is about, or else its node.
    pub(crate) fn for_event(event: &Event) -> Self {
        peer_of(&event.what).map_or(Self::Node(event.node), |peer| Self::Link(event.node, peer))
    }

    pub(super) fn apply(self, model: &mut Model) -> Option<WindowAction> {
        let selection = &mut model.selection;
        match self {
            Self::Node(node) => (selection.node, selection.peer) = (node, None),
            Self::ShiftNode(by) => {
                let count = model.run.snapshot.as_ref()?.nodes.len() as isize;
                let next = (selection.node as isize + by).rem_euclid(count);
                (selection.node, selection.peer) = (next as NodeId, None);
            }
            Self::Link(node, peer) => (selection.node, selection.peer) = (node, Some(peer)),
            Self::Peer(peer) => selection.peer = peer,
            Self::OnlyNode => (selection.peer, selection.packet) = (None, None),
            Self::Packet(packet) => selection.packet = packet,
            Self::ShowPacket(packet) => {
                selection.packet = Some(packet);
                return Some(WindowAction::Reveal(PanelId::PACKETS));
            }
            Self::FilterPackets(filter) => model.packet_filter = filter,
        }
        None
    }
}
