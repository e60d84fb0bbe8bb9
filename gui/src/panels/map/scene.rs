//! Painting one run: routes, links, packets, nodes, and what has just happened.

use std::collections::{BTreeMap, BTreeSet};

use egui::{Align2, Color32, FontId, Painter, Pos2, Rect, Shape, Stroke, Vec2, vec2};
use hopbench_testbed::{Nanos, NodeId, PacketId, Snapshot, What};

use super::MAX_DETAILED_NODES;
use super::camera::View;
use super::edges::{self, Edge, Status};
use crate::format;
use crate::model::history::{Route, pair};
use crate::model::{Run, Selection, seconds};
use crate::widgets::Palette;

/// A route is active for this long after its last packet.
const ROUTE_LIFETIME: Nanos = 2_000_000_000;

/// A hop takes milliseconds, which no eye can follow. These are the wall times given to a hop and
/// to a highlight, in seconds.
const HOP_S: f64 = 0.22;
const HIGHLIGHT_S: f64 = 4.0;

/// Above this speed, animations are shortened instead of reaching ever further back.
const MAX_ANIMATION_SPEED: f64 = 2.0;

/// A smaller node goes without its number.
const MIN_LABELLED_RADIUS: f32 = 6.0;

pub(crate) struct Scene<'a> {
    run: &'a Run,
    snapshot: &'a Snapshot,
    palette: &'a Palette,
    selection: Selection,
    speed: f64,
    pub(super) positions: Vec<Pos2>,
    pub(super) edges: Vec<Edge>,
    pub(super) radius: f32,
    view: View,
    is_dense: bool,
}

impl<'a> Scene<'a> {
    pub(crate) fn new(
        (run, snapshot): (&'a Run, &'a Snapshot),
        view: View,
        palette: &'a Palette,
        selection: Selection,
        speed: f64,
        all_links: bool,
    ) -> Self {
        let is_dense = snapshot.nodes.len() > MAX_DETAILED_NODES;
        let used: BTreeSet<_> = active_routes(run)
            .flat_map(|route| route.nodes.windows(2).map(|ends| pair(ends[0], ends[1])))
            .collect();
        let only = (is_dense && !all_links).then_some((&used, selection.node));
        let positions: Vec<_> = (snapshot.nodes.iter())
            .map(|node| view.to_screen(node.position_m))
            .collect();
        let spacing =
            Rect::from_points(&positions).size().length() / (positions.len() as f32).sqrt();
        Self {
            run,
            snapshot,
            palette,
            selection,
            speed: speed.min(MAX_ANIMATION_SPEED),
            positions,
            edges: edges::gather(snapshot, &run.history.links, only),
            radius: if is_dense {
                (spacing / 9.0).clamp(3.0, 10.0)
            } else {
                12.0
            },
            view,
            is_dense,
        }
    }

    pub(crate) fn paint(&self, painter: &Painter) {
        self.view.draw_grid(painter, self.palette);
        self.paint_routes(painter);
        self.paint_links(painter);
        self.paint_selected_packet(painter);
        for (_, at, color) in self.packets() {
            let radius = if self.is_dense { 2.5 } else { 4.0 };
            painter.circle(at, radius, color, Stroke::new(1.0, self.palette.background));
        }
        self.paint_nodes(painter);
        self.paint_highlights(painter);
    }

    pub(super) fn line(&self, from: NodeId, to: NodeId) -> Option<[Pos2; 2]> {
        Some([self.position(from)?, self.position(to)?])
    }

    /// The data packets that are on their way across the map.
    pub(super) fn packets(&self) -> impl Iterator<Item = (PacketId, Pos2, Color32)> {
        self.run.history.hops.iter().filter_map(|hop| {
            let progress = self.age(hop.time_ns, HOP_S) - hop.rank as f32;
            let [from, to] = self
                .line(hop.from, hop.to)
                .filter(|_| (0.0..1.0).contains(&progress))?;
            let at = from.lerp(to, progress) + self.lane(from, to);
            Some((hop.packet, at, self.palette.series(hop.flow)))
        })
    }

    fn position(&self, node: NodeId) -> Option<Pos2> {
        self.positions.get(usize::from(node)).copied()
    }

    /// How far an animation of `wall_s` that began at `time` has come, 1 being its end.
    fn age(&self, time: Nanos, wall_s: f64) -> f32 {
        (seconds(self.snapshot.time_ns.saturating_sub(time)) / (wall_s * self.speed)) as f32
    }

