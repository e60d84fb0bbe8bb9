//! A station's own turn at the channel: backoff, attempts and retries.

use rand::RngExt;

use super::{Dcf, Exchange, Load, NEVER, Step};
use crate::frame::DATA_OVERHEAD_OCTETS;
use crate::sequence;
use crate::{Event, Frame, Msdu, Nanos, Place, Rate};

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
        self.fill_window(to);
        let Some(exchange) = &mut self.exchange else {
            return;
        };
        let ((sending, octets), tag) = match (&exchange.load, &self.bursts) {
            (Load::Packet { msdu, .. }, _) => {
                let octets = msdu.packet.len() + DATA_OVERHEAD_OCTETS;
                (
                    (
                        self.station.config.airtime.airtime(octets, Rate::Data),
                        octets,
                    ),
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
            let end = self.transmit(now, rts, Rate::Basic, tag);
            self.await_answer(end + self.answer_time, Step::AwaitingCts);
        } else {
            self.send_data(now);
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
        self.transmit(now, frame, Rate::Basic, Some(tag));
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
        let tag = msdu.tag;
        let end = self.transmit(now, frame, Rate::Data, Some(tag));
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
        rate: Rate,
        tag: Option<u64>,
    ) -> Nanos {
        let airtime = self
            .station
            .config
            .airtime
            .airtime(frame.psdu_octets(), rate);
        self.sending_until = now + airtime;
        self.contention.block(now, self.sending_until);
        self.station.events.push_back(Event::Transmit {
            frame,
            rate,
            airtime,
            tag,
            place: Place::Alone,
        });
        self.sending_until
    }
}
