//! What a packet that goes unacknowledged may cost under the link map. Most such failures are no
//! break, but a fade, a collision or a lost acknowledgement.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::link_map::HOP;
use crate::dsr::Dsr;
use crate::dsr::config::{Config, Timers};
use crate::dsr::path::Link;
use crate::dsr::wire::Packet;
use crate::{Action, DropCause, Kind, Nanos, NodeId, PacketId, Report};

/// A copy follows its original closely.
const REMEMBERED_PACKETS: usize = 64;

/// A link at which one packet fails this often is broken, while the packet can still be salvaged.
const BREAKING_FAILURES: usize = 4;

/// How often a packet may fail at one node, over whichever links.
fn max_failures(kind: Kind) -> usize {
    match kind {
        Kind::Data => BREAKING_FAILURES + 3,
        Kind::Reply => 3,
        // The next data packet brings another error.
        _ => 1,
    }
}

/// The latest packets, newest first. They expire long before their numbers can come round again.
#[derive(Debug)]
struct Packets {
    entries: VecDeque<(Nanos, PacketId, u64)>,
    lifetime: Nanos,
}

impl Packets {
    fn new(lifetime: Nanos) -> Self {
        Self {
            entries: VecDeque::new(),
            lifetime,
        }
    }

    /// Fragments share their number, and so do data and messages.
    fn content(packet: &Packet) -> u64 {
        FxBuildHasher.hash_one((
            packet.ip.destination,
            packet.ip.protocol,
            &packet.ip.payload,
        ))
    }

    fn add(&mut self, now: Nanos, packet: &Packet) {
        self.entries.truncate(REMEMBERED_PACKETS - 1);
        (self.entries).push_front((now + self.lifetime, packet.ip.id(), Self::content(packet)));
    }

    fn count(&self, now: Nanos, packet: &Packet) -> usize {
        let live = self.entries.iter().take_while(|(until, ..)| now < *until);
        live.filter(|(_, id, content)| *id == packet.ip.id() && *content == Self::content(packet))
            .count()
    }
}

#[derive(Debug)]
pub(super) struct Retries {
    max_retries: u8,
    /// Data that this node has taken to relay.
    relayed: Packets,
    /// Data that it has heard a later node send on.
    passed_on: Packets,
    /// Once for each failure.
    failed: Packets,
}

impl Retries {
    pub(super) fn new(config: &Config, timers: &Timers) -> Self {
        let lifetime = 3 * timers.hold_off;
        Self {
            max_retries: config.congestion_retries,
            relayed: Packets::new(lifetime),
            passed_on: Packets::new(lifetime),
            failed: Packets::new(4 * lifetime),
        }
    }

    pub(super) fn take_passed_on(&mut self, now: Nanos, packet: &Packet) {
        self.passed_on.add(now, packet);
    }

    /// Returns whether a packet that has come to be relayed is new. A sender that missed the
    /// acknowledgement may have sent it again.
    pub(super) fn take_relayed(&mut self, now: Nanos, packet: &Packet) -> bool {
        let is_new = self.relayed.count(now, packet) == 0;
        if is_new {
            self.relayed.add(now, packet);
        }
        is_new
    }

    /// Copies of these may rightly come this way again.
    pub(super) fn take_lost(&mut self, lost: &[PacketId]) {
        for packets in [&mut self.relayed, &mut self.passed_on] {
            packets.entries.retain(|(_, id, _)| !lost.contains(id));
        }
    }
}

impl Dsr {
    /// Takes a packet that failed. It gives it back if those queued behind it should move too.
    pub(super) fn retry(&mut self, now: Nanos, neighbor: NodeId, packet: Packet) -> Option<Packet> {
        let (Some(map), retries) = (&mut self.addons.map, &mut self.addons.retries) else {
            return Some(packet);
        };
        if retries.passed_on.count(now, &packet) > 0 {
            // Only the acknowledgement was lost. The packet counts as dropped unless it arrives.
            self.give_up(&packet, DropCause::LinkFailure);
            return None;
        }
        retries.failed.add(now, &packet);
        let failures = retries.failed.count(now, &packet);
        let is_spent = failures >= max_failures(packet.kind());
        let max_retries = if failures == BREAKING_FAILURES {
            0
        } else {
            retries.max_retries
        };
        let is_broken = map.take_failure(now, neighbor, max_retries);
        let is_down = is_broken || map.fade_penalty(now, neighbor) > HOP / 2;
        // A crowded channel is better spent on a packet that has come most of its way.
        let is_nearly_there = packet.route.ahead().len() <= packet.route.upstream().len() + 1;
        let is_congested = !is_down
            && !is_nearly_there
            && packet.data().is_some()
            && (self.addons.congestion).is_congested(now, &packet);
        if is_spent || is_congested {
            self.give_up(&packet, DropCause::LinkFailure);
            if is_broken {
                self.outbox.push(Action::Recall(neighbor));
            }
        } else if is_down {
            return Some(packet);
        } else {
            self.reroute(now, packet);
        }
        None
    }

    /// Deals with the packets that were waiting for a link that is down.
    pub(super) fn move_queue(&mut self, now: Nanos, link: Link, packets: Vec<Packet>) {
        if !(self.addons.map.as_ref()).is_some_and(|map| map.is_broken(link)) {
            return (packets.into_iter()).for_each(|packet| self.reroute(now, packet));
        }
        let Link { from, to } = link;
        self.outbox.report(Report::LinkRemoved { from, to });
        let unsalvaged: Vec<_> = (packets.into_iter())
            .filter_map(|packet| self.salvage(now, link, packet))
            .collect();
        self.abandon(now, &unsalvaged);
    }

    /// Sends a packet again whose link is not broken, by the best route now.
    fn reroute(&mut self, now: Nanos, packet: Packet) {
        if packet.data().is_none() {
            self.transmit(now, packet);
        } else if packet.ip.source == self.id {
            self.originate(now, packet);
        } else if let Some(packet) = self.steer(now, packet) {
            self.transmit(now, packet);
        }
    }
}
