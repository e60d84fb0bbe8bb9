//! One station's distributed coordination function: exchanges, retries and answers.

use std::collections::VecDeque;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashMap;

use crate::contention::Contention;
use crate::frame::DATA_OVERHEAD_OCTETS;
use crate::link::LinkMonitor;
use crate::queue::Queue;
use crate::{Config, Event, Frame, Level, Link, Msdu, Nanos, NodeId, Rate, Rejected};

/// The packet being sent, from its first attempt to its last.
#[derive(Debug)]
struct Exchange {
    msdu: Msdu,
    to: NodeId,
    sequence: u16,
    short_failures: u32,
    long_failures: u32,
    data_sent: bool,
    step: Step,
    /// When `step` ends. Backoff keeps its own time.
    deadline: Option<Nanos>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    Backoff,
    AwaitingCts,
    Cleared,
    AwaitingAck,
}

/// A CSMA/CA station.
///
/// Tell it what happens with [`enqueue`](Self::enqueue) and the `handle_*` calls. After each,
/// drain [`poll_event`](Self::poll_event), then arrange to call
/// [`handle_timeout`](Self::handle_timeout) at [`poll_timeout`](Self::poll_timeout).
pub struct Mac {
    id: NodeId,
    contention: Contention,
    /// A CTS or ACK, and when it is due.
    answer: Option<(Nanos, Frame)>,
    exchange: Option<Exchange>,
    events: VecDeque<Event>,
    sending_until: Nanos,
    answer_time: Nanos,
    duration_unit: Nanos,
    next_sequence: u16,
    /// Each neighbour's last sequence number, to know a retry whose ACK was lost.
    last_sequence: FxHashMap<NodeId, u16>,
    queue: Queue,
    monitor: LinkMonitor,
    rng: Xoshiro256PlusPlus,
    config: Config,
}

