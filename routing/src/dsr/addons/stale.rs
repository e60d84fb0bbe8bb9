//! Stale marking and host recovery: Chuan and Kuo, "Cache Management of Dynamic Source Routing for
//! Fault Tolerance in Mobile Ad Hoc Networks".

use std::collections::BTreeMap;

use crate::dsr::Dsr;
use crate::dsr::cache::{BreakSource, Origin, Purpose};
use crate::dsr::config::{Config, StaleMarking};
use crate::dsr::extension::{MAX_NOTICES, Notice};
use crate::dsr::path::{Link, Path, is_route, joined, position};
use crate::{Action, Host, LinkState, Nanos, NodeId, Report};

/// A stale route loses to a fresh one that is up to this many hops longer.
const STALE_HOPS: u32 = 2;

/// Far more neighbours than a shared channel can serve.
const MAX_NEIGHBORS: usize = 1024;

/// Routes that a restarted node holds while it waits to hear from their next hops.
const MAX_OFFERS: usize = 256;

// The adaptive threshold settles where one break comes unannounced for five false alarms.
const RAISE_DB: f32 = 0.5;
const LOWER_DB: f32 = 0.1;
const MAX_ABOVE_USABLE_DB: f32 = 12.0;

#[derive(Debug)]
struct Mark {
    neighbor: NodeId,
    since: Nanos,
    /// Whether the neighbour fell silent, and was not heard weakly.
    is_silent: bool,
    /// Routes from this node that the neighbour has vouched for since.
    confirmed: Vec<Path>,
}

/// What a node has heard since its restart.
#[derive(Debug, Default)]
struct Recovery {
    until: Nanos,
    alive: Vec<NodeId>,
    /// Routes from this node that a neighbour believes in, with that neighbour.
    offers: Vec<(NodeId, Path)>,
}

#[derive(Debug)]
pub(super) struct Marks {
    /// Oldest first.
    marks: Vec<Mark>,
    /// When each neighbour was last heard, until it is marked for its silence.
    heard: BTreeMap<NodeId, Nanos>,
    /// Zero where silence marks nothing.
    silence: Nanos,
    next_check: Option<Nanos>,
    mode: StaleMarking,
    is_adaptive: bool,
    recovery: Recovery,
    period: Nanos,
    fixed_period: Nanos,
    weak_snr_db: f32,
    usable_snr_db: f32,
}

impl Marks {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        let period = host.timer(config.stale_period_s, 50);
        Self {
            marks: Vec::new(),
            heard: BTreeMap::new(),
            // A link map ages its readings instead.
            silence: match config.stale_marking == StaleMarking::Off || config.link_map {
                true => 0,
                false => host.timer(config.silence_s, 250),
            },
            next_check: None,
            mode: config.stale_marking,
            is_adaptive: config.adaptive_marking,
            recovery: Recovery::default(),
            period,
            fixed_period: period,
            weak_snr_db: host.weak_snr_db,
            usable_snr_db: host.usable_snr_db,
        }
    }

    pub(super) fn is_marked(&self, neighbor: NodeId) -> bool {
        self.place(neighbor).is_some()
    }

    /// `route` starts at this node.
    pub(super) fn is_stale(&self, route: &[NodeId]) -> bool {
        let mark = route.get(1).and_then(|&neighbor| self.place(neighbor));
        mark.is_some_and(|i| {
            !self.marks[i]
                .confirmed
                .iter()
                .any(|whole| whole.starts_with(route))
        })
    }

    /// What `route` costs beyond its length, in half hops. `None` rules it out.
    pub(super) fn penalty(&self, route: &[NodeId], purpose: Purpose) -> Option<u32> {
        match (purpose, self.mode) {
            _ if !self.is_stale(route) => Some(0),
            (Purpose::Reply(_), _) => None,
            (_, StaleMarking::Keep) => Some(2 * STALE_HOPS + 1),
            _ => Some(0),
        }
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.discard_time().into_iter().chain(self.next_check).min()
    }

    fn discard_time(&self) -> Option<Nanos> {
        let oldest = self.marks.first().filter(|_| self.discards());
        oldest.map(|mark| mark.since + self.period)
    }

    fn discards(&self) -> bool {
        self.mode == StaleMarking::Discard
    }

    fn place(&self, neighbor: NodeId) -> Option<usize> {
        self.marks.iter().position(|mark| mark.neighbor == neighbor)
    }

    fn take(&mut self, neighbor: NodeId) -> Option<Mark> {
        self.place(neighbor).map(|i| self.marks.remove(i))
    }
}

impl Dsr {
    /// The paper's table 2.1.
    pub(super) fn take_link_state(&mut self, now: Nanos, neighbor: NodeId, state: LinkState) {
        match state {
            _ if self.addons.marks.mode == StaleMarking::Off => {}
            LinkState::Weak => self.mark(now, neighbor, false),
            LinkState::Good if self.addons.marks.is_marked(neighbor) => {
                self.adapt_threshold(-LOWER_DB);
                if !self.addons.marks.discards() || !self.ask_to_confirm(now, neighbor) {
                    self.unmark(neighbor);
                }
            }
            LinkState::Good => {}
            // Under `Keep`, the failure may yet prove to be congestion.
            LinkState::Broken if !self.addons.marks.discards() => {}
            LinkState::Broken => match self.addons.marks.take(neighbor) {
                Some(mark) => self.adapt_period(now - mark.since),
                None => self.adapt_threshold(RAISE_DB),
            },
        }
    }

