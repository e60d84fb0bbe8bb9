//! The scenario, as forms or as text. The forms are made from the settings in force, so they
//! have every key that the chosen protocol has.

mod field;

use egui::{CollapsingHeader, Grid, ScrollArea, Ui};
use toml::Value;

use super::{Area, Panel, PanelInfo};
use crate::actions::{Actions, Edit, PanelId, RunAction, ScenarioAction, WindowAction};
use crate::model::{Draft, Model, value_at};
use crate::widgets::Palette;

pub(super) const PANEL: PanelInfo =
    PanelInfo::new::<Editor>(PanelId::SCENARIO, "Scenario", Area::TopLeft)
        .with_description("Every setting, as forms or as TOML")
        .with_key(egui::Key::F2)
        .without_table();

/// Longer lists are edited as text.
const MAX_ITEMS: usize = 200;

/// The sections, and the keys that each can have beyond those in force.
const SECTIONS: [(&str, &str, &[&str]); 7] = [
    ("mobility", "Nodes and movement", &["file"]),
    ("traffic", "Traffic", &["file"]),
    ("routing", "Routing", &[]),
    ("phy", "Modem", &[]),
    ("radio", "Radios", &["transmit"]),
    ("channel", "Channel", &["file"]),
    ("mac", "MAC", &["probe_s"]),
];

const RADIO_EXTRAS: &[&str] = &["device", "rx_antenna", "clock_source", "calibration_db"];

const FLOW_EXTRAS: &[&str] = &["source", "destination", "stop_s", "max_packets"];

#[derive(Default)]
struct Editor {
    as_text: bool,
}

impl Panel for Editor {
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        ui.horizontal_wrapped(|ui| {
            ui.selectable_value(&mut self.as_text, false, "Forms");
            ui.selectable_value(&mut self.as_text, true, "TOML");
            ui.separator();
            let is_changed = model.draft.text() != model.run.draft.text();
            let apply = egui::Button::new("Apply and restart");
            if ui
                .add_enabled(is_changed && model.draft.scenario().is_ok(), apply)
                .clicked()
            {
                actions.push(RunAction::Restart);
            }
            let revert = ui.add_enabled(is_changed, egui::Button::new("Revert"));
            if revert
                .on_hover_text("Go back to the scenario that is running")
                .clicked()
            {
                actions.push(ScenarioAction::Revert);
            }
            if ui
                .button("Save…")
                .on_hover_text("As TOML, with its comments (Ctrl+S)")
                .clicked()
            {
                actions.push(WindowAction::SaveDraftDialog);
            }
        });
        // Always one line, so that the field being edited does not move.
        let validity = match model.draft.scenario() {
            Ok(_) => egui::RichText::new(model.draft.path().display().to_string()).weak(),
            Err(error) => egui::RichText::new(error.to_string()).color(Palette::of(ui).bad),
        };
        ui.add(egui::Label::new(validity).truncate());
        ScrollArea::vertical()
            .id_salt(self.as_text)
            .auto_shrink(false)
            .show(ui, |ui| match self.as_text {
                true => text(ui, &model.draft, actions),
                false => forms(ui, &model.draft, actions),
            });
    }
}

fn text(ui: &mut Ui, draft: &Draft, actions: &mut Actions) {
    let (palette, error_line) = (
        Palette::of(ui),
        draft.scenario().err().and_then(|error| error.line),
    );
    let mut layouter = |ui: &Ui, text: &dyn egui::TextBuffer, width: f32| {
        let mut job = egui::text::LayoutJob::default();
        job.wrap.max_width = width;
        for (number, line) in (1..).zip(text.as_str().split_inclusive('\n')) {
            let color = match line.trim_start().chars().next() {
                Some('#') => palette.faint,
                Some('[') => palette.accent,
                _ => palette.text,
            };
            let mut format = egui::TextFormat::simple(egui::FontId::monospace(12.0), color);
            if error_line == Some(number) {
                (format.color, format.underline) = (palette.bad, (1.0, palette.bad).into());
            }
            job.append(line, 0.0, format);
        }
        ui.fonts_mut(|fonts| fonts.layout_job(job))
    };
    let mut text = draft.text().to_owned();
    let editor = egui::TextEdit::multiline(&mut text)
        .code_editor()
        .desired_width(f32::INFINITY);
    let editor = ui.add(editor.layouter(&mut layouter));
    field::name(&editor, "Scenario text");
    if editor.changed() {
        actions.push(Edit::Text(text));
    }
}

fn forms(ui: &mut Ui, draft: &Draft, actions: &mut Actions) {
    if !draft.is_toml() {
        ui.label("The text is not TOML. Mend it there, or revert.");
        return;
    }
    let mut form = Form {
        draft,
        edits: Vec::new(),
    };
    form.table(ui, "", &[]);
    for (section, title, extras) in SECTIONS {
        form.section(ui, section, title, |ui, form| {
            form.table(ui, section, extras);
            match section {
                "mobility" if draft.written("mobility.file").is_none() => form.nodes(ui),
                "traffic" if draft.written("traffic.file").is_none() => form.flows(ui),
                "radio" => form.radios(ui),
                "channel" => form.list(ui, "channel.link", "Link", &["loss_db", "frame_loss"]),
                _ => {}
            }
        });
    }
    if form.count("event") > 0 {
        form.section(ui, "event", "Script", |ui, form| {
            form.list(ui, "event", "Event", &[])
        });
    }
    for edit in form.edits {
        actions.push(edit);
    }
}

