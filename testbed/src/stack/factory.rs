//! Making nodes, at the start of a run and after each crash.

use hopbench_routing::{Host, Router};

use super::Stations;
use super::arp::Arp;
use super::node::Node;
use super::probe::Prober;
use crate::scenario::Scenario;
use crate::scenario::radio::TYPICAL_OCTETS;
use crate::types::streams::Stream;
use crate::types::{NodeId, nanos};

/// Makes a node's router.
pub(crate) type Routers = Box<dyn Fn(&Host) -> Box<dyn Router> + Send>;

pub(crate) struct NodeFactory {
    routers: Routers,
    /// Nodes made so far. Each gets seeds of its own, also after a restart.
    pub(crate) boots: u64,
}

impl NodeFactory {
    pub(crate) fn new(routers: Routers) -> Self {
        Self { routers, boots: 0 }
    }

    pub(crate) fn boot_all(&mut self, scenario: &Scenario) -> Stations {
        let nodes = (0..scenario.nodes as NodeId).map(|id| self.boot(id, scenario));
        Stations::new(nodes.collect())
    }

    pub(crate) fn boot(&mut self, id: NodeId, scenario: &Scenario) -> Node {
        self.boots += 1;
        let (radio, settings) = (&scenario.radio, &scenario.settings);
        let seed = |stream: Stream| stream.seed(settings.seed, self.boots);
        let hop_time = radio.mac.hop_time(TYPICAL_OCTETS);
        let mut host = Host::new(id, hop_time, seed(Stream::Routing));
        host.packet_time = radio.mac.packet_time(TYPICAL_OCTETS);
        host.usable_snr_db = radio.usable_snr_db as f32;
        host.weak_snr_db = radio.mac.link.weak_snr_db;
        host.rates = radio.link_rates;
        let router = (self.routers)(&host);
        let mut node = Node::new(id, radio, seed(Stream::Mac), router);
        let prober = |interval_s| Prober::new(nanos(interval_s), seed(Stream::Probe));
        node.prober = settings.mac.probe_s.map(prober);
        node.arp = (settings.mac.arp == Some(true)).then(|| Arp::new(id));
        node
    }
}
