//! A value for each neighbour.

use rustc_hash::FxHashMap;

use crate::NodeId;

const HINTS: usize = 128;

/// Every frame heard looks its sender up, and in a simulation of many stations a hash table is
/// seldom in the processor's cache. So the low bits of a node's number hint at its place.
#[derive(Debug)]
pub(crate) struct Neighbors<T> {
    entries: Vec<(NodeId, T)>,
    hints: [u16; HINTS],
    places: FxHashMap<NodeId, u16>,
}

impl<T> Neighbors<T> {
    pub(crate) fn new() -> Self {
        Self {
            entries: Vec::new(),
            hints: [0; HINTS],
            places: FxHashMap::default(),
        }
    }

    /// The node's value, which is `first` if it had none.
    #[inline]
    pub(crate) fn entry(&mut self, node: NodeId, first: T) -> &mut T {
        let hint = &mut self.hints[usize::from(node) % HINTS];
        if (self.entries.get(usize::from(*hint))).is_none_or(|entry| entry.0 != node) {
            *hint = *self.places.entry(node).or_insert_with(|| {
                self.entries.push((node, first));
                (self.entries.len() - 1) as u16
            });
        }
        &mut self.entries[usize::from(*hint)].1
    }

    pub(crate) fn get(&self, node: NodeId) -> Option<&T> {
        Some(&self.entries[usize::from(*self.places.get(&node)?)].1)
    }

    pub(crate) fn get_mut(&mut self, node: NodeId) -> Option<&mut T> {
        Some(&mut self.entries[usize::from(*self.places.get(&node)?)].1)
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = &T> {
        self.entries.iter().map(|(_, value)| value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_node_keeps_its_own_value_though_hints_collide() {
        let mut table = Neighbors::new();
        for node in (0..=NodeId::MAX).rev().chain(0..=NodeId::MAX) {
            *table.entry(node, u32::from(node)) += 1;
        }
        assert!(table.values().copied().eq((2..=65_537).rev()));
    }
}
