//! A station's bursts: many frames for one turn at the channel, and one answer for them all.

use super::block::{Originator, Recipient};
use super::{Dcf, Exchange, Load, NEVER, Step};
use crate::burst::{Burst, Outgoing};
use crate::frame::{BLOCK_ACK_REQUEST_OCTETS, QOS_OVERHEAD_OCTETS};
use crate::rate::Speed;
use crate::sequence::{self, WINDOW};
use crate::{Aggregation, Config, Event, Frame, Level, Msdu, Nanos, NodeId, Rate};

/// What a station keeps only if it aggregates.
#[derive(Debug)]
pub(super) struct Bursts {
    limits: Aggregation,
    pub(super) originator: Originator,
    pub(super) recipient: Recipient,
    coming: Burst,
}

impl Bursts {
    pub(super) fn new(id: NodeId, config: &Config, first_sequence: u16) -> Option<Box<Self>> {
        let limits = config.aggregation?;
        Some(Box::new(Self {
            limits,
            originator: Originator::new(first_sequence),
            recipient: Recipient::new(id, recipient_patience(config)),
            coming: Burst::default(),
        }))
    }

    /// The air time of the outstanding packets and their request, and the length of their frames.
    pub(super) fn size(&self, config: &Config) -> (Nanos, usize) {
        let request = config
            .airtime
            .airtime(BLOCK_ACK_REQUEST_OCTETS, Rate::Basic);
        let packets = self.originator.burst();
        packets.fold((request, 0), |(span, octets), (packet, trial)| {
            (
                span + self.limits.gap + config.frame_time(&packet.msdu, trial.speed),
                octets + QOS_OVERHEAD_OCTETS + packet.msdu.packet.len(),
            )
        })
    }
}

/// Twice the sender's, since that may have to share the channel.
pub(super) fn recipient_patience(config: &Config) -> Nanos {
    2 * config.longest_retrying()
}

impl Dcf {
    /// Announces the frames that have begun, and ends the waits that have lasted too long.
    pub(super) fn serve_bursts(&mut self, now: Nanos) {
        if let Some(bursts) = &mut self.bursts {
            bursts.coming.release(now, &mut self.station.events);
            bursts.recipient.expire(now, &mut self.station.events);
            let frame = bursts.coming.deadline().unwrap_or(NEVER);
            self.bursts_due = frame.min(bursts.recipient.deadline().unwrap_or(NEVER));
        }
    }

    /// Gives the outstanding packets their rates, and moves the neighbour's packets from the queue
    /// into the window, as far as they fit. While a packet for another is next in the queue it moves
    /// none, so that a lossy link, whose window would never empty, cannot keep the station to itself.
    pub(super) fn fill_window(&mut self, to: NodeId) {
        let (Some(bursts), station) = (&mut self.bursts, &mut self.station) else {
            return;
        };
        let (config, rates, limits) = (&station.config, &mut station.rates, bursts.limits);
        let mut span = config.airtime_at(BLOCK_ACK_REQUEST_OCTETS, Speed::Basic);
        for (i, packet) in bursts.originator.outstanding.iter_mut().enumerate() {
            let speed = rates.speed(&packet.msdu, packet.attempts);
            span += limits.gap + config.frame_time(&packet.msdu, speed);
            let fits = span <= limits.max_burst || i == 0 || !rates.adapts();
            packet.trial = fits.then(|| rates.begin_trial(&packet.msdu, packet.attempts));
        }
        if station.queue.peek().is_none_or(|next| next.to != Some(to)) {
            return;
        }
        while bursts.originator.room(to) > 0
            && let Some(msdu) = station.queue.pop_for(Some(to), |msdu| {
                span += limits.gap + config.frame_time(msdu, rates.speed(msdu, 0));
                span <= limits.max_burst || bursts.originator.outstanding.is_empty()
            })
        {
            let trial = rates.begin_trial(&msdu, 0);
            bursts.originator.push(to, msdu, trial);
        }
    }

    /// Sends all that is outstanding, and the request for its block ACK.
    pub(super) fn send_window(&mut self, now: Nanos, to: NodeId) {
        let Some(bursts) = &mut self.bursts else {
            return;
        };
        let field = |reserved| self.station.duration_field(reserved);
        let mut left = bursts.size(&self.station.config).0 + self.data_answer_time;
        let (from, originator) = (self.station.id, &mut bursts.originator);
        let mut frames = Vec::new();
        for packet in &mut originator.outstanding {
            let Some(trial) = packet.trial else {
                continue;
            };
            left -= self.station.config.frame_time(&packet.msdu, trial.speed);
            packet.attempts += 1;
            let frame = Frame::QosData {
                duration: field(left),
                to,
                from,
                sequence: packet.sequence,
                retry: std::mem::replace(&mut packet.sent, true),
                packet: packet.msdu.packet.clone(),
            };
            frames.push((frame, trial.speed, Some(packet.msdu.tag)));
            left -= bursts.limits.gap;
        }
        let request = Frame::BlockAckRequest {
            duration: field(self.data_answer_time),
            to,
            from,
            start: originator.start(to),
        };
        frames.push((request, Speed::Basic, None));
        (originator.in_doubt, originator.owes_request) = (false, false);
        let end = self.transmit_burst(now, frames);
        self.await_answer(end + self.data_answer_time, Step::AwaitingAck);
    }

