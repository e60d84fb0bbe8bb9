//! Whether the channel is busy enough for turns to be worth announcing.

use super::gaps::Gaps;
use super::spans::Span;
use crate::Nanos;

/// The channel is busy when turns and their gaps take this share of the time. Below it, a turn that
/// goes at once seldom collides, and saves the wait for a place.
const BUSY_SHARE: f64 = 0.5;

/// The share is a mean over this many round trips.
const MEMORY_ROUND_TRIPS: Nanos = 4;

#[derive(Debug)]
pub(super) struct Occupancy {
    gap: Nanos,
    memory: f64,
    /// The time that recent turns have taken, faded by their age at `updated`.
    taken: f64,
    updated: Nanos,
    /// The verdict outlasts long turns that we cannot hear.
    hold: Nanos,
    busy_until: Nanos,
}

impl Occupancy {
    pub(super) fn new(gaps: &Gaps, hold: Nanos) -> Self {
        Self {
            gap: gaps.neighbor,
            memory: (MEMORY_ROUND_TRIPS * gaps.own) as f64,
            taken: 0.0,
            updated: 0,
            hold,
            busy_until: 0,
        }
    }

    /// Takes a turn that we took or heard.
    pub(super) fn add(&mut self, turn: &Span) {
        let age = turn.start.saturating_sub(self.updated) as f64 / self.memory;
        // The start of the exponential's series, which is the same on every platform.
        self.taken /= 1.0 + age + age * age / 2.0;
        self.taken += (turn.end - turn.start + self.gap) as f64;
        self.updated = self.updated.max(turn.start);
        if self.taken >= BUSY_SHARE * self.memory {
            self.busy_until = turn.end + self.hold;
        }
    }

    pub(super) fn is_busy(&self, now: Nanos) -> bool {
        now < self.busy_until
    }
}
