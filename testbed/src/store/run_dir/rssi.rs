//! Working out each link's level from the frames of a run.
//!
//! Frames that arrive tell a level. Silence tells nothing by itself: the sender may be quiet, or
//! its frames may collide. A link is called gone only when frames that nothing disturbed fail to
//! arrive.

use std::collections::{BTreeMap, VecDeque};

use hopbench_mac::Frame;
use serde::Serialize;

use super::dbfs::FullScale;
use crate::scenario::Scenario;
use crate::scenario::radio::Radio;
use crate::stack::tape::{Call, Entry, Reception};
use crate::types::{Nanos, NodeId};

pub(crate) const HEADER: &str = "time_s,from,to,rssi_dbm,snr_db,frames,rssi_dbfs\n";

/// With fewer, the bad luck of a weak link would too often pass for its end.
const MISSES_WHEN_GONE: u32 = 3;

/// Before a link is first heard, nobody knows whose frames disturb it. This many losses in a row
/// are too many for collisions.
const MISSES_WHEN_CROWDED: u32 = 50;

/// Without levels it says that the link is gone.
#[derive(Debug, Serialize)]
pub(crate) struct Row {
    time_s: f64,
    from: NodeId,
    to: NodeId,
    rssi_dbm: Option<f64>,
    snr_db: Option<f64>,
    frames: u32,
    rssi_dbfs: Option<f64>,
}

#[derive(Debug, Default)]
struct Link {
    /// Time, RSSI and SNR of the frames heard since the last row.
    sums: [f64; 3],
    frames: u32,
    heard: Option<Nanos>,
    /// Frames lost since then, and when the first began and the last ended.
    misses: u32,
    missed: (Nanos, Nanos),
}

#[derive(Clone, Copy, Debug)]
struct Sending {
    from: NodeId,
    start: Nanos,
    end: Nanos,
}

#[derive(Clone, Copy, Debug, Default)]
struct Sender {
    /// Whom it last asked for an answer, since an ACK names no sender.
    asked: Option<NodeId>,
    /// Its frames that have been judged, and when the last ended.
    sent: u32,
    until: Nanos,
    /// Those of them that had all the air to themselves.
    sent_alone: u32,
}

pub(crate) struct LevelTracker {
    radio: Radio,
    full_scale: FullScale,
    /// Both directions of each pair of which one has heard the other.
    links: BTreeMap<(NodeId, NodeId), Link>,
    senders: Vec<Sender>,
    /// Those from `judged` on may yet be heard. The others may have disturbed them.
    recent: VecDeque<Sending>,
    judged: usize,
    rows: Vec<Row>,
}

