//! A run's links as the channel of another.

use std::fs;

use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Scenario, Simulation, Summary};
use tempfile::TempDir;

use crate::keep;

/// Too sparse to stay connected.
const WALKERS: &str = "
duration = 60
medium = 'packet'
phy = { tx_power_dbm = 7, data_rate = 12, basic_rate = 12 }
channel = { exponent = 4 }
mobility = { model = 'random-waypoint', nodes = 10, area_m = [400, 100], speed_mps = [2, 6] }
traffic.flow = [{ count = 5, payload_octets = 128 }]
";

fn trace_of(run: &TempDir) -> String {
    run.path().join("rssi.csv").to_str().unwrap().into()
}

fn run(text: &str, overrides: &[(&str, &str)]) -> Summary {
    Simulation::new(&Scenario::parse(text, overrides).unwrap()).finish(|_| {})
}

/// The least change to a sparse network moves one run's delivery by some points, so means are
/// compared.
#[test]
fn a_run_on_its_own_trace_delivers_as_the_original_did() {
    const SEEDS: u32 = 6;
    let hidden = Scenario::open("hidden-terminal", &[]).unwrap();
    let cases: [(&str, &[_]); 6] = [
        (WALKERS, &[]),
        (WALKERS, &[("routing.protocol", "aodv")]),
        (
            WALKERS,
            &[("routing.protocol", "dsr"), ("channel.shadowing_db", "4")],
        ),
        (
            WALKERS,
            &[("channel.fading", "rician"), ("mac.probe_s", "0.5")],
        ),
        (WALKERS, &[("medium", "iq"), ("duration", "8")]),
        (hidden.text(), &[("medium", "packet"), ("mac.rts", "false")]),
    ];
    for (text, overrides) in cases {
        let (mut original, mut again) = (0.0, 0.0);
        for seed in (1..=SEEDS).map(|seed| seed.to_string()) {
            let overrides = [overrides, &[("seed", &seed)]].concat();
            let (directory, _) = keep(&Scenario::parse(text, &overrides).unwrap());
            original += RunDir::open(&directory).unwrap().summary().unwrap().pdr / f64::from(SEEDS);
            // The nodes stand still in a heap, so that only the trace can part them.
            let trace = trace_of(&directory);
            let heap = [("mobility.model", "static"), ("mobility.area_m", "[1, 1]")];
            let overrides = [&overrides[..], &heap, &[("channel.file", &trace)]].concat();
            again += run(text, &overrides).pdr / f64::from(SEEDS);
        }
        assert!((0.1..0.9).contains(&original), "{overrides:?}: {original}");
        assert!(
            (again - original).abs() <= 0.05,
            "{overrides:?}: {again} for {original}"
        );
    }
}

#[test]
fn probes_fill_in_quiet_links_and_reach_no_router() {
    let quiet = "duration = 10\nmedium = 'packet'\n[channel]\nmodel = 'links'\n\
                 link = [{ from = 0, to = 1, loss_db = [[0, 60], [5, 80], [5, 200], [8, 200], [8, 70]] }]";
    let rows = |overrides: &[(&str, &str)]| {
        let (directory, _) = keep(&Scenario::parse(quiet, overrides).unwrap());
        let summary = RunDir::open(&directory).unwrap().summary().unwrap();
        assert_eq!((summary.routing_tx, summary.rejected), (0, 0));
        let text = fs::read_to_string(trace_of(&directory)).unwrap();
        let cells = |line: &str| line.split(',').map(|cell| cell.parse().ok()).collect();
        text.lines()
            .skip(1)
            .map(cells)
            .collect::<Vec<Vec<Option<f64>>>>()
    };
    assert!(rows(&[]).is_empty());
    let rows = rows(&[("mac.probe_s", "0.2")]);
    assert!(rows.len() > 60);
    assert_eq!(rows.iter().filter(|row| row[3].is_none()).count(), 2);
    for row in rows {
        match (row[0].unwrap(), row[3]) {
            (time_s, None) => assert!((time_s - 5.0).abs() < 0.2),
            (time_s @ ..5.1, Some(dbm)) => assert!((dbm + 60.0 + 4.0 * time_s).abs() < 0.3),
            (time_s, Some(dbm)) => assert!(time_s > 7.8 && dbm == -70.0),
        }
    }
}

#[test]
fn a_written_trace_names_the_nodes_and_parts_them_on_time() {
    let directory = TempDir::new().unwrap();
    let path = directory.path().join("links.csv");
    fs::write(
        &path,
        "time_s,from,to,rssi_dbm\n4,0,1,\n0,0,1,-80\n7,0,1,-80\n",
    )
    .unwrap();
    let text = "duration = 10\nrouting.protocol = 'static'\n\
                traffic.flow = [{ source = 1, destination = 0, start_s = 0.1, payload_octets = 8 }]";
    let file = ("channel.file", path.to_str().unwrap());
    for medium in ["iq", "packet"] {
        let summary = run(text, &[file, ("medium", medium)]);
        assert_eq!((summary.sent, summary.delivered), (40, 28));
    }
    fs::write(&path, "time_s,from,to,rssi_dbm\n0,0,2,-80\n").unwrap();
    let error = Scenario::parse(text, &[file, ("mobility.nodes", "2")]).unwrap_err();
    assert_eq!(error.key.as_deref(), Some("channel.file"));
}
