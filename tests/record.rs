//! `hopbench run --out`, `--record` and `hopbench replay`, as a user runs them.

use std::fs;
use std::io::Read;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use hopbench_testbed::run_dir::RunDir;
use tempfile::TempDir;

const HOPBENCH: &str = env!("CARGO_BIN_EXE_hopbench");

fn hopbench(directory: &TempDir, arguments: &str) -> Output {
    let mut command = Command::new(HOPBENCH);
    command.current_dir(directory).args(arguments.split(' '));
    command.output().unwrap()
}

#[track_caller]
fn expect(output: &Output, status: i32, words: &str) {
    let text = String::from_utf8_lossy(&output.stdout) + String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{text}");
    assert!(text.contains(words), "{text}");
}

/// Reads all of a run that did not finish.
fn check_unfinished(path: &Path) {
    let run = RunDir::open(path).unwrap();
    assert!(!run.is_finished());
    run.scenario(&[]).unwrap();
    let summary = run.summary().unwrap();
    let last = run.updates().unwrap().map(Result::unwrap).last().unwrap();
    assert!(last.summary.time_s >= summary.time_s);
    assert!(run.events().unwrap().map(Result::unwrap).count() as u64 >= summary.frames_tx);
    assert!(run.series().unwrap().all(|point| point.is_ok()));
}

#[test]
fn a_run_writes_files_only_where_it_is_told_and_never_over_others() {
    let scratch = TempDir::new().unwrap();
    expect(
        &hopbench(&scratch, "run demo --set duration=1"),
        0,
        "Delivered",
    );
    assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0);

    let run = "run demo --set duration=1 --seed 7 --json --out a/b";
    let printed: serde_json::Value =
        serde_json::from_slice(&hopbench(&scratch, run).stdout).unwrap();
    let read = |name| fs::read_to_string(scratch.path().join("a/b").join(name)).unwrap();
    assert_eq!(
        printed,
        read("summary.json").parse::<serde_json::Value>().unwrap()
    );
    assert!(read("scenario.toml").contains("\nseed = 7\n"));
    expect(&hopbench(&scratch, run), 2, "never overwrites");
}

#[test]
fn a_killed_run_opens_and_replays() {
    let scratch = TempDir::new().unwrap();
    let mut run = Command::new(HOPBENCH)
        .args([
            "run",
            "demo",
            "--set",
            "duration=80000",
            "--record",
            "--out",
        ])
        .arg(scratch.path())
        .stdout(Stdio::null())
        .spawn()
        .unwrap();
    let delivered = || Some(RunDir::open(&scratch).ok()?.summary().ok()?.delivered);
    let began = Instant::now();
    while delivered().unwrap_or(0) < 10 && began.elapsed() < Duration::from_secs(120) {
        std::thread::sleep(Duration::from_millis(10));
    }
    run.kill().unwrap();
    run.wait().unwrap();
    assert!(delivered().unwrap() >= 10);
    check_unfinished(scratch.path());
    expect(&hopbench(&scratch, "replay . --check"), 0, "did not finish");
}

/// A limit on the size of files fails a write halfway, as a full disk does.
#[cfg(unix)]
#[test]
fn a_full_disk_stops_the_run_and_leaves_whole_records() {
    let fill = |flag: &str| {
        let scratch = TempDir::new().unwrap();
        let script =
            "trap '' XFSZ; ulimit -f 6000; exec \"$0\" run demo --set duration=80000 \"$@\"";
        let mut shell = Command::new("sh");
        shell
            .args(["-c", script, HOPBENCH, flag, "--out"])
            .arg(scratch.path());
        expect(&shell.output().unwrap(), 1, "cannot write");
        check_unfinished(scratch.path());
        scratch
    };
    expect(
        &hopbench(&fill("--record"), "replay . --check"),
        0,
        "No difference",
    );
    let scratch = fill("--set=medium=packet");
    let events = fs::read(scratch.path().join("events.jsonl")).unwrap();
    assert!(events.len() > 1 << 20 && events.ends_with(b"}\n"));
}

#[test]
fn a_recording_replays_until_a_burst_is_blanked() {
    let scratch = TempDir::new().unwrap();
    let run = hopbench(&scratch, "run --record demo --set duration=1");
    expect(&run, 0, "up to 28.00 MB a second");
    expect(
        &hopbench(&scratch, "replay runs/demo-001 --check"),
        0,
        "No difference",
    );
    let what_if = "replay runs/demo-001 --set mac.weak_snr_db=30 --set routing.protocol=dsr-rssi";
    expect(
        &hopbench(&scratch, what_if),
        0,
        "node 1 marks routes by 0 stale",
    );
    expect(
        &hopbench(&scratch, &format!("{what_if} --check")),
        1,
        "differs at",
    );
    expect(
        &hopbench(&scratch, &format!("{what_if} --events")),
        0,
        "\"event\":\"marked\"",
    );

    let path = scratch.path().join("runs/demo-001/node-1.sigmf-data");
    let mut samples = fs::read(&path).unwrap();
    samples[..8000].fill(0);
    fs::write(&path, samples).unwrap();
    expect(
        &hopbench(&scratch, "replay runs/demo-001 --check"),
        1,
        "recorded: heard Data 0 to all",
    );
}

#[test]
fn bad_input_is_refused_before_anything_is_written() {
    let scratch = TempDir::new().unwrap();
    expect(
        &hopbench(&scratch, "run demo --set medium=packet --record --out a"),
        2,
        "no samples",
    );
    expect(&hopbench(&scratch, "replay a"), 2, "no such directory");
    expect(&hopbench(&scratch, "replay ."), 2, "not a run directory");
    assert_eq!(fs::read_dir(&scratch).unwrap().count(), 0);
}

#[test]
fn a_capture_follows_its_run_to_the_end_or_to_its_death() {
    let scratch = TempDir::new().unwrap();
    let spawn = |arguments: &str| {
        let mut command = Command::new(HOPBENCH);
        command.current_dir(&scratch).args(arguments.split(' '));
        command
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap()
    };
    let mut run = spawn("run demo --set medium=packet --set duration=2 --speed 2 --out a");
    let streamed = hopbench(&scratch, "capture a --node 1");
    assert!(run.wait().unwrap().success() && streamed.status.success());
    assert!(streamed.stdout == fs::read(scratch.path().join("a/node-1.pcapng")).unwrap());
    expect(&hopbench(&scratch, "capture a --node 7"), 2, "7 nodes");

    let mut run = spawn("run demo --set medium=packet --set duration=80000 --speed 5 --out b");
    let mut capture = spawn("capture b");
    let mut stream = capture.stdout.take().unwrap();
    let read = stream.read_exact(&mut [0; 20_000]);
    run.kill().unwrap();
    run.wait().unwrap();
    read.unwrap();
    stream.read_to_end(&mut Vec::new()).unwrap();
    assert!(capture.wait().unwrap().success());
}
