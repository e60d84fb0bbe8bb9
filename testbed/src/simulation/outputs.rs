//! Carrying what nodes and applications do to the medium, to each other, and into events.

use hopbench_routing::{Datagram, DropCause, PacketId, Report};

use super::{Observer, Simulation};
use crate::node::Output;
use crate::traffic::Emission;
use crate::{Event, NodeId, What};

const IP_HEADER_OCTETS: usize = 20;

/// What applications send with. Hops are counted from what is left of it.
const FIRST_TTL: u8 = 64;

pub(super) fn delivered(datagram: &Datagram) -> What {
    What::Delivered {
        packet: datagram.id(),
        hops: FIRST_TTL.saturating_sub(datagram.ttl) + 1,
    }
}

impl Simulation {
    #[inline]
    pub(super) fn emit(&mut self, node: NodeId, what: What, observer: Observer<'_>) {
        let event = Event {
            time_ns: self.now,
            node,
            what,
        };
        self.metrics.record(&event);
        observer(&event);
    }

    #[inline]
    pub(super) fn take_outputs(&mut self, observer: Observer<'_>) {
        // A delivery can make an application send, and so more outputs.
        while !self.stations.outputs.is_empty() {
            let mut outputs = std::mem::replace(
                &mut self.stations.outputs,
                std::mem::take(&mut self.spare_outputs),
            );
            for (node, output) in outputs.drain(..) {
                self.take_output(node, output, observer);
            }
            self.spare_outputs = outputs;
        }
    }

    fn take_output(&mut self, node: NodeId, output: Output, observer: Observer<'_>) {
        match output {
            Output::Transmit(transmission) => {
                self.stations.note_transmission(self.now, &transmission);
                self.medium
                    .transmit(self.now, transmission, &mut self.world)
            }
            Output::Deliver(datagram) => {
                self.emit(node, delivered(&datagram), observer);
                let emissions = self.traffic.receive(self.now, &datagram);
                self.take_emissions(emissions, observer);
            }
            Output::Report(report) => {
                if let Some(what) = self.judge(report) {
                    self.emit(node, what, observer);
                }
            }
            Output::Event(what) => {
                if let What::Routed {
                    packet: Some(packet),
                    ..
                } = what
                    && packet.source == node
                    && let Some(chosen) = self.follow_tables(packet)
                {
                    self.emit(node, chosen, observer);
                }
                self.emit(node, what, observer);
            }
        }
    }

    pub(super) fn take_emissions(&mut self, emissions: Vec<Emission>, observer: Observer<'_>) {
        for emission in emissions {
            match emission {
                Emission::Event(node, what) => self.emit(node, what, observer),
                // A flow has both its ends on every host.
                Emission::Send { datagram, .. } if !self.is_here(datagram.source) => {}
                Emission::Send { flow, datagram } => self.send(flow, datagram, observer),
                Emission::Real(node, packet) => {
                    self.interfaces
                        .iter()
                        .for_each(|open| open.write(node, &packet));
                }
            }
        }
    }

    fn send(&mut self, flow: usize, mut datagram: Datagram, observer: Observer<'_>) {
        let (now, packet, destination) = (self.now, datagram.id(), datagram.destination);
        let nodes = self.stations.nodes();
        let up = nodes[usize::from(packet.source)].up;
        let shortest_hops =
            self.oracle
                .shortest_hops(now, &mut self.world, nodes, [packet.source, destination]);
        let octets = IP_HEADER_OCTETS + datagram.payload.len();
        self.emit(
            packet.source,
            What::Sent {
                packet,
                flow,
                destination,
                octets,
                shortest_hops,
            },
            observer,
        );
        if up {
            datagram.ttl = FIRST_TTL;
            self.stations.send(packet.source, now, datagram);
        } else {
            self.emit(
                packet.source,
                What::Dropped {
                    packet,
                    cause: DropCause::NodeDown,
                },
                observer,
            );
        }
    }

    /// Adds the oracle's verdict to a router's report.
    pub(super) fn judge(&self, report: Report) -> Option<What> {
        let is_route = |route: &[NodeId]| {
            self.oracle
                .is_route(&self.world, self.stations.nodes(), route)
        };
        Some(match report {
            Report::Requested { target, ttl } => What::Requested { target, ttl },
            Report::Replied { route, from_cache } => What::Replied {
                valid: is_route(&route),
                route,
                from_cache,
            },
            Report::RouteChosen { packet, route } => What::RouteChosen {
                packet,
                valid: is_route(&route),
                route,
            },
            Report::Salvaged {
                packet,
                cached_copy,
            } => What::Salvaged {
                packet,
                cached_copy,
            },
            Report::LinkRemoved { from, to } => What::LinkRemoved { from, to },
            Report::Notified { node, from, to } => What::CacheUpdate {
                notified: node,
                from,
                to,
            },
            Report::Marked { neighbor, stale } => What::Marked { neighbor, stale },
            Report::Rerouted { route } => What::Rerouted { route },
            _ => return None,
        })
    }

    /// Where a hop-by-hop protocol's tables now lead a packet that is leaving its source.
    fn follow_tables(&self, packet: PacketId) -> Option<What> {
        let (route, valid) = self.table_route(packet.source, self.metrics.destination(packet)?)?;
        Some(What::RouteChosen {
            packet,
            route,
            valid,
        })
    }

    /// The nodes through which the tables lead, and whether a packet would arrive that way.
    pub(super) fn table_route(
        &self,
        source: NodeId,
        destination: NodeId,
    ) -> Option<(Vec<NodeId>, bool)> {
        let nodes = self.stations.nodes();
        let next_hop = |node: NodeId| {
            nodes
                .get(usize::from(node))?
                .router
                .next_hop(self.now, destination)
        };
        let mut last = next_hop(source)?;
        let mut route = vec![source, last];
        while last != destination
            && let Some(next) = next_hop(last).filter(|next| !route.contains(next))
        {
            route.push(next);
            last = next;
        }
        let valid = last == destination && self.oracle.is_route(&self.world, nodes, &route);
        Some((route, valid))
    }
}
