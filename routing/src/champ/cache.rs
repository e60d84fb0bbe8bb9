//! The data cache: copies of the packets last sent, and a longer record of where they came from.

use std::collections::VecDeque;

use crate::{Datagram, Nanos, NodeId, PacketId};

/// A packet can wait in the MAC's queue long after its copy is gone, and an error about it must
/// still name its previous hop. This is more than such a queue holds.
const REMEMBERED_HOPS: usize = 256;

#[derive(Debug)]
pub(super) struct DataCache {
    /// Oldest first, each with its expiry and the neighbour that it was sent to.
    copies: VecDeque<(Nanos, NodeId, Datagram)>,
    capacity: usize,
    previous_hops: VecDeque<(Nanos, PacketId, NodeId)>,
    /// After this, an error that gives a packet's number is about a newer packet.
    lifetime: Nanos,
}

impl DataCache {
    pub(super) fn new(capacity: usize, lifetime: Nanos) -> Self {
        Self {
            copies: VecDeque::new(),
            capacity,
            previous_hops: VecDeque::new(),
            lifetime,
        }
    }

    /// Newest first.
    pub(super) fn ids(&self) -> impl Iterator<Item = PacketId> {
        self.copies.iter().rev().map(|(.., copy)| copy.id())
    }

    pub(super) fn keep(&mut self, now: Nanos, sent_to: NodeId, datagram: Datagram) {
        // Once a source's numbers have wrapped, an error means the newer packet.
        self.copies.retain(|(.., old)| {
            old.id() != datagram.id()
                || (old.destination, &old.payload) == (datagram.destination, &datagram.payload)
        });
        self.copies
            .push_back((now + self.lifetime, sent_to, datagram));
        if self.copies.len() > self.capacity {
            self.copies.pop_front();
        }
    }

    /// Takes out the copy of a packet, if it was sent to that neighbour.
    pub(super) fn take(
        &mut self,
        now: Nanos,
        sent_to: NodeId,
        packet: PacketId,
    ) -> Option<Datagram> {
        let place = (self.copies.iter())
            .position(|(until, to, copy)| (*to, copy.id()) == (sent_to, packet) && now < *until)?;
        self.copies.remove(place).map(|(.., copy)| copy)
    }

    pub(super) fn note_previous_hop(&mut self, now: Nanos, packet: PacketId, from: NodeId) {
        if self.previous_hops.len() >= REMEMBERED_HOPS {
            self.previous_hops.pop_front();
        }
        self.previous_hops
            .push_back((now + self.lifetime, packet, from));
    }

    /// Forgets it too, so that an error about one packet passes this node only once.
    pub(super) fn take_previous_hop(&mut self, now: Nanos, packet: PacketId) -> Option<NodeId> {
        let place =
            (self.previous_hops.iter()).rposition(|&(until, id, _)| id == packet && now < until)?;
        self.previous_hops.remove(place).map(|(.., from)| from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_packets_are_kept() {
        let id = |ident| PacketId { source: 0, ident };
        let mut cache = DataCache::new(5, 100);
        for ident in 0..1000 {
            cache.note_previous_hop(0, id(ident), 1);
            cache.keep(0, 2, Datagram::new(id(ident), 9, 17, Default::default()));
        }
        assert!(cache.take(0, 2, id(994)).is_none());
        assert!(cache.take(0, 3, id(995)).is_none());
        assert!(cache.take(0, 2, id(995)).is_some());
        assert_eq!(cache.take_previous_hop(0, id(743)), None);
        assert_eq!(cache.take_previous_hop(0, id(744)), Some(1));
    }

    #[test]
    fn an_old_packet_is_not_taken_for_a_newer_one_of_the_same_number() {
        let id = PacketId {
            source: 0,
            ident: 1,
        };
        let packet = |payload: &'static str| Datagram::new(id, 9, 17, payload.into());
        let mut cache = DataCache::new(5, 100);
        cache.keep(0, 2, packet("old"));
        cache.keep(1, 2, packet("new"));
        assert_eq!(cache.take(2, 2, id), Some(packet("new")));
        assert_eq!(cache.take(2, 2, id), None);

        cache.keep(2, 2, packet("new"));
        cache.note_previous_hop(2, id, 1);
        assert_eq!(cache.take(102, 2, id), None);
        assert_eq!(cache.take_previous_hop(102, id), None);
    }
}
