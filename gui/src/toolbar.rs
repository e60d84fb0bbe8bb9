//! Menus, run control, and the settings that are changed most.

use egui::{Button, RichText, Ui};
use hopbench_testbed::Scenario;
use hopbench_testbed::control::{Order, Phase};

use crate::desk::{Desk, Request, SPEEDS};
use crate::dock::{Dock, Tab};
use crate::draft::Draft;
use crate::keeping;
use crate::palette::Palette;
use crate::panels::scenario::choices;
use crate::words::{self, seconds};

pub(crate) fn show(ui: &mut Ui, desk: &mut Desk, dock: &Dock) {
    ui.add_space(3.0);
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 5.0;
        ui.menu_button("File", |ui| file_menu(ui, desk, dock));
        ui.menu_button("View", |ui| view_menu(ui, desk));
        item(ui, desk, "Help", "", Request::Keys);
        ui.separator();
        transport(ui, desk);
        ui.separator();
        settings(ui, desk);
    });
    ui.add_space(1.0);
}

fn item(ui: &mut Ui, desk: &mut Desk, text: &str, keys: &str, request: Request) {
    let button = match keys {
        "" => Button::new(text),
        _ => Button::new(text).shortcut_text(keys),
    };
    if ui.add(button).clicked() {
        desk.requests.push(request);
    }
}

fn file_menu(ui: &mut Ui, desk: &mut Desk, dock: &Dock) {
    item(ui, desk, "Open…", "Ctrl+O", Request::Open);
    item(ui, desk, "Save scenario…", "Ctrl+S", Request::SaveDraft);
    item(
        ui,
        desk,
        "Save this run as a scenario…",
        "Ctrl+Shift+S",
        Request::SaveRun,
    );
    item(
        ui,
        desk,
        "Keep this run in a directory…",
        "Ctrl+K",
        Request::Keep,
    );
    let repeat = ui.add_enabled(!desk.run.actions.is_empty(), Button::new("Repeat this run"));
    let meaning = "Restart, with what you did by hand added to the script";
    if repeat
        .on_hover_text(meaning)
        .on_disabled_hover_text(meaning)
        .clicked()
    {
        desk.repeat();
    }
    let back = ui.add_enabled(
        desk.previous.is_some(),
        Button::new("Back to the previous run"),
    );
    let back = back
        .on_hover_text("What ran before the last change, with what you did by hand in its script");
    if let Some(previous) = desk.previous.take_if(|_| back.clicked()) {
        desk.load(previous);
    }
    ui.separator();
    let shown = || Tab::ALL.into_iter().filter(|&tab| dock.rect(tab).is_some());
    ui.menu_button("Export CSV", |ui| {
        for tab in shown().filter(|tab| tab.has_table()) {
            item(
                ui,
                desk,
                &format!("{}…", tab.title()),
                "",
                Request::Csv(tab),
            );
        }
    });
    ui.menu_button("Export PNG", |ui| {
        for tab in shown() {
            item(
                ui,
                desk,
                &format!("{}…", tab.title()),
                "",
                Request::Png(tab),
            );
        }
    });
    ui.separator();
    item(ui, desk, "Quit", "Ctrl+Q", Request::Quit);
}

fn view_menu(ui: &mut Ui, desk: &mut Desk) {
    for tab in Tab::ALL {
        item(
            ui,
            desk,
            tab.title(),
            tab.key().map_or("", |key| key.name()),
            Request::Reveal(tab),
        );
    }
    ui.separator();
    item(ui, desk, "Reset layout", "", Request::ResetLayout);
    ui.separator();
    let mut theme = ui.ctx().options(|options| options.theme_preference);
    for (choice, name) in [
        (egui::ThemePreference::Light, "Light"),
        (egui::ThemePreference::Dark, "Dark"),
        (egui::ThemePreference::System, "As the system"),
    ] {
        if ui.radio_value(&mut theme, choice, name).clicked() {
            ui.ctx().set_theme(choice);
        }
    }
}

