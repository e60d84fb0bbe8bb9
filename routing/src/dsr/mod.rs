//! Dynamic Source Routing (RFC 4728): one forwarding core, a choice of cache, and add-ons that
//! switch on separately.

mod cache;
mod config;
mod damping;
mod data_cache;
mod discovery;
mod extension;
mod forwarding;
mod graph;
mod hold_off;
mod link_map;
mod maintenance;
mod overhearing;
mod path;
mod stale;
mod steering;
mod wire;

pub(crate) use self::wire::is_message;

use bytes::Bytes;
use rand::RngExt;

pub use self::config::{Cache, Config, StaleMarking, Tree};

use self::cache::{Purpose, RouteCache};
use self::config::Timers;
use self::damping::Waiting;
use self::data_cache::DataCache;
use self::discovery::Discovery;
use self::hold_off::HoldOff;
use self::link_map::LinkMap;
use self::maintenance::Maintenance;
use self::overhearing::Overheard;
use self::stale::Marks;
use self::steering::{Advice, max_risk};
use self::wire::Packet;
use crate::buffer::SendBuffer;
use crate::outbox::Outbox;
use crate::{
    Action, CachedRoute, Datagram, Host, LinkState, Nanos, NodeId, PacketId, Reception, Router,
};

pub(crate) struct Dsr {
    id: NodeId,
    config: Config,
    timers: Timers,
    cache: Box<dyn RouteCache>,
    outbox: Outbox,
    buffer: SendBuffer<Packet>,
    discovery: Discovery,
    maintenance: Maintenance,
    overheard: Overheard,
    advice: HoldOff<Advice>,
    marks: Marks,
    data_cache: DataCache,
    map: Option<LinkMap>,
    waiting: Vec<Waiting>,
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
            overheard: Overheard::new(),
            advice: HoldOff::new(timers.hold_off),
            marks: Marks::new(host, config),
            data_cache: DataCache::new(config.data_cache_packets),
            map: config.link_map.then(|| LinkMap::new(host)),
            waiting: Vec::new(),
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
        let outcome = Datagram::parse_header(&reception.packet).and_then(|(ip, payload)| {
            if !self.is_old_news(&ip, payload, reception.to) {
                let mut packet = Packet::new(ip);
                packet.read(&reception.packet, payload)?;
                self.receive(now, packet, reception);
            }
            Ok(())
        });
        if let Err(error) = outcome {
            self.outbox.push(Action::Reject(error));
        }
    }

    fn handle_acknowledged(&mut self, now: Nanos, neighbor: NodeId, snr_db: f32) {
        if let Some(map) = &mut self.map {
            map.hear(now, neighbor, snr_db, true);
        }
    }

    fn handle_link_failure(&mut self, now: Nanos, neighbor: NodeId, packet: Bytes) {
        if let Ok(packet) = Packet::parse(&packet) {
            self.link_failed(now, neighbor, packet);
        }
    }

    fn handle_recalled(&mut self, now: Nanos, neighbor: NodeId, packets: Vec<Bytes>) {
        self.link_broke(now, neighbor, packets.iter().flat_map(Packet::parse));
    }

    fn handle_link_state(&mut self, now: Nanos, neighbor: NodeId, state: LinkState) {
        self.take_link_state(now, neighbor, state);
    }

    fn handle_restart(&mut self, now: Nanos) {
        self.ask_for_recovery(now);
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.buffer.expire(now, &mut self.outbox);
        self.discard_stale(now);
        self.act_on_requests(now);
        self.continue_searches(now);
        self.outbox.release(now);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        let deadlines = [
            self.outbox.deadline(),
            self.buffer.deadline(),
            self.discovery.deadline(),
            self.marks_deadline(),
            self.damping_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.outbox.pop()
    }

    fn overhears(&self) -> bool {
        self.config.promiscuous
    }

    fn held(&self) -> Vec<PacketId> {
        let buffered = self.buffer.iter().filter_map(Packet::data);
        buffered
            .chain(self.maintenance.held())
            .chain(self.outbox.held())
            .collect()
    }

    fn spares(&self) -> Vec<PacketId> {
        self.data_cache.ids().collect()
    }

    fn tree(&self, now: Nanos, kind: Tree) -> Vec<Vec<NodeId>> {
        self.cache.tree(now, kind)
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        let mut routes = self.cache.routes(now);
        routes.extend(
            self.map
                .iter()
                .flat_map(|map| map.routes(now, max_risk(Purpose::Send))),
        );
        for route in &mut routes {
            let here = path::position(&route.nodes, self.id).unwrap_or(0);
            route.stale = self.marks.is_stale(&route.nodes[here..]);
        }
        routes
    }
}
