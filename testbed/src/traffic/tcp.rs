//! A bulk transfer over smoltcp's TCP Reno, in the run's own time.

use bytes::Bytes;
use hopbench_routing::{Datagram, address};
use smoltcp::iface::{Config, Interface, SocketHandle, SocketSet};
use smoltcp::phy::{self, Device, DeviceCapabilities, Medium};
use smoltcp::socket::tcp::{CongestionControl, Socket, SocketBuffer};
use smoltcp::time::Instant;
use smoltcp::wire::{HardwareAddress, IpCidr, Ipv4Packet};

use super::{Application, Flow, Sockets, TCP};
use crate::scenario::settings::FlowSettings;
use crate::types::{Nanos, NodeId, What};

const HEADER_OCTETS: usize = 40;

pub(super) struct Transfer {
    flow: Flow,
    sender: End,
    receiver: End,
    connected: bool,
    unwritten_octets: u64,
}

/// One end's own IP stack, with a single socket.
struct End {
    node: NodeId,
    interface: Interface,
    sockets: SocketSet<'static>,
    socket: SocketHandle,
    port: Port,
}

impl Transfer {
    pub(super) fn new(flow: Flow, settings: &FlowSettings, seed: u64) -> Self {
        let mut receiver = End::new(flow.destination, settings, seed);
        receiver
            .socket()
            .listen(flow.port())
            .expect("a new socket is closed, and the port is not 0");
        let segments = settings.max_packets.unwrap_or(u64::MAX);
        Self {
            flow,
            sender: End::new(flow.source, settings, !seed),
            receiver,
            connected: false,
            unwritten_octets: segments.saturating_mul(settings.payload_octets as u64),
        }
    }

    fn pump(&mut self, now: Nanos, sockets: &mut Sockets) {
        self.receiver.take_input(now);
        let socket = self.receiver.socket();
        while let Ok(octets @ 1..) = socket.recv(|data| (data.len(), data.len())) {
            sockets.tell(
                self.flow.destination,
                What::Consumed {
                    flow: self.flow.number,
                    octets,
                },
            );
        }
        self.sender.take_input(now);
        while now < self.flow.stop
            && let Ok(octets @ 1..) = self.sender.socket().send(|room| {
                let octets = (room.len() as u64).min(self.unwritten_octets);
                (octets as usize, octets)
            })
        {
            self.unwritten_octets -= octets;
        }
        for end in [&mut self.sender, &mut self.receiver] {
            end.interface
                .poll(instant(now), &mut end.port, &mut end.sockets);
            for packet in end.port.outgoing.drain(..) {
                let segment = Ipv4Packet::new_unchecked(&packet).payload();
                sockets.send(&self.flow, end.node, TCP, Bytes::copy_from_slice(segment));
            }
        }
    }
}

impl Application for Transfer {
    fn wake(&mut self, now: Nanos, sockets: &mut Sockets) {
        if !std::mem::replace(&mut self.connected, true) {
            let End {
                interface,
                sockets,
                socket,
                ..
            } = &mut self.sender;
            let remote = (address(self.flow.destination), self.flow.port());
            (sockets.get_mut::<Socket>(*socket))
                .connect(interface.context(), remote, self.flow.port())
                .expect("a new socket is closed, and both ends have addresses");
        }
        self.pump(now, sockets);
    }

    fn receive(&mut self, now: Nanos, datagram: &Datagram, sockets: &mut Sockets) {
        let end = if datagram.destination == self.flow.source {
            &mut self.sender
        } else {
            &mut self.receiver
        };
        end.port.incoming = Some(datagram.emit());
        self.pump(now, sockets);
    }

    fn deadline(&mut self, now: Nanos) -> Option<Nanos> {
        if !self.connected {
            return (self.flow.start < self.flow.stop).then_some(self.flow.start);
        }
        let due = |end: &mut End| end.interface.poll_at(instant(now), &end.sockets);
        let earliest = due(&mut self.sender)
            .into_iter()
            .chain(due(&mut self.receiver))
            .min()?;
        // smoltcp counts in microseconds, so an earlier call would find nothing changed.
        Some((earliest.total_micros() as Nanos * 1_000).max(now + 1_000))
    }
}

impl End {
    /// The buffers hold one window, and the MTU one segment. As in ns-2, ACKs are not delayed.
    fn new(node: NodeId, settings: &FlowSettings, seed: u64) -> Self {
        let mut port = Port {
            mtu_octets: HEADER_OCTETS + settings.payload_octets,
            incoming: None,
            outgoing: Vec::new(),
        };
        let mut config = Config::new(HardwareAddress::Ip);
        config.random_seed = seed;
        let mut interface = Interface::new(config, &mut port, Instant::ZERO);
        interface
            .update_ip_addrs(|addresses| addresses.extend([IpCidr::new(address(node).into(), 8)]));
        let buffer =
            || SocketBuffer::new(vec![0; settings.window_segments * settings.payload_octets]);
        let mut socket = Socket::new(buffer(), buffer());
        socket.set_congestion_control(CongestionControl::Reno);
        socket.set_ack_delay(None);
        let mut sockets = SocketSet::new(Vec::new());
        let socket = sockets.add(socket);
        Self {
            node,
            interface,
            sockets,
            socket,
            port,
        }
    }

    fn socket(&mut self) -> &mut Socket<'static> {
        self.sockets.get_mut(self.socket)
    }

    /// Sending waits until the application has read and written, so that one segment both
    /// acknowledges data and reopens the window.
    fn take_input(&mut self, now: Nanos) {
        self.interface
            .poll_ingress_single(instant(now), &mut self.port, &mut self.sockets);
    }
}

fn instant(now: Nanos) -> Instant {
    Instant::from_micros((now / 1_000) as i64)
}

/// The network, as smoltcp sees it.
struct Port {
    mtu_octets: usize,
    incoming: Option<Bytes>,
    outgoing: Vec<Vec<u8>>,
}

struct Incoming(Bytes);

struct Outgoing<'a>(&'a mut Vec<Vec<u8>>);

impl Device for Port {
    type RxToken<'a> = Incoming;
    type TxToken<'a> = Outgoing<'a>;

    fn receive(&mut self, _now: Instant) -> Option<(Incoming, Outgoing<'_>)> {
        Some((
            Incoming(self.incoming.take()?),
            Outgoing(&mut self.outgoing),
        ))
    }

    fn transmit(&mut self, _now: Instant) -> Option<Outgoing<'_>> {
        Some(Outgoing(&mut self.outgoing))
    }

    fn capabilities(&self) -> DeviceCapabilities {
        let mut capabilities = DeviceCapabilities::default();
        capabilities.medium = Medium::Ip;
        capabilities.max_transmission_unit = self.mtu_octets;
        capabilities
    }
}

impl phy::RxToken for Incoming {
    fn consume<R, F: FnOnce(&[u8]) -> R>(self, read: F) -> R {
        read(&self.0)
    }
}

impl phy::TxToken for Outgoing<'_> {
    fn consume<R, F: FnOnce(&mut [u8]) -> R>(self, octets: usize, write: F) -> R {
        let mut packet = vec![0; octets];
        let result = write(&mut packet);
        self.0.push(packet);
        result
    }
}
