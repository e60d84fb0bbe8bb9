//! Carrying what nodes and applications do to the medium, to each other, and into events.

use hopbench_routing::{Datagram, DropCause, PacketId};

use super::{Engine, Sink};
use crate::stack::node::{FIRST_TTL, Output, delivered};
use crate::traffic::Emission;
use crate::types::{Event, NodeId, What};

const IP_HEADER_OCTETS: usize = 20;

impl Engine {
    #[inline]
    pub(super) fn emit(&self, node: NodeId, what: What, sink: &mut impl Sink) {
        let event = Event {
            time_ns: self.now,
            node,
            what,
        };
        sink.take(&event);
    }

    #[inline]
    pub(super) fn take_outputs(&mut self, sink: &mut impl Sink) {
        // A delivery can make an application send, and so more outputs.
        while !self.stations.outputs.is_empty() {
            let mut outputs = std::mem::replace(
                &mut self.stations.outputs,
                std::mem::take(&mut self.spare_outputs),
            );
            for (node, output) in outputs.drain(..) {
                self.take_output(node, output, sink);
            }
            self.spare_outputs = outputs;
        }
    }

    fn take_output(&mut self, node: NodeId, output: Output, sink: &mut impl Sink) {
        match output {
            Output::Transmit(transmission) => {
                self.stations.note_transmission(self.now, &transmission);
                self.medium
                    .transmit(self.now, transmission, &mut self.world)
            }
            Output::Deliver(datagram) => {
                self.emit(node, delivered(&datagram), sink);
                let emissions = self.traffic.receive(self.now, &datagram);
                self.take_emissions(emissions, sink);
            }
            report @ Output::Report(_) => {
                if let Some(what) = report.into_event(|route| self.is_route(route)) {
                    self.emit(node, what, sink);
                }
            }
            Output::Event(what) => {
                if let What::Routed {
                    packet: Some(packet),
                    ..
                } = what
                    && packet.source == node
                    && let Some(chosen) = self.follow_tables(packet, sink)
                {
                    self.emit(node, chosen, sink);
                }
                self.emit(node, what, sink);
            }
        }
    }

    pub(super) fn take_emissions(&mut self, emissions: Vec<Emission>, sink: &mut impl Sink) {
        for emission in emissions {
            match emission {
                Emission::Event(node, what) => self.emit(node, what, sink),
                // A flow has both its ends on every host.
                Emission::Send { datagram, .. } if !self.is_here(datagram.source) => {}
                Emission::Send { flow, datagram } => self.send(flow, datagram, sink),
                Emission::Real(node, packet) => {
                    self.interfaces
                        .iter()
                        .for_each(|open| open.write(node, &packet));
                }
            }
        }
    }

    fn send(&mut self, flow: usize, mut datagram: Datagram, sink: &mut impl Sink) {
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
            sink,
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
                sink,
            );
        }
    }

    /// Where a hop-by-hop protocol's tables now lead a packet that is leaving its source.
    fn follow_tables(&self, packet: PacketId, sink: &impl Sink) -> Option<What> {
        let (route, valid) = self.table_route(packet.source, sink.destination(packet)?)?;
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
        let valid = last == destination && self.is_route(&route);
        Some((route, valid))
    }
}
