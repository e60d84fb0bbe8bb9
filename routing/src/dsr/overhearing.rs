//! Promiscuous mode: learning from other nodes' packets, and shortening their routes (RFC 4728,
//! sections 3.3.1 and 3.4.3).

use std::collections::VecDeque;

use super::Dsr;
use super::cache::Origin;
use super::path::{MAX_NODES, joined, position, reversed};
use super::wire::{Packet, SourceRoute};
use crate::{Nanos, NodeId};

const REMEMBERED_SHORTCUTS: usize = 32;

/// The RFC's Gratuitous Route Reply Table: whom we told of a shortcut from which neighbour, and
/// until when that is enough.
#[derive(Debug, Default)]
pub(super) struct Shortcuts(VecDeque<(Nanos, (NodeId, NodeId))>);

impl Shortcuts {
    /// Returns false if this one was offered too recently.
    fn offer(&mut self, now: Nanos, hold_off: Nanos, shortcut: (NodeId, NodeId)) -> bool {
        self.0.retain(|(until, _)| *until > now);
        let allowed = self.0.len() < REMEMBERED_SHORTCUTS
            && self.0.iter().all(|(_, other)| *other != shortcut);
        if allowed {
            self.0.push_back((now + hold_off, shortcut));
        }
        allowed
    }
}

impl Dsr {
    pub(super) fn overhear(&mut self, now: Nanos, packet: &Packet) {
        let SourceRoute { path, next, .. } = &packet.route;
        let sender = path[next - 1];
        self.learn_beside(now, path, sender);
        if let Some(route) = &packet.reply {
            self.learn_beside(now, route, sender);
        }
        self.take_errors(now, packet);
        if self.config.gratuitous_replies
            && packet.data().is_some()
            && let Some(here) = position(path, self.id).filter(|here| here > next)
            && self
                .shortcuts
                .offer(now, self.timers.hold_off, (path[0], sender))
        {
            let shorter = joined(&path[..*next], &path[here..]);
            let mut reply = self.message(reversed(&shorter[..=*next]));
            reply.reply = Some(shorter);
            self.transmit(&reply);
        }
    }

    /// Hearing `sender` shows a link to it, and so a way to the rest of its route.
    fn learn_beside(&mut self, now: Nanos, route: &[NodeId], sender: NodeId) {
        match (position(route, self.id), position(route, sender)) {
            (Some(here), _) => self.learn(now, &route[here..], Origin::Overheard),
            (None, Some(there)) if route.len() - there < MAX_NODES => {
                self.learn(now, &joined(&[self.id], &route[there..]), Origin::Overheard);
            }
            _ => {}
        }
    }
}
