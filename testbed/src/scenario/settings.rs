//! The keys of a scenario file, with their defaults. `docs/scenarios.md` explains each.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::failures::Failures;
use super::radios::Radios;
use crate::{Command, NodeId};

/// The version of the scenario format that this program writes, and the newest that it reads.
pub(crate) const VERSION: u32 = 1;

/// East and north, in metres.
pub(crate) type Point = [f64; 2];

/// A key that is an `Option` has a default that depends on others, or none.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    pub(crate) version: u32,
    pub(crate) description: String,
    pub(crate) duration: f64,
    pub(crate) seed: u64,
    pub(crate) medium: MediumKind,
    pub(crate) phy: Phy,
    #[serde(skip_serializing_if = "Radios::is_unused")]
    pub(crate) radio: Radios,
    pub(crate) channel: Channel,
    pub(crate) mac: Mac,
    /// Its keys depend on the protocol.
    pub(crate) routing: toml::Table,
    pub(crate) mobility: Mobility,
    pub(crate) traffic: Traffic,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) tun: Vec<super::tun::Tun>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) host: Vec<super::hosts::Host>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) event: Vec<Scripted>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) failure: Vec<Failures>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            version: VERSION,
            description: String::new(),
            duration: 60.0,
            seed: 1,
            medium: MediumKind::Iq,
            phy: Phy::default(),
            radio: Radios::default(),
            channel: Channel::default(),
            mac: Mac::default(),
            routing: toml::Table::new(),
            mobility: Mobility::default(),
            traffic: Traffic::default(),
            tun: Vec::new(),
            host: Vec::new(),
            event: Vec::new(),
            failure: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MediumKind {
    Iq,
    Packet,
    Radio,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Phy {
    pub(crate) modem: ModemKind,
    pub(crate) frequency_hz: f64,
    pub(crate) tx_power_dbm: f64,
    pub(crate) noise_dbm: Option<f64>,
    pub(crate) clock_error_ppm: f64,
    pub(crate) bandwidth_hz: f64,
    pub(crate) data_rate: u32,
    pub(crate) basic_rate: u32,
    pub(crate) symbol_rate_hz: f64,
    pub(crate) modulation_index: f64,
    pub(crate) rx_threshold_dbm: f64,
    pub(crate) cs_threshold_dbm: f64,
    pub(crate) capture_db: f64,
}

impl Default for Phy {
    fn default() -> Self {
        Self {
            modem: ModemKind::Ofdm,
            frequency_hz: 2.45e9,
            tx_power_dbm: 0.0,
            noise_dbm: None,
            clock_error_ppm: 10.0,
            bandwidth_hz: 2e6,
            data_rate: 12,
            basic_rate: 6,
            symbol_rate_hz: 5e5,
            modulation_index: 0.5,
            // ns-2's 3.652e-10 W and 1.559e-11 W.
            rx_threshold_dbm: -64.3747,
            cs_threshold_dbm: -78.0715,
            capture_db: 10.0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ModemKind {
    Ofdm,
    Gfsk,
    /// ns-2's radio, which has air times and thresholds but no waveform.
    Wavelan,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Channel {
    pub(crate) file: Option<PathBuf>,
    pub(crate) model: PathLossKind,
    pub(crate) exponent: f64,
    pub(crate) antenna_height_m: f64,
    pub(crate) shadowing_db: f64,
    pub(crate) shadowing_distance_m: f64,
    pub(crate) fading: FadingKind,
    pub(crate) rician_k_db: f64,
    pub(crate) coherence_s: f64,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) link: Vec<LinkLoss>,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            file: None,
            model: PathLossKind::LogDistance,
            exponent: 3.0,
            antenna_height_m: 1.5,
            shadowing_db: 0.0,
            shadowing_distance_m: 20.0,
            fading: FadingKind::None,
            rician_k_db: 6.0,
            coherence_s: 0.1,
            link: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PathLossKind {
    FreeSpace,
    TwoRay,
    LogDistance,
    /// Only the listed links exist, as on a bench of cables.
    Links,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FadingKind {
    None,
    Rayleigh,
    Rician,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkLoss {
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    #[serde(default)]
    pub(crate) one_way: bool,
    pub(crate) loss_db: Option<Script>,
    pub(crate) frame_loss: Option<Script>,
}

/// A value that is fixed, or runs straight between points of (seconds, value).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged, expecting = "a number, or a list of [seconds, value] pairs")]
pub(crate) enum Script {
    Fixed(f64),
    Points(Vec<[f64; 2]>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Mac {
    pub(crate) timing: Option<TimingKind>,
    pub(crate) slot_s: Option<f64>,
    pub(crate) ack_timeout_s: Option<f64>,
    pub(crate) aggregation: Option<bool>,
    pub(crate) max_burst_s: Option<f64>,
    pub(crate) rts: bool,
    pub(crate) rts_threshold_octets: usize,
    pub(crate) short_attempts: u32,
    pub(crate) long_attempts: u32,
    pub(crate) queue_packets: usize,
    pub(crate) energy_threshold_db: f64,
    pub(crate) weak_snr_db: Option<f64>,
    pub(crate) hysteresis_db: f64,
    pub(crate) smoothing_s: f64,
    pub(crate) probe_s: Option<f64>,
}

impl Default for Mac {
    fn default() -> Self {
        Self {
            timing: None,
            slot_s: None,
            ack_timeout_s: None,
            aggregation: None,
            max_burst_s: None,
            rts: false,
            rts_threshold_octets: 0,
            short_attempts: 7,
            long_attempts: 4,
            queue_packets: 50,
            energy_threshold_db: 4.0,
            weak_snr_db: None,
            hysteresis_db: 1.0,
            smoothing_s: 0.25,
            probe_s: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimingKind {
    Chip,
    Usrp,
    Hackrf,
    /// From the slowest of the scenario's radios.
    Radios,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Mobility {
    pub(crate) file: Option<PathBuf>,
    pub(crate) model: MobilityKind,
    pub(crate) nodes: Option<usize>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) positions_m: Vec<Point>,
    pub(crate) area_m: Point,
    pub(crate) speed_mps: [f64; 2],
    pub(crate) pause_s: f64,
    pub(crate) step_s: f64,
}

impl Default for Mobility {
    fn default() -> Self {
        Self {
            file: None,
            model: MobilityKind::Static,
            nodes: None,
            positions_m: Vec::new(),
            area_m: [200.0, 200.0],
            speed_mps: [0.5, 2.0],
            pause_s: 0.0,
            step_s: 0.05,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MobilityKind {
    Static,
    RandomWaypoint,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Traffic {
    pub(crate) file: Option<PathBuf>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) flow: Vec<FlowSettings>,
}

/// One flow, or `count` alike between nodes that are drawn where they are not given.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FlowSettings {
    pub(crate) kind: FlowKind,
    pub(crate) source: Option<NodeId>,
    pub(crate) destination: Option<NodeId>,
    pub(crate) count: usize,
    pub(crate) start_s: f64,
    pub(crate) start_spread_s: f64,
    pub(crate) stop_s: Option<f64>,
    pub(crate) length_s: Option<f64>,
    pub(crate) max_packets: Option<u64>,
    pub(crate) payload_octets: usize,
    pub(crate) interval_s: f64,
    pub(crate) jitter: f64,
    pub(crate) window_segments: usize,
}

impl Default for FlowSettings {
    fn default() -> Self {
        Self {
            kind: FlowKind::Cbr,
            source: None,
            destination: None,
            count: 1,
            start_s: 0.0,
            start_spread_s: 0.0,
            stop_s: None,
            length_s: None,
            max_packets: None,
            payload_octets: 512,
            interval_s: 0.25,
            jitter: 0.0,
            window_segments: 8,
        }
    }
}

/// What a flow sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FlowKind {
    /// UDP at a constant rate.
    Cbr,
    /// UDP with exponential gaps.
    Poisson,
    /// ICMP echo requests, which the destination answers.
    Ping,
    /// A TCP Reno transfer that always has more to send.
    Tcp,
    /// Whatever programs send from one TUN interface to another.
    Tun,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Scripted {
    pub(crate) time_s: f64,
    #[serde(flatten)]
    pub(crate) command: Command,
}
