//! Starting a run, and acting on it.

use super::*;

#[test]
fn step_start_stop_and_restart_move_the_clock() {
    let mut user = User::new("demo", QUICK);
    user.click("Step");
    user.press(Modifiers::NONE, Key::Period);
    user.wait("two steps", |model| {
        model.run.now() == SECOND / 5 && model.run.phase == Phase::Paused
    });
    user.press(Modifiers::NONE, Key::Space);
    user.wait("time to pass", |model| model.run.now() > SECOND / 4);
    user.click("Stop");
    user.wait("the end", |model| model.run.phase == Phase::Ended);
    assert!(user.model().run.now() < 20 * SECOND);

    user.choose("Speed", "Max");
    user.click("Start");
    user.wait("the whole run", |model| model.run.now() == 20 * SECOND);
    assert_eq!(user.summary(), headless("demo", QUICK));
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
    user.wait("the block", |model| {
        node(&model.run, 0).links.iter().all(|link| !link.works)
    });
    user.run_to(5 * SECOND);
    user.click("Unblock link");

    user.0.get_by_label("Map node 3").click_secondary();
    user.0.run_steps(3);
    user.click("Crash node");
    user.wait("the crash", |model| !node(&model.run, 3).up);
    user.run_to(6 * SECOND);
    user.press(Modifiers::NONE, Key::F5);
    user.click("Restart node");
    user.fill(Role::SpinButton, "to node", "6");
    user.click("Add flow");
    user.wait("the restart", |model| node(&model.run, 3).up);

    let [from, to] = [5, 4].map(|node| user.map_position(node));
    let goal = from.lerp(to, 0.5);
    user.0.hover_at(from);
    user.0.drag_at(from);
    user.0.hover_at(goal);
    user.0.run_steps(3);
    user.0.drop_at(goal);
    user.wait("the drag", |model| {
        (node(&model.run, 5).position_m[0] - 61.0).abs() < 1.0
    });
    user.run_to(20 * SECOND);

    let commands = &user.model().run.commands;
    assert!(
        matches!(commands[0], (time, Command::Attenuate { loss_db: 3.0, .. }) if time == 3 * SECOND)
    );
    assert_eq!(commands.len(), 7);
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
fn rate_and_threshold_change_a_running_network() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    user.click("Map node 1");
    user.fill(Role::SpinButton, "Weak below SNR", "30");
    user.choose("Data rate", "Rate 54");
    user.run_to(20 * SECOND);
    let snapshot = user.model().run.snapshot.as_ref().unwrap();
    assert_eq!(snapshot.weak_snr_db, 30.0);
    // The demo's links are too weak for that rate.
    assert!(user.summary().pdr < 0.2 && headless("demo", QUICK).pdr > 0.9);
}

#[test]
fn a_scenario_on_radios_opens_none_until_it_is_started() {
    let mut user = User::new("demo", QUICK);
    user.click("Start");
    user.wait("the start", |model| model.run.phase == Phase::Running);
    user.choose("Scenario to run", "two-hackrfs");
    user.wait("the radios", |model| {
        model.run.node(1).is_some_and(|node| node.radio.is_some())
    });
    assert_eq!(user.model().run.phase, Phase::Paused);
    user.0.get_by_label("1: closed");
    let folder = tempfile::tempdir().unwrap();
    user.press(Modifiers::COMMAND, Key::K);
    user.give_path(folder.path());
    user.click("Silence all");
    user.wait("the silence", |model| model.run.history.is_silenced);
    user.0.get_by_label("Let them send");
}

#[test]
fn the_first_right_click_on_a_link_opens_its_menu() {
    let mut user = User::new("demo", QUICK);
    user.run_to(3 * SECOND);
    // The Link panel has the same buttons as the menu.
    user.press(Modifiers::NONE, Key::F7);
    let [from, to] = [0, 1].map(|node| user.map_position(node));
    let pos = from.lerp(to, 0.5);
    user.0.hover_at(pos);
    for pressed in [true, false] {
        user.0.event(egui::Event::PointerButton {
            pos,
            button: egui::PointerButton::Secondary,
            pressed,
            modifiers: Modifiers::NONE,
        });
    }
    user.0.run_steps(4);
    user.click("Block link");
    user.wait("the block", |model| !model.run.commands.is_empty());
    let (_, command) = &user.model().run.commands[0];
    assert!(matches!(command, Command::Block { from: 0, to: 1, .. }));
}
