//! Which packet and which link an event is about.

use hopbench_testbed::{NodeId, PacketId, What};

/// The data packet that an event is about.
pub(crate) fn packet_of(what: &What) -> Option<PacketId> {
    match *what {
        What::Sent { packet, .. }
        | What::Delivered { packet, .. }
        | What::Dropped { packet, .. }
        | What::RouteChosen { packet, .. }
        | What::Salvaged { packet, .. } => Some(packet),
        What::Routed { packet, .. }
        | What::Transmitted { packet, .. }
        | What::Unanswered { packet, .. } => packet,
        _ => None,
    }
}

/// The far end of the link that an event is about.
pub(crate) fn peer_of(what: &What) -> Option<NodeId> {
    match *what {
        What::Link { neighbor, .. } | What::Marked { neighbor, .. } => Some(neighbor),
        What::Unanswered { next_hop, .. } => Some(next_hop),
        _ => None,
    }
}
