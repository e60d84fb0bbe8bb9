//! Other people's measurements as the channel: link tables, k7 and EEL.

use std::collections::BTreeMap;
use std::fs;
use std::io::Write;
use std::path::Path;

use flate2::write::GzEncoder;
use hopbench_test_support::data;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Event, NodeId, Scenario, ScenarioError, Simulation, What};
use tempfile::NamedTempFile;

use crate::keep;

type Shares = BTreeMap<(NodeId, NodeId), f64>;

/// On channel 11 the link is dead in the second of three rounds, and on 12 it never is.
const K7: &str = r#"{"node_count": 4, "channels": [11, 12]}
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2020-01-01 00:00:00,0,1,11,-70,1.0,100
2020-01-01 00:00:10,1,0,11,-70,1.0,100
2020-01-01 00:30:00,0,1,12,-70,1.0,100
2020-01-01 00:30:10,1,0,12,-70,1.0,100
2020-01-01 01:00:00,0,2,11,-70,0.9,100
2020-01-01 01:00:10,1,0,11,-70,1.0,100
2020-01-01 02:00:00,0,1,11,-70,1.0,100
2020-01-01 02:00:10,1,0,11,-70,1.0,100
"#;

/// 40 packets from node 0 to node 1.
const FLOW: &str = "duration = 10\nmedium = 'packet'\nrouting = { protocol = 'static', routes = [[0, 1]] }\n\
                    traffic.flow = [{ source = 0, destination = 1, start_s = 0.1 }]";

const QUIET: &str = "medium = 'packet'\nrouting.protocol = 'static'";

/// Its name says nothing of its format.
fn file(content: impl AsRef<[u8]>) -> NamedTempFile {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, content).unwrap();
    file
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}

fn open(
    text: &str,
    path: impl AsRef<Path>,
    overrides: &[(&str, &str)],
) -> Result<Scenario, ScenarioError> {
    let file = ("channel.file", path.as_ref().to_str().unwrap());
    Scenario::parse(text, &[&[file], overrides].concat())
}

fn delivered(path: impl AsRef<Path>, overrides: &[(&str, &str)]) -> u64 {
    let scenario = open(FLOW, path, overrides).unwrap();
    Simulation::new(&scenario).finish(|_| {}).delivered
}

fn cells(path: impl AsRef<Path>) -> Vec<Vec<f64>> {
    let text = fs::read_to_string(path).unwrap();
    let row = |line: &str| {
        line.split(',')
            .map(|it| it.parse().unwrap_or(0.0))
            .collect()
    };
    text.lines().skip(1).map(row).collect()
}

/// Has every node broadcast probes, and compares what arrives with the `table`. Any other link must
/// carry nothing.
fn assert_broadcasts_match(scenario: &Scenario, table: impl AsRef<Path>) {
    let (directory, events) = keep(scenario);
    let mut sent = vec![0.0; scenario.nodes()];
    for event in events {
        if let What::Transmitted { to: None, .. } = event.what {
            sent[usize::from(event.node)] += 1.0;
        }
    }
    let mut heard = Shares::new();
    for row in cells(directory.path().join("rssi.csv")) {
        if row[5] > 0.0 {
            *heard.entry((row[1] as _, row[2] as _)).or_default() += row[5];
        }
    }
    let (mut all_heard, mut all_expected, mut all_sent) = (0.0, 0.0, 0.0);
    for row in cells(table) {
        let (link, delivery) = ((row[0] as NodeId, row[1] as NodeId), row[2]);
        let (heard, sent) = (heard.remove(&link).unwrap_or(0.0), sent[row[0] as usize]);
        // Chance, and a few collisions.
        let allowed = 4.0 * (delivery * (1.0 - delivery) / sent).sqrt() + 0.03;
        let is_near = sent > 150.0 && (heard / sent - delivery).abs() < allowed;
        assert!(is_near, "{link:?}: {heard} of {sent}, for {delivery}");
        all_heard += heard;
        all_expected += delivery * sent;
        all_sent += sent;
    }
    assert_eq!(heard, Shares::new());
    let bias = (all_heard - all_expected) / all_sent;
    assert!(bias.abs() < 0.02, "{bias}");
}

