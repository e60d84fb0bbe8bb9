//! Who will send when, as far as one station knows: its neighbours from their own word, and their
//! neighbours from hearsay. No clock is shared, so all times are the station's own.

use super::gaps::Gaps;
use super::spans::{Obstacles, Span, is_within, moved};
use crate::{Nanos, NodeId};

/// Beyond this many, the station that has been quiet longest is forgotten.
pub(super) const MAX_PEERS: usize = 128;

/// A station counts as another's neighbour for this many of the other's headers after it was listed.
const LISTED_FOR: u8 = 4;

/// A station that we heard in fewer of its last eight turns is as good as hidden, unless packets
/// pass between us.
const MIN_HEARD_TURNS: u32 = 6;

#[derive(Debug, Default)]
struct Peer {
    id: NodeId,
    /// When we last heard it ourselves.
    heard: Option<Nanos>,
    /// Its turns in a row that went by in silence while we listened.
    missed: u32,
    /// A bit for each of its last eight turns while we listened, set if we missed it.
    misses: u8,
    /// Whether it has missed a turn that it had announced, and not been heard since.
    is_overdue: bool,
    /// Whether packets have lately passed between us.
    is_partner: bool,
    /// Its latest turn that has begun.
    last: Span,
    next: Option<Span>,
    /// Whether `next` is only a grant, which it may not have heard.
    is_granted: bool,
    /// Whether it took `last` unheard, and has probably announced another turn in it.
    is_expected: bool,
    /// Its neighbours, each with the number of its headers that have come since it listed them.
    listed: Vec<(NodeId, u8)>,
}

impl Peer {
    fn is_neighbor(&self) -> bool {
        self.heard.is_some() && (self.is_partner || self.misses.count_zeros() >= MIN_HEARD_TURNS)
    }

    fn lists(&self, node: NodeId) -> bool {
        self.listed.iter().any(|(other, _)| *other == node)
    }

    fn is_next_to(&self, other: &Self) -> bool {
        self.lists(other.id) || other.lists(self.id)
    }

    fn turns(&self) -> impl Iterator<Item = &Span> {
        [&self.last].into_iter().chain(&self.next)
    }
}

#[derive(Debug)]
pub(super) struct Schedule {
    gaps: Gaps,
    peers: Vec<Peer>,
    /// Our own latest turn.
    pub(super) own_last: Span,
}

impl Schedule {
    pub(super) fn new(gaps: Gaps) -> Self {
        Self {
            gaps,
            peers: Vec::new(),
            own_last: 0..0,
        }
    }

    fn get(&self, node: NodeId) -> Option<&Peer> {
        self.peers.iter().find(|peer| peer.id == node)
    }

    fn entry(&mut self, node: NodeId) -> &mut Peer {
        let place = self.peers.iter().position(|peer| peer.id == node);
        let place = place.unwrap_or_else(|| {
            if self.peers.len() >= MAX_PEERS {
                let active_until = |peer: &Peer| peer.turns().map(|turn| turn.end).max();
                let quietest = (0..MAX_PEERS).min_by_key(|&i| active_until(&self.peers[i]));
                self.peers.remove(quietest.unwrap_or(0));
            }
            self.peers.push(Peer {
                id: node,
                ..Peer::default()
            });
            self.peers.len() - 1
        });
        &mut self.peers[place]
    }

    /// Takes any frame of a neighbour, which shows that it sends from `turn.start` to `turn.end`.
    /// Returns whether it is the first that we hear of that turn.
    pub(super) fn hear_frame(&mut self, node: NodeId, turn: Span) -> bool {
        let guard = self.gaps.guard;
        let peer = self.entry(node);
        (peer.heard, peer.missed, peer.is_overdue) = (Some(turn.start), 0, false);
        let is_new = turn.start > peer.last.end + guard;
        if !is_new {
            peer.last.end = turn.end.max(peer.last.start);
        } else {
            peer.misses <<= 1;
            peer.last = turn;
            peer.next.take_if(|next| next.start < peer.last.end + guard);
            peer.is_expected = peer.next.is_none();
        }
        is_new
    }