fn transport(ui: &mut Ui, desk: &mut Desk) {
    let phase = desk.run.phase;
    let verb = if phase == Phase::Running {
        "Pause"
    } else {
        "Start"
    };
    let first = Button::new(RichText::new(verb).strong()).min_size([52.0, 0.0].into());
    if ui.add(first).on_hover_text("Space").clicked() {
        desk.toggle();
    }
    let step = format!("Go on by {}, and pause (.)", words::span(desk.step_ns()));
    if ui
        .add_enabled(phase != Phase::Ended, Button::new("Step"))
        .on_hover_text(step)
        .clicked()
    {
        desk.step();
    }
    let stop = ui.add_enabled(desk.run.is_open(), Button::new("Stop"));
    if stop.on_hover_text("End the run here (Ctrl+E)").clicked() {
        desk.run.order(Order::Stop);
    }
    if ui
        .button("Restart")
        .on_hover_text("Run the scenario from time zero (Ctrl+R)")
        .clicked()
    {
        desk.restart();
    }
    keeping::button(ui, desk);
    let name = |speed: f64| {
        if speed.is_finite() {
            format!("{speed}×")
        } else {
            "Max".into()
        }
    };
    let tip = "Simulated seconds in a second ([ and ])";
    let speeds = |ui: &mut Ui| choose(ui, "Speed", tip, &name(desk.pace()), SPEEDS.map(name));
    if let Some(index) = ui.add_enabled_ui(!desk.run.is_live(), speeds).inner {
        desk.set_speed(SPEEDS[index]);
    }

    let (now, end) = (seconds(desk.run.now()), seconds(desk.run.end()));
    let text = format!("{now:.3} / {end} s, {}", words::phase(phase));
    let palette = Palette::of(ui);
    let (rect, clock) = ui.allocate_exact_size([200.0, 18.0].into(), egui::Sense::hover());
    let done = rect.with_max_x(rect.left() + rect.width() * (now / end).min(1.0) as f32);
    let font = egui::FontId::monospace(12.0);
    ui.painter().rect_filled(rect, 3.0, palette.paper);
    ui.painter()
        .rect_filled(done, 3.0, palette.accent.gamma_multiply(0.3));
    ui.painter().text(
        rect.center(),
        egui::Align2::CENTER_CENTER,
        text,
        font,
        palette.text,
    );
    clock.on_hover_text("Simulated time");
}

/// Changing any of these restarts the run.
fn settings(ui: &mut Ui, desk: &mut Desk) {
    let names: Vec<_> = Scenario::built_in().iter().map(|(name, _)| *name).collect();
    let entries = names.iter().copied().chain(["Open a file…"]);
    let picked = choose(
        ui,
        "Scenario to run",
        "The scenario",
        &desk.draft.stem(),
        entries,
    );
    match picked.map(|index| names.get(index).map(Draft::open)) {
        Some(Some(Ok(draft))) => desk.load(draft),
        Some(Some(Err(error))) => desk.warn(error.to_string()),
        Some(None) => desk.requests.push(Request::Open),
        None => {}
    }
    for (name, key) in [
        ("Protocol", "routing.protocol"),
        ("Modem", "phy.modem"),
        ("Medium", "medium"),
    ] {
        let current = desk
            .draft
            .get(key)
            .and_then(toml::Value::as_str)
            .unwrap_or_default();
        let tip = format!("{name}. Changing it restarts the run");
        if let Some(index) = choose(ui, name, &tip, current, choices(key)) {
            match key {
                "routing.protocol" => desk.draft.set_protocol(choices(key)[index]),
                _ => desk.draft.set(key, choices(key)[index].into()),
            }
            desk.restart();
            if desk.draft.scenario().is_err() {
                desk.requests.push(Request::Reveal(Tab::Scenario));
            }
        }
    }
    let before = desk
        .draft
        .get("seed")
        .and_then(toml::Value::as_integer)
        .unwrap_or(0);
    let (mut seed, label) = (before, ui.label("Seed"));
    let field = egui::DragValue::new(&mut seed)
        .range(0..=i64::MAX)
        .speed(0.05);
    let field = ui
        .add(field.update_while_editing(false))
        .labelled_by(label.id);
    let field = field.on_hover_text("Fixes every random draw. Changing it restarts the run");
    if field.changed() {
        desk.draft.set("seed", seed.into());
    }
    if field.drag_stopped() || (field.changed() && !field.dragged()) {
        desk.restart();
    }
}

/// A drop-down list. Returns the index of the entry that was clicked.
pub(crate) fn choose(
    ui: &mut Ui,
    name: &str,
    tip: &str,
    current: &str,
    entries: impl IntoIterator<Item = impl AsRef<str>>,
) -> Option<usize> {
    let mut picked = None;
    let list = egui::ComboBox::from_id_salt(name)
        .selected_text(current)
        .width(56.0)
        .height(400.0);
    let response = list.show_ui(ui, |ui| {
        for (index, entry) in entries.into_iter().enumerate() {
            if ui
                .selectable_label(entry.as_ref() == current, entry.as_ref())
                .clicked()
            {
                picked = Some(index);
            }
        }
    });
    let response = response.response.on_hover_text(tip);
    response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::ComboBox, true, name));
    picked
}
