//! A station's bursts: many frames for one turn at the channel, and one answer for them all.

use std::collections::VecDeque;

use super::{Exchange, Load, Mac, NEVER, Step};
use crate::block::{Originator, Recipient, SEQUENCES, WINDOW};
use crate::frame::{BLOCK_ACK_REQUEST_OCTETS, DATA_OVERHEAD_OCTETS, QOS_OVERHEAD_OCTETS};
use crate::{Aggregation, Config, Event, Follower, Frame, Level, Msdu, Nanos, NodeId, Place, Rate};

/// What a station keeps only if it aggregates.
#[derive(Debug)]
pub(super) struct Bursts {
    limits: Aggregation,
    pub(super) originator: Originator,
    pub(super) recipient: Recipient,
    /// The frames of the burst on the air that have yet to begin, each with its start.
    coming: VecDeque<(Nanos, Event)>,
}

impl Bursts {
    pub(super) fn new(id: NodeId, config: &Config, first_sequence: u16) -> Option<Box<Self>> {
        let limits = config.aggregation?;
        Some(Box::new(Self {
            limits,
            originator: Originator::new(first_sequence),
            recipient: Recipient::new(id, recipient_patience(config)),
            coming: VecDeque::new(),
        }))
    }

    /// The air time of the outstanding packets and their request, and the length of their frames.
    pub(super) fn size(&self, config: &Config) -> (Nanos, usize) {
        let request = config
            .airtime
            .airtime(BLOCK_ACK_REQUEST_OCTETS, Rate::Basic);
        let packets = self.originator.outstanding.iter();
        packets.fold((request, 0), |(span, octets), packet| {
            (
                span + self.limits.gap + frame_time(config, &packet.msdu),
                octets + QOS_OVERHEAD_OCTETS + packet.msdu.packet.len(),
            )
        })
    }
}

/// Twice the sender's, since that may have to share the channel.
pub(super) fn recipient_patience(config: &Config) -> Nanos {
    2 * config.longest_retrying()
}

fn frame_time(config: &Config, msdu: &Msdu) -> Nanos {
    let (overhead, rate) = match msdu.to {
        Some(_) => (QOS_OVERHEAD_OCTETS, Rate::Data),
        None => (DATA_OVERHEAD_OCTETS, Rate::Basic),
    };
    config.airtime.airtime(overhead + msdu.packet.len(), rate)
}

impl Mac {
    /// Announces the frames that have begun, and ends the waits that have lasted too long.
    pub(super) fn serve_bursts(&mut self, now: Nanos) {
        if let Some(bursts) = &mut self.bursts {
            while let Some((_, event)) = bursts.coming.pop_front_if(|(start, _)| *start <= now) {
                self.events.push_back(event);
            }
            bursts.recipient.expire(now, &mut self.events);
            let frame = bursts.coming.front().map_or(NEVER, |(start, _)| *start);
            self.bursts_due = frame.min(bursts.recipient.deadline().unwrap_or(NEVER));
        }
    }

    /// Moves the neighbour's packets from the queue into the window, as far as they fit. While a
    /// packet for another is next in the queue it moves none, so that a lossy link, whose window
    /// would never empty, cannot keep the station to itself.
    pub(super) fn fill_window(&mut self, to: NodeId) {
        if let Some(bursts) = &mut self.bursts
            && self.queue.peek().is_some_and(|next| next.to == Some(to))
        {
            let (mut span, _) = bursts.size(&self.config);
            while bursts.originator.room(to) > 0
                && let Some(msdu) = self.queue.pop_for(Some(to), |msdu| {
                    span += bursts.limits.gap + frame_time(&self.config, msdu);
                    span <= bursts.limits.max_burst || bursts.originator.outstanding.is_empty()
                })
            {
                bursts.originator.push(to, msdu);
            }
        }
    }

