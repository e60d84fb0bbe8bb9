//! A station's settings, and what it needs to know about the modem below it.

use std::sync::Arc;

use crate::frame::{
    BLOCK_ACK_OCTETS, BLOCK_ACK_REQUEST_OCTETS, CTS_OR_ACK_OCTETS, DATA_OVERHEAD_OCTETS,
    QOS_OVERHEAD_OCTETS, RTS_OCTETS,
};
use crate::rate::Speed;
use crate::{Frame, Ladder, LinkConfig, Msdu, Nanos, Scheme, Slots, Timing};

/// Where a radio limits its bursts, a packet leaves this fraction of one to control frames, and at
/// least the time of a frame of this length.
const CONTROL_SHARE: Nanos = 4;
const MIN_CONTROL_OCTETS: usize = 80;

/// Which of the modem's two bit rates a frame uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Rate {
    /// The robust rate, for broadcasts, RTS, CTS and ACK.
    Basic,
    /// The rate for unicast data.
    Data,
}

/// How long the modem takes to send a frame.
pub trait Airtime: Send + Sync {
    /// Air time of a PSDU, with preamble and PHY header.
    fn airtime(&self, psdu_octets: usize, rate: Rate) -> Nanos;

    /// The longest PSDU that the modem can send.
    fn max_psdu_octets(&self) -> usize;
}

/// The limits of a burst: frames sent in one turn at the channel, and answered by one block ACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Aggregation {
    /// A burst takes no packet, other than its first, that would make it last longer.
    pub max_burst: Nanos,
    /// The silence between its frames.
    pub gap: Nanos,
}

impl Aggregation {
    /// Bursts four times as long as the waiting around them, within 50 ms to 1 s. `recovery` is
    /// the time that the modem needs between frames.
    pub fn new(timing: &Timing, recovery: Nanos) -> Self {
        let waiting = timing.mean_access() + timing.sifs;
        Self {
            max_burst: (4 * waiting).clamp(50_000_000, 1_000_000_000),
            gap: recovery.min(timing.sifs),
        }
    }
}

/// Settings of a [`Mac`](crate::Mac).
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// How stations share the channel.
    pub access: Scheme,
    /// The timing profile.
    pub timing: Timing,
    /// The modem's air times.
    pub airtime: Arc<dyn Airtime>,
    /// The rates that unicast data takes in place of [`Rate::Data`], if any. That rate still sets
    /// the MTU and all timeouts, so it should be the slowest that is in use.
    pub ladder: Option<Ladder>,
    /// Unicast frames longer than this are announced by RTS and CTS. `None` turns that off.
    pub rts_threshold_octets: Option<usize>,
    /// Attempts at an RTS, or at data sent without one.
    pub short_attempts: u32,
    /// Attempts at data that follows a CTS.
    pub long_attempts: u32,
    /// Under turns and TDMA, a link is broken once the neighbour has been silent for this many
    /// turns that it should have taken.
    pub silent_turns: u32,
    /// The schedule of [`Scheme::TDMA`].
    pub slots: Slots,
    /// Room in the queue for each priority.
    pub queue_packets: usize,
    /// Pass up data frames that are addressed to others.
    pub promiscuous: bool,
    /// Defer as ns-2 does: an undecoded frame sets the NAV for one EIFS, and a busy channel
    /// holds back a CTS or the data that follows one.
    pub strict_deferral: bool,
    /// Send in bursts. `None` sends one packet and waits for its ACK. All stations of a network
    /// must agree on this.
    pub aggregation: Option<Aggregation>,
    /// The longest burst that the radio can send at all, if it has a limit. It lowers the MTU.
    pub burst_limit: Option<Nanos>,
    /// When a link counts as weak.
    pub link: LinkConfig,
}

