//! The link map: every link that this node has heard of, with its level each way and the
//! transmissions that a packet needs to cross it. Routes are the cheapest paths when each link costs
//! those transmissions plus its risk of having broken since it was read.

mod channel;
mod neighbor;
mod reading;

use rustc_hash::FxHashMap;

use self::channel::Channel;
use self::neighbor::Neighbor;
use self::reading::{Evidence, Reading};
use crate::dsr::extension::{HopReading, LinkReading, LinkReport};
use crate::dsr::graph::Graph;
use crate::dsr::path::{Link, Path, reversed};
use crate::{CachedRoute, Host, LinkRates, Nanos, NodeId};

/// The cost of one transmission over a safe link.
pub(super) const HOP: u64 = 1000;

// Times are in seconds, which stretch on a slow radio.
/// A reading is forgotten once the level may have drifted this far, or after this long.
const FORGET_AFTER: (f32, f32) = (30.0, 300.0);

/// A link that a flow is using counts as read this long ago, and if unknown as having this margin.
const ASSUMED: (f32, f32) = (1.0, 3.0);

/// For this long after a break, packets that are still routed over the link do not revive it.
const BREAK_HOLDS_S: f32 = 5.0;

/// A neighbour that is still heard may fail this many times as often before its link is broken.
const HEARD_RETRIES: u8 = 3;

/// A fade is taken to last this long, and makes the link cost up to this many hops more.
const FADE: (f32, f32) = (0.3, 2.0);

/// After a failure nothing goes to the neighbour for this long, so that a fade or a hidden
/// station's burst can pass while other packets use the channel. Each decibel of fading adds the second.
const PAUSE_S: (f32, f32) = (0.01, 0.015);

/// A new reading would not lower the risk that a link has anyway, so most of that is not its age's.
const FRESH_SHARE: f32 = 0.7;

/// Far more neighbours than a shared channel can serve.
const MAX_NEIGHBORS: usize = 1024;

#[derive(Debug)]
pub(super) struct LinkMap {
    id: NodeId,
    second: Nanos,
    usable_snr_db: f32,
    rates: LinkRates,
    graph: Graph<Reading>,
    neighbors: FxHashMap<NodeId, Neighbor>,
    /// Neighbours whose latest frames are not yet in the graph, since they are blacklisted.
    pending: Vec<NodeId>,
    channel: Channel,
    next_sweep: Nanos,
}

impl LinkMap {
    pub(super) fn new(host: &Host) -> Self {
        Self {
            id: host.id,
            // A busy neighbour that takes turns is heard only every few hop times.
            second: host.timer(1.0, host.packet_time.map_or(25, |_| 50)),
            usable_snr_db: host.usable_snr_db,
            rates: host.rates,
            graph: Graph::new(),
            neighbors: FxHashMap::default(),
            pending: Vec::new(),
            channel: Channel::new(),
            next_sweep: 0,
        }
    }

    fn age_s(&self, now: Nanos, then: Nanos) -> f32 {
        now.saturating_sub(then) as f32 / self.second as f32
    }

    /// Takes the level of a neighbour's frame. An `acknowledgement` also shows that it hears us.
    pub(super) fn hear(&mut self, now: Nanos, node: NodeId, snr_db: f32, acknowledgement: bool) {
        self.sweep(now);
        let margin_db = snr_db - self.usable_snr_db;
        if !margin_db.is_finite()
            || (self.neighbors.len() >= MAX_NEIGHBORS && !self.neighbors.contains_key(&node))
        {
            return;
        }
        let neighbor = (self.neighbors.entry(node))
            .and_modify(|it| it.hear(now, self.second as f32, margin_db, &mut self.channel))
            .or_insert_with(|| Neighbor::new(now, margin_db));
        if acknowledgement {
            (neighbor.failures, neighbor.blacklisted_until) = (0, 0);
        }
        if !self.pending.contains(&node) {
            self.pending.push(node);
        }
        self.pending.retain(|&node| {
            let Some(neighbor) = self.neighbors.get(&node) else {
                return false;
            };
            if now >= neighbor.blacklisted_until {
                self.graph.update(self.id, node, |old| {
                    let reported = old.and_then(|old| old.counted());
                    Some(neighbor.reading(self.id, node, reported, &self.channel))
                });
            }
            now < neighbor.blacklisted_until
        });
    }

