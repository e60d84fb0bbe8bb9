//! `hopbench run` and `hopbench check`.

mod accounts;

use std::path::Path;
use std::process::{Command, Output};

use hopbench_routing::Protocol;
use hopbench_study::Study;
use hopbench_testbed::Scenario;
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
    assert_eq!(accounts::assert_balanced(&summary), 30);
    assert_eq!(
        summary["pdr"],
        summary["delivered"].as_f64().unwrap() / 30.0
    );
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

/// Python's `jsonschema` is the judge. `make test` installs it, with `sigmf`.
#[test]
fn the_schemas_take_the_ready_files_and_refuse_wrong_ones() {
    let python = |arguments: &[&str]| Command::new("python3").args(arguments).output();
    if !python(&["-c", "import jsonschema"]).is_ok_and(|found| found.status.success()) {
        hopbench_test_support::lacks_tool("Python's jsonschema is not installed");
        return;
    }
    const JUDGE: &str = "
import json, sys, jsonschema
schema, *files = map(json.loads, sys.argv[1:])
jsonschema.Draft7Validator.check_schema(schema)
for file in files:
    print([error.message for error in jsonschema.Draft7Validator(schema).iter_errors(file)])";
    let stdout = |output: Output| {
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let ask = |arguments: String| stdout(hopbench(Path::new("."), &arguments));
    let judge = |kind: &str, texts: &[String]| {
        let as_json = |text: &String| serde_json::json!(text.parse::<toml::Table>().unwrap());
        let files: Vec<_> = texts.iter().map(|text| as_json(text).to_string()).collect();
        let schema = ask(format!("schema {kind}"));
        let mut arguments = vec!["-c", JUDGE, &schema];
        arguments.extend(files.iter().map(String::as_str));
        stdout(python(&arguments).unwrap())
    };

    let mut good = vec!["duration = '2 min'\nmobility.area_m = ['1 km', 300]".to_owned()];
    for (name, text) in Scenario::built_in() {
        good.extend([text.to_string(), ask(format!("check {name}"))]);
    }
    for protocol in Protocol::PRESETS {
        good.push(ask(format!("check demo --set routing.protocol={protocol}")));
    }
    assert_eq!(judge("scenario", &good), "[]\n".repeat(good.len()));
    let studies: Vec<_> = Study::built_in().iter().map(|it| it.1.into()).collect();
    assert_eq!(judge("study", &studies), "[]\n".repeat(studies.len()));

    let wrong = [
        "duraton = 3",
        "routing.promiscous = true",
        "phy.modem = 'lora'",
        "mac.rts = 1",
        "event = [{ time_s = 1, action = 'crash' }]",
    ];
    let verdicts = judge("scenario", &wrong.map(String::from));
    assert_eq!(verdicts.lines().filter(|line| *line != "[]").count(), 5);
    assert_ne!(judge("study", &["vary = [{ ky = 'seed' }]".into()]), "[]\n");
}

#[test]
fn diagnostics_come_only_when_asked_for_and_leave_the_figures_alone() {
    let run = |flags: [&[&str]; 2], filter: &str| {
        let output = Command::new(env!("CARGO_BIN_EXE_hopbench"))
            .args(flags[0])
            .args(["run", "demo", "--json", "--set", "duration=3"])
            .args(flags[1])
            .env("RUST_LOG", filter)
            .output()
            .unwrap();
        assert!(output.status.success(), "{output:?}");
        let summary: Value = serde_json::from_slice(&output.stdout).unwrap();
        (
            summary["delivered"].clone(),
            String::from_utf8(output.stderr).unwrap(),
        )
    };
    let (delivered, quiet) = run([&[], &[]], "");
    assert_eq!(quiet, "");
    for (flags, filter, has, lacks) in [
        ([&["-v"][..], &[]], "", "starting a run", "DEBUG"),
        ([&[], &["-vv"]], "", "the settings in force", "TRACE"),
        ([&["--verbose", "-vv"], &[]], "", "Delivered", "warning"),
        (
            [&[], &[]],
            "hopbench_testbed::run=info",
            "starting a run",
            "DEBUG",
        ),
        ([&[], &[]], "a=b=c", "warning: RUST_LOG", "INFO"),
    ] {
        let (figure, said) = run(flags, filter);
        assert!(
            said.contains(has) && !said.contains(lacks),
            "{flags:?}: {said}"
        );
        assert_eq!(figure, delivered);
    }
}
