//! Time division: stations send only in their slots of a fixed cycle.
//!
//! A slot is used as a turn is, with the same header, acknowledgements and fair queue. So the two
//! schemes differ only in who decides the times.

mod clock;
mod sending;
mod slots;

use bytes::Bytes;
use rand::RngExt;

pub use self::slots::Slots;

use self::clock::Clock;
use super::inbound::Inbound;
use super::outbound::{Attempt, Outbound};
use super::{Access, Pace, Running, Scheme};
use crate::burst::Burst;
use crate::frame::QOS_OVERHEAD_OCTETS;
use crate::sequence::SEQUENCES;
use crate::station::Station;
use crate::{Event, Frame, Level, Msdu, Nanos, NodeId, Rate, Rejected, TurnHeader};

pub(super) const SCHEME: Scheme = Scheme {
    name: "tdma",
    summary: "Each node sends in its slots of a fixed cycle, whose time is kept over the air.",
    start: |station| Running::Other(Box::new(Tdma::new(station))),
    pace: |config, packet_octets| {
        let octets = packet_octets.min(config.mtu_octets()) + QOS_OVERHEAD_OCTETS;
        let frame = config.airtime.airtime(octets, Rate::Data) + config.frame_gap();
        let per_slot = (slots::max_frame_time(config) / frame).max(1);
        Pace {
            hop_time: config.slots.cycle() / 2 + frame + config.timing.sifs,
            packet_time: Some(config.slots.cycle() / per_slot),
        }
    },
    // The schedule sets the limit.
    max_burst: |_| 0,
    max_frame_time: |config| Some(slots::max_frame_time(config)),
    is_always_qos: true,
};

/// A station listens for this many cycles before it sends by its own time. Station 0 will be the
/// reference anyway, so it waits only for the first.
const LISTENING_CYCLES: std::ops::Range<Nanos> = 4..8;

/// One that has heard nobody draws another time once in this many bursts, in case it keeps sending
/// just when its neighbours do.
const LONELY_BURSTS: u32 = 8;

struct Tdma {
    station: Station,
    clock: Clock,
    inbound: Inbound,
    outbound: Vec<Outbound>,
    next_broadcast: u16,
    max_header_octets: usize,
    /// Unless it hears a header, it sends nothing before this. `None` until its first call.
    listening_until: Option<Nanos>,
    /// Its last slots were over by this time.
    sent_until: Nanos,
    /// The start and the end of its next slots.
    next: Option<(Nanos, Nanos)>,
    burst: Burst,
}

fn guess_clock(station: &mut Station) -> Clock {
    let (cycle, guard) = (station.config.slots.cycle(), station.config.timing.guard);
    Clock::new(station.id, cycle, guard, station.rng.random_range(0..cycle))
}

impl Tdma {
    fn new(mut station: Station) -> Self {
        let config = &station.config;
        // An answer can take two cycles.
        let patience = 2 * Nanos::from(config.short_attempts) * config.slots.cycle();
        Self {
            inbound: Inbound::new(station.id, patience),
            outbound: Vec::new(),
            max_header_octets: slots::max_header_octets(config),
            next_broadcast: station.rng.random_range(0..SEQUENCES),
            clock: guess_clock(&mut station),
            listening_until: None,
            sent_until: 0,
            next: None,
            burst: Burst::default(),
            station,
        }
    }

    /// The start and the end of a node's first burst from `time` on.
    fn burst_after(&self, node: NodeId, time: Nanos) -> Option<(Nanos, Nanos)> {
        let slots = &self.station.config.slots;
        let (wait, count) = slots.next_burst(node, self.clock.phase(time))?;
        Some((time + wait, time + wait + count * slots.length))
    }

    fn plan(&mut self, now: Nanos) {
        let listening = self.listening_until.filter(|_| !self.clock.has_company());
        let earliest = now.max(self.sent_until).max(listening.unwrap_or(0));
        self.next = self.burst_after(self.station.id, earliest);
    }

    fn start(&mut self, now: Nanos) {
        if self.listening_until.is_none() {
            let cycles = match self.station.id {
                0 => 1,
                _ => self.station.rng.random_range(LISTENING_CYCLES),
            };
            self.listening_until = Some(now + cycles * self.station.config.slots.cycle());
            self.plan(now);
        }
    }

