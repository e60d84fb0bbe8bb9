//! `hopbench` without a subcommand.

use std::process::{Command, Output};

const SHORT: [&str; 4] = ["--set", "duration=2", "--set", "medium=packet"];

fn without_display(arguments: &[&str]) -> Output {
    Command::new(env!("CARGO_BIN_EXE_hopbench"))
        .args(arguments)
        .env_remove("DISPLAY")
        .env_remove("WAYLAND_DISPLAY")
        .env_remove("WAYLAND_SOCKET")
        .output()
        .unwrap()
}

#[test]
fn without_a_display_the_demo_runs_headless_and_says_so() {
    let changes = [&SHORT[..], &["--seed", "5"]].concat();
    let console = without_display(&changes);
    assert!(console.status.success());
    assert!(String::from_utf8_lossy(&console.stderr).contains("running demo headless"));
    let run = without_display(&[&["run", "demo"], &changes[..]].concat());
    assert!(run.stdout.starts_with(b"Delivered"));
    assert_eq!(console.stdout, run.stdout);
}

#[test]
fn an_unknown_scenario_is_bad_input() {
    let console = without_display(&["no-such-scenario"]);
    assert_eq!(console.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&console.stderr).contains("not a built-in scenario"));
}

#[test]
fn a_run_directory_needs_a_window_and_takes_no_settings() {
    let scratch = tempfile::tempdir().unwrap();
    let path = scratch.path().to_str().unwrap();
    let run = without_display(&[&["run", "demo", "--out", path], &SHORT[..]].concat());
    assert!(run.status.success());
    let console = without_display(&[path]);
    assert_eq!(console.status.code(), Some(1));
    assert!(String::from_utf8_lossy(&console.stderr).contains("hopbench report"));
    assert_eq!(
        without_display(&[path, "--seed", "2"]).status.code(),
        Some(2)
    );
}

/// The window's title tells the run's phase.
#[cfg(feature = "gui")]
#[test]
fn the_real_window_plays_the_demo_and_quits_on_a_key() {
    const SCRIPT: &str = r#"
        timeout 120 "$@" &
        window=$(timeout 100 xdotool search --sync --onlyvisible --name '^demo \(ended\)') || { kill $!; exit 9; }
        xdotool windowfocus --sync "$window" key ctrl+q
        wait $!"#;
    if !["xvfb-run", "xdotool"]
        .into_iter()
        .all(hopbench_test_support::has_program)
    {
        return;
    }
    let home = tempfile::tempdir().unwrap();
    let output = Command::new("xvfb-run")
        .args([
            "-a",
            "-s",
            "-screen 0 1280x720x24",
            "sh",
            "-c",
            SCRIPT,
            "sh",
        ])
        .arg(env!("CARGO_BIN_EXE_hopbench"))
        .args(SHORT)
        .env("XDG_DATA_HOME", home.path())
        .env_remove("WAYLAND_DISPLAY")
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let layout = std::fs::read_to_string(home.path().join("hopbench/app.ron")).unwrap();
    assert!(layout.contains("Constellation"));
}
