use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use hopbench_testbed::control::{Order, Phase, Session, Update};
use hopbench_testbed::run_dir::{self, Error, RunDir};
use hopbench_testbed::{Command, Event, Scenario, Simulation};
use tempfile::TempDir;

use crate::keep;

fn demo(medium: &str, duration: &str) -> Scenario {
    Scenario::open("demo", &[("medium", medium), ("duration", duration)]).unwrap()
}

fn events(run: &RunDir) -> Vec<Event> {
    run.events().unwrap().map(Result::unwrap).collect()
}

fn events_of(scenario: &Scenario) -> Vec<Event> {
    let mut events = Vec::new();
    Simulation::new(scenario).finish(|event| events.push(event.clone()));
    events
}

fn contents(path: &Path) -> Vec<(String, Vec<u8>)> {
    let read = |entry: fs::DirEntry| {
        let name = entry.file_name().into_string().unwrap();
        (name, fs::read(entry.path()).unwrap())
    };
    let mut files: Vec<_> = fs::read_dir(path).unwrap().flatten().map(read).collect();
    files.sort();
    files
}

/// The updates up to the first that `is_last` accepts.
pub(crate) fn read(session: &Session, is_last: impl Fn(&Update) -> bool) -> Vec<Update> {
    let (began, mut updates) = (Instant::now(), Vec::new());
    while !updates.iter().any(&is_last) {
        assert!(began.elapsed() < Duration::from_secs(120));
        std::thread::sleep(Duration::from_millis(2));
        updates.extend(session.updates());
    }
    updates
}

#[test]
fn keeping_changes_no_event_and_every_byte_repeats() {
    for scenario in [demo("iq", "1.25"), demo("packet", "40")] {
        let ((first, kept), (second, _)) = (keep(&scenario), keep(&scenario));
        assert_eq!(kept, events_of(&scenario));
        assert!(contents(first.path()) == contents(second.path()));
        let run = RunDir::open(&first).unwrap();
        assert!(run.is_finished());
        assert_eq!(events(&run), kept);
        assert_eq!(events_of(&run.scenario(&[]).unwrap()), kept);
    }
}

#[test]
fn updates_are_the_run_as_it_was() {
    let crash = "[{time_s = 3.01, action = 'crash', node = 1}, \
                 {time_s = 3.02, action = 'restart', node = 1}, \
                 {time_s = 4, action = 'move', node = 2, to_m = [60, 90], speed_mps = 20}]";
    let overrides = [("medium", "packet"), ("duration", "8.05"), ("event", crash)];
    let scenario = Scenario::open("demo", &overrides).unwrap();
    let (directory, _) = keep(&scenario);
    let run = RunDir::open(&directory).unwrap();
    let updates: Vec<_> = run.updates().unwrap().map(Result::unwrap).collect();
    let series: Vec<_> = run.series().unwrap().map(Result::unwrap).collect();
    assert_eq!((updates.len(), series.len()), (82, 82));
    assert_eq!(updates[81].phase, Phase::Ended);
    assert_eq!(updates[81].summary, run.summary().unwrap());

    let mut simulation = Simulation::new(&scenario);
    for (update, point) in updates.iter().zip(series) {
        let mut events = Vec::new();
        simulation.run_until(update.snapshot.time_ns, |event| events.push(event.clone()));
        assert_eq!(update.events, events);
        assert_eq!(update.summary, simulation.summary());
        assert_eq!(point.delivered, update.summary.delivered);
        for (read, real) in (update.snapshot.nodes.iter()).zip(simulation.snapshot().nodes) {
            assert!((read.position_m[1] - real.position_m[1]).abs() < 1e-3);
            assert_eq!((read.up, read.queued), (real.up, real.queued));
            assert_eq!(read.links.len(), real.links.len());
            for (read, mut real) in read.links.iter().zip(real.links) {
                assert!((read.snr_db.unwrap_or(0.0) - real.snr_db.unwrap_or(0.0)).abs() < 0.01);
                (real.snr_db, real.rssi_dbm) = (read.snr_db, read.rssi_dbm);
                assert_eq!(*read, real);
            }
        }
    }
}

