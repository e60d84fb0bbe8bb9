//! The window: a toolbar, the docked panels, and a status line.

use std::io;

use egui::{Context, RichText, Ui, ViewportCommand};
use hopbench_testbed::control::Phase;
use hopbench_testbed::recording::Mode;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Nanos, Scenario};

use crate::desk::{Desk, Request};
use crate::dock::{Dock, Tab};
use crate::draft::Draft;
use crate::export::Camera;
use crate::files::{Dialog, Outcome};
use crate::history::Sieve;
use crate::palette::{self, Palette};
use crate::run::Run;
use crate::{keeping, keys, strips, toolbar, words};

/// Where the theme and the text size are stored. The number is the version.
const LOOK_KEY: &str = "look-1";

/// The whole console.
pub struct Console {
    pub(crate) desk: Desk,
    pub(crate) dock: Dock,
    dialog: Option<Dialog>,
    keeping: Option<keeping::Dialog>,
    camera: Camera,
    shows_keys: bool,
    title: String,
}

impl Console {
    /// A console that is playing `scenario`.
    pub fn new(ctx: &Context, scenario: &Scenario, overrides: &[(&str, &str)]) -> io::Result<Self> {
        let run = Run::start(ctx, Draft::new(scenario, overrides), scenario.clone())?;
        Ok(Self::with_run(ctx, run))
    }

    pub(crate) fn stored(ctx: &Context, directory: RunDir) -> Result<Self, String> {
        Ok(Self::with_run(ctx, Run::stored(ctx, directory)?))
    }

    fn with_run(ctx: &Context, run: Run) -> Self {
        palette::install(ctx);
        Self {
            desk: Desk::new(ctx, run),
            keeping: None,
            dock: Dock::default(),
            dialog: None,
            camera: Camera::default(),
            shows_keys: false,
            title: String::new(),
        }
    }

    /// The simulated time on display.
    pub fn now(&self) -> Nanos {
        self.desk.run.now()
    }

    /// Builds one frame.
    pub fn show(&mut self, ui: &mut Ui) {
        let ctx = ui.ctx().clone();
        self.desk.poll();
        keys::handle_silence(&ctx, &self.desk);
        if self.dialog.is_none() && self.keeping.is_none() && !self.shows_keys {
            keys::handle(&ctx, &mut self.desk);
        }
        egui::Panel::top("toolbar").show(ui, |ui| {
            toolbar::show(ui, &mut self.desk, &self.dock);
            strips::show(ui, &mut self.desk);
        });
        egui::Panel::bottom("status").show(ui, |ui| status(ui, &mut self.desk));
        let backdrop = egui::Frame::new().fill(ui.visuals().panel_fill);
        egui::CentralPanel::default()
            .frame(backdrop)
            .show(ui, |ui| self.dock.show(ui, &mut self.desk));

        for request in std::mem::take(&mut self.desk.requests) {
            self.grant(&ctx, request);
            ctx.request_repaint();
        }
        if let Some((tab, png)) = self.camera.poll(&ctx, &self.dock) {
            self.dialog = Some(Dialog::export(&self.desk, tab, "png", png));
        }
        self.show_dialog(&ctx);
        if self.shows_keys {
            self.shows_keys = keys::show(&ctx);
        }
        self.retitle(&ctx);
    }

    pub(crate) fn restore(&mut self, storage: &dyn eframe::Storage) {
        if let Some((theme, zoom)) =
            eframe::get_value::<(egui::ThemePreference, f32)>(storage, LOOK_KEY)
        {
            self.desk.ctx.set_theme(theme);
            self.desk.ctx.set_zoom_factor(zoom.clamp(0.2, 5.0));
        }
        self.dock.restore(storage);
        self.dock.reveal(Tab::Map);
    }

