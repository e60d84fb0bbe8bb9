//! What an open device says about itself, and sharing a gain out among its stages.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Direction;

/// Only the user changes these. A HackRF's `AMP` breaks easily and can break a receiver. A Lime's
/// `IAMP` is digital and would clip the signal, and its `TIA` has only three uneven steps.
const LEFT_ALONE: [&str; 3] = ["AMP", "IAMP", "TIA"];

/// A device's answers when it was opened.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Description {
    /// Its model, by its driver.
    pub hardware: String,
    /// What else its driver tells, such as the firmware's version.
    pub details: BTreeMap<String, String>,
    /// The rate that it really runs at.
    pub sample_rate_hz: f64,
    /// Its receive gains.
    pub rx_stages: Vec<Stage>,
    /// Its transmit gains, if it was opened to send.
    pub tx_stages: Vec<Stage>,
    /// The ports that it can listen on.
    pub rx_antennas: Vec<String>,
    /// The one that it listens on.
    pub rx_antenna: String,
    /// Whether the system gave its thread real-time priority.
    pub has_priority: bool,
}

/// One gain of a device.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Stage {
    /// Its driver's name for it.
    pub name: String,
    /// Its least gain.
    pub min_db: f64,
    /// Its greatest.
    pub max_db: f64,
    /// Between its settings. Zero if the driver does not say.
    pub step_db: f64,
}

impl Stage {
    /// The setting nearest to `wanted_db`, of those that are at least a decibel apart.
    fn nearest_db(&self, wanted_db: f64) -> f64 {
        let step_db = self.step_db.max(1.0);
        let steps = ((wanted_db - self.min_db) / step_db).round();
        let last = ((self.max_db - self.min_db) / step_db).floor();
        self.min_db + step_db * steps.min(last).max(0.0)
    }
}

impl Description {
    /// `gains_db` with their sum changed by about `change_db`, or by as much as the stages allow.
    /// Each stage gets the same share of its range. `AMP`, `IAMP` and `TIA` stay as they are.
    pub fn shift_gains(
        &self,
        direction: Direction,
        gains_db: &BTreeMap<String, f64>,
        change_db: f64,
    ) -> BTreeMap<String, f64> {
        let stages = match direction {
            Direction::Rx => &self.rx_stages,
            Direction::Tx => &self.tx_stages,
        };
        let mut stages: Vec<_> =
            (stages.iter().filter(|it| !LEFT_ALONE.contains(&&*it.name))).collect();
        // The fine stages come last, and make up for the rounding of the coarse ones.
        stages.sort_by(|one, other| other.step_db.total_cmp(&one.step_db));
        let above_min = |it: &&Stage| gains_db.get(&it.name).map_or(0.0, |db| db - it.min_db);
        let mut wanted_db = change_db + stages.iter().map(above_min).sum::<f64>();
        let mut range_db: f64 = stages.iter().map(|it| it.max_db - it.min_db).sum();
        let mut shifted = gains_db.clone();
        for stage in stages {
            let own_db = stage.max_db - stage.min_db;
            let share_db =
                wanted_db.min(range_db).max(0.0) * own_db / range_db.max(f64::MIN_POSITIVE);
            let gain_db = stage.nearest_db(stage.min_db + share_db);
            shifted.insert(stage.name.clone(), gain_db);
            wanted_db -= gain_db - stage.min_db;
            range_db -= own_db;
        }
        shifted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn receiver(stages: &[(&str, f64, f64, f64)]) -> Description {
        let stage = |&(name, min_db, max_db, step_db): &(&str, _, _, _)| Stage {
            name: name.into(),
            min_db,
            max_db,
            step_db,
        };
        Description {
            rx_stages: stages.iter().map(stage).collect(),
            ..Description::default()
        }
    }

    #[test]
    fn every_sum_is_met_to_the_finest_step_and_the_amplifier_stays_off() {
        let hackrf = receiver(&[
            ("VGA", 0.0, 62.0, 2.0),
            ("AMP", 0.0, 14.0, 14.0),
            ("LNA", 0.0, 40.0, 8.0),
        ]);
        let start = [("LNA", 16.0), ("VGA", 20.0), ("AMP", 0.0)].map(|(n, db)| (n.into(), db));
        for change_db in (-60..90).map(f64::from) {
            let gains = hackrf.shift_gains(Direction::Rx, &start.clone().into(), change_db);
            let wanted_db = (36.0 + change_db).clamp(0.0, 102.0);
            assert!((gains["LNA"] + gains["VGA"] - wanted_db).abs() <= 1.0);
            assert_eq!(
                [gains["LNA"] % 8.0, gains["VGA"] % 2.0, gains["AMP"]],
                [0.0; 3]
            );
        }
    }

    #[test]
    fn ranges_may_start_below_zero_end_between_steps_or_be_empty() {
        let device = receiver(&[("PGA", -12.0, 19.75, 0.25), ("FIXED", 3.0, 3.0, 0.0)]);
        let shifted = |db| device.shift_gains(Direction::Rx, &BTreeMap::new(), db);
        assert_eq!(
            [-5.0, 10.0, 99.0].map(|db| shifted(db)["PGA"]),
            [-12.0, -2.0, 19.0]
        );
        assert_eq!(shifted(99.0)["FIXED"], 3.0);
    }
}