/// Tables and lists of them have forms of their own. Those of a routing protocol cannot, since any
/// program may register one, and so are typed as TOML.
fn has_row(table: &str, name: &str, value: &Value) -> bool {
    let has_own_form = value.is_table()
        || value.get(0).is_some_and(Value::is_table)
        || ["version", "positions_m", "flow", "link"].contains(&name)
        || (table, name) == ("radio", "node");
    table == "routing" || !has_own_form
}

struct Form<'a> {
    draft: &'a Draft,
    edits: Vec<Edit>,
}

impl Form<'_> {
    fn count(&self, key: &str) -> usize {
        self.draft
            .written(key)
            .and_then(Value::as_array)
            .map_or(0, Vec::len)
    }

    /// Its title is red if the error is inside.
    fn section(
        &mut self,
        ui: &mut Ui,
        key: &str,
        title: &str,
        body: impl FnOnce(&mut Ui, &mut Self),
    ) {
        let error = self
            .draft
            .scenario()
            .err()
            .and_then(|error| error.key.as_deref());
        let title = match error.is_some_and(|error| field::is_within(error, key)) {
            true => {
                egui::RichText::new(format!("{title} (has an error)")).color(Palette::of(ui).bad)
            }
            false => title.into(),
        };
        CollapsingHeader::new(title)
            .id_salt(key)
            .show(ui, |ui| body(ui, self));
    }

    /// A row for each plain key of a table.
    fn table(&mut self, ui: &mut Ui, key: &str, extras: &[&str]) {
        let draft = self.draft;
        let tables = match key {
            "" => [Some(draft.effective()), None],
            _ => [value_at(draft.effective(), key), draft.written(key)]
                .map(|value| value?.as_table()),
        };
        let mut names: Vec<&str> = Vec::new();
        let entries = tables.into_iter().flatten().flatten();
        let rows = entries.filter(|(name, value)| has_row(key, name, value));
        for name in rows
            .map(|(name, _)| name.as_str())
            .chain(extras.iter().copied())
        {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        Grid::new(("form", key))
            .num_columns(2)
            .min_col_width(150.0)
            .show(ui, |ui| {
                for name in names {
                    let whole = if key.is_empty() {
                        name.into()
                    } else {
                        format!("{key}.{name}")
                    };
                    self.edits.extend(field::row(ui, draft, &whole, name));
                }
            });
    }

    fn list(&mut self, ui: &mut Ui, key: &str, noun: &str, extras: &[&str]) {
        for index in 0..self.count(key).min(MAX_ITEMS) {
            let item = format!("{key}.{index}");
            self.section(ui, &item, &format!("{noun} {index}"), |ui, form| {
                form.table(ui, &item, extras);
                for (gains, name) in [("rx_gains_db", "Receive"), ("tx_gains_db", "Transmit")] {
                    let gains = format!("{item}.{gains}");
                    if form.draft.get(&gains).is_some() {
                        ui.label(format!("{name} gain by stage (dB)"));
                        form.table(ui, &gains, &[]);
                    }
                }
                if ui
                    .button(format!("Remove {} {index}", noun.to_lowercase()))
                    .clicked()
                {
                    form.edits.push(Edit::Remove(item.clone()));
                }
            });
        }
        if self.count(key) > MAX_ITEMS {
            ui.weak("The TOML has the rest.");
        }
    }

    fn flows(&mut self, ui: &mut Ui) {
        self.list(ui, "traffic.flow", "Flow", FLOW_EXTRAS);
        if ui.button("Add a flow").clicked() {
            self.edits.push(Edit::Push(
                "traffic.flow",
                "{ source = 0, destination = 1 }".into(),
            ));
        }
    }

    fn radios(&mut self, ui: &mut Ui) {
        self.list(ui, "radio.node", "Radio", RADIO_EXTRAS);
        ui.horizontal(|ui| {
            for (name, driver) in [("Add a HackRF", "hackrf"), ("Add a USRP", "uhd")] {
                let tip = "One for each node. For any other, change its device: \
                    `hopbench devices` lists them";
                if ui.button(name).on_hover_text(tip).clicked() {
                    let radio = format!("{{ device = \"driver={driver}\" }}");
                    self.edits.push(Edit::Push("radio.node", radio));
                }
            }
        });
    }

    fn nodes(&mut self, ui: &mut Ui) {
        const KEY: &str = "mobility.positions_m";
        let count = self.count(KEY);
        Grid::new(KEY)
            .num_columns(2)
            .min_col_width(150.0)
            .show(ui, |ui| {
                for node in 0..count.min(MAX_ITEMS) {
                    let name = format!("node {node}, east and north_m");
                    self.edits
                        .extend(field::row(ui, self.draft, &format!("{KEY}.{node}"), &name));
                }
            });
        ui.horizontal(|ui| {
            if ui
                .button("Place a node")
                .on_hover_text("Nodes without a place are put at random")
                .clicked()
            {
                let last = |axis| {
                    self.draft
                        .written(&format!("{KEY}.{}.{axis}", count.checked_sub(1)?))
                };
                let [x, y] =
                    [0, 1].map(|axis| last(axis).and_then(field::number).filter(|m| m.is_finite()));
                let place = format!(
                    "[{:?}, {:?}]",
                    x.map_or(0.0, |x| x + 20.0),
                    y.unwrap_or(0.0)
                );
                self.edits.push(Edit::Push(KEY, place));
            }
            if count > 0 && ui.button("Remove the last").clicked() {
                self.edits
                    .push(Edit::Remove(format!("{KEY}.{}", count - 1)));
            }
        });
    }
}
