//! The send buffer: data packets that wait for a route.

use std::collections::VecDeque;

use crate::ip::NO_NEXT_HEADER;
use crate::outbox::Outbox;
use crate::{Datagram, DropCause, Nanos, NodeId, PacketId};

/// `T` is a datagram, with whatever its protocol keeps beside it.
#[derive(Debug)]
pub(crate) struct SendBuffer<T> {
    /// Oldest first, each with the time at which it is given up.
    waiting: VecDeque<(Nanos, T)>,
    capacity: usize,
    timeout: Nanos,
}

impl AsRef<Datagram> for Datagram {
    fn as_ref(&self) -> &Datagram {
        self
    }
}

impl<T: AsRef<Datagram>> SendBuffer<T> {
    pub(crate) fn new(capacity: usize, timeout: Nanos) -> Self {
        Self {
            waiting: VecDeque::new(),
            capacity,
            timeout,
        }
    }

    /// In a full buffer the oldest packet makes room.
    pub(crate) fn push(&mut self, now: Nanos, packet: T, outbox: &mut Outbox) {
        self.waiting.push_back((now + self.timeout, packet));
        if self.waiting.len() > self.capacity
            && let Some((_, oldest)) = self.waiting.pop_front()
        {
            give_up(oldest.as_ref(), DropCause::BufferFull, outbox);
        }
    }

    /// Takes out the oldest packet that is wanted.
    pub(crate) fn take(&mut self, wanted: impl Fn(&T) -> bool) -> Option<T> {
        let place = self.iter().position(wanted)?;
        self.waiting.remove(place).map(|(_, packet)| packet)
    }

    pub(crate) fn waits_for(&self, destination: NodeId) -> bool {
        self.iter()
            .any(|packet| packet.as_ref().destination == destination)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.waiting.iter().map(|(_, packet)| packet)
    }

    pub(crate) fn held(&self) -> impl Iterator<Item = PacketId> {
        self.iter().map(|packet| packet.as_ref().id())
    }

    pub(crate) fn deadline(&self) -> Option<Nanos> {
        self.waiting.front().map(|(expiry, _)| *expiry)
    }

    pub(crate) fn expire(&mut self, now: Nanos, outbox: &mut Outbox) {
        while let Some((_, packet)) = self.waiting.pop_front_if(|(expiry, _)| *expiry <= now) {
            give_up(packet.as_ref(), DropCause::NoRoute, outbox);
        }
    }
}

/// A routing message that waited has no payload, and is no loss to report.
fn give_up(datagram: &Datagram, cause: DropCause, outbox: &mut Outbox) {
    if datagram.protocol != NO_NEXT_HEADER {
        outbox.drop(datagram.id(), cause);
    }
}
