//! Two protocols on one seed: the same movement, load and actions, in step.

use egui::{Grid, RichText, ScrollArea, Sense, Ui};
use hopbench_routing::Protocol;
use hopbench_testbed::Summary;

use super::Panel;
use super::map::{Camera, Scene};
use super::metrics::runs;
use crate::desk::Desk;
use crate::export::{Table, cells, optional};
use crate::palette::Palette;
use crate::{plot, words};

/// A name with its unit, the decimals to show, and the figure.
type Figure = (&'static str, usize, fn(&Summary) -> Option<f64>);

const FIGURES: [Figure; 10] = [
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
pub(super) struct Compare {
    camera: Camera,
}

impl Panel for Compare {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        if !desk.can_compare() {
            let reason = "Only a simulation can run twice over. Choose the iq or packet medium.";
            return plot::empty(ui, reason);
        }
        choose_rival(ui, desk);
        if desk.rival.is_none() {
            let reason = "Choose a second protocol. It meets the same movement, load and actions, \
                catches up with this run, and keeps in step. Metrics then plots both.";
            return plot::empty(ui, reason);
        }
        let palette = Palette::of(ui);
        let height = (ui.available_height() - 135.0).max(90.0);
        ui.columns(2, |columns| {
            for ((index, run), ui) in runs(desk).enumerate().zip(columns) {
                let Some(snapshot) = &run.snapshot else {
                    continue;
                };
                let (response, painter) = ui.allocate_painter(
                    [ui.available_width(), height].into(),
                    Sense::click_and_drag(),
                );
                let view = self
                    .camera
                    .view(response.rect, snapshot, desk.generation, false);
                self.camera.steer(ui, &response, view);
                Scene::new(
                    (run, snapshot),
                    view,
                    palette,
                    desk.selection,
                    desk.speed,
                    false,
                )
                .paint(&painter);
                let title = format!("{} at {:.1} s", run.protocol(), words::seconds(run.now()));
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
                for (half, ui) in FIGURES.chunks(FIGURES.len() / 2).zip(columns) {
                    Grid::new(half[0].0)
                        .striped(true)
                        .min_col_width(64.0)
                        .show(ui, |ui| figures(ui, desk, half));
                }
            });
        });
    }

    fn table(&self, desk: &Desk) -> Option<Table> {
        let [own, rival] = [&desk.run, desk.rival.as_ref()?];
        let [ours, theirs] = [own.summary.as_ref()?, rival.summary.as_ref()?];
        let rows = FIGURES.map(|(name, _, figure)| {
            cells![name, optional(figure(ours)), optional(figure(theirs))]
        });
        let time = cells!["Time (s)", ours.time_s, theirs.time_s];
        Some(Table::new(
            &["figure", &own.protocol(), &rival.protocol()],
            [time].into_iter().chain(rows),
        ))
    }
}

fn choose_rival(ui: &mut Ui, desk: &mut Desk) {
    let (own, rival) = (
        desk.run.protocol(),
        desk.rival.as_ref().map(|rival| rival.protocol()),
    );
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 3.0;
        ui.strong(format!("{own} against"));
        for &name in Protocol::PRESETS
            .iter()
            .filter(|&&name| name != own || rival.as_deref() == Some(name))
        {
            let is_chosen = rival.as_deref() == Some(name);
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
                true if is_chosen => desk.rival = None,
                true => desk.compare(name),
                false => {}
            }
        }
    });
}

fn figures(ui: &mut Ui, desk: &Desk, figures: &[Figure]) {
    let palette = Palette::of(ui);
    ui.label("");
    for (index, run) in runs(desk).enumerate() {
        ui.label(RichText::new(run.protocol()).color(palette.series(index)));
    }
    ui.end_row();
    for &(name, decimals, figure) in figures {
        ui.label(name);
        for run in runs(desk) {
            let value = run.summary.as_ref().and_then(figure);
            ui.label(value.map_or("–".into(), |value| format!("{value:.decimals$}")));
        }
        ui.end_row();
    }
}
