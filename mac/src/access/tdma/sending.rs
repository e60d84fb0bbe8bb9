//! Filling a station's slots.

use std::sync::Arc;

use super::Tdma;
use crate::access::outbound::{Attempt, Outbound, choose_rates, forget_idle, link_to};
use crate::burst::{Outgoing, set_durations};
use crate::frame::turn::{ACK_OCTETS, EMPTY_OCTETS, STAMP_OCTETS, WINDOW_OCTETS};
use crate::rate::{Costs, Rates, Speed};
use crate::{Config, Frame, Msdu, Nanos, NodeId, Rate, TurnHeader, sequence};

/// Lines up the packets of a burst.
struct Packer<'a> {
    id: NodeId,
    config: &'a Config,
    rates: &'a mut Rates,
    /// The end of the last frame so far.
    time: Nanos,
    /// For each receiver, by when a frame must end. It goes once a packet has been passed over,
    /// since the later ones must not overtake it.
    limits: Vec<(Option<NodeId>, Nanos)>,
    frames: Vec<Outgoing>,
}

impl Packer<'_> {
    fn close(&mut self, to: Option<NodeId>) {
        self.limits.retain(|(other, _)| *other != to);
    }

    /// Gives a packet its time, if it has any.
    fn admit(&mut self, msdu: &Msdu, failures: u32) -> Option<Attempt> {
        let &(_, limit) = self.limits.iter().find(|(to, _)| *to == msdu.to)?;
        let start = self.time + self.config.frame_gap();
        if start + (self.config).frame_time(msdu, self.rates.speed(msdu, failures)) > limit {
            self.close(msdu.to);
            return None;
        }
        let mut attempt = Attempt::undated(self.rates.begin_trial(msdu, failures));
        self.time = start + self.config.frame_time(msdu, attempt.trial.speed);
        attempt.turn = start..self.time;
        Some(attempt)
    }

    fn add(&mut self, msdu: &Msdu, sequence: u16, retry: bool, speed: Speed) {
        let frame = Frame::in_turn(self.id, msdu, sequence, retry);
        self.frames.push((frame, speed, Some(msdu.tag)));
    }

    fn add_lost(&mut self, link: &mut Outbound) {
        link.is_in_doubt = false;
        let is_probed = link.is_silent();
        for packet in link.packets.iter_mut().filter(|it| it.sent.is_none()) {
            if let Some(attempt) = self.admit(&packet.msdu, packet.failures) {
                self.add(&packet.msdu, packet.sequence, true, attempt.trial.speed);
                packet.sent = Some(attempt);
                if is_probed {
                    self.close(Some(link.to));
                }
            }
        }
    }

    /// Returns whether the packet was taken.
    fn add_new(&mut self, link: &mut Outbound, msdu: &Msdu) -> bool {
        let is_open = link.has_room() && !(link.is_silent() && link.is_awaiting());
        let Some(attempt) = is_open.then(|| self.admit(msdu, 0)).flatten() else {
            return false;
        };
        let speed = attempt.trial.speed;
        self.add(msdu, link.push(msdu.clone(), attempt), false, speed);
        true
    }
}

