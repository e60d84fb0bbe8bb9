//! The main tasks, done by clicking and typing, and judged by what the engine then reports.

mod files;
mod running;
mod watching;

use std::path::Path;
use std::time::{Duration, Instant};

use egui::{Key, Modifiers, Role, Theme};
use egui_kittest::Harness;
use egui_kittest::kittest::Queryable;
use hopbench_testbed::control::{Order, Phase};
use hopbench_testbed::{Command, DropCause, Nanos, NodeState, Scenario, Simulation, Summary};

use crate::Console;
use crate::desk::Desk;
use crate::dock::Tab;
use crate::run::Run;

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
            .with_context_setup(crate::palette::install);
        // The dock's splitters have no names.
        let builder = builder.with_accessibility_check(false);
        let mut user = Self(builder.build_ui_state(show, None));
        user.wait("the start", |desk| desk.run.phase == Phase::Running);
        user.click("Pause");
        user.wait("the pause", |desk| desk.run.phase == Phase::Paused);
        user.click("Restart");
        user.wait("time zero", |desk| {
            desk.generation == 1 && desk.run.detail(desk.selection.node).is_some()
        });
        user
    }

    fn console(&self) -> &Console {
        self.0.state().as_ref().unwrap()
    }

    fn desk(&self) -> &Desk {
        &self.console().desk
    }

    fn summary(&self) -> Summary {
        self.desk().run.summary.clone().unwrap()
    }

    fn wait(&mut self, what: &str, is_done: impl Fn(&Desk) -> bool) {
        self.wait_until(what, |user| is_done(user.desk()));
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
        self.desk().run.order(Order::RunTo(time));
        self.wait("the time", |desk| desk.run.now() >= time);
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
