//! The `[radio]` table: which device each node has, and whether it may send.

use std::collections::BTreeMap;
use std::time::Duration;

use hopbench_phy::radio::{self, Config, Profile};
use serde::{Deserialize, Serialize};

use super::error::{require, within};
use super::settings::{MediumKind, Settings};
use super::{Scenario, ScenarioError};
use crate::scenario::modem::Modem;
use crate::types::{Command, NodeId};

const MAX_RADIOS: usize = 256;

const NEEDS_EMULATION: &str =
    "on radios such a loss is emulated: ask for that with radio.emulation = \"added\"";

const SPACING_M: f64 = 10.0;

/// The bands that the ITU's Radio Regulations give to ISM in at least one region, in MHz.
const ISM_BANDS_MHZ: [[f64; 2]; 9] = [
    [6.765, 6.795],
    [13.553, 13.567],
    [26.957, 27.283],
    [40.66, 40.7],
    [433.05, 434.79],
    [902.0, 928.0],
    [2400.0, 2500.0],
    [5725.0, 5875.0],
    [24_000.0, 24_250.0],
];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Radios {
    /// Nothing is sent unless this is set.
    pub(crate) transmit: bool,
    /// Each transmitter is on for at most this share of any window. Bursts beyond that are
    /// withheld, and counted.
    pub(crate) duty_cycle: f64,
    /// The window of `duty_cycle`.
    pub(crate) duty_window_s: f64,
    /// The allowance for the computer's scheduling and signal processing: half to send, half to
    /// receive.
    pub(crate) host_delay_s: f64,
    /// On radios, weaken and drop frames after they have been decoded, so that radios on one table
    /// can have fading links.
    #[serde(skip_serializing_if = "EmulationKind::is_off")]
    pub(crate) emulation: EmulationKind,
    /// One node's radio, in the order of the nodes.
    pub(crate) node: Vec<NodeRadio>,
}

