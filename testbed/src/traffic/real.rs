//! Real packets, between TUN interfaces.
//!
//! Routers and metrics name a packet by its source and Identification, which Linux does not keep
//! unique. So each packet gets the node's next number. One that would not survive that, or that the
//! mesh would take for its own, travels whole inside a second IP header (RFC 2003).

use std::net::Ipv4Addr;

use bytes::Bytes;
use hopbench_routing::{Datagram, PacketId, address, carried_data};
use smoltcp::wire::Ipv4Packet;

use super::{Application, Emission, Flow, ICMP, Sockets, TCP, Traffic, UDP};
use crate::types::{FlowKind, Nanos, NodeId, What};

const IP_IN_IP: u8 = 4;

/// A flow whose applications are outside.
pub(super) struct Outside;

impl Application for Outside {
    fn wake(&mut self, _now: Nanos, _sockets: &mut Sockets) {}

    fn receive(&mut self, _now: Nanos, _datagram: &Datagram, _sockets: &mut Sockets) {}

    fn deadline(&mut self, _now: Nanos) -> Option<Nanos> {
        None
    }
}

impl Traffic {
    /// Takes a packet from the interface of node `source`.
    pub(crate) fn take_real(&mut self, source: NodeId, packet: Bytes) -> Emission {
        let refuse = |reason| Emission::Event(source, What::Unroutable { reason });
        let header = Ipv4Packet::new_checked(&packet[..]);
        let Some(header) = header.ok().filter(|header| header.version() == 4) else {
            return refuse("it is not IPv4".into());
        };
        let target = header.dst_addr();
        let Some(flow) = self.real_flow(source, target) else {
            return refuse(format!("{target} is not another node's TUN interface"));
        };
        let ident = self.sockets.next_ident(source);
        let plain = Datagram::parse(&packet).ok().filter(|datagram| {
            datagram.source == source
                && [ICMP, TCP, UDP].contains(&datagram.protocol)
                && !header.more_frags()
                && header.frag_offset() == 0
                && carried_data(&packet).is_some()
                && self.owner(datagram).is_none()
        });
        let id = PacketId { source, ident };
        let mut datagram =
            plain.unwrap_or_else(|| Datagram::new(id, flow.destination, IP_IN_IP, packet));
        datagram.ident = ident;
        Emission::Send {
            flow: flow.number,
            datagram,
        }
    }

    /// Takes a datagram that has arrived, and that belongs to none of our own applications.
    pub(super) fn deliver_real(&self, datagram: &Datagram) -> Vec<Emission> {
        let node = datagram.destination;
        let Some(flow) = self.real_flow(datagram.source, address(node)) else {
            return Vec::new();
        };
        let packet = match datagram.protocol {
            IP_IN_IP => datagram.payload.clone(),
            _ => datagram.emit(),
        };
        // Whatever comes from the air, the interface gets only what is addressed to it.
        let header = Ipv4Packet::new_checked(&packet[..]).ok();
        let Some(header) = header.filter(|h| h.version() == 4 && h.dst_addr() == address(node))
        else {
            return Vec::new();
        };
        let (flow, octets) = (flow.number, header.payload().len());
        vec![
            Emission::Event(node, What::Consumed { flow, octets }),
            Emission::Real(node, packet),
        ]
    }

    fn real_flow(&self, source: NodeId, target: Ipv4Addr) -> Option<Flow> {
        self.flows.iter().copied().find(|flow| {
            flow.kind == FlowKind::Tun
                && flow.source == source
                && address(flow.destination) == target
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::scenario::Scenario;

    const SCENARIO: &str = r#"
        mobility.nodes = 3
        traffic.flow = [{ source = 0, destination = 2 }]
        tun = [{ node = 0, namespace = "a" }, { node = 2, namespace = "b" }]
    "#;

    fn traffic() -> Traffic {
        Traffic::new(&Scenario::parse(SCENARIO, &[]).unwrap())
    }

    fn packet(source: NodeId, destination: NodeId, protocol: u8, port: u16) -> Vec<u8> {
        let payload = [port.to_be_bytes(); 6].concat().into();
        let id = PacketId { source, ident: 1 };
        Datagram::new(id, destination, protocol, payload)
            .emit()
            .into()
    }

    /// The protocol in which it crosses the mesh, and what comes out at the other end.
    fn cross(packet: &[u8]) -> Option<(u8, Bytes)> {
        let mut traffic = traffic();
        let Emission::Send { datagram, .. } = traffic.take_real(0, packet.to_vec().into()) else {
            return None;
        };
        match traffic.receive(0, &datagram).pop() {
            Some(Emission::Real(2, packet)) => Some((datagram.protocol, packet)),
            other => panic!("{other:?}"),
        }
    }

    #[test]
    fn only_packets_that_the_mesh_would_harm_or_misread_are_wrapped() {
        let mut fragment = Ipv4Packet::new_unchecked(packet(0, 2, UDP, 9));
        fragment.set_more_frags(true);
        fragment.fill_checksum();
        for (packet, expected) in [
            (packet(0, 2, UDP, 9), UDP),
            (packet(0, 2, TCP, 50_000), TCP),
            (packet(0, 2, ICMP, 50_001), ICMP),
            // The ports of flow 0, those of AODV, DSR's protocol, and a packet that was forwarded.
            (packet(0, 2, UDP, 50_000), IP_IN_IP),
            (packet(0, 2, UDP, 654), IP_IN_IP),
            (packet(0, 2, 48, 9), IP_IN_IP),
            (packet(0, 2, IP_IN_IP, 9), IP_IN_IP),
            (packet(77, 2, UDP, 9), IP_IN_IP),
            (fragment.into_inner(), IP_IN_IP),
        ] {
            assert_eq!(cross(&packet), Some((expected, packet.into())));
        }
    }

    #[test]
    fn packets_with_one_identification_get_names_of_their_own() {
        let mut traffic = traffic();
        let ident = |()| match traffic.take_real(0, packet(0, 2, UDP, 9).into()) {
            Emission::Send { datagram, .. } => datagram.ident,
            other => panic!("{other:?}"),
        };
        assert_eq!([(); 3].map(ident), [1, 2, 3]);
    }

    #[test]
    fn a_packet_for_no_other_interface_is_unroutable() {
        for destination in [0, 1, 3, hopbench_routing::BROADCAST] {
            assert_eq!(cross(&packet(0, destination, UDP, 9)), None);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn a_mangled_packet_is_refused_or_arrives_as_it_was(at in 0..32usize, octet: u8, keep in 0..64usize) {
            let mut packet = packet(0, 2, UDP, 9);
            packet[at] = octet;
            packet.truncate(keep);
            if let Some((_, arrived)) = cross(&packet) {
                prop_assert_eq!(&arrived[..], &packet[..]);
            }
        }
    }
}
