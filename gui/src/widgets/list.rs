//! The rows of a long list.

use egui::{Align2, Color32, TextStyle, Ui};

pub(crate) fn row_height(ui: &Ui) -> f32 {
    ui.text_style_height(&TextStyle::Body) + 2.0
}

/// One line of a long list: cells of the given widths, the last taking what is left.
pub(crate) fn row(ui: &mut Ui, cells: &[(f32, &str, Color32)], selected: bool) -> egui::Response {
    let size = egui::vec2(ui.available_width(), row_height(ui));
    let (rect, response) = ui.allocate_exact_size(size, egui::Sense::click());
    let whole = || {
        cells
            .iter()
            .map(|cell| cell.1)
            .collect::<Vec<_>>()
            .join("  ")
    };
    response.widget_info(|| egui::WidgetInfo::labeled(egui::Role::Button, true, whole()));
    if selected || response.hovered() {
        let fill = ui.visuals().selection.bg_fill;
        ui.painter().rect_filled(
            rect,
            2.0,
            fill.gamma_multiply(if selected { 0.5 } else { 0.2 }),
        );
    }
    let (font, mut left, mut right) = (TextStyle::Body.resolve(ui.style()), rect.left() + 2.0, 0.0);
    for &(width, text, color) in cells {
        let at = egui::pos2(left, rect.center().y);
        right = ui
            .painter()
            .text(at, Align2::LEFT_CENTER, text, font.clone(), color)
            .right();
        left += width;
    }
    match right > rect.right() {
        true => response.on_hover_ui(|ui| drop(ui.label(whole()))),
        false => response,
    }
}
