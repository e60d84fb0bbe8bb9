//! A limit on how often something is done.

use std::collections::VecDeque;

use crate::Nanos;

/// At most `max` times in any `window`.
#[derive(Debug)]
pub(crate) struct RateLimit {
    times: VecDeque<Nanos>,
    max: usize,
    window: Nanos,
}

impl RateLimit {
    pub(crate) fn new(max: usize, window: Nanos) -> Self {
        Self {
            times: VecDeque::new(),
            max,
            window,
        }
    }

    /// Counts one more, or says when the next is allowed.
    pub(crate) fn admit(&mut self, now: Nanos) -> Result<(), Nanos> {
        if self.times.len() >= self.max {
            let free = self.times[0] + self.window;
            if now < free {
                return Err(free);
            }
            self.times.pop_front();
        }
        self.times.push_back(now);
        Ok(())
    }
}