impl Default for Radios {
    fn default() -> Self {
        Self {
            transmit: false,
            duty_cycle: 1.0,
            duty_window_s: 60.0,
            host_delay_s: 0.01,
            emulation: EmulationKind::Off,
            node: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum EmulationKind {
    /// Links are as the radios find them. This is the default.
    Off,
    /// They lose what `added_loss_db` and `attenuate` events add.
    Added,
    /// No frame is stronger than on a simulated medium, with the scenario's channel and movement.
    Channel,
}

impl EmulationKind {
    pub(crate) fn is_off(&self) -> bool {
        *self == Self::Off
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct NodeRadio {
    /// SoapySDR's arguments, with a `driver`, as `hopbench devices` prints them. The first match
    /// that is free is taken.
    pub(crate) device: String,
    /// This radio never sends.
    pub(crate) listen_only: bool,
    /// By default four times the modem's rate, and from 8 to 20 MS/s on a HackRF; twice the modem's
    /// on a USRP or a Pluto; at most 2.4 MS/s on an RTL-SDR.
    pub(crate) sample_rate_hz: Option<f64>,
    /// HackRF: send without the four blocks of lead. A burst must then fit one block of 131,072
    /// samples. No real radio has tried it, so test it with `hopbench doctor --options` first.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub(crate) primed: bool,
    /// The channel's centre less the local oscillator, which keeps the DC spike out of the channel.
    /// By default 0.75 of the modem's rate, or as much as fits.
    pub(crate) offset_hz: Option<f64>,
    /// The silence that it sends before each burst, while its transmitter settles. By default none
    /// on a HackRF, and otherwise 0.6 ms. `hopbench doctor` measures it.
    pub(crate) lead_in_s: Option<f64>,
    /// What a half-duplex radio takes to turn between listening and sending, if that is slow.
    /// `hopbench doctor` measures it.
    pub(crate) turnaround_s: f64,
    /// How fast its reference runs. Tuning makes up for it.
    pub(crate) clock_error_ppm: f64,
    /// The frequency reference, such as `external` or `gpsdo`. By default the driver's. A radio
    /// that does not lock to it is not opened.
    pub(crate) clock_source: Option<String>,
    /// The port to listen on, such as `TX/RX`. By default the driver's.
    pub(crate) rx_antenna: Option<String>,
    /// dBm less dBFS, at the receive gains given here. Without it, levels are in dBFS.
    pub(crate) calibration_db: Option<f64>,
    /// Receive gain by stage. By default `{ LNA = 16, VGA = 20, AMP = 0 }` on a HackRF, `{ PGA = 30
    /// }` on a B200, and otherwise from the device.
    pub(crate) rx_gains_db: BTreeMap<String, f64>,
    /// Lower the receive gain while frames clip, and return to `rx_gains_db` afterwards. By default
    /// on.
    pub(crate) auto_gain: Option<bool>,
    /// Transmit gain by stage. By default `{ VGA = 20, AMP = 0 }` on a HackRF, `{ PGA = 50 }` on a
    /// B200, and otherwise from the device.
    pub(crate) tx_gains_db: BTreeMap<String, f64>,
}

impl Radios {
    pub(crate) fn is_unused(&self) -> bool {
        *self == Self::default()
    }

    /// Each node's device, with the defaults of its profile filled in here too.
    pub(crate) fn resolve(
        &mut self,
        frequency_hz: f64,
        modem: Option<&Modem>,
    ) -> Result<Vec<Config>, ScenarioError> {
        within("radio.duty_cycle", self.duty_cycle, 0.0..=1.0)?;
        within("radio.duty_window_s", self.duty_window_s, 0.1..=86_400.0)?;
        within("radio.host_delay_s", self.host_delay_s, 0.001..=1.0)?;
        let too_many = format_args!("has more than {MAX_RADIOS} radios");
        require(self.node.len() <= MAX_RADIOS, "radio.node", too_many)?;
        let Some(modem) = modem else {
            return Ok(Vec::new());
        };
        let mut configs = Vec::new();
        for (index, node) in self.node.iter_mut().enumerate() {
            for (key, value, range) in [
                ("calibration_db", node.calibration_db, -200.0..=200.0),
                ("lead_in_s", node.lead_in_s, 0.0..=0.1),
                ("turnaround_s", Some(node.turnaround_s), 0.0..=1.0),
            ] {
                within(
                    &format!("radio.node.{index}.{key}"),
                    value.unwrap_or(0.0),
                    range,
                )?;
            }
            let mut config = Config::new(&node.device, frequency_hz, modem.sample_rate_hz);
            config.transmit = self.transmit && !node.listen_only;
            config.duty_cycle = self.duty_cycle;
            config.duty_window = Duration::from_secs_f64(self.duty_window_s);
            config.host_delay = Duration::from_secs_f64(self.host_delay_s);
            node.apply(&mut config);
            config.check().map_err(|error| error_at(index, error))?;
            configs.push(config);
        }
        Ok(configs)
    }
}

impl NodeRadio {
    fn apply(&mut self, config: &mut Config) {
        config.set_sample_rate(*self.sample_rate_hz.get_or_insert(config.sample_rate_hz));
        config.offset_hz = *self.offset_hz.get_or_insert(config.offset_hz);
        config.primed = self.primed;
        let lead_in_s = self.lead_in_s.get_or_insert(config.lead_in.as_secs_f64());
        config.lead_in = Duration::from_secs_f64(*lead_in_s);
        config.turnaround = Duration::from_secs_f64(self.turnaround_s);
        self.auto_gain.get_or_insert(true);
        config.clock_error_ppm = self.clock_error_ppm;
        config.clock_source.clone_from(&self.clock_source);
        config.rx_antenna.clone_from(&self.rx_antenna);
        // Only a HackRF's stages are known for certain. Other USRPs name theirs unlike a B200.
        let merges = config.profile() == Profile::HackRf;
        for (given, gains_db) in [
            (&mut self.rx_gains_db, &mut config.rx_gains_db),
            (&mut self.tx_gains_db, &mut config.tx_gains_db),
        ] {
            if !merges && !given.is_empty() {
                gains_db.clear();
            }
            gains_db.append(given);
            given.clone_from(gains_db);
        }
    }
}

/// Puts a radio's complaint under the key that caused it.
pub(crate) fn error_at(node: usize, error: radio::Error) -> ScenarioError {
    match error {
        radio::Error::Setting {
            key: "frequency_hz",
            problem,
        } => ScenarioError::at_key(
            "phy.frequency_hz",
            format_args!("{problem}, for the radio of node {node}"),
        ),
        radio::Error::Setting {
            key: "turnaround",
            problem,
        } => ScenarioError::at_key(format_args!("radio.node.{node}.turnaround_s"), problem),
        radio::Error::Setting { key, problem } => {
            ScenarioError::at_key(format_args!("radio.node.{node}.{key}"), problem)
        }
        radio::Error::NotBuilt => ScenarioError::at_key("medium", error),
        _ => ScenarioError::at_key(format_args!("radio.node.{node}"), error),
    }
}

/// The guards that only the radio medium has.
pub(super) fn check(settings: &Settings, gives_frequency: bool) -> Result<(), ScenarioError> {
    if settings.medium != MediumKind::Radio {
        return Ok(());
    }
    require(
        gives_frequency,
        "phy.frequency_hz",
        "has no default on radios: give one that you may use",
    )?;
    let added = settings
        .channel
        .link
        .iter()
        .position(|link| link.added_loss_db.is_some());
    if let Some(i) = added.filter(|_| settings.radio.emulation.is_off()) {
        let key = format_args!("channel.link.{i}.added_loss_db");
        return Err(ScenarioError::at_key(key, NEEDS_EMULATION));
    }
    require(
        !settings.radio.node.is_empty(),
        "radio.node",
        "each node needs a [[radio.node]] with its device: `hopbench devices` lists them",
    )
}

/// Matches the radios to the nodes. Nodes without a position are put in a line, for the map.
pub(super) fn place(settings: &mut Settings, nodes: usize) -> Result<(), ScenarioError> {
    let (count, mobility) = (settings.radio.node.len(), &mut settings.mobility);
    require(
        count == nodes || settings.medium != MediumKind::Radio,
        "radio.node",
        format_args!("lists {count} radios, but there are {nodes} nodes"),
    )?;
    if count == nodes && mobility.positions_m.is_empty() && mobility.file.is_none() {
        mobility.positions_m = (0..nodes)
            .map(|node| [SPACING_M * node as f64, 0.0])
            .collect();
    }
    Ok(())
}

/// A node that would take any device goes last, so as not to take the one that another names.
pub(crate) fn open_order(devices: &[Config], mut nodes: Vec<NodeId>) -> Vec<NodeId> {
    nodes.sort_by_key(|&node| !devices[usize::from(node)].names_one_device());
    nodes
}

/// Whether a command makes sense on the scenario's medium.
pub(crate) fn command(
    command: &Command,
    settings: &Settings,
    devices: &[Config],
) -> Result<(), ScenarioError> {
    let (on_radios, emulation) = (
        settings.medium == MediumKind::Radio,
        settings.radio.emulation,
    );
    match command {
        Command::Attenuate { .. } => {
            require(!on_radios || !emulation.is_off(), "action", NEEDS_EMULATION)
        }
        Command::Power { .. } => require(
            !on_radios || emulation == EmulationKind::Channel,
            "action",
            "only a simulated medium can do this: on radios, change a gain or block the link",
        ),
        Command::Gain {
            node,
            direction,
            stage,
            gain_db,
        } => {
            require(on_radios, "action", "only radios have gains")?;
            let mut config = devices[usize::from(*node)].clone();
            (config.gains_db_mut((*direction).into())).insert(stage.clone(), *gain_db);
            config.check().map_err(|error| match error {
                radio::Error::Setting { problem, .. } => ScenarioError::at_key("gain_db", problem),
                _ => ScenarioError::at_key("gain_db", error),
            })
        }
        Command::Silence { .. } => require(on_radios, "action", "only radios can be silenced"),
        _ => Ok(()),
    }
}

impl Scenario {
    /// Whether its medium is `radio`.
    pub fn is_on_radios(&self) -> bool {
        self.settings.medium == MediumKind::Radio
    }

    /// Whether it is on radios, and weakens their links by emulation.
    pub fn emulates_loss(&self) -> bool {
        self.is_on_radios() && !self.settings.radio.emulation.is_off()
    }

    /// What its user should know before it goes on the air.
    pub(super) fn radio_warnings(&self) -> Vec<String> {
        let devices = &self.radio.devices;
        let mut warnings = Vec::new();
        if !self.is_on_radios() {
            return warnings;
        }
        if self.emulates_loss() {
            warnings.push(
                "link loss is emulated: frames are weakened and dropped after the radios have \
                 decoded them, so levels and losses are not those of the air"
                    .into(),
            );
        }
        if devices
            .iter()
            .any(|device| device.primed && device.transmit)
        {
            warnings.push(
                "no real HackRF has tried `primed`: test it with `hopbench doctor --options`"
                    .into(),
            );
        }
        let Some(sender) = devices.iter().find(|device| device.transmit) else {
            if !self.flows.is_empty() {
                warnings.push("the radios only listen: to send, set radio.transmit=true".into());
            }
            return warnings;
        };
        let [low, high] =
            [-0.5, 0.5].map(|side| (sender.frequency_hz + side * sender.width_hz) / 1e6);
        if !(ISM_BANDS_MHZ.iter()).any(|band| band[0] <= low && high <= band[1]) {
            warnings.push(format!(
                "{low} to {high} MHz is not within an ISM band: use cables, or be sure that you \
                 may send there"
            ));
        }
        for (node, device) in devices.iter().enumerate() {
            if device.transmit && device.tx_gains_db.get("AMP").is_some_and(|&db| db > 0.0) {
                warnings.push(format!(
                    "node {node} sends through its amplifier, which can destroy a receiver on a cable"
                ));
            }
        }
        warnings
    }
}

#[cfg(test)]
mod tests {
    use hopbench_mac::Timing;

    use super::*;

    fn refusal(name: &str, overrides: &[(&str, &str)]) -> String {
        Scenario::open(name, overrides).unwrap_err().to_string()
    }

    fn timing(name: &str, overrides: &[(&str, &str)]) -> Timing {
        Scenario::open(name, overrides).unwrap().radio.mac.timing
    }

    #[test]
    fn no_ready_scenario_transmits_unasked() {
        for (name, _) in Scenario::built_in() {
            let scenario = Scenario::open(name, &[]).unwrap();
            assert!(scenario.radio.devices.iter().all(|device| !device.transmit));
            let again = Scenario::parse(&scenario.to_toml(), &[]).unwrap();
            assert_eq!(again.radio.devices, scenario.radio.devices);
            assert_eq!(again.radio.mac.timing, scenario.radio.mac.timing);
        }
    }

    #[test]
    fn radios_need_a_frequency_and_one_device_for_each_node() {
        let text =
            "medium = 'radio'\nradio = { transmit = true, node = [{ device = 'driver=uhd' }] }";
        let error = Scenario::parse(text, &[]).unwrap_err();
        assert_eq!(error.key.unwrap(), "phy.frequency_hz");
        assert!(Scenario::parse(text, &[("phy.frequency_hz", "915e6")]).is_ok());
        let on_air = [("medium", "radio"), ("phy.frequency_hz", "915e6")];
        assert!(refusal("demo", &on_air).contains("[[radio.node]]"));
        assert!(refusal("two-hackrfs", &[("mobility.nodes", "3")]).contains("3 nodes"));
    }

    #[test]
    fn the_slowest_radio_sets_the_timers_on_every_medium() {
        let hackrf = timing("two-hackrfs", &[]);
        // Five blocks and the FIFO at 8 MS/s, the host's 10 ms, and the modem's 0.16 ms.
        assert_eq!(hackrf.slot, 94_200_000);
        assert_eq!(timing("three-usrps", &[]).slot, 13_200_000);
        assert_eq!(timing("mixed-radios", &[]), hackrf);
        assert_eq!(timing("two-hackrfs", &[("medium", "packet")]), hackrf);
        let slower = timing("two-hackrfs", &[("radio.node.1.sample_rate_hz", "4e6")]);
        assert_eq!(slower.slot, 178_100_000);
    }

    #[test]
    fn times_that_cannot_be_met_are_refused_with_the_least_that_can() {
        for (key, value, min) in [
            ("mac.slot_s", "0.09", "0.0942"),
            ("mac.ack_timeout_s", "0.1", "0.1884"),
        ] {
            let message = refusal("two-hackrfs", &[(key, value)]);
            assert!(
                message.starts_with(key) && message.contains(min),
                "{message}"
            );
            assert!(Scenario::open("two-hackrfs", &[(key, min)]).is_ok());
        }
        let message = refusal("two-hackrfs", &[("mac.timing", "chip")]);
        assert!(message.starts_with("mac.timing") && message.contains("0.0942"));
    }

    #[test]
    fn a_channel_that_leaves_the_ism_bands_draws_a_warning() {
        let warnings = |frequency| {
            let overrides = [("radio.transmit", "true"), ("phy.frequency_hz", frequency)];
            Scenario::open("two-hackrfs", &overrides)
                .unwrap()
                .warnings()
        };
        assert!(warnings("915e6").is_empty() && warnings("927e6").is_empty());
        assert!(warnings("927.5e6")[0].starts_with("926.5 to 928.5 MHz is not within"));
        assert_eq!(warnings("1575.42e6").len(), 1);
    }

    #[test]
    fn commands_must_suit_the_medium_and_the_device() {
        let gain = |rest| format!("[{{ time_s = 1, action = 'gain', direction = 'rx', {rest} }}]");
        let good = gain("node = 1, stage = 'LNA', gain_db = 24");
        assert!(Scenario::open("two-hackrfs", &[("event", &good)]).is_ok());
        assert!(refusal("demo", &[("event", &good)]).contains("only radios"));
        let odd = gain("node = 1, stage = 'LNA', gain_db = 25");
        assert!(refusal("two-hackrfs", &[("event", &odd)]).contains("steps of 8"));
        let absent = gain("node = 2, stage = 'LNA', gain_db = 24");
        assert!(refusal("two-hackrfs", &[("event", &absent)]).contains("no node 2"));
        let power = "[{ time_s = 1, action = 'power', node = 0, tx_power_dbm = 3 }]";
        assert!(refusal("two-hackrfs", &[("event", power)]).contains("change a gain"));
    }
}
