//! The symbols of the selected node's latest frame, and how far signals got in its receiver.

use egui::{RichText, Ui};
use egui_plot::Points;

use super::{Panel, signal, signal_or_reason};
use crate::desk::Desk;
use crate::export::{Table, cells};
use crate::palette::Palette;
use crate::plot;

/// Beyond the corners of 64-QAM.
const REACH: f64 = 1.5;

pub(super) struct Constellation;

impl Panel for Constellation {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        let Some(signal) = signal_or_reason(ui, desk) else {
            return;
        };
        let (palette, counters) = (Palette::of(ui), signal.counters);
        let size = ui.available_size();
        ui.horizontal_top(|ui| {
            let chart = plot::new("constellation", "I (RMS = 1)", "Q (RMS = 1)").data_aspect(1.0);
            let chart = chart
                .width((size.x - 92.0).min(size.y + 12.0))
                .height(size.y);
            chart
                .include_x(-REACH)
                .include_x(REACH)
                .include_y(-REACH)
                .include_y(REACH)
                .auto_bounds(false)
                .show(ui, |plot| {
                    let symbols: Vec<_> = signal
                        .constellation
                        .iter()
                        .map(|s| [s.re, s.im].map(f64::from))
                        .collect();
                    plot.points(
                        Points::new("Symbol", symbols)
                            .radius(1.3)
                            .color(palette.accent),
                    );
                });
            ui.vertical(|ui| {
                ui.spacing_mut().item_spacing.y = 1.0;
                ui.strong(format!("Node {}", desk.selection.node));
                for (name, value, tip) in [
                    (
                        "Preambles",
                        counters.detected.to_string(),
                        "Preambles found",
                    ),
                    (
                        "Headers",
                        counters.header_good.to_string(),
                        "Of those, the ones with a valid PHY header",
                    ),
                    (
                        "Good FCS",
                        counters.fcs_good.to_string(),
                        "Of those, the frames that arrived whole",
                    ),
                    (
                        "Clipped",
                        counters.clipped.to_string(),
                        "Samples at full scale",
                    ),
                    (
                        "Noise",
                        format!("{:.1} dBm", signal.noise_dbm),
                        "The noise floor that it has measured",
                    ),
                ] {
                    ui.label(RichText::new(name).size(10.5).weak())
                        .on_hover_text(tip);
                    ui.label(value).on_hover_text(tip);
                }
            });
        });
    }

    fn table(&self, desk: &Desk) -> Option<Table> {
        let symbols = signal(desk)?.constellation.iter();
        Some(Table::new(
            &["i", "q"],
            symbols.map(|symbol| cells![symbol.re, symbol.im]),
        ))
    }
}
