//! Putting a run together from a scenario: on this computer, on several, or again from a recording.

pub mod hosts;
mod local;
mod remote;
pub mod replay;
mod runner;
mod simulation;

use hopbench_routing::{Host, Router};

pub use self::simulation::Simulation;

use self::local::Local;
use self::remote::Remote;
use crate::engine::{Engine, routers_for};
use crate::scenario::Scenario;
use crate::stack::Routers;

impl Simulation {
    /// A network at time zero, running the scenario's protocol. If that is on radios, call
    /// [`open_radios`](Self::open_radios) next.
    pub fn new(scenario: &Scenario) -> Self {
        Self::assemble(scenario, routers_for(scenario), false)
    }

    /// One whose events and snapshots nobody will read. Its figures are the same, and come sooner:
    /// links are monitored only if the protocol acts on that.
    #[doc(hidden)]
    pub fn for_figures(scenario: &Scenario) -> Self {
        let mut scenario = scenario.clone();
        scenario.radio.mac.link.enabled = scenario.protocol.uses_link_monitor();
        Self::new(&scenario)
    }

    /// The same as [`new`](Self::new), with routers of your own in place of the scenario's.
    /// `routers` is called for each node, and again when one restarts.
    ///
    /// Only this simulation can make such routers, so other hosts and a replay refuse the run.
    /// A protocol given to [`register_protocol`](crate::register_protocol) works there too.
    pub fn with_routers(
        scenario: &Scenario,
        routers: impl Fn(&Host) -> Box<dyn Router> + Send + 'static,
    ) -> Self {
        Self::assemble(scenario, Box::new(routers), true)
    }

    fn assemble(scenario: &Scenario, routers: Routers, has_own_routers: bool) -> Self {
        let (name, nodes) = (scenario.name(), scenario.nodes);
        tracing::info!(name, nodes, seed = scenario.settings.seed, "starting a run");
        tracing::debug!("the settings in force:\n{}", scenario.to_toml());
        let mut engine = Engine::new(scenario, routers);
        engine.scenario.has_own_routers = has_own_routers;
        match scenario.has_hosts() {
            true => Self::on(Remote::new(engine)),
            false => Self::on(Local::new(engine)),
        }
    }
}
