//! HELLO messages, and the blacklist of one-way links (RFC 3561, sections 6.8 to 6.10).

use std::collections::BTreeMap;

use super::Aodv;
use super::config::LinkSensing;
use super::discovery::lifetime_ms;
use super::wire::{Message, Reply};
use crate::{BROADCAST, Nanos, NodeId};

/// The limit of either list.
const MAX_NEIGHBORS: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct Neighbors {
    /// Those whose silence would mean a break, and when each was last heard.
    watched: BTreeMap<NodeId, Nanos>,
    /// None of them can have been silent for too long before this.
    next_check: Option<Nanos>,
    /// Set while this node is on an active route.
    next_hello: Option<Nanos>,
    active_until: Nanos,
    /// In ns-2's dialect, those whose requests are ignored, and until when.
    blacklist: BTreeMap<NodeId, Nanos>,
}

impl Neighbors {
    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.next_check.into_iter().chain(self.next_hello).min()
    }

    pub(super) fn hear(&mut self, now: Nanos, neighbor: NodeId) {
        if let Some(heard) = self.watched.get_mut(&neighbor) {
            *heard = now;
        }
    }

    fn watch(&mut self, now: Nanos, neighbor: NodeId, patience: Nanos) {
        if self.watched.len() < MAX_NEIGHBORS {
            self.watched.entry(neighbor).or_insert(now);
            self.next_check.get_or_insert(now + patience);
        }
    }

    pub(super) fn blacklist(&mut self, now: Nanos, neighbor: NodeId, span: Nanos) {
        self.blacklist.retain(|_, until| now < *until);
        if span > 0 && self.blacklist.len() < MAX_NEIGHBORS {
            self.blacklist.insert(neighbor, now + span);
        }
    }

    pub(super) fn is_blacklisted(&self, now: Nanos, neighbor: NodeId) -> bool {
        (self.blacklist.get(&neighbor)).is_some_and(|&until| now < until)
    }
}

impl Aodv {
    /// Data passed this node. Its `next_hop` is now on an active route too, and owes HELLOs.
    pub(super) fn join_active_route(&mut self, now: Nanos, next_hop: Option<NodeId>) {
        if self.config.link_sensing != LinkSensing::Hello {
            return;
        }
        self.neighbors.active_until = now + self.timers.active_route;
        if self.neighbors.next_hello.is_none() {
            self.neighbors.next_hello = Some(self.outbox.jitter(now, self.timers.hello / 4));
        }
        if let Some(next_hop) = next_hop {
            self.neighbors.watch(now, next_hop, self.timers.hello_loss);
        }
    }

    /// Any broadcast does a HELLO's job. The interval varies, so that neighbours drift apart.
    pub(super) fn postpone_hello(&mut self, now: Nanos) {
        if self.neighbors.next_hello.is_some() {
            let quarter = self.timers.hello / 4;
            self.neighbors.next_hello = Some(self.outbox.jitter(now + 3 * quarter, quarter));
        }
    }

    pub(super) fn take_hello(&mut self, now: Nanos, from: NodeId, snr_db: f32, hello: Reply) {
        if (hello.destination, hello.hops) != (from, 0) {
            return;
        }
        let is_doubtful = !self.screen.is_usable(now, from, snr_db) || self.goes_round(now, from);
        if self.is_rfc() && is_doubtful {
            return;
        }
        self.learn_from_reply(now, from, &hello);
        if self.config.link_sensing == LinkSensing::Hello {
            self.neighbors.watch(now, from, self.timers.hello_loss);
        }
    }

    pub(super) fn check_neighbors(&mut self, now: Nanos) {
        if self.neighbors.next_check.is_some_and(|due| due <= now) {
            let patience = self.timers.hello_loss;
            let watched = &mut self.neighbors.watched;
            let silent: Vec<_> = watched
                .extract_if(.., |_, heard| *heard + patience <= now)
                .collect();
            self.neighbors.next_check = watched.values().min().map(|heard| heard + patience);
            for (neighbor, _) in silent {
                self.break_link(now, neighbor, None);
            }
        }
        if self.neighbors.next_hello.is_some_and(|due| due <= now) {
            self.send_hello(now);
        }
    }

    fn send_hello(&mut self, now: Nanos) {
        if now >= self.neighbors.active_until || now < self.silent_until {
            self.neighbors.next_hello = None;
            return;
        }
        let hello = Reply {
            wants_ack: false,
            hops: 0,
            destination: self.id,
            sequence: self.sequence,
            originator: self.id,
            lifetime_ms: lifetime_ms(self.timers.hello_loss),
        };
        self.transmit(now, BROADCAST, 1, &Message::Reply(hello));
    }
}