    fn take_header(
        &mut self,
        end: Nanos,
        from: NodeId,
        (frame, header): (&Frame, &TurnHeader),
        level: Level,
    ) {
        let id = self.station.id;
        if let Some(&(_, start)) = header.windows.iter().find(|(node, _)| *node == id) {
            (self.inbound).take_window(end, (from, start), &mut self.station.events);
        }
        let Some(place) = self.outbound.iter().position(|it| it.to == from) else {
            return;
        };
        // When it chose what to say, it could know of all that had ended by this time.
        let config = &self.station.config;
        let known = end.saturating_sub(config.min_airtime(frame) + config.timing.sifs);
        let is_overdue = |attempt: &Attempt| attempt.turn.end <= known;
        let (link, ack) = (
            &mut self.outbound[place],
            header.acks.iter().find(|ack| ack.node == id),
        );
        link.teach(&mut self.station.rates, ack, is_overdue);
        if ack.is_some_and(|ack| link.acknowledge(ack)) {
            (self.station.events).push_back(Event::Acknowledged { by: from, level });
        }
        self.judge(end, place, is_overdue, false);
    }

    /// Counts the attempts at one neighbour that are overdue as lost, and gives a packet up if that
    /// was one too many.
    fn judge(
        &mut self,
        now: Nanos,
        place: usize,
        is_overdue: impl Fn(&Attempt) -> bool,
        is_silent: bool,
    ) {
        let (link, config) = (&mut self.outbound[place], &self.station.config);
        if link.judge(is_overdue, |_| false).is_none() {
            return;
        }
        link.silent_turns = link.silent_turns.saturating_add(is_silent.into());
        if (link.silent_turns >= config.silent_turns || link.is_exhausted(config.short_attempts))
            && let Some(msdu) = link.give_up()
        {
            self.station.report_failure(now, link.to, msdu);
        }
    }

    fn use_slots(&mut self, now: Nanos, end: Nanos) {
        let events = self.station.events.len();
        for place in 0..self.outbound.len() {
            self.judge(now, place, |attempt| attempt.answer_due <= now, true);
        }
        if self.station.events.len() > events {
            // The owner may take back what was queued behind a failed packet, so it hears first.
            return self.next = Some((now, end));
        }
        self.send(now, end);
        self.sent_until = end.saturating_sub(self.station.config.timing.guard);
        if !self.clock.has_company() && self.station.rng.random_ratio(1, LONELY_BURSTS) {
            self.clock = guess_clock(&mut self.station);
        }
        self.plan(now + 1);
    }
}

impl Access for Tdma {
    fn station(&self) -> &Station {
        &self.station
    }

    fn station_mut(&mut self) -> &mut Station {
        &mut self.station
    }

    fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected> {
        self.start(now);
        let station = &mut self.station;
        let displaced = station.queue.push_fairly(msdu, &mut station.rng)?;
        station.events.extend(displaced.map(Event::Displaced));
        Ok(())
    }

    fn withdraw(&mut self, neighbor: NodeId) -> Vec<Msdu> {
        super::outbound::withdraw(&mut self.outbound, neighbor)
    }

    fn attempted(&self) -> Vec<&Msdu> {
        let packets = self.outbound.iter().flat_map(|link| &link.packets);
        packets.map(|packet| &packet.msdu).collect()
    }

    fn reordering(&self) -> Vec<&Bytes> {
        self.inbound.waiting().collect()
    }

    fn is_idle(&self) -> bool {
        self.poll_timeout().is_none()
    }

    fn handle_carrier(&mut self, _now: Nanos, _busy: bool) {}

    fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        // A full-duplex radio hears itself.
        let Some(from) = frame.from().filter(|&from| from != self.station.id) else {
            return;
        };
        self.start(end);
        self.station.heard(end, from, level);
        if let Some(link) = self.outbound.iter_mut().find(|link| link.to == from) {
            link.silent_turns = 0;
        }
        let Frame::Turn { header, .. } = frame else {
            self.inbound
                .take_frame(end, frame, level, &mut self.station);
            return;
        };
        if let Some(stamp) = header.stamp {
            self.clock.hear(end, stamp);
            self.plan(end);
        }
        self.take_header(end, from, (frame, header), level);
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.start(now);
        self.inbound.expire(now, &mut self.station.events);
        if let Some((_, end)) = self.next.filter(|(start, _)| *start <= now) {
            self.use_slots(now, end);
        }
        self.burst.release(now, &mut self.station.events);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        let own = self.next.map(|(start, _)| start);
        let deadlines = [own, self.burst.deadline(), self.inbound.deadline()];
        deadlines.into_iter().flatten().min()
    }
}
