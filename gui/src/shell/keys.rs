//! The keyboard, and the window that explains it and the mouse.

use egui::{Context, Id, Key, Modifiers};
use hopbench_testbed::Command;

use crate::actions::Action::{self, Run, Select, Window};
use crate::actions::{Actions, RunAction, SelectAction, WindowAction};
use crate::model::Model;
use crate::panels::PANELS;

const PLAIN: Modifiers = Modifiers::NONE;
const CTRL: Modifiers = Modifiers::COMMAND;
const CTRL_SHIFT: Modifiers = CTRL.plus(Modifiers::SHIFT);

/// The keys, their name and description in the help, and what they do.
type Binding = (Modifiers, Key, &'static str, &'static str, Action);

/// A binding with Shift comes before the same one without, which would match too.
#[rustfmt::skip]
const BINDINGS: &[Binding] = &[
    (PLAIN, Key::Space, "Space", "Start or pause", Run(RunAction::PlayOrPause)),
    (PLAIN, Key::Period, ".", "Step", Run(RunAction::Step)),
    (PLAIN, Key::Comma, ",", "Step back, in a stored run", Run(RunAction::StepBack)),
    (PLAIN, Key::CloseBracket, "]", "Faster", Run(RunAction::ShiftSpeed(1))),
    (PLAIN, Key::OpenBracket, "[", "Slower", Run(RunAction::ShiftSpeed(-1))),
    (CTRL, Key::E, "Ctrl+E", "Stop", Run(RunAction::Stop)),
    (CTRL, Key::R, "Ctrl+R", "Restart", Run(RunAction::Restart)),
    (PLAIN, Key::N, "N", "Select the next node", Select(SelectAction::ShiftNode(1))),
    (PLAIN, Key::P, "P", "Select the previous node", Select(SelectAction::ShiftNode(-1))),
    (PLAIN, Key::M, "M", "Enlarge the panel under the pointer, or go back",
        Window(WindowAction::ToggleEnlarged(None))),
    (CTRL, Key::O, "Ctrl+O", "Open a scenario, a run or an IQ file",
        Window(WindowAction::OpenDialog)),
    (CTRL_SHIFT, Key::S, "Ctrl+Shift+S", "Save this run as a scenario",
        Window(WindowAction::SaveRunDialog)),
    (CTRL, Key::S, "Ctrl+S", "Save the scenario", Window(WindowAction::SaveDraftDialog)),
    (CTRL, Key::K, "Ctrl+K", "Keep this run in a directory", Window(WindowAction::DirectoryDialog)),
    (CTRL, Key::Q, "Ctrl+Q", "Quit", Window(WindowAction::Quit)),
    (PLAIN, Key::H, "H", "This help", Window(WindowAction::Help)),
];

const OTHER_CONTROLS: &[(&str, &str)] = &[
    ("Ctrl+M", "Silence all radios"),
    ("F1 to F12", "Bring a panel to the front"),
    ("Ctrl and + or -", "Larger or smaller text"),
    ("Click", "Select a node, link, packet or event"),
    ("Right-click", "Crash a node, block or attenuate a link"),
    (
        "Shift+click",
        "Select the link from the selected node to another",
    ),
    ("Drag", "Move a node, or pan the map or a plot"),
    ("Wheel", "Zoom the map; with Ctrl, a plot"),
    ("Double-click", "Show all of the map or a plot again"),
];

/// This one works whatever has the keyboard.
pub(super) fn handle_silence(ctx: &Context, model: &Model, actions: &mut Actions) {
    if ctx.input_mut(|input| input.consume_key(CTRL, Key::M))
        && model.run.accepts_commands()
        && model.run.scenario.is_on_radios()
    {
        actions.push(Command::Silence { on: true });
    }
}

pub(super) fn handle(ctx: &Context, actions: &mut Actions) {
    // Plain keys belong to a widget that has the focus.
    let is_free = !ctx.egui_wants_keyboard_input();
    let presses =
        |modifiers, key| ctx.input_mut(|input| input.count_and_consume_key(modifiers, key));
    for &(modifiers, key, _, _, ref action) in BINDINGS {
        if is_free || modifiers != PLAIN {
            (0..presses(modifiers, key)).for_each(|_| actions.push(action.clone()));
        }
    }
    for panel in PANELS {
        if panel.key.is_some_and(|key| presses(PLAIN, key) > 0) {
            actions.push(WindowAction::Reveal(panel.id));
        }
    }
}

/// Returns whether it stays open.
pub(super) fn show_help(ctx: &Context) -> bool {
    let modal = egui::Modal::new(Id::unique("keys")).show(ctx, |ui| {
        ui.heading("Keys and mouse");
        egui::Grid::new("keys").striped(true).show(ui, |ui| {
            let bound = BINDINGS.iter().map(|binding| (binding.2, binding.3));
            for (key, description) in bound.chain(OTHER_CONTROLS.iter().copied()) {
                ui.monospace(key);
                ui.label(description);
                ui.end_row();
            }
        });
        ui.button("Close").clicked()
    });
    !(modal.inner || modal.should_close())
}