impl Config {
    /// DCF with 802.11's retry limits, without RTS and CTS, and without bursts.
    pub fn new(timing: Timing, airtime: Arc<dyn Airtime>) -> Self {
        Self {
            access: Scheme::DCF,
            timing,
            airtime,
            ladder: None,
            rts_threshold_octets: None,
            short_attempts: 7,
            long_attempts: 4,
            silent_turns: 4,
            slots: Slots::default(),
            queue_packets: 50,
            promiscuous: false,
            strict_deferral: false,
            aggregation: None,
            burst_limit: None,
            link: LinkConfig::default(),
        }
    }

    /// The longest packet that fits in one frame.
    pub fn mtu_octets(&self) -> usize {
        self.longest_psdu_octets(Rate::Data)
            .saturating_sub(self.overhead_octets())
    }

    /// Mean time to pass a packet to a neighbour on an idle channel.
    pub fn hop_time(&self, packet_octets: usize) -> Nanos {
        (self.access.pace)(self, packet_octets).hop_time
    }

    /// What each further packet that is queued with it adds to that, if they share their wait
    /// whichever neighbours they are for.
    pub fn packet_time(&self, packet_octets: usize) -> Option<Nanos> {
        (self.access.pace)(self, packet_octets).packet_time
    }

    /// The limits of a burst that suit its scheme and its timing. `recovery` is the time that the
    /// modem needs between frames.
    pub fn usual_aggregation(&self, recovery: Nanos) -> Aggregation {
        Aggregation {
            max_burst: (self.access.max_burst)(self),
            ..Aggregation::new(&self.timing, recovery)
        }
    }

    pub(crate) fn fits(&self, msdu: &Msdu) -> bool {
        let rate = msdu.to.map_or(Rate::Basic, |_| Rate::Data);
        msdu.packet.len() + self.overhead_octets() <= self.longest_psdu_octets(rate)
    }

    fn longest_psdu_octets(&self, rate: Rate) -> usize {
        let limited = self.burst_limit.zip(self.control_time());
        let limited = limited.map(|(all, control)| all.saturating_sub(control));
        match (self.access.max_frame_time)(self).or(limited) {
            Some(time) => self.octets_within(time, rate),
            None => self.airtime.max_psdu_octets(),
        }
    }

    /// What a burst of limited length keeps for a control frame, and the gap beside it.
    pub(crate) fn control_time(&self) -> Option<Nanos> {
        let min = || self.airtime.airtime(MIN_CONTROL_OCTETS, Rate::Basic) + self.frame_gap();
        (self.burst_limit).map(|limit| (limit / CONTROL_SHARE).max(min()))
    }

    /// The silence between the frames of a burst.
    pub(crate) fn frame_gap(&self) -> Nanos {
        (self.aggregation).map_or(self.timing.guard.min(self.timing.sifs), |limits| limits.gap)
    }

    /// The longest burst, apart from one that has a single packet.
    pub(crate) fn longest_burst(&self) -> Nanos {
        let wanted = self.aggregation.map_or(0, |limits| limits.max_burst);
        wanted.min(self.burst_limit.unwrap_or(Nanos::MAX))
    }

    /// The longest PSDU that takes no more than this time.
    pub(crate) fn octets_within(&self, time: Nanos, rate: Rate) -> usize {
        let (mut fits, mut too_long) = (0, self.airtime.max_psdu_octets() + 1);
        while fits + 1 < too_long {
            let middle = fits.midpoint(too_long);
            match self.airtime.airtime(middle, rate) <= time {
                true => fits = middle,
                false => too_long = middle,
            }
        }
        fits
    }

    /// The air time of a packet's frame in a burst.
    pub(crate) fn frame_time(&self, msdu: &Msdu, speed: Speed) -> Nanos {
        let overhead = (msdu.to).map_or(DATA_OVERHEAD_OCTETS, |_| QOS_OVERHEAD_OCTETS);
        self.airtime_at(overhead + msdu.packet.len(), speed)
    }

