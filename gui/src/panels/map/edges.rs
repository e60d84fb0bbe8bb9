//! The links of the map: both ends' readings as one line, and how each kind of line is drawn.

use std::collections::{BTreeMap, BTreeSet};

use egui::{Align2, Color32, FontId, Painter, Pos2, Shape, Stroke, vec2};
use hopbench_testbed::{LinkState, Nanos, NodeId, Snapshot};

use crate::model::history::{Links, pair};
use crate::widgets::Palette;

/// A link that has been silent for this long is drawn faintly, or on a dense map not at all.
const MAX_SILENCE: Nanos = 5_000_000_000;

/// A dense map shows a break for this long.
const RECENT_BREAK: Nanos = 1_000_000_000;

/// The colours span this range above the level at which a link fails.
pub(super) const SPAN_DB: f32 = 18.0;

/// In order from best to worst. A link shows the worse of its two ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Status {
    Good,
    Weak,
    Stale,
    Broken,
    Blocked,
}

impl Status {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Good => "good",
            Self::Weak => "weak",
            Self::Stale => "stale",
            Self::Broken => "broken",
            Self::Blocked => "blocked",
        }
    }
}

pub(super) struct Edge {
    pub(super) ends: (NodeId, NodeId),
    pub(super) status: Status,
    /// The latest reading at either end: dBm, and dB above the noise.
    pub(super) level: Option<(f32, f32)>,
    /// The end that took that reading.
    pub(super) listener: NodeId,
    pub(super) loss_db: f64,
    pub(super) is_quiet: bool,
    heard_ns: Nanos,
}

/// The links to draw. With `only`, those in it, those of its node, and recent breaks.
pub(super) fn gather(
    snapshot: &Snapshot,
    links: &Links,
    only: Option<(&BTreeSet<(NodeId, NodeId)>, NodeId)>,
) -> Vec<Edge> {
    let new = |ends: (NodeId, NodeId)| {
        let loss_db = links.loss_db(ends.0, ends.1);
        Edge {
            ends,
            status: if loss_db.is_finite() {
                Status::Good
            } else {
                Status::Blocked
            },
            level: None,
            listener: ends.0,
            loss_db,
            is_quiet: loss_db == 0.0,
            heard_ns: 0,
        }
    };
    let mut edges: BTreeMap<_, _> = links
        .impaired()
        .into_iter()
        .map(|ends| (ends, new(ends)))
        .collect();
    for (node, state) in (0..).zip(&snapshot.nodes) {
        for reading in &state.links {
            let (neighbor, ends) = (reading.neighbor, pair(node, reading.neighbor));
            let age = |time: Nanos| snapshot.time_ns.saturating_sub(time);
            let is_broken = reading.state == LinkState::Broken;
            let broke_within = |span| {
                is_broken
                    && links
                        .changes(node, neighbor)
                        .last()
                        .is_some_and(|change| age(change.0) < span)
            };
            let is_quiet = age(reading.updated_ns) >= MAX_SILENCE && !broke_within(MAX_SILENCE);
            // What was heard long ago from a node that has since gone is no link.
            let is_shown = match only {
                None => {
                    reading.works
                        || !is_quiet
                        || (is_broken && snapshot.nodes.len() <= super::MAX_DETAILED_NODES)
                }
                Some((used, chosen)) => {
                    broke_within(RECENT_BREAK)
                        || used.contains(&ends)
                        || (node == chosen && (reading.works || !is_quiet))
                }
            };
            if !is_shown || usize::from(neighbor) >= snapshot.nodes.len() {
                continue;
            }
            let edge = edges.entry(ends).or_insert_with(|| new(ends));
            edge.status = edge.status.max(match reading.state {
                LinkState::Broken => Status::Broken,
                _ if links.is_stale(node, neighbor) => Status::Stale,
                LinkState::Weak => Status::Weak,
                LinkState::Good => Status::Good,
            });
            edge.is_quiet &= is_quiet;
            if reading.updated_ns >= edge.heard_ns && reading.rssi_dbm.is_some() {
                edge.listener = node;
                (edge.heard_ns, edge.level) =
                    (reading.updated_ns, reading.rssi_dbm.zip(reading.snr_db));
            }
        }
    }
    edges.into_values().collect()
}

