//! What waits for a neighbour, and how long it would take to get across.

use crate::sequence::WINDOW;
use crate::{Msdu, Nanos};

/// A window moves on only when its oldest packets have arrived. It waits for the unluckiest of about
/// this many. Under fading they are lost in runs, and count as half as many at this deviation of the
/// level.
const HOLDING_PACKETS: f32 = 24.0;
const HALVING_DEVIATION_DB: f32 = 1.5;

/// Later rounds add too little to tell rates apart.
const COUNTED_ROUNDS: usize = 4;

/// What sending costs under an access scheme, beside the frames' air time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Costs {
    /// The wait for the channel and for the answer.
    pub(crate) per_burst: Nanos,
    /// The gap between frames.
    pub(crate) per_frame: Nanos,
    /// One frame always fits.
    pub(crate) longest_burst: Nanos,
    /// Whether a burst's time is set aside beforehand, and so lost if the window stalls.
    pub(crate) is_reserved: bool,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Demand {
    pub(super) packets: usize,
    /// Their mean length.
    pub(super) packet_octets: usize,
    costs: Costs,
}

impl Demand {
    /// `None` if there are no packets.
    pub(crate) fn of<'a>(packets: impl Iterator<Item = &'a Msdu>, costs: Costs) -> Option<Self> {
        let lengths = packets.take(WINDOW.into()).map(|msdu| msdu.packet.len());
        let (packets, octets) = lengths.fold((0, 0), |(n, sum), octets| (n + 1, sum + octets));
        Some(Self {
            packets,
            packet_octets: usize::checked_div(octets, packets)?,
            costs,
        })
    }

    /// Packets delivered in a nanosecond, if each frame is this long and this likely to arrive.
    pub(super) fn throughput(&self, airtime: Nanos, delivery: f32, deviation_db: f32) -> f32 {
        let frame = (airtime + self.costs.per_frame).max(1);
        let frames = (self.costs.longest_burst / frame).clamp(1, self.packets as Nanos);
        let mut delivered = frames as f32 * delivery;
        if frames > 1 {
            let fading = deviation_db / HALVING_DEVIATION_DB;
            let holding = (HOLDING_PACKETS / (1.0 + fading * fading)).max(1.0);
            let (mut rounds, mut lost) = (1.0, 1.0);
            for _ in 1..COUNTED_ROUNDS {
                lost *= 1.0 - delivery;
                rounds += 1.0 - libm::powf(1.0 - lost, holding);
            }
            delivered = delivered.min(f32::from(WINDOW) / rounds);
        }
        let paid_frames = match self.costs.is_reserved || delivered == 0.0 {
            true => frames as f32,
            false => delivered / delivery,
        };
        delivered / (paid_frames * frame as f32 + self.costs.per_burst as f32)
    }
}
