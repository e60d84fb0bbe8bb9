//! Neighbours that this node hears, but which seem not to hear it (RFC 4728, section 4.6). Their
//! requests are ignored, so that a copy which comes another way can be answered.

use std::collections::VecDeque;

use crate::{Nanos, NodeId};

const CAPACITY: usize = 64;

/// The wait doubles this often, with each reply that fails again.
const MAX_DOUBLINGS: u32 = 5;

#[derive(Debug)]
struct Entry {
    neighbor: NodeId,
    until: Nanos,
    doublings: u32,
}

#[derive(Debug)]
pub(super) struct Blacklist {
    /// Newest first. One whose time has passed is what the RFC calls questionable: its next request
    /// is answered, which tests the link.
    entries: VecDeque<Entry>,
    period: Nanos,
}

impl Blacklist {
    pub(super) fn new(period: Nanos) -> Self {
        Self {
            entries: VecDeque::new(),
            period,
        }
    }

    pub(super) fn add(&mut self, now: Nanos, neighbor: NodeId) {
        if self.contains(now, neighbor) {
            return;
        }
        let before = self.entries.iter().find(|entry| entry.neighbor == neighbor);
        let doublings = before.map_or(0, |entry| MAX_DOUBLINGS.min(entry.doublings + 1));
        self.remove(neighbor);
        self.entries.truncate(CAPACITY - 1);
        self.entries.push_front(Entry {
            neighbor,
            until: now.saturating_add(self.period.saturating_mul(1 << doublings)),
            doublings,
        });
    }

    pub(super) fn remove(&mut self, neighbor: NodeId) {
        self.entries.retain(|entry| entry.neighbor != neighbor);
    }

    pub(super) fn contains(&self, now: Nanos, neighbor: NodeId) -> bool {
        (self.entries.iter()).any(|entry| entry.neighbor == neighbor && now < entry.until)
    }
}