impl Edge {
    /// From 0 where a link fails to 1.
    pub(super) fn strength(&self, snapshot: &Snapshot) -> f32 {
        let margin_db = self
            .level
            .map_or(0.0, |(_, snr_db)| snr_db - snapshot.usable_snr_db);
        (margin_db / SPAN_DB).clamp(0.0, 1.0)
    }

    pub(super) fn describe(&self, unit: &str) -> String {
        let mut text = format!(
            "Link {} – {}: {}",
            self.ends.0,
            self.ends.1,
            self.status.name()
        );
        if let Some((rssi_dbm, snr_db)) = self.level {
            text += &format!("\nLast heard at {rssi_dbm:.1} {unit}, SNR {snr_db:.1} dB");
        }
        if self.loss_db > 0.0 && self.loss_db.is_finite() {
            text += &format!("\nAttenuated by {} dB", self.loss_db);
        }
        text
    }
}

pub(super) fn color(palette: &Palette, status: Status, strength: f32) -> Color32 {
    match status {
        Status::Good | Status::Weak | Status::Stale => palette.level(strength),
        Status::Broken => palette.bad,
        Status::Blocked => palette.faint,
    }
}

/// Solid, dashed, dashed with a diamond, dotted with a cross, or dotted with a bar.
pub(super) fn draw(painter: &Painter, ends: [Pos2; 2], status: Status, stroke: Stroke) {
    let dashes = |dash: f32, gap: f32| {
        // Zoomed far in, a line is longer than any screen, and its dashes would be countless.
        let stretch = (ends[0].distance(ends[1]) / 2_000.0).max(1.0);
        painter.extend(Shape::dashed_line(
            &ends,
            stroke,
            dash * stretch,
            gap * stretch,
        ));
    };
    match status {
        Status::Good => {
            painter.line_segment(ends, stroke);
        }
        Status::Weak | Status::Stale => dashes(7.0, 4.0),
        Status::Broken | Status::Blocked => dashes(2.0, 4.0),
    }
    let middle = ends[0].lerp(ends[1], 0.5);
    // Thin lines, as on a dense map, get small signs.
    let scale = (stroke.width / 1.6).min(1.0);
    let bold = Stroke::new(2.2 * scale, stroke.color);
    let bar = |half: egui::Vec2| {
        painter.line_segment([middle - half * scale, middle + half * scale], bold);
    };
    match status {
        Status::Good | Status::Weak => {}
        Status::Stale => {
            let corners = [
                vec2(0.0, -6.0),
                vec2(6.0, 0.0),
                vec2(0.0, 6.0),
                vec2(-6.0, 0.0),
            ];
            let corners = corners.map(|corner| middle + corner * scale).to_vec();
            painter.add(Shape::convex_polygon(corners, stroke.color, Stroke::NONE));
        }
        Status::Broken => [vec2(5.0, 5.0), vec2(5.0, -5.0)].into_iter().for_each(bar),
        Status::Blocked => bar((ends[1] - ends[0]).normalized().rot90() * 8.0),
    }
}

/// Small text on its own background, so that lines do not cross it.
pub(super) fn text_label(
    painter: &Painter,
    palette: &Palette,
    at: Pos2,
    text: String,
    color: Color32,
) {
    let galley = painter.layout_no_wrap(text, FontId::proportional(11.0), color);
    let rect = Align2::CENTER_CENTER.anchor_size(at, galley.size());
    painter.rect_filled(
        rect.expand2(vec2(2.0, 0.0)),
        3.0,
        palette.background.gamma_multiply(0.85),
    );
    painter.galley(rect.min, galley, color);
}
