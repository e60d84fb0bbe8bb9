//! Lowering a receive gain while the network's own frames clip, and raising it again afterwards.
//!
//! Other transmitters do not count. Giving way to a Wi-Fi network's bursts would cost the weak
//! links more than those bursts do.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use hopbench_phy::radio::{Description, Direction};

pub(super) type Gains = BTreeMap<String, f64>;

const STEP_DB: f64 = 6.0;

/// A frame with lower peaks would not clip after a step up.
const QUIET_PEAK: f32 = 0.35;

/// The gain rises after this long without a loud frame. Each time that proves wrong, the wait
/// doubles, so that a neighbour who seldom sends is not clipped every time.
const HOLD: Duration = Duration::from_secs(10);
const MAX_HOLD: Duration = Duration::from_secs(320);

/// A change reaches the samples within this time.
const SETTLING: Duration = Duration::from_millis(200);

/// The device's samples in the reads that held a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FrameLevels {
    pub(super) peak: f32,
    pub(super) is_clipped: bool,
}

#[derive(Debug)]
pub(super) struct GainControl {
    /// The gains before each step down. The first are the user's, which it never exceeds.
    above: Vec<Gains>,
    changed: Option<Instant>,
    last_loud: Option<Instant>,
    hold: Duration,
    has_risen: bool,
}

impl Default for GainControl {
    fn default() -> Self {
        Self {
            above: Vec::new(),
            changed: None,
            last_loud: None,
            hold: HOLD,
            has_risen: false,
        }
    }
}

impl GainControl {
    pub(super) fn is_settled(&self, now: Instant) -> bool {
        self.changed.is_none_or(|changed| now - changed > SETTLING)
    }

    /// The gains to change to, if any.
    pub(super) fn follow(
        &mut self,
        now: Instant,
        levels: FrameLevels,
        device: &Description,
        gains_db: &Gains,
    ) -> Option<Gains> {
        if levels.peak > QUIET_PEAK {
            self.last_loud = Some(now);
        }
        let quiet = now - self.last_loud.max(self.changed)?;
        let next = if !self.is_settled(now) {
            None
        } else if levels.is_clipped {
            let lower = device.shift_gains(Direction::Rx, gains_db, -STEP_DB);
            (sum_db(&lower) < sum_db(gains_db)).then(|| {
                if std::mem::take(&mut self.has_risen) {
                    self.hold = MAX_HOLD.min(2 * self.hold);
                }
                self.above.push(gains_db.clone());
                lower
            })
        } else {
            let higher = self.above.pop_if(|_| quiet > self.hold);
            higher.inspect(|_| self.has_risen = true)
        };
        next.inspect(|_| self.changed = Some(now))
    }

    /// The user's gains, if it has lowered them.
    pub(super) fn ceiling(&self) -> Option<&Gains> {
        self.above.first()
    }
}

pub(super) fn sum_db(gains_db: &Gains) -> f64 {
    gains_db.values().sum()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The gain in each second, when frames reach full scale at the gain that `limit_db` gives.
    fn gains(seconds: u64, limit_db: impl Fn(u64) -> Option<f64>) -> Vec<f64> {
        let mut device = Description::default();
        let stage = r#"[{"name": "PGA", "min_db": 0, "max_db": 76, "step_db": 1}]"#;
        device.rx_stages = serde_json::from_str(stage).unwrap();
        let (mut control, start) = (GainControl::default(), Instant::now());
        let mut gains_db = Gains::from([("PGA".into(), 30.0)]);
        let step = |second| {
            let over_db = limit_db(second).map_or(-99.0, |db| sum_db(&gains_db) - db);
            let levels = FrameLevels {
                peak: 10f32.powf(over_db.min(0.0) as f32 / 20.0),
                is_clipped: over_db >= 0.0,
            };
            let now = start + Duration::from_secs(second);
            if let Some(next) = control.follow(now, levels, &device, &gains_db) {
                gains_db = next;
            }
            sum_db(&gains_db)
        };
        (0..seconds).map(step).collect()
    }

    #[test]
    fn it_backs_off_from_a_loud_neighbour_and_returns_no_higher_than_it_was() {
        let gains = gains(200, |second| (second < 100).then_some(15.0));
        assert_eq!(gains[..3], [24.0, 18.0, 12.0]);
        assert!(gains[3..100].iter().all(|&db| db == 12.0));
        assert!(gains[140..].iter().all(|&db| db == 30.0));
    }

    #[test]
    fn it_learns_to_wait_for_a_neighbour_who_seldom_sends() {
        let gains = gains(600, |second| (second % 30 == 0).then_some(27.0));
        assert!(gains[100..].iter().all(|&db| db == 24.0));
    }

    #[test]
    fn it_stops_at_the_least_gain() {
        assert_eq!(gains(20, |_| Some(-9.0))[4..], [0.0; 16]);
    }
}