#[test]
fn an_earlier_run_is_never_overwritten() {
    let scenario = demo("packet", "1");
    let (directory, _) = keep(&scenario);
    let before = contents(directory.path());
    for path in [directory.path(), &directory.path().join("summary.json")] {
        let outcome = Simulation::new(&scenario).keep(path);
        assert!(matches!(outcome, Err(Error::Refused(_))), "{outcome:?}");
    }
    assert!(contents(directory.path()) == before);

    fs::create_dir(directory.path().join("demo-041")).unwrap();
    let next = run_dir::create_numbered(directory.path(), &scenario).unwrap();
    assert_eq!(next, directory.path().join("demo-042"));
}

#[test]
fn the_files_that_a_scenario_names_come_along() {
    let inputs = TempDir::new().unwrap();
    let movement = inputs.path().join("walk");
    let place = |node| format!("$node_({node}) set X_ {node}00\n$node_({node}) set Y_ 1\n");
    fs::write(&movement, (0..7).map(place).collect::<String>()).unwrap();
    let file = ("mobility.file", movement.to_str().unwrap());
    let scenario = Scenario::open("demo", &[("duration", "1"), file]).unwrap();
    let (directory, kept) = keep(&scenario);
    drop(inputs);
    let run = RunDir::open(&directory).unwrap();
    assert_eq!(events_of(&run.scenario(&[]).unwrap()), kept);
}

#[test]
fn a_cut_line_is_left_out_and_damage_or_a_newer_version_is_named() {
    let (directory, kept) = keep(&demo("packet", "2"));
    let run = RunDir::open(&directory).unwrap();
    let path = directory.path().join("events.jsonl");
    let text = fs::read_to_string(&path).unwrap();
    fs::write(&path, &text[..text.len() - 9]).unwrap();
    assert_eq!(events(&run), kept[..kept.len() - 1]);

    fs::write(&path, text.replacen("\"node\"", "node", 1)).unwrap();
    let errors: Vec<_> = run.events().unwrap().collect();
    assert!(matches!(&errors[..], [Err(error)] if error.to_string().contains("line 2")));

    for name in ["events.jsonl", "summary.json", "run.json"] {
        let path = directory.path().join(name);
        let text = fs::read_to_string(&path).unwrap().replace(": ", ":");
        fs::write(&path, text.replacen("\"version\":2", "\"version\":3", 1)).unwrap();
    }
    let errors = [
        run.events().err(),
        run.summary().err(),
        RunDir::open(&directory).err(),
    ];
    for error in errors {
        assert!(error.unwrap().to_string().contains("format version 3"));
    }
}

#[test]
fn a_session_keeps_its_whole_run_however_late_it_is_told() {
    for keep_at in 0..4 {
        let directory = TempDir::new().unwrap();
        let session = Session::start(&demo("packet", "9"), || {}).unwrap();
        let mut updates = Vec::new();
        for (step, goal) in [2_345_678_901, 5_000_000_000, 9_000_000_000, 0]
            .into_iter()
            .enumerate()
        {
            if step == keep_at {
                session.order(Order::Keep(directory.path().into()));
            }
            session.order(Order::RunTo(goal));
            if step < 2 {
                session.order(Order::Command(Command::Crash {
                    node: 4 - 2 * step as u16,
                }));
            }
            let is_closed = |update: &Update| update.kept.as_ref().is_some_and(|kept| kept.closed);
            updates.extend(read(&session, |update| match step {
                0 | 1 => update.snapshot.time_ns > goal,
                2 => update.phase == Phase::Ended,
                _ => is_closed(update),
            }));
        }
        assert_eq!(updates.last().unwrap().kept.as_ref().unwrap().fault, None);
        let shown: Vec<_> = updates.into_iter().flat_map(|u| u.events).collect();
        let run = RunDir::open(&directory).unwrap();
        assert!(run.is_finished());
        assert_eq!(events(&run), shown);
        assert_eq!(events_of(&run.scenario(&[]).unwrap()), shown);
    }
}
