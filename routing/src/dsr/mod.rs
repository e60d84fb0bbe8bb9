//! Dynamic Source Routing (RFC 4728): one forwarding core, a choice of cache, and add-ons that
//! switch on separately.
//!
//! `discovery`, `forwarding`, `flow`, `maintenance` and `overhearing` are the RFC. They reach the add-ons
//! only through the hooks of `addons`, which do nothing in plain DSR.

mod addons;
mod blacklist;
mod cache;
mod config;
mod discovery;
mod extension;
mod flow;
mod forwarding;
mod graph;
mod hold_off;
mod maintenance;
mod overhearing;
mod path;
mod replies;
mod wire;

pub(crate) use self::wire::is_message;

use bytes::Bytes;
use rand::RngExt;

pub use self::config::{Cache, Config, StaleMarking, Tree};

use self::addons::AddOns;
use self::blacklist::Blacklist;
use self::cache::RouteCache;
use self::config::Timers;
use self::discovery::Discovery;
use self::flow::Flows;
use self::hold_off::HoldOff;
use self::maintenance::Maintenance;
use self::overhearing::Overheard;
use self::path::Path;
use self::replies::CachedReplies;
use self::wire::Packet;
use crate::buffer::SendBuffer;
use crate::outbox::Outbox;
use crate::{
    Action, Attempt, CachedRoute, Datagram, Host, LinkState, Nanos, NodeId, PacketId, Reception,
    Router,
};

pub(crate) struct Dsr {
    id: NodeId,
    config: Config,
    timers: Timers,
    cache: Box<dyn RouteCache>,
    outbox: Outbox,
    buffer: SendBuffer<Packet>,
    discovery: Discovery,
    cached_replies: CachedReplies,
    blacklist: Blacklist,
    maintenance: Maintenance,
    overheard: Overheard,
    flows: Option<Flows>,
    /// What recent gratuitous replies were about.
    shortcuts: HoldOff<Path>,
    addons: AddOns,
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
            cached_replies: CachedReplies::default(),
            blacklist: Blacklist::new(timers.blacklist),
            maintenance: Maintenance::default(),
            overheard: Overheard::new(),
            flows: config.uses_flows().then(|| Flows::new(host)),
            shortcuts: HoldOff::new(timers.hold_off),
            addons: AddOns::new(host, config, &timers),
            outbox,
            timers,
        }
    }
}

impl Router for Dsr {
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram) {
        if let Some(packet) = self.intercept_outbound(now, Packet::new(datagram)) {
            self.originate(now, packet);
        }
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        self.on_frame(now, reception.from);
        let outcome = Datagram::parse_header(&reception.packet).and_then(|(ip, payload)| {
            if !self.is_overheard_again(&ip, payload, reception.to) {
                let is_bare = self.is_bare(&ip);
                let mut packet = Packet::new(ip);
                packet.read(&reception.packet, payload)?;
                match is_bare {
                    true => self.take_bare(now, packet, reception),
                    false => self.receive(now, packet, reception),
                }
            }
            Ok(())
        });
        if let Err(error) = outcome {
            self.outbox.push(Action::Reject(error));
        }
    }

    fn handle_acknowledged(&mut self, now: Nanos, neighbor: NodeId, snr_db: f32) {
        self.clear_neighbor(now, neighbor);
        self.cache.confirm(now, &[self.id, neighbor]);
        self.on_frame(now, neighbor);
        self.addons.on_acknowledged(now, neighbor, snr_db);
    }

    fn handle_attempt(&mut self, now: Nanos, attempt: &Attempt) {
        self.addons.on_attempt(now, attempt);
    }

    fn handle_link_failure(&mut self, now: Nanos, neighbor: NodeId, packet: Bytes) {
        if let Some(packet) = self.returned(neighbor, &packet) {
            self.link_failed(now, neighbor, packet);
        }
    }

    fn handle_recalled(&mut self, now: Nanos, neighbor: NodeId, packets: Vec<Bytes>) {
        let returned = packets.iter().filter_map(|it| self.returned(neighbor, it));
        self.link_broke(now, neighbor, returned.collect());
    }

    fn handle_link_state(&mut self, now: Nanos, neighbor: NodeId, state: LinkState) {
        self.on_link_state(now, neighbor, state);
    }

    fn handle_restart(&mut self, now: Nanos) {
        self.on_restart(now);
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.buffer.expire(now, &mut self.outbox);
        self.on_timeout(now);
        self.send_due_replies(now);
        self.continue_searches(now);
        self.outbox.release(now);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        let deadlines = [
            self.outbox.deadline(),
            self.buffer.deadline(),
            self.discovery.deadline(),
            self.cached_replies.deadline(),
            self.addons.deadline(),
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
        self.addons.cached_copies()
    }

    fn tree(&self, now: Nanos, kind: Tree) -> Vec<Vec<NodeId>> {
        self.cache.tree(now, kind)
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        let mut routes = self.cache.routes(now);
        self.addons.annotate(now, self.id, &mut routes);
        routes
    }
}
