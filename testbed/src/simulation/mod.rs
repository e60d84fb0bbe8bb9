//! A run: in virtual time, or on radios by the wall clock.

mod census;
mod hosts;
mod interfaces;
mod keeping;
mod observing;
mod outputs;
mod radios;
mod replaying;
mod tuning;

use std::collections::VecDeque;

use hopbench_routing::dsr::StaleMarking;
use hopbench_routing::{DropCause, Host, Protocol, Router};

pub use self::radios::RadioError;

use crate::hosts::{Down, Fleet};
use crate::medium::{self, Medium};
use crate::metrics::Metrics;
use crate::node::{Node, Output};
use crate::oracle::Oracle;
use crate::probe::Prober;
use crate::radio::{TYPICAL_OCTETS, Tuning};
use crate::recording::Recorder;
use crate::run_dir::Keeper;
use crate::scenario::settings::Scripted;
use crate::scenario::{failures, limits};
use crate::stations::Stations;
use crate::streams::Stream;
use crate::tape::Entry;
use crate::traffic::Traffic;
use crate::tun::Interfaces;
use crate::world::World;
use crate::{
    Command, Event, Nanos, NodeId, Scenario, ScenarioError, Summary, What, nanos, seconds,
};

type RouterFactory = Box<dyn Fn(&Host) -> Box<dyn Router> + Send>;

/// Takes each event of a run as it happens.
type Observer<'a> = &'a mut dyn FnMut(&Event);

/// No protocol sends a spare copy of a packet that has been quiet for this long, or on a slow
/// radio for this many hop times.
const SALVAGE_HORIZON: (Nanos, u64) = (60_000_000_000, 2_000);

/// What is due next. Of those due at one instant, the first listed goes first.
#[derive(Clone, Copy, Debug)]
enum Due {
    Script,
    Medium,
    Mac(usize),
    Router(usize),
    Flow(usize),
    Interfaces,
}

/// A network in virtual time. The scenario, its seed and the commands given fix every event,
/// however the run is cut into steps and whatever is looked at in between.
///
/// ```
/// use hopbench_testbed::{Scenario, Simulation};
///
/// let scenario = Scenario::open("demo", &[("medium", "packet")])?;
/// let summary = Simulation::new(&scenario).finish(|_event| {});
/// assert!(summary.pdr > 0.9);
/// # Ok::<(), hopbench_testbed::ScenarioError>(())
/// ```
pub struct Simulation {
    scenario: Scenario,
    now: Nanos,
    world: World,
    medium: Box<dyn Medium>,
    stations: Stations,
    traffic: Traffic,
    oracle: Oracle,
    metrics: Metrics,
    /// In order of time.
    script: VecDeque<(Nanos, Command)>,
    /// Whether a command has been given by hand.
    is_commanded: bool,
    routers: RouterFactory,
    /// Nodes made so far. Each gets seeds of its own, also after a restart.
    boots: u64,
    next_audit: Nanos,
    spare_outputs: Vec<(NodeId, Output)>,
    keeper: Option<Keeper>,
    recorder: Option<Recorder>,
    interfaces: Option<Interfaces>,
    /// When the interfaces are next looked at.
    next_tick: Nanos,
    /// The hosts, if it is their controller.
    fleet: Option<Fleet>,
    /// Its nodes, if it is one host's part of a run.
    here: Option<Vec<NodeId>>,
    tape_copy: Vec<Entry>,
}

impl Simulation {
    /// A network at time zero, running the scenario's protocol. If that is on radios, call
    /// [`open_radios`](Self::open_radios) next.
    pub fn new(scenario: &Scenario) -> Self {
        let mut simulation = Self::with_routers(scenario, factory(scenario.protocol.clone()));
        if let Protocol::Static(mut config) = scenario.protocol.clone()
            && config.routes.is_empty()
        {
            let Self {
                oracle,
                world,
                stations,
                traffic,
                ..
            } = &mut simulation;
            let ends = traffic
                .flows()
                .iter()
                .map(|flow| [flow.source, flow.destination]);
            config.routes = ends
                .filter_map(|ends| oracle.shortest_route(world, stations.nodes(), ends))
                .collect();
            return Self::with_routers(scenario, factory(Protocol::Static(config)));
        }
        simulation
    }

