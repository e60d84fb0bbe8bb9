//! Replies from the cache, which wait their turn so that neighbours do not all answer at once (RFC
//! 4728, section 8.2.5). A longer route waits longer, and is not sent if the initiator
//! is meanwhile heard to use one that is as short.

use rand::RngExt;

use super::Dsr;
use super::path::Path;
use crate::{Nanos, NodeId};

/// With this many waiting, more go at once.
const MAX_WAITING: usize = 64;

/// Each with its time and its whole route.
#[derive(Debug, Default)]
pub(super) struct CachedReplies(Vec<(Nanos, Path)>);

impl CachedReplies {
    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.0.iter().map(|(due, _)| *due).min()
    }

    /// A source is sending data by `used`.
    pub(super) fn cancel_needless(&mut self, used: &[NodeId]) {
        let is_rival = |route: &Path| (route.first(), route.last()) == (used.first(), used.last());
        (self.0).retain(|(_, route)| !is_rival(route) || route.len() < used.len());
    }
}

impl Dsr {
    pub(super) fn reply_from_cache(&mut self, now: Nanos, route: Path) {
        if self.config.is_ns2() || self.cached_replies.0.len() >= MAX_WAITING {
            return self.send_reply(now, route);
        }
        if !self.config.promiscuous {
            // It could not hear that its reply has become needless.
            let reply = self.reply(now, route);
            return self.transmit_jittered(now, &reply);
        }
        let (per_hop, hops) = (self.timers.reply_delay, route.len() as u64 - 1);
        let delay = per_hop * (hops - 1) + self.outbox.rng.random_range(0..=per_hop);
        self.cached_replies.0.push((now + delay, route));
    }

    pub(super) fn send_due_replies(&mut self, now: Nanos) {
        let is_due = |(due, _): &mut (Nanos, Path)| *due <= now;
        let due: Vec<_> = self.cached_replies.0.extract_if(.., is_due).collect();
        for (_, route) in due {
            self.send_reply(now, route);
        }
    }

    fn send_reply(&mut self, now: Nanos, route: Path) {
        let reply = self.reply(now, route);
        self.transmit(now, reply);
    }
}
