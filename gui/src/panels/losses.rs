//! Where every packet went: by fate, and by flow.

use egui::{Color32, Grid, ScrollArea, Ui};
use hopbench_testbed::Summary;

use super::Panel;
use crate::desk::Desk;
use crate::export::{Table, cells};
use crate::palette::Palette;
use crate::words;

const MOST_FLOWS: usize = 200;

pub(super) struct Losses;

impl Panel for Losses {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        let Some(summary) = &desk.run.summary else {
            return;
        };
        let palette = Palette::of(ui);
        let width = (ui.available_width() - 290.0).clamp(40.0, 400.0);
        ScrollArea::vertical().auto_shrink(false).show(ui, |ui| {
            Grid::new("fates").show(ui, |ui| {
                for (index, (fate, packets)) in fates(summary).enumerate() {
                    let color = *[palette.good, palette.faint]
                        .get(index)
                        .unwrap_or(&palette.bad);
                    ui.label(fate);
                    bar(ui, (packets, summary.sent), width, color);
                    ui.label(words::count(packets as usize, "packet"));
                    ui.end_row();
                }
                for (index, flow) in summary.flows.iter().enumerate().take(MOST_FLOWS) {
                    let name = format!("Flow {index}: {} → {}", flow.source, flow.destination);
                    if ui.link(name).on_hover_text("Select its source").clicked() {
                        desk.selection.pick(flow.source, None);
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

    fn table(&self, desk: &Desk) -> Option<Table> {
        let rows = fates(desk.run.summary.as_ref()?).map(|(fate, packets)| cells![fate, packets]);
        Some(Table::new(&["fate", "packets"], rows))
    }
}

/// They add up to the packets sent.
fn fates(summary: &Summary) -> impl Iterator<Item = (String, u64)> {
    let lost = summary
        .dropped
        .iter()
        .map(|(cause, count)| (format!("Lost: {}", words::cause(*cause)), *count));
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
