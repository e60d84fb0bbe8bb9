//! Putting a turn together, and sending it.

use std::sync::Arc;

use super::Turns;
use super::packing::{Budget, Load};
use super::planning::Plan;
use super::repeats::Repeats;
use super::spans::Span;
use crate::access::outbound::{Outbound, choose_rates};
use crate::burst::{Outgoing, set_durations};
use crate::frame::turn::{ACK_OCTETS, EMPTY_OCTETS, MAX_OCTETS, RESERVATION_OCTETS, WINDOW_OCTETS};
use crate::rate::{Costs, Speed};
use crate::{Frame, Msdu, Nanos, NodeId, Rate, TurnHeader};

/// What a header needs for each receiver: its window, and perhaps a grant.
const RECEIVER_OCTETS: usize = WINDOW_OCTETS + RESERVATION_OCTETS;

/// A turn that is this many times as long as its header ends with a copy of it, since a partial
/// overlap would otherwise cost all its acknowledgements.
const HEADER_COPY_RATIO: Nanos = 16;

/// A header whose turns have yet to be placed.
struct Draft {
    header: TurnHeader,
    /// Those who get a grant, each with the air time of what we send it.
    grantees: Vec<(NodeId, Nanos)>,
    /// How many of our neighbours' turns it has room for.
    repeats: usize,
    airtime: Nanos,
}

impl Turns {
    /// Sends a turn of up to `room`, or with none a bare header. Returns the next turn, if it
    /// announced one.
    pub(super) fn take_turn(&mut self, now: Nanos, room: Nanos) -> Option<Span> {
        self.feedback.settle();
        if room > 0 {
            let costs = Costs {
                per_burst: self.gaps.own,
                per_frame: self.gaps.frame,
                longest_burst: self.max_length(),
                is_reserved: true,
            };
            choose_rates(now, &mut self.station, &self.outbound, costs);
        }
        let mut load = match room {
            0 => Load::default(),
            _ => self.pack(self.budget(now, room)),
        };
        self.keep_broadcasts(now, &mut load);
        let missing = self.missing_partners(&load);
        let expects_packets = |node| {
            self.schedule
                .next_turn(node)
                .is_some_and(|it| it.start > now)
        };
        let is_active = !load.frames.is_empty()
            || self.inbound.owed().next().is_some()
            || self.inbound.senders().any(expects_packets);
        let keeps_place = room == 0
            || (is_active && self.occupancy.is_busy(now))
            || !missing.is_empty()
            || self.backlog().next().is_some();
        let mut draft = self.draft_header(now, room > 0, keeps_place, &load, missing);
        let (length, copy) = (
            draft.airtime + load.airtime,
            self.gaps.frame + draft.airtime,
        );
        let has_copy = load.airtime >= HEADER_COPY_RATIO * draft.airtime
            && length + copy <= room.min(self.max_length());
        let turn = now..now + length + if has_copy { copy } else { 0 };

        let answer = self.gaps.answer;
        self.schedule.resolve_clashes(now + draft.airtime + answer);
        let grant = |&(node, airtime): &(NodeId, Nanos)| {
            // It may well pass on what it gets.
            let length = 2 * draft.airtime + airtime.min(answer);
            (node, self.grant(node, &turn, length))
        };
        let grants: Vec<_> = draft.grantees.iter().map(grant).collect();
        let length = self.next_length(now);
        let next = keeps_place.then(|| self.reserve(&turn, length));
        let own = next.clone().map(|next| (self.station.id, next));
        let repeated = self.schedule.to_repeat(now).into_iter().take(draft.repeats);
        let reservations: Vec<_> = own.into_iter().chain(repeated).collect();
        if !keeps_place {
            self.usual_arrivals = 0;
        }
        self.await_answers(&turn, next.as_ref());

        let (from, duration) = (self.station.id, 0);
        let mut header_frame = |end: Nanos| {
            draft.header.set_times(end, &reservations, &grants);
            let header = Arc::new(draft.header.clone());
            (
                Frame::Turn {
                    duration,
                    from,
                    header,
                },
                Speed::Basic,
                None,
            )
        };
        let mut frames = vec![header_frame(now + draft.airtime)];
        frames.extend(load.frames);
        frames.extend(has_copy.then(|| header_frame(turn.end)));
        self.transmit(turn, frames);
        next
    }