    /// A data frame goes to a neighbour.
    pub(super) fn count_frame(&mut self, now: Nanos, node: NodeId, is_retry: bool) {
        if let Some(neighbor) = self.neighbors.get_mut(&node) {
            neighbor.count_frame(now, self.second as f32, is_retry, &self.channel);
        }
    }

    fn sweep(&mut self, now: Nanos) {
        if now >= self.next_sweep {
            let lifetime_s = (FORGET_AFTER.0 / self.channel.drift_db_per_s).min(FORGET_AFTER.1);
            let lifetime = (lifetime_s * self.second as f32) as Nanos;
            self.next_sweep = now + 8 * self.second;
            self.graph.retain(|reading| now < reading.time + lifetime);
            self.neighbors
                .retain(|_, neighbor| now < neighbor.heard + lifetime);
        }
    }

    /// Changes a link between other nodes. Its own links a node measures itself.
    fn update_remote_link(
        &mut self,
        [one, other]: [NodeId; 2],
        change: impl FnOnce(Option<Reading>) -> Option<Reading>,
    ) {
        if one != self.id && other != self.id {
            self.graph.update(one, other, change);
        }
    }

    fn take_reading(&mut self, now: Nanos, [from, to]: [NodeId; 2], read: LinkReading) {
        let time = now.saturating_sub((read.age_s * self.second as f32) as Nanos);
        let (second, channel) = (self.second, self.channel);
        self.update_remote_link([from, to], |old| {
            let (mut margins_db, mut counted) = (read.margins_db, read.etx.map(|etx| (etx, time)));
            if let Some(old) = old {
                let credit = if old.evidence == Evidence::Assumed {
                    second
                } else {
                    0
                };
                if time + credit < old.time {
                    return None;
                }
                counted = counted.or(old.counted());
                let age_s = time.saturating_sub(old.time) as f32 / second as f32;
                if channel.spread_db(age_s) < 1.0 {
                    let known = old.margins_db(to);
                    margins_db = [0, 1].map(|end| margins_db[end].or(known[end]));
                }
            }
            Some(Reading::new(
                time,
                Evidence::Measured,
                to,
                margins_db,
                counted,
            ))
        });
    }

    /// Takes the readings of the last links of the path that a packet has `crossed`.
    pub(super) fn take_hops(&mut self, now: Nanos, crossed: &[NodeId], hops: &[HopReading]) {
        let hops = crossed.array_windows().rev().zip(hops.iter().rev());
        for (back, (&[from, to], &hop)) in hops.enumerate() {
            let read = LinkReading::from(hop);
            if from != self.id {
                self.take_reading(now, [from, to], read);
            } else if let (0, Some(neighbor), Some(margin_db)) =
                (back, self.neighbors.get_mut(&to), read.margins_db[0])
            {
                neighbor.take_outbound(margin_db, &self.channel);
            }
        }
    }

    /// Takes a sender's count of the transmissions that its next hop needs.
    pub(super) fn take_count(&mut self, now: Nanos, [from, to]: [NodeId; 2], etx: f32) {
        self.graph.update(from, to, |old| {
            let mut reading = old?;
            reading.set_count(now, etx);
            self.channel.take_excess(etx / reading.expected(to));
            Some(reading)
        });
    }

    pub(super) fn take_link_report(&mut self, now: Nanos, writer: NodeId, report: &LinkReport) {
        for (&[from, to], &(mut read)) in report.path.array_windows().zip(&report.readings) {
            // Its own end knows best that a link is back, even if the news of the break came later.
            if from == writer && read.margins_db != [None; 2] && self.is_broken(Link { from, to }) {
                read.age_s = 0.0;
            }
            if from != self.id {
                self.take_reading(now, [from, to], read);
            } else if let (Some(neighbor), Some(margin_db)) =
                (self.neighbors.get_mut(&to), read.margins_db[0])
                && read.age_s < 1.0
            {
                neighbor.take_outbound(margin_db, &self.channel);
            }
        }
    }

