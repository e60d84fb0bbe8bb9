//! Finding samples that a device without timestamps has lost, by comparing their count with the
//! computer's clock.
//!
//! A read's *lag* is how much later it came than the count says. A busy computer raises the lag
//! for a while, until it has caught up. Lost samples raise it for good.

use std::time::Instant;

/// The least lag over this long, and over this many reads, is taken as lasting.
const WINDOW_S: f64 = 0.1;
const WINDOW_READS: usize = 6;

/// A smaller rise could be the jitter of USB and of the scheduler.
const MIN_LOSS_S: f64 = 0.004;

/// The two clocks may differ by this much.
const MAX_DRIFT: f64 = 300e-6;

/// One unbroken spell of listening.
#[derive(Debug)]
pub(super) struct LossDetector {
    sample_rate_hz: f64,
    start: Instant,
    counted_s: f64,
    /// The lag without loss.
    usual_lag_s: f64,
    window: Window,
}

#[derive(Debug)]
struct Window {
    start_s: f64,
    reads: usize,
    min_lag_s: f64,
}

impl Window {
    fn new(start_s: f64) -> Self {
        Self {
            start_s,
            reads: 0,
            min_lag_s: f64::INFINITY,
        }
    }
}

impl LossDetector {
    /// The count starts after a read that returned at `start`, and that had to be waited for.
    pub(super) fn new(sample_rate_hz: f64, start: Instant) -> Self {
        Self {
            sample_rate_hz,
            start,
            counted_s: 0.0,
            usual_lag_s: 0.0,
            window: Window::new(0.0),
        }
    }

    /// Takes a read that returned at `now`. Returns the samples newly known to be lost.
    pub(super) fn count(&mut self, samples: usize, now: Instant) -> u64 {
        self.counted_s += samples as f64 / self.sample_rate_hz;
        let lag_s = (now - self.start).as_secs_f64() - self.counted_s;
        self.window.min_lag_s = self.window.min_lag_s.min(lag_s);
        self.window.reads += 1;
        // By the count, so that a window ends no sooner for a pause.
        let length_s = self.counted_s - self.window.start_s;
        if length_s < WINDOW_S || self.window.reads < WINDOW_READS {
            return 0;
        }
        let window = std::mem::replace(&mut self.window, Window::new(self.counted_s));
        let rise_s = window.min_lag_s - self.usual_lag_s;
        // While a backlog drains, its reads come at once, and the last has the least lag.
        let is_draining = lag_s == window.min_lag_s;
        if rise_s >= MIN_LOSS_S && !is_draining {
            self.usual_lag_s = window.min_lag_s;
            return (rise_s * self.sample_rate_hz) as u64;
        }
        self.usual_lag_s = (window.min_lag_s).min(self.usual_lag_s + MAX_DRIFT * length_s);
        0
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const RATE_HZ: f64 = 8e6;
    const BLOCK: usize = 131_072;

    /// Of 4,000 blocks, with 2 ms of jitter and a pause of 0.2 s now and then.
    fn blocks_missed(seed: u64, speed: f64, is_lost: fn(usize) -> bool) -> f64 {
        let (mut rng, start) = (Xoshiro256PlusPlus::seed_from_u64(seed), Instant::now());
        let (mut detector, mut now_s, mut lost) = (LossDetector::new(RATE_HZ, start), 0f64, 0);
        for block in (1..4000).filter(|&block| !is_lost(block)) {
            let taken_s = (block * BLOCK) as f64 / (RATE_HZ * speed);
            let pause_s = if block % 300 == 150 { 0.2 } else { 0.0 };
            now_s = (now_s + 2e-4).max(taken_s + pause_s + rng.random_range(0.0..2e-3));
            lost += detector.count(BLOCK, start + Duration::from_secs_f64(now_s));
        }
        lost as f64 / BLOCK as f64
    }

    #[test]
    fn pauses_jitter_and_a_poor_crystal_are_no_loss() {
        for (seed, speed) in (0..20).zip([0.9998, 1.0, 1.0002].into_iter().cycle()) {
            assert_eq!(blocks_missed(seed, speed, |_| false), 0.0);
        }
    }

    #[test]
    fn one_lost_block_is_found_and_so_is_a_steady_loss() {
        for seed in 0..20 {
            assert!((blocks_missed(seed, 1.0, |block| block == 1000) - 1.0).abs() < 0.1);
            assert!((blocks_missed(seed, 1.0, |block| block == 2) - 1.0).abs() < 0.1);
            assert!((blocks_missed(seed, 1.0, |block| block % 40 == 20) - 100.0).abs() < 5.0);
        }
    }
}
