//! The dialog, button and status for writing a run directory and recording samples into it.

use std::path::{Path, PathBuf};

use egui::{Button, Context, Id, Key, RichText, Ui};
use hopbench_testbed::recording::{self, Mode};
use hopbench_testbed::run_dir::Status;

use crate::actions::{Actions, RunAction, WindowAction};
use crate::format;
use crate::model::{Model, Run, seconds};
use crate::widgets::{Palette, alarm_button};

/// Asks where to keep the run and, for a recording, which samples.
pub(super) struct RunDirectoryDialog {
    mode: Option<Mode>,
    path: String,
    is_new: bool,
}

impl RunDirectoryDialog {
    pub(super) fn new(run: &Run, mode: Option<Mode>) -> Self {
        let numbered = |number| PathBuf::from(format!("runs/{}-{number:03}", run.draft.stem()));
        let free = (1_u32..).map(numbered).find(|path| !path.exists());
        let path = std::path::absolute(free.unwrap_or_default()).unwrap_or_default();
        Self {
            mode,
            path: path.display().to_string(),
            is_new: true,
        }
    }

    /// Returns whether it stays open.
    pub(super) fn show(&mut self, ctx: &Context, model: &Model, actions: &mut Actions) -> bool {
        let modal = egui::Modal::new(Id::unique("run directory dialog")).show(ctx, |ui| {
            ui.set_width(560.0);
            let verb = self.explain(ui, &model.run);
            let (has_directory, mut confirmed) = (directory(&model.run).is_some(), false);
            if let Some(status) = directory(&model.run) {
                ui.label(format!("The run is kept in {}", status.path.display()));
            } else {
                let label = ui.label("Path");
                let field = egui::TextEdit::singleline(&mut self.path);
                let field = (ui.add(field.desired_width(f32::INFINITY))).labelled_by(label.id);
                if std::mem::take(&mut self.is_new) {
                    field.request_focus();
                }
                confirmed = field.lost_focus() && ui.input(|i| i.key_pressed(Key::Enter));
            }
            let is_free = has_directory || is_free(Path::new(&self.path));
            if !is_free {
                ui.colored_label(Palette::of(ui).bad, "Name a new or empty directory.");
            }
            let is_possible = is_free && (self.mode.is_some() || !has_directory);
            ui.horizontal(|ui| {
                confirmed |= ui.add_enabled(is_possible, Button::new(verb)).clicked();
                if confirmed && is_possible {
                    actions.push(RunAction::WriteDirectory(self.path.clone().into()));
                    if self.mode.is_some() {
                        actions.push(RunAction::Record(self.mode));
                    }
                }
                ui.button("Cancel").clicked() || (confirmed && is_possible)
            })
            .inner
        });
        !(modal.inner || modal.should_close())
    }

    /// Returns the text of the button that goes ahead.
    fn explain(&mut self, ui: &mut Ui, run: &Run) -> &'static str {
        let (Some(mode), Ok(rate)) = (&mut self.mode, recording::peak_disk_rate(&run.scenario))
        else {
            ui.heading("Keep this run in a directory");
            ui.label("Its settings, actions, events, figures and captures, from start to end.");
            return "Keep";
        };
        ui.heading("Record what the receivers hear");
        let total = rate * seconds(run.end().saturating_sub(run.now()));
        let need = format!(
            "{}/s, {} to the run's end",
            format::octets(rate),
            format::octets(total)
        );
        ui.radio_value(mode, Mode::Bursts, format!("Bursts only: at most {need}"));
        ui.radio_value(mode, Mode::Continuous, format!("All samples: {need}"));
        ui.add_space(4.0);
        "Start recording"
    }
}

/// The directory that a run has. One that could not even be made does not count.
fn directory(run: &Run) -> Option<&Status> {
    let is_made = |status: &&Status| {
        status.fault.is_none() || hopbench_testbed::run_dir::RunDir::exists(&status.path)
    };
    run.directory.as_ref().filter(is_made)
}

fn is_free(path: &Path) -> bool {
    match std::fs::read_dir(path) {
        Ok(mut entries) => entries.next().is_none(),
        Err(_) => !path.exists() && !path.as_os_str().is_empty(),
    }
}

/// The toolbar's button.
pub(super) fn record_button(ui: &mut Ui, model: &Model, actions: &mut Actions) {
    let run = &model.run;
    if (run.directory.as_ref()).is_some_and(|status| status.recording.mode.is_some()) {
        let button = ui.add(alarm_button("Recording"));
        if button.on_hover_text("Stop recording").clicked() {
            actions.push(RunAction::Record(None));
        }
        return;
    }
    let why_not = match recording::peak_disk_rate(&run.scenario) {
        Err(error) => Some(format!("Not possible: {error}")),
        Ok(_) => (!run.accepts_commands()).then(|| "The run is over".into()),
    };
    let button = (ui.add_enabled(why_not.is_none(), Button::new("Record…")))
        .on_hover_text("Write every receiver's samples to disk, as SigMF")
        .on_disabled_hover_text(why_not.unwrap_or_default());
    if button.clicked() {
        actions.push(WindowAction::RecordDialog);
    }
}

/// The status line's part.
pub(super) fn status(ui: &mut Ui, status: &Status) {
    let (palette, recording) = (Palette::of(ui), status.recording);
    let name = status.path.file_name().unwrap_or_default().display();
    let verb = if status.closed { "Kept" } else { "Keeping" };
    let text = match &status.fault {
        Some(fault) => RichText::new(format!("Not kept: {fault}")).color(palette.bad),
        None if recording.octets > 0 || recording.mode.is_some() => {
            let size = format::octets(recording.octets as f64);
            format!("{verb} in {name}, with {size} of samples").into()
        }
        None => format!("{verb} in {name}").into(),
    };
    if recording.lost_s > 0.0 {
        let loss = format!("{:.3} s of recording lost", recording.lost_s);
        ui.label(RichText::new(loss).color(palette.bad))
            .on_hover_text("The disk was too slow. The receivers still had these samples");
    }
    ui.add(egui::Label::new(text).truncate())
        .on_hover_text(status.path.display().to_string());
    ui.separator();
}
