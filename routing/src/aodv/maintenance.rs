//! Breaks and route errors (RFC 3561, sections 6.11 and 6.12).

use super::Aodv;
use super::config::{LinkSensing, LocalRepair};
use super::table::Precursors;
use super::wire::{MAX_UNREACHABLE, Message, RouteError, is_message};
use crate::Dialect;
use crate::ip::DEFAULT_TTL;
use crate::{Action, BROADCAST, Datagram, DropCause, Nanos, NodeId, Report};

impl Aodv {
    pub(super) fn link_failed(&mut self, now: Nanos, neighbor: NodeId, datagram: Datagram) {
        let is_data = !is_message(&datagram);
        let is_reply = !is_data && matches!(Message::parse(&datagram), Ok(Message::Reply(_)));
        if self.is_rfc() {
            self.screen.note_failure(now, neighbor, is_reply);
        } else if is_reply {
            (self.neighbors).blacklist(now, neighbor, self.timers.blacklist);
        }
        if self.config.link_sensing == LinkSensing::Hello {
            if is_data {
                self.outbox.drop(datagram.id(), DropCause::LinkFailure);
            }
            return;
        }
        let is_spared = self.config.dialect == Dialect::Ns2
            && (!is_data || self.repair_alone(now, neighbor, &datagram));
        if !is_spared {
            self.break_link(now, neighbor, is_data.then_some(&datagram));
        }
        self.undeliverable(now, datagram);
    }

    /// ns-2's local repair, which leaves the neighbour's other routes and queued packets to fail
    /// by themselves, each with a new repair if the last is over.
    /// Returns whether a repair is under way.
    fn repair_alone(&mut self, now: Nanos, neighbor: NodeId, failed: &Datagram) -> bool {
        if self.table.valid(now, failed.destination).is_none() {
            return self.is_repairing(failed.destination);
        }
        let is_started = self.try_repair(now, failed);
        if is_started {
            self.report_break(neighbor);
        }
        is_started
    }

    fn report_break(&mut self, neighbor: NodeId) {
        self.outbox.report(Report::LinkRemoved {
            from: self.id,
            to: neighbor,
        });
    }

    /// Ends the routes through a neighbour. That of the packet that `failed` may be repaired.
    pub(super) fn break_link(&mut self, now: Nanos, neighbor: NodeId, failed: Option<&Datagram>) {
        self.reported.forget(neighbor);
        let mut lost = self.table.invalidate_through(now, neighbor);
        if !lost.is_empty() {
            self.report_break(neighbor);
        }
        if let Some(failed) = failed
            && lost.contains(&failed.destination)
            && self.try_repair(now, failed)
        {
            lost.retain(|&destination| destination != failed.destination);
        }
        self.tell_precursors(now, &lost, false);
        // The packets queued behind this one would fail too.
        self.outbox.push(Action::Recall(neighbor));
    }

    fn try_repair(&mut self, now: Nanos, failed: &Datagram) -> bool {
        let Some(route) = self.table.entry(now, failed.destination) else {
            return false;
        };
        let hops = route.hops;
        let travelled = DEFAULT_TTL.saturating_sub(failed.ttl);
        let is_worthwhile = match self.config.local_repair {
            LocalRepair::Off => false,
            LocalRepair::PastHalfway => travelled > hops,
            LocalRepair::Always => 10 * u32::from(hops) <= 3 * u32::from(self.config.net_diameter),
        };
        if !is_worthwhile || failed.source == self.id {
            return false;
        }
        // The request must ask for a newer number than the nodes upstream have.
        route.invalidate(now);
        self.repair(now, failed.destination, hops, travelled);
        true
    }

    /// Deals with a packet whose next hop is gone.
    pub(super) fn undeliverable(&mut self, now: Nanos, datagram: Datagram) {
        if is_message(&datagram) {
            return;
        }
        if self.is_repairing(datagram.destination) {
            self.buffer.push(now, datagram, &mut self.outbox);
        } else if datagram.source == self.id && self.config.local_repair == LocalRepair::Always {
            self.originate(now, datagram);
        } else {
            self.outbox.drop(datagram.id(), DropCause::LinkFailure);
        }
    }

    /// Tells a neighbour that sent data for `destination` that this node cannot relay it.
    pub(super) fn refuse(&mut self, now: Nanos, from: NodeId, destination: NodeId) {
        let mut to = Precursors::from_slice(&[from]);
        let mut sequence = None;
        if let Some(route) = self.table.entry(now, destination) {
            route.invalidate(now);
            sequence = route.sequence;
            to.append(&mut route.precursors);
        }
        if now < self.silent_until {
            to.push(BROADCAST);
        }
        let error = RouteError {
            no_delete: false,
            unreachable: vec![(destination, sequence.unwrap_or_default())],
        };
        self.send_error(now, &to, error);
    }

    pub(super) fn take_error(&mut self, now: Nanos, from: NodeId, error: &RouteError) {
        let mut affected = Vec::new();
        for &(destination, sequence) in &error.unreachable {
            if let Some(route) = self.table.valid(now, destination)
                && route.next_hop == from
            {
                if !error.no_delete {
                    route.invalidate(now);
                    // Copying an older number, as the RFC's text allows, can make a loop.
                    route.sequence = route.sequence.map(|own| own.or_newer(Some(sequence)));
                }
                affected.push(destination);
            }
        }
        if now >= self.silent_until {
            self.tell_precursors(now, &affected, error.no_delete);
        }
    }

    /// Sends an error about those of `destinations` that some neighbour reaches through this node.
    pub(super) fn tell_precursors(&mut self, now: Nanos, destinations: &[NodeId], no_delete: bool) {
        let mut to = Precursors::new();
        let mut unreachable = Vec::new();
        for &destination in destinations {
            if let Some(route) = self.table.entry(now, destination)
                && !route.precursors.is_empty()
            {
                unreachable.push((destination, route.sequence.unwrap_or_default()));
                to.extend_from_slice(&route.precursors);
                if !no_delete {
                    route.precursors.clear();
                }
            }
        }
        for part in unreachable.chunks(MAX_UNREACHABLE) {
            let error = RouteError {
                no_delete,
                unreachable: part.to_vec(),
            };
            self.send_error(now, &to, error);
        }
    }

    /// An error over the rate limit is not missed: the next data packet brings it on again.
    fn send_error(&mut self, now: Nanos, to: &[NodeId], error: RouteError) {
        if self.error_limit.admit(now).is_err() {
            return;
        }
        let message = Message::Error(error);
        match to {
            [one, rest @ ..]
                if self.config.dialect == Dialect::Rfc && rest.iter().all(|other| other == one) =>
            {
                self.transmit(now, *one, 1, &message);
            }
            _ => self.broadcast_jittered(now, 1, &message),
        }
    }
}
