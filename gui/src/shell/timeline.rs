//! The time slider of a stored run.

use egui::{Slider, SliderClamping, Ui};
use hopbench_testbed::Nanos;

use crate::actions::{Actions, RunAction};
use crate::model::{Model, seconds};

pub(super) fn show(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    if !model.run.scenario.is_live()
        && (ui.button("Run again to here"))
            .on_hover_text("Simulates up to this moment, to show routes and signals or to act")
            .clicked()
    {
        actions.push(RunAction::SimulateToHere);
    }
    let label = ui.label("Time");
    ui.spacing_mut().slider_width = ui.available_width() - 150.0;
    let mut time_s = seconds(model.run.now());
    let slider = Slider::new(&mut time_s, 0.0..=seconds(model.run.end()))
        .clamping(SliderClamping::Edits)
        .update_while_editing(false)
        .trailing_fill(true)
        .fixed_decimals(1)
        .suffix(" s");
    if ui.add(slider).labelled_by(label.id).changed() {
        actions.push(RunAction::Seek((time_s * 1e9).round() as Nanos));
    }
    if model.run.is_rewinding {
        ui.weak("Reading…");
    }
}
