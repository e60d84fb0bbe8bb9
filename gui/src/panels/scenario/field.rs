//! One row of a form: a setting's name with its unit, its value, and its error if it has one.

use egui::{Response, RichText, TextEdit, Ui};
use toml::Value;

use crate::actions::Edit;
use crate::model::{Draft, schema};
use crate::widgets::{Palette, dropdown};

/// The endings by which keys name their units.
const UNITS: [(&str, &str); 9] = [
    ("_dbm", "dBm"),
    ("_db", "dB"),
    ("_hz", "Hz"),
    ("_mps", "m/s"),
    ("_m", "m"),
    ("_ms", "ms"),
    ("_s", "s"),
    ("_ppm", "ppm"),
    ("_octets", "octets"),
];

pub(super) fn row(ui: &mut Ui, draft: &Draft, key: &str, label: &str) -> Option<Edit> {
    let (palette, is_written) = (Palette::of(ui), draft.written(key).is_some());
    let label = RichText::new(caption(label)).color(if is_written {
        palette.text
    } else {
        palette.faint
    });
    let source = if is_written {
        "set in this scenario"
    } else {
        "left at its default"
    };
    let tip = format!("{}\n{key}, {source}", schema::description(key));
    ui.label(label).on_hover_text(tip.trim());
    let edit = ui.horizontal(|ui| {
        let edit = widget(ui, draft, key);
        let error = draft.scenario().err();
        if let Some(error) =
            error.filter(|error| error.key.as_deref().is_some_and(|at| is_within(at, key)))
        {
            ui.add(egui::Label::new(RichText::new(&error.problem).color(palette.bad)).wrap());
        }
        edit
    });
    ui.end_row();
    edit.inner
}

fn widget(ui: &mut Ui, draft: &Draft, key: &str) -> Option<Edit> {
    let set = |value: toml_edit::Value| Edit::Set(key.into(), value);
    // A scenario without radios has no such setting in force.
    let off = (key == "radio.transmit").then_some(&Value::Boolean(false));
    let value = draft.get(key).or(off);
    if let Some(&Value::Boolean(mut is_on)) = value {
        let toggle = ui.checkbox(&mut is_on, "");
        name(&toggle, key);
        return toggle.changed().then(|| set(is_on.into()));
    }
    if !schema::choices(key).is_empty() {
        let current = value.and_then(Value::as_str).unwrap_or_default();
        return dropdown(
            ui,
            key,
            schema::description(key),
            current,
            schema::choices(key),
        )
        .map(|index| set(schema::choices(key)[index].into()));
    }

    // What is typed counts when the field is left, since half a number is seldom valid.
    let id = ui.make_persistent_id(key);
    let shown = value.map_or_else(String::new, |value| match value {
        Value::String(text) => text.clone(),
        other => other.to_string(),
    });
    let mut text = ui
        .data_mut(|data| data.remove_temp(id))
        .unwrap_or_else(|| shown.clone());
    let is_text = key == "description" || key.ends_with(".file") || key.ends_with(".device");
    let width = if is_text {
        ui.available_width().min(460.0) - 12.0
    } else {
        130.0
    };
    let field = ui.add(
        TextEdit::singleline(&mut text)
            .id(id)
            .desired_width(width)
            .hint_text("not set"),
    );
    name(&field, key);
    if field.has_focus() {
        ui.data_mut(|data| data.insert_temp(id, text));
        return None;
    }
    // A radio has no default frequency, so the one shown counts once it is confirmed.
    let is_confirmed = field.lost_focus() && ui.input(|i| i.key_pressed(egui::Key::Enter));
    let is_same = text == shown && !(is_confirmed && draft.written(key).is_none());
    let is_item = key
        .rsplit('.')
        .next()
        .is_some_and(|last| last.parse::<usize>().is_ok());
    match text.trim() {
        _ if is_same || ui.input(|input| input.key_pressed(egui::Key::Escape)) => None,
        "" => (!is_item).then(|| Edit::Remove(key.into())),
        text if is_text => Some(set(text.into())),
        text => Some(set(text.parse().unwrap_or_else(|_| text.into()))),
    }
}

/// Names a widget for screen readers and tests.
pub(super) fn name(response: &Response, name: &str) {
    response
        .ctx
        .accesskit_node_builder(response.id, |node| node.set_label(name));
}

/// Whether a dotted key is `outer`, or inside it.
pub(super) fn is_within(key: &str, outer: &str) -> bool {
    key.strip_prefix(outer)
        .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
}

pub(super) fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or(value.as_integer().map(|whole| whole as f64))
}

/// `tx_power_dbm` as "tx power (dBm)".
fn caption(name: &str) -> String {
    let found = UNITS
        .iter()
        .find_map(|(ending, unit)| Some((name.strip_suffix(ending)?, *unit)));
    match (name, found) {
        ("duration", _) => "duration (s)".into(),
        ("data_rate" | "basic_rate", _) => format!("{} (Mb/s at 20 MHz)", name.replace('_', " ")),
        (_, Some((stem, unit))) => format!("{} ({unit})", stem.replace('_', " ")),
        (_, None) => name.replace('_', " "),
    }
}
