//! Breaks, route errors, and salvaging from the data cache (the paper's sections III-D and III-E).

use bytes::Bytes;

use super::Champ;
use super::wire::{Loss, MAX_LOSSES, Message, Packet};
use crate::{Action, BROADCAST, Datagram, DropCause, Nanos, NodeId, PacketId, Report};

/// The next error. Losses gather in it while it waits out its jitter.
#[derive(Debug, Default)]
pub(super) struct PendingError {
    losses: Vec<Loss>,
    due: Option<Nanos>,
}

impl PendingError {
    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.due
    }
}

impl Champ {
    pub(super) fn break_link(&mut self, neighbor: NodeId) {
        if self.routes.remove_neighbor(neighbor) {
            self.outbox.report(Report::LinkRemoved {
                from: self.id,
                to: neighbor,
            });
        }
        // Every attempt failed, so the packets queued behind this one would fail too.
        self.outbox.push(Action::Recall(neighbor));
    }

    /// Deals with a packet whose next hop is gone.
    pub(super) fn undeliverable(&mut self, now: Nanos, neighbor: NodeId, packet: &Bytes) {
        if let Ok((_, Packet::Data { datagram, .. })) = Packet::parse(packet) {
            self.cache.take(now, neighbor, datagram.id());
            if let Some(datagram) = self.salvage(now, datagram, false) {
                self.give_up(now, &datagram, DropCause::LinkFailure);
            }
        }
    }

    /// Sends a packet again, or gives it back if it is another node's and there is no route.
    fn salvage(&mut self, now: Nanos, datagram: Datagram, cached_copy: bool) -> Option<Datagram> {
        let has_route = self.has_route(now, datagram.destination);
        if !has_route && datagram.source != self.id {
            return Some(datagram);
        }
        if has_route || cached_copy {
            self.outbox.report(Report::Salvaged {
                packet: datagram.id(),
                cached_copy,
            });
        }
        match has_route {
            true => self.forward(now, datagram),
            false => self.originate(now, datagram),
        }
        None
    }

    /// Drops a packet, and leaves it to the nodes upstream.
    pub(super) fn give_up(&mut self, now: Nanos, datagram: &Datagram, cause: DropCause) {
        let packet = datagram.id();
        self.outbox.drop(packet, cause);
        let previous_hop = self.cache.take_previous_hop(now, packet).unwrap_or(self.id);
        self.add_loss(now, packet, datagram.destination, previous_hop);
    }

    pub(super) fn take_error(&mut self, now: Nanos, from: NodeId, losses: &[Loss]) {
        // All of them first, so that no packet is salvaged by a route that the error also ends.
        for loss in losses {
            self.routes.remove(loss.destination, from);
        }
        for loss in losses {
            let is_unsaved = match self.cache.take(now, from, loss.packet) {
                Some(copy) => self.salvage(now, copy, true).is_some(),
                None => loss.previous_hop == self.id,
            };
            if is_unsaved && let Some(previous_hop) = self.cache.take_previous_hop(now, loss.packet)
            {
                self.add_loss(now, loss.packet, loss.destination, previous_hop);
            }
        }
    }

    fn add_loss(
        &mut self,
        now: Nanos,
        packet: PacketId,
        destination: NodeId,
        previous_hop: NodeId,
    ) {
        self.error.losses.push(Loss {
            packet,
            destination,
            previous_hop,
        });
        if self.error.losses.len() >= MAX_LOSSES {
            self.send_error();
        } else if self.error.due.is_none() {
            self.error.due = Some(self.outbox.jitter(now, self.timers.jitter));
        }
    }

    pub(super) fn send_error(&mut self) {
        let PendingError { losses, .. } = std::mem::take(&mut self.error);
        self.transmit(BROADCAST, &Message::Error(losses));
    }
}
