//! Packets that have been sent to a neighbour, until it acknowledges them or they are given up.

use std::ops::Range;

use rand::{Rng, RngExt};

use crate::frame::turn::Ack;
use crate::rate::{Costs, Demand, Rates, Trial};
use crate::sequence::{self, SEQUENCES, WINDOW, distance};
use crate::station::Station;
use crate::{Msdu, Nanos, NodeId};

/// A receiver hears where its window starts in this many turns after a packet was given up.
const WINDOW_REPEATS: u8 = 2;

/// A neighbour that has been silent for this many of our turns gets one packet in each.
const PROBING_AFTER: u32 = 2;

/// Neighbours that are remembered though nothing is under way to them.
const MAX_IDLE_LINKS: usize = 128;

/// One sending of a packet.
#[derive(Clone, Debug, Default)]
pub(super) struct Attempt {
    /// Our turn, which is empty until it has been put together. Under TDMA, the frame alone.
    pub(super) turn: Range<Nanos>,
    /// When the receiver's answer should have been heard.
    pub(super) answer_due: Nanos,
    pub(super) trial: Trial,
}

impl Attempt {
    pub(super) fn undated(trial: Trial) -> Self {
        Self {
            trial,
            ..Self::default()
        }
    }
}

#[derive(Debug)]
pub(super) struct Packet {
    pub(super) msdu: Msdu,
    pub(super) sequence: u16,
    /// Its last attempt, until that has been judged.
    pub(super) sent: Option<Attempt>,
    /// Attempts that the receiver could have heard, and did not acknowledge.
    pub(super) failures: u32,
    /// Attempts that its own turn kept it from hearing.
    excused: u32,
}

/// Chooses the rate of each neighbour that has packets waiting.
pub(super) fn choose_rates(now: Nanos, station: &mut Station, links: &[Outbound], costs: Costs) {
    if !station.rates.adapts() {
        return;
    }
    let lost = links.iter().flat_map(|link| &link.packets);
    let lost = lost.filter(|it| it.sent.is_none()).map(|it| &it.msdu);
    let mut waiting: Vec<_> = lost.chain(station.queue.iter()).collect();
    waiting.sort_by_key(|msdu| msdu.to);
    for packets in waiting.chunk_by(|one, other| one.to == other.to) {
        let demand = Demand::of(packets.iter().copied(), costs);
        if let Some((to, demand)) = packets[0].to.zip(demand) {
            station.rates.choose(now, to, demand);
        }
    }
}

/// The link to a neighbour, which is new if there was none.
pub(super) fn link_to<'a>(
    links: &'a mut Vec<Outbound>,
    to: NodeId,
    rng: &mut impl Rng,
) -> &'a mut Outbound {
    let place = links.iter().position(|link| link.to == to);
    let place = place.unwrap_or_else(|| {
        // Random, so that a restarted station's packets are not taken for retries.
        links.push(Outbound::new(to, rng.random_range(0..SEQUENCES)));
        links.len() - 1
    });
    &mut links[place]
}

pub(super) fn forget_idle(links: &mut Vec<Outbound>) {
    let mut excess = links.len().saturating_sub(MAX_IDLE_LINKS);
    links.retain(|link| {
        let is_forgotten = excess > 0 && !link.is_open();
        excess -= usize::from(is_forgotten);
        !is_forgotten
    });
}

/// Gives back what is under way to a neighbour, if a packet for it has just been given up.
pub(super) fn withdraw(links: &mut [Outbound], neighbor: NodeId) -> Vec<Msdu> {
    let link = (links.iter_mut()).find(|it| it.to == neighbor && it.is_in_doubt);
    let packets = link.into_iter().flat_map(|link| link.packets.drain(..));
    packets.map(|packet| packet.msdu).collect()
}

/// All that is under way to one neighbour.
#[derive(Debug)]
pub(super) struct Outbound {
    pub(super) to: NodeId,
    /// Oldest first.
    pub(super) packets: Vec<Packet>,
    next_sequence: u16,
    /// Turns of ours in a row after which nothing at all was heard from it.
    pub(super) silent_turns: u32,
    /// When the first of them was judged.
    pub(super) silent_since: Nanos,
    /// A packet was given up since the last turn, so the owner may take back the rest.
    pub(super) is_in_doubt: bool,
    window_repeats: u8,
}

impl Outbound {
    fn new(to: NodeId, first_sequence: u16) -> Self {
        Self {
            to,
            packets: Vec::new(),
            next_sequence: first_sequence,
            silent_turns: 0,
            silent_since: 0,
            is_in_doubt: false,
            window_repeats: 0,
        }
    }