    /// Sends all that is outstanding, and the request for its block ACK.
    pub(super) fn send_window(&mut self, now: Nanos, to: NodeId) {
        let Some(bursts) = &mut self.bursts else {
            return;
        };
        let field = |reserved| super::duration_field(reserved, self.duration_unit);
        let mut left = bursts.size(&self.config).0 + self.data_answer_time;
        let (from, originator) = (self.id, &mut bursts.originator);
        let mut frames = Vec::new();
        for packet in &mut originator.outstanding {
            left -= frame_time(&self.config, &packet.msdu);
            packet.attempts += 1;
            let frame = Frame::QosData {
                duration: field(left),
                to,
                from,
                sequence: packet.sequence,
                retry: std::mem::replace(&mut packet.sent, true),
                packet: packet.msdu.packet.clone(),
            };
            frames.push((frame, Rate::Data, Some(packet.msdu.tag)));
            left -= bursts.limits.gap;
        }
        let request = Frame::BlockAckRequest {
            duration: field(self.data_answer_time),
            to,
            from,
            start: originator.start(to),
        };
        frames.push((request, Rate::Basic, None));
        (originator.in_doubt, originator.owes_request) = (false, false);
        let end = self.transmit_burst(now, frames);
        self.await_answer(end + self.data_answer_time, Step::AwaitingAck);
    }

    pub(super) fn send_broadcasts(&mut self, now: Nanos, limits: Aggregation) {
        let (mut frames, mut span) = (Vec::new(), 0);
        while frames.len() < WINDOW.into()
            && let Some(msdu) = self.queue.pop_for(None, |msdu| {
                span += frame_time(&self.config, msdu);
                span <= limits.max_burst || frames.is_empty()
            })
        {
            span += limits.gap;
            let frame = Frame::Data {
                duration: 0,
                to: None,
                from: self.id,
                sequence: self.next_sequence,
                retry: false,
                packet: msdu.packet,
            };
            self.next_sequence = (self.next_sequence + 1) % SEQUENCES;
            frames.push((frame, Rate::Basic, Some(msdu.tag)));
        }
        self.transmit_burst(now, frames);
        self.contend_for_next(now);
    }

    /// Returns when the last frame ends.
    fn transmit_burst(&mut self, now: Nanos, frames: Vec<(Frame, Rate, Option<u64>)>) -> Nanos {
        let Some(bursts) = &mut self.bursts else {
            return now;
        };
        let (mut followers, mut offset) = (Vec::new(), 0);
        for (frame, rate, tag) in frames {
            let airtime = self.config.airtime.airtime(frame.psdu_octets(), rate);
            if offset > 0 {
                followers.push(Follower {
                    offset,
                    frame: frame.clone(),
                    rate,
                });
            }
            let event = Event::Transmit {
                frame,
                rate,
                airtime,
                tag,
                place: Place::Later,
            };
            bursts.coming.push_back((now + offset, event));
            self.sending_until = now + offset + airtime;
            offset += airtime + bursts.limits.gap;
        }
        if let Some((_, Event::Transmit { place, .. })) = bursts.coming.front_mut() {
            *place = match followers.is_empty() {
                true => Place::Alone,
                false => Place::First(followers),
            };
        }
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
                if to == self.id {
                    (bursts.recipient).take_data(end, from, sequence, packet, level);
                } else if self.config.promiscuous && bursts.recipient.overhears(from, to, sequence)
                {
                    self.events.push_back(Event::Received {
                        from,
                        to: Some(to),
                        packet,
                        level,
                    });
                }
            }
            Frame::BlockAckRequest {
                to, from, start, ..
            } if to == self.id => {
                let answer = Frame::BlockAck {
                    to: from,
                    from: to,
                    start,
                    bitmap: (bursts.recipient).take_request(end, from, start, &mut self.events),
                };
                self.answer = Some((end + self.config.timing.sifs, answer));
                self.serve_bursts(end);
            }
            Frame::BlockAck {
                to,
                from,
                start,
                bitmap,
            } if to == self.id && start == bursts.originator.start(from) => {
                let is_awaited = |e: &mut Exchange| e.to == from && e.step == Step::AwaitingAck;
                if self.exchange.take_if(is_awaited).is_some() {
                    let most_attempts = self.config.short_attempts;
                    let failed = bursts.originator.acknowledge(start, bitmap, most_attempts);
                    self.events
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
            self.report_failure(now, to, msdu);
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
