//! CHAMP: shortest multipath routing with cooperative packet caching (Valera, Seah and Rao).

mod cache;
mod config;
mod discovery;
mod forwarding;
mod routes;
mod salvage;
mod wire;

pub(crate) use self::wire::is_message;

use bytes::Bytes;
use rand::RngExt;

pub use self::config::Config;

use self::cache::DataCache;
use self::config::Timers;
use self::discovery::{Discovery, RequestCopy};
use self::routes::Routes;
use self::salvage::PendingError;
use self::wire::{CHAMP, Message, Packet};
use crate::buffer::SendBuffer;
use crate::outbox::Outbox;
use crate::screen::Screen;
use crate::{
    Action, BROADCAST, CachedRoute, Datagram, Dialect, DropCause, Host, Nanos, NodeId, PacketId,
    ParseError, Reception, Router,
};

pub(crate) struct Champ {
    id: NodeId,
    config: Config,
    timers: Timers,
    routes: Routes,
    cache: DataCache,
    outbox: Outbox,
    buffer: SendBuffer<Datagram>,
    discovery: Discovery,
    /// The paper's form tells it nothing.
    screen: Screen<RequestCopy>,
    error: PendingError,
}

impl Champ {
    pub(crate) fn new(host: &Host, config: &Config) -> Self {
        let timers = Timers::new(host, config);
        let mut outbox = Outbox::new(host);
        Self {
            id: host.id,
            config: config.clone(),
            routes: Routes::new(config.max_routes, &timers),
            cache: DataCache::new(config.data_cache_packets, host.packet_lifetime()),
            buffer: SendBuffer::new(config.send_buffer_packets, timers.send_buffer),
            // Random, so that a restarted node's requests are not taken for old ones.
            discovery: Discovery::new(outbox.rng.random()),
            screen: Screen::new(host, timers.blacklist),
            error: PendingError::default(),
            outbox,
            timers,
        }
    }

    fn is_as_published(&self) -> bool {
        self.config.dialect == Dialect::Ns2
    }

    /// Every message is a datagram of its own to a neighbour, or to all of them.
    fn transmit(&mut self, to: NodeId, message: &Message) {
        let mut datagram = self.outbox.message(to, CHAMP, Bytes::new());
        datagram.ttl = match message {
            Message::Request { ttl, .. } => *ttl,
            _ => 1,
        };
        self.outbox.push(Action::Transmit {
            next_hop: to,
            packet: datagram.emit_with(CHAMP, |out| message.put(out)),
            kind: message.kind(),
            data: None,
        });
    }

    fn receive(&mut self, now: Nanos, reception: &Reception) -> Result<(), ParseError> {
        let (from, packet) = Packet::parse(&reception.packet)?;
        if from != reception.from || from == self.id {
            return Err(ParseError::Invalid(
                "the packet's previous hop is not the frame's sender",
            ));
        }
        match packet {
            Packet::Data { datagram, hops } => {
                if reception.to == BROADCAST || datagram.destination == BROADCAST {
                    return Err(ParseError::Foreign);
                }
                self.take_data(now, from, datagram, hops);
            }
            Packet::Message(Message::Request {
                query,
                forward_count,
                ttl,
            }) => {
                let copy = RequestCopy {
                    from,
                    query,
                    forward_count,
                    ttl,
                };
                self.screen_request(now, reception.snr_db, copy);
            }
            Packet::Message(Message::Reply {
                query,
                hops,
                accepted_by,
            }) => {
                if accepted_by.contains(&self.id) {
                    self.take_reply(now, from, query, hops);
                }
            }
            Packet::Message(Message::Error(losses)) => self.take_error(now, from, &losses),
        }
        Ok(())
    }
}

impl Router for Champ {
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram) {
        if datagram.destination == BROADCAST {
            return self.outbox.drop(datagram.id(), DropCause::NoRoute);
        }
        self.originate(now, datagram);
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        if [self.id, BROADCAST].contains(&reception.to)
            && let Err(error) = self.receive(now, reception)
        {
            self.outbox.push(Action::Reject(error));
        }
    }

    fn handle_acknowledged(&mut self, _now: Nanos, neighbor: NodeId, _snr_db: f32) {
        self.screen.note_acknowledgement(neighbor);
    }

    fn handle_link_failure(&mut self, now: Nanos, neighbor: NodeId, packet: Bytes) {
        if !self.is_as_published() {
            let was_reply = matches!(
                Packet::parse(&packet),
                Ok((_, Packet::Message(Message::Reply { .. })))
            );
            self.screen.note_failure(now, neighbor, was_reply);
        }
        self.break_link(neighbor);
        self.undeliverable(now, neighbor, &packet);
    }

    fn handle_recalled(&mut self, now: Nanos, neighbor: NodeId, packets: Vec<Bytes>) {
        for packet in &packets {
            self.undeliverable(now, neighbor, packet);
        }
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.buffer.expire(now, &mut self.outbox);
        self.continue_discovery(now);
        if self.error.deadline().is_some_and(|due| due <= now) {
            self.send_error();
        }
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        [
            self.buffer.deadline(),
            self.discovery.deadline(),
            self.screen.deadline(),
            self.error.deadline(),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.outbox.pop()
    }

    fn held(&self) -> Vec<PacketId> {
        self.buffer.held().chain(self.outbox.held()).collect()
    }

    fn spares(&self) -> Vec<PacketId> {
        self.cache.ids().collect()
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        self.routes.list(now, self.id)
    }

    fn next_hop(&self, now: Nanos, destination: NodeId) -> Option<NodeId> {
        self.routes.next_hop(now, destination)
    }
}
