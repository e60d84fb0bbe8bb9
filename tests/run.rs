//! `hopbench run` and `hopbench check`.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

fn hopbench(directory: &Path, arguments: &str) -> Output {
    Command::new(env!("CARGO_BIN_EXE_hopbench"))
        .args(arguments.split(' '))
        .current_dir(directory)
        .output()
        .unwrap()
}

#[test]
fn a_run_prints_its_figures_repeats_them_and_writes_no_file() {
    let directory = tempfile::tempdir().unwrap();
    let run = |seed: u32| {
        let arguments = format!("run demo --set duration=3 --json --seed {seed}");
        let output = hopbench(directory.path(), &arguments);
        assert!(output.status.success(), "{output:?}");
        serde_json::from_slice::<Value>(&output.stdout).unwrap()
    };
    let summary = run(4);
    for key in [
        "latency_ms",
        "routing_tx",
        "overhead",
        "mean_hops",
        "out_of_order",
    ] {
        assert!(summary[key].is_number(), "{key}");
    }
    assert!(summary.get("good_cache_replies").is_some());
    let count = |value: &Value| value.as_u64().unwrap();
    let dropped: u64 = summary["dropped"]
        .as_object()
        .unwrap()
        .values()
        .map(count)
        .sum();
    let (sent, delivered) = (count(&summary["sent"]), count(&summary["delivered"]));
    assert_eq!(sent, 30);
    assert_eq!(sent, delivered + count(&summary["in_flight"]) + dropped);
    assert_eq!(summary["pdr"], delivered as f64 / sent as f64);
    assert_eq!(run(4), summary);
    assert_ne!(run(5), summary);
    assert_eq!(directory.path().read_dir().unwrap().count(), 0);
}

#[test]
fn check_prints_a_scenario_that_gives_the_same_run() {
    let directory = tempfile::tempdir().unwrap();
    let changed = "ns2 --set duration=30 --set routing.protocol=champ --seed 9";
    let settings = hopbench(directory.path(), &format!("check {changed}")).stdout;
    std::fs::write(directory.path().join("mine.toml"), settings).unwrap();
    let original = hopbench(directory.path(), &format!("run {changed}"));
    assert!(original.stdout.starts_with(b"Delivered"));
    assert_eq!(hopbench(directory.path(), "run mine.toml"), original);
}

#[test]
fn bad_input_exits_with_2_and_names_its_cause() {
    let directory = tempfile::tempdir().unwrap();
    let scenario = "mobility.nodes = 2\n\n[[traffic.flow]]\ndestination = 5\n";
    std::fs::write(directory.path().join("bad.toml"), scenario).unwrap();
    for (arguments, cause) in [
        ("run bad.toml", "bad.toml:4"),
        ("check bad.toml", "there is no node 5"),
        ("run demo --set duration", "KEY=VALUE"),
        ("run demo --set duration=-1", "duration"),
        ("run demo --set routing.protocol=dsr-ful", "`dsr-full`"),
        ("run ns2 --set mobility.file=missing", "missing"),
    ] {
        let output = hopbench(directory.path(), arguments);
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(2), 0),
            "{arguments}"
        );
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(message.contains(cause), "{arguments}: {message}");
    }
}
