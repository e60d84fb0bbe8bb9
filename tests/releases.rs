//! What earlier releases stored opens whole in this one.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use hopbench_testbed::replay::Replay;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Scenario, Simulation};
use tempfile::TempDir;

/// The stored folders that hold this file.
fn stored(file: &str) -> Vec<PathBuf> {
    let inside = |path: PathBuf| {
        fs::read_dir(path)
            .into_iter()
            .flatten()
            .map(|it| it.unwrap().path())
    };
    let releases = inside(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released"));
    let found: Vec<_> = (releases.flat_map(inside))
        .filter(|it| it.join(file).exists())
        .collect();
    assert!(!found.is_empty());
    found
}

fn has_fixed_routes(run: &Path) -> bool {
    run.file_name()
        .unwrap()
        .to_str()
        .unwrap()
        .starts_with("static")
}

/// Makes the report of a copy, and returns its table.
fn report(original: &Path) -> Vec<std::collections::BTreeMap<String, String>> {
    let scratch = TempDir::new().unwrap();
    let copy = scratch.path().join("copy");
    assert!(
        Command::new("cp")
            .arg("-r")
            .args([original, &copy])
            .status()
            .unwrap()
            .success()
    );
    let _ = fs::remove_file(copy.join("results.csv"));
    let hopbench = Command::new(env!("CARGO_BIN_EXE_hopbench"))
        .arg("report")
        .arg(&copy)
        .output();
    assert!(hopbench.as_ref().unwrap().status.success(), "{hopbench:?}");
    table(&copy)
}

fn table(directory: &Path) -> Vec<std::collections::BTreeMap<String, String>> {
    let reader = csv::Reader::from_path(directory.join("results.csv")).unwrap();
    reader.into_deserialize().map(Result::unwrap).collect()
}

#[test]
fn runs_open_with_their_figures() {
    for path in stored("series.csv") {
        let run = RunDir::open(&path).unwrap();
        let summary = run.summary().unwrap();
        let updates: Vec<_> = run.updates().unwrap().map(Result::unwrap).collect();
        assert_eq!(updates.last().unwrap().summary, summary);
        assert_eq!(report(&path)[0]["delivered"], summary.delivered.to_string());
    }
}

#[test]
fn recordings_replay_and_those_with_fixed_routes_repeat_exactly() {
    for path in stored("tape.jsonl") {
        let outcome = Replay::open(&path, &[]).unwrap().run(|_| {}).unwrap();
        assert!(
            outcome.frames_decoded > 0 && outcome.frames_missed == 0,
            "{path:?}"
        );
        if has_fixed_routes(&path) {
            assert_eq!(outcome.difference, None, "{path:?}");
            assert!(outcome.frames_matched > 0);
        }
    }
}

#[test]
fn a_stored_scenario_with_fixed_routes_gives_its_run_again_also_once_rewritten() {
    for path in stored("scenario.toml")
        .into_iter()
        .filter(|path| has_fixed_routes(path))
    {
        let run = RunDir::open(&path).unwrap();
        let old = run.scenario(&[]).unwrap();
        let rewritten = Scenario::parse(&old.to_toml(), &[]).unwrap();
        assert_eq!(rewritten.to_toml(), old.to_toml());
        for scenario in [old, rewritten].iter().filter(|it| !it.is_on_radios()) {
            let mut events = Vec::new();
            Simulation::new(scenario).finish(|event| {
                let mut event = event.clone();
                // The first release did not store it.
                if let hopbench_testbed::What::Transmitted { rate_mbps, .. } = &mut event.what {
                    *rate_mbps = None;
                }
                events.push(event);
            });
            assert_eq!(
                events,
                Vec::from_iter(run.events().unwrap().map(Result::unwrap))
            );
        }
    }
}

#[test]
fn sweeps_open_with_their_figures() {
    for path in stored("sweep.json") {
        let (before, after) = (table(&path), report(&path));
        assert_eq!(before.len(), after.len());
        for (old, new) in before.iter().zip(&after) {
            assert!(
                old.iter().all(|(name, value)| new[name] == *value),
                "{old:?}: {new:?}"
            );
        }
    }
}
