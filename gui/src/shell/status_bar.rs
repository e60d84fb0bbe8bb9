//! The line at the bottom: packet counts, the run directory, and the latest notice.

use egui::{RichText, Ui};
use hopbench_testbed::control::Phase;

use super::run_directory;
use crate::actions::{Action, Actions, PanelId, SelectAction, WindowAction};
use crate::model::Model;
use crate::model::history::PacketFilter;
use crate::widgets::Palette;

pub(super) fn show(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let palette = Palette::of(ui);
    ui.horizontal(|ui| {
        if let Some(summary) = &model.run.summary {
            let lost: u64 = summary.dropped.values().sum();
            ui.label(
                RichText::new(format!(
                    "Delivered {} of {}",
                    summary.delivered, summary.sent
                ))
                .strong(),
            );
            for (count, name, filter) in [
                (summary.in_flight, "in flight", PacketFilter::InFlight),
                (lost, "lost", PacketFilter::Lost),
                (summary.salvaged, "salvaged", PacketFilter::Salvaged),
            ] {
                if ui
                    .link(format!("{count} {name}"))
                    .on_hover_text("List them")
                    .clicked()
                {
                    actions.push(SelectAction::FilterPackets(filter));
                    actions.push(WindowAction::Reveal(PanelId::PACKETS));
                }
            }
            ui.separator();
        }
        if let Some(directory) = &model.run.directory {
            run_directory::status(ui, directory);
        }
        if let Some(reached) = model.run.speed_reached()
            && model.run.phase == Phase::Running
            && reached < 0.85 * model.target_speed()
        {
            ui.label(format!("Reaching {reached:.2}×"))
                .on_hover_text("Simulated seconds that this machine manages in a second");
            ui.separator();
        }
        let (text, color) = match &model.notice {
            Some(notice) if notice.is_error => (notice.text.as_str(), palette.bad),
            Some(notice) => (notice.text.as_str(), palette.text),
            None => (model.run.scenario.description(), palette.faint),
        };
        let label = egui::Label::new(RichText::new(text).color(color)).truncate();
        if ui.add(label.sense(egui::Sense::click())).clicked() {
            actions.push(Action::DismissNotice);
        }
    });
}
