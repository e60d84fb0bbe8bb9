//! Packets from neighbours: each goes up once and, unless it is very late, in order.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::frame::turn::Ack;
use crate::sequence::{SEQUENCES, WINDOW, distance};
use crate::station::Station;
use crate::{Event, Frame, Level, Nanos, NodeId};

/// Beyond this many, the neighbour that has been silent longest is forgotten.
const MAX_SENDERS: usize = 128;

/// Frames remembered of each sender, to know a retry. Four times as many that are overheard are.
const REMEMBERED: usize = 2 * WINDOW as usize;

/// Packets that may wait for earlier ones, from all neighbours together.
const MAX_WAITING: usize = 16 * WINDOW as usize;

#[derive(Debug)]
struct Sender {
    id: NodeId,
    heard: Nanos,
    /// The sequence number of the first slot.
    next: u16,
    /// Packets that wait behind a missing one.
    slots: VecDeque<Option<(Bytes, Level)>>,
    /// The CRC tells a retry from the new packet of a sender that has restarted.
    seen: VecDeque<(u16, u32)>,
    /// What has come since our last turn, and in the one before. Each packet is acknowledged
    /// twice, so that one lost header costs no retry. An older one is not, lest it vouch for a
    /// restarted sender's.
    fresh: Vec<u16>,
    repeated: Vec<u16>,
}

#[derive(Debug)]
pub(super) struct Inbound {
    id: NodeId,
    /// How long a silent sender's missing packet holds the later ones back.
    patience: Nanos,
    senders: Vec<Sender>,
    /// Broadcasts and frames between others: sender, receiver and sequence number.
    overheard: VecDeque<(NodeId, Option<NodeId>, u16)>,
}

impl Inbound {
    pub(super) fn new(id: NodeId, patience: Nanos) -> Self {
        Self {
            id,
            patience,
            senders: Vec::new(),
            overheard: VecDeque::new(),
        }
    }

    fn sender(
        &mut self,
        now: Nanos,
        from: NodeId,
        first: u16,
        events: &mut VecDeque<Event>,
    ) -> &mut Sender {
        let known = self.senders.iter().position(|sender| sender.id == from);
        let mut sender = known.map_or_else(|| Sender::new(from, first), |i| self.senders.remove(i));
        sender.heard = now;
        // The one heard last stands last.
        self.senders.push(sender);
        if self.senders.len() > MAX_SENDERS {
            self.senders.remove(0).flush(self.id, events);
        }
        self.senders.last_mut().expect("one was just added")
    }

    /// Takes any data frame. Returns whether it was a new broadcast.
    pub(super) fn take_frame(
        &mut self,
        end: Nanos,
        frame: &Frame,
        level: Level,
        station: &mut Station,
    ) -> bool {
        let (to, from, sequence, packet) = match *frame {
            Frame::QosData {
                to,
                from,
                sequence,
                ref packet,
                ..
            } => (Some(to), from, sequence, packet),
            Frame::Data {
                to: None,
                from,
                sequence,
                ref packet,
                ..
            } => (None, from, sequence, packet),
            _ => return false,
        };
        let events = &mut station.events;
        if to == Some(self.id) {
            self.take_data(end, (from, sequence), (packet.clone(), level), events);
            return false;
        }
        let is_new = (to.is_none() || station.config.promiscuous)
            && self.is_new((from, to, sequence), frame.is_retry());
        if is_new {
            let packet = packet.clone();
            events.push_back(Event::Received {
                from,
                to,
                packet,
                level,
            });
        }
        is_new && to.is_none()
    }

    fn take_data(
        &mut self,
        end: Nanos,
        (from, sequence): (NodeId, u16),
        (packet, level): (Bytes, Level),
        events: &mut VecDeque<Event>,
    ) {
        let id = self.id;
        let sender = self.sender(end, from, sequence, events);
        sender
            .fresh
            .drain(..sender.fresh.len().saturating_sub(REMEMBERED));
        sender.fresh.push(sequence);
        let name = (sequence, crc32fast::hash(&packet));
        if sender.seen.contains(&name) {
            return;
        }
        sender.seen.truncate(REMEMBERED - 1);
        sender.seen.push_front(name);
        if sender.is_behind(sequence) {
            return events.push_back(received(from, id, (packet, level)));
        }
        if distance(sender.next, sequence) >= WINDOW {
            sender.advance(sequence, id, events);
        }
        let place = usize::from(distance(sender.next, sequence));
        if sender.slots.len() <= place {
            sender.slots.resize(place + 1, None);
        }
        let displaced = sender.slots[place].replace((packet, level));
        events.extend(displaced.map(|old| received(from, id, old)));
        sender.release(id, events);
        let waiting: usize = self.senders.iter().map(|it| it.slots.len()).sum();
        if waiting > MAX_WAITING
            && let Some(oldest) = self.senders.iter_mut().find(|it| !it.slots.is_empty())
        {
            oldest.flush(id, events);
        }
    }

