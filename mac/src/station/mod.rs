//! One station's distributed coordination function: exchanges, retries and answers.

mod burst;
mod sending;

use std::collections::VecDeque;
use std::sync::Arc;

use bytes::Bytes;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use self::burst::{Bursts, recipient_patience};
use crate::block::SEQUENCES;
use crate::contention::Contention;
use crate::link::LinkMonitor;
use crate::neighbors::Neighbors;
use crate::queue::Queue;
use crate::{Airtime, Config, Event, Frame, Level, Link, Msdu, Nanos, NodeId, Rate, Rejected};

/// In place of a deadline. Simulators ask for the next one so often that `Option`s would show.
const NEVER: Nanos = Nanos::MAX;

/// What is being sent, from its first attempt to its last.
#[derive(Debug)]
struct Exchange {
    load: Load,
    to: NodeId,
    short_failures: u32,
    long_failures: u32,
    /// Whether the latest attempt began with an RTS.
    announced: bool,
    step: Step,
    /// When `step` ends. Backoff keeps its own time.
    deadline: Nanos,
}

impl Exchange {
    fn new(to: NodeId, load: Load) -> Self {
        Self {
            load,
            to,
            short_failures: 0,
            long_failures: 0,
            announced: false,
            step: Step::Backoff,
            deadline: NEVER,
        }
    }
}

#[derive(Debug)]
enum Load {
    Packet {
        msdu: Msdu,
        sequence: u16,
        sent: bool,
    },
    /// All that the originator has outstanding.
    Window,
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
    /// A CTS, ACK or block ACK, and when it is due.
    answer: Option<(Nanos, Frame)>,
    exchange: Option<Exchange>,
    bursts: Option<Box<Bursts>>,
    bursts_due: Nanos,
    events: VecDeque<Event>,
    sending_until: Nanos,
    answer_time: Nanos,
    data_answer_time: Nanos,
    duration_unit: Nanos,
    next_sequence: u16,
    /// Each neighbour's last sequence number, to know a retry whose ACK was lost.
    last_sequence: Neighbors<Option<u16>>,
    queue: Queue,
    monitor: LinkMonitor,
    rng: Xoshiro256PlusPlus,
    config: Config,
}

