//! Opening, saving, recording and exporting.

use hopbench_testbed::replay::assert_same;

use super::*;

#[test]
fn forms_show_an_error_in_place_and_save_with_the_comments() {
    let mut user = User::new("demo", QUICK);
    user.press(Modifiers::NONE, Key::F2);
    user.press(Modifiers::NONE, Key::M);
    user.fill(Role::TextInput, "duration", "-1");
    let problem = user.model().draft.scenario().unwrap_err().problem.clone();
    user.0.get_by_label(&problem);
    user.fill(Role::TextInput, "duration", "4");
    user.click("Traffic");
    user.click("Add a flow");
    user.click("Apply and restart");
    user.run_to(4 * SECOND);
    assert_eq!(user.model().run.phase, Phase::Ended);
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
    user.wait("three nodes", |model| {
        model
            .run
            .snapshot
            .as_ref()
            .is_some_and(|all| all.nodes.len() == 3)
    });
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
fn a_recording_replays_and_its_frames_can_be_browsed() {
    let folder = tempfile::tempdir().unwrap();
    let directory = folder.path().join("run");
    let mut user = User::new("demo", &[("duration", "1")]);
    user.click("Record…");
    user.0.get_by_label_contains("All samples: 28");
    user.give_path(&directory);
    user.wait("the recording", |model| model.run.directory.is_some());
    user.run_to(SECOND);
    user.wait("the files", |model| {
        model.run.directory.as_ref().unwrap().closed
    });
    assert_same(&directory);

    let meta = directory.join("node-1.sigmf-meta");
    let frames = std::fs::read_to_string(&meta).unwrap();
    let frames = frames.matches("hopbench:fcs_ok").count();
    assert!(frames > 10);
    user.press(Modifiers::COMMAND, Key::O);
    user.give_path(&meta);
    let verdict = format!("{frames} good headers");
    user.wait_for_label(&verdict);
    let console = user.console();
    let csv = console
        .dock
        .table(PanelId::IQ_FILE, &console.model)
        .unwrap();
    let rows = csv::Reader::from_reader(&csv.to_csv()[..])
        .records()
        .count();
    assert_eq!(rows, frames);
}

#[test]
fn a_stored_run_is_scrubbed_both_ways_and_can_be_taken_up() {
    let folder = tempfile::tempdir().unwrap();
    let mut simulation = Simulation::new(&Scenario::open("demo", QUICK).unwrap());
    simulation.keep(&folder).unwrap();
    let mut sent = Vec::new();
    for second in 0..=20 {
        simulation.run_until(second * SECOND, |_| {});
        sent.push(simulation.summary().sent);
    }
    simulation.close().unwrap();

    let mut user = User::new("chain", &[]);
    user.press(Modifiers::COMMAND, Key::O);
    user.give_path(folder.path());
    for second in [15, 4, 20, 9] {
        user.fill(Role::SpinButton, "Time", &second.to_string());
        user.wait("that moment", |model| model.run.now() == second * SECOND);
        assert_eq!(user.summary().sent, sent[second as usize]);
    }
    user.click("Run again to here");
    user.wait("the same moment", |model| {
        model.run.accepts_commands() && model.run.now() == 9 * SECOND
    });
    assert_eq!(user.summary().sent, sent[9]);
}
