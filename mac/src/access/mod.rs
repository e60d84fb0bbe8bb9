//! Channel access: who sends when. A scheme is one folder here that implements [`Access`], and one
//! line in [`Scheme::ALL`].

mod dcf;
mod inbound;
mod outbound;
mod tdma;
mod turns;

use bytes::Bytes;

pub use self::tdma::Slots;

use self::dcf::Dcf;
use crate::station::Station;
use crate::{Config, Frame, Level, Msdu, Nanos, NodeId, Rejected};

/// A way of sharing the channel. All stations of a network must use the same one.
#[derive(Clone, Copy, Debug)]
pub struct Scheme {
    name: &'static str,
    summary: &'static str,
    start: fn(Station) -> Running,
    pub(crate) pace: fn(&Config, usize) -> Pace,
    /// The longest burst that suits the timing.
    pub(crate) max_burst: fn(&Config) -> Nanos,
    /// The longest that a frame may last, if the scheme has a limit of its own.
    pub(crate) max_frame_time: fn(&Config) -> Option<Nanos>,
    /// Whether data goes in QoS frames even without aggregation.
    pub(crate) is_always_qos: bool,
}

impl Scheme {
    /// 802.11's distributed coordination function, for radios that turn round in microseconds.
    pub const DCF: Self = dcf::SCHEME;

    /// For host radios: a turn carries all that a station has, and busy neighbours take turns.
    pub const TURNS: Self = turns::SCHEME;

    /// Fixed slots, which [`Config::slots`] gives. A station begins to keep time at its first call.
    pub const TDMA: Self = tdma::SCHEME;

    /// Every scheme.
    pub const ALL: &[Self] = &[Self::DCF, Self::TURNS, Self::TDMA];

    /// Its name in a scenario.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// What it does, in a sentence.
    pub fn summary(&self) -> &'static str {
        self.summary
    }
}

impl PartialEq for Scheme {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

/// How fast a scheme passes packets of one length to a neighbour on an idle channel.
pub(crate) struct Pace {
    /// The time for one packet.
    pub(crate) hop_time: Nanos,
    /// What each further packet adds.
    pub(crate) packet_time: Option<Nanos>,
}

/// One station's part in a scheme. The methods without a comment are those of
/// [`Mac`](crate::Mac).
pub(crate) trait Access: Send + Sync {
    fn station(&self) -> &Station;

    fn station_mut(&mut self) -> &mut Station;

    /// The packet is known to fit in a frame.
    fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected>;

    /// Gives back those of the neighbour's [`attempted`](Self::attempted) packets that may go.
    fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu>;

    /// The packets that have left the queue, and are neither acknowledged nor given up.
    fn attempted(&self) -> Vec<&Msdu>;

    fn reordering(&self) -> Vec<&Bytes>;

    fn is_idle(&self) -> bool;

    fn is_only_contending(&self) -> bool {
        false
    }

    /// The air times in the station's settings have changed.
    fn handle_new_airtime(&mut self) {}

    fn handle_carrier(&mut self, now: Nanos, busy: bool);

    fn handle_garbled(&mut self, _end: Nanos) {}

    fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level);

    fn handle_timeout(&mut self, now: Nanos);

    fn poll_timeout(&self) -> Option<Nanos>;
}

/// A large study makes billions of calls to DCF, so those are direct and can be inlined.
#[expect(clippy::large_enum_variant, reason = "a box would cost a cache miss")]
pub(crate) enum Running {
    Dcf(Dcf),
    Other(Box<dyn Access>),
}

impl Running {
    pub(crate) fn start(station: Station) -> Self {
        (station.config.access.start)(station)
    }
}

/// Evaluates an expression on whichever [`Access`] is running.
macro_rules! with_access {
    ($running:expr, $access:ident => $call:expr) => {
        match $running {
            Running::Dcf($access) => $call,
            Running::Other($access) => $call,
        }
    };
}
pub(crate) use with_access;
