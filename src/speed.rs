//! Holding a simulated run to the wall clock.

use std::str::FromStr;
use std::time::{Duration, Instant};

use hopbench_testbed::Nanos;

/// Simulated seconds to a second of the wall clock.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Speed(f64);

impl Speed {
    /// Sleeps until a run that `began` at time zero may have reached `time`.
    pub(crate) fn wait(self, began: Instant, time: Nanos) {
        let due = Duration::from_nanos(time).div_f64(self.0);
        std::thread::sleep(due.saturating_sub(began.elapsed()));
    }
}

impl FromStr for Speed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let speed = text
            .parse()
            .ok()
            .filter(|speed| (0.01..=1e6).contains(speed));
        speed
            .map(Self)
            .ok_or("expected a number from 0.01 to 1000000")
    }
}