    /// Traffic keeps to the right of its link.
    fn lane(&self, from: Pos2, to: Pos2) -> Vec2 {
        (from - to).normalized().rot90() * if self.is_dense { 3.0 } else { 7.0 }
    }

    fn paint_routes(&self, painter: &Painter) {
        for route in active_routes(self.run) {
            let color = self.palette.series(route.flow);
            let band = match (self.is_dense, route.nodes.contains(&self.selection.node)) {
                (false, _) => Stroke::new(7.0, color.gamma_multiply(0.3)),
                (true, true) => Stroke::new(4.0, color.gamma_multiply(0.5)),
                (true, false) => Stroke::new(2.5, color.gamma_multiply(0.2)),
            };
            for [from, to] in route
                .nodes
                .windows(2)
                .filter_map(|ends| self.line(ends[0], ends[1]))
            {
                let (lane, ahead) = (self.lane(from, to), (to - from).normalized());
                painter.line_segment([from + lane, to + lane], band);
                if !self.is_dense {
                    arrowhead(
                        painter,
                        to + lane - ahead * (self.radius + 1.0),
                        ahead,
                        color,
                    );
                }
            }
        }
    }

    fn paint_links(&self, painter: &Painter) {
        let chosen = self
            .selection
            .peer
            .map(|peer| pair(self.selection.node, peer));
        if let Some(ends) = chosen.and_then(|(one, other)| self.line(one, other)) {
            painter.line_segment(
                ends,
                Stroke::new(9.0, self.palette.text.gamma_multiply(0.22)),
            );
        }
        let mut labels = Vec::new();
        for edge in &self.edges {
            let Some(ends) = self.line(edge.ends.0, edge.ends.1) else {
                continue;
            };
            let strength = edge.strength(self.snapshot);
            let color = edges::color(self.palette, edge.status, strength);
            let width = if self.is_dense {
                1.0
            } else {
                1.6 + 1.4 * strength
            };
            let stroke = Stroke::new(
                width,
                color.gamma_multiply(if edge.is_quiet { 0.4 } else { 1.0 }),
            );
            // Dashes by the thousand would cost more than the rest of the frame.
            let is_plain = self.edges.len() > 400 && edge.status == Status::Weak;
            edges::draw(
                painter,
                ends,
                if is_plain { Status::Good } else { edge.status },
                stroke,
            );

            let has_room = !self.is_dense && !edge.is_quiet && ends[0].distance(ends[1]) > 70.0;
            let text = match (edge.status, edge.level) {
                _ if !has_room && chosen != Some(edge.ends) => continue,
                (Status::Good | Status::Weak, Some((rssi_dbm, _))) => {
                    format!("{rssi_dbm:.0} {}", self.run.unit(edge.listener))
                }
                (status, _) => status.name().into(),
            };
            let across = (ends[1] - ends[0]).normalized().rot90();
            let up = if across.y > 0.0 { -across } else { across };
            labels.push((
                edge.status,
                ends[0].lerp(ends[1], 0.5) + up * vec2(32.0, 19.0),
                text,
                color,
            ));
        }
        // Where two would overlap, that of the worse link stays.
        labels.sort_by_key(|text_label| std::cmp::Reverse(text_label.0));
        let mut taken: Vec<Rect> = Vec::new();
        for (_, at, text, color) in labels {
            let room = Rect::from_center_size(at, vec2(50.0, 13.0));
            if !taken.iter().any(|other| other.intersects(room)) {
                taken.push(room);
                edges::text_label(painter, self.palette, at, text, color);
            }
        }
    }

    fn paint_selected_packet(&self, painter: &Painter) {
        let trace = self
            .selection
            .packet
            .and_then(|id| self.run.history.packets.get(id));
        for (from, to) in trace.into_iter().flat_map(|trace| trace.hops()) {
            if let Some(ends) = self.line(from, to) {
                self.arrow(painter, ends, 1.0, self.palette.text);
            }
        }
    }

    /// An arrow beside a link, grown to `share` of its length.
    fn arrow(&self, painter: &Painter, [from, to]: [Pos2; 2], share: f32, color: Color32) {
        let (ahead, lane) = ((to - from).normalized(), self.lane(from, to));
        let (from, to) = (
            from + lane + ahead * self.radius,
            to + lane - ahead * self.radius,
        );
        let tip = from.lerp(to, share);
        painter.line_segment([from, tip - ahead * 4.0], Stroke::new(2.0, color));
        arrowhead(painter, tip, ahead, color);
    }

