//! The symbols of the selected node's latest frame, and how far signals got in its receiver.

use egui::{RichText, Ui};
use egui_plot::Points;
use hopbench_phy::Sample;

use super::{Area, Panel, PanelInfo, signal, signal_or_reason};
use crate::actions::{Actions, PanelId};
use crate::format::{Table, cells};
use crate::model::Model;
use crate::widgets::{Palette, plot};

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Constellation>(PanelId("Constellation"), "Constellation", Area::BottomRight)
        .with_description("The selected node's latest frame and counters")
        .with_key(egui::Key::F12);

/// Beyond the corners of 64-QAM.
const AXIS_LIMIT: f64 = 1.5;

#[derive(Default)]
struct Constellation;

impl Panel for Constellation {
    fn show(&mut self, ui: &mut Ui, model: &Model, _: &mut Actions) {
        let Some(signal) = signal_or_reason(ui, model) else {
            return;
        };
        let (node, counters) = (model.selection.node, signal.counters);
        let radio = model.run.node(node).and_then(|state| state.radio.as_ref());
        let overflows = radio.map(|radio| {
            let tip = "Times that samples were lost, because the host fell behind";
            ("Overflows", radio.faults.overflows.to_string(), tip)
        });
        let size = ui.available_size();
        ui.horizontal_top(|ui| {
            let width = (size.x - 108.0).min(size.y + 12.0);
            draw(ui, "constellation", &signal.constellation, [width, size.y]);
            ui.vertical(|ui| {
                ui.spacing_mut().item_spacing.y = 1.0;
                ui.strong(format!("Node {node}"));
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
                        format!("{:.1} {}", signal.noise_dbm, model.run.unit(node)),
                        "The noise floor that it has measured",
                    ),
                ]
                .into_iter()
                .chain(overflows)
                {
                    ui.horizontal(|ui| {
                        ui.spacing_mut().item_spacing.x = 4.0;
                        ui.label(RichText::new(name).size(10.5).weak())
                            .on_hover_text(tip);
                        ui.label(RichText::new(value).size(11.5)).on_hover_text(tip);
                    });
                }
            });
        });
    }

    fn table(&self, model: &Model) -> Option<Table> {
        let symbols = signal(model)?.constellation.iter();
        Some(Table::new(
            &["i", "q"],
            symbols.map(|symbol| cells![symbol.re, symbol.im]),
        ))
    }
}

pub(super) fn draw(ui: &mut Ui, name: &str, symbols: &[Sample], [width, height]: [f32; 2]) {
    let points: Vec<_> = symbols
        .iter()
        .map(|s| [s.re, s.im].map(f64::from))
        .collect();
    let points = Points::new("Symbol", points)
        .radius(1.3)
        .color(Palette::of(ui).accent);
    plot::new(name, "I (RMS = 1)", "Q (RMS = 1)")
        .data_aspect(1.0)
        .width(width)
        .height(height)
        .include_x(-AXIS_LIMIT)
        .include_x(AXIS_LIMIT)
        .include_y(-AXIS_LIMIT)
        .include_y(AXIS_LIMIT)
        .auto_bounds(false)
        .show(ui, |plot| plot.points(points));
}
