//! A station's own turn at the channel: backoff, attempts and retries.

use rand::RngExt;

use super::{Dcf, Exchange, Load, NEVER, Step};
use crate::access::Access;
use crate::burst::announce;
use crate::frame::DATA_OVERHEAD_OCTETS;
use crate::rate::{Costs, Demand, Speed, Trial};
use crate::sequence;
use crate::{Frame, Msdu, Nanos, NodeId, Place};

impl Dcf {
    /// Every packet backs off, even on an idle channel: neighbours that forward the same flood
    /// would otherwise collide for certain.
    pub(super) fn contend_for_next(&mut self, now: Nanos) {
        if self.exchange.is_none()
            && !self.contention.is_running()
            && !self.station.queue.is_empty()
        {
            self.back_off(now, 0);
        }
    }

    pub(super) fn back_off(&mut self, now: Nanos, failures: u32) {
        let window = self.station.config.timing.window(failures);
        self.contention
            .start(now, self.station.rng.random_range(0..=window));
    }

    /// The channel is ours. A packet leaves the queue only now, so that a routing message can
    /// overtake it, or its owner withdraw it, up to the last moment.
    pub(super) fn attempt(&mut self, now: Nanos) {
        if self.exchange.is_none() {
            self.begin(now);
        }
        let Some(to) = self.exchange.as_ref().map(|exchange| exchange.to) else {
            return;
        };
        self.choose_rate(now, to);
        self.fill_window(to);
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        let ((sending, octets), tag) = match (&mut exchange.load, &self.bursts) {
            (Load::Packet { msdu, trial, .. }, _) => {
                // An RTS that goes unanswered says nothing about the data's rate.
                let failures = match exchange.announced {
                    true => exchange.long_failures,
                    false => exchange.short_failures,
                };
                *trial = self.station.rates.begin_trial(msdu, failures);
                let octets = msdu.packet.len() + DATA_OVERHEAD_OCTETS;
                (
                    (self.station.config.airtime_at(octets, trial.speed), octets),
                    Some(msdu.tag),
                )
            }
            (Load::Window, Some(bursts)) => {
                let oldest = bursts.originator.outstanding.first();
                (
                    bursts.size(&self.station.config),
                    oldest.map(|packet| packet.msdu.tag),
                )
            }
            (Load::Window, None) => return,
        };
        exchange.announced = self.station.config.needs_rts(octets);
        if exchange.announced {
            let rts = Frame::Rts {
                duration: self
                    .station
                    .duration_field(self.station.config.reservation(sending)),
                to,
                from: self.station.id,
            };
            let end = self.transmit(now, rts, Speed::Basic, tag);
            self.await_answer(end + self.answer_time, Step::AwaitingCts);
        } else {
            self.send_data(now);
        }
    }

    fn choose_rate(&mut self, now: Nanos, to: NodeId) {
        if !self.station.rates.adapts() {
            return;
        }
        let config = &self.station.config;
        let costs = Costs {
            per_burst: config.timing.mean_access() + self.data_answer_time,
            per_frame: config.aggregation.map_or(0, |limits| limits.gap),
            longest_burst: config.longest_burst(),
            is_reserved: false,
        };
        let queued = self.station.queue.iter().filter(|it| it.to == Some(to));
        let packets = self.attempted().into_iter().chain(queued);
        // Without bursts, the next packet only shows that there is a backlog.
        let count = config.aggregation.map_or(2, |_| usize::MAX);
        if let Some(demand) = Demand::of(packets.take(count), costs) {
            self.station.rates.choose(now, to, demand);
        }
    }

    /// Opens an exchange for the next packet or, if that is a broadcast, sends it.
    fn begin(&mut self, now: Nanos) {
        if let Some(limits) = self.station.config.aggregation {
            match self.station.queue.peek().map(|next| next.to) {
                Some(Some(to)) => self.exchange = Some(Exchange::new(to, Load::Window)),
                Some(None) => self.send_broadcasts(now, limits),
                None => {}
            }
        } else if let Some(msdu) = self.station.queue.pop() {
            let sequence = sequence::take(&mut self.next_sequence);
            let Some(to) = msdu.to else {
                return self.broadcast(now, msdu, sequence);
            };
            let load = Load::Packet {
                msdu,
                sequence,
                sent: false,
                trial: Trial::default(),
            };
            self.exchange = Some(Exchange::new(to, load));
        }
    }

    fn broadcast(&mut self, now: Nanos, msdu: Msdu, sequence: u16) {
        let Msdu { packet, tag, .. } = msdu;
        let frame = Frame::Data {
            duration: 0,
            to: None,
            from: self.station.id,
            sequence,
            retry: false,
            packet,
        };
        self.transmit(now, frame, Speed::Basic, Some(tag));
        self.contend_for_next(now);
    }

    pub(super) fn send_data(&mut self, now: Nanos) {
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        let to = exchange.to;
        let Load::Packet {
            msdu,
            sequence,
            sent,
            trial,
        } = &mut exchange.load
        else {
            return self.send_window(now, to);
        };
        let frame = Frame::Data {
            duration: self.station.duration_field(self.answer_time),
            to: Some(to),
            from: self.station.id,
            sequence: *sequence,
            retry: std::mem::replace(sent, true),
            packet: msdu.packet.clone(),
        };
        let (tag, speed) = (msdu.tag, trial.speed);
        let end = self.transmit(now, frame, speed, Some(tag));
        self.await_answer(end + self.answer_time, Step::AwaitingAck);
    }

    /// `due` is when the answer should end.
    pub(super) fn await_answer(&mut self, due: Nanos, step: Step) {
        if let Some(exchange) = &mut self.exchange {
            exchange.step = step;
            exchange.deadline = due + self.station.config.timing.slack;
        }
    }

    pub(super) fn attempt_failed(&mut self, now: Nanos) {
        let Some(mut exchange) = self.exchange.take() else {
            return;
        };
        // A burst's request has the basic rate, so silence after it says nothing about the data's.
        if let (Load::Packet { trial, .. }, Step::AwaitingAck) = (&exchange.load, exchange.step) {
            self.station.rates.learn(exchange.to, &[(*trial, false)]);
        }
        if exchange.step == Step::AwaitingAck && exchange.announced {
            exchange.long_failures += 1;
        } else {
            exchange.short_failures += 1;
        }
        // A request without data only spares the neighbour a wait, and is not worth a retry.
        let is_bare = (self.bursts.as_ref()).is_some_and(|bursts| bursts.originator.is_settled());
        if exchange.short_failures < self.station.config.short_attempts
            && exchange.long_failures < self.station.config.long_attempts
            && !is_bare
        {
            self.back_off(now, exchange.short_failures + exchange.long_failures);
            self.exchange = Some(Exchange {
                step: Step::Backoff,
                deadline: NEVER,
                ..exchange
            });
        } else if let Load::Packet { msdu, .. } = exchange.load {
            self.station.report_failure(now, exchange.to, msdu);
            self.contend_for_next(now);
        } else {
            self.window_failed(now, exchange.to);
        }
    }

    /// Returns when the frame ends.
    pub(super) fn transmit(
        &mut self,
        now: Nanos,
        frame: Frame,
        speed: Speed,
        tag: Option<u64>,
    ) -> Nanos {
        let config = &self.station.config;
        self.sending_until = now + config.airtime_at(frame.psdu_octets(), speed);
        self.contention.block(now, self.sending_until);
        let event = announce((frame, speed, tag), Place::Alone, config);
        self.station.events.push_back(event);
        self.sending_until
    }
}
