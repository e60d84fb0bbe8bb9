use std::fs;
use std::path::Path;
use std::process::Command;

use hopbench_routing::Protocol;
use hopbench_test_support::has_tool;
use hopbench_testbed::control::{Order, Phase, Session};
use hopbench_testbed::recording::Mode;
use hopbench_testbed::replay::{Outcome, Replay, assert_same};
use hopbench_testbed::run_dir::{Error, RunDir};
use hopbench_testbed::{Event, Scenario, Simulation, What};
use serde_json::Value;
use tempfile::TempDir;

use crate::keep;
use crate::run_dir::read;

/// A diamond whose better side fades, with a crash, a restart and TCP.
const SCENARIO: &str = "
duration = 2.5
phy = { data_rate = 24, basic_rate = 12 }
mac = { rts = true, rts_threshold_octets = 200 }
traffic.flow = [
  { source = 0, destination = 3, payload_octets = 20, interval_s = 0.1 },
  { kind = 'tcp', source = 3, destination = 0, start_s = 0.5, stop_s = 0.55 },
]
event = [{ time_s = 0.8, action = 'crash', node = 2 }, { time_s = 1, action = 'restart', node = 2 }]
[channel]
model = 'links'
link = [
  { from = 0, to = 1, loss_db = 82 },
  { from = 1, to = 3, loss_db = [[0, 80], [2.5, 98]] },
  { from = 0, to = 2, loss_db = 87 },
  { from = 2, to = 3, loss_db = 87 },
]
";

fn scenario(overrides: &[(&str, &str)]) -> Scenario {
    Scenario::parse(SCENARIO, overrides).unwrap()
}

fn record(scenario: &Scenario, mode: Mode) -> (TempDir, Vec<Event>) {
    let (directory, mut events) = (TempDir::new().unwrap(), Vec::new());
    let mut simulation = Simulation::new(scenario);
    simulation.keep(&directory).unwrap();
    simulation.record(Some(mode)).unwrap();
    simulation.finish(|event| events.push(event.clone()));
    simulation.close().unwrap();
    (directory, events)
}

fn check(directory: &TempDir) -> Outcome {
    Replay::open(directory, &[]).unwrap().check().unwrap()
}

fn meta(directory: &Path, node: u16) -> Value {
    let text = fs::read(directory.join(format!("node-{node}.sigmf-meta"))).unwrap();
    serde_json::from_slice(&text).unwrap()
}

// After a change that is meant to alter what these nodes do, run `scripts/renew-recordings`.

#[test]
fn dsr_over_ofdm_does_as_recorded() {
    assert_same("tests/recordings/dsr-ofdm");
}

#[test]
fn turns_on_host_radios_do_as_recorded() {
    assert_same("tests/recordings/turns");
}

#[test]
fn a_replay_takes_derived_values_from_the_stored_scenario_and_a_new_run_does_not() {
    let original = "tests/recordings/turns";
    let stored = fs::read_to_string(format!("{original}/scenario.toml")).unwrap();
    for key in ["usable_snr_db", "sifs_s", "guard_s"] {
        let copy = tempfile::tempdir().unwrap();
        for file in fs::read_dir(original).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
        }
        let line = stored.lines().find(|line| line.starts_with(key)).unwrap();
        let changed = stored.replace(line, &format!("{key} = 0.2"));
        fs::write(copy.path().join("scenario.toml"), &changed).unwrap();
        let outcome = Replay::open(&copy, &[]).unwrap().check().unwrap();
        assert!(outcome.difference.is_some(), "{key}");
        assert!(
            Scenario::parse(&changed, &[])
                .unwrap()
                .to_toml()
                .contains(line)
        );
    }
}

#[test]
fn a_replay_of_turns_that_has_diverged_still_gets_its_acknowledgements() {
    let mut replayed = Vec::new();
    let replay = Replay::open("tests/recordings/turns", &[("seed", "2")]).unwrap();
    let outcome = replay
        .run(|event| replayed.push(event.what.clone()))
        .unwrap();
    assert!(outcome.diverged_ns.iter().all(Option::is_some));
    assert!(
        replayed
            .iter()
            .any(|it| matches!(it, What::Transmitted { to: Some(_), .. }))
    );
    assert!(
        !replayed
            .iter()
            .any(|it| matches!(it, What::Transmitted { retry: true, .. }))
    );
}

#[test]
fn aodv_over_gfsk_does_as_recorded() {
    assert_same("tests/recordings/aodv-gfsk");
}