#[test]
fn broadcasts_arrive_as_the_table_says() {
    let table =
        file("from,to,delivery,margin_db\n0,1,0.9,20\n1,0,0.3,-8\n0,2,0.6,\n2,1,1,-3\n1,2,0,9");
    for choice in [
        ("medium", "iq"),
        ("phy.modem", "ofdm"),
        ("phy.modem", "gfsk"),
        ("phy.modem", "wavelan"),
    ] {
        let probing = [("duration", "120"), ("mac.probe_s", "0.2"), choice];
        assert_broadcasts_match(&open(QUIET, &table, &probing).unwrap(), &table);
    }
}

#[test]
fn data_on_a_faint_link_arrives_as_the_table_says_and_frame_loss_comes_on_top() {
    let table = file("from,to,delivery,margin_db\n0,1,0.8,-5\n1,0,1,-5");
    let once = [
        ("mac.short_attempts", "1"),
        ("traffic.flow.0.interval_s", "0.01"),
    ];
    let halved = "[{ from = 0, to = 1, one_way = true, frame_loss = 0.5 }]";
    for (change, share) in [
        (("medium", "iq"), 0.8),
        (("phy.data_rate", "54"), 0.8),
        (("channel.link", halved), 0.4),
    ] {
        let got = delivered(&table, &[&once[..], &[change]].concat()) as f64 / 990.0;
        assert!((got - share).abs() < 0.05, "{change:?}: {got}");
    }
}

#[test]
fn the_oracle_wants_half_of_the_frames_each_way() {
    for (back, expected) in [("1,0,0.6", 1), ("1,0,0.4", 2), ("", 2)] {
        let table = file(format!(
            "from,to,delivery\n0,2,1\n2,0,1\n1,2,1\n2,1,1\n0,1,1\n{back}"
        ));
        let mut hops = None;
        Simulation::new(&open(FLOW, &table, &[]).unwrap()).finish(|event: &Event| {
            if let What::Sent { shortest_hops, .. } = event.what {
                hops = shortest_hops;
            }
        });
        assert_eq!(hops, Some(expected), "{back}");
    }
}

#[test]
fn a_k7_run_starts_on_the_channel_and_at_the_time_chosen() {
    let k7 = file(gzip(K7));
    assert_eq!(open(FLOW, &k7, &[]).unwrap().nodes(), 4);
    for (channel, start, expected) in [
        ("11", "0", 40),
        ("11", "3595", 20),
        ("11", "1.5 h", 0),
        ("11", "2 h", 40),
        ("12", "0", 40),
        ("12", "1.5 h", 40),
    ] {
        let choice = [
            ("channel.k7_channel", channel),
            ("channel.file_start_s", start),
        ];
        assert_eq!(delivered(&k7, &choice), expected, "{choice:?}");
    }
    let late = open(FLOW, &k7, &[("channel.file_start_s", "3 h")]).unwrap();
    assert!(late.warnings().concat().contains("ends at 7210 s"));
}

#[test]
fn eel_losses_begin_and_hold_and_locations_place_the_nodes() {
    let eel = file(
        "0 nem:1 location gps 0,0,2\n0 nem:2 location gps 0,0.001,2\n0 nem:2 antennaprofile 1,0,0\n\
         2 nem:1 pathloss nem:2,0\n5 nem:2 location gps 0,0.002,2\n7 nem:2 pathloss nem:1,80,200\n",
    );
    for medium in ["packet", "iq"] {
        assert_eq!(delivered(&eel, &[("medium", medium)]), 20);
    }
    for (start, east_m) in [("0", 111.0), ("6", 223.0)] {
        let scenario = open(FLOW, &eel, &[("channel.file_start_s", start)]).unwrap();
        assert!(scenario.warnings()[0].contains(":3: `antennaprofile`"));
        let nodes = Simulation::new(&scenario).snapshot().nodes;
        assert_eq!(nodes[1].position_m.map(f64::round), [east_m, 0.0]);
    }
}

