//! Starting, pacing and commanding a run, and replacing it with another.

use std::path::PathBuf;

use hopbench_testbed::control::{Order, Phase};
use hopbench_testbed::recording::Mode;
use hopbench_testbed::{Command, Nanos};

use crate::model::{Draft, Model, Run, SPEEDS, Selection};

#[derive(Clone)]
pub(crate) enum RunAction {
    /// A run that has ended plays again from time zero.
    PlayOrPause,
    Step,
    StepBack,
    Seek(Nanos),
    Stop,
    SetSpeed(f64),
    /// Move this many places along [`SPEEDS`].
    ShiftSpeed(isize),
    /// Change the network now. The run logs it, and so can be repeated.
    Command(Command),
    /// Write the run to a run directory.
    WriteDirectory(PathBuf),
    /// Record samples into that directory, or with `None` stop.
    Record(Option<Mode>),
    /// Run the draft from time zero.
    Restart,
    /// Restart, with the commands given so far in the script.
    Repeat,
    BackToPrevious,
    /// Simulate a stored run up to the moment on display.
    SimulateToHere,
    /// Run this protocol beside the run.
    Compare(String),
    EndComparison,
}

impl RunAction {
    pub(super) fn apply(self, model: &mut Model) {
        match self {
            Self::PlayOrPause => play_or_pause(model),
            Self::Step => model.run.step(model.step_ns()),
            Self::StepBack => model.run.step_back(model.step_ns()),
            Self::Seek(time) => model.run.seek(time),
            Self::Stop => model.run.order(Order::Stop),
            Self::SetSpeed(speed) => set_speed(model, speed),
            Self::ShiftSpeed(by) => {
                let index = SPEEDS.partition_point(|&speed| speed < model.speed);
                let index = index.saturating_add_signed(by).min(SPEEDS.len() - 1);
                set_speed(model, SPEEDS[index]);
            }
            Self::Command(command) => model.run.command(command),
            Self::WriteDirectory(path) => model.run.order(Order::Keep(path)),
            Self::Record(mode) => model.run.order(Order::Record(mode)),
            Self::Restart => restart(model),
            Self::Repeat => {
                model.draft = model.run.as_draft();
                restart(model);
            }
            Self::BackToPrevious => {
                if let Some(previous) = model.previous.take() {
                    load(model, previous);
                }
            }
            Self::SimulateToHere => {
                let (now, packet) = (model.run.now(), model.selection.packet);
                load(model, model.run.draft.clone());
                model.run.seek(now);
                model.selection.packet = packet;
            }
            Self::Compare(protocol) => model.compare_with(&protocol),
            Self::EndComparison => model.compared = None,
        }
    }
}

/// Plays a new simulation. Nothing goes on the air until the user starts it.
pub(crate) fn autostart(model: &mut Model) {
    if model.run.is_live() {
        let text = "Start opens the scenario's devices, and runs it by the wall clock";
        model.set_notice(text.into());
    } else if !model.run.is_stored() {
        play(model);
    }
}

fn play(model: &mut Model) {
    model.notice.take_if(|notice| !notice.is_error);
    model.run.order(Order::Play(model.speed));
}

fn play_or_pause(model: &mut Model) {
    match model.run.phase {
        Phase::Running => return model.run.order(Order::Pause),
        Phase::Ended if model.run.is_stored() => model.run.seek(0),
        Phase::Ended => restart(model),
        _ => {}
    }
    play(model);
}

fn set_speed(model: &mut Model, speed: f64) {
    model.speed = speed;
    if model.run.phase == Phase::Running {
        play(model);
    }
}

pub(super) fn restart(model: &mut Model) {
    match Run::from_draft(&model.waker, model.draft.clone()) {
        Ok(run) => replace(model, run),
        Err(error) => model.set_error(error),
    }
}

/// Runs another scenario.
pub(super) fn load(model: &mut Model, draft: Draft) {
    switch_draft(model, draft, restart);
}

pub(super) fn load_stored(model: &mut Model, run: Run) {
    switch_draft(model, run.draft.clone(), |model| replace(model, run));
}

/// Any edits of the old draft are kept as the previous run.
fn switch_draft(model: &mut Model, draft: Draft, start: impl FnOnce(&mut Model)) {
    if draft.path() != model.draft.path() {
        model.selection = Selection::default();
    }
    let replaced = std::mem::replace(&mut model.draft, draft);
    let was_edited = replaced.text() != model.run.draft.text();
    start(model);
    if was_edited {
        model.previous = Some(replaced);
    }
}

/// A paused console stays paused, and a comparison starts again.
fn replace(model: &mut Model, run: Run) {
    let before = model.replace_run(run);
    if !before.commands.is_empty() || before.draft.text() != model.draft.text() {
        model.previous = Some(before.as_draft());
    }
    if before.phase != Phase::Paused || model.run.is_live() {
        autostart(model);
    }
    if let Some(compared) = model.compared.take().filter(|_| model.can_compare()) {
        model.compare_with(&compared.protocol());
    }
}
