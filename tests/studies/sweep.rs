//! Running, resuming and sharding.

use std::fs;
use std::process::Stdio;

use super::*;

#[test]
fn each_row_is_what_a_single_run_gives() {
    let desk = Desk::new(STUDY);
    desk.run("sweep study.toml --out out", 0);
    let results = desk.table("out/results.csv");
    assert_eq!(results.len(), 12);
    let alone = desk.run(
        "run ns2 --json --seed 2 --set duration=8 --set mobility.nodes=12 \
         --set mobility.area_m=[700,300] --set traffic.flow=[{count=4}] \
         --set routing.protocol=aodv --set mobility.speed_mps=[35,45]",
        0,
    );
    let alone: serde_json::Value = serde_json::from_str(&alone).unwrap();
    let wanted = [("routing.protocol", "aodv"), ("speed", "40"), ("seed", "2")];
    let row = rows(&results, &wanted)[0];
    for measure in ["sent", "pdr", "latency_ms", "overhead", "mean_hops"] {
        assert_eq!(Some(number(row, measure)), alone[measure].as_f64());
    }
    for row in &results {
        let is_end = |column: &&String| column.starts_with("dropped.");
        let dropped: f64 = row.keys().filter(is_end).map(|it| number(row, it)).sum();
        let accounted = number(row, "delivered") + number(row, "in_flight") + dropped;
        assert_eq!(accounted, number(row, "sent"));
    }
}

