//! Channel access for host radios, where air time is cheap and turning round is dear.
//!
//! A turn carries all that a station has: a header with its acknowledgements, then its packets for
//! every neighbour. An idle station takes one at once. A busy one announces its next in each
//! header, behind all the turns that it knows of, and repeats what its neighbours have announced.
//! Stations within two hops thus come to take turns, with no master and no shared clock.

mod gaps;
mod occupancy;
mod packing;
mod planning;
mod repeats;
mod schedule;
mod sending;
mod spans;

use bytes::Bytes;
use rand::RngExt;

use self::gaps::Gaps;
use self::occupancy::Occupancy;
use self::planning::{Feedback, Plan, Sensed};
use self::repeats::Repeats;
use self::schedule::{MAX_PEERS, Schedule};
use self::spans::Span;
use super::inbound::Inbound;
use super::outbound::{Attempt, Outbound};
use super::{Access, Pace, Running, Scheme};
use crate::burst::Burst;
use crate::frame::QOS_OVERHEAD_OCTETS;
use crate::sequence::SEQUENCES;
use crate::station::Station;
use crate::{Event, Frame, Level, Msdu, Nanos, NodeId, Rate, Rejected, TurnHeader};

pub(super) const SCHEME: Scheme = Scheme {
    name: "turns",
    summary: "One turn carries all that a node has, and busy neighbours take turns.",
    start: |station| Running::Other(Box::new(Turns::new(station))),
    pace: |config, packet_octets| {
        let gaps = Gaps::new(config);
        let octets = packet_octets.min(config.mtu_octets()) + QOS_OVERHEAD_OCTETS;
        let frame = config.airtime.airtime(octets, Rate::Data) + gaps.frame;
        let has_room = (config.aggregation).is_some_and(|limits| limits.max_burst >= 2 * frame);
        Pace {
            hop_time: gaps.empty_header + frame + gaps.answer,
            packet_time: has_room.then_some(frame),
        }
    },
    // Long beside the silence between turns, yet short enough that the others do not wait for long.
    max_burst: |config| (16 * config.timing.sifs).clamp(50_000_000, 500_000_000),
    max_frame_time: |_| None,
    is_always_qos: true,
};

struct Turns {
    station: Station,
    gaps: Gaps,
    schedule: Schedule,
    inbound: Inbound,
    outbound: Vec<Outbound>,
    repeats: Repeats,
    next_broadcast: u16,
    plan: Plan,
    occupancy: Occupancy,
    /// When the plan is next looked at.
    due: Option<Nanos>,
    sensed: Sensed,
    feedback: Feedback,
    /// The air time of the packets queued since our last turn, and the most that a recent turn got.
    arrivals: Nanos,
    usual_arrivals: Nanos,
    burst: Burst,
}

/// Two of the longest turns, with their answers. What holds for that long is not a passing state.
fn hold_time(station: &Station, gaps: &Gaps) -> Nanos {
    2 * (station.config.longest_burst() + gaps.own)
}

impl Turns {
    fn new(mut station: Station) -> Self {
        let gaps = Gaps::new(&station.config);
        let hold_time = hold_time(&station, &gaps);
        Self {
            gaps,
            schedule: Schedule::new(gaps),
            inbound: Inbound::new(station.id, 2 * hold_time + 6 * gaps.own),
            outbound: Vec::new(),
            repeats: Repeats::default(),
            // Random, so that a restarted station's broadcasts are not taken for repeats.
            next_broadcast: station.rng.random_range(0..SEQUENCES),
            plan: Plan::Idle,
            occupancy: Occupancy::new(&gaps, hold_time),
            due: None,
            sensed: Sensed::default(),
            feedback: Feedback::default(),
            arrivals: 0,
            usual_arrivals: 0,
            burst: Burst::default(),
            station,
        }
    }

    /// The longest turn, apart from one that has a single packet.
    fn max_length(&self) -> Nanos {
        self.station.config.longest_burst()
    }

    fn hold_time(&self) -> Nanos {
        hold_time(&self.station, &self.gaps)
    }

