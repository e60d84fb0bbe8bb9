//! What passes between a station and its owner.

use bytes::Bytes;

use crate::{Frame, Link, Nanos, NodeId, Rate};

/// The queue that a packet waits in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Priority {
    /// Routing messages, which go first.
    Control,
    /// Everything else.
    Data,
}

/// A packet handed to the MAC.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Msdu {
    /// The neighbour, or `None` to broadcast.
    pub to: Option<NodeId>,
    /// Its queue.
    pub priority: Priority,
    /// An IPv4 packet, or an ARP message.
    pub packet: Bytes,
    /// The owner's mark for this packet. It comes back in events and never goes on the air.
    pub tag: u64,
}

/// Why a packet was not queued.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejected {
    /// Its queue is full.
    #[error("the queue is full")]
    QueueFull,
    /// It does not fit in one frame.
    #[error("the packet is longer than the modem's MTU")]
    TooLong,
}

/// How strong a frame was. Both figures share one reference, be it full scale or a milliwatt.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Level {
    /// The frame's power.
    pub rssi_db: f32,
    /// The noise floor at the time.
    pub noise_db: f32,
}

impl Level {
    /// The frame's power above the noise floor, which does not depend on the receiver's gain.
    pub fn snr_db(self) -> f32 {
        self.rssi_db - self.noise_db
    }
}

/// Where a frame stands in its burst. Every frame is announced at its own start. A radio that
/// needs a whole burst in one piece takes it from the first frame, and passes over the later ones.
#[derive(Clone, Debug, PartialEq)]
pub enum Place {
    /// It is sent by itself.
    Alone,
    /// These follow it.
    First(Vec<Follower>),
    /// The first frame has listed it.
    Later,
}

/// A frame that follows the first of a burst.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Follower {
    /// From the start of the burst to its own.
    pub offset: Nanos,
    /// What to send.
    pub frame: Frame,
    /// At which rate.
    pub rate: Rate,
    /// The step of the [`Ladder`](crate::Ladder) that takes the place of that rate, if one does.
    pub step: Option<u8>,
    /// How long it takes.
    pub airtime: Nanos,
}

/// Work or news from a station.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// Put this frame on the air now.
    Transmit {
        /// What to send.
        frame: Frame,
        /// At which rate.
        rate: Rate,
        /// How long it takes.
        airtime: Nanos,
        /// For data and RTS, the tag of the packet being sent.
        tag: Option<u64>,
        /// Whether it is part of a burst.
        place: Place,
    },
    /// The same for unicast data, from a station that has a [`Ladder`](crate::Ladder).
    #[non_exhaustive]
    TransmitAtStep {
        /// What to send.
        frame: Frame,
        /// At which of the ladder's rates.
        step: u8,
        /// How long it takes.
        airtime: Nanos,
        /// The tag of the packet being sent.
        tag: Option<u64>,
        /// Whether it is part of a burst.
        place: Place,
    },
    /// A packet arrived, for the first time.
    Received {
        /// The neighbour that sent it.
        from: NodeId,
        /// Whom it was for: this node, everyone (`None`), or another if it was overheard.
        to: Option<NodeId>,
        /// The packet.
        packet: Bytes,
        /// The strength of its frame.
        level: Level,
    },
    /// A neighbour acknowledged a packet, or answered a burst.
    Acknowledged {
        /// The neighbour.
        by: NodeId,
        /// The strength of its ACK.
        level: Level,
    },
    /// Every attempt at this packet went unanswered.
    Failed(Msdu),
    /// The queue was full, and this packet of its longest flow made room for a new one.
    Displaced(Msdu),
    /// A link has just become weak, good again, or broken.
    Link(Link),
}