    fn mark(&mut self, now: Nanos, neighbor: NodeId, is_silent: bool) {
        let old = self.addons.marks.take(neighbor);
        let since = (old.filter(|mark| mark.confirmed.is_empty())).map_or(now, |mark| mark.since);
        let marks = &mut self.addons.marks.marks;
        marks.drain(..(marks.len() + 1).saturating_sub(MAX_NEIGHBORS));
        let mark = Mark {
            neighbor,
            since,
            is_silent,
            confirmed: Vec::new(),
        };
        marks.insert(marks.partition_point(|mark| mark.since <= since), mark);
        let stale = true;
        self.outbox.report(Report::Marked { neighbor, stale });
    }

    /// Any frame from a neighbour ends its silence. Nothing is confirmed, since the routes beyond it
    /// were as idle, and nobody would vouch for them.
    pub(super) fn take_frame(&mut self, now: Nanos, neighbor: NodeId) {
        let marks = &mut self.addons.marks;
        if marks.silence == 0
            || (marks.heard.len() >= MAX_NEIGHBORS && !marks.heard.contains_key(&neighbor))
        {
            return;
        }
        marks.next_check.get_or_insert(now + marks.silence);
        if marks.heard.insert(neighbor, now).is_none()
            && let Some(place) = marks.place(neighbor)
            && marks.marks[place].is_silent
        {
            self.unmark(neighbor);
        }
    }

    /// Section 2.8: a neighbour that is no longer heard may have left unnoticed.
    pub(super) fn mark_silent(&mut self, now: Nanos) {
        let marks = &mut self.addons.marks;
        if marks.next_check.is_none_or(|due| now < due) {
            return;
        }
        let silence = marks.silence;
        let silent = marks
            .heard
            .extract_if(.., |_, heard| *heard + silence <= now);
        let silent: Vec<_> = silent.map(|(neighbor, _)| neighbor).collect();
        // Neighbours fall silent at different times, and one check serves several.
        let first = marks.heard.values().min();
        marks.next_check = first.map(|heard| (heard + silence).max(now + silence / 8));
        for neighbor in silent {
            if !self.addons.marks.is_marked(neighbor)
                && !self.paths_through(now, neighbor).is_empty()
            {
                self.mark(now, neighbor, true);
            }
        }
    }

    fn unmark(&mut self, neighbor: NodeId) {
        self.addons.marks.take(neighbor);
        self.outbox.report(Report::Marked {
            neighbor,
            stale: false,
        });
    }

    fn adapt_threshold(&mut self, step_db: f32) {
        if self.addons.marks.is_adaptive && self.addons.marks.discards() {
            let Marks {
                weak_snr_db,
                usable_snr_db,
                ..
            } = &mut self.addons.marks;
            *weak_snr_db = (*weak_snr_db + step_db)
                .min(*usable_snr_db + MAX_ABOVE_USABLE_DB)
                .max(*usable_snr_db);
            self.outbox.push(Action::WeakBelow(*weak_snr_db));
        }
    }

    /// Moves the period towards the time that a weak link was seen to last.
    fn adapt_period(&mut self, lasted: Nanos) {
        if self.addons.marks.is_adaptive {
            let Marks {
                period,
                fixed_period,
                ..
            } = &mut self.addons.marks;
            *period = ((7 * *period + lasted) / 8).clamp(*fixed_period / 8, *fixed_period * 8);
        }
    }

    fn paths_through(&self, now: Nanos, neighbor: NodeId) -> Vec<Path> {
        let mut paths = self.cache.paths(now);
        paths.retain(|path| path[1] == neighbor);
        paths.sort();
        paths.dedup();
        paths.truncate(MAX_NOTICES);
        paths
    }

    /// Returns whether there was any route to ask about.
    fn ask_to_confirm(&mut self, now: Nanos, neighbor: NodeId) -> bool {
        let paths = self.paths_through(now, neighbor);
        self.tell(
            now,
            Some(neighbor),
            paths
                .iter()
                .map(|path| Notice::Confirm(path[1..].into()))
                .collect(),
        );
        !paths.is_empty()
    }

    /// Section 2.5.
    pub(super) fn discard_stale(&mut self, now: Nanos) {
        while self
            .addons
            .marks
            .discard_time()
            .is_some_and(|deadline| deadline <= now)
        {
            let Mark {
                neighbor,
                confirmed,
                ..
            } = self.addons.marks.marks.remove(0);
            let had_routes = self.discard(
                now,
                Link {
                    from: self.id,
                    to: neighbor,
                },
            );
            for route in &confirmed {
                self.learn(now, route, Origin::Reply);
            }
            if had_routes && confirmed.is_empty() {
                self.adapt_period(self.addons.marks.period + self.addons.marks.period / 8);
                self.tell_if_unreachable(now, neighbor);
            }
        }
    }

