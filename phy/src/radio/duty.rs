//! The duty-cycle limit.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::Config;

/// A burst counts in full until its end has left the window, so no window holds too much.
pub(super) struct DutyLimiter {
    window: Duration,
    /// `None` for no limit.
    budget: Option<Duration>,
    /// Each burst's end and length.
    bursts: VecDeque<(Instant, Duration)>,
    spent: Duration,
}

impl DutyLimiter {
    pub(super) fn new(share: f64, window: Duration) -> Self {
        Self {
            window,
            budget: (share < 1.0).then(|| window.mul_f64(share)),
            bursts: VecDeque::new(),
            spent: Duration::ZERO,
        }
    }

    /// Whether a burst of the modem's samples may be sent at `now`. If so, it is booked.
    pub(super) fn admit_burst(&mut self, config: &Config, now: Instant, samples: usize) -> bool {
        (config.keyed_time(samples)).is_some_and(|keyed| self.admit(now, keyed))
    }

    /// Books `length` from `now` on, if there is room for it.
    fn admit(&mut self, now: Instant, length: Duration) -> bool {
        let Some(budget) = self.budget else {
            return true;
        };
        while let Some((_, old)) = (self.bursts).pop_front_if(|(end, _)| now - *end >= self.window)
        {
            self.spent -= old;
        }
        let fits = self.spent + length <= budget;
        if fits {
            self.spent += length;
            self.bursts.push_back((now + length, length));
        }
        fits
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_window_holds_more_than_its_share() {
        let (start, ms) = (Instant::now(), Duration::from_millis);
        let mut limiter = DutyLimiter::new(0.1, ms(1000));
        let sent: Vec<_> = (0..100)
            .map(|i| 40 * i)
            .filter(|&time| limiter.admit(start + ms(time), ms(40)))
            .collect();
        assert_eq!(sent, [0, 40, 1040, 1080, 2080, 2120, 3120, 3160]);
    }
}
