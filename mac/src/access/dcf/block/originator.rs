//! The sender's window: packets that have a sequence number and await their block ACK.

use rustc_hash::FxHashMap;

use crate::rate::Trial;
use crate::sequence::{SEQUENCES, WINDOW, distance};
use crate::{Msdu, NodeId};

#[derive(Debug)]
pub(crate) struct Outstanding {
    pub(crate) msdu: Msdu,
    pub(crate) sequence: u16,
    pub(crate) sent: bool,
    pub(crate) attempts: u32,
    /// Its part in the present burst. At a rate that has fallen, there may be no room for it.
    pub(crate) trial: Option<Trial>,
}

/// A station serves one neighbour at a time, so one window is enough.
#[derive(Debug)]
pub(crate) struct Originator {
    /// Oldest first.
    pub(crate) outstanding: Vec<Outstanding>,
    /// A packet was given up since the last burst, so the owner may take back the rest.
    pub(crate) in_doubt: bool,
    /// The neighbour answers, and may be holding packets back for one that was given up.
    pub(crate) owes_request: bool,
    first_sequence: u16,
    next_sequences: FxHashMap<NodeId, u16>,
}

impl Originator {
    pub(crate) fn new(first_sequence: u16) -> Self {
        Self {
            outstanding: Vec::new(),
            in_doubt: false,
            owes_request: false,
            first_sequence,
            next_sequences: FxHashMap::default(),
        }
    }

    pub(crate) fn is_settled(&self) -> bool {
        self.outstanding.is_empty() && !self.owes_request
    }

    /// Nothing before this number will be sent to the neighbour again.
    pub(crate) fn start(&self, to: NodeId) -> u16 {
        (self.outstanding.first()).map_or(self.next_sequence(to), |oldest| oldest.sequence)
    }

    /// How many more packets the window takes.
    pub(crate) fn room(&self, to: NodeId) -> usize {
        (WINDOW - distance(self.start(to), self.next_sequence(to))).into()
    }

    pub(crate) fn push(&mut self, to: NodeId, msdu: Msdu, trial: Trial) {
        let sequence = self.next_sequence(to);
        self.next_sequences.insert(to, (sequence + 1) % SEQUENCES);
        self.outstanding.push(Outstanding {
            msdu,
            sequence,
            sent: false,
            attempts: 0,
            trial: Some(trial),
        });
    }

    /// The packets of the present burst.
    pub(crate) fn burst(&self) -> impl Iterator<Item = (&Outstanding, Trial)> {
        (self.outstanding.iter()).filter_map(|packet| Some((packet, packet.trial?)))
    }

    /// Those packets' trials, each with whether a block ACK names it.
    pub(crate) fn fates(&self, start: u16, bitmap: u64) -> Vec<(Trial, bool)> {
        let has_arrived =
            |packet: &Outstanding| bitmap >> distance(start, packet.sequence) & 1 == 1;
        (self.burst().map(|(it, trial)| (trial, has_arrived(it)))).collect()
    }

    /// Forgets the packets that a block ACK names. Gives up the oldest of the rest if it has had
    /// `max_attempts`.
    pub(crate) fn acknowledge(
        &mut self,
        start: u16,
        bitmap: u64,
        max_attempts: u32,
    ) -> Option<Msdu> {
        self.outstanding
            .retain(|packet| bitmap >> distance(start, packet.sequence) & 1 == 0);
        let oldest = self.outstanding.first();
        self.owes_request = oldest.is_some_and(|oldest| oldest.attempts >= max_attempts);
        self.owes_request.then(|| self.give_up()).flatten()
    }

    /// Gives up the oldest packet. The others start their count afresh, so that the owner hears of
    /// failures no more often than it would without bursts.
    pub(crate) fn give_up(&mut self) -> Option<Msdu> {
        self.in_doubt = true;
        for packet in &mut self.outstanding {
            packet.attempts = 0;
        }
        (!self.outstanding.is_empty()).then(|| self.outstanding.remove(0).msdu)
    }

    fn next_sequence(&self, to: NodeId) -> u16 {
        *self.next_sequences.get(&to).unwrap_or(&self.first_sequence)
    }
}
