//! The packets that a node has delivered, so that it can tell a copy from a fresh packet that
//! has the same number.

use std::collections::VecDeque;
use std::hash::BuildHasher;

use rustc_hash::{FxBuildHasher, FxHashMap, FxHashSet};

use crate::{Datagram, Nanos, NodeId};

/// Half a minute of a saturated 2 Mb/s link: as long as a copy can wait in a send buffer.
const MAX_PACKETS: usize = 8192;

/// A number further than this behind its source's newest has wrapped, and is ahead of it.
const MAX_BEHIND: u16 = 1 << 14;

#[derive(Debug)]
struct Source {
    /// Its newest IP Identification, counted on through each wrap.
    newest: u64,
    /// How many of its packets are remembered.
    packets: usize,
}

#[derive(Debug)]
pub(crate) struct Delivered {
    keys: FxHashSet<u64>,
    /// Oldest first, each with the time at which it is forgotten.
    order: VecDeque<(Nanos, NodeId, u64)>,
    sources: FxHashMap<NodeId, Source>,
    /// A source's numbers can wrap unseen, while it sends to others.
    lifetime: Nanos,
}

impl Delivered {
    pub(crate) fn new(lifetime: Nanos) -> Self {
        Self {
            keys: FxHashSet::default(),
            order: VecDeque::new(),
            sources: FxHashMap::default(),
            lifetime,
        }
    }

    /// Returns whether the packet is new.
    pub(crate) fn insert(&mut self, now: Nanos, datagram: &Datagram) -> bool {
        self.forget(now);
        let source = self.sources.entry(datagram.source).or_insert(Source {
            newest: datagram.ident.into(),
            packets: 0,
        });
        let behind = (source.newest as u16).wrapping_sub(datagram.ident);
        let number = if behind <= MAX_BEHIND {
            source.newest.wrapping_sub(behind.into())
        } else {
            source.newest = source.newest.wrapping_add(behind.wrapping_neg().into());
            source.newest
        };
        // The payload is part of the key because fragments share their Identification.
        let key = FxBuildHasher.hash_one((datagram.source, number, &datagram.payload));
        let is_new = self.keys.insert(key);
        if is_new {
            source.packets += 1;
            (self.order).push_back((now + self.lifetime, datagram.source, key));
        } else if source.packets == 0 {
            // The hash was that of another source's packet.
            self.sources.remove(&datagram.source);
        }
        is_new
    }

    fn forget(&mut self, now: Nanos) {
        while let Some(&(until, from, key)) = self.order.front()
            && (until <= now || self.order.len() > MAX_PACKETS)
        {
            self.order.pop_front();
            self.keys.remove(&key);
            if let Some(source) = self.sources.get_mut(&from) {
                source.packets -= 1;
                if source.packets == 0 {
                    self.sources.remove(&from);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::PacketId;

    fn packet(source: NodeId, ident: u16) -> Datagram {
        Datagram::new(PacketId { source, ident }, 9, 17, Default::default())
    }

    #[test]
    fn however_fast_numbers_wrap_a_fresh_packet_is_new_and_a_late_copy_is_not() {
        for step in [1_u16, 64, 4096, 40_960] {
            let mut delivered = Delivered::new(100);
            for i in 0..70_000_u32 {
                let ident = step.wrapping_mul(i as u16);
                assert!(delivered.insert(0, &packet(1, ident)), "{step} × {i}");
                let late = if step <= MAX_BEHIND && i > 0 { step } else { 0 };
                assert!(!delivered.insert(0, &packet(1, ident.wrapping_sub(late))));
            }
        }
    }

    #[test]
    fn a_number_that_wrapped_unseen_is_new_once_no_copy_can_be_left() {
        let mut delivered = Delivered::new(100);
        let new = [0, 99, 100].map(|now| delivered.insert(now, &packet(1, 7)));
        assert_eq!(new, [true, false, true]);
    }

    #[test]
    fn a_source_is_forgotten_with_its_last_packet() {
        let mut delivered = Delivered::new(100);
        (0..20_000).for_each(|source| assert!(delivered.insert(0, &packet(source, 0))));
        assert_eq!(delivered.sources.len(), MAX_PACKETS + 1);
        delivered.insert(100, &packet(1, 0));
        assert_eq!((delivered.sources.len(), delivered.keys.len()), (1, 1));
    }
}
