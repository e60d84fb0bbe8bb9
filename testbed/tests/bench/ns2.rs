//! ns-2's files, and its results.

use std::path::Path;

use hopbench_testbed::{FlowKind, Scenario, ScenarioError, Simulation};

use crate::{built_in, run};

const SECOND: u64 = 1_000_000_000;

fn chain_kbps(kind: &str, rts: bool, hops: &str) -> f64 {
    let overrides = [
        ("traffic.flow.0.kind", kind),
        ("mac.rts", &rts.to_string()),
        ("traffic.flow.0.destination", hops),
    ];
    run(&built_in("chain", &overrides)).0.flows[0]
        .goodput_kbps
        .unwrap()
}

#[test]
fn one_saturated_hop_has_the_throughput_of_802_11s_timing() {
    // DIFS, the mean backoff, RTS, CTS, 1524 octets of data, ACK and three SIFS, in microseconds.
    let exchange_us = 50.0 + 310.0 + 352.0 + 304.0 + (192.0 + 1524.0 * 4.0) + 304.0 + 30.0;
    assert!((chain_kbps("cbr", true, "1") / (1460.0 * 8000.0 / exchange_us) - 1.0).abs() < 0.002);
}

#[test]
fn saturated_chains_match_ns2() {
    let Some(path) = hopbench_test_support::data("ns2/chain.csv") else {
        return;
    };
    let table = std::fs::read_to_string(path).unwrap();
    let rows: Vec<Vec<_>> = table
        .lines()
        .filter(|line| line.starts_with("static"))
        .map(|line| line.split(',').collect())
        .collect();
    assert_eq!(rows.len(), 24);
    for row in rows {
        let (udp, hops) = (row[1] == "udp", row[3]);
        let ratio = chain_kbps(if udp { "cbr" } else { "tcp" }, row[2] == "on", hops)
            / row[4].parse::<f64>().unwrap();
        let tolerance = if udp && hops <= "2" { 0.05 } else { 0.2 };
        assert!((ratio - 1.0).abs() <= tolerance, "{row:?}: {ratio}");
    }
}

#[test]
fn a_light_mobile_scenario_matches_ns2() {
    let Some(prefix) = hopbench_test_support::data("ns2/broch50") else {
        return;
    };
    let [movement, traffic] =
        ["movement", "traffic"].map(|kind| prefix.with_extension(kind).display().to_string());
    let table = std::fs::read_to_string(prefix.with_file_name("runs.csv")).unwrap();
    for protocol in ["DSR", "AODV"] {
        let row = table
            .lines()
            .find(|line| line.starts_with(&format!("broch50,{protocol},")))
            .unwrap();
        let theirs = |column| row.split(',').nth(column).unwrap().parse::<f64>().unwrap();
        let overrides = [
            ("mobility.file", &*movement),
            ("traffic.file", &traffic),
            ("routing.protocol", &protocol.to_lowercase()),
        ];
        let ours = Simulation::new(&built_in("ns2", &overrides)).finish(|_| {});
        assert!(
            (ours.sent as f64 / theirs(4) - 1.0).abs() < 0.02
                && (ours.pdr - theirs(6)).abs() < 0.02,
            "{ours:?}"
        );
        assert!(
            (0.5..2.0).contains(&(ours.overhead.unwrap() / theirs(9))),
            "{ours:?}"
        );
        assert!(
            (ours.mean_hops.unwrap() / theirs(10) - 1.0).abs() < 0.2,
            "{ours:?}"
        );
    }
}

/// setdest writes down the hop counts of its first positions, for a range of 250 m.
#[test]
fn setdests_own_hop_counts_are_the_oracles() {
    for name in [
        "ns2/samples/setdest-v1.movement",
        "ns2/samples/setdest-v2.movement",
    ] {
        let Some(path) = hopbench_test_support::data(name) else {
            return;
        };
        let text = std::fs::read_to_string(&path).unwrap();
        let distances = text
            .lines()
            .filter_map(|line| line.strip_prefix("$god_ set-dist "));
        let (flows, expected): (Vec<_>, Vec<_>) = distances
            .map(|line| {
                let words: Vec<_> = line.split(' ').collect();
                (
                    format!("{{source={}, destination={}}}", words[0], words[1]),
                    words[2].parse::<u16>().ok(),
                )
            })
            .unzip();
        let flows = format!("[{}]", flows.join(","));
        let (_, events) = run(&built_in(
            "ns2",
            &[
                ("mobility.file", path.to_str().unwrap()),
                ("traffic.flow", &flows),
                ("duration", "0.01"),
            ],
        ));
        let found = events.iter().filter_map(|event| match event.what {
            hopbench_testbed::What::Sent { shortest_hops, .. } => Some(shortest_hops),
            _ => None,
        });
        assert_eq!((expected.len(), found.collect::<Vec<_>>()), (45, expected));
    }
}

fn with_file(key: &str, content: &[u8]) -> Result<Scenario, ScenarioError> {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("input.tcl");
    std::fs::write(&path, content).unwrap();
    Scenario::open(
        "ns2",
        &[("traffic.flow", "[]"), (key, path.to_str().unwrap())],
    )
}