    /// Takes the links that a flow has ahead of it. They work, or its source will soon be told.
    pub(super) fn assume(&mut self, now: Nanos, ahead: &[NodeId]) {
        let (age_s, usual_db) = ASSUMED;
        let ago = |seconds: f32| now.saturating_sub((seconds * self.second as f32) as Nanos);
        let (time, fresh_since, broken_since) = (ago(age_s), ago(1.5 * age_s), ago(BREAK_HOLDS_S));
        let is_still = self.channel.is_still();
        for &[from, to] in ahead.array_windows() {
            self.update_remote_link([from, to], |old| {
                let margins_db = match old {
                    Some(old) if old.evidence == Evidence::Broken && old.time > broken_since => {
                        return None;
                    }
                    Some(old) if old.time > fresh_since => return None,
                    Some(old) if is_still && old.evidence != Evidence::Broken => old.margins_db(to),
                    Some(old) => {
                        let [ahead, back] = old.margins_db(to);
                        [
                            Some(ahead.or(back).map_or(usual_db, |db| db.max(usual_db))),
                            None,
                        ]
                    }
                    None => [Some(usual_db), None],
                };
                let counted = old.and_then(|old| old.counted());
                Some(Reading::new(
                    time,
                    Evidence::Assumed,
                    to,
                    margins_db,
                    counted,
                ))
            });
        }
    }

    /// Takes another node's report of a break. Returns whether the link was believed in.
    pub(super) fn take_break(&mut self, now: Nanos, link: Link) -> bool {
        let mut was_known = false;
        self.update_remote_link([link.from, link.to], |old| {
            was_known = old.is_some_and(|old| old.evidence != Evidence::Broken);
            Some(broken(now, old))
        });
        was_known
    }

    /// Takes the news that a neighbour did not answer. Returns whether the link is broken. It is
    /// not for up to `max_retries` packets in a row, if a fade, a collision or chance is likelier.
    pub(super) fn take_failure(&mut self, now: Nanos, node: NodeId, max_retries: u8) -> bool {
        let second = self.second;
        if let Some(neighbor) = self.neighbors.get_mut(&node) {
            neighbor.count_failure(now);
            let silent_s = now.saturating_sub(neighbor.heard) as f32 / second as f32;
            let allowed = match neighbor.heard > neighbor.first_failed || self.channel.is_still() {
                true => max_retries.saturating_mul(HEARD_RETRIES),
                false => max_retries,
            };
            if neighbor.failures <= allowed && neighbor.is_present(silent_s, &self.channel) {
                let reading = neighbor.reading(self.id, node, None, &self.channel);
                let is_up = |old: &Reading| old.evidence != Evidence::Broken;
                (self.graph).update(self.id, node, |old| old.filter(is_up).and(Some(reading)));
                return false;
            }
            self.pending.retain(|&other| other != node);
            let doublings = neighbor.failures.saturating_sub(allowed).min(6);
            neighbor.blacklisted_until = now + (second << doublings) / 8;
        }
        self.graph
            .update(self.id, node, |old| Some(broken(now, old)));
        true
    }

    /// What a first hop costs more while the fade that made it fail may last.
    pub(super) fn fade_penalty(&self, now: Nanos, node: NodeId) -> u64 {
        let has_faded = self.neighbors.get(&node).is_some_and(|it| {
            it.failures > 0 && it.heard <= it.failed && self.age_s(now, it.failed) < FADE.0
        });
        let hops = FADE.1 * (self.channel.fading_db / 2.0).min(1.0);
        if has_faded {
            (HOP as f32 * hops) as u64
        } else {
            0
        }
    }

    pub(super) fn is_still(&self) -> bool {
        self.channel.is_still()
    }

    /// Until when nothing should be sent to a neighbour that has just failed to answer.
    pub(super) fn paused_until(&self, node: NodeId) -> Option<Nanos> {
        let neighbor = self.neighbors.get(&node).filter(|it| it.failures > 0)?;
        let pause_s = PAUSE_S.0 + PAUSE_S.1 * self.channel.fading_db;
        Some(neighbor.failed + (pause_s * self.second as f32) as Nanos)
    }

    fn link_reading(&self, now: Nanos, [from, to]: [NodeId; 2]) -> LinkReading {
        match self.graph.get(from, to) {
            Some(reading) if reading.evidence != Evidence::Broken => LinkReading {
                margins_db: reading.margins_db(to),
                etx: (reading.counted())
                    .filter(|(_, when)| self.channel.drift_db_per_s * self.age_s(now, *when) < 2.0)
                    .map(|(etx, _)| etx),
                age_s: self.age_s(now, reading.time),
            },
            _ => LinkReading::UNKNOWN,
        }
    }

    /// What this node writes into a packet from `node`.
    pub(super) fn hop_reading(&self, now: Nanos, node: NodeId) -> HopReading {
        self.link_reading(now, [node, self.id]).into()
    }

