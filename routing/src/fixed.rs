//! Fixed routes that ignore link failures, for measuring a PHY or a MAC alone.

use std::collections::BTreeMap;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::outbox::Outbox;
use crate::{
    Action, CachedRoute, Datagram, DropCause, Host, Nanos, NodeId, PacketId, ProtocolConfig,
    Reception, Router, SettingError,
};

/// Settings of the `static` preset.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Lists of nodes, each a route in both directions. Where two lead from one node to the same
    /// destination, the shorter wins. In a scenario the default is each flow's shortest route at
    /// the start.
    pub routes: Vec<Vec<NodeId>>,
}

impl ProtocolConfig for Config {
    const NAME: &str = "Static";
    const PRESETS: &[&str] = &["static"];

    fn preset(_: &str) -> Self {
        Self::default()
    }

    fn uses_link_monitor(&self) -> bool {
        false
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        Box::new(Fixed::new(host, self))
    }

    fn validate(&self) -> Result<(), SettingError> {
        let is_bad = |route: &&Vec<NodeId>| {
            route.len() < 2 || (1..route.len()).any(|i| route[..i].contains(&route[i]))
        };
        self.routes.iter().find(is_bad).map_or(Ok(()), |route| {
            Err(SettingError {
                key: "routes",
                problem: format!("has {route:?}, but a route needs two or more nodes, each once"),
            })
        })
    }
}

pub(crate) struct Fixed {
    id: NodeId,
    /// From this node to each destination.
    routes: BTreeMap<NodeId, Vec<NodeId>>,
    outbox: Outbox,
}

impl Fixed {
    pub(crate) fn new(host: &Host, config: &Config) -> Self {
        let mut routes = BTreeMap::<NodeId, Vec<NodeId>>::new();
        let reversed = config
            .routes
            .iter()
            .map(|route| route.iter().rev().copied().collect());
        for route in config.routes.iter().cloned().chain(reversed) {
            let Some(here) = route.iter().position(|&node| node == host.id) else {
                continue;
            };
            for last in here + 1..route.len() {
                let part = &route[here..=last];
                if routes
                    .get(&route[last])
                    .is_none_or(|known| part.len() < known.len())
                {
                    routes.insert(route[last], part.to_vec());
                }
            }
        }
        Self {
            id: host.id,
            routes,
            outbox: Outbox::new(host),
        }
    }
}

impl Router for Fixed {
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram) {
        match self.next_hop(now, datagram.destination) {
            Some(next_hop) => self.outbox.send_data(next_hop, &datagram),
            None => self.outbox.drop(datagram.id(), DropCause::NoRoute),
        }
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        match Datagram::parse(&reception.packet) {
            Err(error) => self.outbox.push(Action::Reject(error)),
            Ok(_) if reception.to != self.id => {}
            Ok(datagram) if datagram.destination == self.id => self.outbox.deliver(now, datagram),
            Ok(mut datagram) => match datagram.spend_hop() {
                true => self.handle_outbound(now, datagram),
                false => self.outbox.drop(datagram.id(), DropCause::Ttl),
            },
        }
    }

    fn handle_link_failure(&mut self, _now: Nanos, _neighbor: NodeId, packet: Bytes) {
        if let Ok(datagram) = Datagram::parse(&packet) {
            self.outbox.drop(datagram.id(), DropCause::LinkFailure);
        }
    }

    fn handle_timeout(&mut self, _now: Nanos) {}

    fn poll_timeout(&self) -> Option<Nanos> {
        None
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.outbox.pop()
    }

    fn held(&self) -> Vec<PacketId> {
        self.outbox.held().collect()
    }

    fn routes(&self, _now: Nanos) -> Vec<CachedRoute> {
        self.routes
            .values()
            .map(|route| CachedRoute::new(route))
            .collect()
    }

    fn next_hop(&self, _now: Nanos, destination: NodeId) -> Option<NodeId> {
        self.routes.get(&destination).map(|route| route[1])
    }
}