    fn paint_nodes(&self, painter: &Painter) {
        let (palette, font) = (
            self.palette,
            FontId::proportional(self.radius.round() + 2.0),
        );
        for ((node, state), &at) in (0..).zip(&self.snapshot.nodes).zip(&self.positions) {
            let (fill, text_color) = match (node == self.selection.node, state.up) {
                (true, _) => (palette.accent, palette.background),
                (false, true) => (palette.grid, palette.text),
                (false, false) => (palette.background, palette.faint),
            };
            let rim = if self.selection.peer == Some(node) {
                palette.accent
            } else {
                palette.faint
            };
            painter.circle(at, self.radius, fill, Stroke::new(self.radius / 9.0, rim));
            if self.radius >= MIN_LABELLED_RADIUS {
                painter.text(at, Align2::CENTER_CENTER, node, font.clone(), text_color);
            }
            if self.run.is_on_air(node) {
                painter.circle_stroke(at, self.radius + 3.0, Stroke::new(3.0, palette.bad));
                let above = at - vec2(0.0, self.radius + 14.0);
                edges::text_label(painter, palette, above, "ON AIR".into(), palette.bad);
            }
            if !state.up {
                let half = vec2(self.radius, -self.radius);
                painter.line_segment([at - half, at + half], Stroke::new(2.0, palette.bad));
                edges::text_label(
                    painter,
                    palette,
                    at + vec2(0.0, self.radius + 9.0),
                    "down".into(),
                    palette.bad,
                );
            } else if state.queued > 1 {
                let foot = at + vec2(self.radius + 2.0, self.radius);
                let height = 2.0 * self.radius * (state.queued as f32 / 20.0).min(1.0);
                painter.rect_filled(
                    Rect::from_two_pos(foot, foot + vec2(3.0, -height)),
                    0.0,
                    palette.weak,
                );
            }
        }
    }

    fn paint_highlights(&self, painter: &Painter) {
        let palette = self.palette;
        // The latest of each kind at each node.
        let mut captions = BTreeMap::new();
        for event in &self.run.history.highlights {
            let age = self.age(
                event.time_ns,
                HIGHLIGHT_S / if self.is_dense { 3.0 } else { 1.0 },
            );
            let Some(at) = self.position(event.node).filter(|_| age < 1.0) else {
                continue;
            };
            let (caption, color) = match event.what {
                What::Requested { .. } => ("route request".into(), palette.faint),
                What::Salvaged { .. } => ("salvage".into(), palette.good),
                What::Rerouted { .. } => ("reroute".into(), palette.accent),
                What::Dropped { cause, .. } => {
                    (format!("drop: {}", format::cause(cause)), palette.bad)
                }
                What::CacheUpdate { notified, .. } => {
                    if let Some(ends) = self.line(event.node, notified) {
                        self.arrow(
                            painter,
                            ends,
                            (4.0 * age).clamp(0.3, 1.0),
                            palette.update.gamma_multiply(1.0 - age * age),
                        );
                    }
                    ("cache update".into(), palette.update)
                }
                _ => continue,
            };
            captions.insert((event.node, caption), (at, age, color));
        }
        let mut stack = (NodeId::MAX, 0.0);
        for ((node, caption), (at, age, color)) in captions {
            let ring = Stroke::new(
                self.radius / 6.0,
                color.gamma_multiply((1.0 - 2.0 * age).max(0.0)),
            );
            painter.circle_stroke(at, self.radius * (1.25 + 3.0 * age), ring);
            if !self.is_dense {
                stack = (
                    node,
                    if stack.0 == node {
                        stack.1 + 14.0
                    } else {
                        self.radius + 11.0
                    },
                );
                edges::text_label(
                    painter,
                    palette,
                    at + vec2(0.0, stack.1),
                    caption,
                    color.gamma_multiply(1.0 - age.powi(4)),
                );
            }
        }
    }
}

fn active_routes(run: &Run) -> impl Iterator<Item = &Route> {
    (run.history.routes.values())
        .filter(|route| run.now().saturating_sub(route.used_ns) < ROUTE_LIFETIME)
}

pub(super) fn arrowhead(painter: &Painter, tip: Pos2, ahead: Vec2, color: Color32) {
    let (back, side) = (tip - ahead * 9.0, ahead.rot90() * 4.0);
    painter.add(Shape::convex_polygon(
        vec![tip, back - side, back + side],
        color,
        Stroke::NONE,
    ));
}
