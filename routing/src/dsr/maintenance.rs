//! Route maintenance: route errors and salvaging (RFC 4728, section 8.3).

use super::Dsr;
use super::cache::Purpose;
use super::path::{Link, reversed};
use super::wire::{MAX_ERRORS, MAX_SALVAGES, Packet, RouteError};
use crate::{Action, DropCause, Nanos, NodeId, Report};

#[derive(Debug, Default)]
pub(super) struct Maintenance {
    /// Nodes told of the latest failure: each needs one error, however many packets it lost.
    told: Vec<NodeId>,
    /// The last error that was meant for this node, and when it came.
    last_error: Option<(Nanos, RouteError)>,
}

impl Dsr {
    pub(super) fn link_failed(&mut self, now: Nanos, neighbor: NodeId, packet: Packet) {
        self.forget(
            now,
            Link {
                from: self.id,
                to: neighbor,
            },
        );
        self.maintenance.told.clear();
        // Every attempt failed, so the packets queued behind this one would fail too.
        self.outbox.push(Action::Recall(neighbor));
        self.undeliverable(now, neighbor, packet);
    }

    /// Deals with a packet whose next hop is gone.
    pub(super) fn undeliverable(&mut self, now: Nanos, neighbor: NodeId, packet: Packet) {
        let link = Link {
            from: self.id,
            to: neighbor,
        };
        self.send_error(now, link, &packet);
        self.salvage(now, link, packet);
    }

    /// Tells the node that chose the packet's route.
    fn send_error(&mut self, now: Nanos, link: Link, failed: &Packet) {
        let travelled = &failed.route.path[..failed.route.next];
        let Some(&head) = travelled.first() else {
            return;
        };
        let error = RouteError {
            link,
            destination: head,
            salvages: failed.route.salvages,
        };
        if head == self.id {
            self.maintenance.last_error = Some((now, error));
        } else if !self.maintenance.told.contains(&head) && failed.errors.len() < MAX_ERRORS {
            self.maintenance.told.push(head);
            let mut packet = self.message(reversed(travelled));
            packet.errors.push(error);
            packet.errors.extend(&failed.errors);
            self.transmit(&packet);
        }
    }

    fn salvage(&mut self, now: Nanos, link: Link, packet: Packet) {
        let destination = packet.ip.destination;
        let is_data = packet.data().is_some();
        if is_data && packet.ip.source == self.id {
            return self.originate(now, packet);
        }
        let offers_broken_route = packet
            .reply
            .as_ref()
            .is_some_and(|route| link.position(route).is_some());
        if !self.config.salvage || packet.route.salvages >= MAX_SALVAGES || offers_broken_route {
            self.give_up(&packet, DropCause::LinkFailure);
        } else if let Some(route) = self.find(now, destination, Purpose::Salvage) {
            self.send_by(route, packet);
        } else if is_data {
            self.buffer.push(now, packet, &mut self.outbox);
            self.search(now, destination);
        }
    }

    /// Acts on the errors in any packet, whoever they are for.
    pub(super) fn take_errors(&mut self, now: Nanos, packet: &Packet) {
        for error in &packet.errors {
            self.forget(now, error.link);
            if error.destination == self.id && packet.ip.destination == self.id {
                self.maintenance.last_error = Some((now, *error));
            }
        }
    }

    fn forget(&mut self, now: Nanos, link: Link) {
        if self.cache.remove(now, link) {
            self.outbox.report(Report::LinkRemoved {
                from: link.from,
                to: link.to,
            });
        }
    }

    /// The error to put on a flood, so that no cache answers with the link that just broke.
    pub(super) fn error_to_repeat(&mut self, now: Nanos) -> Option<RouteError> {
        let (when, error) = self.maintenance.last_error.take()?;
        (self.config.gratuitous_errors && now <= when + self.timers.hold_off).then_some(error)
    }
}