    /// An announced turn's broadcasts need no repeat, since the neighbours knew to listen.
    fn keep_broadcasts(&mut self, now: Nanos, load: &mut Load) {
        let packets = std::mem::take(&mut load.broadcasts);
        if packets.is_empty() {
            return;
        }
        if matches!(self.plan, Plan::Reserved(_)) {
            return self.repeats = Repeats::default();
        }
        let doublings = if load.has_new_broadcast { 2 } else { 3 };
        let wait = load.airtime + self.reaction_time() + self.draw_place(load.airtime, doublings);
        (self.repeats).keep(packets, load.has_new_broadcast, now + wait);
    }

    /// Of a turn with the first packet alone.
    pub(super) fn min_length(&self, now: Nanos) -> Nanos {
        self.header_time(now) + self.backlog().next().map_or(0, |it| self.packet_time(it))
    }

    /// Of a packet that has been lost this often.
    pub(super) fn packet_time(&self, (msdu, failures): (&Msdu, u32)) -> Nanos {
        self.gaps.frame + self.station.frame_time(msdu, failures)
    }

    fn basic_airtime(&self, psdu_octets: usize) -> Nanos {
        (self.station.config.airtime).airtime(psdu_octets, Rate::Basic)
    }

    fn max_header_octets(&self) -> usize {
        let config = &self.station.config;
        let time = config.control_time().unwrap_or(Nanos::MAX) - self.gaps.frame;
        (config.octets_within(time, Rate::Basic)).min(MAX_OCTETS)
    }

    /// The air time of a header as it would be now, with one more receiver.
    pub(super) fn header_time(&self, now: Nanos) -> Nanos {
        let octets = EMPTY_OCTETS
            + RESERVATION_OCTETS * (1 + self.schedule.to_repeat(now).len())
            + ACK_OCTETS * self.inbound.senders().count()
            + RECEIVER_OCTETS * (1 + self.outbound.iter().filter(|it| it.is_open()).count());
        self.basic_airtime(octets.min(self.max_header_octets()))
    }

    fn budget(&self, now: Nanos, room: Nanos) -> Budget {
        let (header, length) = (self.header_time(now), self.max_length().min(room));
        let headers = match length >= (HEADER_COPY_RATIO + 2) * header {
            true => 2 * header + self.gaps.frame,
            false => header,
        };
        let config = &self.station.config;
        let limit = config.burst_limit.zip(config.control_time());
        let limit = limit.map_or(Nanos::MAX, |(all, control)| {
            (all + self.gaps.frame).saturating_sub(control)
        });
        Budget {
            start: now + header,
            // The header may have grown since the turn was announced, and the guard allows for that.
            alone: (room + self.gaps.guard / 2).saturating_sub(header),
            shared: length.saturating_sub(headers).min(limit),
            per_receiver: self.basic_airtime(EMPTY_OCTETS + RECEIVER_OCTETS)
                - self.gaps.empty_header,
        }
    }

    /// Senders of ours that have missed a turn. They are granted more, to learn whether they have gone.
    fn missing_partners(&self, load: &Load) -> Vec<NodeId> {
        let is_missing = |&node: &NodeId| {
            self.was_sending_to_us(node) && load.receivers.iter().all(|(other, _)| *other != node)
        };
        self.schedule
            .overdue(self.station.config.silent_turns)
            .filter(is_missing)
            .collect()
    }

