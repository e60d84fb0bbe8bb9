//! A station's settings, and what it needs to know about the modem below it.

use std::sync::Arc;

use crate::frame::{CTS_OR_ACK_OCTETS, DATA_OVERHEAD_OCTETS, RTS_OCTETS};
use crate::{LinkConfig, Nanos, Timing};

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

/// Settings of a [`Mac`](crate::Mac).
#[derive(Clone)]
#[non_exhaustive]
pub struct Config {
    /// The timing profile.
    pub timing: Timing,
    /// The modem's air times.
    pub airtime: Arc<dyn Airtime>,
    /// Unicast frames longer than this are announced by RTS and CTS. `None` turns that off.
    pub rts_threshold_octets: Option<usize>,
    /// Attempts at an RTS, or at data sent without one.
    pub short_attempts: u32,
    /// Attempts at data that follows a CTS.
    pub long_attempts: u32,
    /// Room in the queue for each priority.
    pub queue_packets: usize,
    /// Pass up data frames that are addressed to others.
    pub promiscuous: bool,
    /// Defer as ns-2 does: an undecoded frame sets the NAV for one EIFS, and a busy channel
    /// holds back a CTS or the data that follows one.
    pub strict_deferral: bool,
    /// When a link counts as weak.
    pub link: LinkConfig,
}

impl Config {
    /// 802.11's retry limits, without RTS and CTS.
    pub fn new(timing: Timing, airtime: Arc<dyn Airtime>) -> Self {
        Self {
            timing,
            airtime,
            rts_threshold_octets: None,
            short_attempts: 7,
            long_attempts: 4,
            queue_packets: 50,
            promiscuous: false,
            strict_deferral: false,
            link: LinkConfig::default(),
        }
    }

    /// The longest packet that fits in one frame.
    pub fn mtu_octets(&self) -> usize {
        self.airtime
            .max_psdu_octets()
            .saturating_sub(DATA_OVERHEAD_OCTETS)
    }

    /// Mean time to pass a packet to a neighbour on an idle channel, from queue to ACK.
    pub fn hop_time(&self, packet_octets: usize) -> Nanos {
        let octets = packet_octets.min(self.mtu_octets()) + DATA_OVERHEAD_OCTETS;
        let access = self.timing.difs() + self.timing.slot * Nanos::from(self.timing.cw_min) / 2;
        let rts =
            self.airtime.airtime(RTS_OCTETS, Rate::Basic) + self.answer_time() + self.timing.sifs;
        let handshake = if self.needs_rts(octets) { rts } else { 0 };
        access + handshake + self.airtime.airtime(octets, Rate::Data) + self.answer_time()
    }

    pub(crate) fn needs_rts(&self, psdu_octets: usize) -> bool {
        self.rts_threshold_octets
            .is_some_and(|threshold| psdu_octets > threshold)
    }

    /// From the end of a frame to the end of its CTS or ACK.
    pub(crate) fn answer_time(&self) -> Nanos {
        self.timing.sifs + self.airtime.airtime(CTS_OR_ACK_OCTETS, Rate::Basic)
    }

    /// What an RTS reserves: the CTS, the data and its ACK.
    pub(crate) fn reservation(&self, psdu_octets: usize) -> Nanos {
        2 * self.answer_time() + self.timing.sifs + self.airtime.airtime(psdu_octets, Rate::Data)
    }

    /// One count of the Duration field: a microsecond, or as many as the longest exchange needs
    /// to fit the field's 15 bits.
    pub(crate) fn duration_unit(&self) -> Nanos {
        self.reservation(self.airtime.max_psdu_octets())
            .div_ceil(0x7fff * 1_000)
            * 1_000
    }
}
