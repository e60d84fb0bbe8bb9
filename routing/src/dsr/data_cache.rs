//! Cooperative salvaging, from CHAMP: each node keeps copies of the packets that it last sent on.
//! A route error names the packets lost, and the nearest upstream node that has a copy and another
//! route sends it again.

use std::collections::VecDeque;

use super::Dsr;
use super::cache::Purpose;
use super::wire::{MAX_SALVAGES, Packet};
use crate::{Nanos, NodeId, PacketId, Report};

/// One node sends one packet again at most this often, so that no packet circles for ever.
const MAX_RESENDS: u8 = 3;

#[derive(Debug)]
struct Spare {
    packet: Packet,
    resends: u8,
    /// Whether its loss has been dealt with since it was last sent.
    answered: bool,
}

#[derive(Debug)]
pub(super) struct DataCache {
    /// Newest first.
    spares: VecDeque<Spare>,
    capacity: usize,
}

impl DataCache {
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            spares: VecDeque::new(),
            capacity,
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.capacity > 0
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = PacketId> {
        self.spares.iter().map(|spare| spare.packet.ip.id())
    }

    pub(super) fn keep(&mut self, packet: &Packet) {
        if self.is_on() {
            let old = self
                .spares
                .iter()
                .position(|spare| spare.packet.ip.id() == packet.ip.id());
            let resends = old
                .and_then(|i| self.spares.remove(i))
                .map_or(0, |spare| spare.resends);
            self.spares.truncate(self.capacity - 1);
            self.spares.push_front(Spare {
                packet: packet.clone(),
                resends,
                answered: false,
            });
        }
    }
}

impl Dsr {
    /// Takes off the list the packets that need not be reported further upstream.
    pub(super) fn resend(&mut self, now: Nanos, from: NodeId, lost: &mut Vec<PacketId>) {
        lost.retain(|&id| {
            let Some(spare) = self
                .data_cache
                .spares
                .iter_mut()
                .find(|spare| spare.packet.ip.id() == id)
            else {
                return true;
            };
            // Cache updates branch, and only the branch that retraces the packet may save it.
            if spare.packet.next_hop() != from || std::mem::replace(&mut spare.answered, true) {
                return false;
            }
            if spare.resends == MAX_RESENDS {
                return true;
            }
            spare.resends += 1;
            let copy = spare.packet.clone();
            !self.send_copy(now, copy)
        });
    }

    /// Returns whether there was a way. The source can always seek one.
    fn send_copy(&mut self, now: Nanos, copy: Packet) -> bool {
        let salvaged = Report::Salvaged {
            packet: copy.ip.id(),
            cached_copy: true,
        };
        if copy.ip.source == self.id {
            self.outbox.report(salvaged);
            self.originate(now, copy);
        } else if copy.route.salvages < MAX_SALVAGES
            && let Some(route) = self.find(
                now,
                copy.ip.destination,
                Purpose::Salvage,
                copy.route.upstream(),
            )
        {
            self.outbox.report(salvaged);
            self.divert(now, route, copy);
        } else {
            return false;
        }
        true
    }
}