    /// Fills a header with as much as it has room for, in order of need.
    fn draft_header(
        &mut self,
        now: Nanos,
        has_lists: bool,
        keeps_place: bool,
        load: &Load,
        missing: Vec<NodeId>,
    ) -> Draft {
        let spare = (self.max_header_octets()).saturating_sub(EMPTY_OCTETS + RESERVATION_OCTETS);
        let mut spare = if has_lists { spare } else { 0 };
        let mut fit = |count: usize, octets: usize| {
            let count = count.min(spare / octets);
            spare -= count * octets;
            count
        };
        let mut header = TurnHeader::default();
        let ack_count = fit(self.inbound.senders().count(), ACK_OCTETS);
        header.acks = self.inbound.take_acks(ack_count, keeps_place);
        let missing = missing.into_iter().map(|node| (node, 0));
        let mut grantees: Vec<_> = load.receivers.iter().copied().chain(missing).collect();
        grantees.retain(|(node, _)| self.schedule.next_turn(*node).is_none());
        grantees.truncate(fit(grantees.len(), RESERVATION_OCTETS));
        let mut open: Vec<_> = self.outbound.iter_mut().filter(|it| it.is_open()).collect();
        open.truncate(fit(open.len(), WINDOW_OCTETS));
        header.windows = open.into_iter().map(Outbound::take_window).collect();
        let repeats = fit(self.schedule.to_repeat(now).len(), RESERVATION_OCTETS);
        let turns = usize::from(keeps_place) + grantees.len() + repeats;
        Draft {
            airtime: self.basic_airtime(header.psdu_octets() + RESERVATION_OCTETS * turns),
            header,
            grantees,
            repeats,
        }
    }

    /// Room for what waits, and for a quarter more than has lately come between two turns.
    fn next_length(&mut self, now: Nanos) -> Nanos {
        let arrivals = std::mem::take(&mut self.arrivals).min(self.max_length());
        self.usual_arrivals = arrivals.max(self.usual_arrivals * 3 / 4);
        let waiting: Nanos = self.backlog().map(|msdu| self.packet_time(msdu)).sum();
        // Whichever packet is first by then must fit, even one that is on its way now.
        let sent = self.outbound.iter().flat_map(|link| &link.packets);
        let queued = self.station.queue.iter().map(|msdu| (msdu, 0));
        let packets = sent.map(|it| (&it.msdu, it.failures)).chain(queued);
        let longest = packets
            .map(|msdu| self.packet_time(msdu))
            .max()
            .unwrap_or(0);
        let full_queue = self.station.config.queue_packets as Nanos * longest;
        let wanted = (waiting + self.usual_arrivals * 5 / 4).min(full_queue.max(waiting));
        let header = self.header_time(now);
        let room = self.max_length().saturating_sub(2 * header);
        // A full turn ends with the last whole packet, and the rest would go unused.
        let room = match self.backlog().all(|msdu| self.packet_time(msdu) == longest) {
            true if waiting >= room => room - room.checked_rem(longest).unwrap_or(0),
            _ => room,
        };
        (2 * header + self.gaps.frame + wanted.min(room)).max(header + longest)
    }

    /// Notes by when each receiver's answer to this turn will have been heard.
    fn await_answers(&mut self, turn: &Span, next: Option<&Span>) {
        let gaps = self.gaps;
        for link in &mut self.outbound {
            let answer_due = match self.schedule.next_turn(link.to) {
                Some(theirs) if theirs.start + gaps.guard >= turn.end + gaps.answer => {
                    // A busy receiver repeats its answer, so a host that is late need cost no retry.
                    let grace = match self.schedule.is_granted(link.to) {
                        true => gaps.guard + gaps.answer / 4,
                        false => gaps.guard + gaps.answer / 2,
                    };
                    theirs.start + gaps.answer + grace
                }
                // Its next turn comes too soon, so the answer is in the one after.
                _ => next.unwrap_or(turn).end + 2 * gaps.own,
            };
            link.date_attempts(turn, answer_due);
        }
    }

    fn transmit(&mut self, turn: Span, mut frames: Vec<Outgoing>) {
        let config = &self.station.config;
        set_durations(&mut frames, &self.station);
        let end = self
            .burst
            .begin(turn.start, frames, self.gaps.frame, config);
        self.schedule.own_last = turn.start..end;
        self.occupancy.add(&self.schedule.own_last);
    }
}
