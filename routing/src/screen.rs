//! Keeps route discovery off links that carry broadcasts but not data, or that work only one way.
//!
//! The first copy of a request fixes the way back, and tends to come over the longest link. So a
//! copy from a doubtful link waits, and counts as seen only if no better one has come by then.
//! Refusing it outright would cut off a node that has no other link.

use std::collections::{BTreeMap, VecDeque};

use crate::{Host, Nanos, NodeId};

const MAX_NEIGHBORS: usize = 1024;

/// Further copies are lost, as they might have been on the air.
const MAX_WAITING: usize = 256;

/// A copy from a link that lost a reply, or is too faint for data, waits this many times as long as
/// one from a link that is only weak.
const LONG_WAIT: Nanos = 4;

/// What a neighbour has left unanswered since it last acknowledged a packet.
#[derive(Debug, Default)]
struct Failures {
    doubted_until: Nanos,
    has_lost_reply: bool,
    ignored_until: Nanos,
}

/// `R` is a copy of a request.
#[derive(Debug)]
pub(crate) struct Screen<R> {
    usable_snr_db: f32,
    weak_snr_db: f32,
    /// Long enough for a copy to come round by a relay or two.
    wait: Nanos,
    /// Longer than the pause between floods, so that each flood can avoid what the last one found.
    doubt: Nanos,
    blacklist: Nanos,
    is_strict: bool,
    failures: BTreeMap<NodeId, Failures>,
    /// In order of time.
    waiting: VecDeque<(Nanos, R)>,
}

impl<R> Screen<R> {
    pub(crate) fn new(host: &Host, blacklist: Nanos) -> Self {
        Self {
            usable_snr_db: host.usable_snr_db,
            weak_snr_db: host.weak_snr_db,
            wait: host.timer(0.03, 3),
            doubt: host.timer(30.0, 750).max(blacklist),
            blacklist,
            is_strict: false,
            failures: BTreeMap::new(),
            waiting: VecDeque::new(),
        }
    }

    /// Blacklists at the first lost reply, as RFC 3561 does. Otherwise it takes two, since one alone
    /// is often a collision.
    pub(crate) fn strict(self) -> Self {
        Self {
            is_strict: true,
            ..self
        }
    }

    pub(crate) fn note_failure(&mut self, now: Nanos, neighbor: NodeId, was_reply: bool) {
        self.failures.retain(|_, it| now < it.doubted_until);
        if self.failures.len() >= MAX_NEIGHBORS && !self.failures.contains_key(&neighbor) {
            return;
        }
        let failures = self.failures.entry(neighbor).or_default();
        failures.doubted_until = now + self.doubt;
        if was_reply && (std::mem::replace(&mut failures.has_lost_reply, true) || self.is_strict) {
            failures.ignored_until = now + self.blacklist;
        }
    }

    /// The link works both ways after all.
    pub(crate) fn note_acknowledgement(&mut self, neighbor: NodeId) {
        self.failures.remove(&neighbor);
    }

    pub(crate) fn has_failed(&self, now: Nanos, neighbor: NodeId) -> bool {
        (self.failures.get(&neighbor)).is_some_and(|it| now < it.doubted_until)
    }

    /// Whether a frame at this level gives any reason to expect data to get back to its sender.
    pub(crate) fn is_usable(&self, now: Nanos, from: NodeId, snr_db: f32) -> bool {
        snr_db >= self.usable_snr_db && !self.has_failed(now, from)
    }

    /// Gives a copy back if it may be acted on at once. One that is too faint for data is kept
    /// only from a flood, since a search that stops short may have missed a longer, sound route.
    pub(crate) fn admit(
        &mut self,
        now: Nanos,
        (from, snr_db): (NodeId, f32),
        is_flood: bool,
        copy: R,
    ) -> Option<R> {
        // Lost data does not count: under load it is mostly lost on good links.
        let failures =
            (self.failures.get(&from)).filter(|it| it.has_lost_reply && now < it.doubted_until);
        let is_faint = snr_db < self.usable_snr_db;
        if failures.is_some_and(|it| now < it.ignored_until) || (is_faint && !is_flood) {
            return None;
        }
        let due = if is_faint || failures.is_some() {
            now + LONG_WAIT * self.wait
        } else if snr_db < self.weak_snr_db {
            now + self.wait
        } else {
            return Some(copy);
        };
        if self.waiting.len() < MAX_WAITING {
            let place = self.waiting.partition_point(|(other, _)| *other <= due);
            self.waiting.insert(place, (due, copy));
        }
        None
    }

    pub(crate) fn deadline(&self) -> Option<Nanos> {
        self.waiting.front().map(|(due, _)| *due)
    }

    /// A copy that has waited long enough.
    pub(crate) fn take_due(&mut self, now: Nanos) -> Option<R> {
        let (_, copy) = self.waiting.pop_front_if(|(due, _)| *due <= now)?;
        Some(copy)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_lists_are_bounded_and_empty_again() {
        let mut screen = Screen::new(&Host::new(0, 1000, 1), 0);
        for neighbor in 1..5000 {
            screen.admit(0, (neighbor, 0.0), true, ());
            screen.note_failure(0, neighbor, true);
        }
        assert_eq!(screen.failures.len(), MAX_NEIGHBORS);
        let later = screen.doubt;
        let copies = std::iter::from_fn(|| screen.take_due(later));
        assert_eq!(copies.count(), MAX_WAITING);
        screen.note_failure(later, 1, false);
        assert_eq!(screen.failures.len(), 1);
    }
}
