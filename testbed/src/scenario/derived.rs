//! The `[derived]` table: what follows from the other settings, written down for replays.

use serde::{Deserialize, Serialize};

use super::ScenarioError;
use super::error::within;
use crate::scenario::radio::Radio;
use crate::types::{nanos, seconds};

/// The keys from which the times follow.
const TIMING_KEYS: [&str; 4] = [
    "mac.timing",
    "mac.slot_s",
    "mac.ack_timeout_s",
    "mac.range_m",
];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Derived {
    /// The level above the noise floor at which half of all 512-octet frames arrive.
    usable_snr_db: f64,
    /// From a node's decision to send until another can have noticed.
    slot_s: f64,
    /// From the end of a frame to its answer.
    sifs_s: f64,
    /// How much later than that an answer may be.
    slack_s: f64,
    /// How long before its own burst a half-duplex radio stops hearing.
    deafness_s: f64,
    /// How far from its announced time a turn may air.
    guard_s: f64,
    /// DCF's first and last contention window, in slots.
    window_slots: [u32; 2],
    /// Between the frames of a burst.
    frame_gap_s: Option<f64>,
    /// The longest burst that the radios can send, if they have a limit.
    burst_limit_s: Option<f64>,
}

impl Derived {
    pub(super) fn of(radio: &Radio) -> Self {
        let timing = &radio.mac.timing;
        Self {
            usable_snr_db: radio.usable_snr_db,
            slot_s: seconds(timing.slot),
            sifs_s: seconds(timing.sifs),
            slack_s: seconds(timing.slack),
            deafness_s: seconds(timing.deafness),
            guard_s: seconds(timing.guard),
            window_slots: [timing.cw_min, timing.cw_max],
            frame_gap_s: radio.mac.aggregation.map(|limits| seconds(limits.gap)),
            burst_limit_s: radio.mac.burst_limit.map(seconds),
        }
    }

    pub(super) fn check(&self) -> Result<(), ScenarioError> {
        within("usable_snr_db", self.usable_snr_db, -300.0..=300.0)?;
        for (key, time_s) in [
            ("slot_s", self.slot_s),
            ("sifs_s", self.sifs_s),
            ("slack_s", self.slack_s),
            ("deafness_s", self.deafness_s),
            ("guard_s", self.guard_s),
            ("frame_gap_s", self.frame_gap_s.unwrap_or_default()),
            ("burst_limit_s", self.burst_limit_s.unwrap_or_default()),
        ] {
            within(key, time_s, 0.0..=1000.0)?;
        }
        (self.window_slots.iter()).try_for_each(|&slots| within("window_slots", slots, 0..=65_535))
    }

    /// Puts these values in place of today's, unless `overrides` ask for other times.
    pub(super) fn restore(&self, radio: &mut Radio, overrides: &[(&str, &str)]) {
        radio.usable_snr_db = self.usable_snr_db;
        if overrides.iter().any(|(key, _)| TIMING_KEYS.contains(key)) {
            return;
        }
        let (mac, [cw_min, cw_max]) = (&mut radio.mac, self.window_slots);
        mac.timing.slot = nanos(self.slot_s);
        mac.timing.sifs = nanos(self.sifs_s);
        mac.timing.slack = nanos(self.slack_s);
        mac.timing.deafness = nanos(self.deafness_s);
        mac.timing.guard = nanos(self.guard_s);
        (mac.timing.cw_min, mac.timing.cw_max) = (cw_min, cw_max);
        mac.burst_limit = self.burst_limit_s.map(nanos);
        if let Some((limits, gap_s)) = mac.aggregation.as_mut().zip(self.frame_gap_s) {
            limits.gap = nanos(gap_s);
        }
    }
}
