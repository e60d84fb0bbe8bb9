//! What a node measures of the link to one neighbour: its level each way, and its delivery.

use super::channel::Channel;
use super::reading::{Evidence, LOOKAHEAD_S, MAX_ETX, Reading};
use crate::{Nanos, NodeId};

// Times are in seconds, which stretch on a slow radio.
/// Levels are smoothed over this long, and this much longer for each decibel of fading.
const SMOOTHING_S: (f32, f32) = (0.25, 0.3);

/// Frames this far apart have faded independently, and up to this far apart have hardly drifted.
const FADING_SPAN_S: (f32, f32) = (0.1, 0.6);

/// Retries are counted over about this many frames, and the margins count for this many.
const COUNTED_FRAMES: (f32, f32) = (60.0, 4.0);

/// No forecast takes a margin below this, since the link's risk already stands for that.
const MIN_FORECAST_DB: f32 = 0.5;

/// A trend is measured over at least this long, and at most the next.
const TREND_SPAN_S: (f32, f32) = (0.7, 5.0);

/// Steeper trends are fast fading, not movement.
const MAX_SLOPE_DB_PER_S: f32 = 3.0;

/// A link that its trend takes below the failing point within this time is failing. A trend that
/// has held for a while is believed for longer.
const FAILING_WITHIN_S: (f32, f32) = (2.0, 10.0);

/// A neighbour that does not answer may still be there if it was heard this recently, and should by
/// its trend still have this margin.
const PRESENT: (f32, f32) = (3.0, 0.3);

/// Stronger links change fast with little movement, and are in no danger.
const MAX_TELLING_MARGIN_DB: f32 = 15.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Neighbor {
    pub(super) heard: Nanos,
    /// Of its frames here, smoothed.
    margin_db: f32,
    /// How many independent frames that rests on.
    samples: f32,
    trend_db_per_s: f32,
    /// The same, smoothed over several spans.
    steady_trend_db_per_s: f32,
    /// The time and margin from which the next trend is measured.
    anchor: (Nanos, f32),
    /// Our margin there less its margin here, once it has told us.
    asymmetry_db: Option<f32>,
    /// Data frames sent to it lately, how many packets those got across, and when the last went.
    frames: f32,
    packets: f32,
    sent: Nanos,
    /// Packets in a row that it has not acknowledged, and when the last failed.
    pub(super) failures: u8,
    pub(super) failed: Nanos,
    pub(super) first_failed: Nanos,
    /// It may be heard and yet not hear us, so a break is not forgiven before this.
    pub(super) blacklisted_until: Nanos,
}

impl Neighbor {
    pub(super) fn new(now: Nanos, margin_db: f32) -> Self {
        Self {
            heard: now,
            margin_db,
            samples: 1.0,
            trend_db_per_s: 0.0,
            steady_trend_db_per_s: 0.0,
            anchor: (now, margin_db),
            asymmetry_db: None,
            frames: 0.0,
            packets: 0.0,
            sent: now,
            failures: 0,
            failed: 0,
            first_failed: 0,
            blacklisted_until: 0,
        }
    }

    /// Takes the margin of a frame. `second` is the length of one.
    pub(super) fn hear(&mut self, now: Nanos, second: f32, margin_db: f32, channel: &mut Channel) {
        let pause_s = now.saturating_sub(self.heard) as f32 / second;
        let is_telling = self.margin_db < MAX_TELLING_MARGIN_DB;
        if is_telling && pause_s > 0.0 && pause_s < FADING_SPAN_S.1 {
            channel.take_error(margin_db - self.margin_db);
        }
        // The more the frames scatter, the more of them it takes to tell the level.
        let smoothing_s = SMOOTHING_S.0 + SMOOTHING_S.1 * channel.fading_db;
        let independence = (pause_s / FADING_SPAN_S.0).min(1.0);
        self.samples = self.samples * (1.0 - pause_s / smoothing_s).max(0.0) + independence;
        let min_weight = 0.1 / (1.0 + channel.fading_db.powi(2));
        let weight =
            (independence / self.samples.max(f32::MIN_POSITIVE)).max(pause_s / smoothing_s);
        self.margin_db += (margin_db - self.margin_db) * weight.clamp(min_weight, 1.0);
        self.heard = now;
        let span_s = now.saturating_sub(self.anchor.0) as f32 / second;
        if span_s >= TREND_SPAN_S.0 {
            let trend = (self.margin_db - self.anchor.1) / span_s;
            let trend = trend.clamp(-MAX_SLOPE_DB_PER_S, MAX_SLOPE_DB_PER_S);
            if is_telling {
                channel.take_trend(trend);
            }
            let trust = 1.0 / (1.0 + channel.fading_db.powi(2) / 2.0);
            self.trend_db_per_s = if span_s <= TREND_SPAN_S.1 {
                trust * trend
            } else {
                0.0
            };
            self.steady_trend_db_per_s += 0.25 * (self.trend_db_per_s - self.steady_trend_db_per_s);
            self.anchor = (now, self.margin_db);
        }
    }

