//! What can go wrong in a radio that goes on working.

use serde::{Deserialize, Serialize};

use super::NodeId;

/// A fault that a radio survives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Fault {
    /// Received samples were lost, because the host fell behind.
    Overflow,
    /// The device ran out of samples within a burst.
    Underflow,
    /// A burst missed its time.
    Late,
    /// A burst was not sent: the radio may not transmit, was silenced or lost, or has used up its
    /// duty cycle.
    Withheld,
    /// A received sample never reached the modem, or was one of a whole read of zeros.
    LostSample,
}

/// One radio's faults so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RadioFaults {
    /// See [`Fault::Overflow`].
    pub overflows: u64,
    /// See [`Fault::Underflow`].
    pub underflows: u64,
    /// See [`Fault::Late`].
    pub late: u64,
    /// See [`Fault::Withheld`].
    pub withheld: u64,
    /// Times that the device stalled or was unplugged.
    pub outages: u64,
    /// See [`Fault::LostSample`].
    #[serde(default)]
    pub lost_samples: u64,
}

/// How far signals got in a receiver: the place to look when nothing decodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReceiverCounts {
    /// Preambles found.
    pub detected: u64,
    /// Of those, the ones with a valid PHY header.
    pub header_good: u64,
    /// Of those, the ones with a good FCS.
    pub fcs_good: u64,
    /// The device's samples with I or Q at full scale.
    pub clipped: u64,
}

/// One radio in a [`Summary`](super::Summary).
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct RadioSummary {
    /// Whose it is.
    pub node: NodeId,
    /// The SoapySDR arguments that name it.
    pub device: String,
    /// What went wrong in it.
    #[serde(flatten)]
    pub faults: RadioFaults,
    /// What its receiver made of the air.
    #[serde(flatten)]
    pub receiver: ReceiverCounts,
}
