//! Scenarios: everything that fixes a run, read from TOML and checked.

pub(crate) mod air;
mod choice;
mod derived;
pub(crate) mod devices;
pub(crate) mod document;
pub(crate) mod error;
pub(crate) mod failures;
pub(crate) mod hosts;
pub(crate) mod import;
mod ladders;
pub(crate) mod limits;
pub(crate) mod modem;
pub(crate) mod nodes;
pub(crate) mod path_loss;
pub(crate) mod protocols;
pub(crate) mod radio;
pub(crate) mod routing;
pub(crate) mod samples;
pub(crate) mod schema;
pub(crate) mod settings;
mod tdma;
pub(crate) mod timing;
pub(crate) mod tun;
pub(crate) mod typing;
pub(crate) mod units;
mod versions;

use std::path::{Path, PathBuf};
use std::sync::Arc;

use hopbench_mac::Scheme;

pub use self::error::ScenarioError;
pub use self::protocols::register_protocol;

use self::air::{Air, MultipathKind};
use self::derived::Derived;
use self::document::Document;
use self::error::{require, within};
use self::protocols::Protocol;
use self::settings::{FadingKind, FlowSettings, MediumKind, Settings, TimingKind, VERSION};
use self::typing::deserialize;
use crate::scenario::import::ns2::{self, Movement};
use crate::scenario::import::trace::{self, Trace};
use crate::scenario::radio::Radio;
use crate::types::{Nanos, nanos};

const BUILT_IN: &[(&str, &str)] = &[
    ("demo", include_str!("../../configs/demo.toml")),
    ("chain", include_str!("../../configs/chain.toml")),
    (
        "hidden-terminal",
        include_str!("../../configs/hidden-terminal.toml"),
    ),
    ("tun", include_str!("../../configs/tun.toml")),
    ("ns2", include_str!("../../configs/ns2.toml")),
    (
        "two-hackrfs",
        include_str!("../../configs/two-hackrfs.toml"),
    ),
    (
        "three-usrps",
        include_str!("../../configs/three-usrps.toml"),
    ),
    (
        "mixed-radios",
        include_str!("../../configs/mixed-radios.toml"),
    ),
    (
        "walk-hackrfs",
        include_str!("../../configs/walk-hackrfs.toml"),
    ),
    ("walk-usrps", include_str!("../../configs/walk-usrps.toml")),
    (
        "receive-only",
        include_str!("../../configs/receive-only.toml"),
    ),
];

/// A checked scenario, with the files that it names already read.
///
/// Its constructors take `overrides`: pairs of a dotted key and a value, as in
/// `("routing.protocol", "aodv")`. A value is TOML, or else a string.
#[derive(Clone)]
pub struct Scenario {
    name: String,
    text: Arc<str>,
    /// The keys of its text and of its overrides.
    pub(crate) given: Arc<toml::Table>,
    /// With every derived default filled in.
    pub(crate) settings: Settings,
    pub(crate) nodes: usize,
    pub(crate) radio: Radio,
    pub(crate) air: Air,
    pub(crate) protocol: Arc<dyn Protocol>,
    pub(crate) movement: Option<Arc<Movement>>,
    /// The links that `channel.file` stands for.
    pub(crate) trace: Option<Arc<Trace>>,
    /// What the name of a copy of that file should end in.
    pub(crate) trace_extension: String,
    trace_warnings: Vec<String>,
    pub(crate) flows: Vec<FlowSettings>,
    /// Whether its run has, or had, the routers of [`Simulation::with_routers`](crate::Simulation).
    pub(crate) has_own_routers: bool,
    routing_warnings: Vec<String>,
    /// Whether an override set its length, which may be meant to cut it short.
    is_retimed: bool,
    /// The `[derived]` table that it was read with.
    stored: Option<Derived>,
}

