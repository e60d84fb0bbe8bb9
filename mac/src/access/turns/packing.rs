//! Choosing the packets of a turn.

use super::Turns;
use super::planning::Plan;
use super::schedule::Schedule;
use crate::access::outbound::{Attempt, Outbound, forget_idle, link_to};
use crate::burst::Outgoing;
use crate::rate::{Rates, Speed};
use crate::sequence;
use crate::{Config, Frame, Msdu, Nanos, NodeId};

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
    rates: &'a mut Rates,
    /// For an unannounced turn, whose receivers may be sending.
    schedule: Option<&'a Schedule>,
    budget: Budget,
    load: Load,
    /// Once a neighbour's packet is passed over, so are its later ones.
    closed: Vec<Option<NodeId>>,
}

impl Packer<'_> {
    /// Whether the packet may go in this turn. If so, [`add`](Self::add) must follow.
    fn admits(&mut self, msdu: &Msdu, failures: u32) -> bool {
        if self.closed.contains(&msdu.to) {
            return false;
        }
        let (budget, load) = (self.budget, &self.load);
        let frame = (self.config).frame_time(msdu, self.rates.speed(msdu, failures));
        let airtime = load.airtime + self.config.frame_gap() + frame;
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

    fn add(&mut self, msdu: &Msdu, sequence: u16, retry: bool, speed: Speed) {
        let load = &mut self.load;
        let time = self.config.frame_gap() + self.config.frame_time(msdu, speed);
        load.airtime += time;
        let frame = Frame::in_turn(self.id, msdu, sequence, retry);
        load.frames.push((frame, speed, Some(msdu.tag)));
        let Some(to) = msdu.to else {
            load.has_new_broadcast |= !retry;
            return load.broadcasts.push((msdu.clone(), sequence));
        };
        match load.receivers.iter_mut().find(|(node, _)| *node == to) {
            Some((_, airtime)) => *airtime += time,
            None => load.receivers.push((to, time)),
        }
    }

    fn add_lost(&mut self, link: &mut Outbound) {
        let is_probed = link.is_silent();
        for packet in link.packets.iter_mut().filter(|it| it.sent.is_none()) {
            if self.admits(&packet.msdu, packet.failures) {
                let trial = self.rates.begin_trial(&packet.msdu, packet.failures);
                packet.sent = Some(Attempt::undated(trial));
                self.add(&packet.msdu, packet.sequence, true, trial.speed);
                if is_probed {
                    self.closed.push(Some(link.to));
                }
            }
        }
    }

    /// Returns whether the packet was taken.
    fn add_new(&mut self, link: &mut Outbound, msdu: &Msdu) -> bool {
        let is_probed = link.is_silent() && link.is_awaiting();
        let is_taken = link.has_room() && !is_probed && self.admits(msdu, 0);
        if is_taken {
            let trial = self.rates.begin_trial(msdu, 0);
            let sequence = link.push(msdu.clone(), Attempt::undated(trial));
            self.add(msdu, sequence, false, trial.speed);
        }
        is_taken
    }
}

impl Turns {
    /// The packets that the next turn would carry if it had no limit, each with how often it was lost.
    pub(super) fn backlog(&self) -> impl Iterator<Item = (&Msdu, u32)> {
        let packets = self.outbound.iter().flat_map(|link| &link.packets);
        let lost = packets
            .filter(|it| it.sent.is_none())
            .map(|it| (&it.msdu, it.failures));
        let repeats = self.repeats.ready().iter().map(|(msdu, _)| (msdu, 0));
        repeats
            .chain(lost)
            .chain(self.station.queue.iter().map(|msdu| (msdu, 0)))
    }

    /// Picks the packets that fit: first those that were lost, and then new ones.
    pub(super) fn pack(&mut self, budget: Budget) -> Load {
        let (station, outbound) = (&mut self.station, &mut self.outbound);
        let mut packer = Packer {
            id: station.id,
            config: &station.config,
            rates: &mut station.rates,
            schedule: (!matches!(self.plan, Plan::Reserved(_))).then_some(&self.schedule),
            budget,
            load: Load::default(),
            closed: Vec::new(),
        };
        for (msdu, sequence) in self.repeats.ready() {
            if packer.admits(msdu, 0) {
                packer.add(msdu, *sequence, true, Speed::Basic);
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
                let is_taken = packer.admits(msdu, 0);
                if is_taken {
                    let sequence = sequence::take(&mut self.next_broadcast);
                    packer.add(msdu, sequence, false, Speed::Basic);
                }
                return is_taken;
            };
            packer.add_new(link_to(outbound, to, &mut station.rng), msdu)
        });
        forget_idle(outbound);
        packer.load
    }
}
