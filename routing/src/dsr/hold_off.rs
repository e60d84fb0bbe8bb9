//! Not saying the same thing twice in a short time.

use std::collections::VecDeque;

use crate::Nanos;

/// With this many things said lately, nothing more is, which bounds a storm.
const CAPACITY: usize = 64;

/// What was said, each with the time until which that is enough.
#[derive(Debug)]
pub(super) struct HoldOff<K> {
    said: VecDeque<(Nanos, K)>,
    period: Nanos,
}

impl<K: PartialEq> HoldOff<K> {
    pub(super) fn new(period: Nanos) -> Self {
        Self {
            said: VecDeque::new(),
            period,
        }
    }

    /// Returns whether `key` may be said now, and if so notes that it was.
    pub(super) fn allows(&mut self, now: Nanos, key: K) -> bool {
        while self.said.pop_front_if(|(until, _)| *until <= now).is_some() {}
        let allowed =
            self.said.len() < CAPACITY && self.said.iter().all(|(_, other)| *other != key);
        if allowed {
            self.said.push_back((now + self.period, key));
        }
        allowed
    }
}
