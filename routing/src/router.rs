//! The trait that every routing protocol implements.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::{Action, Datagram, Nanos, NodeId, PacketId};

/// A packet from the MAC.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reception {
    /// The neighbour that sent it.
    pub from: NodeId,
    /// The frame's receiver: this node, [`BROADCAST`](crate::BROADCAST), or another node if the
    /// frame was overheard.
    pub to: NodeId,
    /// Octets from the air, to be trusted in nothing.
    pub packet: Bytes,
    /// The frame's level above the noise floor.
    pub snr_db: f32,
}

impl Reception {
    /// A packet that passed from one node to another.
    pub fn new(from: NodeId, to: NodeId, packet: Bytes, snr_db: f32) -> Self {
        Self {
            from,
            to,
            packet,
            snr_db,
        }
    }
}

/// One transmission of a packet to a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attempt {
    /// The neighbour.
    pub to: NodeId,
    /// Whether the MAC has sent this packet before.
    pub is_retry: bool,
    /// How many packets wait in the MAC's queue behind it.
    pub queued: usize,
    /// The frame's bit rate, if the MAC tells it.
    pub rate_bps: Option<u32>,
}

impl Attempt {
    /// An attempt with these fields.
    pub fn new(to: NodeId, is_retry: bool, queued: usize) -> Self {
        Self {
            to,
            is_retry,
            queued,
            rate_bps: None,
        }
    }
}

/// The link monitor's verdict on a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LinkState {
    /// Heard well.
    Good,
    /// Still heard, but below the threshold.
    Weak,
    /// It did not answer.
    Broken,
}

/// One entry of a route cache or routing table, for display.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct CachedRoute {
    /// The nodes known to be on the route, in order. A hop-by-hop protocol knows only this node,
    /// the next hop and the destination.
    pub nodes: Vec<NodeId>,
    /// Its length. More than `nodes` shows where the middle is unknown.
    pub hops: usize,
    /// Whether it is in doubt, and not offered to others.
    pub stale: bool,
    /// The protocol's other fields, by name.
    pub fields: Vec<(&'static str, String)>,
}

impl CachedRoute {
    /// A route that is known in full.
    pub fn new(nodes: &[NodeId]) -> Self {
        Self {
            nodes: nodes.to_vec(),
            hops: nodes.len().saturating_sub(1),
            ..Self::default()
        }
    }

    /// A route of a hop-by-hop protocol at node `own`.
    pub(crate) fn by_next_hop(own: NodeId, next: NodeId, destination: NodeId, hops: u8) -> Self {
        let mut nodes = vec![own, next, destination];
        nodes.dedup();
        Self {
            nodes,
            hops: hops.into(),
            ..Self::default()
        }
    }
}

/// One node's routing protocol.
///
/// Tell it what happens with the `handle_*` calls. After each, drain
/// [`poll_action`](Self::poll_action), then arrange to call
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
///
/// Every data packet given to a router comes out in a `Transmit`, `Deliver` or `Drop`, and until
/// then is listed by [`held`](Self::held). Only a copy of a packet already delivered may vanish.
pub trait Router: Send {
    /// Takes a datagram from this node's applications, for another node.
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram);

    /// Takes a packet from the air.
    fn handle_packet(&mut self, now: Nanos, reception: &Reception);

    /// Takes the news that the MAC is putting a unicast packet on the air. It is for counting: no
    /// action or timeout may come of it.
    fn handle_attempt(&mut self, _now: Nanos, _attempt: &Attempt) {}

    /// Takes the news that `neighbor` acknowledged a packet, at this level above the noise.
    fn handle_acknowledged(&mut self, _now: Nanos, _neighbor: NodeId, _snr_db: f32) {}

    /// Takes back a packet that `neighbor` never acknowledged.
    fn handle_link_failure(&mut self, now: Nanos, neighbor: NodeId, packet: Bytes);

    /// Takes back the packets asked for by [`Action::Recall`], oldest first. It is called even if
    /// there are none.
    fn handle_recalled(&mut self, now: Nanos, neighbor: NodeId, packets: Vec<Bytes>) {
        for packet in packets {
            self.handle_link_failure(now, neighbor, packet);
        }
    }

    /// Takes a change of the link monitor's verdict.
    fn handle_link_state(&mut self, _now: Nanos, _neighbor: NodeId, _state: LinkState) {}

    /// Tells a new router that its node has just come back from a crash.
    fn handle_restart(&mut self, _now: Nanos) {}

    /// Does what is due by `now`. An early call does no harm.
    fn handle_timeout(&mut self, now: Nanos);

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    fn poll_timeout(&self) -> Option<Nanos>;

    /// The next piece of work or news.
    fn poll_action(&mut self) -> Option<Action>;

    /// Whether it wants frames that are addressed to other nodes.
    fn overhears(&self) -> bool {
        false
    }

    /// The data packets that wait here. Spare copies of packets passed on do not count.
    fn held(&self) -> Vec<PacketId>;

    /// The data packets that it has passed on and keeps a spare copy of, newest first.
    fn spares(&self) -> Vec<PacketId> {
        Vec::new()
    }

    /// Its cache or table.
    fn routes(&self, now: Nanos) -> Vec<CachedRoute>;

    /// Under strong detection, the route to each node in one kind of tree over the cache. It is
    /// there to compare the kinds, and is not a stable interface.
    #[doc(hidden)]
    fn tree(&self, _now: Nanos, _kind: crate::dsr::Tree) -> Vec<Vec<NodeId>> {
        Vec::new()
    }

    /// Where a hop-by-hop protocol would now send a packet for `destination`. A protocol that
    /// routes at the source sends [`Report::RouteChosen`](crate::Report::RouteChosen) instead.
    fn next_hop(&self, _now: Nanos, _destination: NodeId) -> Option<NodeId> {
        None
    }
}