/// BonnMotion's comments and pauses, then SUMO's late node, its jumps and its negative coordinates.
const MOVEMENT: &str = r#"$node_(0) set X_ 10.0
$node_(0) set Y_ 20.0
$ns_ at 0.0 "$node_(0) setdest 40.0 60.0 5.0"
# $ns_ at 10.0 "$node_(0) setdest 40.0 60.0 0.0"
$ns_ at 12.0 "$node_(0) setdest 1040.0 60.0 1.0E1"
$ns_ at 14.0 "$node_(0) setdest 999.0 999.0 0.00"
$node_(1) set X_ -1.6
$node_(1) set Y_ 5.1
$node_(1) set Z_ 0
$ns_ at 3.0 "$node_(1) set X_ 100"
$ns_ at 4.0 "$node_(1) setdest 100 105.1 20"
"#;

#[test]
fn movement_is_followed_in_any_encoding() {
    let utf16: Vec<u8> = format!("\u{feff}{MOVEMENT}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for content in [
        MOVEMENT.into(),
        MOVEMENT.replace('\n', "\r\n\r\n").into_bytes(),
        utf16,
    ] {
        let mut simulation = Simulation::new(&with_file("mobility.file", &content).unwrap());
        for (second, expected) in [
            (2, [[16.0, 28.0], [-1.6, 5.1]]),
            (5, [[25.0, 40.0], [100.0, 25.1]]),
            (30, [[60.0, 60.0], [100.0, 105.1]]),
        ] {
            simulation.run_until(second * SECOND, |_| {});
            let positions = simulation
                .snapshot()
                .nodes
                .into_iter()
                .flat_map(|node| node.position_m);
            assert!(
                positions
                    .zip(expected.as_flattened())
                    .all(|(one, other)| (one - other).abs() < 1e-6),
                "at {second} s"
            );
        }
    }
}

const TRAFFIC: &str = r#"set tcp_(0) [$ns_ create-connection  TCP $node_(1) TCPSink $node_(2) 0]
$tcp_(0) set window_ 32
$tcp_(0) set packetSize_ 512
set ftp_(0) [$tcp_(0) attach-source FTP]
$ns_ at 2.5 "$ftp_(0) start"
set udp_(1) [new Agent/UDP]
$ns_ attach-agent $node_(4) $udp_(1)
set null_(1) [new Agent/Null]
$ns_ attach-agent $node_(3) $null_(1)
set cbr_(1) [new Application/Traffic/CBR]
$cbr_(1) set packetSize_ 100
$cbr_(1) set rate_ 8kb
$cbr_(1) attach-agent $udp_(1)
$ns_ connect $udp_(1) $null_(1)
$ns_ at 1 "$cbr_(1) start"
$ns_ at 3 "$cbr_(1) stop"
"#;

#[test]
fn cbrgens_tcp_and_cbr_become_flows() {
    let mut simulation = Simulation::new(&with_file("traffic.file", TRAFFIC.as_bytes()).unwrap());
    simulation.run_until(4 * SECOND, |_| {});
    let flows = simulation.summary().flows;
    let ends: Vec<_> = flows
        .iter()
        .map(|flow| (flow.kind, flow.source, flow.destination))
        .collect();
    assert_eq!(ends, [(FlowKind::Tcp, 1, 2), (FlowKind::Cbr, 4, 3)]);
    assert!(flows[0].sent > 0 && flows[1].sent == 20, "{flows:?}");
}

#[test]
fn a_fault_in_a_file_is_given_with_its_line() {
    let cases = [
        (
            "mobility.file",
            MOVEMENT.replace("5.0\"", "NaN\""),
            Some(3),
            "\"NaN\" is not a number",
        ),
        (
            "mobility.file",
            MOVEMENT.replace("(1) set X_ -", "(99999) set X_ -"),
            Some(7),
            "is not a node",
        ),
        (
            "mobility.file",
            MOVEMENT.replace("(1) set Y_", "(2) set Y_"),
            None,
            "node 1 lacks its first position",
        ),
        (
            "mobility.file",
            TRAFFIC.into(),
            Some(1),
            "not a statement of an ns-2 movement file",
        ),
        ("mobility.file", String::new(), None, "places no node"),
        (
            "traffic.file",
            TRAFFIC.replace("(3)", "(50)"),
            Some(10),
            "there is no node 50",
        ),
        (
            "traffic.file",
            TRAFFIC.replace("Traffic/CBR", "Traffic/Pareto"),
            Some(10),
            "not supported",
        ),
        (
            "traffic.file",
            TRAFFIC.replace("rate_ 8kb", "rate_ 0"),
            Some(10),
            "interval_s",
        ),
        (
            "traffic.file",
            TRAFFIC.replace("$ns_ connect", "# "),
            Some(10),
            "connected to nothing",
        ),
    ];
    for (key, content, line, problem) in cases {
        let error = with_file(key, content.as_bytes()).unwrap_err();
        assert!(
            Path::new(error.file.as_ref().unwrap()).ends_with("input.tcl"),
            "{error}"
        );
        assert!(
            error.line == line && error.problem.contains(problem),
            "{error}"
        );
    }
}
