//! The state of a running network, for display. Taking it never changes the run.

use std::collections::BTreeMap;
use std::ops::Range;

use hopbench_phy::{Counters, Sample};
use hopbench_routing::{CachedRoute, LinkState};
use serde::{Deserialize, Serialize};

use crate::types::{Nanos, NodeId, PacketId, RadioFaults};

/// The whole network at one moment.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    /// The moment.
    pub time_ns: Nanos,
    /// The link monitors call a link weak below this level above the noise floor.
    pub weak_snr_db: f32,
    /// Below this level most typical frames are lost, and the oracle calls the link broken.
    pub usable_snr_db: f32,
    /// Each node, by its number.
    pub nodes: Vec<NodeState>,
}

/// One node in a [`Snapshot`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct NodeState {
    /// East and north.
    pub position_m: [f64; 2],
    /// False between a crash and the restart.
    pub up: bool,
    /// Packets in its MAC.
    pub queued: usize,
    /// What its link monitor knows, in order of neighbour.
    pub links: Vec<LinkReading>,
    /// Its radio, on the radio medium.
    pub radio: Option<RadioState>,
}

/// A node's radio in a [`Snapshot`].
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RadioState {
    /// The SoapySDR arguments that name it.
    pub device: String,
    /// False before the run starts and after it ends.
    pub open: bool,
    /// Whether it has stalled or is unplugged.
    pub lost: bool,
    /// False if the scenario does not let it send, or while it is silenced.
    pub may_transmit: bool,
    /// Whether it has a burst on the air, or on the way there.
    pub transmitting: bool,
    /// Unless this is set, all of the node's levels that are named dBm are in dBFS.
    pub calibrated: bool,
    /// Its receive gain by stage.
    pub rx_gains_db: BTreeMap<String, f64>,
    /// Its transmit gain by stage.
    pub tx_gains_db: BTreeMap<String, f64>,
    /// Its faults so far.
    pub faults: RadioFaults,
}

/// What a node has measured of one neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkReading {
    /// The neighbour.
    pub neighbor: NodeId,
    /// The monitor's verdict.
    pub state: LinkState,
    /// Smoothed strength of its frames, if it was ever heard.
    pub rssi_dbm: Option<f32>,
    /// The same, above the noise floor.
    pub snr_db: Option<f32>,
    /// When it was last heard.
    pub updated_ns: Nanos,
    /// Whether the oracle finds the link working now.
    pub works: bool,
}

/// The inside of one node.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct NodeDetail {
    /// Its routes, each with whether the oracle finds its known links working.
    pub routes: Vec<(CachedRoute, bool)>,
    /// The data packets in its MAC's queue, next to go first, then those that wait for a route.
    pub held: Vec<PacketId>,
    /// Its data cache: the packets passed on that it could send again, newest first.
    pub spares: Vec<PacketId>,
    /// Its receiver, on a medium that has samples.
    pub signal: Option<Signal>,
}

/// What a receiver shows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Equalised symbols of its latest frame.
    pub constellation: Vec<Sample>,
    /// How far signals got in it.
    pub counters: Counters,
    /// The noise floor that it has measured.
    pub noise_dbm: f32,
    /// Its latest samples. Only a [`Session`](crate::control::Session) keeps them.
    pub heard: Heard,
}

/// The latest samples that a receiver was given, without the idle air between bursts.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Heard {
    /// Samples in a second.
    pub sample_rate_hz: f64,
    /// Oldest first. A squared magnitude is in milliwatts at the antenna.
    pub samples: Vec<Sample>,
    /// The samples before which idle air is left out.
    pub gaps: Vec<usize>,
    /// The samples of each frame found, and whether its FCS matched.
    pub frames: Vec<(Range<usize>, bool)>,
}
