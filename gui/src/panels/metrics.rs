//! The run's figures over time, beside those of the compared run if there is one.

use egui::Ui;
use egui_plot::LineStyle;

use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, PanelId};
use crate::format::{Table, cells, optional};
use crate::model::history::{METRICS, Metric};
use crate::model::{Model, seconds};
use crate::widgets::{Palette, plot};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Metrics>(PanelId("Metrics"), "Metrics", Area::BottomMiddle)
        .with_description("Delivery, latency and overhead over time")
        .with_key(egui::Key::F10);

/// A panel that is taller than this many points for each plot shows more than one.
const PLOT_HEIGHT: f32 = 150.0;

#[derive(Default)]
struct Metrics {
    first: usize,
}

impl Panel for Metrics {
    fn show(&mut self, ui: &mut Ui, model: &Model, _: &mut Actions) {
        let palette = Palette::of(ui);
        ui.horizontal_wrapped(|ui| {
            ui.spacing_mut().item_spacing.x = 1.0;
            for (index, metric) in METRICS.iter().enumerate() {
                ui.selectable_value(&mut self.first, index, metric.name)
                    .on_hover_text(metric.description);
            }
        });
        if model.compared.is_some() {
            ui.horizontal(|ui| {
                for ((index, run), sign) in model.runs().enumerate().zip(["━━", "╍╍"]) {
                    plot::legend_entry(ui, sign, &run.protocol(), palette.series(index));
                }
            });
        }
        let count = ((ui.available_height() / PLOT_HEIGHT) as usize).clamp(1, METRICS.len());
        let height = (ui.available_height() + 3.0) / count as f32 - ui.spacing().item_spacing.y;
        for metric in METRICS.iter().cycle().skip(self.first).take(count) {
            draw(ui, model, metric, height);
        }
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let rows = model.runs().flat_map(|run| {
            let series = METRICS
                .each_ref()
                .map(|metric| run.history.series.points(metric));
            (0..series[0].len()).map(move |index| {
                let mut row = cells![run.protocol(), series[0][index].0];
                row.extend(series.iter().map(|points| optional(points[index].1)));
                row
            })
        });
        let names = METRICS.each_ref().map(|metric| metric.column);
        Some(Table::new(
            &[&["protocol", "time_s"], &names[..]].concat(),
            rows,
        ))
    }
}

fn draw(ui: &mut Ui, model: &Model, metric: &Metric, height: f32) {
    let (palette, name) = (
        Palette::of(ui),
        format!("{} {}", metric.name, model.generation),
    );
    let chart = plot::new(&name, "Time (s)", metric.axis).height(height);
    let chart = chart
        .include_x(0.0)
        .include_x(seconds(model.run.now()).max(10.0));
    chart.include_y(0.0).include_y(1.0).show(ui, |plot| {
        let styles = [LineStyle::Solid, LineStyle::dashed_dense()];
        for ((index, run), style) in model.runs().enumerate().zip(styles) {
            let points = run.history.series.points(metric);
            plot::curve(plot, &run.protocol(), &points, palette.series(index), style);
        }
    });
}