    fn discard(&mut self, now: Nanos, link: Link) -> bool {
        let removal = self.forget(now, link, BreakSource::Received);
        self.notify(now, link, removal.notify, &Default::default());
        removal.known
    }

    fn tell_if_unreachable(&mut self, now: Nanos, node: NodeId) {
        if self
            .cache
            .paths(now)
            .iter()
            .all(|path| !path.contains(&node))
        {
            self.tell(now, None, vec![Notice::LinkBroken(node)]);
        }
    }

    /// Section 2.6.
    pub(super) fn ask_for_recovery(&mut self, now: Nanos) {
        if self.addons.marks.discards() {
            self.addons.marks.recovery.until = now + self.addons.marks.period;
            self.tell(now, None, vec![Notice::HostNeedsRecovery]);
        }
    }

    /// Sends to one neighbour, or to all.
    fn tell(&mut self, now: Nanos, neighbor: Option<NodeId>, notices: Vec<Notice>) {
        if !notices.is_empty() {
            let mut packet = self.message(
                neighbor
                    .map(|neighbor| Path::from_slice(&[self.id, neighbor]))
                    .unwrap_or_default(),
            );
            packet.ip.ttl = 1;
            packet.extensions.notices = notices;
            self.transmit_jittered(now, &packet);
        }
    }

    pub(super) fn take_notices(&mut self, now: Nanos, from: NodeId, notices: &[Notice]) {
        if notices.is_empty() || !self.addons.marks.discards() {
            return;
        }
        let recovering = now < self.addons.marks.recovery.until;
        let mut answers = Vec::new();
        for notice in notices {
            match notice {
                Notice::Confirm(route) if route[0] != self.id => {}
                Notice::Confirm(route) if self.vouches_for(now, from, route) => {
                    answers.push(Notice::RouteOk(route.clone()))
                }
                Notice::Confirm(route)
                    if recovering && self.addons.marks.recovery.offers.len() < MAX_OFFERS =>
                {
                    self.addons
                        .marks
                        .recovery
                        .offers
                        .push((from, route.clone()));
                }
                Notice::RouteOk(route) if route[0] == from => {
                    self.restore(now, from, joined(&[self.id], route))
                }
                Notice::LinkBroken(node) => self.take_link_broken(now, from, *node),
                Notice::HostNeedsRecovery if !self.ask_to_confirm(now, from) => {
                    answers.push(Notice::Neighbor)
                }
                _ => {}
            }
        }
        self.tell(now, Some(from), answers);
        if recovering {
            self.recover(now, from);
        }
    }

    /// Section 2.4: only a fresh route that matches is vouched for.
    fn vouches_for(&mut self, now: Nanos, asker: NodeId, route: &[NodeId]) -> bool {
        let cost = |cached: &[NodeId]| {
            (cached == route && !self.addons.marks.is_stale(cached)).then_some(0)
        };
        route.len() == 1
            || self
                .cache
                .find(now, route[route.len() - 1], Purpose::Reply(asker), &cost)
                .is_some()
    }

    fn restore(&mut self, now: Nanos, neighbor: NodeId, route: Path) {
        let Some(i) = self
            .addons
            .marks
            .place(neighbor)
            .filter(|_| is_route(&route))
        else {
            return;
        };
        let confirmed = &mut self.addons.marks.marks[i].confirmed;
        if confirmed.len() < MAX_NOTICES {
            confirmed.push(route);
        }
        let unconfirmed = |path: &Path| path[1] == neighbor && self.addons.marks.is_stale(path);
        if !self.cache.paths(now).iter().any(unconfirmed) {
            self.unmark(neighbor);
        }
    }

    fn take_link_broken(&mut self, now: Nanos, from: NodeId, node: NodeId) {
        let mut discarded = false;
        for path in self.cache.paths(now) {
            if let (Some(via), Some(end)) = (position(&path, from), position(&path, node))
                && via < end
            {
                discarded |= self.discard(
                    now,
                    Link {
                        from: path[end - 1],
                        to: node,
                    },
                );
            }
        }
        if discarded {
            self.tell_if_unreachable(now, node);
        }
    }

    /// Section 2.7: a route is taken back once its next hop has been heard from.
    fn recover(&mut self, now: Nanos, heard: NodeId) {
        let Recovery { alive, offers, .. } = &mut self.addons.marks.recovery;
        if !alive.contains(&heard) && alive.len() < MAX_NEIGHBORS {
            alive.push(heard);
        }
        let proven: Vec<_> = offers
            .extract_if(.., |(_, route)| alive.contains(&route[1]))
            .collect();
        for (neighbor, route) in proven {
            self.learn(now, &route, Origin::Reply);
            self.tell(now, Some(neighbor), vec![Notice::RouteOk(route)]);
        }
    }
}
