//! What is known of one link, and what it costs to cross.

use super::HOP;
use super::channel::Channel;
use crate::{Nanos, NodeId};

/// Links are judged as they will be this much later, when a route over them is in use.
pub(super) const LOOKAHEAD_S: f32 = 1.0;

/// Near the failing point, the odds that a frame arrives grow e-fold with this much more level.
const STEEPNESS_DB: f32 = 0.33;

/// An acknowledgement is short and slow, so it needs this much less level than data.
const ACK_ADVANTAGE_DB: f32 = 3.0;

/// A level that is known only for the other direction counts as this much lower.
const REVERSE_DOUBT_DB: f32 = 0.3;

/// A link that has broken costs as much as this many hops, in retries, errors and a detour.
const BREAK_HOPS: f32 = 3.0;

/// The share of a link's unusual retries that are put down to the link, and not to collisions.
const LINK_SHARE: f32 = 0.5;

/// No link counts as needing more transmissions than this.
pub(super) const MAX_ETX: f32 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Evidence {
    /// One of its ends heard the other.
    Measured,
    /// A source is sending over it, and has had no complaint.
    Assumed,
    Broken,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) time: Nanos,
    pub(super) evidence: Evidence,
    /// The end at which the first of the margins holds.
    end: NodeId,
    /// How far frames are above the failing point at each end. To keep a map small, this and the
    /// count are NaN where they are unknown.
    margins_db: [f32; 2],
    /// The transmissions that a packet has needed, counted by either end, and when.
    count: f32,
    count_time: Nanos,
    /// Those that the margins call for, towards each end.
    expected: [f32; 2],
}

impl Reading {
    /// `margins_db` are those at `end` and at the other end.
    pub(super) fn new(
        time: Nanos,
        evidence: Evidence,
        end: NodeId,
        margins_db: [Option<f32>; 2],
        counted: Option<(f32, Nanos)>,
    ) -> Self {
        let towards = |ahead: Option<f32>, back: Option<f32>| {
            let guess = back.map(|back| back - REVERSE_DOUBT_DB);
            let ahead_db = ahead.or(guess).unwrap_or(0.0);
            let back_db = back.unwrap_or(ahead_db) + ACK_ADVANTAGE_DB;
            (transmissions(ahead_db) * transmissions(back_db)).min(MAX_ETX)
        };
        let [one, other] = margins_db;
        let (count, count_time) = counted.unwrap_or((f32::NAN, 0));
        Self {
            time,
            evidence,
            end,
            margins_db: margins_db.map(|db| db.unwrap_or(f32::NAN)),
            count,
            count_time,
            expected: [towards(one, other), towards(other, one)],
        }
    }

    pub(super) fn counted(&self) -> Option<(f32, Nanos)> {
        (!self.count.is_nan()).then_some((self.count, self.count_time))
    }

    pub(super) fn set_count(&mut self, time: Nanos, etx: f32) {
        (self.count, self.count_time) = (etx, time);
    }

    /// The same, with its two directions exchanged.
    pub(super) fn reversed(mut self) -> Self {
        self.margins_db.reverse();
        self.expected.reverse();
        self
    }

    /// The margins at `end` and at the other end.
    pub(super) fn margins_db(&self, end: NodeId) -> [Option<f32>; 2] {
        let [one, other] = self.margins_db.map(|db| Some(db).filter(|db| !db.is_nan()));
        if end == self.end {
            [one, other]
        } else {
            [other, one]
        }
    }

    /// The margin at `end`, or failing that at the other end.
    pub(super) fn margin_db(&self, end: NodeId) -> f32 {
        let [ahead, back] = self.margins_db(end);
        ahead.or(back).unwrap_or(0.0).max(0.0)
    }

    /// The transmissions that the margins call for, towards `end`.
    pub(super) fn expected(&self, end: NodeId) -> f32 {
        self.expected[usize::from(end != self.end)]
    }

    /// The expected transmissions towards `end`. A count outweighs the margins until the link may
    /// have changed.
    pub(super) fn etx(&self, end: NodeId, channel: &Channel, age_s: impl Fn(Nanos) -> f32) -> f32 {
        let expected = self.expected(end);
        let Some((counted, when)) = self.counted() else {
            return expected;
        };
        let weight = 1.0 / (1.0 + (channel.drift_db_per_s * age_s(when) / 2.0).powi(2));
        let ratio = counted / expected;
        let ratio = if ratio < 1.0 {
            ratio
        } else {
            1.0 + LINK_SHARE * (ratio / channel.excess - 1.0).max(0.0)
        };
        expected + weight * expected * (ratio - 1.0)
    }

    /// In hops, from the odds that the level has drifted or faded through the margin. They are nil
    /// until half the margin could be gone, and even at twice the margin plus 3 dB.
    pub(super) fn risk(&self, end: NodeId, channel: &Channel, age_s: f32) -> f32 {
        let margin_db = self.margin_db(end);
        let spread_db = channel.spread_db(age_s + LOOKAHEAD_S);
        BREAK_HOPS * (spread_db - margin_db / 2.0).max(0.0) / (1.5 * margin_db + 3.0)
    }

    /// Its expected transmissions towards `end`, and what its chance of breaking adds.
    pub(super) fn cost(
        &self,
        end: NodeId,
        channel: &Channel,
        age_s: impl Fn(Nanos) -> f32,
    ) -> Option<u64> {
        if self.evidence == Evidence::Broken {
            return None;
        }
        let risk = self.risk(end, channel, age_s(self.time));
        let hops = self.etx(end, channel, age_s) + risk;
        Some(HOP.max((HOP as f32 * hops) as u64))
    }
}

/// For one frame to arrive at this margin.
fn transmissions(margin_db: f32) -> f32 {
    match margin_db < 8.0 * STEEPNESS_DB {
        true => 1.0 + libm::expf(-margin_db.max(-10.0) / STEEPNESS_DB),
        false => 1.0,
    }
}
