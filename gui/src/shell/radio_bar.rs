//! The row under the toolbar in a run on radios: their states, and the button that silences them.

use egui::{Button, Color32, RichText, Ui};
use hopbench_testbed::{Command, NodeId, RadioState};

use crate::actions::{Actions, SelectAction};
use crate::format;
use crate::model::{Model, Run};
use crate::widgets::{ALARM, Palette, alarm_button};

pub(super) fn show(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let (run, palette) = (&model.run, Palette::of(ui));
    let on = !run.history.is_silenced;
    let (button, tip) = match on {
        true => (
            alarm_button("Silence all"),
            "Every radio stops sending, and listens on (Ctrl+M)",
        ),
        false => (Button::new("Let them send"), "The radios are silenced"),
    };
    let button = ui.add_enabled(
        run.accepts_commands(),
        button.min_size([100.0, 22.0].into()),
    );
    if button.on_hover_text(tip).clicked() {
        actions.push(Command::Silence { on });
    }
    let nodes = run.snapshot.iter().flat_map(|all| &all.nodes);
    for (node, state) in (0..).zip(nodes) {
        if let Some(radio) = &state.radio
            && indicator(ui, run, node, radio).clicked()
        {
            actions.push(SelectAction::Node(node));
        }
    }
    if run.scenario.emulates_loss() {
        ui.label(RichText::new("EMULATED LOSS").strong().color(palette.weak));
    }
    for warning in run.scenario.warnings() {
        ui.colored_label(palette.weak, format!("Note: {warning}"));
    }
}

fn indicator(ui: &mut Ui, run: &Run, node: NodeId, radio: &RadioState) -> egui::Response {
    let palette = Palette::of(ui);
    let (state, color) = match radio {
        _ if run.is_on_air(node) => ("ON AIR", Color32::WHITE),
        RadioState { open: false, .. } => ("closed", palette.faint),
        RadioState { lost: true, .. } => ("lost", palette.bad),
        _ if run.history.is_silenced => ("silenced", palette.faint),
        _ if radio.may_transmit => ("may send", palette.text),
        _ => ("listens only", palette.text),
    };
    let overflows = match radio.faults.overflows {
        0 => String::new(),
        count => format!(", {}", format::count(count as usize, "overflow")),
    };
    let text = RichText::new(format!("{node}: {state}{overflows}")).color(color);
    // Wide enough for any state, so that the row stands still.
    let width = if overflows.is_empty() { 100.0 } else { 190.0 };
    let mut indicator = Button::new(text).min_size([width, 22.0].into());
    if run.is_on_air(node) {
        indicator = indicator.fill(ALARM);
    }
    let tip = format!("{}\n{}", radio.device, format::faults(&radio.faults));
    ui.add(indicator).on_hover_text(tip)
}
