//! The window: a toolbar, the docked panels, a status bar, and the dialogs. It owns the model, and
//! applies the actions that all of these ask for.

mod dock;
mod file_dialog;
mod keys;
mod radio_bar;
mod run_directory;
mod screenshot;
mod status_bar;
mod storage;
mod timeline;
mod toolbar;

use std::io;
use std::sync::Arc;

use egui::{Context, Ui, ViewportCommand};
use hopbench_testbed::recording::Mode;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Nanos, Scenario};

use self::dock::Dock;
use self::file_dialog::{DialogOutcome, FileDialog};
use self::run_directory::RunDirectoryDialog;
use self::screenshot::Screenshot;
use crate::actions::{self, Action, Actions, PanelId, WindowAction};
use crate::model::{Draft, Model, Run, Waker};
use crate::widgets::{self, palette};
use crate::{format, panels};

/// The whole console.
pub struct Console {
    pub(crate) model: Model,
    pub(crate) dock: Dock,
    ctx: Context,
    /// They wait until the panels are drawn, since some depend on where those are.
    window_actions: Vec<WindowAction>,
    file_dialog: Option<FileDialog>,
    directory_dialog: Option<RunDirectoryDialog>,
    screenshot: Screenshot,
    shows_help: bool,
    title: String,
}

impl Console {
    /// A console that is playing `scenario`.
    pub fn new(ctx: &Context, scenario: &Scenario, overrides: &[(&str, &str)]) -> io::Result<Self> {
        let draft = Draft::new(scenario, overrides);
        Self::with_run(ctx, |waker| Run::start(waker, draft, scenario.clone()))
    }

    pub(crate) fn stored(ctx: &Context, directory: RunDir) -> Result<Self, String> {
        Self::with_run(ctx, |waker| Run::stored(waker, directory))
    }

    fn with_run<E>(ctx: &Context, start: impl FnOnce(&Waker) -> Result<Run, E>) -> Result<Self, E> {
        let waker: Waker = Arc::new(widgets::waker(ctx));
        let run = start(&waker)?;
        palette::install(ctx);
        let mut model = Model::new(waker, run);
        actions::autostart(&mut model);
        Ok(Self {
            model,
            dock: Dock::default(),
            ctx: ctx.clone(),
            window_actions: Vec::new(),
            file_dialog: None,
            directory_dialog: None,
            screenshot: Screenshot::default(),
            shows_help: false,
            title: String::new(),
        })
    }

    /// The simulated time on display.
    pub fn now(&self) -> Nanos {
        self.model.run.now()
    }

    /// Builds one frame.
    pub fn show(&mut self, ui: &mut Ui) {
        let actions = &mut Actions::default();
        self.model.poll();
        keys::handle_silence(&self.ctx, &self.model, actions);
        if self.file_dialog.is_none() && self.directory_dialog.is_none() && !self.shows_help {
            keys::handle(&self.ctx, actions);
        }
        // After each part, so that a later one cannot act on a run that has just been replaced.
        self.apply_all(actions);
        self.show_bars(ui, actions);
        self.apply_all(actions);
        let background = egui::Frame::new().fill(ui.visuals().panel_fill);
        egui::CentralPanel::default()
            .frame(background)
            .show(ui, |ui| self.dock.show(ui, &self.model, actions));
        self.apply_all(actions);

        for action in std::mem::take(&mut self.window_actions) {
            self.apply_to_window(action);
        }
        if let Some((panel, png)) = self.screenshot.poll(&self.ctx, &self.dock) {
            self.file_dialog = Some(FileDialog::export(&self.model, panel, "png", png));
        }
        self.show_dialogs(actions);
        self.apply_all(actions);
        self.update_title();
    }

    pub(crate) fn restore(&mut self, storage: &dyn eframe::Storage) {
        storage::restore_appearance(storage, &self.ctx);
        if let Some(layout) = storage::load_layout(storage) {
            self.dock.layout = layout;
        }
        self.dock.reveal(PanelId::MAP);
    }

