//! The receiver's windows: each neighbour's packets go up once, and in order.

use std::collections::VecDeque;

use bytes::Bytes;
use rustc_hash::FxHashMap;

use crate::sequence::{WINDOW, distance};
use crate::{Event, Level, Nanos, NodeId};

/// Frames kept for their request, and overheard frames remembered: two whole bursts.
const MAX_FRAMES: usize = 2 * WINDOW as usize;

/// Packets that may wait for earlier ones, from all neighbours together.
const MAX_WAITING: usize = 16 * WINDOW as usize;

#[derive(Debug)]
struct Arrival {
    end: Nanos,
    from: NodeId,
    sequence: u16,
    packet: Bytes,
    level: Level,
}

#[derive(Debug)]
enum Slot {
    Missing,
    /// Acknowledged, but an earlier packet is missing.
    Waiting(Bytes, Level),
    /// Passed up. The packet's CRC tells a retry from a restarted sender's new packet.
    Passed(u32),
    /// Later packets went up without it. It is never acknowledged, so its sender counts it lost.
    Skipped,
}

#[derive(Debug, Default)]
struct Window {
    start: u16,
    slots: VecDeque<Slot>,
}

/// A burst's frames count only once its request has come, since that alone says where the
/// sender's window starts. A block ACK names only frames heard since the last one (802.11's
/// partial state), so it never vouches for a packet by what a neighbour sent before a restart.
#[derive(Debug)]
pub(crate) struct Recipient {
    id: NodeId,
    /// How long a silent sender is waited for.
    pub(crate) patience: Nanos,
    arrivals: VecDeque<Arrival>,
    windows: FxHashMap<NodeId, Window>,
    /// The neighbours whose packets wait, each with its deadline and their number, earliest first.
    stalled: VecDeque<(Nanos, NodeId, usize)>,
    overheard: VecDeque<[u16; 3]>,
}

impl Recipient {
    pub(crate) fn new(id: NodeId, patience: Nanos) -> Self {
        Self {
            id,
            patience,
            arrivals: VecDeque::new(),
            windows: FxHashMap::default(),
            stalled: VecDeque::new(),
            overheard: VecDeque::new(),
        }
    }

    pub(crate) fn take_data(
        &mut self,
        end: Nanos,
        from: NodeId,
        sequence: u16,
        packet: Bytes,
        level: Level,
    ) {
        self.arrivals
            .retain(|old| (old.from, old.sequence) != (from, sequence));
        self.arrivals.truncate(MAX_FRAMES - 1);
        self.arrivals.push_front(Arrival {
            end,
            from,
            sequence,
            packet,
            level,
        });
    }

    /// Passes up what it can of a neighbour's burst. Returns the bitmap of the block ACK.
    pub(crate) fn take_request(
        &mut self,
        end: Nanos,
        from: NodeId,
        start: u16,
        events: &mut VecDeque<Event>,
    ) -> u64 {
        let mut pass_up = passer(from, self.id, events);
        let window = self.windows.entry(from).or_default();
        window.advance(start, &mut pass_up);
        let mut bitmap = 0;
        self.arrivals.retain(|arrival| {
            let place = distance(start, arrival.sequence);
            if arrival.from == from
                && place < WINDOW
                && end.saturating_sub(arrival.end) < self.patience
                && window.store(place.into(), arrival, &mut pass_up)
            {
                bitmap |= 1 << place;
            }
            arrival.from != from
        });
        window.release(&mut pass_up);
        drop(pass_up);

        let waiting = window.waiting().count();
        self.stalled.retain(|(_, other, _)| *other != from);
        if waiting > 0 {
            self.stalled.push_back((end + self.patience, from, waiting));
        }
        while self.stalled.iter().map(|(.., count)| count).sum::<usize>() > MAX_WAITING {
            self.stop_waiting(events);
        }
        bitmap
    }

    /// Whether a frame between two other stations is heard for the first time.
    pub(crate) fn overhears(&mut self, from: NodeId, to: NodeId, sequence: u16) -> bool {
        let name = [from, to, sequence];
        let is_new = !self.overheard.contains(&name);
        if is_new {
            self.overheard.truncate(MAX_FRAMES - 1);
            self.overheard.push_front(name);
        }
        is_new
    }

    pub(crate) fn deadline(&self) -> Option<Nanos> {
        self.stalled.front().map(|(due, ..)| *due)
    }

    pub(crate) fn expire(&mut self, now: Nanos, events: &mut VecDeque<Event>) {
        while self.deadline().is_some_and(|due| due <= now) {
            self.stop_waiting(events);
        }
    }

    pub(crate) fn waiting(&self) -> impl Iterator<Item = &Bytes> {
        (self.stalled.iter()).flat_map(|(_, from, _)| self.windows[from].waiting())
    }

    /// Passes up the packets of the neighbour that has been silent longest.
    fn stop_waiting(&mut self, events: &mut VecDeque<Event>) {
        if let Some((_, from, _)) = self.stalled.pop_front()
            && let Some(window) = self.windows.get_mut(&from)
        {
            for slot in &mut window.slots {
                if matches!(slot, Slot::Missing) {
                    *slot = Slot::Skipped;
                }
            }
            window.release(&mut passer(from, self.id, events));
        }
    }
}

fn passer(from: NodeId, to: NodeId, events: &mut VecDeque<Event>) -> impl FnMut(Bytes, Level) {
    move |packet, level| {
        events.push_back(Event::Received {
            from,
            to: Some(to),
            packet,
            level,
        });
    }
}

impl Window {
    /// What lies before `start` will never be sent again, so nothing waits for it.
    fn advance(&mut self, start: u16, pass_up: &mut impl FnMut(Bytes, Level)) {
        let shift = usize::from(distance(self.start, start)).min(self.slots.len());
        for slot in self.slots.drain(..shift) {
            if let Slot::Waiting(packet, level) = slot {
                pass_up(packet, level);
            }
        }
        self.start = start;
    }

    /// Returns whether the frame is to be acknowledged.
    fn store(
        &mut self,
        place: usize,
        arrival: &Arrival,
        pass_up: &mut impl FnMut(Bytes, Level),
    ) -> bool {
        if self.slots.len() <= place {
            self.slots.resize_with(place + 1, || Slot::Missing);
        }
        match &self.slots[place] {
            Slot::Skipped => return false,
            Slot::Passed(crc) if *crc == crc32fast::hash(&arrival.packet) => return true,
            // The sender has restarted, and this packet was acknowledged before it did.
            Slot::Waiting(old, level) if *old != arrival.packet => pass_up(old.clone(), *level),
            _ => {}
        }
        self.slots[place] = Slot::Waiting(arrival.packet.clone(), arrival.level);
        true
    }

    fn release(&mut self, pass_up: &mut impl FnMut(Bytes, Level)) {
        for slot in &mut self.slots {
            match slot {
                Slot::Missing => return,
                Slot::Waiting(packet, level) => {
                    let crc = crc32fast::hash(packet);
                    pass_up(std::mem::take(packet), *level);
                    *slot = Slot::Passed(crc);
                }
                Slot::Passed(_) | Slot::Skipped => {}
            }
        }
    }

    fn waiting(&self) -> impl Iterator<Item = &Bytes> {
        self.slots.iter().filter_map(|slot| match slot {
            Slot::Waiting(packet, _) => Some(packet),
            _ => None,
        })
    }
}
