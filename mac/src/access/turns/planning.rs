//! When to take the next turn.

use rand::RngExt;

use super::Turns;
use super::spans::{Obstacles, Span, moved};
use crate::access::outbound::Outbound;
use crate::{Nanos, NodeId};

/// A router may wait this long before it acts on a broadcast, as all its neighbours do.
const REACTION: Nanos = 50_000_000;

/// Neighbours heard within this time are taken to have heard the same broadcast.
const NEIGHBOR_MEMORY: Nanos = 60_000_000_000;

/// A backoff spreads short turns, of about this many headers, over a place for each neighbour and
/// this many more.
const SHORT_TURN_HEADERS: Nanos = 4;
const SPARE_PLACES: Nanos = 4;

/// After a loss, this many unannounced turns back off first. Flows with one period would otherwise
/// collide on every packet.
const WARY_TURNS: u32 = 8;

/// Losses in a row beyond this many no longer double the window for a new place.
const MAX_LOSSES: u32 = 4;

#[derive(Clone, Debug)]
pub(super) enum Plan {
    Idle,
    /// It has something to send and no turn, and looks for a gap.
    Searching(Search),
    /// It has announced this turn, or a neighbour has granted it.
    Reserved(Span),
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Search {
    earliest: Nanos,
    /// From then on it takes any chance.
    deadline: Nanos,
    has_backed_off: bool,
}

/// What the channel has shown lately, apart from announcements.
#[derive(Debug, Default)]
pub(super) struct Sensed {
    pub(super) is_busy: bool,
    /// Since when our turn has waited for a carrier to end.
    pub(super) deferring_since: Option<Nanos>,
    /// The end of the last broadcast heard.
    pub(super) broadcast: Option<Nanos>,
    /// The end of the last frame that could not be decoded.
    pub(super) garbled: Nanos,
}

/// Whether our turns get through.
#[derive(Debug, Default)]
pub(super) struct Feedback {
    /// Since our last turn, a neighbour has repeated its announcement or acknowledged a packet.
    pub(super) is_confirmed: bool,
    /// Since our last turn, a neighbour that it was meant for has shown that it missed it.
    pub(super) is_missed: bool,
    /// Turns in a row that were lost. One that nobody at all confirmed counts as the second.
    losses: u32,
    wary_turns: u32,
}

impl Feedback {
    /// Closes the account of our last turn.
    pub(super) fn settle(&mut self) {
        self.losses = match (self.is_missed, self.is_confirmed) {
            (false, _) => 0,
            // One neighbour's silence says more about that link than about our place.
            (true, true) => 1,
            (true, false) => (self.losses + 1).clamp(2, MAX_LOSSES),
        };
        self.wary_turns = match self.is_missed {
            true => WARY_TURNS,
            false => self.wary_turns.saturating_sub(1),
        };
        (self.is_missed, self.is_confirmed) = (false, false);
    }
}

impl Turns {
    /// Takes what a neighbour's header, which ended at `end`, says of our own next turn.
    pub(super) fn take_own_turn(
        &mut self,
        end: Nanos,
        from: NodeId,
        repeated: Option<Span>,
        granted: Option<Span>,
    ) {
        let (guard, own_end) = (self.gaps.guard, self.schedule.own_last.end);
        let is_ahead = |turn: &Span| turn.start > end.max(own_end + guard);
        let should_know = own_end <= self.known_to(from) && self.partners().contains(&from);
        match (&mut self.plan, repeated.filter(is_ahead)) {
            (Plan::Reserved(own), Some(turn)) => {
                self.feedback.is_confirmed = true;
                // Our own time comes back with the errors of both ways.
                if turn.start > own.start + 2 * guard {
                    *own = moved(own, turn.start);
                }
            }
            (Plan::Reserved(own), None) => {
                self.feedback.is_missed |= should_know && own.start > end + guard;
            }
            _ => {
                if let Some(turn) = granted.filter(is_ahead) {
                    self.plan = Plan::Reserved(turn);
                }
            }
        }
    }

    /// Sends if the time has come, and sets when to look again.
    pub(super) fn follow_plan(&mut self, now: Nanos) {
        if self.judge_silence(now) {
            // The owner may take back what was queued behind a failed packet, so it hears first.
            return self.due = Some(now);
        }
        self.repeats.expire(now);
        self.schedule.set_partners(&self.partners());
        let next = match self.plan.clone() {
            Plan::Reserved(turn) => Some(self.keep_reservation(now, turn)),
            _ if !self.has_work() => None,
            Plan::Searching(search) => Some(self.search(now, search)),
            Plan::Idle => {
                let search = self.begin_search(now);
                Some(self.search(now, search))
            }
        };
        let wake = match next {
            None => {
                (self.plan, self.sensed.deferring_since) = (Plan::Idle, None);
                None
            }
            Some((start, _)) if start > now => Some(start),
            Some((_, room)) => self.defer_to_carrier(now).or_else(|| {
                self.plan = self.take_turn(now, room).map_or(Plan::Idle, Plan::Reserved);
                Some(self.schedule.own_last.end)
            }),
        };
        let answers_due = self.outbound.iter().filter_map(Outbound::answer_due);
        self.due = answers_due.chain(wake).chain(self.repeats.deadline()).min();
    }

