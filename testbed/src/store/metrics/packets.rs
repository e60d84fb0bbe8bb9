//! The account of data packets: each one that was sent is delivered, dropped or still in flight.

use std::collections::BTreeMap;

use hopbench_routing::{DropCause, PacketId};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::types::Nanos;

/// A packet that has not arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Entry {
    pub(super) sent: Nanos,
    /// Its place among all packets sent.
    pub(super) order: u64,
    pub(super) flow: usize,
    pub(super) octets: usize,
    pub(super) shortest_hops: Option<u16>,
    pub(super) last_loss: DropCause,
    /// When a copy was last heard of.
    pub(super) touched: Nanos,
}

/// A loss is not final, since another copy may still arrive. So entries stay open for a while.
#[derive(Debug, Default)]
pub(super) struct PacketTable {
    open: FxHashMap<PacketId, Entry>,
    closed: BTreeMap<DropCause, u64>,
}

impl PacketTable {
    pub(super) fn open(&mut self, packet: PacketId, entry: Entry) {
        // The source has sent 65,536 packets since the last one of this name.
        if let Some(old) = self.open.insert(packet, entry) {
            *self.closed.entry(old.last_loss).or_default() += 1;
        }
    }

    pub(super) fn get(&self, packet: PacketId) -> Option<&Entry> {
        self.open.get(&packet)
    }

    pub(super) fn touch(&mut self, now: Nanos, packet: PacketId) -> Option<&mut Entry> {
        let entry = self.open.get_mut(&packet)?;
        entry.touched = now;
        Some(entry)
    }

    pub(super) fn deliver(&mut self, packet: PacketId) -> Option<Entry> {
        self.open.remove(&packet)
    }

    /// Makes final the losses of packets that no node holds and that were last heard of `before`.
    pub(super) fn close(&mut self, before: Nanos, held: &FxHashSet<PacketId>) {
        let is_gone =
            |packet: &PacketId, entry: &mut Entry| entry.touched < before && !held.contains(packet);
        for (_, entry) in self.open.extract_if(is_gone) {
            *self.closed.entry(entry.last_loss).or_default() += 1;
        }
    }

    /// The packets in flight, and the others by their last loss.
    pub(super) fn balance(&self, held: &FxHashSet<PacketId>) -> (u64, BTreeMap<DropCause, u64>) {
        let (mut in_flight, mut dropped) = (0, self.closed.clone());
        for (packet, entry) in &self.open {
            match held.contains(packet) {
                true => in_flight += 1,
                false => *dropped.entry(entry.last_loss).or_default() += 1,
            }
        }
        (in_flight, dropped)
    }
}
