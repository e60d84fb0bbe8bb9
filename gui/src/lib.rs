//! The console: a window in which to run, watch and change an experiment.
//!
//! It holds no simulation of its own. Each run is a [`Session`](hopbench_testbed::control::Session),
//! whose updates are folded into a model with a bounded history. In each frame the shell and the
//! panels draw that model and collect the user's actions, which are then applied to it.

// The layers, from the top. Each uses only those in later paragraphs, which a test checks.

#[cfg(test)]
mod tests;

mod shell;

mod panels;

mod actions;

mod format;
mod widgets;

mod model;

use std::error::Error;

use hopbench_testbed::Scenario;
use hopbench_testbed::run_dir::RunDir;

// For the benchmark alone, and no part of the interface.
#[doc(hidden)]
pub use shell::Console;

/// Plays `scenario` in a window, and returns when that is closed. `overrides` are those that the
/// scenario was opened with, so that saving it keeps them. One on radios waits to be started.
///
/// Call it on the main thread. It fails if no window can be opened.
pub fn open(scenario: &Scenario, overrides: &[(&str, &str)]) -> Result<(), Box<dyn Error>> {
    show(|ctx| Console::new(ctx, scenario, overrides).map_err(|error| error.to_string()))
}

/// The same for the run in a directory, which starts paused.
pub fn browse(run: RunDir) -> Result<(), Box<dyn Error>> {
    show(|ctx| Console::stored(ctx, run))
}

fn show(new: impl FnOnce(&egui::Context) -> Result<Console, String>) -> Result<(), Box<dyn Error>> {
    let options = eframe::NativeOptions {
        viewport: egui::ViewportBuilder::default()
            .with_app_id("hopbench")
            .with_inner_size([1280.0, 720.0])
            .with_min_inner_size([960.0, 540.0]),
        ..Default::default()
    };
    let create = |creation: &eframe::CreationContext<'_>| {
        let mut console = new(&creation.egui_ctx)?;
        if let Some(storage) = creation.storage {
            console.restore(storage);
        }
        Ok(Box::new(console) as Box<dyn eframe::App>)
    };
    eframe::run_native("hopbench", options, Box::new(create))
        .map_err(|error| error.to_string().into())
}