    fn has_work(&self) -> bool {
        self.backlog().next().is_some() || self.inbound.owed().next().is_some()
    }

    fn begin_search(&mut self, now: Nanos) -> Search {
        let own_last = &self.schedule.own_last;
        // A half-duplex radio must turn back first, and an answer that is due must be heard.
        let pause = match self.outbound.iter().any(Outbound::is_awaiting) {
            _ if own_last.is_empty() => 0,
            true => self.gaps.own,
            false => self.gaps.neighbor,
        };
        let mut earliest = now.max(own_last.end + pause);
        if self.feedback.is_missed {
            earliest += self.draw_place(self.min_length(now), self.feedback.losses.max(2));
        }
        let is_recent = |end: Nanos| now < end + self.reaction_time();
        let backs_off = self.sensed.broadcast.is_some_and(is_recent)
        // Nothing would tell us that a broadcast collides with the same periodic packet each time.
        || self.backlog().any(|(msdu, _)| msdu.to.is_none()) || self.feedback.wary_turns > 0;
        self.search_from(earliest, backs_off)
    }

    /// From the end of a broadcast until what it prompts has been heard.
    pub(super) fn reaction_time(&self) -> Nanos {
        self.gaps.own + REACTION
    }

    fn search_from(&mut self, time: Nanos, backs_off: bool) -> Search {
        let earliest = time
            + if backs_off {
                self.draw_backoff(time)
            } else {
                0
            };
        Search {
            earliest,
            deadline: earliest + self.hold_time(),
            has_backed_off: backs_off,
        }
    }

    fn draw_backoff(&mut self, now: Nanos) -> Nanos {
        let neighbors = (self.schedule).neighbor_count(now.saturating_sub(NEIGHBOR_MEMORY));
        let places = SPARE_PLACES + neighbors as Nanos;
        (self.station.rng).random_range(0..=places * SHORT_TURN_HEADERS * self.gaps.empty_header)
    }

    /// A random shift within a window that has room for two to the power `doublings` turns.
    /// From the first doubling on it is also as long as the turns around us, since a station that we
    /// know nothing of may be drowning ours with one like them.
    pub(super) fn draw_place(&mut self, length: Nanos, doublings: u32) -> Nanos {
        let place = self.gaps.neighbor + length.min(2 * self.gaps.answer);
        let escape = self.schedule.longest_turn() * Nanos::from(doublings.min(2));
        self.station
            .rng
            .random_range(0..=(place << doublings).max(escape))
    }

    /// The start of an unannounced turn, and how long it may last.
    fn search(&mut self, now: Nanos, mut search: Search) -> (Nanos, Nanos) {
        let (length, obstacles) = (self.min_length(now), self.obstacles(now));
        let margin = (self.gaps.guard - self.gaps.empty_header) / 3;
        let (answer, empty_header) = (self.gaps.answer, self.gaps.empty_header);
        let [all, audible] = [true, false].map(|hidden| self.schedule.on_air(now, margin, hidden));
        // The first chance for a bare header, and the last moment at which a better one is worth it.
        // While it can, it waits until no hidden station would drown the header at a neighbour.
        let chances = |search: &Search| {
            let earliest = search.earliest.max(now);
            let bare = match all.first_fit(earliest, empty_header) {
                clear if clear <= search.deadline => clear,
                _ => audible.first_fit(earliest, empty_header),
            };
            (bare, (bare + 2 * answer).min(search.deadline).max(bare))
        };
        let mut start = obstacles.first_fit(search.earliest.max(now), length);
        if !search.has_backed_off && start > search.earliest.max(now) && start <= chances(&search).1
        {
            // Others may be waiting for the same gap.
            (search.earliest, search.has_backed_off) = (start + self.draw_backoff(now) / 4, true);
            start = obstacles.first_fit(search.earliest, length);
        }
        self.plan = Plan::Searching(search);
        let (bare, latest) = chances(&search);
        // It may well collide, so it is kept short.
        let longest = length.max(2 * answer);
        if start <= latest {
            return (start, obstacles.room(start).min(longest));
        }

        // Busy neighbours leave no gap for a whole turn. So it sends between two of theirs, where
        // all can hear it but the one that goes next.
        let first = self.backlog().next().and_then(|(msdu, _)| msdu.to);
        let must_hear = |node| Some(node) == first || self.inbound.owed().any(|it| it == node);
        let obstacles = self.schedule.obstacles(now, |node| match must_hear(node) {
            true => self.gaps.neighbor,
            false => self.gaps.guard,
        });
        let start = obstacles.first_fit(search.earliest.max(now), length);
        if start <= latest {
            return (start, obstacles.room(start).min(longest));
        }

        // Failing that, a bare header fits in any guard, and announces a turn.
        let header = self.header_time(now);
        (
            bare,
            if audible.room(bare) >= header {
                header
            } else {
                0
            },
        )
    }

