//! All that passes between the nodes and their surroundings, in order. Captures are made from it,
//! and it is the timing of a replay.

use hopbench_mac::Rate;
use serde::{Deserialize, Serialize};

use crate::scenario::modem::FrameRate;
use crate::scenario::radio::Tuning;
use crate::types::{Nanos, NodeId};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub(crate) time_ns: Nanos,
    pub(crate) node: NodeId,
    /// A timer of the node was overdue and had not been served, as happens on the wall clock.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) late: bool,
    #[serde(flatten)]
    pub(crate) call: Call,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "call", rename_all = "snake_case")]
pub(crate) enum Call {
    Carrier {
        busy: bool,
    },
    Garbled {
        end_ns: Nanos,
    },
    Heard(Reception),
    MacTimer,
    RouterTimer,
    /// An application handed over an IP packet.
    Send {
        #[serde(with = "hex")]
        packet: Vec<u8>,
    },
    /// `boot` picks the seeds of the node that takes the dead one's place. Its router is told
    /// `usable_snr_db`, which follows the data rate.
    Crash {
        boot: u64,
        usable_snr_db: Option<f64>,
    },
    Restart,
    Tune {
        to: Tuning,
    },
    /// The one call that goes outwards.
    Transmit {
        #[serde(with = "hex")]
        psdu: Vec<u8>,
        #[serde(flatten)]
        rate: TapedRate,
    },
}

/// A [`FrameRate`], as a tape has it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct TapedRate {
    data_rate: bool,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    step: Option<u8>,
}

impl From<FrameRate> for TapedRate {
    fn from(rate: FrameRate) -> Self {
        Self {
            data_rate: rate != FrameRate::Shared(Rate::Basic),
            step: rate.step(),
        }
    }
}

impl From<TapedRate> for FrameRate {
    fn from(TapedRate { data_rate, step }: TapedRate) -> Self {
        Self::new(if data_rate { Rate::Data } else { Rate::Basic }, step)
    }
}

/// A frame with a good FCS.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Reception {
    pub(crate) end_ns: Nanos,
    pub(crate) rssi_db: f32,
    pub(crate) noise_db: f32,
    /// `None` on a medium without samples.
    pub(crate) modem: Option<Measured>,
    /// On such a medium, the frame's rate if that was its link's own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) step: Option<u8>,
    #[serde(with = "hex")]
    pub(crate) psdu: Vec<u8>,
}

/// What the modem said of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Measured {
    /// In the receiver's samples, like `end`.
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) rate_mbps: f64,
    pub(crate) rssi_dbfs: f32,
}

#[derive(Debug)]
pub(crate) struct Tape {
    pub(crate) entries: Vec<Entry>,
    /// Whether to keep every call, or only frames.
    pub(crate) is_full: bool,
}

mod hex {
    use serde::{Deserializer, Serializer};

    pub(super) fn serialize<S: Serializer>(octets: &[u8], out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(&const_hex::encode(octets))
    }

    pub(super) fn deserialize<'a, D: Deserializer<'a>>(input: D) -> Result<Vec<u8>, D::Error> {
        let text: String = serde::Deserialize::deserialize(input)?;
        const_hex::decode(text).map_err(serde::de::Error::custom)
    }
}