    /// Nothing before `start` will be sent again, so nothing waits for it.
    pub(super) fn take_window(
        &mut self,
        end: Nanos,
        (from, start): (NodeId, u16),
        events: &mut VecDeque<Event>,
    ) {
        let id = self.id;
        let sender = self.sender(end, from, start, events);
        if !sender.is_behind(start) {
            sender.advance(start, id, events);
            sender.release(id, events);
        }
    }

    /// Whether a frame that is not for us alone is heard for the first time.
    fn is_new(&mut self, name: (NodeId, Option<NodeId>, u16), retry: bool) -> bool {
        let is_new = !retry || !self.overheard.contains(&name);
        if is_new {
            self.overheard.truncate(4 * REMEMBERED - 1);
            self.overheard.push_front(name);
        }
        is_new
    }

    /// The neighbours whose packets have come since our last turn.
    pub(super) fn owed(&self) -> impl Iterator<Item = NodeId> {
        let owed = self.senders.iter().filter(|it| !it.fresh.is_empty());
        owed.map(|sender| sender.id)
    }

    /// The neighbours that our next header acknowledges.
    pub(super) fn senders(&self) -> impl Iterator<Item = NodeId> {
        self.senders
            .iter()
            .filter(|it| it.has_acks())
            .map(|it| it.id)
    }

    pub(super) fn has_sent_since(&self, node: NodeId, time: Nanos) -> bool {
        (self.senders.iter()).any(|it| it.id == node && it.heard >= time)
    }

    /// Up to `max` acknowledgements for a turn. Those that are owed go before repeated ones.
    /// Without a next turn, none is repeated.
    pub(super) fn take_acks(&mut self, max: usize, has_next_turn: bool) -> Vec<Ack> {
        let mut senders: Vec<_> = self.senders.iter_mut().filter(|it| it.has_acks()).collect();
        senders.sort_by_key(|sender| sender.fresh.is_empty());
        let ack = |sender: &mut Sender| {
            let all = [&sender.repeated[..], &sender.fresh].concat();
            sender.repeated = std::mem::take(&mut sender.fresh);
            if !has_next_turn {
                sender.repeated.clear();
            }
            Ack::of(sender.id, &all)
        };
        senders.into_iter().take(max).filter_map(ack).collect()
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        let stalled = self.senders.iter().find(|it| !it.slots.is_empty());
        stalled.map(|sender| sender.heard + self.patience)
    }

    pub(super) fn expire(&mut self, now: Nanos, events: &mut VecDeque<Event>) {
        for sender in &mut self.senders {
            if sender.heard + self.patience <= now {
                sender.flush(self.id, events);
            }
        }
    }

    pub(super) fn waiting(&self) -> impl Iterator<Item = &Bytes> {
        let slots = self.senders.iter().flat_map(|sender| &sender.slots);
        slots.flatten().map(|(packet, _)| packet)
    }
}

impl Sender {
    fn new(id: NodeId, next: u16) -> Self {
        Self {
            id,
            heard: 0,
            next,
            slots: VecDeque::new(),
            seen: VecDeque::new(),
            fresh: Vec::new(),
            repeated: Vec::new(),
        }
    }

    fn has_acks(&self) -> bool {
        !self.fresh.is_empty() || !self.repeated.is_empty()
    }

    /// Whether later packets have gone up already.
    fn is_behind(&self, sequence: u16) -> bool {
        (1..=WINDOW).contains(&distance(sequence, self.next))
    }

    /// Passes up all that lies before `start`, without the missing ones.
    fn advance(&mut self, start: u16, to: NodeId, events: &mut VecDeque<Event>) {
        let count = usize::from(distance(self.next, start)).min(self.slots.len());
        let passed = self.slots.drain(..count).flatten();
        events.extend(passed.map(|slot| received(self.id, to, slot)));
        self.next = start;
    }

    fn release(&mut self, to: NodeId, events: &mut VecDeque<Event>) {
        let ready = self.slots.iter().take_while(|slot| slot.is_some()).count();
        self.advance((self.next + ready as u16) % SEQUENCES, to, events);
    }

    fn flush(&mut self, to: NodeId, events: &mut VecDeque<Event>) {
        self.advance(
            (self.next + self.slots.len() as u16) % SEQUENCES,
            to,
            events,
        );
    }
}

fn received(from: NodeId, to: NodeId, (packet, level): (Bytes, Level)) -> Event {
    Event::Received {
        from,
        to: Some(to),
        packet,
        level,
    }
}
