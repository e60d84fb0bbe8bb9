//! The radios' duty-cycle limit, in virtual time.

use std::collections::VecDeque;

use crate::scenario::Scenario;
use crate::types::{Nanos, nanos};

/// As on a radio, a burst counts in full until its end has left the window.
pub(super) struct DutyLimit {
    window: Nanos,
    budget: Nanos,
    /// Each burst's end and length.
    bursts: VecDeque<(Nanos, Nanos)>,
}

impl DutyLimit {
    /// `None` if the scenario sets no limit.
    pub(super) fn new(scenario: &Scenario) -> Option<Self> {
        let radio = &scenario.settings.radio;
        (radio.duty_cycle < 1.0).then(|| Self {
            window: nanos(radio.duty_window_s),
            budget: nanos(radio.duty_cycle * radio.duty_window_s),
            bursts: VecDeque::new(),
        })
    }

    /// Books a transmitter for `length` from `now` on, if there is room for that.
    pub(super) fn admit(&mut self, now: Nanos, length: Nanos) -> bool {
        while (self
            .bursts
            .pop_front_if(|(end, _)| *end + self.window <= now))
        .is_some()
        {}
        let spent: Nanos = self.bursts.iter().map(|(_, length)| length).sum();
        let fits = spent + length <= self.budget;
        self.bursts.extend(fits.then_some((now + length, length)));
        fits
    }
}