impl Tdma {
    /// Sends in the slots that last until `end`. The header goes even with nothing to say, since
    /// the neighbours keep time by it.
    pub(super) fn send(&mut self, now: Nanos, end: Nanos) {
        let config = &self.station.config;
        let longest = config.burst_limit.unwrap_or(Nanos::MAX);
        let last = (end.saturating_sub(config.timing.guard)).min(now.saturating_add(longest));
        let open = self.outbound.iter().filter(|link| link.is_open());
        let queued = self.station.queue.iter().filter_map(|msdu| msdu.to);
        let mut receivers: Vec<_> = open.map(|link| link.to).chain(queued).collect();
        receivers.sort_unstable();
        receivers.dedup();
        let octets = EMPTY_OCTETS
            + STAMP_OCTETS
            + ACK_OCTETS * self.inbound.senders().count()
            + WINDOW_OCTETS * receivers.len();
        let octets = octets.min(self.max_header_octets);
        let header_end = now + config.airtime.airtime(octets, Rate::Basic);
        if header_end > last {
            // The call came too late, and the rest belongs to others.
            return;
        }

        // A half-duplex radio stops hearing before its own slot. Anyone's may be the next.
        let deaf_from = |start: Nanos| {
            last.min(start.saturating_sub(config.timing.deafness + config.timing.guard))
        };
        let limit = |to: NodeId| {
            let theirs = self.burst_after(to, end.saturating_sub(config.slots.length / 2));
            (Some(to), theirs.map_or(last, |(start, _)| deaf_from(start)))
        };
        let limits = receivers.into_iter().map(limit);
        let limits = limits.chain([(None, deaf_from(end))]).collect();
        let costs = Costs {
            per_burst: config.slots.cycle(),
            per_frame: config.frame_gap(),
            longest_burst: last - header_end,
            is_reserved: true,
        };
        choose_rates(now, &mut self.station, &self.outbound, costs);
        let mut frames = self.pack(header_end, limits);
        self.await_answers(now);

        frames.insert(0, (self.header(now, octets), Speed::Basic, None));
        let config = &self.station.config;
        set_durations(&mut frames, &self.station);
        self.burst.begin(now, frames, config.frame_gap(), config);
    }

    /// First the packets that were lost, and then new ones.
    fn pack(&mut self, time: Nanos, limits: Vec<(Option<NodeId>, Nanos)>) -> Vec<Outgoing> {
        let (station, outbound) = (&mut self.station, &mut self.outbound);
        let mut packer = Packer {
            id: station.id,
            config: &station.config,
            rates: &mut station.rates,
            time,
            limits,
            frames: Vec::new(),
        };
        outbound.iter_mut().for_each(|link| packer.add_lost(link));
        // No neighbour's retries are always first.
        if !outbound.is_empty() {
            outbound.rotate_left(1);
        }
        station.queue.take(|msdu| match msdu.to {
            Some(to) => packer.add_new(link_to(outbound, to, &mut station.rng), msdu),
            None => {
                let is_taken = packer.admit(msdu, 0).is_some();
                if is_taken {
                    let sequence = sequence::take(&mut self.next_broadcast);
                    packer.add(msdu, sequence, false, Speed::Basic);
                }
                is_taken
            }
        });
        forget_idle(outbound);
        packer.frames
    }

    /// Notes by when the answer to each frame of the burst that begins `now` will have been heard.
    fn await_answers(&mut self, now: Nanos) {
        let mut outbound = std::mem::take(&mut self.outbound);
        let (config, timing) = (&self.station.config, self.station.config.timing);
        let header = config.airtime.airtime(self.max_header_octets, Rate::Basic);
        for link in &mut outbound {
            let attempts = link.packets.iter_mut().flat_map(|packet| &mut packet.sent);
            for attempt in attempts.filter(|attempt| attempt.turn.start >= now) {
                let known = attempt.turn.end + timing.sifs;
                let answer = self.burst_after(link.to, known).map_or(known, |it| it.0);
                attempt.answer_due = answer + header + timing.sifs + 2 * timing.guard;
            }
        }
        self.outbound = outbound;
    }

    /// One of up to `octets`. Acknowledgements go before windows.
    fn header(&mut self, now: Nanos, octets: usize) -> Frame {
        let mut header = TurnHeader::default();
        let mut spare = octets.saturating_sub(EMPTY_OCTETS + STAMP_OCTETS);
        header.acks = self.inbound.take_acks(spare / ACK_OCTETS, true);
        spare -= ACK_OCTETS * header.acks.len();
        let open = self.outbound.iter_mut().filter(|link| link.is_open());
        let open = open.take(spare / WINDOW_OCTETS);
        header.windows = open.map(Outbound::take_window).collect();
        let modem = &self.station.config.airtime;
        let end = now + modem.airtime(header.psdu_octets() + STAMP_OCTETS, Rate::Basic);
        header.stamp = Some(self.clock.stamp(end));
        Frame::Turn {
            duration: 0,
            from: self.station.id,
            header: Arc::new(header),
        }
    }
}
