//! One node: a MAC with a router on top. It is the same on every medium.

use bytes::Bytes;
use hopbench_mac::{self as mac, Frame, Mac, Msdu, Place, Priority, Rejected};
use hopbench_routing::{
    self as routing, Action, Attempt, BROADCAST, Datagram, DropCause, Kind, PacketId, Reception,
    Report, Router, carried_data,
};

use crate::scenario::modem::{ByRate, FrameRate};
use crate::scenario::radio::Radio;
use crate::stack::arp::{self, Arp, Resolution};
use crate::stack::probe::{self, Prober};
use crate::types::{FrameType, LinkState, Nanos, NodeId, What};

/// What applications send with. Hops are counted from what is left of it.
pub(crate) const FIRST_TTL: u8 = 64;

/// A frame that a MAC has begun to send.
#[derive(Clone, Debug)]
pub(crate) struct Transmission {
    pub(crate) from: NodeId,
    pub(crate) frame: Frame,
    pub(crate) rate: FrameRate,
    pub(crate) airtime: Nanos,
    pub(crate) place: Place,
}

/// What a node hands to its surroundings.
#[derive(Debug)]
pub(crate) enum Output {
    Transmit(Transmission),
    Deliver(Datagram),
    Report(Report),
    Event(What),
}

impl Output {
    /// The event that it makes, if it makes one. `is_route` says whether a route's links work.
    pub(crate) fn into_event(self, is_route: impl Fn(&[NodeId]) -> bool) -> Option<What> {
        let report = match self {
            Self::Transmit(_) => return None,
            Self::Deliver(datagram) => return Some(delivered(&datagram)),
            Self::Event(what) => return Some(what),
            Self::Report(report) => report,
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
}

pub(crate) fn delivered(datagram: &Datagram) -> What {
    What::Delivered {
        packet: datagram.id(),
        hops: FIRST_TTL.saturating_sub(datagram.ttl) + 1,
    }
}

/// Each output with the node that it came from.
pub(crate) type Outputs = Vec<(NodeId, Output)>;

pub(crate) struct Node {
    pub(crate) mac: Mac,
    pub(crate) router: Box<dyn Router>,
    pub(crate) id: NodeId,
    pub(crate) up: bool,
    pub(crate) prober: Option<Prober>,
    pub(crate) rates_mbps: ByRate<f64>,
    pub(crate) arp: Option<Arp>,
}

impl Node {
    pub(crate) fn new(id: NodeId, radio: &Radio, seed: u64, router: Box<dyn Router>) -> Self {
        let mut config = radio.mac_of(id);
        config.promiscuous = router.overhears();
        Self {
            mac: Mac::new(id, config, seed),
            router,
            id,
            up: true,
            prober: None,
            rates_mbps: radio.rates_mbps.clone(),
            arp: None,
        }
    }

    /// The data packets that it holds, in any layer.
    pub(crate) fn held(&self) -> impl Iterator<Item = PacketId> {
        self.mac
            .held()
            .chain(self.arp.iter().flat_map(Arp::held))
            .filter_map(|msdu| untag(msdu.tag).1)
            .chain(self.mac.reordering().filter_map(carried_data))
            .chain(self.router.held())
    }

    /// When the router, or the next probe, is due.
    #[inline]
    pub(crate) fn deadline(&self) -> Option<Nanos> {
        let probe = self.prober.as_ref().map(|prober| prober.due);
        self.router.poll_timeout().into_iter().chain(probe).min()
    }

    /// Queues a probe if one is due, and nothing else is about to go.
    pub(crate) fn probe(&mut self, now: Nanos) {
        let Some(prober) = self.prober.as_mut().filter(|prober| prober.due <= now) else {
            return;
        };
        prober.put_off(now);
        if self.mac.held().next().is_none() {
            let msdu = unrouted(None, probe::packet(self.id));
            // An empty queue takes it.
            let _ = self.mac.enqueue(now, msdu);
        }
    }

    /// Acts on all that the MAC has to say. Returns whether the router was called.
    #[inline]
    pub(crate) fn serve_mac(&mut self, now: Nanos, outputs: &mut Outputs) -> bool {
        let mut routed = false;
        while let Some(event) = self.mac.poll_event() {
            routed |= self.take_event(now, event, outputs);
        }
        routed
    }

    #[inline]
    fn transmit(
        &mut self,
        now: Nanos,
        (frame, rate, airtime, place): (Frame, FrameRate, Nanos, Place),
        tag: Option<u64>,
        outputs: &mut Outputs,
    ) {
        if let Some(prober) = self.prober.as_mut().filter(|_| frame.from().is_some()) {
            prober.put_off(now);
        }
        let rate_mbps = self.rates_mbps[rate];
        if let Frame::Data {
            to: Some(to),
            retry,
            ..
        }
        | Frame::QosData { to, retry, .. } = frame
        {
            let mut attempt = Attempt::new(to, retry, self.mac.queued());
            attempt.rate_bps = Some((1e6 * rate_mbps + 0.5) as u32);
            self.router.handle_attempt(now, &attempt);
        }
        let what = transmitted(&frame, airtime, rate_mbps, tag);
        let transmission = Transmission {
            from: self.id,
            frame,
            rate,
            airtime,
            place,
        };
        outputs.push((self.id, Output::Event(what)));
        outputs.push((self.id, Output::Transmit(transmission)));
    }

    fn take_event(&mut self, now: Nanos, event: mac::Event, outputs: &mut Outputs) -> bool {
        let mut tell = |what| outputs.push((self.id, Output::Event(what)));
        match event {
            mac::Event::Transmit {
                frame,
                rate,
                airtime,
                tag,
                place,
            } => {
                let rate = FrameRate::Shared(rate);
                self.transmit(now, (frame, rate, airtime, place), tag, outputs);
                return false;
            }
            mac::Event::TransmitAtStep {
                frame,
                step,
                airtime,
                tag,
                place,
                ..
            } => {
                let rate = FrameRate::Step(step);
                self.transmit(now, (frame, rate, airtime, place), tag, outputs);
                return false;
            }
            mac::Event::Received { packet, .. } if probe::is_probe(&packet) => return false,
            mac::Event::Received {
                from, to, packet, ..
            } if self.arp.is_some() && arp::is_message(&packet) => {
                if to.is_none_or(|to| to == self.id) {
                    self.take_arp(now, from, &packet, outputs);
                }
                return false;
            }
            mac::Event::Received {
                from,
                to,
                packet,
                level,
            } => {
                let reception =
                    Reception::new(from, to.unwrap_or(BROADCAST), packet, level.snr_db());
                self.router.handle_packet(now, &reception);
            }
            mac::Event::Failed(msdu) => self.fail(now, msdu, outputs),
            mac::Event::Displaced(msdu) => {
                tell(refused(msdu.tag, DropCause::QueueFull));
                return false;
            }
            mac::Event::Acknowledged { by, level } => {
                self.router.handle_acknowledged(now, by, level.snr_db())
            }
            mac::Event::Link(link) => {
                let state = link_state(link.state);
                tell(What::Link {
                    neighbor: link.neighbor,
                    state,
                    snr_db: link.level.map(mac::Level::snr_db),
                });
                self.router.handle_link_state(now, link.neighbor, state);
            }
            _ => return false,
        }
        self.serve_router(now, outputs);
        true
    }

    /// Acts on all that the router has to say.
    pub(crate) fn serve_router(&mut self, now: Nanos, outputs: &mut Outputs) {
        self.take_actions(now, outputs);
        while let Some(msdu) = self.arp.as_mut().and_then(Arp::take_failed) {
            self.fail(now, msdu, outputs);
            self.take_actions(now, outputs);
        }
    }

    /// Gives the router back a packet that its neighbour never answered.
    fn fail(&mut self, now: Nanos, msdu: Msdu, outputs: &mut Outputs) {
        let Some(next_hop) = msdu.to.filter(|_| !arp::is_message(&msdu.packet)) else {
            return;
        };
        let (kind, packet) = untag(msdu.tag);
        let what = What::Unanswered {
            next_hop,
            kind,
            packet,
        };
        outputs.push((self.id, Output::Event(what)));
        self.router.handle_link_failure(now, next_hop, msdu.packet);
    }

    fn send(&mut self, now: Nanos, msdu: Msdu, outputs: &mut Outputs) {
        let Some(arp) = &mut self.arp else {
            return self.enqueue(now, msdu, outputs);
        };
        match arp.resolve(msdu) {
            Resolution::Send(msdu) => self.enqueue(now, msdu, outputs),
            Resolution::Ask { request, evicted } => {
                let loss = evicted.map(|msdu| refused(msdu.tag, DropCause::QueueFull));
                outputs.extend(loss.map(|what| (self.id, Output::Event(what))));
                self.enqueue(now, unrouted(None, request), outputs);
            }
            Resolution::Failed => {}
        }
    }

    fn take_arp(&mut self, now: Nanos, from: NodeId, message: &[u8], outputs: &mut Outputs) {
        let Some(answer) = self.arp.as_mut().map(|arp| arp.hear(from, message)) else {
            return;
        };
        let reply = answer.reply.map(|reply| unrouted(Some(from), reply));
        for msdu in answer.released.into_iter().chain(reply) {
            self.enqueue(now, msdu, outputs);
        }
    }

    fn enqueue(&mut self, now: Nanos, msdu: Msdu, outputs: &mut Outputs) {
        let tag = msdu.tag;
        let cause = match self.mac.enqueue(now, msdu) {
            Ok(()) => return,
            Err(Rejected::QueueFull) => DropCause::QueueFull,
            Err(_) => DropCause::TooLong,
        };
        outputs.push((self.id, Output::Event(refused(tag, cause))));
    }

    fn take_actions(&mut self, now: Nanos, outputs: &mut Outputs) {
        while let Some(action) = self.router.poll_action() {
            let output = match action {
                Action::Transmit {
                    next_hop,
                    packet,
                    kind,
                    data,
                } => {
                    let (to, octets) = ((next_hop != BROADCAST).then_some(next_hop), packet.len());
                    outputs.push((
                        self.id,
                        Output::Event(What::Routed {
                            next_hop: to,
                            kind,
                            octets,
                            packet: data,
                        }),
                    ));
                    let priority = if kind == Kind::Data {
                        Priority::Data
                    } else {
                        Priority::Control
                    };
                    let msdu = Msdu {
                        to,
                        priority,
                        packet,
                        tag: tag(kind, data),
                    };
                    self.send(now, msdu, outputs);
                    continue;
                }
                Action::Recall(neighbor) => {
                    let packets = self
                        .mac
                        .withdraw(neighbor)
                        .into_iter()
                        .map(|msdu| msdu.packet)
                        .filter(|packet| !arp::is_message(packet));
                    self.router
                        .handle_recalled(now, neighbor, packets.collect());
                    continue;
                }
                Action::WeakBelow(snr_db) => {
                    self.mac.set_weak_snr_db(snr_db);
                    continue;
                }
                Action::Deliver(datagram) => Output::Deliver(datagram),
                Action::Drop(packet, cause) => Output::Event(What::Dropped { packet, cause }),
                Action::Reject(error) => Output::Event(What::Rejected {
                    reason: error.to_string(),
                }),
                Action::Report(report) => Output::Report(report),
                _ => continue,
            };
            outputs.push((self.id, output));
        }
    }
}

pub(crate) fn link_state(state: mac::LinkState) -> LinkState {
    match state {
        mac::LinkState::Good => routing::LinkState::Good,
        mac::LinkState::Weak => routing::LinkState::Weak,
        mac::LinkState::Broken => routing::LinkState::Broken,
    }
}

/// A packet of the node's own, and not its router's. It waits with the data.
fn unrouted(to: Option<NodeId>, packet: Bytes) -> Msdu {
    Msdu {
        to,
        priority: Priority::Data,
        packet,
        tag: tag(Kind::Other, None),
    }
}

fn refused(tag: u64, cause: DropCause) -> What {
    match untag(tag) {
        (_, Some(packet)) => What::Dropped { packet, cause },
        (kind, None) => What::Unsent { kind, cause },
    }
}

fn transmitted(frame: &Frame, airtime_ns: Nanos, rate_mbps: f64, tag: Option<u64>) -> What {
    let frame_type = match frame {
        Frame::Rts { .. } => FrameType::Rts,
        Frame::Cts { .. } => FrameType::Cts,
        Frame::Ack { .. } => FrameType::Ack,
        Frame::BlockAckRequest { .. } => FrameType::BlockAckRequest,
        Frame::BlockAck { .. } => FrameType::BlockAck,
        Frame::Turn { .. } => FrameType::Turn,
        _ => FrameType::Data,
    };
    What::Transmitted {
        frame: frame_type,
        to: frame.to(),
        airtime_ns,
        rate_mbps: Some(rate_mbps as f32),
        retry: frame.is_retry(),
        kind: tag.map(|tag| untag(tag).0),
        packet: tag.and_then(|tag| untag(tag).1),
    }
}

const KINDS: [Kind; 5] = [
    Kind::Other,
    Kind::Data,
    Kind::Request,
    Kind::Reply,
    Kind::Error,
];
const NAMED: u64 = 1 << 32;

/// What the MAC keeps beside a packet, so that events can name it without parsing it.
fn tag(kind: Kind, data: Option<PacketId>) -> u64 {
    let kind = KINDS.iter().position(|&other| other == kind).unwrap_or(0) as u64;
    kind << 33
        | data.map_or(0, |id| {
            NAMED | u64::from(id.source) << 16 | u64::from(id.ident)
        })
}

fn untag(tag: u64) -> (Kind, Option<PacketId>) {
    let id = PacketId {
        source: (tag >> 16) as NodeId,
        ident: tag as u16,
    };
    (
        KINDS[(tag >> 33) as usize],
        (tag & NAMED != 0).then_some(id),
    )
}