    fn show_bars(&self, ui: &mut Ui, actions: &mut Actions) {
        let model = &self.model;
        egui::Panel::top("toolbar").show(ui, |ui| {
            toolbar::show(ui, model, actions, &self.dock);
            if model.run.is_stored() {
                ui.horizontal(|ui| timeline::show(ui, model, actions));
                ui.add_space(2.0);
            } else if model.run.scenario.is_on_radios() {
                ui.horizontal_wrapped(|ui| radio_bar::show(ui, model, actions));
                ui.add_space(2.0);
            }
        });
        egui::Panel::bottom("status").show(ui, |ui| status_bar::show(ui, model, actions));
    }

    fn show_dialogs(&mut self, actions: &mut Actions) {
        if let Some(dialog) = &mut self.directory_dialog
            && !dialog.show(&self.ctx, &self.model, actions)
        {
            self.directory_dialog = None;
            self.ctx.request_repaint();
        }
        if let Some(mut dialog) = self.file_dialog.take() {
            match dialog.show(&self.ctx) {
                DialogOutcome::Pending => self.file_dialog = Some(dialog),
                DialogOutcome::Cancelled => self.ctx.request_repaint(),
                DialogOutcome::Confirmed(action) => {
                    if let Err(error) = self.apply(action.into()) {
                        dialog.set_error(error);
                        self.file_dialog = Some(dialog);
                    }
                }
            }
        }
        if self.shows_help {
            self.shows_help = keys::show_help(&self.ctx);
        }
    }

    fn apply_all(&mut self, actions: &mut Actions) {
        for action in actions.drain() {
            if let Err(error) = self.apply(action) {
                self.model.set_error(error);
            }
        }
    }

    fn apply(&mut self, action: Action) -> Result<(), String> {
        // Part of this frame was drawn from the model as it was before.
        self.ctx.request_repaint();
        self.window_actions.extend(action.apply(&mut self.model)?);
        Ok(())
    }

    fn apply_to_window(&mut self, action: WindowAction) {
        let model = &mut self.model;
        match action {
            WindowAction::Reveal(panel) => self.dock.reveal(panel),
            WindowAction::Enlarge(panel) => self.dock.enlarge(panel),
            WindowAction::ToggleEnlarged(panel) => self.dock.toggle_enlarged(panel),
            WindowAction::ResetLayout => self.dock.reset(),
            WindowAction::Help => self.shows_help = true,
            WindowAction::Quit => self.ctx.send_viewport_cmd(ViewportCommand::Close),
            WindowAction::OpenDialog => self.file_dialog = Some(FileDialog::open(model)),
            WindowAction::SaveDraftDialog => {
                self.file_dialog = Some(FileDialog::save(&model.draft))
            }
            WindowAction::SaveRunDialog => {
                self.file_dialog = Some(FileDialog::save_run(model.run.as_draft()));
            }
            WindowAction::DirectoryDialog if model.run.is_stored() => {
                model.set_notice("This run has its directory already".into());
            }
            WindowAction::DirectoryDialog | WindowAction::RecordDialog => {
                let mode = (action == WindowAction::RecordDialog).then_some(Mode::Bursts);
                self.directory_dialog = Some(RunDirectoryDialog::new(&model.run, mode));
            }
            WindowAction::ExportCsv(panel) => match self.dock.table(panel, model) {
                Some(table) => {
                    self.file_dialog =
                        Some(FileDialog::export(model, panel, "csv", table.to_csv()));
                }
                None => model.set_error(format!("{} has no data yet", panels::info(panel).title)),
            },
            WindowAction::ExportPng(panel) => {
                self.dock.reveal(panel);
                self.screenshot.request(&self.ctx, panel);
            }
        }
        self.ctx.request_repaint();
    }

    fn update_title(&mut self) {
        let run = &self.model.run;
        let title = format!(
            "{} ({}) - hopbench",
            run.draft.stem(),
            format::phase(run.phase)
        );
        if title != self.title {
            self.ctx
                .send_viewport_cmd(ViewportCommand::Title(title.clone()));
            self.title = title;
        }
    }
}

impl eframe::App for Console {
    /// This goes on while the window is hidden, and so does the run.
    fn logic(&mut self, _ctx: &Context, _frame: &mut eframe::Frame) {
        self.model.poll();
    }

    fn ui(&mut self, ui: &mut Ui, _frame: &mut eframe::Frame) {
        self.show(ui);
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        storage::save(storage, &self.ctx, &self.dock.layout);
    }

    /// A plot that was zoomed in on one run would show nothing of the next.
    fn persist_egui_memory(&self) -> bool {
        false
    }
}
