//! The main tasks, done by clicking and typing, and judged by what the engine then reports.

mod files;
mod protocols;
mod running;
mod storage;
mod watching;

use std::path::Path;
use std::time::{Duration, Instant};

use egui::{Key, Modifiers, Role, Theme};
use egui_kittest::Harness;
use egui_kittest::kittest::Queryable;
use hopbench_testbed::control::{Order, Phase};
use hopbench_testbed::{Command, DropCause, Nanos, NodeState, Scenario, Simulation, Summary};

use crate::actions::PanelId;
use crate::model::{Model, Run};
use crate::panels::PANELS;
use crate::shell::Console;
use crate::widgets::palette;

const SECOND: Nanos = 1_000_000_000;
const QUICK: &[(&str, &str)] = &[
    ("medium", "packet"),
    ("routing.protocol", "dsr"),
    ("duration", "20"),
];

struct User(Harness<'static, Option<Console>>);

impl User {
    /// A console that is paused at time zero.
    fn new(name: &str, overrides: &'static [(&str, &str)]) -> Self {
        let scenario = Scenario::open(name, overrides).unwrap();
        let show = move |ui: &mut egui::Ui, console: &mut Option<Console>| {
            let new = || Console::new(ui.ctx(), &scenario, overrides).unwrap();
            console.get_or_insert_with(new).show(ui);
        };
        let builder = Harness::builder()
            .with_size([1280.0, 720.0])
            .with_step_dt(0.05)
            .with_context_setup(palette::install);
        // The dock's splitters have no names.
        let builder = builder.with_accessibility_check(false);
        let mut user = Self(builder.build_ui_state(show, None));
        user.wait("the start", |model| model.run.phase == Phase::Running);
        user.click("Pause");
        user.wait("the pause", |model| model.run.phase == Phase::Paused);
        user.click("Restart");
        user.wait("time zero", |model| {
            model.generation == 1 && model.run.detail(model.selection.node).is_some()
        });
        user
    }

    fn console(&self) -> &Console {
        self.0.state().as_ref().unwrap()
    }

    fn console_mut(&mut self) -> &mut Console {
        self.0.state_mut().as_mut().unwrap()
    }

    fn model(&self) -> &Model {
        &self.console().model
    }

    fn summary(&self) -> Summary {
        self.model().run.summary.clone().unwrap()
    }

    fn wait(&mut self, what: &str, is_done: impl Fn(&Model) -> bool) {
        self.wait_until(what, |user| is_done(user.model()));
    }

    fn wait_for_label(&mut self, part: &str) {
        self.wait_until(part, |user| user.0.query_by_label_contains(part).is_some());
    }

    fn wait_until(&mut self, what: &str, is_done: impl Fn(&Self) -> bool) {
        let began = Instant::now();
        while !is_done(self) {
            assert!(
                began.elapsed() < Duration::from_secs(60),
                "waited in vain for {what}"
            );
            std::thread::sleep(Duration::from_millis(5));
            self.0.step();
        }
        self.0.run_steps(2);
    }

    fn run_to(&mut self, time: Nanos) {
        self.console_mut().model.run.order(Order::RunTo(time));
        self.wait("the time", |model| model.run.now() >= time);
    }

    fn click(&mut self, label: &str) {
        self.0.get_by_label(label).click();
        self.0.run_steps(4);
    }

    fn choose(&mut self, list: &str, entry: &str) {
        self.click(list);
        self.0.get_by_role_and_label(Role::Button, entry).click();
        self.0.run_steps(4);
    }

    fn press(&mut self, modifiers: Modifiers, key: Key) {
        self.0.key_press_modifiers(modifiers, key);
        self.0.run_steps(4);
    }

    /// Replaces what a field holds.
    fn fill(&mut self, role: Role, label: &str, text: &str) {
        self.0.get_by_role_and_label(role, label).focus();
        self.0.run_steps(2);
        self.press(Modifiers::COMMAND, Key::A);
        self.0.event(egui::Event::Text(text.into()));
        self.0.step();
        self.press(Modifiers::NONE, Key::Enter);
    }

    fn give_path(&mut self, path: &Path) {
        self.fill(Role::TextInput, "Path", path.to_str().unwrap());
    }

    fn map_position(&self, node: u16) -> egui::Pos2 {
        let label = format!("Map node {node}");
        self.0.get_by_label(&label).rect().center()
    }

    fn select_link(&mut self, one: u16, other: u16) {
        self.click(&format!("Map node {one}"));
        self.0
            .get_by_label(&format!("Map node {other}"))
            .click_modifiers(Modifiers::SHIFT);
        self.0.run_steps(3);
    }
}

fn node(run: &Run, number: usize) -> &NodeState {
    &run.snapshot.as_ref().unwrap().nodes[number]
}

fn headless(name: impl AsRef<Path>, overrides: &[(&str, &str)]) -> Summary {
    Simulation::new(&Scenario::open(name, overrides).unwrap()).finish(|_| {})
}
