//! Which area the map shows, and its grid.

use egui::{Align2, FontId, Painter, Pos2, Rect, Response, Stroke, Ui, Vec2, vec2};
use hopbench_testbed::Snapshot;

use crate::widgets::{Palette, plot};

/// Points left free around the nodes.
const MARGIN: f32 = 34.0;

/// The minimum width and height shown, in metres.
const MIN_SPAN_M: f32 = 20.0;

/// The minimum distance between grid lines, in points.
const GRID_SPACING: f32 = 56.0;

/// Metres east and north, to points on the screen.
#[derive(Clone, Copy)]
pub(crate) struct View {
    pub(crate) rect: Rect,
    centre_m: Pos2,
    points_per_m: f32,
}

impl View {
    pub(crate) fn to_screen(self, at_m: [f64; 2]) -> Pos2 {
        let offset = vec2(
            at_m[0] as f32 - self.centre_m.x,
            self.centre_m.y - at_m[1] as f32,
        );
        self.rect.center() + offset * self.points_per_m
    }

    pub(crate) fn to_world(self, at: Pos2) -> Pos2 {
        let offset = (at - self.rect.center()) / self.points_per_m;
        self.centre_m + vec2(offset.x, -offset.y)
    }

    pub(crate) fn draw_grid(&self, painter: &Painter, palette: &Palette) {
        painter.rect_filled(self.rect, 3.0, palette.background);
        let step = plot::round_step((GRID_SPACING / self.points_per_m).into()) as f32;
        let (low, high) = (
            self.to_world(self.rect.left_bottom()),
            self.to_world(self.rect.right_top()),
        );
        let lines = |low: f32, high: f32| {
            ((low / step).ceil() as i64..=(high / step).floor() as i64)
                .map(|i| i as f64 * f64::from(step))
        };
        let decimals = (-step.log10().floor()).max(0.0) as usize;
        let label = |at: Pos2, anchor: Align2, metres: f64| {
            let text = format!("{metres:.decimals$} m");
            painter.text(at, anchor, text, FontId::proportional(10.0), palette.faint);
        };
        let stroke = Stroke::new(1.0, palette.grid);
        for east in lines(low.x, high.x) {
            let x = self.to_screen([east, 0.0]).x;
            painter.vline(x, self.rect.y_range(), stroke);
            if x < self.rect.right() - 40.0 {
                label(
                    Pos2::new(x + 3.0, self.rect.bottom() - 1.0),
                    Align2::LEFT_BOTTOM,
                    east,
                );
            }
        }
        for north in lines(low.y, high.y) {
            let y = self.to_screen([0.0, north]).y;
            painter.hline(self.rect.x_range(), y, stroke);
            if (self.rect.top() + 14.0..self.rect.bottom() - 14.0).contains(&y) {
                label(
                    Pos2::new(self.rect.left() + 3.0, y),
                    Align2::LEFT_BOTTOM,
                    north,
                );
            }
        }
    }
}

/// Until the user pans or zooms, it shows every position that a node has had.
#[derive(Default)]
pub(crate) struct Camera {
    generation: u64,
    visited_m: Option<Rect>,
    /// The centre and the scale.
    chosen: Option<(Pos2, f32)>,
}

impl Camera {
    /// While `is_held`, the view stays put, so that the map does not slide under a drag.
    pub(crate) fn view(
        &mut self,
        rect: Rect,
        snapshot: &Snapshot,
        generation: u64,
        is_held: bool,
    ) -> View {
        if self.generation != generation {
            *self = Self {
                generation,
                ..Self::default()
            };
        }
        let visited = self.visited_m.get_or_insert(Rect::NOTHING);
        if !is_held || !visited.is_finite() {
            for node in &snapshot.nodes {
                visited.extend_with(node.position_m.map(|metres| metres as f32).into());
            }
        }
        let room = (rect.size() - Vec2::splat(2.0 * MARGIN)).max(Vec2::splat(MARGIN));
        let scale = (room / visited.size().max(Vec2::splat(MIN_SPAN_M))).min_elem();
        let (centre_m, points_per_m) = self.chosen.unwrap_or((visited.center(), scale));
        View {
            rect,
            centre_m,
            points_per_m,
        }
    }

    /// Pans and zooms as the pointer says.
    pub(crate) fn pan_and_zoom(&mut self, ui: &Ui, response: &Response, view: View) {
        let mut next = view;
        if let Some(pointer) = response.hover_pos() {
            let zoom =
                ui.input(|input| input.zoom_delta() * (input.smooth_scroll_delta.y / 300.0).exp());
            if zoom != 1.0 {
                next.points_per_m = (view.points_per_m * zoom).clamp(1e-4, 200.0);
                next.centre_m += view.to_world(pointer) - next.to_world(pointer);
            }
        }
        let drag = response.drag_delta() / next.points_per_m;
        next.centre_m += vec2(-drag.x, drag.y);
        if response.double_clicked() {
            (self.chosen, self.visited_m) = (None, None);
        } else if (next.centre_m, next.points_per_m) != (view.centre_m, view.points_per_m) {
            self.chosen = Some((next.centre_m, next.points_per_m));
        }
    }
}
