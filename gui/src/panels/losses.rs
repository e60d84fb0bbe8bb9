//! Where every packet went: by outcome, and by flow.

use egui::{Color32, Grid, ScrollArea, Ui};
use hopbench_testbed::Summary;

use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, PanelId, SelectAction};
use crate::format::{self, Table, cells};
use crate::model::Model;
use crate::widgets::Palette;

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Losses>(PanelId("Losses"), "Losses", Area::BottomMiddle)
        .with_description("Lost packets by cause, and delivery by flow")
        .with_key(egui::Key::F11);

const MAX_FLOWS: usize = 200;

#[derive(Default)]
struct Losses;

impl Panel for Losses {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        let Some(summary) = &model.run.summary else {
            return;
        };
        let palette = Palette::of(ui);
        let width = (ui.available_width() - 290.0).clamp(40.0, 400.0);
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            Grid::new("outcomes").show(ui, |ui| {
                for (index, (outcome, packets)) in outcomes(summary).enumerate() {
                    let color = *[palette.good, palette.faint]
                        .get(index)
                        .unwrap_or(&palette.bad);
                    ui.label(outcome);
                    bar(ui, (packets, summary.sent), width, color);
                    ui.label(format::count(packets as usize, "packet"));
                    ui.end_row();
                }
                for (index, flow) in summary.flows.iter().enumerate().take(MAX_FLOWS) {
                    let name = format!("Flow {index}: {} → {}", flow.source, flow.destination);
                    if ui.link(name).on_hover_text("Select its source").clicked() {
                        actions.push(SelectAction::Node(flow.source));
                    }
                    bar(
                        ui,
                        (flow.delivered, flow.sent),
                        width,
                        palette.series(index),
                    );
                    ui.label(format!("{} of {}", flow.delivered, flow.sent));
                    ui.end_row();
                }
            });
        });
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let rows = outcomes(model.run.summary.as_ref()?)
            .map(|(outcome, packets)| cells![outcome, packets]);
        Some(Table::new(&["fate", "packets"], rows))
    }
}

/// They add up to the packets sent.
fn outcomes(summary: &Summary) -> impl Iterator<Item = (String, u64)> {
    let lost = summary
        .dropped
        .iter()
        .map(|(cause, count)| (format!("Lost: {}", format::cause(*cause)), *count));
    [
        ("Delivered".into(), summary.delivered),
        ("In flight".into(), summary.in_flight),
    ]
    .into_iter()
    .chain(lost)
}

/// Two cells: a share as a bar, and in per cent.
fn bar(ui: &mut Ui, (part, whole): (u64, u64), width: f32, color: Color32) {
    let share = part as f32 / whole.max(1) as f32;
    let (_, rect) = ui.allocate_space([width, 10.0].into());
    ui.painter().rect_filled(rect, 2.0, Palette::of(ui).grid);
    if part > 0 {
        ui.painter().rect_filled(
            rect.with_max_x(rect.left() + (share * width).max(2.0)),
            2.0,
            color,
        );
    }
    ui.label(format!("{:.1}%", 100.0 * share));
}
