//! The keys of a scenario file, with their defaults. Their comments become the JSON Schema and
//! `docs/settings.md`.

use std::path::PathBuf;

use hopbench_mac::Scheme;
use serde::{Deserialize, Serialize};

use super::air::MultipathKind;
use super::choice::Choice;
use super::derived::Derived;
use super::devices::Radios;
use super::failures::Failures;
use super::modem::{ModemKind, ofdm};
use super::nodes::{DataRate, NodeSettings};
use crate::types::{Command, FlowKind, NodeId};

/// The version of the scenario format that this program writes, and the newest that it reads.
pub(crate) const VERSION: u32 = 2;

/// East and north, in metres.
pub(crate) type Point = [f64; 2];

/// A scenario of hopbench: all that fixes a run.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    /// Of this format. A newer one is refused. Version 1 keeps its own defaults: `dcf`, no
    /// `host_model` or `time_of_flight`, a `data_rate` of 12, a `smoothing_s` of 0.25, and shorter
    /// slots under `usrp` and `hackrf`.
    pub(crate) version: u32,
    /// Free text.
    pub(crate) description: String,
    /// How long the run lasts, in seconds.
    pub(crate) duration: f64,
    /// With the scenario, it fixes every event in virtual time.
    pub(crate) seed: u64,
    /// What carries a frame.
    pub(crate) medium: MediumKind,
    /// The modem, and the simulated radio.
    pub(crate) phy: Phy,
    /// One node's own power or rate.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) node: Vec<NodeSettings>,
    /// The devices, and whether they may send.
    #[serde(skip_serializing_if = "Radios::is_unused")]
    pub(crate) radio: Radios,
    /// Path loss and fading, which both simulated media share.
    pub(crate) channel: Channel,
    /// The flaws of simulated radios. A node has those of the last table that names it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) flaw: Vec<super::air::flaws::Flaw>,
    /// A simulated transmitter that is no part of the network.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) interferer: Vec<super::air::interferer::InterfererSettings>,
    /// Channel access, and the link monitor.
    pub(crate) mac: Mac,
    /// The protocol, and its settings. A key that only other protocols have is checked and left
    /// out, so that one scenario runs with each of them.
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "crate::scenario::schema::routing")
    )]
    pub(crate) routing: toml::Table,
    /// The nodes, and how they move. They are numbered from 0.
    pub(crate) mobility: Mobility,
    /// What the nodes send.
    pub(crate) traffic: Traffic,
    /// A network interface, by which real programs use the mesh.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) tun: Vec<super::tun::Tun>,
    /// Another computer, with the radios of some nodes. A simulated medium ignores it.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) host: Vec<super::hosts::Host>,
    /// A change at a given time. The console gives the same commands by hand. Those on a link hold
    /// both ways unless `one_way` is set.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) event: Vec<Scripted>,
    /// Crashes of random nodes. Each strikes a node that no other has brought down.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) failure: Vec<Failures>,
    /// What follows from the other settings. hopbench writes it, and only a replay reads it: a new
    /// run works it out afresh.
    pub(crate) derived: Option<Derived>,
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
            node: Vec::new(),
            radio: Radios::default(),
            channel: Channel::default(),
            flaw: Vec::new(),
            interferer: Vec::new(),
            mac: Mac::default(),
            routing: toml::Table::new(),
            mobility: Mobility::default(),
            traffic: Traffic::default(),
            tun: Vec::new(),
            host: Vec::new(),
            event: Vec::new(),
            failure: Vec::new(),
            derived: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MediumKind {
    /// Real modems on simulated samples.
    Iq,
    /// A verdict for each frame, for large studies.
    Packet,
    /// Real modems on SoapySDR devices, by the wall clock.
    Radio,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Phy {
    /// The waveform.
    pub(crate) modem: Choice<ModemKind>,
    /// The carrier. On radios it has no default.
    pub(crate) frequency_hz: f64,
    /// Of a simulated transmitter.
    pub(crate) tx_power_dbm: f64,
    /// Of a simulated receiver, over the modem's sample rate. By default thermal noise and 8 dB,
    /// which is -103 for a 2 MHz channel.
    pub(crate) noise_dbm: Option<f64>,
    /// On `iq`, each node's oscillator is off by up to this, in carrier and sample clock.
    pub(crate) clock_error_ppm: f64,
    /// Under a host radio's timing, a simulated node hears and sends as late as that radio, and is
    /// deaf around its bursts. By default on.
    pub(crate) host_model: Option<bool>,
    /// What a receiver's samples are rounded to, and so what a recording stores.
    pub(crate) sample_format: Option<super::samples::SampleFormat>,
    /// OFDM: the channel's width, up to 20 MHz.
    pub(crate) bandwidth_hz: f64,
    /// OFDM: the rate of unicast data, named by its Mb/s at 20 MHz: 6, 9, 12, 18, 24, 36, 48 or 54.
    /// By default `auto`: each link finds its own, from `basic_rate` up.
    pub(crate) data_rate: Option<DataRate>,
    /// OFDM: the rate of broadcasts, RTS, CTS and acknowledgements.
    pub(crate) basic_rate: u32,
    /// GFSK: symbols in a second. Without `fec`, each is a bit.
    pub(crate) symbol_rate_hz: f64,
    /// GFSK: 0.5 or 1.
    pub(crate) modulation_index: f64,
    /// GFSK: 802.15.4g's convolutional code, which halves the bit rate.
    pub(crate) fec: bool,
    /// WaveLAN: the least power that is decoded.
    pub(crate) rx_threshold_dbm: f64,
    /// WaveLAN: the least power that is sensed.
    pub(crate) cs_threshold_dbm: f64,
    /// WaveLAN: the lead by which a frame survives a later one.
    pub(crate) capture_db: f64,
}

impl Phy {
    pub(crate) fn data_rate(&self) -> DataRate {
        self.data_rate.unwrap_or(DataRate::Auto)
    }
}

impl Default for Phy {
    fn default() -> Self {
        Self {
            modem: Choice(ofdm::KIND),
            frequency_hz: 2.45e9,
            tx_power_dbm: 0.0,
            noise_dbm: None,
            clock_error_ppm: 10.0,
            host_model: None,
            sample_format: None,
            bandwidth_hz: 2e6,
            data_rate: None,
            basic_rate: 6,
            symbol_rate_hz: 5e5,
            modulation_index: 0.5,
            fec: false,
            // ns-2's 3.652e-10 W and 1.559e-11 W.
            rx_threshold_dbm: -64.3747,
            cs_threshold_dbm: -78.0715,
            capture_db: 10.0,
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Channel {
    /// Measured links: a table of levels or delivery such as a run's `rssi.csv`, a k7 file, or
    /// EMANE's EEL. They replace the model, shadowing, fading and the links' `loss_db`, and
    /// positions no longer matter.
    pub(crate) file: Option<PathBuf>,
    /// How far into `file` the run starts. By default 0.
    pub(crate) file_start_s: Option<f64>,
    /// The channel to take from a k7 `file`. By default its lowest.
    pub(crate) k7_channel: Option<u32>,
    /// Path loss by distance.
    pub(crate) model: PathLossKind,
    /// Of `log-distance`.
    pub(crate) exponent: f64,
    /// Of `two-ray`.
    pub(crate) antenna_height_m: f64,
    /// The deviation of log-normal shadowing.
    pub(crate) shadowing_db: f64,
    /// How far a link's ends walk before its shadowing is new.
    pub(crate) shadowing_distance_m: f64,
    /// It is flat, and holds for a frame.
    pub(crate) fading: FadingKind,
    /// The direct ray's lead over the scattered ones.
    pub(crate) rician_k_db: f64,
    /// The time after which fading is new.
    pub(crate) coherence_s: f64,
    /// Echoes that fade, from ITU-R M.1225, in place of `fading`.
    pub(crate) multipath: MultipathKind,
    /// The echoes' largest Doppler shift. By default that of 3 km/h, or of 50 km/h in a vehicle.
    pub(crate) doppler_hz: Option<f64>,
    /// Signals travel at the speed of light. By default on.
    pub(crate) time_of_flight: Option<bool>,
    /// Overrides the model between two nodes. Each loss is a number, or a list of `[seconds,
    /// value]` pairs with straight lines between them.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) link: Vec<LinkLoss>,
}

impl Default for Channel {
    fn default() -> Self {
        Self {
            file: None,
            file_start_s: None,
            k7_channel: None,
            model: PathLossKind::LogDistance,
            exponent: 3.0,
            antenna_height_m: 1.5,
            shadowing_db: 0.0,
            shadowing_distance_m: 20.0,
            fading: FadingKind::None,
            rician_k_db: 6.0,
            coherence_s: 0.1,
            multipath: MultipathKind::None,
            doppler_hz: None,
            time_of_flight: None,
            link: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum PathLossKind {
    /// Friis.
    FreeSpace,
    /// Free space, and beyond the crossover distance the fourth power.
    TwoRay,
    /// From the free-space loss at 1 m.
    LogDistance,
    /// Only the listed links exist, as on a bench of cables.
    Links,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum FadingKind {
    None,
    Rayleigh,
    Rician,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct LinkLoss {
    /// One end.
    pub(crate) from: NodeId,
    /// The other end.
    pub(crate) to: NodeId,
    /// Leave the way back alone.
    #[serde(default)]
    pub(crate) one_way: bool,
    /// It replaces path loss and shadowing.
    pub(crate) loss_db: Option<Script>,
    /// It comes on top of them. On radios it needs `radio.emulation`.
    pub(crate) added_loss_db: Option<Script>,
    /// The share of frames that vanish.
    pub(crate) frame_loss: Option<Script>,
}

/// A value that is fixed, or runs straight between points of (seconds, value).
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a number, or a list of [seconds, value] pairs")]
pub(crate) enum Script {
    Fixed(f64),
    Points(Vec<[f64; 2]>),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Mac {
    /// How nodes share the channel. By default `dcf` under `chip` timing, and otherwise `turns`.
    pub(crate) access: Option<Choice<Scheme>>,
    /// The profile that all times derive from. By default `radios` if the scenario lists any, else
    /// `chip`.
    pub(crate) timing: Option<TimingKind>,
    /// A measured slot, in place of the profile's. SIFS is then as long, and an answer may be twice
    /// as late.
    pub(crate) slot_s: Option<f64>,
    /// DCF: the wait for an answer after a frame's end, less the answer's air time. By default the
    /// profile's.
    pub(crate) ack_timeout_s: Option<f64>,
    /// The longest link, whose time of flight is added to timeouts and guards. By default as far as
    /// simulated nodes can be apart and hear each other, and on radios 0.
    pub(crate) range_m: Option<f64>,
    /// Send many packets in one burst. By default on, except for `dcf` under `chip`.
    pub(crate) aggregation: Option<bool>,
    /// The longest burst or turn. One packet always fits. By default it follows from the slot.
    pub(crate) max_burst_s: Option<f64>,
    /// DCF: send RTS and CTS before a unicast frame or burst.
    pub(crate) rts: bool,
    /// DCF: only a frame or burst that is longer than this gets an RTS.
    pub(crate) rts_threshold_octets: usize,
    /// Attempts at an RTS, or at data sent without one.
    pub(crate) short_attempts: u32,
    /// DCF: attempts at data that follows a CTS.
    pub(crate) long_attempts: u32,
    /// Turns and TDMA: a link is broken once the neighbour has been silent for this many turns
    /// that it should have taken.
    pub(crate) silent_turns: u32,
    /// Room for data, and as much again for routing messages.
    pub(crate) queue_packets: usize,
    /// Power above the noise floor that makes the channel busy.
    pub(crate) energy_threshold_db: f64,
    /// The level above the noise floor at which a link becomes weak. By default 4 dB above that at
    /// which half of all 512-octet frames are lost.
    pub(crate) weak_snr_db: Option<f64>,
    /// How far above `weak_snr_db` a link is good again.
    pub(crate) hysteresis_db: f64,
    /// The time constant of a link's level. With 0, each frame decides alone. By default 0.25, or
    /// under `turns` and `tdma` eight hop times if that is longer.
    pub(crate) smoothing_s: Option<f64>,
    /// A node that has sent nothing for about this long broadcasts a probe of 56 octets, so that
    /// quiet links are measured. By default none does.
    pub(crate) probe_s: Option<f64>,
    /// Ask for each neighbour's address before the first packet to it, by ns-2's rules. This only
    /// costs air time and packets, and is for comparisons with ns-2. By default on only if
    /// `routing.default_dialect` is `ns2` and the protocol keeps to it.
    pub(crate) arp: Option<bool>,
    /// TDMA: the schedule.
    pub(crate) tdma: Option<super::tdma::Tdma>,
}

impl Default for Mac {
    fn default() -> Self {
        Self {
            access: None,
            timing: None,
            slot_s: None,
            ack_timeout_s: None,
            range_m: None,
            aggregation: None,
            max_burst_s: None,
            rts: false,
            rts_threshold_octets: 0,
            short_attempts: 7,
            long_attempts: 4,
            silent_turns: 4,
            queue_packets: 50,
            energy_threshold_db: 4.0,
            weak_snr_db: None,
            hysteresis_db: 1.0,
            smoothing_s: None,
            probe_s: None,
            arp: None,
            tdma: None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum TimingKind {
    /// As fast as a radio chip.
    Chip,
    /// A USRP on USB, with its default settings.
    Usrp,
    /// A HackRF, with its default settings.
    Hackrf,
    /// From the slowest of the scenario's radios.
    Radios,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Mobility {
    /// ns-2 movement, from setdest 1 or 2, BonnMotion or SUMO. It replaces the nodes, their
    /// positions and the model.
    pub(crate) file: Option<PathBuf>,
    /// How nodes move.
    pub(crate) model: MobilityKind,
    /// By default, as many as are placed or linked, or have radios.
    pub(crate) nodes: Option<usize>,
    /// `[east, north]` for each of the first nodes. The rest start at random in the area.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) positions_m: Vec<Point>,
    /// The field's width and height.
    pub(crate) area_m: Point,
    /// The least and the most speed of a walk.
    pub(crate) speed_mps: [f64; 2],
    /// The rest before each walk.
    pub(crate) pause_s: f64,
    /// How often positions and path losses are renewed.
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
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MobilityKind {
    Static,
    RandomWaypoint,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Traffic {
    /// ns-2 traffic as cbrgen writes it, CBR or TCP. It replaces the listed flows.
    pub(crate) file: Option<PathBuf>,
    /// One flow, or several alike.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub(crate) flow: Vec<FlowSettings>,
}

/// One flow, or `count` alike between nodes that are drawn where they are not given.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct FlowSettings {
    /// What it sends.
    pub(crate) kind: FlowKind,
    /// By default a random node.
    pub(crate) source: Option<NodeId>,
    /// By default a random node.
    pub(crate) destination: Option<NodeId>,
    /// This many flows alike.
    pub(crate) count: usize,
    /// When it starts, at the earliest.
    pub(crate) start_s: f64,
    /// It starts later by a random part of this.
    pub(crate) start_spread_s: f64,
    /// When it stops. By default it never does.
    pub(crate) stop_s: Option<f64>,
    /// It stops this long after its own start.
    pub(crate) length_s: Option<f64>,
    /// It stops after this many.
    pub(crate) max_packets: Option<u64>,
    /// For TCP, the segment size.
    pub(crate) payload_octets: usize,
    /// The mean gap between packets.
    pub(crate) interval_s: f64,
    /// CBR varies each gap by up to this share.
    pub(crate) jitter: f64,
    /// TCP's window.
    pub(crate) window_segments: usize,
}

impl FlowSettings {
    /// The flow that a command starts, if it is given at `start_s`.
    pub(crate) fn started_by(command: &Command, start_s: f64) -> Option<Self> {
        let Command::Flow {
            source,
            destination,
            interval_s,
            payload_octets,
        } = *command
        else {
            return None;
        };
        Some(Self {
            source: Some(source),
            destination: Some(destination),
            start_s,
            interval_s,
            payload_octets,
            ..Self::default()
        })
    }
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

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
pub(crate) struct Scripted {
    /// When it happens.
    pub(crate) time_s: f64,
    #[serde(flatten)]
    pub(crate) command: Command,
}
