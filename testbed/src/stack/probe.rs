//! Probe frames, which a quiet node broadcasts so that its neighbours can measure their links.

use bytes::Bytes;
use hopbench_routing::{BROADCAST, Datagram, PacketId};

use crate::types::streams::{mix, unit};
use crate::types::{Nanos, NodeId};

/// The second IP protocol number that RFC 3692 sets aside for experiments.
const PROTOCOL: u8 = 254;

#[derive(Debug)]
pub(crate) struct Prober {
    interval: Nanos,
    seed: u64,
    pub(crate) due: Nanos,
}

impl Prober {
    pub(crate) fn new(interval: Nanos, seed: u64) -> Self {
        let due = (interval as f32 * unit(mix(seed, 0))) as Nanos;
        Self {
            interval,
            seed,
            due,
        }
    }

    /// Any frame that names its sender does a probe's work. The waits vary by a quarter either
    /// way, so that hidden nodes do not stay in step.
    pub(crate) fn put_off(&mut self, now: Nanos) {
        let share = 0.75 + 0.5 * unit(mix(self.seed, now));
        self.due = now + (self.interval as f32 * share) as Nanos;
    }
}

/// An empty IP packet for the neighbours alone.
pub(crate) fn packet(source: NodeId) -> Bytes {
    let mut datagram = Datagram::new(
        PacketId { source, ident: 0 },
        BROADCAST,
        PROTOCOL,
        Bytes::new(),
    );
    datagram.ttl = 1;
    datagram.emit()
}

pub(crate) fn is_probe(packet: &[u8]) -> bool {
    packet.len() == 20 && packet[9] == PROTOCOL && packet[16..] == [0xff; 4]
}