#[test]
fn a_sweep_that_is_killed_and_resumed_equals_one_left_alone() {
    let desk = Desk::new(&STUDY.replace("seeds = 3", "seeds = 12"));
    // On a loaded machine the sweep may end before the kill.
    let kept = (0..20).find_map(|_| {
        let _ = fs::remove_dir_all(desk.path("killed"));
        let mut sweep = desk.command("sweep study.toml --out killed --jobs 1");
        let mut child = (sweep.stdout(Stdio::null()).stderr(Stdio::null()).spawn()).unwrap();
        while desk.files("killed/runs").len() < 3 && child.try_wait().unwrap().is_none() {
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        child.kill().unwrap();
        child.wait().unwrap();
        Some(desk.files("killed/runs")).filter(|runs| (3..48).contains(&runs.len()))
    });
    let kept = kept.expect("a kill came in time");
    assert_has(&desk.run("report killed", 1), "are not yet made");
    assert_has(&desk.read("killed/report.html"), "Incomplete: of 48 runs");

    // As a loss of power might leave it.
    let (name, text) = kept.first_key_value().unwrap();
    fs::write(desk.path("killed/runs").join(name), &text[..100]).unwrap();
    desk.write("killed/runs/.partial-0123456789abcdef", &text[..100]);
    let resumed = desk.run("sweep study.toml --out killed", 0);
    assert_has(&resumed, &format!("48 runs: {} done", kept.len() - 1));
    assert_eq!(fs::read_dir(desk.path("killed/runs")).unwrap().count(), 48);
    desk.run("sweep study.toml --out alone --jobs 3", 0);
    assert_eq!(desk.files("killed"), desk.files("alone"));
}

#[test]
fn shards_merge_to_the_bytes_of_one_sweep() {
    let desk = Desk::new(STUDY);
    desk.run("sweep study.toml --out whole", 0);

    let start = |i| {
        let mut shard = desk.command(&format!("sweep study.toml --out shared --shard {i}/3"));
        (shard.stdout(Stdio::null()).stderr(Stdio::null()).spawn()).unwrap()
    };
    for mut child in [1, 2, 3].map(start) {
        assert!(child.wait().unwrap().success());
    }
    assert_eq!(desk.files("shared"), desk.files("whole"));

    // Apart, as on machines that keep the study in different places.
    desk.write("elsewhere/study.toml", STUDY);
    desk.run("sweep study.toml --out one --shard 1/2", 0);
    desk.run("sweep elsewhere/study.toml --out two --shard 2/2", 0);
    assert_eq!(desk.files("two/runs").len(), 6);
    assert!(!desk.path("one/report.html").exists());
    for (name, text) in desk.files("two") {
        fs::write(desk.path("one").join(name), text).unwrap();
    }
    desk.run("report one", 0);
    assert_eq!(desk.files("one"), desk.files("whole"));
}

#[test]
fn a_changed_study_makes_just_the_runs_that_changed() {
    let desk = Desk::new(STUDY);
    let sweep = |more: &str| desk.run(format!("sweep study.toml --out out {more}").trim(), 0);
    assert_has(&sweep("--quick"), "4 runs: 0 done");
    assert_has(&sweep(""), "12 runs: 4 done");
    assert_has(&sweep(""), "12 runs: 12 done");
    assert_has(&sweep("--set duration=7"), "12 runs: 0 done");

    desk.write("out/plots/mine.svg", "<svg/>");
    let changed = STUDY.replace("[4, 6]", "[4, 7]") + "[[plot]]\ny = 'mean_hops'";
    desk.write("study.toml", &changed);
    assert_has(&sweep("--shard 1/12"), "1 runs");
    assert!(!desk.path("out/results.csv").exists());
    sweep("");
    desk.run("sweep study.toml --out fresh", 0);
    assert_eq!(desk.read("out/results.csv"), desk.read("fresh/results.csv"));
    desk.write("fresh/plots/mine.svg", "<svg/>");
    assert_eq!(desk.files("out/plots"), desk.files("fresh/plots"));
}

#[test]
fn a_changed_scenario_or_movement_file_is_run_again() {
    let desk = Desk::new("");
    let study = "scenario = 'pair.toml'\nseeds = 2\nset.mobility.file = 'seed-{seed}.tcl'";
    desk.write("lab/study.toml", study);
    let scenario = "medium = 'packet'\nduration = 2\n[[traffic.flow]]";
    desk.write("lab/pair.toml", scenario);
    let place = |seed, x_m| {
        let lines = [0, x_m].into_iter().enumerate();
        let lines = lines.map(|(i, x)| format!("$node_({i}) set X_ {x}\n$node_({i}) set Y_ 0\n"));
        desk.write(&format!("lab/seed-{seed}.tcl"), &lines.collect::<String>());
    };
    let sweep = |done: &str| {
        assert_has(&desk.run("sweep lab/study.toml --out out", 0), done);
        let results = desk.table("out/results.csv");
        [0, 1].map(|seed| number(&results[seed], "delivered"))
    };
    place(1, 5);
    place(2, 6);
    assert_eq!(sweep("0 done"), [8.0, 8.0]);
    place(2, 9000);
    assert_eq!(sweep("1 done"), [8.0, 0.0]);
    desk.write("lab/pair.toml", &scenario.replace('2', "1"));
    assert_eq!(sweep("0 done"), [4.0, 0.0]);
}

/// An ELF file runs the same with more octets at its end.
#[cfg(target_os = "linux")]
#[test]
fn another_build_reuses_nothing_and_a_copy_reuses_all() {
    let desk = Desk::new(STUDY);
    desk.run("sweep study.toml --out out --quick", 0);
    // A file that this process had open for writing could not be run while other tests fork.
    let after = |change: &str| {
        let script = format!("{change} && ./copy sweep study.toml --out out --quick --dry-run");
        let mut shell = Command::new("sh");
        shell.current_dir(&desk.0).args(["-c", &script]);
        finish(shell.arg(env!("CARGO_BIN_EXE_hopbench")), 0)
    };
    assert_has(&after(r#"cp "$0" copy"#), "4 done");
    assert_has(&after("echo >> copy"), "0 done");
}

#[test]
fn a_run_that_fails_does_not_lose_the_others() {
    let study = "scenario = 'chain'\nseeds = 1\nset.traffic.flow.0.interval_s = 1e-5\n\
                 [[vary]]\nkey = 'duration'\nvalues = [200000, 0.001]";
    let desk = Desk::new(study);
    let output = desk.run("sweep study.toml --out out --timeout 3 --jobs 1", 1);
    assert_has(
        &output,
        "failed: duration = 200000, seed 1: took longer than 3 s",
    );
    let results = desk.table("out/results.csv");
    let cells = |row: &Row| ["status", "sent", "error"].map(|column| row[column].clone());
    assert_eq!(cells(&results[0]), ["failed", "", "took longer than 3 s"]);
    assert_eq!(cells(&results[1]), ["ok", "100", ""]);
}

#[test]
fn points_with_the_same_settings_in_force_share_a_run() {
    let only_dsr = "[[vary]]\nkey = 'routing.promiscuous'\nvalues = [true, false]";
    let desk = Desk::new(&format!("{STUDY}{only_dsr}"));
    assert_has(&desk.run("sweep study.toml --out out --quick", 0), "6 runs");
    assert_eq!(
        rows(&desk.table("out/results.csv"), &[("status", "ok")]).len(),
        8
    );
}

#[test]
fn a_directory_that_is_not_a_sweeps_is_left_alone() {
    let desk = Desk::new(STUDY);
    desk.write("mine/results.csv", "precious");
    assert_has(&desk.run("sweep study.toml --out mine", 2), "not a sweep's");
    assert_has(
        &desk.run("sweep study.toml --out study.toml", 2),
        "not a directory",
    );
    desk.run("report mine", 2);
    desk.run("report nowhere", 2);
    assert_eq!(
        desk.files("mine").into_values().collect::<Vec<_>>(),
        ["precious"]
    );

    desk.run("sweep study.toml --out out --quick", 0);
    let plan = desk.read("out/sweep.json");
    for (from, to, message) in [
        (r#"{"version":1"#, r#"{"version":2"#, "has version 2"),
        (r#""seeds":[1]"#, r#""seeds":[1,2]"#, "is damaged"),
        (r#""x":1"#, r#""x":7"#, "is damaged"),
        ("}]}", "", "is damaged"),
    ] {
        desk.write("out/sweep.json", &plan.replace(from, to));
        assert_has(&desk.run("report out", 2), message);
        assert_has(&desk.run("sweep study.toml --out out", 2), message);
    }
}