impl Mac {
    /// A station with nothing to send. `seed` fixes its backoff draws.
    pub fn new(id: NodeId, config: Config, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        // Random, so that a restarted node's first retry is not taken for a duplicate.
        let next_sequence = rng.random_range(0..SEQUENCES);
        Self {
            id,
            contention: Contention::new(&config.timing),
            answer: None,
            exchange: None,
            bursts: Bursts::new(id, &config, next_sequence),
            bursts_due: NEVER,
            events: VecDeque::new(),
            sending_until: 0,
            answer_time: config.answer_time(),
            data_answer_time: config.data_answer_time(),
            duration_unit: config.duration_unit(),
            next_sequence,
            last_sequence: Neighbors::new(),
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
    /// that has already been attempted stays, unless it shared its burst with one that has just
    /// failed.
    pub fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        let mut packets = self.withdraw_window(neighbor);
        packets.extend(self.queue.withdraw(neighbor));
        packets
    }

    /// The packets that the station holds, in the order in which they will go.
    pub fn held(&self) -> impl Iterator<Item = &Msdu> {
        let single = self
            .exchange
            .iter()
            .filter_map(|exchange| match &exchange.load {
                Load::Packet { msdu, .. } => Some(msdu),
                Load::Window => None,
            });
        let window = (self.bursts.iter()).flat_map(|bursts| &bursts.originator.outstanding);
        single
            .chain(window.map(|packet| &packet.msdu))
            .chain(self.queue.iter())
    }

    /// The packets that it has acknowledged, and holds back until earlier ones have come.
    pub fn reordering(&self) -> impl Iterator<Item = &Bytes> {
        (self.bursts.iter()).flat_map(|bursts| bursts.recipient.waiting())
    }

    /// Whether it has nothing to send, answer or wait for. Until that changes, reports of the
    /// carrier and of garbled frames may be put off, and only the latest of each made.
    #[inline]
    pub fn is_idle(&self) -> bool {
        !self.contention.is_running()
            && self.exchange.is_none()
            && self.answer.is_none()
            && self.bursts_due == NEVER
    }

    /// Whether all that it waits for is the end of its backoff. A busy carrier then leaves it no
    /// deadline, and the report of that may be put off until the next call.
    #[inline]
    pub fn is_only_contending(&self) -> bool {
        self.contention.is_running()
            & self.answer.is_none()
            & (self.bursts_due == NEVER)
            & (self.exchange.as_ref()).is_none_or(|exchange| exchange.deadline == NEVER)
    }

    /// Every neighbour heard or tried so far.
    pub fn links(&self) -> impl Iterator<Item = &Link> {
        self.monitor.links()
    }

    /// Moves the level below which a link counts as weak.
    pub fn set_weak_snr_db(&mut self, snr_db: f32) {
        self.monitor.config.weak_snr_db = snr_db;
    }

    /// Follows a change of the modem's data rate. The basic rate must stay, and all stations must
    /// change together, since the unit of the Duration field depends on it.
    pub fn set_airtime(&mut self, airtime: Arc<dyn Airtime>) {
        self.config.airtime = airtime;
        self.duration_unit = self.config.duration_unit();
        if let Some(bursts) = &mut self.bursts {
            // It never shrinks, so that the waits under way end in order.
            let patience = &mut bursts.recipient.patience;
            *patience = recipient_patience(&self.config).max(*patience);
        }
    }

    /// Reports physical carrier sense. Repeating the present state does no harm.
    #[inline]
    pub fn handle_carrier(&mut self, now: Nanos, busy: bool) {
        self.contention.set_carrier(now, busy);
    }

    /// Reports a frame that ended at `end` and could not be decoded.
    #[inline]
    pub fn handle_garbled(&mut self, end: Nanos) {
        let answered = end + self.data_answer_time;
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
        let (to, from, duration) = frame.header();
        // A full-duplex radio hears itself.
        if from == Some(self.id) {
            return;
        }
        if let Some(from) = from {
            self.heard(end, from, level);
        }
        let for_others = to.is_some_and(|to| to != self.id);
        let reserved = Nanos::from(duration) * self.duration_unit;
        self.contention
            .resynchronise(end, for_others.then_some(end + reserved));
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
            Frame::QosData { .. } | Frame::BlockAckRequest { .. } | Frame::BlockAck { .. } => {
                self.take_burst_frame(end, frame, level)
            }
            _ if for_others => {}
            Frame::Rts { from, .. } => self.answer_rts(end, from, reserved),
            Frame::Cts { .. } => self.take_answer(end, Step::AwaitingCts, level),
            Frame::Ack { .. } => self.take_answer(end, Step::AwaitingAck, level),
        }
    }

    /// Does what is due by `now`. An early call does no harm.
    pub fn handle_timeout(&mut self, now: Nanos) {
        if self.bursts_due <= now {
            self.serve_bursts(now);
        }
        if let Some((_, answer)) = self.answer.take_if(|(due, _)| *due <= now) {
            self.send_answer(now, answer);
        }
        if let Some(exchange) = &self.exchange
            && exchange.deadline <= now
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
        let own = match &self.answer {
            Some((due, _)) => *due,
            None => self.contention.deadline().unwrap_or(NEVER),
        };
        let exchange = self.exchange.as_ref().map_or(NEVER, |e| e.deadline);
        Some(own.min(exchange).min(self.bursts_due)).filter(|&due| due != NEVER)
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
        self.last_sequence.entry(from, None).replace(sequence) == Some(sequence) && retry
    }

    fn answer_rts(&mut self, end: Nanos, from: NodeId, reserved: Nanos) {
        let engaged = self
            .exchange
            .as_ref()
            .is_some_and(|exchange| exchange.step != Step::Backoff);
        if !engaged && !self.contention.nav_busy(end) {
            let duration = duration_field(
                reserved.saturating_sub(self.answer_time),
                self.duration_unit,
            );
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
            let reserved = Nanos::from(answer.header().2) * self.duration_unit;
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
            .filter(|exchange| {
                awaited == Step::AwaitingCts || !matches!(exchange.load, Load::Window)
            })
        else {
            return;
        };
        let neighbor = exchange.to;
        if awaited == Step::AwaitingCts {
            exchange.short_failures = 0;
            exchange.step = Step::Cleared;
            exchange.deadline = end + self.config.timing.sifs;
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
}

fn duration_field(reserved: Nanos, unit: Nanos) -> u16 {
    reserved.div_ceil(unit).min(0x7fff) as u16
}
