//! The row under the toolbar: the radios of a run on the air, or the timeline of a stored one.

use egui::{Button, Color32, RichText, Slider, SliderClamping, Ui};
use hopbench_testbed::{Command, Nanos, NodeId, RadioState};

use crate::desk::Desk;
use crate::palette::Palette;
use crate::run::Run;
use crate::words::{self, seconds};

/// White on this reads in both themes.
pub(crate) const ALARM: Color32 = Color32::from_rgb(0xc9, 0x2a, 0x2a);

pub(crate) fn show(ui: &mut Ui, desk: &mut Desk) {
    if desk.run.archive().is_some() {
        ui.horizontal(|ui| timeline(ui, desk));
    } else if desk.run.scenario.is_on_radios() {
        ui.horizontal_wrapped(|ui| radios(ui, desk));
    } else {
        return;
    }
    ui.add_space(2.0);
}

pub(crate) fn alarm_button(text: &str) -> Button<'static> {
    Button::new(RichText::new(text).strong().color(Color32::WHITE)).fill(ALARM)
}

fn timeline(ui: &mut Ui, desk: &mut Desk) {
    if !desk.run.scenario.is_live()
        && (ui.button("Run again to here"))
            .on_hover_text("Simulates up to this moment, to show routes and signals or to act")
            .clicked()
    {
        desk.run_again();
    }
    let label = ui.label("Time");
    ui.spacing_mut().slider_width = ui.available_width() - 150.0;
    let mut time_s = seconds(desk.run.now());
    let slider = Slider::new(&mut time_s, 0.0..=seconds(desk.run.end()))
        .clamping(SliderClamping::Edits)
        .update_while_editing(false)
        .trailing_fill(true)
        .fixed_decimals(1)
        .suffix(" s");
    if ui.add(slider).labelled_by(label.id).changed() {
        desk.run.seek((time_s * 1e9).round() as Nanos);
    }
    if desk.run.is_rewinding {
        ui.weak("Reading…");
    }
}

fn radios(ui: &mut Ui, desk: &mut Desk) {
    let (run, palette) = (&desk.run, Palette::of(ui));
    let on = !run.history.is_silenced;
    let (button, tip) = match on {
        true => (
            alarm_button("Silence all"),
            "Every radio stops sending, and listens on (Ctrl+M)",
        ),
        false => (Button::new("Let them send"), "The radios are silenced"),
    };
    let button = ui.add_enabled(run.is_open(), button.min_size([100.0, 22.0].into()));
    if button.on_hover_text(tip).clicked() {
        run.command(Command::Silence { on });
    }
    let nodes = run.snapshot.iter().flat_map(|all| &all.nodes);
    for (node, state) in (0..).zip(nodes) {
        if let Some(radio) = &state.radio
            && lamp(ui, run, node, radio).clicked()
        {
            desk.selection.pick(node, None);
        }
    }
    if run.scenario.emulates_loss() {
        ui.label(RichText::new("EMULATED LOSS").strong().color(palette.weak));
    }
    for warning in run.scenario.warnings() {
        ui.colored_label(palette.weak, format!("Note: {warning}"));
    }
}

fn lamp(ui: &mut Ui, run: &Run, node: NodeId, radio: &RadioState) -> egui::Response {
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
        count => format!(", {}", words::count(count as usize, "overflow")),
    };
    let text = RichText::new(format!("{node}: {state}{overflows}")).color(color);
    // Wide enough for any state, so that the row stands still.
    let width = if overflows.is_empty() { 100.0 } else { 190.0 };
    let mut lamp = Button::new(text).min_size([width, 22.0].into());
    if run.is_on_air(node) {
        lamp = lamp.fill(ALARM);
    }
    let tip = format!("{}\n{}", radio.device, words::faults(&radio.faults));
    ui.add(lamp).on_hover_text(tip)
}
