//! The commands that change the data rate and the weak threshold of a running network.

use hopbench_testbed::recording::Mode;
use hopbench_testbed::replay::{Replay, assert_same};
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Command, Event, FrameType, LinkState, Nanos, Scenario, Simulation, What};

const SECOND: Nanos = 1_000_000_000;

/// The link is 11 dB above the noise.
const PAIR: &str = "
duration = 2
routing = { protocol = 'static', routes = [[0, 1]] }
channel = { model = 'links', link = [{ from = 0, to = 1, loss_db = 92 }] }
traffic.flow = [{ source = 0, destination = 1, payload_octets = 100, interval_s = 0.2 }]
";

fn events(overrides: &[(&str, &str)]) -> Vec<Event> {
    let (scenario, mut events) = (Scenario::parse(PAIR, overrides).unwrap(), Vec::new());
    Simulation::new(&scenario).finish(|event| events.push(event.clone()));
    events
}

/// The air times of the data frames, and the number delivered, in one second.
fn traffic(events: &[Event], second: Nanos) -> (Vec<Nanos>, usize) {
    let within = || (events.iter()).filter(|event| event.time_ns / SECOND == second);
    let airtime = |event: &Event| match event.what {
        What::Transmitted {
            frame: FrameType::Data,
            airtime_ns,
            ..
        } => Some(airtime_ns),
        _ => None,
    };
    let delivered = within().filter(|event| matches!(event.what, What::Delivered { .. }));
    (within().filter_map(airtime).collect(), delivered.count())
}

#[test]
fn after_a_change_of_rate_frames_are_as_if_it_had_been_set_from_the_start() {
    for medium in ["packet", "iq"] {
        let usual = events(&[("medium", medium)]);
        for (rate, delivered) in [("6", 5), ("54", 0)] {
            let script = format!("[{{ time_s = 0.99, action = 'rate', data_rate = {rate} }}]");
            let changed = events(&[("medium", medium), ("event", &script)]);
            let set = events(&[("medium", medium), ("phy.data_rate", rate)]);
            assert_eq!(traffic(&changed, 0), traffic(&usual, 0));
            assert_eq!(traffic(&changed, 1).0[0], traffic(&set, 1).0[0]);
            assert_eq!(traffic(&changed, 1).1, delivered, "{medium} {rate}");
        }
    }
}

#[test]
fn a_raised_threshold_makes_a_link_weak_also_at_a_restarted_node() {
    let script = "[{ time_s = 0.5, action = 'threshold', weak_snr_db = 20 },
        { time_s = 1.1, action = 'crash', node = 1 }, { time_s = 1.15, action = 'restart', node = 1 }]";
    let weak = |event: &Event| match event.what {
        What::Link {
            state: LinkState::Weak,
            ..
        } => Some((event.node, event.time_ns / (SECOND / 5))),
        _ => None,
    };
    let events = events(&[("medium", "packet"), ("event", script)]);
    let found: Vec<_> = events.iter().filter_map(weak).collect();
    assert_eq!(found, [(1, 3), (0, 3), (1, 6)]);
}

#[test]
fn both_are_kept_and_replayed() {
    let directory = tempfile::tempdir().unwrap();
    let mut simulation = Simulation::new(&Scenario::parse(PAIR, &[]).unwrap());
    simulation.keep(&directory).unwrap();
    simulation.record(Some(Mode::Bursts)).unwrap();
    simulation.run_until(SECOND / 2, |_| {});
    let before = simulation.snapshot();
    simulation.command(Command::Rate { data_rate: 18 }).unwrap();
    (simulation.command(Command::Threshold { weak_snr_db: 20.0 })).unwrap();
    let summary = simulation.finish(|_| {});
    simulation.close().unwrap();
    assert_same(directory.path());

    let run = RunDir::open(&directory).unwrap();
    let last = run.updates().unwrap().last().unwrap().unwrap().snapshot;
    assert_eq!(last.weak_snr_db, 20.0);
    assert_eq!(last.usable_snr_db, simulation.snapshot().usable_snr_db);
    assert!(last.usable_snr_db > before.usable_snr_db + 1.0);
    let again = Simulation::new(&run.scenario(&[]).unwrap()).finish(|_| {});
    assert_eq!(again, summary);
}

#[test]
fn a_rate_that_the_modem_lacks_is_refused() {
    for (modem, data_rate, problem) in [("ofdm", 7, "must be 6, 9"), ("gfsk", 6, "only the ofdm")] {
        let scenario = Scenario::parse(PAIR, &[("phy.modem", modem)]).unwrap();
        let refusal = Simulation::new(&scenario).command(Command::Rate { data_rate });
        assert!(refusal.unwrap_err().problem.contains(problem));
    }
}

#[test]
fn a_replay_repeats_rates_that_adapt_and_notices_another() {
    for access in ["dcf", "turns", "tdma"] {
        let settings = [("mac.access", access), ("duration", "0.7")];
        let directory = tempfile::tempdir().unwrap();
        let mut simulation = Simulation::new(&Scenario::parse(PAIR, &settings).unwrap());
        simulation.keep(&directory).unwrap();
        simulation.record(Some(Mode::Bursts)).unwrap();
        simulation.finish(|_| {});
        simulation.close().unwrap();
        assert_same(directory.path());

        let path = directory.path().join("tape.jsonl");
        let tape = std::fs::read_to_string(&path).unwrap();
        let to_fastest = |tape: String, step| tape.replace(&format!("step\":{step}"), "step\":7");
        std::fs::write(&path, (0..7).fold(tape, to_fastest)).unwrap();
        let outcome = Replay::open(&directory, &[]).unwrap().check().unwrap();
        let difference = outcome.difference.expect(access);
        assert!(difference.recorded.contains("5.4 Mb/s"), "{difference}");
        assert!(!difference.replayed.contains("5.4 Mb/s"), "{difference}");
    }
}