    /// The start of the turn that we hold, and how long it may last.
    fn keep_reservation(&mut self, now: Nanos, announced: Span) -> (Nanos, Nanos) {
        let mut turn = announced.clone();
        while let Some(start) = self.schedule.put_off(self.station.id, &turn) {
            turn = moved(&turn, start);
        }
        // Nobody knows of the new time, so later turns could go on pushing it back.
        if turn.start > announced.start + 4 * self.gaps.answer {
            let search = self.search_from(now.max(announced.start), true);
            return self.search(now, search);
        }
        let length = turn.end - turn.start;
        if turn.start > now {
            return (turn.start, length);
        }
        // It may run on into free time, though not for long, since nobody expects that.
        let free = self.obstacles(now).room(now);
        (now, free.clamp(length, length + 2 * self.gaps.answer))
    }

    /// The turns of others, as ours must avoid them.
    fn obstacles(&self, now: Nanos) -> Obstacles {
        let mut obstacles = self.schedule.obstacles(now, |_| self.gaps.neighbor);
        // An acknowledgement waits for the rest of its turn, and for the packets that this prompts.
        for node in self.inbound.owed() {
            obstacles.add(&(0..self.schedule.last_turn(node).end), self.gaps.answer);
        }
        obstacles
    }

    /// When to look again, if the turn must wait for a stranger. What we sense is as old as a turn
    /// takes to be heard, so it says nothing new about the turns that we know of. An announced turn
    /// that has been getting through does not wait, and no turn waits for ever.
    fn defer_to_carrier(&mut self, now: Nanos) -> Option<Nanos> {
        let sensed = now.saturating_sub(self.gaps.answer + self.gaps.guard)..now;
        let is_safe = matches!(self.plan, Plan::Reserved(_)) && self.feedback.losses == 0;
        if self.sensed.is_busy && !is_safe && !self.schedule.explains(&sensed) {
            let limit = *self.sensed.deferring_since.get_or_insert(now) + self.hold_time();
            if now < limit {
                return Some(limit);
            }
        }
        (self.sensed.deferring_since.take()).filter(|_| !self.sensed.is_busy)?;
        let search = self.search_from(now, true);
        self.plan = Plan::Searching(search);
        Some(search.earliest)
    }

    /// Judges the attempts whose answers are overdue. Returns whether the owner has news of that.
    fn judge_silence(&mut self, now: Nanos) -> bool {
        let events = self.station.events.len();
        self.pass_unheard_turns(now.saturating_sub(self.gaps.answer + self.gaps.guard));
        // Frames that collide are not silence.
        let is_silent = self.sensed.garbled <= self.schedule.own_last.end;
        for place in 0..self.outbound.len() {
            self.feedback.is_missed |= self.judge(now, place, |it| it.answer_due <= now, is_silent);
        }
        self.station.events.len() > events
    }

    /// Gives a receiver a turn for its answer. If its last ones went unheard, it gets another place.
    pub(super) fn grant(&mut self, node: NodeId, turn: &Span, length: Nanos) -> Span {
        let window = self.schedule.longest_turn().max(turn.end - turn.start);
        let window = window * Nanos::from(self.schedule.missed(node).saturating_sub(1).min(2));
        let earliest = turn.end + self.gaps.answer + self.station.rng.random_range(0..=window);
        self.schedule.grant(node, earliest, length)
    }

    /// Chooses the next turn, for the present one to announce. A station whose turns get through
    /// takes the first gap, which is the place that it had. One whose turn was lost draws another.
    pub(super) fn reserve(&mut self, turn: &Span, length: Nanos) -> Span {
        let (partners, gaps) = (self.partners(), self.gaps);
        self.schedule.set_partners(&partners);
        let gap = |node| match partners.contains(&node) {
            true => gaps.partner(),
            false => gaps.neighbor,
        };
        let mut obstacles = self.schedule.obstacles(turn.start, gap);
        self.schedule.add_expected(&mut obstacles, turn.start, gap);
        let mut earliest = turn.end + gaps.own;
        // Full-duplex turns lie so close that we could go twice before a partner has answered once.
        if gaps.deafness == 0 {
            let theirs = partners
                .iter()
                .filter_map(|&it| self.schedule.next_turn(it));
            earliest = theirs.map(|turn| turn.end).fold(earliest, Nanos::max);
        }
        let mut start = obstacles.first_fit(earliest, length);
        if let Some(doublings) = self.feedback.losses.checked_sub(1) {
            start = obstacles.first_fit(start + self.draw_place(length, doublings), length);
        }
        start..start + length
    }
}
