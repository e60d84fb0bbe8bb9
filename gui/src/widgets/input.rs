//! Buttons and fields. Each returns what the user did, and changes nothing itself.

use egui::{Button, Color32, DragValue, RichText, Ui};

/// White on this reads in both themes.
pub(crate) const ALARM: Color32 = Color32::from_rgb(0xc9, 0x2a, 0x2a);

pub(crate) fn alarm_button(text: &str) -> Button<'static> {
    Button::new(RichText::new(text).strong().color(Color32::WHITE)).fill(ALARM)
}

/// A drop-down list. Returns the index of the entry that was clicked.
pub(crate) fn dropdown(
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

/// A number to drag or type. It gives the new value once, when the user has settled on it.
pub(crate) fn number_field(
    ui: &mut Ui,
    name: &str,
    now: f64,
    range: std::ops::RangeInclusive<f64>,
    unit: &str,
) -> Option<f64> {
    ui.horizontal(|ui| {
        let (label, id) = (ui.label(name), ui.make_persistent_id(name));
        let mut value = ui.data_mut(|data| data.remove_temp(id)).unwrap_or(now);
        let field = DragValue::new(&mut value)
            .range(range)
            .clamp_existing_to_range(false);
        let field = field
            .speed(0.2)
            .max_decimals(1)
            .suffix(unit)
            .update_while_editing(false);
        let field = ui
            .add(field)
            .labelled_by(label.id)
            .on_hover_text("Drag, or click and type");
        if field.dragged() {
            ui.data_mut(|data| data.insert_temp(id, value));
            return None;
        }
        (value != now).then_some(value)
    })
    .inner
}
