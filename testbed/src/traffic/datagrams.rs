//! Flows that send on a clock of their own: CBR, Poisson and ping.

use std::collections::VecDeque;

use hopbench_routing::{Datagram, address};
use rand::RngExt;
use rand_distr::Exp1;
use smoltcp::wire::{Icmpv4Message, Icmpv4Packet, UdpPacket};

use super::{Application, Flow, ICMP, Sockets, UDP};
use crate::scenario::settings::FlowSettings;
use crate::types::streams::Rng;
use crate::types::{FlowKind, Nanos, What, nanos};

/// Of UDP, and of an ICMP echo.
const HEADER_OCTETS: usize = 8;

/// An answer that comes this many pings late is not timed.
const PINGS_REMEMBERED: usize = 4096;

pub(super) struct Datagrams {
    flow: Flow,
    payload_octets: usize,
    interval_s: f64,
    jitter: f64,
    max_packets: u64,
    sent: u64,
    next: Nanos,
    /// When the latest pings left, newest first.
    pinged: VecDeque<Nanos>,
    rng: Rng,
}

impl Datagrams {
    pub(super) fn new(flow: Flow, settings: &FlowSettings, rng: Rng) -> Self {
        Self {
            flow,
            payload_octets: settings.payload_octets,
            interval_s: settings.interval_s,
            jitter: settings.jitter,
            max_packets: settings.max_packets.unwrap_or(u64::MAX),
            sent: 0,
            next: flow.start,
            pinged: VecDeque::new(),
            rng,
        }
    }

    /// Room for the header, then the packet's number as far as it fits, then zeros.
    fn blank(&self) -> Vec<u8> {
        let mut octets = vec![0; HEADER_OCTETS + self.payload_octets];
        for (octet, digit) in octets[HEADER_OCTETS..]
            .iter_mut()
            .zip(self.sent.to_le_bytes())
        {
            *octet = digit;
        }
        octets
    }

    fn udp(&self) -> Vec<u8> {
        let mut udp = UdpPacket::new_unchecked(self.blank());
        udp.set_src_port(self.flow.port());
        udp.set_dst_port(self.flow.port());
        udp.set_len((HEADER_OCTETS + self.payload_octets) as u16);
        udp.fill_checksum(
            &address(self.flow.source).into(),
            &address(self.flow.destination).into(),
        );
        udp.into_inner()
    }

    fn echo_request(&self) -> Vec<u8> {
        let mut echo = Icmpv4Packet::new_unchecked(self.blank());
        echo.set_msg_type(Icmpv4Message::EchoRequest);
        echo.set_echo_ident(self.flow.port());
        echo.set_echo_seq_no(self.sent as u16);
        echo.fill_checksum();
        echo.into_inner()
    }

    fn take_echo(&mut self, now: Nanos, datagram: &Datagram, sockets: &mut Sockets) {
        let Ok(mut echo) = Icmpv4Packet::new_checked(datagram.payload.to_vec()) else {
            return;
        };
        if echo.msg_type() == Icmpv4Message::EchoRequest {
            echo.set_msg_type(Icmpv4Message::EchoReply);
            echo.fill_checksum();
            sockets.send(
                &self.flow,
                self.flow.destination,
                ICMP,
                echo.into_inner().into(),
            );
        } else if let Some(sent) = self.pinged.get(usize::from(
            (self.sent as u16).wrapping_sub(echo.echo_seq_no()),
        )) {
            sockets.tell(
                self.flow.source,
                What::Echoed {
                    flow: self.flow.number,
                    round_trip_ns: now - sent,
                },
            );
        }
    }
}

impl Application for Datagrams {
    fn wake(&mut self, now: Nanos, sockets: &mut Sockets) {
        self.sent += 1;
        let (protocol, payload) = match self.flow.kind {
            FlowKind::Ping => {
                self.pinged.truncate(PINGS_REMEMBERED);
                self.pinged.push_front(now);
                (ICMP, self.echo_request())
            }
            _ => (UDP, self.udp()),
        };
        sockets.send(&self.flow, self.flow.source, protocol, payload.into());
        let intervals = match self.flow.kind {
            FlowKind::Poisson => self.rng.sample(Exp1),
            _ => 1.0 + self.jitter * self.rng.random_range(-1.0..=1.0),
        };
        self.next += nanos(self.interval_s * intervals);
    }

    fn receive(&mut self, now: Nanos, datagram: &Datagram, sockets: &mut Sockets) {
        if datagram.destination == self.flow.destination {
            let octets = datagram.payload.len().saturating_sub(HEADER_OCTETS);
            sockets.tell(
                datagram.destination,
                What::Consumed {
                    flow: self.flow.number,
                    octets,
                },
            );
        }
        if datagram.protocol == ICMP {
            self.take_echo(now, datagram, sockets);
        }
    }

    fn deadline(&mut self, _now: Nanos) -> Option<Nanos> {
        (self.sent < self.max_packets && self.next < self.flow.stop).then_some(self.next)
    }
}