    /// Takes its word for the margin of our frames there.
    pub(super) fn take_outbound(&mut self, margin_db: f32, channel: &Channel) {
        let asymmetry_db = self.asymmetry_db.unwrap_or(0.0);
        let error_db = margin_db - self.inbound_db(channel) - asymmetry_db;
        let weight = 1.0 / (1.0 + 20.0 * channel.spread_db(0.5).powi(2));
        self.asymmetry_db = Some(asymmetry_db + weight * error_db);
    }

    /// A data frame goes to it. A packet counts as across until it is given up.
    pub(super) fn count_frame(
        &mut self,
        now: Nanos,
        second: f32,
        is_retry: bool,
        channel: &Channel,
    ) {
        let pause_s = now.saturating_sub(self.sent) as f32 / second;
        let kept = (1.0 - 1.0 / COUNTED_FRAMES.0) / (1.0 + channel.drift_db_per_s * pause_s / 2.0);
        self.frames = kept * self.frames + 1.0;
        self.packets = kept * self.packets + f32::from(!is_retry);
        self.sent = now;
    }

    pub(super) fn count_failure(&mut self, now: Nanos) {
        if self.failures == 0 {
            self.first_failed = now;
        }
        self.packets = (self.packets - 1.0).max(0.0);
        (self.failures, self.failed) = (self.failures.saturating_add(1), now);
    }

    /// Whether it is likely to be in reach still, although it has not answered.
    pub(super) fn is_present(&self, silent_s: f32, channel: &Channel) -> bool {
        let slope = self.trend_db_per_s - channel.drift_db_per_s / 2.0;
        channel.is_still()
            || (silent_s < PRESENT.0 && self.margin_db + slope * silent_s > PRESENT.1)
    }

    /// Whether the link will fail soon if its trend holds.
    pub(super) fn is_failing(&self) -> bool {
        let fails_within =
            |trend: f32, seconds: f32| trend < -0.05 && self.margin_db + trend * seconds < 0.0;
        fails_within(self.trend_db_per_s, FAILING_WITHIN_S.0)
            || fails_within(
                self.steady_trend_db_per_s.max(self.trend_db_per_s),
                FAILING_WITHIN_S.1,
            )
    }

    /// The margin of its frames here, as it will soon be. A few frames that got through a fading
    /// channel overstate it, since those that faded were not heard.
    fn inbound_db(&self, channel: &Channel) -> f32 {
        let bias_db = 0.5 * channel.fading_db / self.samples.max(1.0).sqrt();
        let coming_db = self.margin_db + self.trend_db_per_s * LOOKAHEAD_S - bias_db;
        coming_db.max(self.margin_db.min(MIN_FORECAST_DB))
    }

    /// Node `id`'s reading of the link. `reported` is the neighbour's own count.
    pub(super) fn reading(
        &self,
        id: NodeId,
        node: NodeId,
        reported: Option<(f32, Nanos)>,
        channel: &Channel,
    ) -> Reading {
        let inbound_db = self.inbound_db(channel);
        let outbound_db = self.asymmetry_db.map(|more_db| inbound_db + more_db);
        let mut reading = Reading::new(
            self.heard,
            Evidence::Measured,
            id,
            [Some(inbound_db), outbound_db],
            reported,
        );
        if self.frames >= 3.0 && reported.is_none_or(|(_, when)| when <= self.sent) {
            let prior = COUNTED_FRAMES.1;
            let etx = (self.frames + prior) / (self.packets + prior / reading.expected(node));
            reading.set_count(self.sent, etx.clamp(1.0, MAX_ETX));
        }
        reading
    }
}
