//! Who transmitted when: one lane for each node.

use std::collections::BTreeSet;

use egui::{Color32, Rect, Stroke, Ui};
use egui_plot::{AxisHints, GridMark, PlotPoint};
use hopbench_testbed::{Event, FrameType, Kind, Nanos, NodeId, What};

use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells, optional};
use crate::model::history::Topic;
use crate::model::{Model, millis, packet_of, seconds};
use crate::widgets::{Palette, placeholder, plot};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<AirTime>(PanelId("AirTime"), "Air time", Area::TopRight)
        .with_description("Who transmitted when")
        .with_key(egui::Key::F7);

const WINDOWS: [(&str, Nanos); 4] = [
    ("20 ms", 20_000_000),
    ("200 ms", 200_000_000),
    ("2 s", 2_000_000_000),
    ("20 s", 20_000_000_000),
];

/// With more nodes than this, only those that transmitted get a lane.
const MAX_IDLE_LANES: usize = 24;

struct AirTime {
    window: Nanos,
}

impl Default for AirTime {
    fn default() -> Self {
        Self {
            window: WINDOWS[1].1,
        }
    }
}

impl Panel for AirTime {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let palette = Palette::of(ui);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 5.0;
            for (name, window) in WINDOWS {
                ui.selectable_value(&mut self.window, window, name)
                    .on_hover_text(
                        "Time shown, up to the latest frame or around the selected packet",
                    );
            }
            ui.separator();
            for (name, color) in [
                ("data", palette.accent),
                ("routing", palette.update),
                ("ACK, RTS, CTS", palette.faint),
                ("retry", palette.weak),
            ] {
                plot::legend_entry(ui, "■", name, color);
            }
        });
        let Some((start, frames)) = self.frames(model) else {
            return placeholder(ui, "No frame has been on the air yet.");
        };
        let nodes = model.run.snapshot.as_ref().map_or(0, |all| all.nodes.len());
        let lanes: Vec<NodeId> = match nodes <= MAX_IDLE_LANES {
            true => (0..nodes as NodeId).collect(),
            false => frames
                .iter()
                .map(|frame| frame.node)
                .chain([model.selection.node])
                .collect::<BTreeSet<_>>()
                .into_iter()
                .collect(),
        };
        let lane_of = |node: NodeId| -(lanes.partition_point(|&other| other < node) as f64);
        // The plot leaves out all numbers if they would touch.
        let fitting = (ui.available_height() - 40.0) / 18.0;
        let every = (lanes.len() as f32 / fitting.max(1.0)).ceil();
        let names = plot::axis(AxisHints::new_y(), "Node").min_thickness(28.0);
        let names = names.formatter(|mark, _| optional(lanes.get(-mark.value as usize)));
        let (name, axis) = (
            format!("air time {}", self.window),
            format!("Time after {:.3} s (ms)", seconds(start)),
        );
        let chart = plot::new(&name, &axis, "Node")
            .custom_y_axes(vec![names])
            .y_grid_spacer(|_| {
                let mark = |lane: usize| GridMark {
                    value: -(lane as f64),
                    step_size: every.into(),
                };
                (0..lanes.len()).step_by(every as usize).map(mark).collect()
            });
        let chart = chart
            .include_x(0.0)
            .include_x(millis(self.window))
            .include_y(0.6)
            .include_y(0.4 - lanes.len() as f64);
        let chart = chart
            .set_margin_fraction([0.01, 0.0].into())
            .show_x(false)
            .show_y(false);
        let shown = chart
            .allow_zoom([true, false])
            .allow_drag([true, false])
            .show(ui, |_| {});

        let painter = ui.painter_at(*shown.transform.frame());
        let place = |time: Nanos, lane: f64| {
            shown
                .transform
                .position_from_point(&PlotPoint::new(millis(time) - millis(start), lane))
        };
        let chosen = lane_of(model.selection.node);
        let lane = Rect::from_x_y_ranges(
            painter.clip_rect().x_range(),
            place(start, chosen + 0.5).y..=place(start, chosen - 0.5).y,
        );
        painter.rect_filled(lane, 0.0, palette.accent.gamma_multiply(0.1));
        let (mut bars, mut hovered) = (egui::Mesh::default(), None);
        for event in frames {
            let What::Transmitted {
                airtime_ns,
                packet,
                retry,
                ..
            } = event.what
            else {
                continue;
            };
            let lane = lane_of(event.node);
            // A retry is taller too, for those who cannot tell the colours apart.
            let half = if retry { 0.46 } else { 0.3 };
            let mut rect = Rect::from_two_pos(
                place(event.time_ns, lane + half),
                place(event.time_ns + airtime_ns, lane - half),
            );
            rect.max = rect.max.max(rect.min + egui::Vec2::splat(1.0));
            bars.add_colored_rect(rect, color(&event.what, palette));
            if packet.is_some() && packet == model.selection.packet {
                painter.rect_stroke(
                    rect,
                    0.0,
                    Stroke::new(1.5, palette.text),
                    egui::StrokeKind::Outside,
                );
            }
            if shown
                .response
                .hover_pos()
                .is_some_and(|at| rect.expand(2.0).contains(at))
            {
                hovered = Some(event.clone());
            }
        }
        painter.add(bars);
        if let Some(event) = hovered {
            if shown.response.clicked() {
                actions.push(SelectAction::Node(event.node));
                actions.push(SelectAction::Packet(packet_of(&event.what)));
            }
            let text = format!(
                "{:.6} s: node {} {}",
                seconds(event.time_ns),
                event.node,
                format::event(&event)
            );
            shown.response.on_hover_text_at_pointer(text);
        }
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let rows = self
            .frames(model)?
            .1
            .into_iter()
            .rev()
            .filter_map(|event| match event.what {
                What::Transmitted {
                    frame,
                    to,
                    airtime_ns,
                    retry,
                    kind,
                    packet,
                    ..
                } => Some(cells![
                    seconds(event.time_ns),
                    millis(airtime_ns),
                    event.node,
                    optional(to),
                    format!("{frame:?}").to_lowercase(),
                    optional(kind.map(|kind| format!("{kind:?}").to_lowercase())),
                    retry,
                    optional(packet.map(format::packet)),
                ]),
                _ => None,
            });
        Some(Table::new(
            &[
                "time_s",
                "airtime_ms",
                "node",
                "to",
                "frame",
                "kind",
                "retry",
                "packet",
            ],
            rows,
        ))
    }
}

