//! The link map: every link that this node has heard of, with how far its signal was above the
//! failing point and how long ago. Routes are the cheapest paths when each link costs one hop plus
//! its risk of having broken since.

use rustc_hash::FxHashMap;

use crate::dsr::extension::LinkReport;
use crate::dsr::graph::Graph;
use crate::dsr::path::{Link, Path};
use crate::{CachedRoute, Host, Nanos, NodeId};

/// The cost of one safe hop.
pub(super) const HOP: u64 = 1000;

// Times are in seconds, which stretch on a slow radio.
const FORGET_AFTER_S: f32 = 30.0;
const SMOOTHING_S: f32 = 0.25;

/// Links are judged as they will be this much later, when a route over them is in use.
const LOOKAHEAD_S: f32 = 1.0;

/// A link that its trend takes below the failing point within this time is fading.
const FADING_WITHIN_S: f32 = 2.0;

/// A neighbour that does not answer may be merely congested if it was heard this recently, and
/// should by its trend still have this margin.
const CONGESTED: (f32, f32) = (3.0, 0.3);

/// A link that a flow is using counts as read this long ago, with at least this margin.
const ASSUMED: (f32, f32) = (1.0, 3.0);

/// For this long after a break, packets that are still routed over the link do not revive it.
const BREAK_HOLDS_S: f32 = 5.0;

/// How fast a link near its limit loses level: 14 m/s between ns-2's radios, or 2 m/s indoors.
const DRIFT_DB_PER_S: f32 = 1.0;

/// A link that has broken costs as much as this many hops, in retries, errors and a detour.
const BREAK_HOPS: f32 = 3.0;

/// Broadcasts go at a slower rate than data, and so are heard over links that cannot carry it. Each
/// decibel that a link lacks costs this many hops, beyond a tolerance for the error in its level.
const SHORTFALL_HOPS_PER_DB: f32 = 1.0;
const TOLERANCE_DB: f32 = 0.25;

/// A neighbour's trend is measured over at least this long, and at most the next.
const TREND_SPAN_S: (f32, f32) = (0.7, 5.0);

/// Steeper trends are fast fading, not movement.
const MAX_SLOPE_DB_PER_S: f32 = 3.0;

/// Far more neighbours than a shared channel can serve.
const MAX_NEIGHBORS: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Evidence {
    /// One of its ends heard the other.
    Measured,
    /// A source is sending over it, and has had no complaint.
    Assumed,
    Broken,
}

#[derive(Clone, Copy, Debug)]
struct Reading {
    time: Nanos,
    margin_db: f32,
    evidence: Evidence,
}

#[derive(Clone, Copy, Debug)]
struct Neighbor {
    heard: Nanos,
    margin_db: f32,
    trend_db_per_s: f32,
    /// The time and margin from which the next trend is measured.
    anchor: (Nanos, f32),
    /// Packets in a row that it has not acknowledged.
    failures: u8,
    /// It may be heard and yet not hear us, so a break is not forgiven before this.
    blacklisted_until: Nanos,
}

#[derive(Debug)]
pub(super) struct LinkMap {
    id: NodeId,
    second: Nanos,
    usable_snr_db: f32,
    graph: Graph<Reading>,
    neighbors: FxHashMap<NodeId, Neighbor>,
    next_sweep: Nanos,
}

impl LinkMap {
    pub(super) fn new(host: &Host) -> Self {
        Self {
            id: host.id,
            // A busy neighbour that takes turns is heard only every few hop times.
            second: host.timer(1.0, host.packet_time.map_or(25, |_| 50)),
            usable_snr_db: host.usable_snr_db,
            graph: Graph::new(),
            neighbors: FxHashMap::default(),
            next_sweep: 0,
        }
    }

    fn age_s(&self, now: Nanos, then: Nanos) -> f32 {
        now.saturating_sub(then) as f32 / self.second as f32
    }

