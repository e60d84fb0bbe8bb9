//! The main tasks, done by clicking and typing, and judged by what the engine then reports.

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
        let began = Instant::now();
        while !is_done(self.desk()) {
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

#[test]
fn step_start_stop_and_restart_move_the_clock() {
    let mut user = User::new("demo", QUICK);
    user.click("Step");
    user.press(Modifiers::NONE, Key::Period);
    user.wait("two steps", |desk| {
        desk.run.now() == SECOND / 5 && desk.run.phase == Phase::Paused
    });
    user.press(Modifiers::NONE, Key::Space);
    user.wait("time to pass", |desk| desk.run.now() > SECOND / 4);
    user.click("Stop");
    user.wait("the end", |desk| desk.run.phase == Phase::Ended);
    assert!(user.desk().run.now() < 20 * SECOND);

    user.choose("Speed", "Max");
    user.click("Start");
    user.wait("the whole run", |desk| desk.run.now() == 20 * SECOND);
    assert_eq!(user.summary(), headless("demo", QUICK));
}

#[test]
fn a_paused_console_asks_for_no_frames() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.0.remove_cursor();
    user.0.run_steps(40);
    let delay = user.0.output().viewport_output[&egui::ViewportId::ROOT].repaint_delay;
    assert_eq!(delay, Duration::MAX, "{:?}", user.0.ctx.repaint_causes());
}

#[test]
fn the_toolbar_chooses_scenario_protocol_modem_medium_and_seed() {
    let mut user = User::new("demo", QUICK);
    user.choose("Scenario to run", "hidden-terminal");
    user.choose("Protocol", "aodv");
    user.choose("Modem", "gfsk");
    user.choose("Medium", "packet");
    user.fill(Role::SpinButton, "Seed", "42");
    user.run_to(10 * SECOND);
    let chosen = [
        ("routing.protocol", "aodv"),
        ("phy.modem", "gfsk"),
        ("medium", "packet"),
        ("seed", "42"),
    ];
    assert_eq!(user.summary(), headless("hidden-terminal", &chosen));
}

#[test]
fn actions_take_effect_and_the_saved_run_repeats_them() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.select_link(0, 1);
    user.fill(Role::SpinButton, "Attenuate", "3");
    user.run_to(4 * SECOND);
    user.click("Block link");
    user.wait("the block", |desk| {
        node(&desk.run, 0).links.iter().all(|link| !link.works)
    });
    user.run_to(5 * SECOND);
    user.click("Unblock link");

    user.0.get_by_label("Map node 3").click_secondary();
    user.0.run_steps(3);
    user.click("Crash node");
    user.wait("the crash", |desk| !node(&desk.run, 3).up);
    user.run_to(6 * SECOND);
    user.press(Modifiers::NONE, Key::F5);
    user.click("Restart node");
    user.fill(Role::SpinButton, "to node", "6");
    user.click("Add flow");
    user.wait("the restart", |desk| node(&desk.run, 3).up);

    let [from, to] = [5, 4].map(|node| {
        user.0
            .get_by_label(&format!("Map node {node}"))
            .rect()
            .center()
    });
    let goal = from.lerp(to, 0.5);
    user.0.hover_at(from);
    user.0.drag_at(from);
    user.0.hover_at(goal);
    user.0.run_steps(3);
    user.0.drop_at(goal);
    user.wait("the drag", |desk| {
        (node(&desk.run, 5).position_m[0] - 61.0).abs() < 1.0
    });
    user.run_to(20 * SECOND);

    let actions = &user.desk().run.actions;
    assert!(
        matches!(actions[0], (time, Command::Attenuate { loss_db: 3.0, .. }) if time == 3 * SECOND)
    );
    assert_eq!(actions.len(), 7);
    let added = &user.summary().flows[2];
    // Four a second, from 6 s to 20 s.
    assert_eq!((added.source, added.destination, added.sent), (3, 6, 56));
    assert!(added.delivered > 50);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("run.toml");
    user.press(Modifiers::COMMAND | Modifiers::SHIFT, Key::S);
    user.give_path(&file);
    assert_eq!(user.summary(), headless(&file, &[]));
    assert_ne!(user.summary(), headless("demo", QUICK));

    user.choose("Scenario to run", "chain");
    user.click("File");
    user.click("Back to the previous run");
    user.run_to(20 * SECOND);
    assert_eq!(user.summary(), headless(&file, &[]));
}

#[test]
fn a_lost_packet_tells_where_and_why() {
    let mut user = User::new("demo", QUICK);
    user.click("Map node 6");
    user.press(Modifiers::NONE, Key::F5);
    user.click("Crash node");
    user.wait("the crash", |desk| !node(&desk.run, 6).up);
    user.run_to(2 * SECOND + SECOND / 10);
    assert_eq!(user.summary().dropped[&DropCause::NodeDown], 1);
    user.click("1 lost");
    user.0.get_by_label_contains("lost at 6: node down").click();
    user.0.run_steps(3);
    user.0
        .get_by_label("Packet 6#1 of flow 1: lost at 6: node down");
}