impl LevelTracker {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        Self {
            radio: scenario.radio.clone(),
            full_scale: FullScale::of(scenario),
            links: BTreeMap::new(),
            senders: vec![Sender::default(); scenario.nodes],
            recent: VecDeque::new(),
            judged: 0,
            rows: Vec::new(),
        }
    }

    pub(crate) fn take(&mut self, entry: &Entry) {
        self.judge(entry.time_ns);
        match &entry.call {
            Call::Transmit { psdu, rate } => {
                if let Ok(frame) = Frame::parse(psdu)
                    && frame.from().is_some()
                {
                    self.senders[usize::from(entry.node)].asked = frame.to();
                }
                self.recent.push_back(Sending {
                    from: entry.node,
                    start: entry.time_ns,
                    end: entry.time_ns + self.radio.airtime(psdu.len(), (*rate).into()),
                });
            }
            Call::Heard(reception) => {
                let sender = Frame::parse(&reception.psdu).ok().and_then(|frame| {
                    (frame.from()).or_else(|| self.senders.get(usize::from(frame.to()?))?.asked)
                });
                let is_neighbor =
                    |&from: &NodeId| from != entry.node && usize::from(from) < self.senders.len();
                if let Some(from) = sender.filter(is_neighbor) {
                    self.hear((from, entry.node), reception);
                }
            }
            _ => {}
        }
    }

    /// Sums up the frames heard so far, and gives all new rows in order of time.
    pub(crate) fn rows(&mut self) -> Vec<Row> {
        for (&ends, link) in &mut self.links {
            self.rows.extend(link.sum_up(ends));
        }
        for row in &mut self.rows {
            row.rssi_dbfs = self.full_scale.dbfs(row.to, row.rssi_dbm);
        }
        self.rows
            .sort_by(|one, other| one.time_s.total_cmp(&other.time_s));
        std::mem::take(&mut self.rows)
    }

    fn hear(&mut self, (from, to): (NodeId, NodeId), reception: &Reception) {
        for ends in [(from, to), (to, from)] {
            self.links.entry(ends).or_insert_with(|| {
                // All that its sender has sent so far went unheard.
                let sender = self.senders[usize::from(ends.0)];
                let link = Link {
                    misses: match sender.sent >= MISSES_WHEN_CROWDED {
                        true => sender.sent,
                        false => sender.sent_alone,
                    },
                    missed: (0, sender.until),
                    ..Link::default()
                };
                (self.rows).extend(link.is_gone().then(|| Row::new(0.0, ends, None, 0)));
                link
            });
        }
        let link = self.links.entry((from, to)).or_default();
        let (time, rssi_db) = (reception.end_ns, f64::from(reception.rssi_db));
        let levels = [rssi_db, rssi_db - f64::from(reception.noise_db)];
        if link.is_gone() {
            let back = link.missed.1.midpoint(time) as f64;
            self.rows.push(Row::new(back, (from, to), Some(levels), 0));
        }
        for (sum, value) in link
            .sums
            .iter_mut()
            .zip([time as f64, levels[0], levels[1]])
        {
            *sum += value;
        }
        (link.frames, link.heard, link.misses) = (link.frames + 1, Some(time), 0);
    }

    /// Counts the losses of the frames that would have been heard by `now`.
    fn judge(&mut self, now: Nanos) {
        let timing = &self.radio.mac.timing;
        let patience = 2 * (timing.slot + timing.sifs + timing.slack);
        while let Some(&frame) = self.recent.get(self.judged)
            && frame.end + patience < now
        {
            self.judged += 1;
            self.count_misses(frame);
        }
        let earliest = self
            .recent
            .get(self.judged)
            .map_or(now, |frame| frame.start);
        while self.judged > 0
            && self
                .recent
                .pop_front_if(|frame| frame.end <= earliest)
                .is_some()
        {
            self.judged -= 1;
        }
    }

    fn count_misses(&mut self, frame: Sending) {
        let Sending { from, start, end } = frame;
        let overlaps =
            |other: &&Sending| other.from != from && other.start < end && start < other.end;
        let others: Vec<_> = self
            .recent
            .iter()
            .filter(overlaps)
            .map(|other| other.from)
            .collect();
        let sender = &mut self.senders[usize::from(from)];
        (sender.sent, sender.until) = (sender.sent.saturating_add(1), end);
        sender.sent_alone = sender.sent_alone.saturating_add(others.is_empty().into());
        let is_disturbed = |to: NodeId| {
            let reaches = |other| {
                self.links
                    .get(&(other, to))
                    .is_some_and(|link| !link.is_gone())
            };
            others.iter().any(|&other| other == to || reaches(other))
        };
        let missed: Vec<_> = (self.links.range((from, 0)..=(from, NodeId::MAX)))
            .filter(|(ends, link)| link.heard < Some(start) && !is_disturbed(ends.1))
            .map(|(&ends, _)| ends)
            .collect();
        for ends in missed {
            let link = self.links.entry(ends).or_default();
            link.missed = (
                if link.misses == 0 {
                    start
                } else {
                    link.missed.0
                },
                end,
            );
            link.misses = link.misses.saturating_add(1);
            if link.misses == MISSES_WHEN_GONE {
                let gone = link.heard.map_or(0, |heard| heard.midpoint(link.missed.0));
                self.rows.extend(link.sum_up(ends));
                self.rows.push(Row::new(gone as f64, ends, None, 0));
            }
        }
    }
}

impl Link {
    fn is_gone(&self) -> bool {
        self.misses >= MISSES_WHEN_GONE
    }

    fn sum_up(&mut self, ends: (NodeId, NodeId)) -> Option<Row> {
        let frames = std::mem::take(&mut self.frames);
        let [time_ns, rssi_db, snr_db] =
            std::mem::take(&mut self.sums).map(|sum| sum / f64::from(frames));
        (frames > 0).then(|| Row::new(time_ns, ends, Some([rssi_db, snr_db]), frames))
    }
}

impl Row {
    fn new(
        time_ns: f64,
        (from, to): (NodeId, NodeId),
        levels: Option<[f64; 2]>,
        frames: u32,
    ) -> Self {
        let level = |i: usize| levels.map(|levels| (levels[i] * 100.0).round() / 100.0);
        Self {
            time_s: (time_ns / 1e5).round() / 1e4,
            from,
            to,
            rssi_dbm: level(0),
            snr_db: level(1),
            frames,
            rssi_dbfs: None,
        }
    }
}