    /// Takes the level of a neighbour's frame. An `acknowledgement` also shows that it hears us.
    pub(super) fn hear(&mut self, now: Nanos, node: NodeId, snr_db: f32, acknowledgement: bool) {
        self.sweep(now);
        let (margin_db, second) = (snr_db - self.usable_snr_db, self.second as f32);
        if !margin_db.is_finite()
            || (self.neighbors.len() >= MAX_NEIGHBORS && !self.neighbors.contains_key(&node))
        {
            return;
        }
        let new = Neighbor {
            heard: now,
            margin_db,
            trend_db_per_s: 0.0,
            anchor: (now, margin_db),
            failures: 0,
            blacklisted_until: 0,
        };
        let neighbor = self.neighbors.entry(node).or_insert(new);
        let pause_s = (now - neighbor.heard) as f32 / second;
        neighbor.margin_db +=
            (margin_db - neighbor.margin_db) * (pause_s / SMOOTHING_S).clamp(0.1, 1.0);
        neighbor.heard = now;
        let span_s = (now - neighbor.anchor.0) as f32 / second;
        if span_s >= TREND_SPAN_S.0 {
            let trend = (neighbor.margin_db - neighbor.anchor.1) / span_s;
            neighbor.trend_db_per_s = if span_s <= TREND_SPAN_S.1 {
                trend.clamp(-MAX_SLOPE_DB_PER_S, MAX_SLOPE_DB_PER_S)
            } else {
                0.0
            };
            neighbor.anchor = (now, neighbor.margin_db);
        }
        if acknowledgement {
            (neighbor.failures, neighbor.blacklisted_until) = (0, 0);
        }
        if now >= neighbor.blacklisted_until {
            let shortfall_db = (neighbor.margin_db + TOLERANCE_DB).min(0.0);
            let coming_db = neighbor.margin_db + neighbor.trend_db_per_s * LOOKAHEAD_S;
            let margin_db = coming_db.max(0.0) + shortfall_db;
            self.graph.update(self.id, node, |_| {
                Some(Reading {
                    time: now,
                    margin_db,
                    evidence: Evidence::Measured,
                })
            });
        }
    }

    fn sweep(&mut self, now: Nanos) {
        if now >= self.next_sweep {
            let lifetime = (FORGET_AFTER_S * self.second as f32) as Nanos;
            self.next_sweep = now + lifetime / 4;
            self.graph.retain(|reading| now < reading.time + lifetime);
            self.neighbors
                .retain(|_, neighbor| now < neighbor.heard + lifetime);
        }
    }

    /// Changes a link between other nodes. About its own links a node believes only itself.
    fn update_remote_link(
        &mut self,
        [one, other]: [NodeId; 2],
        change: impl FnOnce(Option<Reading>) -> Option<Reading>,
    ) {
        if one != self.id && other != self.id {
            self.graph.update(one, other, change);
        }
    }

    fn take_reading(&mut self, now: Nanos, link: [NodeId; 2], [margin, age]: [u8; 2]) {
        let time = now.saturating_sub(Nanos::from(age) * self.second / 4);
        let reading = Reading {
            time,
            margin_db: f32::from(margin) / 4.0,
            evidence: Evidence::Measured,
        };
        let second = self.second;
        self.update_remote_link(link, |old| {
            let credit = |old: &Reading| {
                if old.evidence == Evidence::Assumed {
                    second
                } else {
                    0
                }
            };
            old.is_none_or(|old| time + credit(&old) >= old.time)
                .then_some(reading)
        });
    }

    /// Takes the margins of the last links of the path that a packet has `crossed`.
    pub(super) fn take_margins(&mut self, now: Nanos, crossed: &[NodeId], margins: &[u8]) {
        for (&link, &margin) in crossed.array_windows().rev().zip(margins.iter().rev()) {
            self.take_reading(now, link, [margin, 0]);
        }
    }

    pub(super) fn take_link_report(&mut self, now: Nanos, link_report: &LinkReport) {
        for (&link, &reading) in link_report.path.array_windows().zip(&link_report.readings) {
            self.take_reading(now, link, reading);
        }
    }

    /// Takes the links that a flow has ahead of it. They work, or its source will soon be told.
    pub(super) fn assume(&mut self, now: Nanos, ahead: &[NodeId]) {
        let (age_s, min_db) = ASSUMED;
        let ago = |seconds: f32| now.saturating_sub((seconds * self.second as f32) as Nanos);
        let (time, fresh_since, broken_since) = (ago(age_s), ago(1.5 * age_s), ago(BREAK_HOLDS_S));
        for &link in ahead.array_windows() {
            self.update_remote_link(link, |old| {
                let margin_db = match old {
                    None => min_db,
                    Some(old) if old.evidence == Evidence::Broken && old.time > broken_since => {
                        return None;
                    }
                    Some(old) if old.time > fresh_since => {
                        return None;
                    }
                    Some(old) => old.margin_db.max(min_db),
                };
                Some(Reading {
                    time,
                    margin_db,
                    evidence: Evidence::Assumed,
                })
            });
        }
    }

    /// Takes another node's report of a break. Returns whether the link was believed in.
    pub(super) fn take_break(&mut self, now: Nanos, link: Link) -> bool {
        let known = self
            .graph
            .get(link.from, link.to)
            .is_some_and(|old| old.evidence != Evidence::Broken);
        self.update_remote_link([link.from, link.to], |_| Some(broken(now)));
        known && link.from != self.id && link.to != self.id
    }