#[test]
fn every_protocol_modem_and_timing_replays_exactly() {
    let protocols = Protocol::PRESETS
        .iter()
        .map(|&name| ("routing.protocol", name));
    for change in protocols.chain([
        ("phy.modem", "gfsk"),
        ("mac.timing", "usrp"),
        ("mac.probe_s", "0.05"),
    ]) {
        let (directory, events) = record(&scenario(&[change]), Mode::Bursts);
        let outcome = check(&directory);
        assert_eq!(outcome.difference, None, "{change:?}");
        let sent = (events.iter()).filter(|event| matches!(event.what, What::Transmitted { .. }));
        assert_eq!(outcome.frames_matched, sent.count() as u64);
        assert!(outcome.frames_decoded > 20, "{change:?}: {outcome:?}");
        assert_eq!(outcome.frames_unrecorded, 0);
    }
}

#[test]
fn recording_changes_no_event_and_a_continuous_one_has_no_gaps() {
    let scenario = scenario(&[("duration", "0.3")]);
    for mode in [Mode::Bursts, Mode::Continuous] {
        let (directory, events) = record(&scenario, mode);
        assert_eq!(events, keep(&scenario).1);
        assert_same(&directory);
        let meta = meta(directory.path(), 1);
        let is_shifted =
            |capture: &Value| capture["core:sample_start"] != capture["core:global_index"];
        let has_gaps = meta["captures"].as_array().unwrap().iter().any(is_shifted);
        let samples = directory
            .path()
            .join("node-1.sigmf-data")
            .metadata()
            .unwrap()
            .len()
            / 2;
        let is_continuous = mode == Mode::Continuous;
        assert_eq!(has_gaps, !is_continuous);
        assert_eq!((599_000..=600_000).contains(&samples), is_continuous);
    }
}

#[test]
fn any_blanked_burst_is_a_difference() {
    // With eight bits a frame can span captures, whose CRCs would tell before the modem does.
    let changes = [("duration", "0.3"), ("phy.sample_format", "ci16")];
    let (directory, _) = record(&scenario(&changes), Mode::Bursts);
    let path = directory.path().join("node-1.sigmf-data");
    let (samples, meta) = (fs::read(&path).unwrap(), meta(directory.path(), 1));
    let blank = |start: &Value, count: u64| {
        let mut samples = samples.clone();
        samples[4 * start.as_u64().unwrap() as usize..][..4 * count as usize].fill(0);
        fs::write(&path, samples).unwrap();
        check(&directory).difference.unwrap()
    };
    let frames = meta["annotations"].as_array().unwrap();
    assert!(frames.len() > 4);
    for frame in frames
        .iter()
        .filter(|frame| frame["hopbench:fcs_ok"] == true)
    {
        let count = frame["core:sample_count"].as_u64().unwrap();
        let difference = blank(&frame["core:sample_start"], count);
        assert_eq!(difference.node, 1);
        assert!(
            difference
                .recorded
                .contains(frame["core:label"].as_str().unwrap()),
            "{difference}"
        );
        assert!(
            difference.replayed.contains("no such frame"),
            "{difference}"
        );
    }
    let noise = blank(&meta["captures"][2]["core:sample_start"], 4);
    assert!(noise.replayed.contains("CRC"), "{noise}");

    fs::write(&path, &samples[..samples.len() / 2]).unwrap();
    let outcome = Replay::open(&directory, &[]).unwrap().check();
    assert!(matches!(outcome, Err(Error::Unreadable(_))), "{outcome:?}");
}

#[test]
fn another_decision_or_another_seed_is_a_difference() {
    let (directory, _) = record(&scenario(&[("duration", "0.3")]), Mode::Bursts);
    let reseeded = Replay::open(&directory, &[("seed", "2")])
        .unwrap()
        .check()
        .unwrap();
    assert!(reseeded.difference.is_some());

    let path = directory.path().join("events.jsonl");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, text.replacen("\"route\":[0,", "\"route\":[0,9,", 1)).unwrap();
    let difference = check(&directory).difference.unwrap();
    assert!(difference.recorded.contains("[0,9,") && !difference.replayed.contains("[0,9,"));
}

/// The answer is that of a real run with the other threshold, for as long as both use the link.
#[test]
fn a_replay_tells_when_another_threshold_would_have_marked_a_link() {
    let stale_at = |events: &[Event]| {
        let is_it = |event: &&Event| {
            event.node == 3
                && matches!(
                    event.what,
                    What::Marked {
                        neighbor: 1,
                        stale: true,
                        ..
                    }
                )
        };
        events.iter().find(is_it).unwrap().time_ns as f64 / 1e9
    };
    let run = |threshold| {
        let routing = (
            "routing",
            "{ protocol = 'dsr-rssi', adaptive_marking = false }",
        );
        scenario(&[routing, ("mac.weak_snr_db", threshold)])
    };
    let (directory, original) = record(&run("10"), Mode::Bursts);
    let mut replayed = Vec::new();
    let replay = Replay::open(&directory, &[("mac.weak_snr_db", "14.5")]).unwrap();
    let outcome = replay.run(|event| replayed.push(event.clone())).unwrap();
    assert!(outcome.difference.is_some() && outcome.frames_missed == 0);
    assert!(stale_at(&replayed) < stale_at(&original) - 0.5);
    assert!((stale_at(&replayed) - stale_at(&keep(&run("14.5")).1)).abs() < 0.15);
}