impl Mac {
    /// A station with nothing to send. `seed` fixes its backoff draws.
    pub fn new(id: NodeId, config: Config, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            id,
            contention: Contention::new(&config.timing),
            answer: None,
            exchange: None,
            events: VecDeque::new(),
            sending_until: 0,
            answer_time: config.answer_time(),
            duration_unit: config.duration_unit(),
            // Random, so that a restarted node's first retry is not taken for a duplicate.
            next_sequence: rng.random_range(0..4096),
            last_sequence: FxHashMap::default(),
            queue: Queue::new(config.queue_packets),
            monitor: LinkMonitor::new(config.link),
            rng,
            config,
        }
    }

    /// Queues a packet.
    pub fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected> {
        if msdu.packet.len() > self.config.mtu_octets() {
            return Err(Rejected::TooLong);
        }
        self.queue.push(msdu)?;
        self.contend_for_next(now);
        Ok(())
    }

    /// Takes back the packets that wait for a neighbour, oldest first within each priority. One
    /// that has already been attempted stays.
    pub fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        self.queue.withdraw(neighbor)
    }

    /// The packets that the station holds, in the order in which they will go.
    pub fn held(&self) -> impl Iterator<Item = &Msdu> {
        self.exchange
            .iter()
            .map(|exchange| &exchange.msdu)
            .chain(self.queue.iter())
    }

    /// Whether it has nothing to send and no answer to give. Until that changes, reports of the
    /// carrier and of garbled frames may be put off, and only the latest of each made.
    #[inline]
    pub fn is_idle(&self) -> bool {
        !self.contention.is_running() && self.exchange.is_none() && self.answer.is_none()
    }

    /// Every neighbour heard or tried so far.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.monitor.links()
    }

    /// Moves the level below which a link counts as weak.
    pub fn set_weak_snr_db(&mut self, snr_db: f32) {
        self.monitor.config.weak_snr_db = snr_db;
    }

    /// Reports physical carrier sense. Repeating the present state does no harm.
    #[inline]
    pub fn handle_carrier(&mut self, now: Nanos, busy: bool) {
        self.contention.set_carrier(now, busy);
    }

    /// Reports a frame that ended at `end` and could not be decoded.
    #[inline]
    pub fn handle_garbled(&mut self, end: Nanos) {
        let answered = end + self.answer_time;
        if self.config.strict_deferral {
            self.contention
                .set_nav(end, answered + self.config.timing.difs());
        } else {
            self.contention.allow_for_answer(end, answered);
        }
    }

    /// Reports a frame with a good FCS. Answers are timed from its `end`, which may lie a little
    /// in the past.
    pub fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        // A full-duplex radio hears itself.
        if frame.from() == Some(self.id) {
            return;
        }
        self.contention.resynchronise(end);
        if let Some(from) = frame.from() {
            self.heard(end, from, level);
        }
        let for_others = frame.to().is_some_and(|to| to != self.id);
        let reserved = Nanos::from(frame.duration()) * self.duration_unit;
        if for_others {
            self.contention.set_nav(end, end + reserved);
        }
        match *frame {
            Frame::Data {
                to,
                from,
                sequence,
                retry,
                ref packet,
                ..
            } => {
                if to == Some(self.id) {
                    self.answer = Some((end + self.config.timing.sifs, Frame::Ack { to: from }));
                }
                let wanted = !for_others || self.config.promiscuous;
                if wanted && (to.is_none() || !self.is_duplicate(from, sequence, retry)) {
                    self.events.push_back(Event::Received {
                        from,
                        to,
                        packet: packet.clone(),
                        level,
                    });
                }
            }
            _ if for_others => {}
            Frame::Rts { from, .. } => self.answer_rts(end, from, reserved),
            Frame::Cts { .. } => self.take_answer(end, Step::AwaitingCts, level),
            Frame::Ack { .. } => self.take_answer(end, Step::AwaitingAck, level),
        }
    }

    /// Does what is due by `now`. An early call does no harm.
    pub fn handle_timeout(&mut self, now: Nanos) {
        if let Some((_, answer)) = self.answer.take_if(|(due, _)| *due <= now) {
            self.send_answer(now, answer);
        }
        if let Some(exchange) = &self.exchange
            && exchange.deadline.is_some_and(|deadline| deadline <= now)
        {
            match exchange.step {
                Step::Cleared if now >= self.sending_until && !self.must_withhold(now) => {
                    self.send_data(now);
                }
                _ => self.attempt_failed(now),
            }
        }
        if self
            .backoff_deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.contention.stop();
            self.attempt(now);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout) next.
    #[inline]
    pub fn poll_timeout(&self) -> Option<Nanos> {
        let answer = self.answer.as_ref().map(|(due, _)| *due);
        let exchange = self
            .exchange
            .as_ref()
            .and_then(|exchange| exchange.deadline);
        match (answer.or(self.contention.deadline()), exchange) {
            (Some(one), Some(other)) => Some(one.min(other)),
            (one, other) => one.or(other),
        }
    }

    /// The next piece of work or news.
    #[inline]
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// An answer that is owed goes before our own turn.
    fn backoff_deadline(&self) -> Option<Nanos> {
        self.contention.deadline().filter(|_| self.answer.is_none())
    }

    #[inline]
    fn heard(&mut self, now: Nanos, neighbor: NodeId, level: Level) {
        if let Some(link) = self.monitor.heard(now, neighbor, level) {
            self.events.push_back(Event::Link(link));
        }
    }

    fn is_duplicate(&mut self, from: NodeId, sequence: u16, retry: bool) -> bool {
        self.last_sequence.insert(from, sequence) == Some(sequence) && retry
    }

    fn answer_rts(&mut self, end: Nanos, from: NodeId, reserved: Nanos) {
        let engaged = self
            .exchange
            .as_ref()
            .is_some_and(|exchange| exchange.step != Step::Backoff);
        if !engaged && !self.contention.nav_busy(end) {
            let duration = self.duration_field(reserved.saturating_sub(self.answer_time));
            self.answer = Some((
                end + self.config.timing.sifs,
                Frame::Cts { duration, to: from },
            ));
        }
    }

    fn must_withhold(&self, now: Nanos) -> bool {
        self.config.strict_deferral
            && (self.contention.carrier_busy() || self.contention.nav_busy(now))
    }

    fn send_answer(&mut self, now: Nanos, answer: Frame) {
        let withheld = matches!(answer, Frame::Cts { .. }) && self.must_withhold(now);
        if !withheld && now >= self.sending_until {
            let reserved = Nanos::from(answer.duration()) * self.duration_unit;
            let end = self.transmit(now, answer, Rate::Basic, None);
            self.contention.block(now, end + reserved);
        }
    }

    /// A CTS or ACK names no sender, so it is credited to the neighbour that we are waiting for.
    fn take_answer(&mut self, end: Nanos, awaited: Step, level: Level) {
        let Some(exchange) = self
            .exchange
            .as_mut()
            .filter(|exchange| exchange.step == awaited)
        else {
            return;
        };
        let neighbor = exchange.to;
        if awaited == Step::AwaitingCts {
            exchange.short_failures = 0;
            exchange.step = Step::Cleared;
            exchange.deadline = Some(end + self.config.timing.sifs);
        } else {
            self.exchange = None;
            self.events.push_back(Event::Acknowledged {
                by: neighbor,
                level,
            });
            self.contend_for_next(end);
        }
        self.heard(end, neighbor, level);
    }

    /// Every packet backs off, even on an idle channel: neighbours that forward the same flood
    /// would otherwise collide for certain.
    fn contend_for_next(&mut self, now: Nanos) {
        if self.exchange.is_none() && !self.contention.is_running() && !self.queue.is_empty() {
            self.back_off(now, 0);
        }
    }

    fn back_off(&mut self, now: Nanos, failures: u32) {
        let timing = &self.config.timing;
        let doubled = ((u64::from(timing.cw_min) + 1) << failures.min(31)) - 1;
        let window = doubled.min(timing.cw_max.into()) as u32;
        self.contention
            .start(now, self.rng.random_range(0..=window));
    }

    /// The channel is ours. A packet leaves the queue only now, so that a routing message can
    /// overtake it, or its owner withdraw it, up to the last moment.
    fn attempt(&mut self, now: Nanos) {
        if self.exchange.is_none() {
            let Some(msdu) = self.queue.pop() else { return };
            let sequence = self.next_sequence;
            self.next_sequence = (sequence + 1) % 4096;
            let Some(to) = msdu.to else {
                return self.broadcast(now, msdu, sequence);
            };
            self.exchange = Some(Exchange {
                msdu,
                to,
                sequence,
                short_failures: 0,
                long_failures: 0,
                data_sent: false,
                step: Step::Backoff,
                deadline: None,
            });
        }
        let Some(Exchange { msdu, to, .. }) = &self.exchange else {
            return;
        };
        if self.config.needs_rts(psdu_octets(msdu)) {
            let duration = self.duration_field(self.config.reservation(psdu_octets(msdu)));
            let rts = Frame::Rts {
                duration,
                to: *to,
                from: self.id,
            };
            let end = self.transmit(now, rts, Rate::Basic, Some(msdu.tag));
            self.await_answer(end, Step::AwaitingCts);
        } else {
            self.send_data(now);
        }
    }

    fn broadcast(&mut self, now: Nanos, msdu: Msdu, sequence: u16) {
        let Msdu { packet, tag, .. } = msdu;
        let frame = Frame::Data {
            duration: 0,
            to: None,
            from: self.id,
            sequence,
            retry: false,
            packet,
        };
        self.transmit(now, frame, Rate::Basic, Some(tag));
        self.contend_for_next(now);
    }

    fn send_data(&mut self, now: Nanos) {
        let duration = self.duration_field(self.answer_time);
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        let frame = Frame::Data {
            duration,
            to: Some(exchange.to),
            from: self.id,
            sequence: exchange.sequence,
            retry: std::mem::replace(&mut exchange.data_sent, true),
            packet: exchange.msdu.packet.clone(),
        };
        let tag = exchange.msdu.tag;
        let end = self.transmit(now, frame, Rate::Data, Some(tag));
        self.await_answer(end, Step::AwaitingAck);
    }

    fn await_answer(&mut self, end: Nanos, step: Step) {
        if let Some(exchange) = &mut self.exchange {
            exchange.step = step;
            exchange.deadline = Some(end + self.answer_time + self.config.timing.slack);
        }
    }

    fn attempt_failed(&mut self, now: Nanos) {
        let Some(mut exchange) = self.exchange.take() else {
            return;
        };
        if exchange.step == Step::AwaitingAck && self.config.needs_rts(psdu_octets(&exchange.msdu))
        {
            exchange.long_failures += 1;
        } else {
            exchange.short_failures += 1;
        }
        if exchange.short_failures < self.config.short_attempts
            && exchange.long_failures < self.config.long_attempts
        {
            self.back_off(now, exchange.short_failures + exchange.long_failures);
            self.exchange = Some(Exchange {
                step: Step::Backoff,
                deadline: None,
                ..exchange
            });
        } else {
            self.events
                .extend(self.monitor.failed(now, exchange.to).map(Event::Link));
            self.events.push_back(Event::Failed(exchange.msdu));
            self.contend_for_next(now);
        }
    }

    /// Returns when the frame ends.
    fn transmit(&mut self, now: Nanos, frame: Frame, rate: Rate, tag: Option<u64>) -> Nanos {
        let airtime = self.config.airtime.airtime(frame.psdu_octets(), rate);
        self.sending_until = now + airtime;
        self.contention.block(now, self.sending_until);
        self.events.push_back(Event::Transmit {
            frame,
            rate,
            airtime,
            tag,
        });
        self.sending_until
    }

    fn duration_field(&self, reserved: Nanos) -> u16 {
        reserved.div_ceil(self.duration_unit).min(0x7fff) as u16
    }
}

fn psdu_octets(msdu: &Msdu) -> usize {
    msdu.packet.len() + DATA_OVERHEAD_OCTETS
}
