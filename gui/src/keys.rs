//! The keyboard, and the window that explains it and the mouse.

use egui::{Context, Id, Key, Modifiers};
use hopbench_testbed::control::Order;
use hopbench_testbed::{Command, NodeId};

use crate::desk::{Desk, Request, SPEEDS};
use crate::dock::Tab;

const PLAIN: Modifiers = Modifiers::NONE;
const CTRL: Modifiers = Modifiers::COMMAND;

type Binding = (Modifiers, Key, &'static str, &'static str, fn(&mut Desk));

/// A binding with Shift comes before the same one without, which would match too.
const BINDINGS: &[Binding] = &[
    (PLAIN, Key::Space, "Space", "Start or pause", Desk::toggle),
    (PLAIN, Key::Period, ".", "Step", Desk::step),
    (
        PLAIN,
        Key::Comma,
        ",",
        "Step back, in a stored run",
        |desk| desk.run.step_back(desk.step_ns()),
    ),
    (PLAIN, Key::CloseBracket, "]", "Faster", |desk| {
        shift_speed(desk, 1)
    }),
    (PLAIN, Key::OpenBracket, "[", "Slower", |desk| {
        shift_speed(desk, -1)
    }),
    (CTRL, Key::E, "Ctrl+E", "Stop", |desk| {
        desk.run.order(Order::Stop)
    }),
    (CTRL, Key::R, "Ctrl+R", "Restart", Desk::restart),
    (PLAIN, Key::N, "N", "Select the next node", |desk| {
        shift_node(desk, 1)
    }),
    (PLAIN, Key::P, "P", "Select the previous node", |desk| {
        shift_node(desk, -1)
    }),
    (
        PLAIN,
        Key::M,
        "M",
        "Enlarge the panel under the pointer, or go back",
        |desk| {
            desk.requests.push(Request::Enlarge(None));
        },
    ),
    (
        CTRL,
        Key::O,
        "Ctrl+O",
        "Open a scenario, a run or an IQ file",
        |desk| desk.requests.push(Request::Open),
    ),
    (
        CTRL.plus(Modifiers::SHIFT),
        Key::S,
        "Ctrl+Shift+S",
        "Save this run as a scenario",
        |desk| {
            desk.requests.push(Request::SaveRun);
        },
    ),
    (CTRL, Key::S, "Ctrl+S", "Save the scenario", |desk| {
        desk.requests.push(Request::SaveDraft)
    }),
    (
        CTRL,
        Key::K,
        "Ctrl+K",
        "Keep this run in a directory",
        |desk| desk.requests.push(Request::Keep),
    ),
    (CTRL, Key::Q, "Ctrl+Q", "Quit", |desk| {
        desk.requests.push(Request::Quit)
    }),
    (PLAIN, Key::H, "H", "This help", |desk| {
        desk.requests.push(Request::Keys)
    }),
];

const OTHERS: &[(&str, &str)] = &[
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
pub(crate) fn handle_silence(ctx: &Context, desk: &Desk) {
    let run = &desk.run;
    if ctx.input_mut(|input| input.consume_key(CTRL, Key::M))
        && run.is_open()
        && run.scenario.is_on_radios()
    {
        run.command(Command::Silence { on: true });
    }
}

pub(crate) fn handle(ctx: &Context, desk: &mut Desk) {
    // Plain keys belong to a widget that has the focus.
    let is_free = !ctx.egui_wants_keyboard_input();
    let presses =
        |modifiers, key| ctx.input_mut(|input| input.count_and_consume_key(modifiers, key));
    for &(modifiers, key, _, _, act) in BINDINGS {
        if is_free || modifiers != PLAIN {
            (0..presses(modifiers, key)).for_each(|_| act(desk));
        }
    }
    for tab in Tab::ALL {
        if tab.key().is_some_and(|key| presses(PLAIN, key) > 0) {
            desk.requests.push(Request::Reveal(tab));
        }
    }
}

/// Returns whether it stays open.
pub(crate) fn show(ctx: &Context) -> bool {
    let modal = egui::Modal::new(Id::unique("keys")).show(ctx, |ui| {
        ui.heading("Keys and mouse");
        egui::Grid::new("keys").striped(true).show(ui, |ui| {
            let bound = BINDINGS.iter().map(|binding| (binding.2, binding.3));
            for (key, meaning) in bound.chain(OTHERS.iter().copied()) {
                ui.monospace(key);
                ui.label(meaning);
                ui.end_row();
            }
        });
        ui.button("Close").clicked()
    });
    !(modal.inner || modal.should_close())
}

fn shift_speed(desk: &mut Desk, by: isize) {
    let place = SPEEDS.partition_point(|&speed| speed < desk.speed);
    desk.set_speed(SPEEDS[place.saturating_add_signed(by).min(SPEEDS.len() - 1)]);
}

fn shift_node(desk: &mut Desk, by: isize) {
    if let Some(snapshot) = &desk.run.snapshot {
        let next = (desk.selection.node as isize + by).rem_euclid(snapshot.nodes.len() as isize);
        desk.selection.pick(next as NodeId, None);
    }
}
