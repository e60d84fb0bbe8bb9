//! Keeping a run in a directory, and recording its samples there.

use std::path::{Path, PathBuf};

use egui::{Button, Context, Id, Key, RichText, Ui};
use hopbench_testbed::control::Order;
use hopbench_testbed::recording::{self, Mode};
use hopbench_testbed::run_dir::Status;

use crate::desk::{Desk, Request};
use crate::files::Outcome;
use crate::palette::Palette;
use crate::run::Run;
use crate::strips::alarm_button;
use crate::words::{octets, seconds};

/// Asks where to keep the run and, for a recording, which samples.
pub(crate) struct Dialog {
    mode: Option<Mode>,
    path: String,
    is_new: bool,
}

impl Dialog {
    pub(crate) fn new(run: &Run, mode: Option<Mode>) -> Self {
        let numbered = |number| PathBuf::from(format!("runs/{}-{number:03}", run.draft.stem()));
        let free = (1_u32..).map(numbered).find(|path| !path.exists());
        let path = std::path::absolute(free.unwrap_or_default()).unwrap_or_default();
        Self {
            mode,
            path: path.display().to_string(),
            is_new: true,
        }
    }

    pub(crate) fn show(&mut self, ctx: &Context, desk: &mut Desk) -> Outcome {
        let modal = egui::Modal::new(Id::unique("keeping dialog")).show(ctx, |ui| {
            ui.set_width(560.0);
            let verb = self.explain(ui, &desk.run);
            let (is_kept, mut confirmed) = (kept(&desk.run).is_some(), false);
            if let Some(status) = kept(&desk.run) {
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
            let is_free = is_kept || is_free(Path::new(&self.path));
            if !is_free {
                ui.colored_label(Palette::of(ui).bad, "Name a new or empty directory.");
            }
            let is_possible = is_free && (self.mode.is_some() || !is_kept);
            ui.horizontal(|ui| {
                confirmed |= ui.add_enabled(is_possible, Button::new(verb)).clicked();
                if confirmed && is_possible {
                    desk.run.order(Order::Keep(self.path.clone().into()));
                    if self.mode.is_some() {
                        desk.run.order(Order::Record(self.mode));
                    }
                }
                ui.button("Cancel").clicked() || (confirmed && is_possible)
            })
            .inner
        });
        match modal.inner || modal.should_close() {
            true => Outcome::Closed,
            false => Outcome::Open,
        }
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
        let need = format!("{}/s, {} to the run's end", octets(rate), octets(total));
        ui.radio_value(mode, Mode::Bursts, format!("Bursts only: at most {need}"));
        ui.radio_value(mode, Mode::Continuous, format!("All samples: {need}"));
        ui.add_space(4.0);
        "Start recording"
    }
}

/// The directory that a run has. One that could not even be made does not count.
fn kept(run: &Run) -> Option<&Status> {
    let is_made = |status: &&Status| {
        status.fault.is_none() || hopbench_testbed::run_dir::RunDir::exists(&status.path)
    };
    run.kept.as_ref().filter(is_made)
}

fn is_free(path: &Path) -> bool {
    match std::fs::read_dir(path) {
        Ok(mut entries) => entries.next().is_none(),
        Err(_) => !path.exists() && !path.as_os_str().is_empty(),
    }
}

/// The toolbar's button.
pub(crate) fn button(ui: &mut Ui, desk: &mut Desk) {
    let run = &desk.run;
    if (run.kept.as_ref()).is_some_and(|status| status.recording.mode.is_some()) {
        let button = ui.add(alarm_button("Recording"));
        if button.on_hover_text("Stop recording").clicked() {
            run.order(Order::Record(None));
        }
        return;
    }
    let obstacle = match recording::peak_disk_rate(&run.scenario) {
        Err(error) => Some(format!("Not possible: {error}")),
        Ok(_) => (!run.is_open()).then(|| "The run is over".into()),
    };
    let button = (ui.add_enabled(obstacle.is_none(), Button::new("Record…")))
        .on_hover_text("Write every receiver's samples to disk, as SigMF")
        .on_disabled_hover_text(obstacle.unwrap_or_default());
    if button.clicked() {
        desk.requests.push(Request::Record);
    }
}

/// The status line's part.
pub(crate) fn status(ui: &mut Ui, status: &Status) {
    let (palette, recording) = (Palette::of(ui), status.recording);
    let name = status.path.file_name().unwrap_or_default().display();
    let verb = if status.closed { "Kept" } else { "Keeping" };
    let text = match &status.fault {
        Some(fault) => RichText::new(format!("Not kept: {fault}")).color(palette.bad),
        None if recording.octets > 0 || recording.mode.is_some() => {
            let size = octets(recording.octets as f64);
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