impl AirTime {
    /// The start of the window, and its frames from last to first.
    fn frames<'a>(&self, model: &'a Model) -> Option<(Nanos, Vec<&'a Event>)> {
        let all = || model.run.history.log.of(Topic::Frames);
        let end_of = |event: &Event| match event.what {
            What::Transmitted { airtime_ns, .. } => event.time_ns + airtime_ns,
            _ => event.time_ns,
        };
        let (oldest, newest) = (all().next()?.time_ns, end_of(all().next_back()?));
        let trace = model
            .selection
            .packet
            .and_then(|packet| model.run.history.packets.get(packet));
        let start = match trace.filter(|trace| trace.sent_ns >= oldest) {
            Some(trace) => trace.sent_ns.saturating_sub(self.window / 20),
            None => newest.saturating_sub(self.window),
        };
        let earlier = all()
            .rev()
            .skip_while(|event| event.time_ns > start + self.window);
        let frames = earlier.take_while(|event| event.time_ns + self.window >= start);
        Some((
            start,
            frames.filter(|event| end_of(event) >= start).collect(),
        ))
    }
}

fn color(frame: &What, palette: &Palette) -> Color32 {
    match frame {
        What::Transmitted { retry: true, .. } => palette.weak,
        What::Transmitted {
            frame: FrameType::Data,
            kind: Some(Kind::Data),
            ..
        } => palette.accent,
        What::Transmitted {
            frame: FrameType::Data,
            ..
        } => palette.update,
        _ => palette.faint,
    }
}