    fn start(&self) -> u16 {
        (self.packets.first()).map_or(self.next_sequence, |oldest| oldest.sequence)
    }

    /// Whether it gets only one packet in each turn.
    pub(super) fn is_silent(&self) -> bool {
        self.silent_turns >= PROBING_AFTER
    }

    pub(super) fn has_room(&self) -> bool {
        distance(self.start(), self.next_sequence) < WINDOW
    }

    /// Takes a packet that is going into a turn, and returns its sequence number.
    pub(super) fn push(&mut self, msdu: Msdu, attempt: Attempt) -> u16 {
        let sequence = sequence::take(&mut self.next_sequence);
        self.packets.push(Packet {
            msdu,
            sequence,
            sent: Some(attempt),
            failures: 0,
            excused: 0,
        });
        sequence
    }

    /// Completes the attempts of the turn that has just been put together.
    pub(super) fn date_attempts(&mut self, turn: &Range<Nanos>, answer_due: Nanos) {
        let attempts = self.packets.iter_mut().flat_map(|packet| &mut packet.sent);
        for attempt in attempts.filter(|attempt| attempt.turn.is_empty()) {
            (attempt.turn, attempt.answer_due) = (turn.clone(), answer_due);
        }
    }

    /// Whether the next header has something to say about it.
    pub(super) fn is_open(&self) -> bool {
        !self.packets.is_empty() || self.window_repeats > 0
    }

    pub(super) fn is_awaiting(&self) -> bool {
        self.packets.iter().any(|packet| packet.sent.is_some())
    }

    pub(super) fn answer_due(&self) -> Option<Nanos> {
        let attempts = self.packets.iter().flat_map(|packet| &packet.sent);
        attempts.map(|attempt| attempt.answer_due).min()
    }

    /// Its entry in a header: nothing before this number will be sent again.
    pub(super) fn take_window(&mut self) -> (NodeId, u16) {
        self.window_repeats = self.window_repeats.saturating_sub(1);
        (self.to, self.start())
    }

    /// Tells `rates` what the neighbour's header shows: the attempts that it acknowledges, and
    /// those that `has_missed` says it should have.
    pub(super) fn teach(
        &self,
        rates: &mut Rates,
        ack: Option<&Ack>,
        has_missed: impl Fn(&Attempt) -> bool,
    ) {
        if !rates.adapts() {
            return;
        }
        let fate = |packet: &Packet| {
            let attempt = packet.sent.as_ref()?;
            let has_arrived = ack.is_some_and(|ack| ack.covers(packet.sequence));
            (has_arrived || has_missed(attempt)).then_some((attempt.trial, has_arrived))
        };
        rates.learn(
            self.to,
            &Vec::from_iter(self.packets.iter().filter_map(fate)),
        );
    }

    /// Forgets the packets that have come. Returns whether there were any.
    pub(super) fn acknowledge(&mut self, ack: &Ack) -> bool {
        let before = self.packets.len();
        self.packets.retain(|packet| !ack.covers(packet.sequence));
        self.packets.len() < before
    }

    /// Counts the attempts that are `overdue` as lost, so that they are made again.
    /// `was_deaf` tells whether the receiver could not have heard a turn. Returns `None` if there
    /// were none, and otherwise whether any counts against the link.
    pub(super) fn judge(
        &mut self,
        overdue: impl Fn(&Attempt) -> bool,
        was_deaf: impl Fn(&Range<Nanos>) -> bool,
    ) -> Option<bool> {
        let mut verdict = None;
        for packet in &mut self.packets {
            if let Some(attempt) = packet.sent.take_if(|attempt| overdue(attempt)) {
                let counts = !was_deaf(&attempt.turn);
                packet.failures += u32::from(counts);
                packet.excused += u32::from(!counts);
                verdict = verdict.max(Some(counts));
            }
        }
        verdict
    }

    /// Whether the oldest packet has had its attempts. Excuses do not go on for ever.
    pub(super) fn is_exhausted(&self, attempts: u32) -> bool {
        (self.packets.first()).is_some_and(|it| it.failures.max(it.excused / 2) >= attempts)
    }

    /// Gives up the oldest packet. The others start their count afresh, so that the owner hears of
    /// one failure at a time.
    pub(super) fn give_up(&mut self) -> Option<Msdu> {
        (self.is_in_doubt, self.window_repeats) = (true, WINDOW_REPEATS);
        for packet in &mut self.packets {
            (packet.failures, packet.excused) = (0, 0);
        }
        (!self.packets.is_empty()).then(|| self.packets.remove(0).msdu)
    }
}
