//! Congestion control. A packet that dies in a full queue has wasted all the hops before it, so each
//! relay tells the one before how long the queues ahead are, and a source drops what they cannot take.

use rustc_hash::FxHashMap;

use crate::dsr::config::Config;
use crate::dsr::wire::Packet;
use crate::{Host, Nanos, NodeId};

/// Far more flows than can pass through one node.
const MAX_DESTINATIONS: usize = 1024;

/// TCP limits its own rate, and a loss stalls it. So its packets are never dropped here.
const TCP: u8 = 6;

/// Behind a queue of this many packets, a failure is taken for a collision and is not made good.
const CONGESTED_PACKETS: u8 = 3;

/// A source drops more of its packets as the longest queue ahead grows between these lengths.
const DROPPING_PACKETS: (f32, f32) = (6.0, 21.0);

/// Some packets always go, so that no flow starves and the source hears of the queues again.
const MAX_DROPPED: f32 = 0.75;

#[derive(Debug)]
pub(super) struct Congestion {
    is_on: bool,
    lifetime: Nanos,
    queued: (Nanos, u8),
    /// For each destination, when the longest queue on the way was last heard of, and its length.
    ahead: FxHashMap<NodeId, (Nanos, u8)>,
}

impl Congestion {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        Self {
            // Where one turn carries a whole queue, a long one means no long wait.
            is_on: config.backpressure && host.packet_time.is_none(),
            lifetime: host.timer(1.5, 50),
            queued: (0, 0),
            ahead: FxHashMap::default(),
        }
    }

    pub(super) fn take_queue(&mut self, now: Nanos, packets: usize) {
        if self.is_on {
            self.queued = (now, packets.try_into().unwrap_or(u8::MAX));
        }
    }

    /// A later node was heard to send on one of this node's packets.
    pub(super) fn take_passed_on(&mut self, now: Nanos, packet: &Packet) {
        if self.ahead.len() >= MAX_DESTINATIONS {
            self.ahead.clear();
        }
        (self.ahead).insert(packet.ip.destination, (now, packet.extensions.backlog));
    }

    fn current(&self, now: Nanos, (when, packets): (Nanos, u8)) -> u8 {
        if now < when + self.lifetime {
            packets
        } else {
            0
        }
    }

    fn ahead(&self, now: Nanos, destination: NodeId) -> u8 {
        (self.ahead.get(&destination)).map_or(0, |&heard| self.current(now, heard))
    }

    /// The longest queue from here to `destination`. One too short to matter is not worth telling.
    pub(super) fn backlog(&self, now: Nanos, destination: NodeId) -> u8 {
        let longest = (self.current(now, self.queued)).max(self.ahead(now, destination));
        if longest < CONGESTED_PACKETS {
            0
        } else {
            longest
        }
    }

    /// Whether a packet that is sent again would only take the place of a new one.
    pub(super) fn is_congested(&self, now: Nanos, packet: &Packet) -> bool {
        packet.ip.protocol != TCP && self.backlog(now, packet.ip.destination) >= CONGESTED_PACKETS
    }

    /// How likely a source is to drop a packet of its own.
    pub(super) fn drop_probability(&self, now: Nanos, packet: &Packet) -> f32 {
        if packet.ip.protocol == TCP {
            return 0.0;
        }
        let (first, last) = DROPPING_PACKETS;
        let share = (f32::from(self.ahead(now, packet.ip.destination)) - first) / (last - first);
        MAX_DROPPED * share.clamp(0.0, 1.0)
    }
}
