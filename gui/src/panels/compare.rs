//! Two protocols on one seed: the same movement, load and actions, in step.

use egui::{Grid, RichText, ScrollArea, Sense, Ui};
use hopbench_testbed::Summary;

use super::map::{Camera, Scene};
use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, PanelId, RunAction};
use crate::format::{Table, cells, optional};
use crate::model::{Model, schema, seconds};
use crate::widgets::{Palette, placeholder};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Compare>(PanelId("Compare"), "Compare", Area::TopLeft)
        .with_description("Another protocol on the same seed, side by side")
        .with_key(egui::Key::F3);

/// A name with its unit, the decimals to show, and the value.
type Statistic = (&'static str, usize, fn(&Summary) -> Option<f64>);

const STATISTICS: [Statistic; 10] = [
    ("Delivered (%)", 1, |run| {
        (run.sent > 0).then_some(100.0 * run.pdr)
    }),
    ("Lost (packets)", 0, |run| {
        Some(run.dropped.values().sum::<u64>() as f64)
    }),
    ("Mean latency (ms)", 1, |run| run.latency_ms),
    ("95th percentile (ms)", 1, |run| run.latency_p95_ms),
    ("Routing (packets)", 0, |run| Some(run.routing_tx as f64)),
    ("Path length (hops)", 2, |run| run.mean_hops),
    ("Salvaged (packets)", 0, |run| Some(run.salvaged as f64)),
    ("Valid routes (%)", 1, |run| {
        Some(100.0 * run.route_validity?)
    }),
    ("Good cache replies (%)", 1, |run| {
        Some(100.0 * run.good_cache_replies?)
    }),
    ("Out of order (%)", 1, |run| Some(100.0 * run.out_of_order?)),
];

#[derive(Default)]
struct Compare {
    camera: Camera,
}

impl Panel for Compare {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        if !model.can_compare() {
            let reason = "Only a simulation can run twice over. Choose the iq or packet medium.";
            return placeholder(ui, reason);
        }
        choose_protocol(ui, model, actions);
        if model.compared.is_none() {
            let reason = "Choose a second protocol. It meets the same movement, load and actions, \
                catches up with this run, and keeps in step. Metrics then plots both.";
            return placeholder(ui, reason);
        }
        let palette = Palette::of(ui);
        let height = (ui.available_height() - 135.0).max(90.0);
        ui.columns(2, |columns| {
            for ((index, run), ui) in model.runs().enumerate().zip(columns) {
                let Some(snapshot) = &run.snapshot else {
                    continue;
                };
                let (response, painter) = ui.allocate_painter(
                    [ui.available_width(), height].into(),
                    Sense::click_and_drag(),
                );
                let view = self
                    .camera
                    .view(response.rect, snapshot, model.generation, false);
                self.camera.pan_and_zoom(ui, &response, view);
                Scene::new(
                    (run, snapshot),
                    view,
                    palette,
                    model.selection,
                    model.speed,
                    false,
                )
                .paint(&painter);
                let title = format!("{} at {:.1} s", run.protocol(), seconds(run.now()));
                let corner = response.rect.right_top() + egui::vec2(-6.0, 4.0);
                painter.text(
                    corner,
                    egui::Align2::RIGHT_TOP,
                    title,
                    egui::FontId::proportional(14.0),
                    palette.series(index),
                );
            }
        });
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            ui.columns(2, |columns| {
                for (half, ui) in STATISTICS.chunks(STATISTICS.len() / 2).zip(columns) {
                    Grid::new(half[0].0)
                        .striped(true)
                        .min_col_width(64.0)
                        .show(ui, |ui| statistics(ui, model, half));
                }
            });
        });
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let [own, compared] = [&model.run, model.compared.as_ref()?];
        let [ours, theirs] = [own.summary.as_ref()?, compared.summary.as_ref()?];
        let rows = STATISTICS.map(|(name, _, statistic)| {
            cells![name, optional(statistic(ours)), optional(statistic(theirs))]
        });
        let time = cells!["Time (s)", ours.time_s, theirs.time_s];
        Some(Table::new(
            &["figure", &own.protocol(), &compared.protocol()],
            [time].into_iter().chain(rows),
        ))
    }
}

fn choose_protocol(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let (own, compared) = (
        model.run.protocol(),
        model.compared.as_ref().map(|compared| compared.protocol()),
    );
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 3.0;
        ui.strong(format!("{own} against"));
        for name in schema::choices("routing.protocol")
            .into_iter()
            .filter(|&name| name != own || compared.as_deref() == Some(name))
        {
            let is_chosen = compared.as_deref() == Some(name);
            let tip = if is_chosen {
                "End the comparison"
            } else {
                "Run this beside it"
            };
            match ui
                .selectable_label(is_chosen, name)
                .on_hover_text(tip)
                .clicked()
            {
                true if is_chosen => actions.push(RunAction::EndComparison),
                true => actions.push(RunAction::Compare(name.into())),
                false => {}
            }
        }
    });
}

fn statistics(ui: &mut Ui, model: &Model, statistics: &[Statistic]) {
    let palette = Palette::of(ui);
    ui.label("");
    for (index, run) in model.runs().enumerate() {
        ui.label(RichText::new(run.protocol()).color(palette.series(index)));
    }
    ui.end_row();
    for &(name, decimals, statistic) in statistics {
        ui.label(name);
        for run in model.runs() {
            let value = run.summary.as_ref().and_then(statistic);
            ui.label(value.map_or("–".into(), |value| format!("{value:.decimals$}")));
        }
        ui.end_row();
    }
}
