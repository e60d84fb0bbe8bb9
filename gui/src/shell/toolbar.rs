//! Menus, run control, and the settings that are changed most.

use egui::{Button, RichText, Ui};
use hopbench_testbed::Scenario;
use hopbench_testbed::control::Phase;

use super::dock::Dock;
use super::run_directory;
use crate::actions::{Actions, Edit, RunAction, ScenarioAction, WindowAction};
use crate::format;
use crate::model::{Model, SPEEDS, schema, seconds};
use crate::panels::PANELS;
use crate::widgets::{Palette, dropdown};

pub(super) fn show(ui: &mut Ui, model: &Model, actions: &mut Actions, dock: &Dock) {
    ui.add_space(3.0);
    ui.horizontal_wrapped(|ui| {
        ui.spacing_mut().item_spacing.x = 5.0;
        ui.menu_button("File", |ui| file_menu(ui, model, actions, dock));
        ui.menu_button("View", |ui| view_menu(ui, actions));
        item(ui, actions, "Help", "", WindowAction::Help);
        ui.separator();
        run_controls(ui, model, actions);
        ui.separator();
        settings(ui, model, actions);
    });
    ui.add_space(1.0);
}

fn item(ui: &mut Ui, actions: &mut Actions, text: &str, keys: &str, action: WindowAction) {
    let button = match keys {
        "" => Button::new(text),
        _ => Button::new(text).shortcut_text(keys),
    };
    if ui.add(button).clicked() {
        actions.push(action);
    }
}

fn file_menu(ui: &mut Ui, model: &Model, actions: &mut Actions, dock: &Dock) {
    item(ui, actions, "Open…", "Ctrl+O", WindowAction::OpenDialog);
    item(
        ui,
        actions,
        "Save scenario…",
        "Ctrl+S",
        WindowAction::SaveDraftDialog,
    );
    item(
        ui,
        actions,
        "Save this run as a scenario…",
        "Ctrl+Shift+S",
        WindowAction::SaveRunDialog,
    );
    item(
        ui,
        actions,
        "Keep this run in a directory…",
        "Ctrl+K",
        WindowAction::DirectoryDialog,
    );
    let repeat = ui.add_enabled(
        !model.run.commands.is_empty(),
        Button::new("Repeat this run"),
    );
    let description = "Restart, with what you did by hand added to the script";
    if repeat
        .on_hover_text(description)
        .on_disabled_hover_text(description)
        .clicked()
    {
        actions.push(RunAction::Repeat);
    }
    let back = ui.add_enabled(
        model.previous.is_some(),
        Button::new("Back to the previous run"),
    );
    let back = back
        .on_hover_text("What ran before the last change, with what you did by hand in its script");
    if back.clicked() {
        actions.push(RunAction::BackToPrevious);
    }
    ui.separator();
    let shown = || PANELS.iter().filter(|panel| dock.rect(panel.id).is_some());
    ui.menu_button("Export CSV", |ui| {
        for panel in shown().filter(|panel| panel.has_table) {
            item(
                ui,
                actions,
                &format!("{}…", panel.title),
                "",
                WindowAction::ExportCsv(panel.id),
            );
        }
    });
    ui.menu_button("Export PNG", |ui| {
        for panel in shown() {
            item(
                ui,
                actions,
                &format!("{}…", panel.title),
                "",
                WindowAction::ExportPng(panel.id),
            );
        }
    });
    ui.separator();
    item(ui, actions, "Quit", "Ctrl+Q", WindowAction::Quit);
}

fn view_menu(ui: &mut Ui, actions: &mut Actions) {
    for panel in PANELS {
        item(
            ui,
            actions,
            panel.title,
            panel.key.map_or("", |key| key.name()),
            WindowAction::Reveal(panel.id),
        );
    }
    ui.separator();
    item(ui, actions, "Reset layout", "", WindowAction::ResetLayout);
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

fn run_controls(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let phase = model.run.phase;
    let verb = if phase == Phase::Running {
        "Pause"
    } else {
        "Start"
    };
    let first = Button::new(RichText::new(verb).strong()).min_size([52.0, 0.0].into());
    if ui.add(first).on_hover_text("Space").clicked() {
        actions.push(RunAction::PlayOrPause);
    }
    let step = format!(
        "Go on by {}, and pause (.)",
        format::duration(model.step_ns())
    );
    if ui
        .add_enabled(phase != Phase::Ended, Button::new("Step"))
        .on_hover_text(step)
        .clicked()
    {
        actions.push(RunAction::Step);
    }
    let stop = ui.add_enabled(model.run.accepts_commands(), Button::new("Stop"));
    if stop.on_hover_text("End the run here (Ctrl+E)").clicked() {
        actions.push(RunAction::Stop);
    }
    if ui
        .button("Restart")
        .on_hover_text("Run the scenario from time zero (Ctrl+R)")
        .clicked()
    {
        actions.push(RunAction::Restart);
    }
    run_directory::record_button(ui, model, actions);
    let name = |speed: f64| {
        if speed.is_finite() {
            format!("{speed}×")
        } else {
            "Max".into()
        }
    };
    let tip = "Simulated seconds in a second ([ and ])";
    let speeds = |ui: &mut Ui| {
        dropdown(
            ui,
            "Speed",
            tip,
            &name(model.target_speed()),
            SPEEDS.map(name),
        )
    };
    if let Some(index) = ui.add_enabled_ui(!model.run.is_live(), speeds).inner {
        actions.push(RunAction::SetSpeed(SPEEDS[index]));
    }

    let (now, end) = (seconds(model.run.now()), seconds(model.run.end()));
    let text = format!("{now:.3} / {end} s, {}", format::phase(phase));
    let palette = Palette::of(ui);
    let (rect, clock) = ui.allocate_exact_size([200.0, 18.0].into(), egui::Sense::hover());
    let done = rect.with_max_x(rect.left() + rect.width() * (now / end).min(1.0) as f32);
    let font = egui::FontId::monospace(12.0);
    ui.painter().rect_filled(rect, 3.0, palette.background);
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
fn settings(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let names: Vec<_> = Scenario::built_in().iter().map(|(name, _)| *name).collect();
    let entries = names.iter().copied().chain(["Open a file…"]);
    let picked = dropdown(
        ui,
        "Scenario to run",
        "The scenario",
        &model.draft.stem(),
        entries,
    );
    match picked.map(|index| names.get(index)) {
        Some(Some(name)) => actions.push(ScenarioAction::OpenBuiltIn(name)),
        Some(None) => actions.push(WindowAction::OpenDialog),
        None => {}
    }
    for (name, key) in [
        ("Protocol", "routing.protocol"),
        ("Modem", "phy.modem"),
        ("Medium", "medium"),
    ] {
        let current = model
            .draft
            .get(key)
            .and_then(toml::Value::as_str)
            .unwrap_or_default();
        let tip = format!("{name}. Changing it restarts the run");
        let choices = schema::choices(key);
        if let Some(index) = dropdown(ui, name, &tip, current, &choices) {
            let edit = Edit::Set(key.into(), choices[index].into());
            actions.push(ScenarioAction::EditAndRestart(edit));
        }
    }
    let before = model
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
        actions.push(Edit::Set("seed".into(), seed.into()));
    }
    if field.drag_stopped() || (field.changed() && !field.dragged()) {
        actions.push(RunAction::Restart);
    }
}
