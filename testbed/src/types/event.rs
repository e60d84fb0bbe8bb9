//! The event stream, from which metrics and displays derive.

use std::net::Ipv4Addr;

use hopbench_routing::{DropCause, Kind, LinkState, PacketId};
use serde::{Deserialize, Serialize};

use crate::types::{Command, Fault, Nanos, NodeId, ReceiverCounts};

/// Something that happened at a node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Event {
    /// When, from the start of the run.
    pub time_ns: Nanos,
    /// Where. For a command on a link, its `from` end.
    pub node: NodeId,
    /// What.
    #[serde(flatten)]
    pub what: What,
}

/// The type of a MAC frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "the names are 802.11's own")]
pub enum FrameType {
    Rts,
    Cts,
    Ack,
    Data,
    BlockAckRequest,
    BlockAck,
    /// The header of a turn.
    Turn,
}

/// What happened. A route lists every node from its first to its last, and is `valid` if the
/// oracle finds all its links working. A missing `to` or `next_hop` means a broadcast, and a
/// missing `packet` that no data is carried.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "event", rename_all = "snake_case")]
#[non_exhaustive]
#[allow(missing_docs, reason = "each variant's text covers its fields")]
pub enum What {
    /// An application sent an IP packet of `octets`. `shortest_hops` is the oracle's distance to
    /// the destination, if they are connected.
    #[non_exhaustive]
    Sent {
        packet: PacketId,
        flow: usize,
        destination: NodeId,
        octets: usize,
        shortest_hops: Option<u16>,
    },
    /// A packet reached its destination.
    #[non_exhaustive]
    Delivered { packet: PacketId, hops: u8 },
    /// One copy of a data packet was lost.
    #[non_exhaustive]
    Dropped { packet: PacketId, cause: DropCause },
    /// The application at the end of a flow got new payload, in order if the flow is TCP.
    #[non_exhaustive]
    Consumed { flow: usize, octets: usize },
    /// A ping came back.
    #[non_exhaustive]
    Echoed { flow: usize, round_trip_ns: Nanos },
    /// The router handed an IP packet to the MAC.
    #[non_exhaustive]
    Routed {
        next_hop: Option<NodeId>,
        kind: Kind,
        octets: usize,
        packet: Option<PacketId>,
    },
    /// The MAC refused a routing message.
    #[non_exhaustive]
    Unsent { kind: Kind, cause: DropCause },
    /// A frame went on the air. An RTS has the `kind` and `packet` of the data that it announces.
    /// `rate_mbps` is its bit rate on the air, which the runs of release 0.1 lack.
    #[non_exhaustive]
    Transmitted {
        frame: FrameType,
        to: Option<NodeId>,
        airtime_ns: Nanos,
        rate_mbps: Option<f32>,
        retry: bool,
        kind: Option<Kind>,
        packet: Option<PacketId>,
    },
    /// The MAC used up its attempts at a packet.
    #[non_exhaustive]
    Unanswered {
        next_hop: NodeId,
        kind: Kind,
        packet: Option<PacketId>,
    },
    /// The link monitor changed its verdict on a neighbour.
    #[non_exhaustive]
    Link {
        neighbor: NodeId,
        state: LinkState,
        snr_db: Option<f32>,
    },
    /// The router could not read a packet from the air.
    #[non_exhaustive]
    Rejected { reason: String },
    /// The node asked for a route, up to `ttl` hops around.
    #[non_exhaustive]
    Requested { target: NodeId, ttl: u8 },
    /// The node's request was answered.
    #[non_exhaustive]
    Replied {
        route: Vec<NodeId>,
        from_cache: bool,
        valid: bool,
    },
    /// The packet's source sent it by this route. Under a hop-by-hop protocol that is where the
    /// tables lead at this moment, which may be short of the destination.
    #[non_exhaustive]
    RouteChosen {
        packet: PacketId,
        route: Vec<NodeId>,
        valid: bool,
    },
    /// The node sent a packet another way after a break: its own, or one further on, for which
    /// it used a `cached_copy`.
    #[non_exhaustive]
    Salvaged { packet: PacketId, cached_copy: bool },
    /// The node forgot its routes over a link.
    #[non_exhaustive]
    LinkRemoved { from: NodeId, to: NodeId },
    /// The node sent `notified` a cache update about a link.
    #[non_exhaustive]
    CacheUpdate {
        notified: NodeId,
        from: NodeId,
        to: NodeId,
    },
    /// The node marked its routes through a neighbour stale, or fresh again.
    #[non_exhaustive]
    Marked { neighbor: NodeId, stale: bool },
    /// The node replaced part of a working route.
    #[non_exhaustive]
    Rerouted { route: Vec<NodeId> },
    /// The node's radio was opened, or works again. `device` names it to SoapySDR.
    #[non_exhaustive]
    RadioOpened { device: String },
    /// The node's radio stalled or was unplugged. It is reopened as soon as it can be.
    #[non_exhaustive]
    RadioLost { reason: String },
    /// The node's radio had `count` faults of a kind since the last were reported.
    #[non_exhaustive]
    RadioFault { fault: Fault, count: u64 },
    /// The node's radio would not take a gain.
    #[non_exhaustive]
    GainRefused { reason: String },
    /// The node's TUN interface is up.
    #[non_exhaustive]
    TunOpened { name: String, address: Ipv4Addr },
    /// The node's TUN interface gave it a packet that the mesh cannot carry.
    #[non_exhaustive]
    Unroutable { reason: String },
    /// A host is ready, and keeps its log in `directory` there. Its time of day is ahead of ours
    /// by the offset, give or take the error. The event's node is the first of the host's.
    #[non_exhaustive]
    HostJoined {
        host: String,
        directory: String,
        clock_offset_ns: i64,
        clock_error_ns: Nanos,
    },
    /// A host has failed, or its results have.
    #[non_exhaustive]
    HostLost { host: String, reason: String },
    /// A command was carried out.
    #[non_exhaustive]
    Command { command: Command },
    /// The totals of the node's receiver have grown.
    #[non_exhaustive]
    RadioCounted { totals: ReceiverCounts },
    /// The node's receive gain has followed the signal, and is now this far under the one set.
    #[non_exhaustive]
    GainLowered { by_db: f32 },
    /// Frames clip at the node's receiver, and its gain cannot or may not be lowered.
    #[non_exhaustive]
    Clipping {},
}