    /// Has the plan looked at once all that happens at this moment is known.
    fn replan(&mut self, time: Nanos) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
    }

    /// The neighbours with whom packets have lately passed, either way.
    fn partners(&self) -> Vec<NodeId> {
        let receivers = self.outbound.iter().filter(|link| link.is_open());
        (receivers.map(|link| link.to).chain(self.inbound.senders())).collect()
    }

    /// Whether a neighbour had packets for us until shortly before we last heard it.
    fn was_sending_to_us(&self, node: NodeId) -> bool {
        let since = self
            .schedule
            .last_heard(node)
            .saturating_sub(self.hold_time());
        self.inbound.has_sent_since(node, since)
    }

    /// When a neighbour chose what to say in its latest turn, it could know of all that had ended
    /// by this time.
    fn known_to(&self, node: NodeId) -> Nanos {
        (self.schedule.last_turn(node).start + self.gaps.guard).saturating_sub(self.gaps.answer)
    }

    /// A station that we only overhear may be at the edge of our range, so its silence is no news.
    fn pass_unheard_turns(&mut self, time: Nanos) {
        for node in self.schedule.pass(time, self.station.config.silent_turns) {
            if self.was_sending_to_us(node) {
                self.station.report_break(time, node);
            }
        }
    }

    fn take_header(&mut self, end: Nanos, from: NodeId, header: &TurnHeader, level: Level) {
        // No station with our settings announces such a turn, and one must not silence us.
        let config = &self.station.config;
        let longest_frame = (config.airtime).airtime(config.airtime.max_psdu_octets(), Rate::Basic);
        let longest = self.hold_time() + 2 * longest_frame;
        let is_credible = |(_, turn): &(NodeId, Span)| {
            turn.end - turn.start <= longest && turn.start - end <= MAX_PEERS as Nanos * longest / 2
        };
        let reservations = || header.reservations(end).filter(is_credible);
        let grants = || header.grants(end).filter(is_credible);

        let id = self.station.id;
        let is_other = |(node, _): &(NodeId, Span)| *node != id;
        (self.schedule).hear_header(
            from,
            reservations().filter(is_other),
            grants().filter(is_other),
        );
        let own = |(node, turn)| (node == id).then_some(turn);
        self.take_own_turn(
            end,
            from,
            reservations().find_map(own),
            grants().find_map(own),
        );
        if let Some(&(_, start)) = header.windows.iter().find(|(node, _)| *node == id) {
            (self.inbound).take_window(end, (from, start), &mut self.station.events);
        }
        let Some(place) = self.outbound.iter().position(|it| it.to == from) else {
            return;
        };
        let ack = header.acks.iter().find(|ack| ack.node == id);
        let known = self.known_to(from);
        self.outbound[place].teach(&mut self.station.rates, ack, |attempt| {
            attempt.turn.end <= known && !self.schedule.is_deaf(from, &attempt.turn)
        });
        if ack.is_some_and(|ack| self.outbound[place].acknowledge(ack)) {
            self.feedback.is_confirmed = true;
            let event = Event::Acknowledged { by: from, level };
            self.station.events.push_back(event);
        }
        let has_lost = self.judge(end, place, |attempt| attempt.turn.end <= known, false);
        self.feedback.is_missed |= has_lost && ack.is_none();
    }

    /// Counts the attempts at one neighbour that are `overdue` as lost, and gives a packet up if
    /// that was one too many. Returns whether there were any.
    fn judge(
        &mut self,
        now: Nanos,
        place: usize,
        overdue: impl Fn(&Attempt) -> bool,
        is_silent: bool,
    ) -> bool {
        let (link, config) = (&mut self.outbound[place], &self.station.config);
        let to = link.to;
        let Some(counts) = link.judge(overdue, |turn| self.schedule.is_deaf(to, turn)) else {
            return false;
        };
        if link.silent_turns == 0 {
            link.silent_since = now;
        }
        link.silent_turns = link
            .silent_turns
            .saturating_add((counts && is_silent).into());
        // Half-duplex neighbours can be deaf to each other for several quick turns, without knowing.
        let min_silence = Nanos::from(config.silent_turns) * 4 * self.gaps.deafness;
        let is_broken = counts
            && link.silent_turns >= config.silent_turns
            && now >= link.silent_since + min_silence;
        if (is_broken || link.is_exhausted(config.short_attempts))
            && let Some(msdu) = link.give_up()
        {
            self.station.report_failure(now, to, msdu);
        }
        true
    }
}

impl Access for Turns {
    fn station(&self) -> &Station {
        &self.station
    }

    fn station_mut(&mut self) -> &mut Station {
        &mut self.station
    }

    fn enqueue(&mut self, now: Nanos, msdu: Msdu) -> Result<(), Rejected> {
        self.arrivals += self.packet_time((&msdu, 0));
        let displaced = self
            .station
            .queue
            .push_fairly(msdu, &mut self.station.rng)?;
        self.station.events.extend(displaced.map(Event::Displaced));
        if !matches!(self.plan, Plan::Reserved(_)) {
            self.replan(now);
        }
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

    fn handle_carrier(&mut self, now: Nanos, busy: bool) {
        let has_changed = std::mem::replace(&mut self.sensed.is_busy, busy) != busy;
        if has_changed && !busy && self.sensed.deferring_since.is_some() {
            self.replan(now);
        }
    }

    fn handle_garbled(&mut self, end: Nanos) {
        self.sensed.garbled = end;
    }

    fn handle_frame(&mut self, end: Nanos, frame: &Frame, level: Level) {
        let (to, from, duration) = frame.header();
        // A full-duplex radio hears itself.
        let Some(from) = from.filter(|&from| from != self.station.id) else {
            return;
        };
        self.station.heard(end, from, level);
        // A retry shows that we may have been sending at the same time as its sender.
        let is_data = matches!(frame, Frame::Data { .. } | Frame::QosData { .. });
        if is_data && !frame.is_retry() && to.is_none_or(|to| to == self.station.id) {
            self.repeats = Repeats::default();
        }
        let start = end.saturating_sub(self.station.config.min_airtime(frame));
        let turn_end = end + Nanos::from(duration) * self.station.duration_unit;
        if self.schedule.hear_frame(from, start..turn_end) {
            self.occupancy.add(&(start..turn_end));
        }
        self.pass_unheard_turns(start.saturating_sub(self.gaps.guard));
        if let Some(link) = self.outbound.iter_mut().find(|link| link.to == from) {
            link.silent_turns = 0;
        }
        match frame {
            Frame::Turn { header, .. } => self.take_header(end, from, header, level),
            _ => {
                if (self.inbound).take_frame(end, frame, level, &mut self.station) {
                    self.sensed.broadcast = Some(end);
                }
            }
        }
        if self.due.is_some()
            || matches!(self.plan, Plan::Reserved(_))
            || to == Some(self.station.id)
        {
            self.replan(end);
        }
    }

    fn handle_timeout(&mut self, now: Nanos) {
        self.inbound.expire(now, &mut self.station.events);
        if self.due.is_some_and(|due| due <= now) {
            self.follow_plan(now);
        }
        self.burst.release(now, &mut self.station.events);
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        let deadlines = [self.due, self.burst.deadline(), self.inbound.deadline()];
        deadlines.into_iter().flatten().min()
    }
}
