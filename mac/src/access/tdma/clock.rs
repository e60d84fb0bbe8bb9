//! Keeping the cycle's time over the air.
//!
//! Each header tells where in the cycle it ends. The lowest-numbered station is the reference, and
//! every other follows the neighbours that are fewer hops from it.

use crate::frame::turn::Stamp;
use crate::{Nanos, NodeId};

/// A station that has heard no better neighbour for this many cycles counts itself a hop further
/// out, and so comes to follow those that it still hears.
const PATIENCE_CYCLES: Nanos = 8;

/// A computer can delay a header, but never hasten it. So a late one moves the time by this
/// fraction of its lateness, up to a guard's, unless this many in a row are later than the guard.
const LATE_SHARE: Nanos = 16;
const LATE_IN_A_ROW: u8 = 4;

#[derive(Debug)]
pub(super) struct Clock {
    id: NodeId,
    cycle: Nanos,
    guard: Nanos,
    /// A cycle begins this long before time zero.
    lead: Nanos,
    /// The reference, and the hops to it.
    source: (NodeId, u8),
    followed: Nanos,
    late_in_a_row: u8,
    /// Until a header is heard, the time is the station's own guess.
    has_company: bool,
}

impl Clock {
    pub(super) fn new(id: NodeId, cycle: Nanos, guard: Nanos, lead: Nanos) -> Self {
        Self {
            id,
            cycle,
            guard,
            lead,
            source: (id, 0),
            followed: 0,
            late_in_a_row: 0,
            has_company: false,
        }
    }

    /// How far into its cycle a moment lies.
    pub(super) fn phase(&self, time: Nanos) -> Nanos {
        (time % self.cycle + self.lead) % self.cycle
    }

    pub(super) fn has_company(&self) -> bool {
        self.has_company
    }

    /// For a header that ends at `end`.
    pub(super) fn stamp(&mut self, end: Nanos) -> Stamp {
        if self.source.0 != self.id && end > self.followed + PATIENCE_CYCLES * self.cycle {
            (self.source.1, self.followed) = (self.source.1.saturating_add(1), end);
        }
        Stamp {
            reference: self.source.0,
            hops: self.source.1,
            phase_us: (self.phase(end) / 1_000) as u32,
        }
    }

    /// Takes the stamp of a header that ended at `end`.
    pub(super) fn hear(&mut self, end: Nanos, stamp: Stamp) {
        let offered = (stamp.reference, stamp.hops.saturating_add(1));
        // A newcomer takes any time, so that a restarted reference does not upset the others.
        let is_first = !std::mem::replace(&mut self.has_company, true);
        if offered > self.source && !is_first {
            return;
        }
        let theirs = Nanos::from(stamp.phase_us) * 1_000 % self.cycle;
        let lateness = (self.phase(end) + self.cycle - theirs) % self.cycle;
        let is_late = lateness < self.cycle / 2 && offered.0 == self.source.0 && !is_first;
        self.late_in_a_row = match is_late && lateness > self.guard {
            true => self.late_in_a_row + 1,
            false => 0,
        };
        let shift = match is_late && self.late_in_a_row < LATE_IN_A_ROW {
            true => lateness.min(self.guard) / LATE_SHARE,
            false => lateness,
        };
        self.late_in_a_row %= LATE_IN_A_ROW;
        self.lead = (self.lead + self.cycle - shift) % self.cycle;
        (self.source, self.followed) = (offered.min((self.id, 0)), end);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Nanos = 1_000_000;

    #[test]
    fn a_follower_keeps_up_with_drift_either_way_and_ignores_stalls() {
        for drift_ppm in [-50, 50] {
            let mut reference = Clock::new(0, 100 * MS, MS, 0);
            let mut follower = Clock::new(1, 100 * MS, MS, 37 * MS);
            for cycle in 1..2000 {
                let sent = cycle * 100 * MS + 10 * MS;
                let heard = sent.strict_add_signed(sent as i64 / 1_000_000 * drift_ppm);
                let stall = if cycle % 50 == 0 { 30 * MS } else { 0 };
                follower.hear(heard + stall, reference.stamp(sent));
                assert!(follower.phase(heard).abs_diff(10 * MS) < MS / 4, "{cycle}");
            }
        }
    }

    #[test]
    fn a_restarted_reference_takes_up_the_time_that_it_left() {
        let mut follower = Clock::new(1, 100 * MS, MS, 0);
        follower.hear(5 * MS, Clock::new(0, 100 * MS, MS, 20 * MS).stamp(5 * MS));
        let mut restarted = Clock::new(0, 100 * MS, MS, 77 * MS);
        restarted.hear(150 * MS, follower.stamp(150 * MS));
        let stamp = restarted.stamp(200 * MS);
        assert_eq!(
            (stamp.reference, stamp.hops, stamp.phase_us),
            (0, 0, 20_000)
        );
    }
}
