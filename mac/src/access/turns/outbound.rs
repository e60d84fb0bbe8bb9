//! Packets that have been sent to a neighbour, until it acknowledges them or they are given up.

use super::spans::Span;
use crate::frame::turn::Ack;
use crate::sequence::{self, WINDOW, distance};
use crate::{Msdu, Nanos, NodeId};

/// A receiver hears where its window starts in this many turns after a packet was given up.
const WINDOW_REPEATS: u8 = 2;

/// One sending of a packet.
#[derive(Clone, Debug, Default)]
pub(super) struct Attempt {
    /// Our turn. It is empty until the turn has been put together.
    pub(super) turn: Span,
    /// When the receiver's answer should have been heard.
    pub(super) answer_due: Nanos,
}

#[derive(Debug)]
pub(super) struct Packet {
    pub(super) msdu: Msdu,
    pub(super) sequence: u16,
    /// Its last attempt, until that has been judged.
    pub(super) sent: Option<Attempt>,
    /// Attempts that the receiver could have heard, and did not acknowledge.
    failures: u32,
    /// Attempts that its own turn kept it from hearing.
    excused: u32,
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
    pub(super) fn new(to: NodeId, first_sequence: u16) -> Self {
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

    pub(super) fn has_room(&self) -> bool {
        distance(self.start(), self.next_sequence) < WINDOW
    }

    /// Takes a packet that is going into a turn, and returns its sequence number.
    pub(super) fn push(&mut self, msdu: Msdu) -> u16 {
        let sequence = sequence::take(&mut self.next_sequence);
        self.packets.push(Packet {
            msdu,
            sequence,
            sent: Some(Attempt::default()),
            failures: 0,
            excused: 0,
        });
        sequence
    }

    /// Completes the attempts of the turn that has just been put together.
    pub(super) fn date_attempts(&mut self, turn: &Span, answer_due: Nanos) {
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
        was_deaf: impl Fn(&Span) -> bool,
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