#[test]
fn eel_locations_alone_leave_the_links_to_the_model() {
    let eel = file(
        "0 nem:1 location gps 0,0,2\n0 nem:2 location gps 0,0.0001,2\n5 nem:2 location gps 0,1,2",
    );
    assert_eq!(delivered(&eel, &[]), 20);
}

#[test]
fn a_kept_run_stands_alone() {
    let eel = b"0 nem:1 pathloss nem:2,80\n0 nem:1 location gps 1,2,3".to_vec();
    for (content, name) in [(gzip(K7), "channel.k7.gz"), (eel, "channel.eel")] {
        let original = file(&content);
        let scenario = open(FLOW, &original, &[("channel.file_start_s", "3595")]).unwrap();
        let (directory, events) = keep(&scenario);
        drop(original);
        assert_eq!(fs::read(directory.path().join(name)).unwrap(), content);
        let again = RunDir::open(&directory).unwrap().scenario(&[]).unwrap();
        assert_eq!(keep(&again).1, events);
        assert_eq!(inputs(&again), inputs(&scenario));
    }
}

/// What a sweep's fingerprints are made from.
fn inputs(scenario: &Scenario) -> String {
    format!("{:?}", scenario.inputs())
}

#[test]
fn sweeps_see_a_change_of_delivery_or_location() {
    for (text, old, new) in [
        (K7, "0.9", "0.8"),
        (
            "0 nem:1 location gps 0,0,2\n0 nem:2 location gps 0,0.5,2",
            "0.5",
            "0.6",
        ),
    ] {
        let read = |text: &str| inputs(&open(FLOW, file(text), &[]).unwrap());
        assert_ne!(read(text), read(&text.replace(old, new)));
    }
}

#[test]
fn radios_take_a_delivery_only_if_they_emulate_the_channel() {
    let radios = "medium = 'radio'\nphy.frequency_hz = 2.45e9\n\
                  radio.node = [{ device = 'driver=uhd,serial=1' }, { device = 'driver=uhd,serial=2' }]";
    let table = file("from,to,delivery\n0,1,0.5");
    let error = open(radios, &table, &[]).unwrap_err();
    assert!(error.problem.contains("radio.emulation"), "{error}");
    open(radios, &table, &[("radio.emulation", "channel")]).unwrap();
}

/// `grenoble.csv` was made from the k7 file's first round on channel 11, by other code.
#[test]
fn broadcasts_arrive_as_the_published_measurements_say() {
    for (name, table, nodes) in [
        ("roofnet-1m.csv", "roofnet-1m.csv", 38),
        ("leipzig.csv", "leipzig.csv", 87),
        ("grenoble.k7.gz", "grenoble.csv", 50),
    ] {
        let Some(folder) = data("links") else { return };
        let probing = [
            ("duration", "1000"),
            ("mac.probe_s", "5"),
            ("mobility.step_s", "10"),
        ];
        let scenario = open(QUIET, folder.join(name), &probing).unwrap();
        assert_eq!(scenario.nodes(), nodes);
        assert_broadcasts_match(&scenario, folder.join(table));
    }
}

#[test]
fn emanes_tutorial_runs_as_published() {
    let Some(path) = data("links/emane-tutorial.eel") else {
        return;
    };
    let scenario = open(FLOW, &path, &[]).unwrap();
    assert!(scenario.nodes() == 10 && scenario.warnings().is_empty());
    let nodes = Simulation::new(&scenario).snapshot().nodes;
    assert_eq!(nodes[5].position_m.map(f64::round), [58.0, 40.0]);
    assert_eq!(delivered(&path, &[]), 40);
}
