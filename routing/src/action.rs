//! What a router asks of its node, and what it tells about its decisions.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Datagram, NodeId, PacketId, ParseError};

/// What a packet is for. All but `Data` count as routing overhead, and go first in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Kind {
    /// It carries an application's datagram.
    Data,
    /// A route request.
    Request,
    /// A route reply.
    Reply,
    /// A route error or a cache update.
    Error,
    /// Any other routing message, such as a HELLO.
    Other,
}

/// Why a data packet was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DropCause {
    /// There was no route, or none was found in time.
    NoRoute,
    /// A newer packet took its place in the send buffer.
    BufferFull,
    /// The next hop did not answer, and nothing could save the packet.
    LinkFailure,
    /// It used up its TTL.
    Ttl,
    /// The MAC's queue was full.
    QueueFull,
    /// With its routing header it does not fit in a frame.
    TooLong,
    /// The node that held it had crashed.
    NodeDown,
    /// No node holds it or knows of its loss. That takes a rare accident, such as a MAC that
    /// mistakes a frame for a duplicate, or a router that breaks its contract.
    Untraced,
}

/// A decision, for metrics and displays. Routes list every node from the first to the last.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum Report {
    /// This node sent a request for `target` that may travel `ttl` hops.
    Requested { target: NodeId, ttl: u8 },
    /// A request of this node was answered with `route`, by its target or from a cache.
    Replied {
        route: Vec<NodeId>,
        from_cache: bool,
    },
    /// This node, the source of `packet`, sent it by `route`.
    RouteChosen {
        packet: PacketId,
        route: Vec<NodeId>,
    },
    /// This node sent `packet` another way after a break: one that it saw itself, or one further
    /// on, using its `cached_copy`.
    Salvaged { packet: PacketId, cached_copy: bool },
    /// This node saw or was told of a break, and forgot routes over the link.
    LinkRemoved { from: NodeId, to: NodeId },
    /// This node sent `node` a cache update about a link.
    Notified {
        node: NodeId,
        from: NodeId,
        to: NodeId,
    },
    /// This node marked its routes through `neighbor` stale, or fresh again.
    Marked { neighbor: NodeId, stale: bool },
    /// This node replaced part of a working route with `route`.
    Rerouted { route: Vec<NodeId> },
}

/// Work or news from a router.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Action {
    /// Queue this packet in the MAC.
    Transmit {
        /// The neighbour, or [`BROADCAST`](crate::BROADCAST).
        next_hop: NodeId,
        /// An IPv4 packet.
        packet: Bytes,
        /// What it is for.
        kind: Kind,
        /// Its name, if it is data.
        data: Option<PacketId>,
    },
    /// This datagram has arrived, for the first time.
    Deliver(Datagram),
    /// This copy of a data packet is lost.
    Drop(PacketId, DropCause),
    /// Take back what the MAC has queued for this neighbour, and pass it to
    /// [`handle_recalled`](crate::Router::handle_recalled).
    Recall(NodeId),
    /// From now on, have the link monitor call a link weak below this level above the noise.
    WeakBelow(f32),
    /// A packet from the air was discarded unread.
    Reject(ParseError),
    /// A decision was made.
    Report(Report),
}
