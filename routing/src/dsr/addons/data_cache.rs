//! Cooperative salvaging, from CHAMP: each node keeps copies of the packets that it last sent on.
//! A route error names the packets lost, and the nearest upstream node that has a copy and another
//! route sends it again.

use std::collections::VecDeque;

use crate::dsr::Dsr;
use crate::dsr::cache::Purpose;
use crate::dsr::wire::{MAX_SALVAGES, Packet};
use crate::{Host, Nanos, NodeId, PacketId, Report};

/// One node sends one packet again at most this often, so that no packet circles for ever.
const MAX_RESENDS: u8 = 3;

#[derive(Debug)]
struct CachedCopy {
    packet: Packet,
    /// After this its number may name another packet.
    until: Nanos,
    resends: u8,
    /// Whether its loss has been dealt with since it was last sent.
    answered: bool,
}

impl CachedCopy {
    fn is(&self, now: Nanos, id: PacketId) -> bool {
        self.packet.ip.id() == id && now < self.until
    }
}

#[derive(Debug)]
pub(super) struct DataCache {
    /// Newest first.
    copies: VecDeque<CachedCopy>,
    capacity: usize,
    lifetime: Nanos,
}

impl DataCache {
    pub(super) fn new(host: &Host, capacity: usize) -> Self {
        Self {
            copies: VecDeque::new(),
            capacity,
            lifetime: host.packet_lifetime(),
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.capacity > 0
    }

    pub(super) fn ids(&self) -> impl Iterator<Item = PacketId> {
        self.copies.iter().map(|cached| cached.packet.ip.id())
    }

    pub(super) fn keep(&mut self, now: Nanos, packet: Packet) {
        if self.is_on() {
            let old = self
                .copies
                .iter()
                .position(|cached| cached.is(now, packet.ip.id()));
            let resends = old
                .and_then(|i| self.copies.remove(i))
                .map_or(0, |cached| cached.resends);
            self.copies.truncate(self.capacity - 1);
            self.copies.push_front(CachedCopy {
                packet,
                until: now + self.lifetime,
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
            let congestion = &self.addons.congestion;
            let Some(cached) = self
                .addons
                .data_cache
                .copies
                .iter_mut()
                .find(|cached| cached.is(now, id))
            else {
                return true;
            };
            // Cache updates branch, and only the branch that retraces the packet may save it.
            if cached.packet.next_hop() != from || std::mem::replace(&mut cached.answered, true) {
                return false;
            }
            if congestion.is_congested(now, &cached.packet) {
                return false;
            }
            if cached.resends == MAX_RESENDS {
                return true;
            }
            cached.resends += 1;
            let copy = cached.packet.clone();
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