    /// One whose events and snapshots nobody will read. Its figures are the same, and come sooner:
    /// links are monitored only if the protocol marks routes by them.
    #[doc(hidden)]
    pub fn for_figures(scenario: &Scenario) -> Self {
        let mut scenario = scenario.clone();
        scenario.radio.mac.link.enabled = match &scenario.protocol {
            Protocol::Dsr(config) => config.stale_marking != StaleMarking::Off,
            Protocol::Aodv(_) | Protocol::Champ(_) | Protocol::Static(_) => false,
            _ => true,
        };
        Self::new(&scenario)
    }

    /// The same as [`new`](Self::new), with a protocol of your own. `routers` is called for each node, and again when
    /// one restarts.
    pub fn with_routers(
        scenario: &Scenario,
        routers: impl Fn(&Host) -> Box<dyn Router> + Send + 'static,
    ) -> Self {
        let traffic = Traffic::new(scenario);
        let mut script: Vec<_> = scenario
            .settings
            .event
            .iter()
            .map(|event| (nanos(event.time_s), event.command.clone()))
            .chain(failures::draw(scenario))
            .collect();
        script.sort_by_key(|(time, _)| *time);
        let mut simulation = Self {
            scenario: scenario.clone(),
            now: 0,
            world: World::new(scenario),
            medium: medium::new(scenario),
            stations: Stations::new(Vec::new()),
            oracle: Oracle::new(scenario),
            metrics: Metrics::new(traffic.flows()),
            traffic,
            script: script.into(),
            is_commanded: false,
            routers: Box::new(routers),
            boots: 0,
            next_audit: 0,
            spare_outputs: Vec::new(),
            keeper: None,
            recorder: None,
            interfaces: None,
            next_tick: Nanos::MAX,
            fleet: scenario.has_hosts().then(Fleet::default),
            here: None,
            tape_copy: Vec::new(),
        };
        let nodes = (0..scenario.nodes as NodeId)
            .map(|id| simulation.boot(id))
            .collect();
        simulation.stations = Stations::new(nodes);
        simulation
    }

    /// The time reached.
    pub fn now(&self) -> Nanos {
        self.now
    }

    /// Runs to the scenario's end.
    pub fn finish(&mut self, observer: impl FnMut(&Event)) -> Summary {
        self.run_until(Nanos::MAX, observer);
        self.summary()
    }

    /// Does all that is due before `time`, or before the scenario's end if that comes first.
    pub fn run_until(&mut self, time: Nanos, mut observer: impl FnMut(&Event)) {
        self.run_and_keep(time.min(self.scenario.duration()), &mut observer);
        if self.now >= self.scenario.duration() {
            self.close_radios();
            self.interfaces = None;
        }
    }

    /// Has a command carried out at the time reached, just as if the scenario had scripted it.
    /// It takes effect when the run goes on.
    pub fn command(&mut self, command: Command) -> Result<(), ScenarioError> {
        limits::command(&command, self.scenario.nodes, &self.scenario.radio)?;
        let (settings, devices) = (&self.scenario.settings, &self.scenario.radio.devices);
        crate::scenario::radios::command(&command, settings, devices)?;
        let coming = self.script.iter().map(|(_, other)| other).chain([&command]);
        limits::flow_count(
            self.traffic.flows().len() + coming.filter_map(|c| c.flow(0.0)).count(),
        )?;
        if let Some(keeper) = &mut self.keeper {
            keeper.add_command(Scripted {
                time_s: seconds(self.now),
                command: command.clone(),
            });
        }
        if let Some(fleet) = &mut self.fleet {
            fleet.tell(Down::Command(command.clone()));
        }
        let place = self.script.partition_point(|(time, _)| *time <= self.now);
        self.script.insert(place, (self.now, command));
        self.is_commanded = true;
        Ok(())
    }

    fn run(&mut self, end: Nanos, observer: Observer<'_>) {
        if end <= self.now {
            return;
        }
        if self.fleet.is_some() {
            return self.follow_hosts(end, observer);
        }
        self.take_outputs(observer);
        let on_radios = self.scenario.is_on_radios();
        loop {
            let next = self.next_due(end);
            if on_radios && self.await_air(next.map_or(end, |(time, _)| time)) {
                continue;
            }
            let Some((time, due)) = next else { break };
            // A MAC may ask for a time just past, when it learns of a frame some time after its end.
            self.now = self.now.max(time);
            let now = self.now;
            self.world.advance(now);
            match due {
                Due::Script => self.run_script(observer),
                Due::Medium => self.medium.step(now, &mut self.stations, &mut self.world),
                Due::Mac(index) => self.stations.wake_mac(index, now),
                Due::Router(index) => self.stations.wake_router(index, now),
                Due::Interfaces => self.serve_interfaces(observer),
                Due::Flow(number) => {
                    self.audit();
                    let emissions = self.traffic.wake(now, number);
                    self.take_emissions(emissions, observer);
                }
            }
            self.take_outputs(observer);
        }
        self.now = end;
        self.world.advance(end);
    }

