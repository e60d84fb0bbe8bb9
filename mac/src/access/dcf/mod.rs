//! 802.11's distributed coordination function: exchanges, retries and answers.

mod block;
mod burst;
mod contention;
mod sending;

use bytes::Bytes;
use rand::RngExt;

use self::burst::{Bursts, recipient_patience};
use self::contention::Contention;
use super::{Access, Pace, Running, Scheme};
use crate::neighbors::Neighbors;
use crate::rate::{Speed, Trial};
use crate::sequence::SEQUENCES;
use crate::station::Station;
use crate::{Aggregation, Event, Frame, Level, Msdu, Nanos, NodeId, Rejected};

pub(super) const SCHEME: Scheme = Scheme {
    name: "dcf",
    summary: "802.11's random backoff, with an exchange for each neighbour.",
    start: |station| Running::Dcf(Dcf::new(station)),
    pace: |config, packet_octets| Pace {
        hop_time: config.exchange_time(packet_octets),
        packet_time: None,
    },
    max_burst: |config| Aggregation::new(&config.timing, 0).max_burst,
    max_frame_time: |_| None,
    is_always_qos: false,
};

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
        /// Its latest attempt.
        trial: Trial,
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

pub(crate) struct Dcf {
    contention: Contention,
    /// A CTS, ACK or block ACK, and when it is due.
    answer: Option<(Nanos, Frame)>,
    exchange: Option<Exchange>,
    bursts: Option<Box<Bursts>>,
    bursts_due: Nanos,
    sending_until: Nanos,
    answer_time: Nanos,
    data_answer_time: Nanos,
    next_sequence: u16,
    /// Each neighbour's last sequence number, to know a retry whose ACK was lost.
    last_sequence: Neighbors<Option<u16>>,
    station: Station,
}

impl Access for Dcf {
    #[inline]
    fn station(&self) -> &Station {
        &self.station
    }

    #[inline]
    fn station_mut(&mut self) -> &mut Station {
        &mut self.station
    }

    fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected> {
        self.station.queue.push(msdu)?;
        self.contend_for_next(now);
        Ok(())
    }

    fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        self.withdraw_window(neighbor)
    }

    fn attempted(&self) -> Vec<&Msdu> {
        let single = self
            .exchange
            .iter()
            .filter_map(|exchange| match &exchange.load {
                Load::Packet { msdu, .. } => Some(msdu),
                Load::Window => None,
            });
        let window = (self.bursts.iter()).flat_map(|bursts| &bursts.originator.outstanding);
        single.chain(window.map(|packet| &packet.msdu)).collect()
    }

    fn reordering(&self) -> Vec<&Bytes> {
        let bursts = self.bursts.iter();
        bursts.flat_map(|it| it.recipient.waiting()).collect()
    }

    #[inline]
    fn is_idle(&self) -> bool {
        !self.contention.is_running()
            && self.exchange.is_none()
            && self.answer.is_none()
            && self.bursts_due == NEVER
    }

    #[inline]
    fn is_only_contending(&self) -> bool {
        self.contention.is_running()
            & self.answer.is_none()
            & (self.bursts_due == NEVER)
            & (self.exchange.as_ref()).is_none_or(|exchange| exchange.deadline == NEVER)
    }

    fn handle_new_airtime(&mut self) {
        if let Some(bursts) = &mut self.bursts {
            // It never shrinks, so that the waits under way end in order.
            let patience = &mut bursts.recipient.patience;
            *patience = recipient_patience(&self.station.config).max(*patience);
        }
    }

    #[inline]
    fn handle_carrier(&mut self, now: Nanos, busy: bool) {
        self.contention.set_carrier(now, busy);
    }

    #[inline]
    fn handle_garbled(&mut self, end: Nanos) {
        let answered = end + self.data_answer_time;
        if self.station.config.strict_deferral {
            self.contention
                .set_nav(end, answered + self.station.config.timing.difs());
        } else {
            self.contention.allow_for_answer(end, answered);
        }
    }

    fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        let (to, from, duration) = frame.header();
        // A full-duplex radio hears itself.
        if from == Some(self.station.id) {
            return;
        }
        if let Some(from) = from {
            self.station.heard(end, from, level);
        }
        let for_others = to.is_some_and(|to| to != self.station.id);
        let reserved = Nanos::from(duration) * self.station.duration_unit;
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
                if to == Some(self.station.id) {
                    self.answer = Some((
                        end + self.station.config.timing.sifs,
                        Frame::Ack { to: from },
                    ));
                }
                let wanted = !for_others || self.station.config.promiscuous;
                if wanted && (to.is_none() || !self.is_duplicate(from, sequence, retry)) {
                    self.station.events.push_back(Event::Received {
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
            Frame::Turn { .. } => {}
            _ if for_others => {}
            Frame::Rts { from, .. } => self.answer_rts(end, from, reserved),
            Frame::Cts { .. } => self.take_answer(end, Step::AwaitingCts, level),
            Frame::Ack { .. } => self.take_answer(end, Step::AwaitingAck, level),
        }
    }

    fn handle_timeout(&mut self, now: Nanos) {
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

    #[inline]
    fn poll_timeout(&self) -> Option<Nanos> {
        let own = match &self.answer {
            Some((due, _)) => *due,
            None => self.contention.deadline().unwrap_or(NEVER),
        };
        let exchange = self.exchange.as_ref().map_or(NEVER, |e| e.deadline);
        Some(own.min(exchange).min(self.bursts_due)).filter(|&due| due != NEVER)
    }
}

impl Dcf {
    fn new(mut station: Station) -> Self {
        // Random, so that a restarted node's first retry is not taken for a duplicate.
        let next_sequence = station.rng.random_range(0..SEQUENCES);
        let config = &station.config;
        Self {
            contention: Contention::new(&config.timing),
            answer: None,
            exchange: None,
            bursts: Bursts::new(station.id, config, next_sequence),
            bursts_due: NEVER,
            sending_until: 0,
            answer_time: config.answer_time(),
            data_answer_time: config.data_answer_time(),
            next_sequence,
            last_sequence: Neighbors::new(),
            station,
        }
    }

    /// An answer that is owed goes before our own turn.
    fn backoff_deadline(&self) -> Option<Nanos> {
        self.contention.deadline().filter(|_| self.answer.is_none())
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
            let duration = self
                .station
                .duration_field(reserved.saturating_sub(self.answer_time));
            self.answer = Some((
                end + self.station.config.timing.sifs,
                Frame::Cts { duration, to: from },
            ));
        }
    }

    fn must_withhold(&self, now: Nanos) -> bool {
        self.station.config.strict_deferral
            && (self.contention.carrier_busy() || self.contention.nav_busy(now))
    }

    fn send_answer(&mut self, now: Nanos, answer: Frame) {
        let withheld = matches!(answer, Frame::Cts { .. }) && self.must_withhold(now);
        if !withheld && now >= self.sending_until {
            let reserved = Nanos::from(answer.header().2) * self.station.duration_unit;
            let end = self.transmit(now, answer, Speed::Basic, None);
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
            exchange.deadline = end + self.station.config.timing.sifs;
        } else {
            if let Load::Packet { trial, .. } = exchange.load {
                self.station.rates.learn(neighbor, &[(trial, true)]);
            }
            self.exchange = None;
            self.station.events.push_back(Event::Acknowledged {
                by: neighbor,
                level,
            });
            self.contend_for_next(end);
        }
        self.station.heard(end, neighbor, level);
    }
}
