//! The data cache: copies of the packets last sent, and a longer record of where they came from.

use std::collections::VecDeque;

use crate::{Datagram, NodeId, PacketId};

/// A packet can wait in the MAC's queue long after its copy is gone, and an error about it must
/// still name its previous hop. This is more than such a queue holds.
const REMEMBERED_HOPS: usize = 256;

#[derive(Debug)]
pub(super) struct DataCache {
    /// Oldest first, each with the neighbour that it was sent to.
    copies: VecDeque<(NodeId, Datagram)>,
    capacity: usize,
    previous_hops: VecDeque<(PacketId, NodeId)>,
}

impl DataCache {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            copies: VecDeque::new(),
            capacity,
            previous_hops: VecDeque::new(),
        }
    }

    /// Newest first.
    pub(super) fn ids(&self) -> impl Iterator<Item = PacketId> {
        self.copies.iter().rev().map(|(_, copy)| copy.id())
    }

    pub(super) fn keep(&mut self, sent_to: NodeId, datagram: Datagram) {
        self.copies.push_back((sent_to, datagram));
        if self.copies.len() > self.capacity {
            self.copies.pop_front();
        }
    }

    /// Takes out the copy of a packet, if it was sent to that neighbour.
    pub(super) fn take(&mut self, sent_to: NodeId, packet: PacketId) -> Option<Datagram> {
        let is_wanted = |(to, copy): &(NodeId, Datagram)| (*to, copy.id()) == (sent_to, packet);
        let place = self.copies.iter().position(is_wanted)?;
        self.copies.remove(place).map(|(_, copy)| copy)
    }

    pub(super) fn note_previous_hop(&mut self, packet: PacketId, from: NodeId) {
        if self.previous_hops.len() >= REMEMBERED_HOPS {
            self.previous_hops.pop_front();
        }
        self.previous_hops.push_back((packet, from));
    }

    /// Forgets it too, so that an error about one packet passes this node only once.
    pub(super) fn take_previous_hop(&mut self, packet: PacketId) -> Option<NodeId> {
        let place = (self.previous_hops.iter()).rposition(|(id, _)| *id == packet)?;
        self.previous_hops.remove(place).map(|(_, from)| from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_last_packets_are_kept() {
        let id = |ident| PacketId { source: 0, ident };
        let mut cache = DataCache::new(5);
        for ident in 0..1000 {
            cache.note_previous_hop(id(ident), 1);
            cache.keep(2, Datagram::new(id(ident), 9, 17, Default::default()));
        }
        assert!(cache.take(2, id(994)).is_none());
        assert!(cache.take(3, id(995)).is_none());
        assert!(cache.take(2, id(995)).is_some());
        assert_eq!(cache.take_previous_hop(id(743)), None);
        assert_eq!(cache.take_previous_hop(id(744)), Some(1));
    }
}
