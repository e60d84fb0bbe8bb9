//! Ad hoc On-Demand Distance Vector routing (RFC 3561).

mod config;
mod discovery;
mod forwarding;
mod maintenance;
mod neighbors;
mod refresh;
mod search;
mod table;
mod wire;

pub(crate) use self::wire::is_message;

use bytes::Bytes;
use rand::RngExt;

pub use self::config::{Config, LinkSensing, LocalRepair, SelectiveRefresh};

use self::config::Timers;
use self::discovery::RequestCopy;
use self::neighbors::Neighbors;
use self::refresh::StateTable;
use self::search::Search;
use self::table::Table;
use self::wire::{Message, UDP};
use crate::buffer::SendBuffer;
use crate::limit::RateLimit;
use crate::outbox::Outbox;
use crate::recent::Recent;
use crate::screen::Screen;
use crate::sequence::Sequence;
use crate::{
    Action, BROADCAST, CachedRoute, Datagram, Dialect, DropCause, Host, Nanos, NodeId, PacketId,
    ParseError, Reception, Router,
};

/// Requests seen. Far more than can be passing one node at once.
const REMEMBERED_REQUESTS: usize = 512;

pub(crate) struct Aodv {
    id: NodeId,
    config: Config,
    timers: Timers,
    table: Table,
    outbox: Outbox,
    buffer: SendBuffer<Datagram>,
    sequence: Sequence,
    request_id: u32,
    seen: Recent<(NodeId, u32)>,
    searches: Vec<Search>,
    request_limit: RateLimit,
    error_limit: RateLimit,
    neighbors: Neighbors,
    /// Only the RFC's dialect tells it anything.
    screen: Screen<RequestCopy>,
    reported: StateTable,
    /// After a restart, neighbours may still route through this node by what it has forgotten.
    silent_until: Nanos,
}

impl Aodv {
    pub(crate) fn new(host: &Host, config: &Config) -> Self {
        let timers = Timers::new(host, config);
        let mut outbox = Outbox::new(host);
        Self {
            id: host.id,
            config: config.clone(),
            table: Table::new(timers.delete_period),
            buffer: SendBuffer::new(config.send_buffer_packets, timers.send_buffer),
            sequence: Sequence::default(),
            // Random, so that a restarted node's requests are not taken for old ones.
            request_id: outbox.rng.random(),
            seen: Recent::new(REMEMBERED_REQUESTS),
            searches: Vec::new(),
            request_limit: RateLimit::new(config.requests_per_s, timers.rate_window),
            error_limit: RateLimit::new(config.errors_per_s, timers.rate_window),
            neighbors: Neighbors::default(),
            screen: Screen::new(host, timers.blacklist).strict(),
            reported: StateTable::default(),
            silent_until: 0,
            outbox,
            timers,
        }
    }

    fn is_rfc(&self) -> bool {
        self.config.dialect == Dialect::Rfc
    }

    /// Every message is a datagram of its own to a neighbour, or to all of them.
    fn transmission(&mut self, now: Nanos, to: NodeId, ttl: u8, message: &Message) -> Action {
        if to == BROADCAST {
            self.postpone_hello(now);
        }
        let mut datagram = self.outbox.message(to, UDP, message.emit(self.id, to));
        datagram.ttl = ttl;
        Action::Transmit {
            next_hop: to,
            packet: datagram.emit(),
            kind: message.kind(),
            data: None,
        }
    }

    fn transmit(&mut self, now: Nanos, to: NodeId, ttl: u8, message: &Message) {
        let action = self.transmission(now, to, ttl, message);
        self.outbox.push(action);
    }

    /// Neighbours that act on the same broadcast would otherwise collide.
    fn broadcast_jittered(&mut self, now: Nanos, ttl: u8, message: &Message) {
        let action = self.transmission(now, BROADCAST, ttl, message);
        let due = self.outbox.jitter(now, self.timers.jitter);
        self.outbox.push_at(due, action);
    }

    fn receive(&mut self, now: Nanos, reception: &Reception) -> Result<(), ParseError> {
        let Reception {
            from, to, snr_db, ..
        } = *reception;
        let datagram = Datagram::parse(&reception.packet)?;
        if from == self.id || from == BROADCAST {
            return Err(ParseError::Address);
        }
        // HELLOs would otherwise keep a one-way link alive for ever.
        if !self.screen.has_failed(now, from) {
            self.neighbors.hear(now, from);
        }
        if !is_message(&datagram) {
            if to == BROADCAST || datagram.destination == BROADCAST {
                return Err(ParseError::Foreign);
            }
            self.take_data(now, from, datagram);
            return Ok(());
        }
        if (datagram.source, datagram.destination) != (from, to) {
            return Err(ParseError::Invalid(
                "the message's addresses are not the frame's",
            ));
        }
        match Message::parse(&datagram)? {
            Message::Request(request) => {
                let ttl = datagram.ttl;
                self.screen_request(now, snr_db, RequestCopy { from, ttl, request });
            }
            Message::Reply(hello) if to == BROADCAST => self.take_hello(now, from, snr_db, hello),
            Message::Reply(reply) => self.take_reply(now, from, reply),
            Message::Error(error) => self.take_error(now, from, &error),
            Message::ReplyAck => {}
        }
        Ok(())
    }
}

impl Router for Aodv {
    fn handle_outbound(&mut self, now: Nanos, datagram: Datagram) {
        if is_message(&datagram) || datagram.destination == BROADCAST {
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
        if let Ok(datagram) = Datagram::parse(&packet) {
            self.link_failed(now, neighbor, datagram);
        }
    }

    fn handle_recalled(&mut self, now: Nanos, _neighbor: NodeId, packets: Vec<Bytes>) {
        for datagram in packets.iter().flat_map(Datagram::parse) {
            self.undeliverable(now, datagram);
        }
    }

    fn handle_restart(&mut self, now: Nanos) {
        self.silent_until = now + self.timers.delete_period;
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.buffer.expire(now, &mut self.outbox);
        while let Some(copy) = self.screen.take_due(now) {
            self.take_request(now, copy);
        }
        self.continue_searches(now);
        self.check_neighbors(now);
        self.check_freshness(now);
        self.outbox.release(now);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        let searches = self.searches.iter().map(|search| search.due).min();
        [
            self.outbox.deadline(),
            self.buffer.deadline(),
            self.neighbors.deadline(),
            self.screen.deadline(),
            self.reported.deadline(),
            searches,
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

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        self.table.list(now, self.id)
    }

    fn next_hop(&self, now: Nanos, destination: NodeId) -> Option<NodeId> {
        self.table.next_hop(now, destination)
    }
}
