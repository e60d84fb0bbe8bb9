//! Dynamic Source Routing (RFC 4728): one forwarding core, a choice of cache, and add-ons that
//! switch on separately.

mod cache;
mod config;
mod discovery;
mod forwarding;
mod maintenance;
mod overhearing;
mod path;
mod wire;

use bytes::Bytes;
use rand::RngExt;

pub use self::config::Config;

use self::cache::RouteCache;
use self::config::Timers;
use self::discovery::Discovery;
use self::maintenance::Maintenance;
use self::overhearing::Shortcuts;
use self::wire::Packet;
use crate::buffer::SendBuffer;
use crate::outbox::Outbox;
use crate::{Action, CachedRoute, Datagram, Host, Nanos, NodeId, PacketId, Reception, Router};

pub(crate) struct Dsr {
    id: NodeId,
    config: Config,
    timers: Timers,
    cache: Box<dyn RouteCache>,
    outbox: Outbox,
    buffer: SendBuffer<Packet>,
    discovery: Discovery,
    maintenance: Maintenance,
    shortcuts: Shortcuts,
}

impl Dsr {
    pub(crate) fn new(host: &Host, config: &Config) -> Self {
        let timers = Timers::new(host, config);
        let mut outbox = Outbox::new(host);
        Self {
            id: host.id,
            config: config.clone(),
            cache: cache::new(host, config),
            buffer: SendBuffer::new(config.send_buffer_packets, timers.send_buffer),
            // Random, so that a restarted node's requests are not taken for old ones.
            discovery: Discovery::new(outbox.rng.random()),
            maintenance: Maintenance::default(),
            shortcuts: Shortcuts::default(),
            outbox,
            timers,
        }
    }
}

impl Router for Dsr {
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram) {
        self.originate(now, Packet::new(datagram));
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        match Packet::parse(&reception.packet) {
            Ok(packet) => self.receive(now, packet, reception),
            Err(error) => self.outbox.push(Action::Reject(error)),
        }
    }

    fn handle_link_failure(&mut self, now: Nanos, neighbor: NodeId, packet: Bytes) {
        if let Ok(packet) = Packet::parse(&packet) {
            self.link_failed(now, neighbor, packet);
        }
    }

    fn handle_recalled(&mut self, now: Nanos, neighbor: NodeId, packets: Vec<Bytes>) {
        for packet in packets.iter().flat_map(Packet::parse) {
            self.undeliverable(now, neighbor, packet);
        }
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.outbox.release(now);
        self.buffer.expire(now, &mut self.outbox);
        self.continue_searches(now);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        [
            self.outbox.deadline(),
            self.buffer.deadline(),
            self.discovery.deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.outbox.pop()
    }

    fn overhears(&self) -> bool {
        self.config.promiscuous
    }

    fn held(&self) -> Vec<PacketId> {
        self.buffer.held().chain(self.outbox.held()).collect()
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        self.cache.routes(now)
    }
}