#[test]
fn a_packet_in_a_data_cache_leads_to_its_journey() {
    for overrides in [
        &[("medium", "packet"), ("routing.protocol", "champ")],
        &[("medium", "packet"), ("routing.protocol", "dsr-full")],
    ] {
        let mut user = User::new("demo", overrides);
        user.click("Map node 1");
        // Ten packets a second have left node 0 since 0.5 s.
        user.run_to(SECOND * 39 / 20);
        user.wait("the pause", |desk| desk.run.phase == Phase::Paused);
        user.press(Modifiers::NONE, Key::F5);
        user.click("0#15");
        user.0
            .get_by_label_contains("Packet 0#15 of flow 0: delivered");
    }
}

#[test]
fn forms_show_a_fault_in_place_and_save_with_the_comments() {
    let mut user = User::new("demo", QUICK);
    user.press(Modifiers::NONE, Key::F2);
    user.press(Modifiers::NONE, Key::M);
    user.fill(Role::TextInput, "duration", "-1");
    let problem = user.desk().draft.scenario().unwrap_err().problem.clone();
    user.0.get_by_label(&problem);
    user.fill(Role::TextInput, "duration", "4");
    user.click("Traffic");
    user.click("Add a flow");
    user.click("Apply and restart");
    user.run_to(4 * SECOND);
    assert_eq!(user.desk().run.phase, Phase::Ended);
    assert!(user.summary().flows[2].delivered > 0);

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("mine.toml");
    user.click("Save…");
    user.give_path(&file);
    let saved = std::fs::read_to_string(&file).unwrap();
    let demo = Scenario::open("demo", &[]).unwrap();
    let comments = |text: &str| {
        text.lines()
            .filter(|line| line.starts_with('#'))
            .map(String::from)
            .collect::<Vec<_>>()
    };
    assert!(!comments(&saved).is_empty());
    assert_eq!(comments(&saved), comments(demo.text()));
    assert_eq!(user.summary(), headless(&file, &[]));
}

#[test]
fn a_bad_file_is_explained_and_a_good_one_opens() {
    let folder = tempfile::tempdir().unwrap();
    let [bad, good] = ["bad.toml", "good.toml"].map(|name| folder.path().join(name));
    std::fs::write(&bad, "\nduraton = 3").unwrap();
    std::fs::write(&good, "mobility.nodes = 3").unwrap();
    let mut user = User::new("demo", QUICK);
    user.press(Modifiers::COMMAND, Key::O);
    user.give_path(&bad);
    user.0.get_by_label_contains("bad.toml:2: duraton");
    user.give_path(&good);
    user.wait("three nodes", |desk| {
        desk.run
            .snapshot
            .as_ref()
            .is_some_and(|all| all.nodes.len() == 3)
    });
}

#[test]
fn a_rival_meets_the_same_actions_before_and_after_it_joins() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.select_link(1, 2);
    user.click("Block link");
    user.run_to(5 * SECOND);
    user.press(Modifiers::NONE, Key::F3);
    user.click("aodv");
    user.click("Unblock link");
    user.run_to(20 * SECOND);
    user.wait("the rival", |desk| {
        desk.rival.as_ref().unwrap().phase == Phase::Ended
    });

    let text = user.desk().run.as_draft().text().to_owned();
    let alone = Scenario::parse(&text, &[("routing.protocol", "aodv")]).unwrap();
    let rival = user.desk().rival.as_ref().unwrap();
    assert_eq!(rival.actions.len(), 2);
    assert_eq!(rival.summary, Some(Simulation::new(&alone).finish(|_| {})));
}

#[test]
fn exported_metrics_add_up_to_the_summary() {
    let mut user = User::new("demo", QUICK);
    user.run_to(20 * SECOND);
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("metrics.csv");
    user.click("File");
    user.0.get_by_label_contains("Export CSV").click();
    user.0.run_steps(4);
    user.click("Metrics…");
    user.give_path(&file);
    let mut reader = csv::Reader::from_path(&file).unwrap();
    let column = reader
        .headers()
        .unwrap()
        .iter()
        .position(|name| name == "sent_per_s")
        .unwrap();
    let rates = reader
        .records()
        .map(|row| row.unwrap()[column].parse::<f64>().unwrap());
    assert_eq!(rates.sum::<f64>(), user.summary().sent as f64);
}

#[test]
fn every_panel_draws_and_exports_in_both_themes_without_changing_the_run() {
    const SHORT: &[(&str, &str)] = &[("duration", "1")];
    let mut user = User::new("demo", SHORT);
    for (theme, time) in [
        (Theme::Light, 0),
        (Theme::Dark, SECOND * 3 / 4),
        (Theme::Light, SECOND),
    ] {
        user.0.ctx.set_theme(theme);
        user.run_to(time);
        for (number, tab) in (1..).zip(Tab::ALL) {
            user.press(
                Modifiers::NONE,
                Key::from_name(&format!("F{number}")).unwrap(),
            );
            let console = user.console();
            assert!(console.dock.rect(tab).is_some(), "{tab:?}");
            if time > 0 && tab.has_table() && tab != Tab::Compare {
                let csv = console.dock.table(tab, &console.desk).unwrap().to_csv();
                let rows = csv::Reader::from_reader(&csv[..]).records().count();
                assert!(
                    rows > 0 || (tab == Tab::Metrics && time < SECOND),
                    "{tab:?}"
                );
            }
        }
    }
    assert_eq!(user.summary(), headless("demo", SHORT));
}