    fn grant(&mut self, ctx: &Context, request: Request) {
        match request {
            Request::Reveal(tab) => self.dock.reveal(tab),
            Request::Enlarge(tab) => self.dock.enlarge(tab),
            Request::Spotlight(tab) => self.dock.spotlight(tab),
            Request::Keep if self.desk.run.archive().is_some() => {
                self.desk.tell("This run has its directory already".into());
            }
            Request::Keep => self.keeping = Some(keeping::Dialog::new(&self.desk.run, None)),
            Request::Record => {
                self.keeping = Some(keeping::Dialog::new(&self.desk.run, Some(Mode::Bursts)));
            }
            Request::ResetLayout => self.dock.reset(),
            Request::Keys => self.shows_keys = true,
            Request::Quit => ctx.send_viewport_cmd(ViewportCommand::Close),
            Request::Open => self.dialog = Some(Dialog::open(&self.desk)),
            Request::SaveDraft => {
                self.dialog = Some(Dialog::save(&self.desk.draft));
            }
            Request::SaveRun => self.dialog = Some(Dialog::save_run(self.desk.run.as_draft())),
            Request::Csv(tab) => match self.dock.table(tab, &self.desk) {
                Some(table) => {
                    self.dialog = Some(Dialog::export(&self.desk, tab, "csv", table.to_csv()));
                }
                None => self.desk.warn(format!("{} has no data yet", tab.title())),
            },
            Request::Png(tab) => {
                self.dock.reveal(tab);
                self.camera.aim(ctx, tab);
            }
        }
    }

    fn show_dialog(&mut self, ctx: &Context) {
        if let Some(dialog) = &mut self.keeping
            && dialog.show(ctx, &mut self.desk) == Outcome::Closed
        {
            self.keeping = None;
            ctx.request_repaint();
        }
        if let Some(dialog) = &mut self.dialog
            && dialog.show(ctx, &mut self.desk) == Outcome::Closed
        {
            self.dialog = None;
            ctx.request_repaint();
        }
    }

    fn retitle(&mut self, ctx: &Context) {
        let run = &self.desk.run;
        let title = format!(
            "{} ({}) - hopbench",
            run.draft.stem(),
            words::phase(run.phase)
        );
        if title != self.title {
            ctx.send_viewport_cmd(ViewportCommand::Title(title.clone()));
            self.title = title;
        }
    }
}

impl eframe::App for Console {
    /// This goes on while the window is hidden, and so does the run.
    fn logic(&mut self, _ctx: &Context, _frame: &mut eframe::Frame) {
        self.desk.poll();
    }

    fn ui(&mut self, ui: &mut Ui, _frame: &mut eframe::Frame) {
        self.show(ui);
    }

    fn save(&mut self, storage: &mut dyn eframe::Storage) {
        self.dock.save(storage);
        let look = self
            .desk
            .ctx
            .options(|options| (options.theme_preference, options.zoom_factor));
        eframe::set_value(storage, LOOK_KEY, &look);
    }

    /// A plot that was zoomed in on one run would show nothing of the next.
    fn persist_egui_memory(&self) -> bool {
        false
    }
}

fn status(ui: &mut Ui, desk: &mut Desk) {
    let palette = Palette::of(ui);
    ui.horizontal(|ui| {
        if let Some(summary) = &desk.run.summary {
            let lost: u64 = summary.dropped.values().sum();
            ui.label(
                RichText::new(format!(
                    "Delivered {} of {}",
                    summary.delivered, summary.sent
                ))
                .strong(),
            );
            for (count, name, sieve) in [
                (summary.in_flight, "in flight", Sieve::InFlight),
                (lost, "lost", Sieve::Lost),
                (summary.salvaged, "salvaged", Sieve::Salvaged),
            ] {
                if ui
                    .link(format!("{count} {name}"))
                    .on_hover_text("List them")
                    .clicked()
                {
                    desk.sieve = sieve;
                    desk.requests.push(Request::Reveal(Tab::Packets));
                }
            }
            ui.separator();
        }
        if let Some(kept) = &desk.run.kept {
            keeping::status(ui, kept);
        }
        if let Some(reached) = desk.run.speed_reached()
            && desk.run.phase == Phase::Running
            && reached < 0.85 * desk.pace()
        {
            ui.label(format!("Reaching {reached:.2}×"))
                .on_hover_text("Simulated seconds that this machine manages in a second");
            ui.separator();
        }
        let (text, color) = match &desk.notice {
            Some(notice) if notice.is_fault => (notice.text.as_str(), palette.bad),
            Some(notice) => (notice.text.as_str(), palette.text),
            None => (desk.run.scenario.description(), palette.faint),
        };
        let label = egui::Label::new(RichText::new(text).color(color)).truncate();
        if ui.add(label.sense(egui::Sense::click())).clicked() {
            desk.notice = None;
        }
    });
}