    /// Takes the turns that a neighbour's header lists for itself and for others.
    pub(super) fn hear_header(
        &mut self,
        from: NodeId,
        reservations: impl Iterator<Item = (NodeId, Span)>,
        grants: impl Iterator<Item = (NodeId, Span)>,
    ) {
        let sender = self.entry(from);
        let mut listed = std::mem::take(&mut sender.listed);
        (sender.next, sender.is_granted, sender.is_expected) = (None, false, false);
        listed.iter_mut().for_each(|(_, age)| *age += 1);
        listed.retain(|(_, age)| *age < LISTED_FOR);
        let grants = grants.map(|turn| (turn, true));
        for ((node, turn), is_grant) in reservations.map(|turn| (turn, false)).chain(grants) {
            if node != from {
                listed.retain(|(other, _)| *other != node);
                listed.push((node, 0));
            }
            self.note(node, turn, is_grant);
        }
        listed.drain(..listed.len().saturating_sub(MAX_PEERS));
        self.entry(from).listed = listed;
    }

    /// Of two times for one turn the later holds, since turns are only ever put off.
    fn note(&mut self, node: NodeId, turn: Span, is_grant: bool) {
        let guard = self.gaps.guard;
        let peer = self.entry(node);
        let is_news = match &peer.next {
            _ if turn.start < peer.last.end + guard => false,
            None => true,
            Some(_) if peer.is_granted != is_grant => peer.is_granted,
            Some(known) => turn.start > known.start + guard,
        };
        if is_news {
            (peer.next, peer.is_granted) = (Some(turn), is_grant);
        }
    }

    /// Notes the turns that began before `time` without our hearing them. Returns the neighbours
    /// that have now been silent for `silent_turns`.
    pub(super) fn pass(&mut self, time: Nanos, silent_turns: u32) -> Vec<NodeId> {
        let (own, deafness) = (self.own_last.clone(), self.gaps.deafness);
        let mut silent = Vec::new();
        for peer in &mut self.peers {
            if let Some(turn) = peer.next.take_if(|turn| turn.start < time) {
                if peer.heard.is_some() && !is_within(&own, &turn, deafness) {
                    peer.missed = peer.missed.saturating_add(1);
                    peer.is_overdue |= !peer.is_granted;
                    peer.misses = peer.misses << 1 | 1;
                    silent.extend((peer.missed == silent_turns).then_some(peer.id));
                }
                (peer.last, peer.is_expected) = (turn, !peer.is_granted);
            }
        }
        silent
    }

    pub(super) fn next_turn(&self, node: NodeId) -> Option<Span> {
        self.get(node)?.next.clone()
    }

    pub(super) fn set_partners(&mut self, partners: &[NodeId]) {
        for peer in &mut self.peers {
            peer.is_partner = partners.contains(&peer.id);
        }
    }

    pub(super) fn last_turn(&self, node: NodeId) -> Span {
        self.get(node).map_or(0..0, |peer| peer.last.clone())
    }

    pub(super) fn last_heard(&self, node: NodeId) -> Nanos {
        self.get(node).and_then(|peer| peer.heard).unwrap_or(0)
    }

    pub(super) fn is_granted(&self, node: NodeId) -> bool {
        self.get(node).is_some_and(|peer| peer.is_granted)
    }

    /// Its turns in a row that went by in silence while we listened.
    pub(super) fn missed(&self, node: NodeId) -> u32 {
        self.get(node).map_or(0, |peer| peer.missed)
    }

    /// The longest of the turns that others have taken since our own.
    pub(super) fn longest_turn(&self) -> Nanos {
        let turns = self.peers.iter().map(|peer| &peer.last);
        let recent = turns.filter(|turn| turn.end > self.own_last.start);
        recent.map(|turn| turn.end - turn.start).max().unwrap_or(0)
    }

