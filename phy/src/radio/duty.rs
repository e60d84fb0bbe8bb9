//! The duty-cycle limit.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use super::{Config, lock};

/// Each burst's end and length.
type Bursts = VecDeque<(Instant, Duration)>;

/// Of the devices that were closed, so that opening one again does not renew its budget.
static EARLIER: Mutex<BTreeMap<String, Bursts>> = Mutex::new(BTreeMap::new());

/// A burst counts in full until its end has left the window, so no window holds too much.
pub(super) struct DutyLimiter {
    window: Duration,
    /// `None` for no limit.
    budget: Option<Duration>,
    device: String,
    bursts: Bursts,
    spent: Duration,
}

impl DutyLimiter {
    pub(super) fn of(device: &str, config: &Config) -> Self {
        let (share, window) = (config.duty_cycle, config.duty_window);
        let bursts = lock(&EARLIER).remove(device).unwrap_or_default();
        Self {
            window,
            budget: (share < 1.0).then(|| window.mul_f64(share)),
            device: device.into(),
            spent: bursts.iter().map(|burst| burst.1).sum(),
            bursts,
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

impl Drop for DutyLimiter {
    fn drop(&mut self) {
        lock(&EARLIER).insert(
            std::mem::take(&mut self.device),
            std::mem::take(&mut self.bursts),
        );
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_window_holds_more_than_its_share_however_often_the_device_is_opened() {
        let (start, ms) = (Instant::now(), Duration::from_millis);
        let mut config = Config::new("driver=hackrf", 915e6, 2e6);
        (config.duty_cycle, config.duty_window) = (0.1, ms(1000));
        let sent: Vec<_> = (0..100)
            .map(|i| 40 * i)
            .filter(|&time| DutyLimiter::of("one", &config).admit(start + ms(time), ms(40)))
            .collect();
        assert_eq!(sent, [0, 40, 1040, 1080, 2080, 2120, 3120, 3160]);
    }
}
