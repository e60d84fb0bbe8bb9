//! Colours, plots, lists and input fields that know nothing of a run.

mod input;
pub(crate) mod list;
pub(crate) mod palette;
pub(crate) mod plot;

use std::time::Duration;

use egui::{Context, RichText, Ui};

pub(crate) use self::input::{ALARM, alarm_button, dropdown, number_field};
pub(crate) use self::palette::Palette;

/// Updates that come within this time share one repaint.
const REPAINT_DELAY: Duration = Duration::from_millis(30);

/// Fills a panel that has nothing to draw with the reason.
pub(crate) fn placeholder(ui: &mut Ui, reason: &str) {
    ui.add_space(0.4 * ui.available_height());
    ui.vertical_centered(|ui| ui.add(egui::Label::new(RichText::new(reason).weak()).wrap()));
}

/// What another thread calls when it has something new to show.
pub(crate) fn waker(ctx: &Context) -> impl Fn() + Send + Sync + 'static {
    let ctx = ctx.clone();
    move || ctx.request_repaint_after(REPAINT_DELAY)
}
