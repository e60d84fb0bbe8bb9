//! A bounded memory of what has been seen.

use std::collections::VecDeque;
use std::hash::Hash;

use rustc_hash::FxHashSet;

/// The last `capacity` distinct keys.
#[derive(Debug)]
pub(crate) struct Recent<K> {
    keys: FxHashSet<K>,
    order: VecDeque<K>,
    capacity: usize,
}

impl<K: Copy + Eq + Hash> Recent<K> {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            keys: FxHashSet::default(),
            order: VecDeque::new(),
            capacity,
        }
    }

    /// Returns whether the key is new.
    pub(crate) fn insert(&mut self, key: K) -> bool {
        // The copies of a flood come together, and the table is seldom in the processor's cache.
        let is_latest = self.order.iter().rev().take(4).any(|other| *other == key);
        if is_latest || !self.keys.insert(key) {
            return false;
        }
        if self.order.len() >= self.capacity
            && let Some(oldest) = self.order.pop_front()
        {
            self.keys.remove(&oldest);
        }
        self.order.push_back(key);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_oldest_key_is_forgotten_first() {
        let mut recent = Recent::new(2);
        let new = [1, 2, 1, 3, 2, 1].map(|key| recent.insert(key));
        assert_eq!(new, [true, true, false, true, false, true]);
    }
}
