//! What the doctor has measured and found.

use hopbench_phy::Sample;
use hopbench_phy::radio::Description;
use serde::Serialize;

use super::OptionReport;
use crate::types::NodeId;

/// The version of the report's JSON format.
pub(super) const VERSION: u32 = 2;

/// What the doctor found.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// The version of this format.
    pub version: u32,
    /// Each radio, by its node's number.
    pub radios: Vec<RadioReport>,
    /// From each radio that may transmit to each other one.
    pub links: Vec<LinkReport>,
    /// What to change, in plain sentences. Empty if all is well.
    pub advice: Vec<String>,
    /// The same, each with its cause.
    pub findings: Vec<Finding>,
    /// Timing that these radios kept on this host, if any heard another.
    pub timing: Option<MeasuredTiming>,
    /// What [`try_options`](super::try_options) found, if its caller puts that here.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub options: Vec<OptionReport>,
    /// One probe of each link, or else what each radio heard while it listened.
    #[serde(skip)]
    pub(super) recording: Vec<Excerpt>,
}

/// Samples of the channel at one radio.
#[derive(Clone, Debug)]
pub(super) struct Excerpt {
    pub(super) label: String,
    pub(super) samples: Vec<Sample>,
}

/// One radio. Levels are measured before any probe is sent, and are `None` without samples.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RadioReport {
    /// The SoapySDR arguments that name it.
    pub device: String,
    /// The rate that it is set to.
    pub sample_rate_hz: f64,
    /// The samples that reached the modem in a second.
    pub sustained_rate_hz: f64,
    /// The power in the channel between any bursts.
    pub noise_dbfs: Option<f32>,
    /// The power of the DC spike, which lies outside the channel unless the offset is small.
    pub dc_dbfs: Option<f32>,
    /// The share of the time that something else was in the channel.
    pub busy_share: f64,
    /// The device's samples at full scale, probes included.
    pub clipped: u64,
    /// Times that received samples were lost.
    pub overflows: u64,
    /// Bursts that were late or ran dry.
    pub late: u64,
    /// Probes that the duty cycle or a lost device held back.
    pub withheld: u64,
    /// Times that it stalled or failed.
    pub outages: u64,
    /// The device's samples that were lost, with an overflow or without.
    pub lost_samples: u64,
    /// Those that came in reads of nothing but zeros.
    pub zero_samples: u64,
    /// The bursts that it was given.
    pub bursts: u64,
    /// The power of the strongest steady carrier in the channel, if there is one.
    pub carrier_dbfs: Option<f32>,
    /// Its frequency, from the channel's centre.
    pub carrier_hz: Option<f64>,
    /// The least silence before a frame that lets it arrive unharmed, if any arrived.
    pub lead_in_s: Option<f64>,
    /// What a half-duplex radio's driver takes to turn, one way.
    pub turn_s: Option<f64>,
    /// A port on which it hears far better. Ports are tried only if it hears little.
    pub better_port: Option<String>,
    /// Its best link's SNR with 30 dB more receive gain. That is tried only if all are weak.
    pub snr_with_more_gain_db: Option<f64>,
    /// The samples that it lost as the only radio open. That is tried only if several lose some.
    pub lost_samples_alone: Option<u64>,
    /// What it says about itself.
    pub description: Description,
}

/// The probes of one radio, as another heard them at the pace of a run. The figures are medians.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct LinkReport {
    /// The sender.
    pub from: NodeId,
    /// The hearer.
    pub to: NodeId,
    /// Probes handed to the sender.
    pub sent: usize,
    /// Those that arrived whole.
    pub received: usize,
    /// Their level.
    pub rssi_dbfs: Option<f64>,
    /// The same, above the noise.
    pub snr_db: Option<f64>,
    /// The sender's carrier minus the hearer's.
    pub cfo_hz: Option<f64>,
    /// From handing a frame to the sender until the hearer has decoded it, less its air time.
    pub turnaround_s: Option<f64>,
    /// The longest of those.
    pub worst_turnaround_s: Option<f64>,
    /// The level of a tone with the power of a frame, above the noise. It is found down to -14 dB.
    pub tone_snr_db: Option<f64>,
    /// The share that arrived of frames with ample silence around them.
    pub easy_delivery: f64,
    /// The shortest turnaround of those.
    pub easy_turnaround_s: Option<f64>,
}

/// Values for the scenario keys of the same names.
#[derive(Clone, Copy, Debug, Serialize)]
#[non_exhaustive]
pub struct MeasuredTiming {
    /// For `[radio]`.
    pub host_delay_s: f64,
    /// For `[mac]`.
    pub slot_s: f64,
    /// For `[mac]`.
    pub ack_timeout_s: f64,
}

/// One thing that is wrong.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Finding {
    /// What.
    pub cause: Cause,
    /// The radios that have it.
    pub radios: Vec<NodeId>,
    /// The same in words, with what to do.
    pub text: String,
    /// Scenario keys, each with the value that cures it. Empty if no setting is known to.
    pub settings: Vec<(String, f64)>,
}

/// Why radios do not work as they should.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Cause {
    /// The radio gives no samples, or has stalled.
    NoSamples,
    /// Its samples are all zero.
    Zeros,
    /// Some of its samples are lost.
    LostSamples,
    /// Radios lose samples together, but not alone.
    SharedBus,
    /// Bursts or samples take longer between the computer and the radio than is allowed for.
    Latency,
    /// The radio is slow to turn between listening and sending.
    SlowTurn,
    /// Its transmitter has not settled when a frame starts.
    ShortLeadIn,
    /// The duty cycle holds bursts back.
    DutyCycle,
    /// Its converter clips.
    Clipping,
    /// Its noise floor leaves signals too little room.
    HighNoise,
    /// Its receive gain leaves signals under the converter's own noise.
    LowGain,
    /// Somebody else's bursts are in the channel.
    Interference,
    /// A steady carrier is in the channel.
    Carrier,
    /// Its DC spike is in the channel, or is very large.
    Dc,
    /// Its carrier is far from the others'.
    ClockError,
    /// It listens on another port than its cable is on.
    WrongPort,
    /// It hears, but is not heard.
    Mute,
    /// It is heard, but does not hear.
    Deaf,
    /// A link works one way, and it cannot be told which end is at fault.
    OneWay,
    /// No signal passes between it and the others.
    NoLink,
    /// A link that the network needs is too weak.
    WeakLink,
    /// A strong link loses frames, for none of the other causes.
    Distortion,
}
