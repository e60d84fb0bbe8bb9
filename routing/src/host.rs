//! What a router knows about the node that it runs on.

use crate::{LinkRates, Nanos, NodeId};

/// The node below a router.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Host {
    /// Its number.
    pub id: NodeId,
    /// The time that its MAC needs to pass a packet to a neighbour on an idle channel.
    pub hop_time: Nanos,
    /// What each further packet adds to that, where one turn at the channel carries all that the
    /// node has. `None` if every packet takes a hop time.
    pub packet_time: Option<Nanos>,
    /// Below this level above the noise floor, its frames stop getting through.
    pub usable_snr_db: f32,
    /// Its link monitor calls a link weak below this level above the noise floor.
    pub weak_snr_db: f32,
    /// How much slower a weak link is than a strong one. Empty if all have one rate.
    pub rates: LinkRates,
    /// Fixes the router's jitter and its first sequence numbers.
    pub seed: u64,
}

impl Host {
    /// A node whose links are weak below 10 dB, and fail below 6 dB.
    pub fn new(id: NodeId, hop_time: Nanos, seed: u64) -> Self {
        Self {
            id,
            hop_time,
            packet_time: None,
            usable_snr_db: 6.0,
            weak_snr_db: 10.0,
            rates: LinkRates::default(),
            seed,
        }
    }

    /// A protocol's timer: its nominal length, or `hops` hop times if the radio is so slow that
    /// this is longer. A nominal length of zero turns the timer off on any radio.
    pub(crate) fn timer(&self, seconds: f64, hops: u64) -> Nanos {
        at_least(seconds, hops.saturating_mul(self.hop_time))
    }

    /// No copy of a packet is older, so after this its number names another. Two minutes is the
    /// usual maximum datagram lifetime (RFC 6864).
    pub(crate) fn packet_lifetime(&self) -> Nanos {
        self.timer(120.0, 3000)
    }

    /// The same as [`timer`](Self::timer), for a delay that only keeps packets apart, and so
    /// grows with the packet time.
    pub(crate) fn spacing(&self, seconds: f64, packets: u64) -> Nanos {
        at_least(
            seconds,
            packets.saturating_mul(self.packet_time.unwrap_or(self.hop_time)),
        )
    }
}

fn at_least(seconds: f64, min: Nanos) -> Nanos {
    match seconds == 0.0 {
        true => 0,
        false => ((seconds * 1e9).round() as Nanos).max(min),
    }
}