    /// The neighbours that have missed an announced turn, but fewer than `limit` in a row.
    pub(super) fn overdue(&self, limit: u32) -> impl Iterator<Item = NodeId> {
        let is_overdue = move |peer: &&Peer| peer.is_overdue && peer.missed < limit;
        self.peers.iter().filter(is_overdue).map(|peer| peer.id)
    }

    /// The neighbours that have been heard since `time`.
    pub(super) fn neighbor_count(&self, time: Nanos) -> usize {
        let is_recent = |peer: &&Peer| peer.heard.is_some_and(|heard| heard >= time);
        self.peers.iter().filter(is_recent).count()
    }

    /// Whether a station's own turn keeps it from hearing what is sent in `span`.
    pub(super) fn is_deaf(&self, node: NodeId, span: &Span) -> bool {
        let deafness = self.gaps.deafness;
        let hides = |turn: &Span| turn.start < span.end + deafness && span.start < turn.end;
        self.get(node).is_some_and(|peer| peer.turns().any(hides))
    }

    /// Whether any turn that we know of overlaps `span`.
    pub(super) fn explains(&self, span: &Span) -> bool {
        let turns = self.peers.iter().flat_map(Peer::turns);
        (turns.chain([&self.own_last])).any(|turn| is_within(turn, span, 0))
    }

    /// Every known turn that ends after `time`, with the silence that ours must keep from it. That
    /// is `neighbor_gap` for a neighbour's, and the guard for a hidden station's.
    pub(super) fn obstacles(
        &self,
        time: Nanos,
        neighbor_gap: impl Fn(NodeId) -> Nanos,
    ) -> Obstacles {
        let mut obstacles = Obstacles::default();
        for peer in &self.peers {
            let recent = |turn: &&Span| turn.end + self.gaps.answer + self.gaps.neighbor > time;
            for turn in peer.turns().filter(recent) {
                obstacles.add(turn, self.gap_to(peer, &neighbor_gap));
            }
        }
        obstacles
    }

    /// The turns of our neighbours that end after `time`, and if asked those of hidden stations, with
    /// the same margin around each.
    pub(super) fn on_air(&self, time: Nanos, margin: Nanos, with_hidden: bool) -> Obstacles {
        let mut obstacles = Obstacles::default();
        let peers = self
            .peers
            .iter()
            .filter(|peer| with_hidden || peer.is_neighbor());
        let turns = peers
            .flat_map(Peer::turns)
            .filter(|it| it.end + margin > time);
        turns.for_each(|turn| obstacles.add(turn, margin));
        obstacles
    }

    fn gap_to(&self, peer: &Peer, neighbor_gap: impl Fn(NodeId) -> Nanos) -> Nanos {
        match peer.is_neighbor() {
            true => neighbor_gap(peer.id),
            false => self.gaps.guard,
        }
    }

    /// Adds the turns that we cannot have heard of yet. A station that went just before us, hidden
    /// or while we were deaf, has chosen its next turn by our rules and would choose the same time.
    pub(super) fn add_expected(
        &self,
        obstacles: &mut Obstacles,
        now: Nanos,
        neighbor_gap: impl Fn(NodeId) -> Nanos,
    ) {
        let mut known: Vec<_> = (self.peers.iter())
            .filter_map(|peer| Some((peer, peer.next.clone()?)))
            .collect();
        let mut unknown: Vec<_> = (self.peers.iter())
            .filter_map(|peer| match &peer.next {
                Some(turn) => (turn.start < now && !peer.is_granted).then_some((peer, turn)),
                None => (peer.is_expected && peer.last.start > self.own_last.start)
                    .then_some((peer, &peer.last)),
            })
            .collect();
        unknown.sort_by_key(|(_, turn)| turn.start);
        for (peer, last) in unknown {
            let gap = |other: &Peer| match peer.is_next_to(other) {
                true => Some(self.gaps.partner()),
                false => self.share_hearer(peer, other).then_some(self.gaps.guard),
            };
            let others = known.iter().filter(|(other, _)| other.id != peer.id);
            let after = others.filter_map(|(other, turn)| Some(turn.end + gap(other)?));
            let start = after.fold(last.end + self.gaps.own, Nanos::max);
            let turn = moved(last, start);
            obstacles.add(&turn, self.gap_to(peer, &neighbor_gap));
            known.push((peer, turn));
        }
    }