    #[inline]
    pub(crate) fn airtime_at(&self, psdu_octets: usize, speed: Speed) -> Nanos {
        match (speed, &self.ladder) {
            (Speed::Basic, _) => self.airtime.airtime(psdu_octets, Rate::Basic),
            (Speed::Step(step), Some(ladder)) => ladder.step(step).airtime(psdu_octets),
            _ => self.airtime.airtime(psdu_octets, Rate::Data),
        }
    }

    /// The least time that a frame from the air can have taken.
    pub(crate) fn min_airtime(&self, frame: &Frame) -> Nanos {
        let octets = frame.psdu_octets().min(self.airtime.max_psdu_octets());
        match (frame.to(), &self.ladder) {
            (None, _) => self.airtime.airtime(octets, Rate::Basic),
            (Some(_), None) => self.airtime.airtime(octets, Rate::Data),
            (Some(_), Some(ladder)) => ladder.fastest().airtime(octets),
        }
    }

    /// DCF's mean time for a packet on an idle channel, from queue to ACK.
    pub(crate) fn exchange_time(&self, packet_octets: usize) -> Nanos {
        let octets = packet_octets.min(self.mtu_octets()) + self.overhead_octets();
        let rts =
            self.airtime.airtime(RTS_OCTETS, Rate::Basic) + self.answer_time() + self.timing.sifs;
        let handshake = if self.needs_rts(octets) { rts } else { 0 };
        self.timing.mean_access() + handshake + self.sending_time(octets) + self.data_answer_time()
    }

    fn overhead_octets(&self) -> usize {
        match self.aggregation.is_some() || self.access.is_always_qos {
            true => QOS_OVERHEAD_OCTETS,
            false => DATA_OVERHEAD_OCTETS,
        }
    }

    /// The air time of one data frame, with the request that would follow it in a burst.
    fn sending_time(&self, psdu_octets: usize) -> Nanos {
        let request = |limits: Aggregation| {
            limits.gap + self.airtime.airtime(BLOCK_ACK_REQUEST_OCTETS, Rate::Basic)
        };
        self.airtime.airtime(psdu_octets, Rate::Data) + self.aggregation.map_or(0, request)
    }

    fn longest_sending(&self) -> Nanos {
        self.longest_burst()
            .max(self.sending_time(self.airtime.max_psdu_octets()))
    }

    /// How long a sender with the channel to itself may go on trying before it gives up.
    pub(crate) fn longest_retrying(&self) -> Nanos {
        let timing = &self.timing;
        let attempt = timing.difs() + self.reservation(self.longest_sending()) + timing.slack;
        (0..self.short_attempts)
            .map(|failures| attempt + timing.slot * Nanos::from(timing.window(failures)))
            .sum()
    }

    pub(crate) fn needs_rts(&self, psdu_octets: usize) -> bool {
        self.rts_threshold_octets
            .is_some_and(|threshold| psdu_octets > threshold)
    }

    /// From the end of a frame to the end of its CTS or ACK.
    pub(crate) fn answer_time(&self) -> Nanos {
        self.timing.sifs + self.airtime.airtime(CTS_OR_ACK_OCTETS, Rate::Basic)
    }

    /// From the end of data to the end of its ACK or block ACK.
    pub(crate) fn data_answer_time(&self) -> Nanos {
        let octets = self
            .aggregation
            .map_or(CTS_OR_ACK_OCTETS, |_| BLOCK_ACK_OCTETS);
        self.timing.sifs + self.airtime.airtime(octets, Rate::Basic)
    }

    /// What an RTS reserves: the CTS, data that is `sending` long, and its answer.
    pub(crate) fn reservation(&self, sending: Nanos) -> Nanos {
        self.answer_time() + self.timing.sifs + sending + self.data_answer_time()
    }

    /// One count of the Duration field: a microsecond, or as many as the longest exchange needs
    /// to fit the field's 15 bits.
    pub(crate) fn duration_unit(&self) -> Nanos {
        self.reservation(self.longest_sending())
            .div_ceil(0x7fff * 1_000)
            * 1_000
    }
}