impl Scenario {
    /// The name and TOML text of each built-in scenario.
    pub fn built_in() -> &'static [(&'static str, &'static str)] {
        BUILT_IN
    }

    /// The JSON Schema of scenario files, with the protocols registered so far.
    pub fn schema() -> &'static str {
        schema::current()
    }

    /// Reads a file or, if there is no file of that name, a built-in scenario.
    pub fn open(name: impl AsRef<Path>, overrides: &[(&str, &str)]) -> Result<Self, ScenarioError> {
        let document = Document::open(name.as_ref(), BUILT_IN, "scenario")?;
        Self::read(&document, overrides)
    }

    /// Reads TOML text. Paths in it are relative to the working directory.
    pub fn parse(text: &str, overrides: &[(&str, &str)]) -> Result<Self, ScenarioError> {
        let document = Document {
            name: "scenario".into(),
            text: text.into(),
            directory: PathBuf::new(),
        };
        Self::read(&document, overrides)
    }

    pub(crate) fn from_settings(settings: Settings) -> Result<Self, ScenarioError> {
        let text = toml::to_string(&settings).expect("every setting was read from TOML");
        Self::parse(&text, &[])
    }

    /// Its path, or its name if it is built in.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The TOML that it was read from, comments included, without the overrides.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// What its author says about it.
    pub fn description(&self) -> &str {
        &self.settings.description
    }

    /// How long a run lasts.
    pub fn duration(&self) -> Nanos {
        nanos(self.settings.duration)
    }

    /// Every setting in force, as a scenario that gives the same run.
    pub fn to_toml(&self) -> String {
        toml::to_string(&self.settings).expect("every setting was read from TOML")
    }

    /// The same under another name, which its run directory takes too.
    pub fn named(self, name: String) -> Self {
        Self { name, ..self }
    }

    /// What its user should know before it runs.
    pub fn warnings(&self) -> Vec<String> {
        let Settings { event, traffic, .. } = &self.settings;
        let events = (0..).zip(event).map(|(i, it)| ("event", i, it.time_s));
        let flows = (0..).zip(&traffic.flow);
        let flows = flows.map(|(i, it)| ("traffic.flow", i, it.start_s));
        let mut late = (events.chain(flows))
            .filter(|&(_, _, time_s)| time_s >= self.settings.duration && !self.is_retimed);
        let late = late.next().map(|(table, i, time_s): (_, usize, _)| {
            format!("{table}.{i} is at {time_s} s, when the run has ended: raise `duration`")
        });
        let warnings = late.into_iter().chain(self.access_warnings());
        let own_routers = "this run had its program's own routers, and not those of `routing`";
        warnings
            .chain(self.has_own_routers.then(|| own_routers.into()))
            .chain(self.trace_warnings.iter().cloned())
            .chain(self.air.warnings.iter().cloned())
            .chain(self.routing_warnings.iter().cloned())
            .chain(self.radio.timing_warning.clone())
            .chain(self.radio_warnings())
            .collect()
    }

    fn access_warnings(&self) -> impl Iterator<Item = String> {
        let Settings { mac, phy, .. } = &self.settings;
        let is_slow = mac.timing != Some(TimingKind::Chip) && !self.is_on_radios();
        let warnings = [
            (
                mac.rts && self.radio.mac.access == Scheme::TURNS,
                "mac.rts does nothing, since turns are announced: set mac.access=dcf to use it",
            ),
            (
                mac.rts && self.radio.mac.access == Scheme::TDMA,
                "mac.rts does nothing, since slots are fixed: set mac.access=dcf to use it",
            ),
            (
                is_slow && phy.host_model == Some(false),
                "nodes hear each other at once, as version 1 has it, which is kinder than host \
                 radios: set phy.host_model=true to predict a bench",
            ),
        ];
        (warnings.into_iter().filter(|warning| warning.0)).map(|(_, text)| text.into())
    }

    /// Goes back to the values that were derived when it was stored, as a replay must. Version 1
    /// kept only `usable_snr_db`, and outside the scenario.
    pub(crate) fn restore_derived(&mut self, usable_snr_db: f32, overrides: &[(&str, &str)]) {
        match self.stored {
            Some(stored) => stored.restore(&mut self.radio, overrides),
            None => self.radio.usable_snr_db = usable_snr_db.into(),
        }
    }

    #[doc(hidden)]
    pub fn nodes(&self) -> usize {
        self.nodes
    }

    /// All that fixes its results but the seed. Files count by what was read from them.
    #[doc(hidden)]
    pub fn inputs(&self) -> impl std::fmt::Debug {
        let mut settings = self.settings.clone();
        settings.description.clear();
        settings.seed = 0;
        settings.channel.file = None;
        settings.mobility.file = None;
        settings.traffic.file = None;
        (settings.interferer.iter_mut()).for_each(|it| it.forget_path());
        let interferers = &self.air.interferers;
        (
            settings,
            &self.trace,
            &self.movement,
            &self.flows,
            interferers,
        )
    }

    /// Whether its receivers work on samples.
    pub(crate) fn has_samples(&self) -> bool {
        self.radio.modem.is_some() && self.settings.medium != MediumKind::Packet
    }

    fn read(document: &Document, overrides: &[(&str, &str)]) -> Result<Self, ScenarioError> {
        (document.table(overrides))
            .and_then(|mut table| {
                versions::check(&table)?;
                let given = Arc::new(table.clone());
                units::resolve(&mut table)?;
                let frequency = table.get("phy").and_then(|phy| phy.get("frequency_hz"));
                let gives_frequency = frequency.is_some();
                let settings = deserialize(table.into())?;
                devices::check(&settings, gives_frequency).map(|()| (given, settings))
            })
            .and_then(|(given, settings)| Self::resolve(document, given, settings))
            .map(|scenario| Self {
                is_retimed: overrides.iter().any(|(key, _)| *key == "duration"),
                ..scenario
            })
            .map_err(|error| document.locate(error, overrides))
    }

    fn resolve(
        document: &Document,
        given: Arc<toml::Table>,
        mut settings: Settings,
    ) -> Result<Self, ScenarioError> {
        limits::check(&settings)?;
        versions::fill_old_defaults(&mut settings);
        samples::SampleFormat::check(&settings)?;
        let (protocol, routing_warnings) =
            routing::resolve(&mut settings.routing, settings.version)
                .map_err(|error| error.under("routing"))?;
        (settings.mac.arp).get_or_insert(routing::imitates_ns2(&settings.routing));
        let channel = &mut settings.channel;
        channel.time_of_flight.get_or_insert(true);
        if channel.fading != FadingKind::None || channel.multipath != MultipathKind::None {
            let smoothing_s = &mut settings.mac.smoothing_s;
            *smoothing_s = smoothing_s.or(protocol.smoothing_under_fading_s());
        }
        let movement = settings
            .mobility
            .file
            .as_deref()
            .map(ns2::read_movement)
            .transpose()?;
        let mut radio = Radio::new(&mut settings, movement.as_ref())?;
        settings.version = VERSION;
        let stored = settings.derived.replace(Derived::of(&radio));
        (stored.iter().try_for_each(Derived::check)).map_err(|error| error.under("derived"))?;
        let measured = trace::read(&mut settings, &radio)?;
        let nodes = count_nodes(&settings, measured.nodes, movement.as_ref())?;
        settings.mobility.nodes = Some(nodes);
        devices::place(&mut settings, nodes)?;
        radio.finish(&mut settings.mac, nodes)?;

        limits::channel(&settings.channel, nodes).map_err(|error| error.under("channel"))?;
        require(
            measured.nodes <= nodes,
            "channel.file",
            format_args!(
                "has {} nodes, but the scenario has only {nodes}",
                measured.nodes
            ),
        )?;
        (protocol.fixed_routes().into_iter().flatten().flatten())
            .try_for_each(|&node| limits::node("routing.routes", node, nodes))?;
        for (i, event) in settings.event.iter().enumerate() {
            within("time_s", event.time_s, limits::TIME_S)
                .and(limits::command(&event.command, nodes, &radio))
                .and_then(|()| devices::command(&event.command, &settings, &radio.devices))
                .map_err(|error| error.under(format_args!("event.{i}")))?;
        }
        nodes::check(&settings, &radio, nodes)?;
        let is_measured = measured.trace.is_some();
        let air = Air::new(&settings, radio.modem.as_ref(), nodes, is_measured)?;
        failures::check(&settings.failure)?;
        hosts::resolve(&mut settings, nodes)?;
        let real = tun::resolve(&mut settings, nodes, radio.mac.mtu_octets())?;
        let flows = gather_flows(&settings, nodes, radio.mac.mtu_octets(), real)?;
        Ok(Self {
            name: document.name.clone(),
            text: document.text.as_str().into(),
            given,
            settings,
            nodes,
            radio,
            air,
            protocol,
            movement: movement.or(measured.movement).map(Arc::new),
            trace: measured.trace.map(Arc::new),
            trace_extension: measured.extension,
            trace_warnings: measured.warnings,
            flows,
            has_own_routers: false,
            routing_warnings,
            is_retimed: false,
            stored,
        })
    }
}