    /// Takes the news that a neighbour did not answer. Returns false if that is more likely
    /// congestion, as it is for up to `max_retries` packets in a row while its signal is good.
    pub(super) fn take_failure(&mut self, now: Nanos, node: NodeId, max_retries: u8) -> bool {
        let second = self.second;
        if let Some(neighbor) = self.neighbors.get_mut(&node) {
            neighbor.failures = neighbor.failures.saturating_add(1);
            let silent_s = (now - neighbor.heard) as f32 / second as f32;
            let expected_db =
                neighbor.margin_db + (neighbor.trend_db_per_s - DRIFT_DB_PER_S / 2.0) * silent_s;
            if neighbor.failures <= max_retries
                && silent_s < CONGESTED.0
                && expected_db > CONGESTED.1
            {
                return false;
            }
            neighbor.blacklisted_until =
                now + (second << neighbor.failures.saturating_sub(max_retries).min(6)) / 8;
        }
        self.graph.update(self.id, node, |_| Some(broken(now)));
        true
    }

    /// What this node adds to the link margins in a packet from `node`.
    pub(super) fn margin_octet(&self, node: NodeId) -> u8 {
        self.graph
            .get(self.id, node)
            .map_or(0, |reading| quarters(reading.margin_db))
    }

    pub(super) fn link_report(&self, now: Nanos, path: Path) -> Box<LinkReport> {
        let reading = |&[one, other]: &[NodeId; 2]| match self.graph.get(one, other) {
            Some(reading) if reading.evidence != Evidence::Broken => {
                // Rounding up keeps a reading from growing younger as it is passed around.
                [
                    quarters(reading.margin_db),
                    (4.0 * self.age_s(now, reading.time)).ceil() as u8,
                ]
            }
            _ => [0, u8::MAX],
        };
        Box::new(LinkReport {
            readings: path.array_windows().map(reading).collect(),
            path,
        })
    }

    /// Whether the link to a neighbour will fail soon if its trend holds.
    pub(super) fn is_fading(&self, node: NodeId) -> bool {
        self.neighbors.get(&node).is_some_and(|neighbor| {
            neighbor.margin_db + neighbor.trend_db_per_s * FADING_WITHIN_S < 0.0
        })
    }

    pub(super) fn is_broken(&self, link: Link) -> bool {
        self.graph
            .get(link.from, link.to)
            .is_some_and(|reading| reading.evidence == Evidence::Broken)
    }

    /// One hop, plus the odds that the level has drifted through the margin since the reading. They
    /// are nil until half the margin could be gone, and even at twice the margin plus 3 dB.
    fn link_cost(&self, now: Nanos, reading: &Reading) -> Option<u64> {
        let drift_db = DRIFT_DB_PER_S * (self.age_s(now, reading.time) + LOOKAHEAD_S);
        let (margin_db, shortfall_db) = (reading.margin_db.max(0.0), -reading.margin_db.min(0.0));
        let odds = (drift_db - margin_db / 2.0).max(0.0) / (1.5 * margin_db + 3.0);
        let shortfall = (HOP as f32 * SHORTFALL_HOPS_PER_DB * shortfall_db.min(100.0)) as u64;
        (reading.evidence != Evidence::Broken)
            .then_some(HOP + (HOP as f32 * BREAK_HOPS * odds) as u64 + shortfall)
    }

    /// `None` if a link is broken or unknown.
    pub(super) fn cost(&self, now: Nanos, route: &[NodeId]) -> Option<u64> {
        route
            .array_windows()
            .map(|&[one, other]| self.link_cost(now, &self.graph.get(one, other)?))
            .sum()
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
                let further = Some(cost + self.link_cost(now, reading)?)
                    .filter(|&further| further < limit)?;
                Some(further + penalty(node, cost == 0)?).filter(|&further| further < limit)
            })
    }

    /// The cheapest route to each node, if its risk is within `max_risk`.
    pub(super) fn routes(&self, now: Nanos, max_risk: u64) -> impl Iterator<Item = CachedRoute> {
        let paths = self.graph.paths(self.id, |cost, _, reading| {
            Some(cost + self.link_cost(now, reading)?)
        });
        paths
            .into_iter()
            .filter(move |(cost, path)| risk(*cost, path) <= max_risk)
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

fn broken(now: Nanos) -> Reading {
    Reading {
        time: now,
        margin_db: 0.0,
        evidence: Evidence::Broken,
    }
}

fn quarters(value: f32) -> u8 {
    (4.0 * value).round() as u8
}