    /// The first thing due before `end`, which is above zero.
    #[inline]
    fn next_due(&mut self, end: Nanos) -> Option<(Nanos, Due)> {
        let mut first = None;
        let mut limit = end - 1;
        // From last to first, so that each may take the place of one due at the same instant.
        let mut consider = |limit: &mut Nanos, time: Nanos, due: Due| {
            if time <= *limit {
                (*limit, first) = (time, Some((time, due)));
            }
        };
        consider(&mut limit, self.next_tick, Due::Interfaces);
        if let Some((time, number)) = self.traffic.timers.due_by(limit) {
            consider(&mut limit, time, Due::Flow(number));
        }
        if let Some((time, index)) = self.stations.router_timers.due_by(limit) {
            consider(&mut limit, time, Due::Router(index));
        }
        let medium = self.medium.next_time().unwrap_or(Nanos::MAX);
        if let Some((time, index)) = self.stations.mac_timers.due_by(limit.min(medium)) {
            consider(&mut limit, time, Due::Mac(index));
        }
        consider(&mut limit, medium, Due::Medium);
        if let Some(&(time, _)) = self.script.front() {
            consider(&mut limit, time, Due::Script);
        }
        first
    }

    fn run_script(&mut self, observer: Observer<'_>) {
        let Some((_, command)) = self.script.pop_front() else {
            return;
        };
        self.emit(
            command.node(),
            What::Command {
                command: command.clone(),
            },
            observer,
        );
        self.world.apply(self.now, &command);
        if let Some(radios) = self.medium.radios_mut() {
            radios.apply(&command);
        }
        if let Some(tuning) = Tuning::of(&command) {
            self.tune(tuning);
        }
        self.oracle.forget();
        if let Some(settings) = command.flow(seconds(self.now)) {
            self.metrics
                .add_flow(self.traffic.add(self.now, &settings, &self.scenario));
        }
        let (now, up) = (
            self.now,
            self.stations.nodes()[usize::from(command.node())].up,
        );
        match command {
            Command::Crash { node } if up => {
                let blank = self.boot(node);
                for packet in self
                    .stations
                    .crash(now, blank, self.boots, self.scenario.radio.usable_snr_db)
                    .held()
                {
                    self.emit(
                        node,
                        What::Dropped {
                            packet,
                            cause: DropCause::NodeDown,
                        },
                        observer,
                    );
                }
            }
            Command::Restart { node } if !up => self.stations.restart(node, now),
            _ => {}
        }
    }

    fn boot(&mut self, id: NodeId) -> Node {
        let (radio, seed) = (&self.scenario.radio, self.scenario.settings.seed);
        self.boots += 1;
        let mut host = Host::new(
            id,
            radio.mac.hop_time(TYPICAL_OCTETS),
            Stream::Routing.seed(seed, self.boots),
        );
        host.packet_time = radio.mac.packet_time(TYPICAL_OCTETS);
        host.usable_snr_db = radio.usable_snr_db as f32;
        host.weak_snr_db = radio.mac.link.weak_snr_db;
        let mut node = Node::new(
            id,
            radio.mac.clone(),
            Stream::Mac.seed(seed, self.boots),
            (self.routers)(&host),
        );
        let prober =
            |interval_s| Prober::new(nanos(interval_s), Stream::Probe.seed(seed, self.boots));
        node.prober = self.scenario.settings.mac.probe_s.map(prober);
        node
    }

    /// Keeps the metrics' memory flat.
    fn audit(&mut self) {
        if self.now >= self.next_audit {
            let (least, hops) = SALVAGE_HORIZON;
            let horizon = least.max(hops * self.scenario.radio.mac.hop_time(TYPICAL_OCTETS));
            self.metrics
                .close_losses(self.now.saturating_sub(horizon), &self.held());
            self.next_audit = self.now + horizon / 2;
        }
    }
}

fn factory(protocol: Protocol) -> impl Fn(&Host) -> Box<dyn Router> {
    move |host| {
        protocol
            .router(host)
            .expect("the scenario has checked the settings")
    }
}
