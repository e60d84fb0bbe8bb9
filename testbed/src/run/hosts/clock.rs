//! How a host's clock stands to ours, from the round trips of pings.

use std::collections::VecDeque;
use std::sync::LazyLock;
use std::time::{Duration, Instant, SystemTime};

use crate::types::Nanos;

/// The pings that an estimate is taken from. At one a second, clocks that differ by 20 ppm part by
/// 0.3 ms in their time.
const PINGS: usize = 16;

static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);

/// This process's steady clock. Unlike the time of day, nobody can set it.
pub(super) fn steady() -> Nanos {
    ORIGIN.elapsed().as_nanos() as Nanos
}

pub(super) fn instant(steady: Nanos) -> Instant {
    *ORIGIN + Duration::from_nanos(steady)
}

/// The time of day minus the steady clock.
pub(super) fn epoch() -> i64 {
    let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_1970.as_nanos() as i64 - steady() as i64
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Offset {
    /// Its steady clock minus ours.
    pub(super) ahead: i64,
    /// Half the round trip: the most by which that can be wrong.
    pub(super) error: Nanos,
}

#[derive(Debug, Default)]
pub(super) struct Estimator(VecDeque<Offset>);

impl Estimator {
    /// A ping was `sent` and came `back` by our clock, and was `seen` by the host's.
    pub(super) fn add(&mut self, sent: Nanos, seen: Nanos, back: Nanos) {
        self.0.truncate(PINGS - 1);
        self.0.push_front(Offset {
            ahead: seen.wrapping_sub(sent.midpoint(back)) as i64,
            error: back.saturating_sub(sent).div_ceil(2),
        });
    }

    pub(super) fn is_settled(&self) -> bool {
        self.0.len() == PINGS
    }

    /// That of the quickest ping, which waited least in any queue.
    pub(super) fn offset(&self) -> Offset {
        let best = self.0.iter().min_by_key(|offset| offset.error);
        best.copied().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::types::streams::Stream;

    const MS: Nanos = 1_000_000;

    #[test]
    fn the_estimate_follows_a_drifting_clock_through_queues_on_the_way_back() {
        let mut rng = Stream::Clock.rng(1, 0);
        let mut estimator = Estimator::default();
        // It starts 7 s behind, and gains 20 ppm.
        let theirs = |ours: Nanos| ours - 7_000 * MS + ours / 50_000;
        for second in 10..4_000 {
            let sent = second * 1_000 * MS;
            let queued = if second % 4 == 0 {
                0
            } else {
                rng.random_range(0..80 * MS)
            };
            estimator.add(sent, theirs(sent + MS), sent + 2 * MS + queued);
            let Offset { ahead, error } = estimator.offset();
            let wrong = (sent as i64 + ahead).abs_diff(theirs(sent) as i64);
            assert!(
                !estimator.is_settled() || (wrong < MS / 3 && error == MS),
                "{second}"
            );
        }
    }
}