    /// The transmissions that packets for a neighbour have needed, if there have been any.
    pub(super) fn count(&self, now: Nanos, node: NodeId) -> Option<f32> {
        self.link_reading(now, [self.id, node]).etx
    }

    pub(super) fn link_report(&self, now: Nanos, path: Path) -> Box<LinkReport> {
        let links = path.array_windows();
        Box::new(LinkReport {
            readings: links.map(|&link| self.link_reading(now, link)).collect(),
            path,
        })
    }

    /// Whether the link to a neighbour will fail soon if its trend holds.
    pub(super) fn is_failing(&self, node: NodeId) -> bool {
        self.neighbors.get(&node).is_some_and(Neighbor::is_failing)
    }

    pub(super) fn is_broken(&self, link: Link) -> bool {
        self.graph
            .get(link.from, link.to)
            .is_some_and(|reading| reading.evidence == Evidence::Broken)
    }

    fn link_cost(&self, now: Nanos, to: NodeId, reading: &Reading) -> Option<u64> {
        let cost = reading.cost(to, &self.channel, |then| self.age_s(now, then))?;
        // A link at a lower rate holds the channel for longer.
        let slowness = (self.rates).slowness(self.usable_snr_db + reading.margin_db(to));
        Some(cost + (HOP as f32 * slowness) as u64)
    }

    /// `None` if a link is broken or unknown.
    pub(super) fn cost(&self, now: Nanos, route: &[NodeId]) -> Option<u64> {
        route
            .array_windows()
            .map(|&[from, to]| self.link_cost(now, to, &self.graph.get(from, to)?))
            .sum()
    }

    /// The part of a route's cost that comes from the age of its readings.
    pub(super) fn age_risk(&self, now: Nanos, route: &[NodeId]) -> u64 {
        let risks = route.array_windows().filter_map(|&[from, to]| {
            let reading = self.graph.get(from, to)?;
            let risk = |age_s| reading.risk(to, &self.channel, age_s);
            Some(risk(self.age_s(now, reading.time)) - FRESH_SHARE * risk(0.0))
        });
        (HOP as f32 * risks.sum::<f32>()) as u64
    }

    /// The cheapest route that costs under `limit`. `penalty` gives an extra cost for entering a node,
    /// or rules it out; its second argument says whether that is the first hop.
    pub(super) fn route(
        &self,
        now: Nanos,
        destination: NodeId,
        limit: u64,
        penalty: impl Fn(NodeId, bool) -> Option<u64>,
    ) -> Option<(u64, Path)> {
        self.graph
            .path(self.id, destination, |cost, node, reading| {
                let further = Some(cost + self.link_cost(now, node, reading)?)
                    .filter(|&further| further < limit)?;
                Some(further + penalty(node, cost == 0)?).filter(|&further| further < limit)
            })
    }

    /// The cheapest route from `source` to this node that has none of `avoid` on it, and by which
    /// a reply can also go back.
    pub(super) fn route_from(&self, now: Nanos, source: NodeId, avoid: &[NodeId]) -> Option<Path> {
        let (_, back) = self.graph.path(self.id, source, |cost, node, reading| {
            let there = self.link_cost(now, node, &reading.reversed())?;
            let back = self.link_cost(now, node, reading)?;
            (!avoid.contains(&node)).then(|| cost + there.max(back / 3))
        })?;
        Some(reversed(&back))
    }

    /// The cheapest route to each node, if its risk is within `max_risk`.
    pub(super) fn routes(&self, now: Nanos, max_risk: u64) -> impl Iterator<Item = CachedRoute> {
        let paths = self.graph.paths(self.id, |cost, node, reading| {
            Some(cost + self.link_cost(now, node, reading)?)
        });
        paths
            .into_iter()
            .filter(move |(_, path)| self.age_risk(now, path) <= max_risk)
            .map(|(cost, path)| CachedRoute {
                fields: vec![
                    ("Store", "link map".into()),
                    ("Cost", format!("{:.1}", cost as f32 / HOP as f32)),
                ],
                ..CachedRoute::new(&path)
            })
    }
}

/// The part of a route's cost that is not its length.
pub(super) fn risk(cost: u64, route: &[NodeId]) -> u64 {
    cost.saturating_sub(HOP * (route.len() as u64 - 1))
}

fn broken(now: Nanos, old: Option<Reading>) -> Reading {
    let counted = old.and_then(|old| old.counted());
    Reading::new(now, Evidence::Broken, 0, [None; 2], counted)
}