    pub(super) fn send_broadcasts(&mut self, now: Nanos, limits: Aggregation) {
        let (mut frames, mut span) = (Vec::new(), 0);
        while frames.len() < WINDOW.into()
            && let Some(msdu) = self.station.queue.pop_for(None, |msdu| {
                span += self.station.config.frame_time(msdu, Speed::Basic);
                span <= limits.max_burst || frames.is_empty()
            })
        {
            span += limits.gap;
            let frame = Frame::Data {
                duration: 0,
                to: None,
                from: self.station.id,
                sequence: sequence::take(&mut self.next_sequence),
                retry: false,
                packet: msdu.packet,
            };
            frames.push((frame, Speed::Basic, Some(msdu.tag)));
        }
        self.transmit_burst(now, frames);
        self.contend_for_next(now);
    }

    /// Returns when the last frame ends.
    fn transmit_burst(&mut self, now: Nanos, frames: Vec<Outgoing>) -> Nanos {
        let Some(bursts) = &mut self.bursts else {
            return now;
        };
        let (gap, config) = (bursts.limits.gap, &self.station.config);
        self.sending_until = bursts.coming.begin(now, frames, gap, config);
        self.serve_bursts(now);
        self.contention.block(now, self.sending_until);
        self.sending_until
    }

    /// Takes a frame of the block ACK exchange, for any station.
    pub(super) fn take_burst_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        let Some(bursts) = &mut self.bursts else {
            return;
        };
        match *frame {
            Frame::QosData {
                to,
                from,
                sequence,
                ref packet,
                ..
            } => {
                let packet = packet.clone();
                if to == self.station.id {
                    (bursts.recipient).take_data(end, from, sequence, packet, level);
                } else if self.station.config.promiscuous
                    && bursts.recipient.overhears(from, to, sequence)
                {
                    self.station.events.push_back(Event::Received {
                        from,
                        to: Some(to),
                        packet,
                        level,
                    });
                }
            }
            Frame::BlockAckRequest {
                to, from, start, ..
            } if to == self.station.id => {
                let answer = Frame::BlockAck {
                    to: from,
                    from: to,
                    start,
                    bitmap: (bursts.recipient).take_request(
                        end,
                        from,
                        start,
                        &mut self.station.events,
                    ),
                };
                self.answer = Some((end + self.station.config.timing.sifs, answer));
                self.serve_bursts(end);
            }
            Frame::BlockAck {
                to,
                from,
                start,
                bitmap,
            } if to == self.station.id && start == bursts.originator.start(from) => {
                let is_awaited = |e: &mut Exchange| e.to == from && e.step == Step::AwaitingAck;
                if self.exchange.take_if(is_awaited).is_some() {
                    if self.station.rates.adapts() {
                        let fates = bursts.originator.fates(start, bitmap);
                        self.station.rates.learn(from, &fates);
                    }
                    let max_attempts = self.station.config.short_attempts;
                    let failed = bursts.originator.acknowledge(start, bitmap, max_attempts);
                    self.station
                        .events
                        .push_back(Event::Acknowledged { by: from, level });
                    self.end_round(end, from, failed);
                }
            }
            _ => {}
        }
    }

    /// The neighbour has left every attempt unanswered.
    pub(super) fn window_failed(&mut self, now: Nanos, to: NodeId) {
        if let Some(bursts) = &mut self.bursts {
            bursts.originator.owes_request = false;
            let failed = bursts.originator.give_up();
            self.end_round(now, to, failed);
        }
    }

    fn end_round(&mut self, now: Nanos, to: NodeId, failed: Option<Msdu>) {
        if let Some(msdu) = failed {
            self.station.report_failure(now, to, msdu);
        }
        if (self.bursts.as_ref()).is_some_and(|bursts| !bursts.originator.is_settled()) {
            self.exchange = Some(Exchange::new(to, Load::Window));
            self.back_off(now, 0);
        } else {
            self.contend_for_next(now);
        }
    }

    /// The rest of a window of which a packet has just failed.
    pub(super) fn withdraw_window(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        let is_waiting = |e: &Exchange| e.to == neighbor && e.step == Step::Backoff;
        match &mut self.bursts {
            Some(bursts)
                if bursts.originator.in_doubt && self.exchange.as_ref().is_some_and(is_waiting) =>
            {
                let packets = std::mem::take(&mut bursts.originator.outstanding);
                if bursts.originator.is_settled() {
                    self.exchange = None;
                }
                packets.into_iter().map(|packet| packet.msdu).collect()
            }
            _ => Vec::new(),
        }
    }
}
