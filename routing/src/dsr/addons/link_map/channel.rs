//! How much the links around a node change, learnt from its neighbours' frames. It stands for the
//! whole network, and says how far a reading can be trusted.

/// A link near its limit loses level this fast at 14 m/s between ns-2's radios, or 2 m/s indoors.
/// It is also the first guess.
const MAX_DRIFT_DB_PER_S: f32 = 1.0;

/// Readings age even where no change is seen.
const MIN_DRIFT_DB_PER_S: f32 = 0.02;

/// The links that break are those that drift faster than most.
const DRIFT_PER_TREND: f32 = 2.0;

/// The share of the fading that a link's margin must cover. More would make routes too long.
const FADING_SHARE: f32 = 0.5;

/// What errors of measurement and steady drift add to the scatter of levels, in dB squared.
const STEADY_POWER: f32 = 0.25;

/// Each mean is over about this many trends, frames and counts.
const WINDOWS: (f32, f32, f32) = (50.0, 300.0, 33.0);

#[derive(Clone, Copy, Debug)]
pub(super) struct Channel {
    /// The mean square of the trends of the neighbours' levels.
    trend_power: f32,
    trends: f32,
    /// The mean square of the differences between a frame's level and what was expected.
    fading_power: f32,
    frames: f32,
    /// How fast movement changes a link's level.
    pub(super) drift_db_per_s: f32,
    /// How far fading and shadowing scatter the levels of a link's frames.
    pub(super) fading_db: f32,
    /// How many times more transmissions a typical link needs than its level calls for. They
    /// are mostly collisions, which would follow the traffic to any other link.
    pub(super) excess: f32,
}

impl Channel {
    pub(super) fn new() -> Self {
        Self {
            trend_power: 1.0,
            trends: 0.0,
            fading_power: 0.0,
            frames: 10.0,
            drift_db_per_s: MAX_DRIFT_DB_PER_S,
            fading_db: 0.0,
            excess: 1.0,
        }
    }

    pub(super) fn take_trend(&mut self, trend_db_per_s: f32) {
        self.trends = (self.trends + 1.0).min(WINDOWS.0);
        // The first guess counts for a little.
        let weight = 1.0 / (self.trends + 0.02);
        self.trend_power += weight * (trend_db_per_s.powi(2) - self.trend_power);
        let drift = DRIFT_PER_TREND * self.trend_power.sqrt();
        self.drift_db_per_s = drift.clamp(MIN_DRIFT_DB_PER_S, MAX_DRIFT_DB_PER_S);
    }

    pub(super) fn take_error(&mut self, error_db: f32) {
        self.frames = (self.frames + 1.0).min(WINDOWS.1);
        self.fading_power += (error_db.powi(2).min(100.0) - self.fading_power) / self.frames;
        self.fading_db = (self.fading_power - STEADY_POWER).max(0.0).sqrt();
    }

    pub(super) fn take_excess(&mut self, excess: f32) {
        self.excess += (excess.clamp(1.0, 2.0 * self.excess) - self.excess) / WINDOWS.2;
    }

    /// How far a link's level may be from what was read `age_s` ago.
    pub(super) fn spread_db(&self, age_s: f32) -> f32 {
        self.drift_db_per_s * age_s + FADING_SHARE * self.fading_db
    }

    /// Whether nothing seems to move.
    pub(super) fn is_still(&self) -> bool {
        self.drift_db_per_s < 0.2 * MAX_DRIFT_DB_PER_S
    }
}
