//! The event loop: it moves a run's clock, and passes frames and packets between the medium, the
//! nodes and the traffic. It keeps no record, and tells a [`Sink`] all that happens.

mod canonical;
mod census;
mod interfaces;
mod observing;
mod oracle;
mod outputs;
mod routers;
mod script;

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

pub(crate) use self::census::HeldRoute;
pub(crate) use self::routers::routers_for;

use self::oracle::Oracle;
use self::routers::routers_only_at;
use crate::medium::{self, Medium, RadioError};
use crate::scenario::Scenario;
use crate::scenario::radio::TYPICAL_OCTETS;
use crate::stack::node::Outputs;
use crate::stack::{NodeFactory, Routers, Stations};
use crate::traffic::tun::Interfaces;
use crate::traffic::{Flow, Traffic};
use crate::types::{Command, Event, Nanos, NodeId, PacketId};
use crate::world::World;

/// No protocol sends a spare copy of a packet that has been quiet for this long, or on a slow
/// radio for this many hop times.
const SALVAGE_HORIZON: (Nanos, u64) = (60_000_000_000, 2_000);

/// Keeps the record of a run.
pub(crate) trait Sink {
    fn take(&mut self, event: &Event);

    /// A command has started a flow.
    fn add_flow(&mut self, flow: Flow);

    /// Where a packet that has not yet arrived is going.
    fn destination(&self, packet: PacketId) -> Option<NodeId>;

    /// Packets that were last heard of `before`, and are not `held`, will never arrive.
    fn close_losses(&mut self, before: Nanos, held: &FxHashSet<PacketId>);
}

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

pub(crate) struct Engine {
    /// As changed by the commands so far.
    pub(crate) scenario: Scenario,
    now: Nanos,
    world: World,
    pub(crate) medium: Box<dyn Medium>,
    pub(crate) stations: Stations,
    factory: NodeFactory,
    traffic: Traffic,
    interfaces: Option<Interfaces>,
    oracle: Oracle,
    /// In order of time.
    script: VecDeque<(Nanos, Command)>,
    /// Its nodes, if it is one host's part of a run.
    here: Option<Vec<NodeId>>,
    next_audit: Nanos,
    spare_outputs: Outputs,
}

impl Engine {
    pub(crate) fn new(scenario: &Scenario, routers: Routers) -> Self {
        let mut factory = NodeFactory::new(routers);
        let world = World::new(scenario);
        Self {
            scenario: scenario.clone(),
            now: 0,
            medium: medium::new(scenario, &world),
            world,
            stations: factory.boot_all(scenario),
            factory,
            traffic: Traffic::new(scenario),
            interfaces: None,
            oracle: Oracle::new(scenario),
            script: script::of(scenario),
            here: None,
            next_audit: 0,
            spare_outputs: Vec::new(),
        }
    }

    /// One host's part. The other nodes do nothing, but each node gets the seeds that it would
    /// have in the whole, which a replay relies on.
    pub(crate) fn part(scenario: &Scenario, here: Vec<NodeId>) -> Self {
        let routers = routers_only_at(scenario, here.clone());
        Self {
            here: Some(here),
            ..Self::new(scenario, routers)
        }
    }

    pub(crate) fn now(&self) -> Nanos {
        self.now
    }

    pub(crate) fn flows(&self) -> &[Flow] {
        self.traffic.flows()
    }

    #[inline]
    fn is_here(&self, node: NodeId) -> bool {
        self.here.as_ref().is_none_or(|here| here.contains(&node))
    }

    pub(crate) fn open_medium(&mut self) -> Result<(), RadioError> {
        let nodes = 0..self.scenario.nodes as NodeId;
        let nodes = nodes.filter(|&node| self.is_here(node)).collect();
        self.medium.open(self.now, &self.scenario, nodes)
    }

    /// Lets go of devices and interfaces.
    pub(crate) fn close(&mut self) {
        self.medium.close();
        self.interfaces = None;
    }

    /// Does all that is due before `end`, which is later than now.
    pub(crate) fn run(&mut self, end: Nanos, sink: &mut impl Sink) {
        self.take_outputs(sink);
        loop {
            let next = self.next_due(end);
            let until = next.map_or(end, |(time, _)| time);
            if self.medium.wait(self.now, until) {
                continue;
            }
            let Some((time, due)) = next else { break };
            // A MAC may ask for a time just past, when it learns of a frame some time after its end.
            self.advance(self.now.max(time));
            let now = self.now;
            match due {
                Due::Script => self.run_script(sink),
                Due::Medium => self.medium.step(now, &mut self.stations, &mut self.world),
                Due::Mac(index) => self.stations.wake_mac(index, now),
                Due::Router(index) => self.stations.wake_router(index, now),
                Due::Interfaces => self.serve_interfaces(sink),
                Due::Flow(number) => {
                    self.audit(sink, Self::held);
                    let emissions = self.traffic.wake(now, number);
                    self.take_emissions(emissions, sink);
                }
            }
            self.take_outputs(sink);
        }
        self.advance(end);
    }

    /// Moves the clock and the nodes, and does nothing that is due.
    #[inline]
    pub(crate) fn advance(&mut self, time: Nanos) {
        self.now = time;
        self.world.advance(time);
    }

    /// Moves the clock alone, for a mirror whose script may yet have earlier commands.
    pub(crate) fn set_time(&mut self, time: Nanos) {
        self.now = time;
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
        if let Some(interfaces) = &self.interfaces {
            consider(&mut limit, interfaces.next_tick, Due::Interfaces);
        }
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

    /// Now and then has the sink make old losses final, which keeps its memory flat.
    pub(crate) fn audit(
        &mut self,
        sink: &mut impl Sink,
        held: impl FnOnce(&Self) -> FxHashSet<PacketId>,
    ) {
        if self.now >= self.next_audit {
            let (min, hops) = SALVAGE_HORIZON;
            let horizon = min.max(hops * self.scenario.radio.mac.hop_time(TYPICAL_OCTETS));
            sink.close_losses(self.now.saturating_sub(horizon), &held(self));
            self.next_audit = self.now + horizon / 2;
        }
    }
}
