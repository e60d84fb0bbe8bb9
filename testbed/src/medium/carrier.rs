//! Which signals a host radio reports as a busy channel.

use crate::scenario::Scenario;
use crate::types::Nanos;

/// A signal that is shorter than half a slot is over before any node could give way to it. Were
/// the MAC to defer to those, a Wi-Fi network nearby would never leave it an idle channel. The
/// gaps within a burst do not end a signal.
#[derive(Clone, Debug)]
pub(super) struct CarrierFilter {
    pub(super) min_busy: Nanos,
    longest_gap: Nanos,
    /// When the present signal began.
    since: Option<Nanos>,
    /// When it paused, if it has.
    paused: Option<Nanos>,
}

impl CarrierFilter {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let mac = &scenario.radio.mac;
        Self {
            min_busy: mac.timing.slot / 2,
            longest_gap: mac.aggregation.map_or(0, |limits| 2 * limits.gap),
            since: None,
            paused: None,
        }
    }

    /// Takes the state of the channel. If that is a change, returns when the verdict may follow.
    pub(super) fn update(&mut self, time: Nanos, busy: bool) -> Option<Nanos> {
        if self.has_ended(time) {
            self.reset();
        }
        match (busy, self.since, self.paused) {
            (true, None, _) | (true, _, Some(_)) => {
                self.paused = None;
                Some(time.max(*self.since.get_or_insert(time) + self.min_busy))
            }
            (false, Some(_), None) => Some(*self.paused.insert(time) + self.longest_gap + 1),
            _ => None,
        }
    }

    /// For when samples were missed.
    pub(super) fn reset(&mut self) {
        (self.since, self.paused) = (None, None);
    }

    pub(super) fn is_busy(&self, time: Nanos) -> bool {
        !self.has_ended(time) && (self.since).is_some_and(|since| time >= since + self.min_busy)
    }

    fn has_ended(&self, time: Nanos) -> bool {
        (self.paused).is_some_and(|paused| time > paused + self.longest_gap)
    }
}
