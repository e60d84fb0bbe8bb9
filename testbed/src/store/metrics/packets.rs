//! The account of data packets: each one that was sent is delivered, dropped or still in flight.

use std::collections::BTreeMap;

use hopbench_routing::{DropCause, PacketId};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::types::{Nanos, NodeId};

/// A packet that has not arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) sent: Nanos,
    /// Its place among all packets sent.
    pub(super) order: u64,
    pub(super) flow: usize,
    pub(super) destination: NodeId,
    pub(super) octets: usize,
    pub(super) shortest_hops: Option<u16>,
    pub(super) last_loss: DropCause,
    /// When a copy was last heard of.
    pub(super) touched: Nanos,
}

impl Entry {
    fn is_lost(&self) -> bool {
        self.last_loss != DropCause::Untraced
    }
}

/// A loss is not final, since another copy may still arrive. So entries stay open for a while.
#[derive(Debug, Default)]
pub(super) struct PacketTable {
    open: FxHashMap<PacketId, Entry>,
    /// Those that were still on their way when their source's numbers wrapped, and gave their
    /// names to newer packets.
    earlier: FxHashMap<PacketId, Entry>,
    closed: BTreeMap<DropCause, u64>,
}

impl PacketTable {
    pub(super) fn open(&mut self, packet: PacketId, entry: Entry) {
        // The source has sent 65,536 packets since the last one of this name.
        let over = match self.open.insert(packet, entry) {
            Some(old) if !old.is_lost() => self.earlier.insert(packet, old),
            old => old,
        };
        if let Some(old) = over {
            *self.closed.entry(old.last_loss).or_default() += 1;
        }
    }

    pub(super) fn get(&self, packet: PacketId) -> Option<&Entry> {
        self.open.get(&packet).or_else(|| self.earlier.get(&packet))
    }

    pub(super) fn touch(&mut self, now: Nanos, packet: PacketId) -> Option<&mut Entry> {
        let entry = (self.open.get_mut(&packet)).or_else(|| self.earlier.get_mut(&packet))?;
        entry.touched = now;
        Some(entry)
    }

    /// Of two packets with one name, the newer is meant unless it is lost already.
    pub(super) fn lose(&mut self, now: Nanos, packet: PacketId, cause: DropCause) {
        let both = [self.open.get_mut(&packet), self.earlier.get_mut(&packet)];
        if let Some(entry) = both.into_iter().flatten().min_by_key(|it| it.is_lost()) {
            (entry.touched, entry.last_loss) = (now, cause);
        }
    }

    pub(super) fn deliver(&mut self, packet: PacketId, at: NodeId) -> Option<Entry> {
        let is_due = |table: &FxHashMap<PacketId, Entry>| {
            (table.get(&packet)).is_some_and(|entry| entry.destination == at)
        };
        match is_due(&self.earlier) && !is_due(&self.open) {
            true => self.earlier.remove(&packet),
            false => self.open.remove(&packet),
        }
    }

    /// Makes final the losses of packets that no node holds and that were last heard of `before`.
    pub(super) fn close(&mut self, before: Nanos, held: &FxHashSet<PacketId>) {
        let is_gone =
            |packet: &PacketId, entry: &mut Entry| entry.touched < before && !held.contains(packet);
        for (_, entry) in (self.open.extract_if(is_gone)).chain(self.earlier.extract_if(is_gone)) {
            *self.closed.entry(entry.last_loss).or_default() += 1;
        }
    }

    /// The packets in flight, and the others by their last loss.
    pub(super) fn balance(&self, held: &FxHashSet<PacketId>) -> (u64, BTreeMap<DropCause, u64>) {
        let (mut in_flight, mut dropped) = (0, self.closed.clone());
        let open = (self.open.iter()).map(|(packet, entry)| (held.contains(packet), entry));
        let earlier = (self.earlier.iter())
            .map(|(packet, entry)| (held.contains(packet) && !entry.is_lost(), entry));
        for (is_held, entry) in open.chain(earlier) {
            match is_held {
                true => in_flight += 1,
                false => *dropped.entry(entry.last_loss).or_default() += 1,
            }
        }
        (in_flight, dropped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_that_outlasts_its_name_keeps_its_own_fate() {
        let entry = |destination| Entry {
            sent: 0,
            order: 0,
            flow: 0,
            destination,
            octets: 0,
            shortest_hops: None,
            last_loss: DropCause::Untraced,
            touched: 0,
        };
        let [late, lost] = [1, 2].map(|ident| PacketId { source: 0, ident });
        let mut table = PacketTable::default();
        for packet in [late, lost] {
            table.open(packet, entry(1));
            table.open(packet, entry(2));
        }
        assert_eq!(table.deliver(late, 1).unwrap().destination, 1);
        assert_eq!(table.deliver(late, 2).unwrap().destination, 2);
        assert_eq!(table.deliver(lost, 2).unwrap().destination, 2);
        assert_eq!(table.balance(&[lost].into_iter().collect()), (1, [].into()));
        table.lose(1, lost, DropCause::NoRoute);
        table.close(2, &FxHashSet::default());
        assert_eq!(table.closed, [(DropCause::NoRoute, 1)].into());
    }
}