#[test]
fn a_node_that_has_diverged_still_gets_answers_over_working_links() {
    let steady = [("channel.link.1.loss_db", "80"), ("event", "[]")];
    let (directory, _) = record(&scenario(&steady), Mode::Bursts);
    let (mut unanswered, mut sent) = (0, 0);
    let outcome = Replay::open(&directory, &[("seed", "2")])
        .unwrap()
        .run(|event| {
            unanswered += u32::from(matches!(event.what, What::Unanswered { .. }));
            sent += u32::from(matches!(
                event.what,
                What::Routed {
                    next_hop: Some(_),
                    ..
                }
            ));
        });
    assert!(outcome.unwrap().diverged_ns.iter().all(Option::is_some));
    assert!(
        sent > 25 && unanswered < sent / 10,
        "{unanswered} of {sent}"
    );
}

#[test]
fn what_a_replay_cannot_do_is_refused() {
    let (directory, _) = keep(&scenario(&[("duration", "0.1")]));
    let unrecorded = Replay::open(&directory, &[]).unwrap().check();
    assert!(unrecorded.unwrap_err().to_string().contains("--record"));
    let fixed = Replay::open(&directory, &[("phy.tx_power_dbm", "3")]);
    assert!(matches!(fixed, Err(Error::Refused(_))));
    Replay::open(&directory, &[("routing.protocol", "aodv")]).unwrap();
}

#[test]
fn a_session_starts_and_stops_recording_in_mid_run() {
    for mode in [Mode::Bursts, Mode::Continuous] {
        let directory = TempDir::new().unwrap();
        let session = Session::start(&scenario(&[("duration", "0.9")]), || {}).unwrap();
        for (goal, mode) in [
            (502_000_000, Some(mode)),
            (530_000_000, None),
            (700_000_000, Some(mode)),
        ] {
            session.order(Order::RunTo(goal));
            read(&session, |update| update.snapshot.time_ns == goal);
            session.order(Order::Keep(directory.path().into()));
            session.order(Order::Record(mode));
            read(&session, |update| {
                update
                    .kept
                    .as_ref()
                    .is_some_and(|kept| kept.recording.mode == mode)
            });
        }
        session.order(Order::Play(f64::INFINITY));
        let last = read(&session, |update| update.phase == Phase::Ended).pop();
        assert!(last.unwrap().kept.unwrap().recording.octets > 0);
        assert!(RunDir::open(&directory).unwrap().is_finished());
        let outcome = check(&directory);
        assert_eq!(outcome.difference, None);
        assert!(
            outcome.frames_decoded > 10 && outcome.frames_unrecorded > 10,
            "{outcome:?}"
        );
    }
}

#[test]
fn the_sigmf_package_validates_recordings_and_finds_their_frames() {
    const SCRIPT: &str = "
import sys, warnings
import numpy, sigmf
for path in sys.argv[1:]:
    with warnings.catch_warnings():
        warnings.simplefilter('error')
        recording = sigmf.sigmffile.fromfile(path)
        recording.validate()
    captures = recording.get_captures()
    scales = numpy.repeat(
        [capture.get('hopbench:scale', 1) for capture in captures],
        [capture['hopbench:sample_count'] for capture in captures])
    for frame in recording.get_annotations():
        samples = recording.read_samples(frame['core:sample_start'], frame['core:sample_count'])
        assert len(samples) == frame['core:sample_count']
        samples = samples * scales[frame['core:sample_start']:][:len(samples)]
        level = 10 * numpy.log10(numpy.mean(abs(samples) ** 2))
        print(level - frame['hopbench:rssi_dbfs'])
";
    if !has_tool(
        "the sigmf package",
        Command::new("python3").args(["-c", "import sigmf"]),
    ) {
        return;
    }
    let scenario = scenario(&[("duration", "0.4")]);
    let runs = [Mode::Bursts, Mode::Continuous].map(|mode| record(&scenario, mode).0);
    let paths = runs.iter().map(|run| run.path().join("node-0.sigmf-meta"));
    let output = Command::new("python3")
        .args(["-c", SCRIPT])
        .args(paths)
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    let errors_db = str::from_utf8(&output.stdout).unwrap().lines();
    let good = errors_db
        .clone()
        .filter(|line| line.parse::<f64>().unwrap().abs() < 1.0);
    let (good, all) = (good.count(), errors_db.count());
    // The rest are collisions.
    assert!(all > 20 && good > all * 8 / 10, "{good} of {all}");
}
