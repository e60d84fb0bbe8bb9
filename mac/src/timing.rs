//! Timing profiles. Every MAC time derives from one, because a host radio cannot meet the
//! microsecond turnarounds of a Wi-Fi chip.

use crate::Nanos;

const US: Nanos = 1_000;
const MS: Nanos = 1_000_000;

/// Samples in one USB transfer of a HackRF. The driver moves nothing smaller.
const HACKRF_BLOCK_SAMPLES: f64 = 131_072.0;

/// Allowance for decoding, scheduling and switching on the host.
const HOST_DELAY: Nanos = 5 * MS;

/// The intervals of channel access. All nodes of a network must use the same ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// The time in which a node notices that another has begun to send.
    pub slot: Nanos,
    /// From the end of a frame to the start of its answer.
    pub sifs: Nanos,
    /// How much later than due an ACK or CTS may be reported before it counts as lost.
    pub slack: Nanos,
    /// The first attempt waits 0 to this many slots.
    pub cw_min: u32,
    /// The window doubles with each failure, up to this.
    pub cw_max: u32,
    /// How long before its own burst a half-duplex radio stops hearing.
    pub deafness: Nanos,
    /// How far from its announced time a burst may air, as a neighbour reckons it.
    pub guard: Nanos,
}

impl Timing {
    /// A chip with the MAC beside the modem. With 4 µs and 16 µs this is 802.11a at 20 MHz;
    /// doubling both gives the standard's values for 10 MHz, and again for 5 MHz.
    pub fn chip(detection: Nanos, turnaround: Nanos) -> Self {
        let slot = detection + 5 * US;
        Self {
            slot,
            sifs: turnaround,
            slack: turnaround,
            cw_min: 15,
            cw_max: 1023,
            deafness: 0,
            guard: turnaround,
        }
    }

    /// 802.11 DSSS, as in WaveLAN cards and ns-2.
    pub fn wavelan() -> Self {
        Self {
            slot: 20 * US,
            sifs: 10 * US,
            slack: 4 * US,
            cw_min: 31,
            cw_max: 1023,
            deafness: 0,
            guard: 20 * US,
        }
    }

    /// A USRP on a host: one short read, the lead of a timed burst, and the host's own delay.
    pub fn usrp() -> Self {
        let slot = 3 * MS + HOST_DELAY;
        Self {
            slot,
            sifs: slot,
            slack: slot,
            cw_min: 7,
            cw_max: 63,
            deafness: 0,
            guard: 2 * MS,
        }
    }

    /// A HackRF on a host. A frame leaves behind four queued blocks and is read in a fifth.
    pub fn hackrf(sample_rate_hz: f64) -> Self {
        let block = (HACKRF_BLOCK_SAMPLES / sample_rate_hz * 1e9) as Nanos;
        let slot = block.saturating_mul(5).saturating_add(HOST_DELAY);
        let slack = block.saturating_add(HOST_DELAY);
        Self {
            slot,
            sifs: slot,
            slack,
            cw_min: 3,
            cw_max: 31,
            deafness: block.saturating_mul(5),
            guard: HOST_DELAY,
        }
    }

    /// The idle time that must pass before backoff counts down.
    pub fn difs(&self) -> Nanos {
        self.sifs + 2 * self.slot
    }

    /// The mean wait for an idle channel, at the first attempt.
    pub(crate) fn mean_access(&self) -> Nanos {
        self.difs() + self.slot * Nanos::from(self.cw_min) / 2
    }

    /// The most slots of backoff after this many failures.
    pub(crate) fn window(&self, failures: u32) -> u32 {
        let doubled = ((u64::from(self.cw_min) + 1) << failures.min(31)) - 1;
        doubled.min(self.cw_max.into()) as u32
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn chip_profile_gives_the_standards_intervals_at_each_width() {
        // IEEE 802.11 OFDM PHY characteristics at 20, 10 and 5 MHz.
        for (stretch, slot, sifs, difs) in [(1, 9, 16, 34), (2, 13, 32, 58), (4, 21, 64, 106)] {
            let timing = Timing::chip(4 * US * stretch, 16 * US * stretch);
            assert_eq!(
                (timing.slot, timing.sifs, timing.difs()),
                (slot * US, sifs * US, difs * US)
            );
        }
        assert_eq!(Timing::wavelan().difs(), 50 * US);
    }

    #[test]
    fn hackrf_profile_covers_the_usb_queue() {
        let timing = Timing::hackrf(8e6);
        assert_eq!(timing.slot, 81_920 * US + HOST_DELAY);
        assert_eq!(timing.sifs + timing.slack, 98_304 * US + 2 * HOST_DELAY);
    }
}
