//! Choosing the packets of a turn.

use rand::RngExt;

use super::Turns;
use super::outbound::{Attempt, Outbound};
use super::planning::Plan;
use super::schedule::Schedule;
use crate::burst::Outgoing;
use crate::sequence::{self, SEQUENCES};
use crate::{Config, Frame, Msdu, Nanos, NodeId, Rate};

/// A neighbour that has been silent for this many of our turns gets one packet in each.
const PROBING_AFTER: u32 = 2;

/// Neighbours that are remembered though nothing is under way to them.
const MAX_IDLE_LINKS: usize = 128;

/// The air time that a turn has for packets.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    /// When the first packet would begin.
    pub(super) start: Nanos,
    /// For a packet that goes alone.
    pub(super) alone: Nanos,
    /// For several.
    pub(super) shared: Nanos,
    /// What each further receiver adds to the header.
    pub(super) per_receiver: Nanos,
}

/// The packets of a turn.
#[derive(Default)]
pub(super) struct Load {
    pub(super) frames: Vec<Outgoing>,
    /// Their air time, with a gap before each.
    pub(super) airtime: Nanos,
    /// Each broadcast, with its sequence number.
    pub(super) broadcasts: Vec<(Msdu, u16)>,
    pub(super) has_new_broadcast: bool,
    /// The air time of each receiver's.
    pub(super) receivers: Vec<(NodeId, Nanos)>,
}

struct Packer<'a> {
    id: NodeId,
    config: &'a Config,
    /// For an unannounced turn, whose receivers may be sending.
    schedule: Option<&'a Schedule>,
    budget: Budget,
    load: Load,
    /// Once a neighbour's packet is passed over, so are its later ones.
    closed: Vec<Option<NodeId>>,
}

impl Packer<'_> {
    /// Whether the packet may go in this turn. If so, [`add`](Self::add) must follow.
    fn admits(&mut self, msdu: &Msdu) -> bool {
        if self.closed.contains(&msdu.to) {
            return false;
        }
        let (budget, load) = (self.budget, &self.load);
        let airtime = load.airtime + self.config.frame_gap() + self.config.frame_time(msdu);
        let fits = match load.frames.is_empty() {
            true => airtime <= budget.alone,
            false => airtime + load.receivers.len() as Nanos * budget.per_receiver <= budget.shared,
        };
        let span = budget.start + load.airtime..budget.start + airtime;
        let is_deaf = (self.schedule.zip(msdu.to)).is_some_and(|(it, to)| it.is_deaf(to, &span));
        if !fits || is_deaf {
            self.closed.push(msdu.to);
        }
        fits && !is_deaf
    }

    fn add(&mut self, msdu: &Msdu, sequence: u16, retry: bool) {
        let (from, duration, packet, load) = (self.id, 0, msdu.packet.clone(), &mut self.load);
        let time = self.config.frame_gap() + self.config.frame_time(msdu);
        load.airtime += time;
        let Some(to) = msdu.to else {
            load.broadcasts.push((msdu.clone(), sequence));
            load.has_new_broadcast |= !retry;
            let frame = Frame::Data {
                duration,
                to: None,
                from,
                sequence,
                retry,
                packet,
            };
            return load.frames.push((frame, Rate::Basic, Some(msdu.tag)));
        };
        let frame = Frame::QosData {
            duration,
            to,
            from,
            sequence,
            retry,
            packet,
        };
        load.frames.push((frame, Rate::Data, Some(msdu.tag)));
        match load.receivers.iter_mut().find(|(node, _)| *node == to) {
            Some((_, airtime)) => *airtime += time,
            None => load.receivers.push((to, time)),
        }
    }

    fn add_lost(&mut self, link: &mut Outbound) {
        for packet in link.packets.iter_mut().filter(|it| it.sent.is_none()) {
            if self.admits(&packet.msdu) {
                packet.sent = Some(Attempt::default());
                self.add(&packet.msdu, packet.sequence, true);
                if link.silent_turns >= PROBING_AFTER {
                    self.closed.push(Some(link.to));
                }
            }
        }
    }

    /// Returns whether the packet was taken.
    fn add_new(&mut self, link: &mut Outbound, msdu: &Msdu) -> bool {
        let is_probed = link.silent_turns >= PROBING_AFTER && link.is_awaiting();
        let is_taken = link.has_room() && !is_probed && self.admits(msdu);
        if is_taken {
            self.add(msdu, link.push(msdu.clone()), false);
        }
        is_taken
    }
}

impl Turns {
    /// The packets that the next turn would carry if it had no limit.
    pub(super) fn backlog(&self) -> impl Iterator<Item = &Msdu> {
        let packets = self.outbound.iter().flat_map(|link| &link.packets);
        let lost = packets.filter(|it| it.sent.is_none()).map(|it| &it.msdu);
        let repeats = self.repeats.ready().iter().map(|(msdu, _)| msdu);
        repeats.chain(lost).chain(self.station.queue.iter())
    }

    /// Picks the packets that fit: first those that were lost, and then new ones.
    pub(super) fn pack(&mut self, budget: Budget) -> Load {
        let (station, outbound) = (&mut self.station, &mut self.outbound);
        let mut packer = Packer {
            id: station.id,
            config: &station.config,
            schedule: (!matches!(self.plan, Plan::Reserved(_))).then_some(&self.schedule),
            budget,
            load: Load::default(),
            closed: Vec::new(),
        };
        for (msdu, sequence) in self.repeats.ready() {
            if packer.admits(msdu) {
                packer.add(msdu, *sequence, true);
            }
        }
        for link in outbound.iter_mut() {
            link.is_in_doubt = false;
            packer.add_lost(link);
        }
        // No neighbour's retries are always first.
        if !outbound.is_empty() {
            outbound.rotate_left(1);
        }
        station.queue.take(|msdu| {
            let Some(to) = msdu.to else {
                let is_taken = packer.admits(msdu);
                if is_taken {
                    packer.add(msdu, sequence::take(&mut self.next_broadcast), false);
                }
                return is_taken;
            };
            let known = outbound.iter().position(|link| link.to == to);
            let place = known.unwrap_or_else(|| {
                // Random, so that a restarted station's packets are not taken for retries.
                outbound.push(Outbound::new(to, station.rng.random_range(0..SEQUENCES)));
                outbound.len() - 1
            });
            packer.add_new(&mut outbound[place], msdu)
        });
        let mut excess = outbound.len().saturating_sub(MAX_IDLE_LINKS);
        outbound.retain(|link| {
            let is_forgotten = excess > 0 && !link.is_open();
            excess -= usize::from(is_forgotten);
            !is_forgotten
        });
        packer.load
    }
}
