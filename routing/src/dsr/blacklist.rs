//! Neighbours that this node hears, but which seem not to hear it (RFC 4728, sections 4.6 and
//! 8.2.2). Their requests are not passed on, so that a copy which comes another way can be.

use std::collections::VecDeque;

use super::Dsr;
use super::path::Path;
use super::wire::{Packet, Request};
use crate::{Nanos, NodeId};

const CAPACITY: usize = 64;

/// The wait doubles this often, with each failure that follows one.
const MAX_DOUBLINGS: u32 = 5;

/// A test of a link that has come to nothing may be repeated this often in a period.
const TESTS_PER_PERIOD: Nanos = 4;

#[derive(Debug)]
struct Entry {
    neighbor: NodeId,
    /// Until then the link is probably one-way, and after that it is questionable.
    until: Nanos,
    doublings: u32,
    /// While the link is tested: when that is given up, and the latest request, which waits.
    test: Option<(Nanos, Box<Packet>)>,
}

#[derive(Debug)]
pub(super) struct Blacklist {
    /// Newest first.
    entries: VecDeque<Entry>,
    period: Nanos,
}

impl Blacklist {
    pub(super) fn new(period: Nanos) -> Self {
        Self {
            entries: VecDeque::new(),
            period,
        }
    }

    pub(super) fn add(&mut self, now: Nanos, neighbor: NodeId) {
        let doublings = match self.remove(neighbor) {
            Some(entry) if now < entry.until => entry.doublings,
            Some(entry) => MAX_DOUBLINGS.min(entry.doublings + 1),
            None => 0,
        };
        self.entries.truncate(CAPACITY - 1);
        self.entries.push_front(Entry {
            neighbor,
            until: now.saturating_add(self.period.saturating_mul(1 << doublings)),
            doublings,
            test: None,
        });
    }

    fn remove(&mut self, neighbor: NodeId) -> Option<Entry> {
        let place = (self.entries.iter()).position(|entry| entry.neighbor == neighbor)?;
        self.entries.remove(place)
    }

    /// Forgets the neighbours that have been questionable for as long as the longest wait.
    fn expire(&mut self, now: Nanos) {
        let longest = self.period.saturating_mul(1 << MAX_DOUBLINGS);
        (self.entries).retain(|entry| now < entry.until.saturating_add(longest));
    }
}

impl Dsr {
    /// Gives back a request for another node, unless the link to `asker` is in doubt.
    pub(super) fn screen_request(
        &mut self,
        now: Nanos,
        asker: NodeId,
        packet: Packet,
    ) -> Option<Packet> {
        self.blacklist.expire(now);
        let patience = self.blacklist.period / TESTS_PER_PERIOD;
        let mut entries = self.blacklist.entries.iter_mut();
        let Some(entry) = entries.find(|entry| entry.neighbor == asker) else {
            return Some(packet);
        };
        match &mut entry.test {
            _ if now < entry.until => {}
            Some((deadline, waiting)) if now < *deadline => **waiting = packet,
            test => {
                *test = Some((now + patience, Box::new(packet)));
                self.test_link(now, asker);
            }
        }
        None
    }

    /// Sends the neighbour alone a request for itself.
    fn test_link(&mut self, now: Nanos, neighbor: NodeId) {
        let mut packet = self.message(Path::from_slice(&[self.id, neighbor]));
        packet.ip.ttl = 1;
        packet.request = Some(Request {
            id: self.discovery.new_request_id(),
            target: neighbor,
            path: Path::from_slice(&[self.id]),
        });
        self.transmit(now, packet);
    }

    /// The neighbour has shown that it hears this node.
    pub(super) fn clear_neighbor(&mut self, now: Nanos, neighbor: NodeId) {
        let test = self.blacklist.remove(neighbor).and_then(|entry| entry.test);
        if let Some((_, request)) = test.filter(|(deadline, _)| now < *deadline) {
            self.take_request(now, *request);
        }
    }
}
