//! The level that a neighbour's frames will have when we next send to it.
//!
//! Where an answer comes within the time of a fade, the latest level is the best guess. Where it
//! takes longer, as on host radios, a mean is. So several guesses are kept, and the one that has
//! foretold the answers best is used.

use crate::Nanos;

/// What a new level counts for in each guess.
const WEIGHTS: [f32; 3] = [1.0, 0.25, 0.04];

/// The errors are means over about this many answers.
const ERROR_MEMORY: f32 = 32.0;

/// The mean square of the errors before any is known, in dB squared.
const FIRST_ERROR: f32 = 2.0;

/// Frames that answer nothing of ours count in the means this often, so that a burst is one sample.
const SAMPLE_INTERVAL: Nanos = 100_000_000;

/// An unheard link is taken to drift this fast, and up to this far.
const DRIFT_DB_PER_S: f32 = 0.3;
const MAX_DRIFT_DB: f32 = 4.0;

#[derive(Clone, Copy, Debug)]
pub(super) struct Forecast {
    guesses_db: [f32; 3],
    /// The mean square of each guess's error.
    errors: [f32; 3],
    samples: f32,
    answers: f32,
    sampled: Nanos,
    /// Whether a guess has been acted on since the last frame.
    is_awaited: bool,
}

impl Forecast {
    pub(super) fn new(now: Nanos, snr_db: f32) -> Self {
        Self {
            guesses_db: [snr_db; 3],
            errors: [FIRST_ERROR; 3],
            samples: 1.0,
            answers: 1.0,
            sampled: now,
            is_awaited: false,
        }
    }

    pub(super) fn hear(&mut self, now: Nanos, snr_db: f32) {
        let is_answer = std::mem::take(&mut self.is_awaited);
        if is_answer {
            self.answers = (self.answers + 1.0).min(ERROR_MEMORY);
            for (error, guess_db) in self.errors.iter_mut().zip(self.guesses_db) {
                // One jump of the level must not pass for lasting scatter.
                let square = ((snr_db - guess_db) * (snr_db - guess_db)).min(9.0 * *error + 4.0);
                *error += (square - *error) / self.answers;
            }
        }
        if is_answer || now >= self.sampled + SAMPLE_INTERVAL {
            (self.sampled, self.samples) = (now, self.samples + 1.0);
            for (guess_db, weight) in self.guesses_db.iter_mut().zip(WEIGHTS) {
                *guess_db += (snr_db - *guess_db) * weight.max(1.0 / self.samples);
            }
        }
        self.guesses_db[0] = snr_db;
    }

    /// The level to expect now, and its deviation. The next frame is taken as the test of it.
    pub(super) fn take(&mut self, now: Nanos) -> (f32, f32) {
        self.is_awaited = true;
        let guesses = self.errors.into_iter().zip(self.guesses_db);
        let (error, snr_db) = guesses.fold((f32::MAX, 0.0), |best, guess| match guess.0 < best.0 {
            true => guess,
            false => best,
        });
        let age_s = now.saturating_sub(self.sampled) as f32 / 1e9;
        let drift_db = (DRIFT_DB_PER_S * age_s).min(MAX_DRIFT_DB);
        (snr_db, (error + drift_db * drift_db).sqrt())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(levels_db: impl Iterator<Item = f32>) -> (f32, f32) {
        let mut forecast = Forecast::new(0, 15.0);
        for snr_db in levels_db {
            forecast.take(0);
            forecast.hear(0, snr_db);
        }
        forecast.take(0)
    }

    #[test]
    fn a_slow_change_is_followed_and_a_fast_one_averaged() {
        let (snr_db, deviation_db) = after((0..=100).map(|i| 15.0 - 0.1 * i as f32));
        assert!(snr_db == 5.0 && deviation_db < 0.3, "{deviation_db}");
        let (snr_db, deviation_db) = after((0..200).map(|i| [10.0, 20.0][i % 2]));
        assert!((snr_db - 15.0).abs() < 0.3, "{snr_db}");
        assert!((deviation_db - 5.0).abs() < 0.3, "{deviation_db}");
    }
}
