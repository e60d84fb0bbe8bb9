//! The routers that a scenario asks for.

use hopbench_routing::{ProtocolConfig, fixed};

use super::Engine;
use crate::scenario::Scenario;
use crate::stack::Routers;
use crate::types::NodeId;

/// Fixed routes that the scenario does not list are each flow's shortest at the start.
pub(crate) fn routers_for(scenario: &Scenario) -> Routers {
    let protocol = scenario.protocol.clone();
    if (protocol.fixed_routes()).is_none_or(|routes| !routes.is_empty()) {
        return Box::new(move |host| protocol.router(host));
    }
    let mut start = Engine::new(scenario, Box::new(move |host| protocol.router(host)));
    let mut config = fixed::Config::default();
    for flow in start.traffic.flows() {
        let (nodes, ends) = (start.stations.nodes(), [flow.source, flow.destination]);
        (config.routes).extend(start.oracle.shortest_route(&mut start.world, nodes, ends));
    }
    Box::new(move |host| config.router(host))
}

/// The other nodes get routers that do nothing.
pub(super) fn routers_only_at(scenario: &Scenario, nodes: Vec<NodeId>) -> Routers {
    let routers = routers_for(scenario);
    Box::new(move |host| match nodes.contains(&host.id) {
        true => routers(host),
        false => fixed::Config::default().router(host),
    })
}