impl std::fmt::Debug for Scenario {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Scenario")
            .field("name", &self.name)
            .finish_non_exhaustive()
    }
}

/// A movement file replaces the rest of `[mobility]`.
fn count_nodes(
    settings: &Settings,
    measured: usize,
    movement: Option<&Movement>,
) -> Result<usize, ScenarioError> {
    let mobility = &settings.mobility;
    let linked = settings
        .channel
        .link
        .iter()
        .map(|link| usize::from(link.from.max(link.to)) + 1)
        .fold(measured, usize::max);
    let placed = mobility.positions_m.len();
    let nodes = match (movement, mobility.nodes) {
        (Some(movement), _) => movement.start.len(),
        (None, Some(nodes)) => nodes,
        (None, None) if placed > 0 => placed,
        (None, None) if !settings.radio.node.is_empty() => settings.radio.node.len(),
        (None, None) => linked.min(crate::types::MAX_NODES),
    };
    require(
        nodes > 0,
        "mobility",
        "there are no nodes: give positions_m, nodes or file",
    )?;
    require(
        movement.is_some() || placed <= nodes,
        "mobility.nodes",
        format_args!("is {nodes}, but positions_m has {placed}"),
    )?;
    Ok(nodes)
}

/// A traffic file replaces the listed flows. Those of TUN interfaces come last.
fn gather_flows(
    settings: &Settings,
    nodes: usize,
    mtu_octets: usize,
    real: Vec<FlowSettings>,
) -> Result<Vec<FlowSettings>, ScenarioError> {
    let check = |flow: &FlowSettings| limits::flow(flow, nodes, mtu_octets);
    let mut flows = match &settings.traffic.file {
        Some(path) => ns2::read_traffic(path, check)?,
        None => {
            for (i, flow) in settings.traffic.flow.iter().enumerate() {
                check(flow).map_err(|error| error.under(format_args!("traffic.flow.{i}")))?;
            }
            settings.traffic.flow.clone()
        }
    };
    flows.extend(real);
    let scripted = (settings.event.iter())
        .filter_map(|event| FlowSettings::started_by(&event.command, event.time_s));
    limits::flow_count(flows.iter().map(|flow| flow.count).sum::<usize>() + scripted.count())?;
    Ok(flows)
}