    fn share_hearer(&self, one: &Peer, other: &Peer) -> bool {
        let hears_both = |peer: &Peer| peer.lists(one.id) && peer.lists(other.id);
        (one.is_neighbor() && other.is_neighbor()) || self.peers.iter().any(hears_both)
    }

    /// Puts off those of our neighbours' turns that overlap an earlier one, if they start late
    /// enough for their owners to hear of it. Hidden stations learn of a clash in no other way.
    pub(super) fn resolve_clashes(&mut self, earliest: Nanos) {
        let neighbors = self.peers.iter_mut().filter(|peer| peer.is_neighbor());
        let mut turns: Vec<_> = neighbors.filter_map(|peer| peer.next.as_mut()).collect();
        turns.sort_by_key(|turn| turn.start);
        let mut busy_until = 0;
        for turn in turns {
            if (earliest..busy_until).contains(&turn.start) {
                *turn = moved(turn, busy_until + self.gaps.guard);
            }
            busy_until = busy_until.max(turn.end);
        }
    }

    /// Gives a neighbour the first turn of this length from `earliest` on that fits.
    pub(super) fn grant(&mut self, node: NodeId, earliest: Nanos, length: Nanos) -> Span {
        self.entry(node);
        let mut obstacles = Obstacles::default();
        if let Some(grantee) = self.get(node) {
            for peer in self.peers.iter().filter(|peer| peer.id != node) {
                let gap = match peer.is_next_to(grantee) {
                    true => self.gaps.neighbor,
                    false if peer.is_neighbor() || peer.is_granted => self.gaps.guard,
                    false => continue,
                };
                peer.turns().for_each(|turn| obstacles.add(turn, gap));
            }
        }
        let start = obstacles.first_fit(earliest, length);
        let peer = self.entry(node);
        (peer.next, peer.is_granted) = (Some(start..start + length), true);
        start..start + length
    }

    /// The turns that our neighbours have announced after `time`, earliest first.
    pub(super) fn to_repeat(&self, time: Nanos) -> Vec<(NodeId, Span)> {
        let mut turns: Vec<_> = (self.peers.iter())
            .filter(|peer| peer.is_neighbor() && !peer.is_granted)
            .filter_map(|peer| Some((peer.id, peer.next.clone()?)))
            .filter(|(_, turn)| turn.start > time)
            .collect();
        turns.sort_by_key(|(_, turn)| turn.start);
        turns
    }

    /// Where our `own` turn must go instead, if it clashes with one that begins before it. Others
    /// count on our time, so only a partner is worth moving for if the two would merely be deaf.
    pub(super) fn put_off(&self, id: NodeId, own: &Span) -> Option<Nanos> {
        let clash = |peer: &Peer, turn: &Span| {
            let (needed, wanted) = match peer.is_neighbor() && peer.is_partner {
                true => (self.gaps.deafness, self.gaps.neighbor),
                false => (0, self.gaps.guard),
            };
            // Two stations see nearly equal times in either order.
            let is_first = match turn.start.abs_diff(own.start) <= self.gaps.guard {
                true => peer.id < id,
                false => turn.start < own.start,
            };
            (is_first && turn.end + needed > own.start).then_some(turn.end + wanted)
        };
        let clashes = self.peers.iter().flat_map(|peer| {
            let announced = peer.next.iter().filter(|_| !peer.is_granted);
            ([&peer.last].into_iter().chain(announced)).filter_map(move |turn| clash(peer, turn))
        });
        clashes.max()
    }
}
