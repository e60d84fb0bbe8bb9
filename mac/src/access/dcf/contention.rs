//! When a station may send: physical and virtual carrier sense, EIFS, and the backoff counter.

use crate::{Nanos, Timing};

/// The counter is not stepped slot by slot. It is brought up to date only when the channel
/// changes, so an idle channel needs one timer however long the backoff.
#[derive(Debug)]
pub(crate) struct Contention {
    slot: Nanos,
    difs: Nanos,
    carrier_busy: bool,
    /// DIFS counts from here.
    blocked_until: Nanos,
    nav_until: Nanos,
    /// After an undecoded frame: when its ACK, which we may not hear, would be over.
    unheard_answer_until: Nanos,
    slots_left: Option<u32>,
}

impl Contention {
    pub(crate) fn new(timing: &Timing) -> Self {
        Self {
            slot: timing.slot.max(1),
            difs: timing.difs(),
            carrier_busy: false,
            blocked_until: 0,
            nav_until: 0,
            unheard_answer_until: 0,
            slots_left: None,
        }
    }

    pub(crate) fn start(&mut self, now: Nanos, slots: u32) {
        self.blocked_until = self.blocked_until.max(now);
        self.slots_left = Some(slots);
    }

    pub(crate) fn stop(&mut self) {
        self.slots_left = None;
    }

    #[inline]
    pub(crate) fn is_running(&self) -> bool {
        self.slots_left.is_some()
    }

    /// When the counter reaches zero if nothing else happens.
    #[inline]
    pub(crate) fn deadline(&self) -> Option<Nanos> {
        let slots = self.slots_left.filter(|_| !self.carrier_busy)?;
        Some(self.counting_from() + Nanos::from(slots) * self.slot)
    }

    #[inline]
    pub(crate) fn set_carrier(&mut self, now: Nanos, busy: bool) {
        if busy != self.carrier_busy {
            self.block(now, now);
            self.carrier_busy = busy;
        }
    }

    pub(crate) fn carrier_busy(&self) -> bool {
        self.carrier_busy
    }

    /// Keeps the slots counted so far, and counts no more until DIFS after `until`.
    #[inline]
    pub(crate) fn block(&mut self, now: Nanos, until: Nanos) {
        if !self.carrier_busy
            && let Some(slots) = self.slots_left
            && now > self.counting_from()
        {
            let counted = (now - self.counting_from()) / self.slot;
            self.slots_left = Some(slots - counted.min(slots.into()) as u32);
        }
        self.blocked_until = self.blocked_until.max(until).max(now);
    }

    #[inline]
    pub(crate) fn set_nav(&mut self, now: Nanos, until: Nanos) {
        self.nav_until = self.nav_until.max(until);
        self.block(now, until);
    }

    pub(crate) fn nav_busy(&self, now: Nanos) -> bool {
        now < self.nav_until
    }

    /// Turns DIFS into EIFS.
    #[inline]
    pub(crate) fn allow_for_answer(&mut self, now: Nanos, until: Nanos) {
        self.block(now, now);
        self.unheard_answer_until = until;
    }

    /// A decoded frame tells the true state of the channel, which ends EIFS. It may reserve the
    /// channel for others.
    #[inline]
    pub(crate) fn resynchronise(&mut self, now: Nanos, reserved_until: Option<Nanos>) {
        let until = reserved_until.unwrap_or(0);
        self.block(now, until);
        self.nav_until = self.nav_until.max(until);
        self.unheard_answer_until = 0;
    }

    #[inline]
    fn counting_from(&self) -> Nanos {
        self.blocked_until.max(self.unheard_answer_until) + self.difs
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const US: Nanos = 1_000;

    #[test]
    fn the_counter_freezes_and_keeps_only_whole_slots() {
        let mut contention = Contention::new(&Timing::wavelan());
        contention.start(0, 10);
        assert_eq!(contention.deadline(), Some(250 * US));
        contention.set_carrier(119 * US, true);
        assert_eq!(contention.deadline(), None);
        contention.set_carrier(1000 * US, false);
        assert_eq!(contention.deadline(), Some((1000 + 50 + 7 * 20) * US));
    }

    #[test]
    fn the_nav_holds_the_counter_and_never_shortens() {
        let mut contention = Contention::new(&Timing::wavelan());
        contention.start(0, 2);
        contention.set_nav(10 * US, 500 * US);
        contention.set_nav(20 * US, 100 * US);
        assert!(contention.nav_busy(499 * US));
        assert_eq!(contention.deadline(), Some(590 * US));
    }

    #[test]
    fn a_decoded_frame_ends_eifs() {
        let mut contention = Contention::new(&Timing::wavelan());
        contention.start(0, 0);
        contention.allow_for_answer(0, 314 * US);
        assert_eq!(contention.deadline(), Some(364 * US));
        contention.resynchronise(100 * US, None);
        assert_eq!(contention.deadline(), Some(150 * US));
    }
}
