//! The captures, as tshark reads them.

use std::collections::{BTreeSet, HashMap};
use std::fs;
use std::path::Path;
use std::process::Command;

use hopbench_routing::{Protocol, address};
use hopbench_test_support::has_tool;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Event, FrameType, Kind, Scenario, What};

use crate::keep;

/// Every kind of traffic, over links that fade and break.
const SCENARIO: &str = "
duration = 14
medium = 'packet'
phy = { tx_power_dbm = 7, data_rate = 24, basic_rate = 12, bandwidth_hz = 5e6 }
channel = { exponent = 3.6 }
mac = { rts = true, rts_threshold_octets = 200 }
mobility = { model = 'random-waypoint', nodes = 12, area_m = [140, 50], speed_mps = [4, 10] }
traffic.flow = [
  { count = 4, payload_octets = 65 },
  { kind = 'ping', interval_s = 0.5, payload_octets = 40 },
  { kind = 'tcp', start_s = 3, stop_s = 3.3 },
]
";

const FIELDS: [&str; 26] = [
    "_ws.malformed",
    "_ws.expert.message",
    "frame.protocols",
    "frame.packet_flags_direction",
    "frame.time_epoch",
    "wlan.fcs.status",
    "wlan.ta",
    "wlan.seq",
    "radiotap.datarate",
    "radiotap.dbm_antsignal",
    "ip.checksum.status",
    "ip.src",
    "ip.dst",
    "ip.id",
    "dsr.option.srcrt.salvage",
    "dsr.option.ack.address",
    "hopbench_dsr.option",
    "hopbench_turn.node",
    "hopbench_turn.start",
    "hopbench_turn.ack.sequence",
    "hopbench_turn.hops",
    "champ.type",
    "aodv.type",
    "arp.opcode",
    "arp.src.proto_ipv4",
    "dsr.fs.hopcount",
];

type Row = HashMap<&'static str, String>;

fn has_tshark() -> bool {
    has_tool("tshark", Command::new("tshark").arg("--version"))
}

/// Every node's frames. A pcapng file may be several, end to end.
fn dissect(directory: &Path, with_lua: bool) -> Vec<Row> {
    let run = RunDir::open(directory).unwrap();
    let captures = (0..run.nodes() as u16).flat_map(|node| fs::read(run.capture(node)).unwrap());
    fs::write(directory.join("all"), captures.collect::<Vec<_>>()).unwrap();
    let fields: Vec<_> = (FIELDS.into_iter())
        .filter(|field| with_lua || !(field.starts_with("hopbench") || field.starts_with("champ")))
        .collect();
    let output = Command::new("tshark")
        .current_dir(directory)
        .args(["-n", "-r", "all", "-T", "fields"])
        .args([
            "-o",
            "wlan.check_checksum:TRUE",
            "-o",
            "ip.check_checksum:TRUE",
        ])
        .args(with_lua.then_some("-Xlua_script:hopbench.lua"))
        .args(fields.iter().flat_map(|field| ["-e", field]))
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let row = |line: &str| {
        (fields
            .iter()
            .copied()
            .zip(line.split('\t').map(String::from)))
        .collect()
    };
    let rows: Vec<Row> = str::from_utf8(&output.stdout)
        .unwrap()
        .lines()
        .map(row)
        .collect();
    for row in &rows {
        assert_eq!(row["_ws.malformed"], "", "{row:?}");
        assert!(!row["_ws.expert.message"].contains("Lua"), "{row:?}");
        assert!(!row["_ws.expert.message"].contains("cut short"), "{row:?}");
        assert!(!row["_ws.expert.message"].contains("Bad"), "{row:?}");
        assert_eq!(row["wlan.fcs.status"], "1", "{row:?}");
        assert!(["", "1"].contains(&&*row["ip.checksum.status"]), "{row:?}");
        assert_eq!(row["radiotap.dbm_antsignal"].is_empty(), is_sent(row));
    }
    rows
}

fn is_sent(row: &Row) -> bool {
    row["frame.packet_flags_direction"].ends_with('2')
}

fn values(rows: &[Row], field: &str, separator: char) -> BTreeSet<String> {
    let parts = rows.iter().flat_map(|row| row[field].split(separator));
    parts
        .filter(|part| !part.is_empty())
        .map(String::from)
        .collect()
}

/// Each data packet that left its source shows a route that the source's log chose for it.
fn check_source_routes(rows: &[Row], events: &[Event]) {
    let mut chosen = BTreeSet::new();
    let mut left = BTreeSet::new();
    for event in events {
        match &event.what {
            What::RouteChosen { packet, route, .. } => {
                let route: Vec<_> = route
                    .iter()
                    .map(|&node| address(node).to_string())
                    .collect();
                chosen.insert((format!("{:#06x}", packet.ident), route.join(",")));
            }
            What::Transmitted {
                frame: FrameType::Data,
                kind: Some(Kind::Data),
                packet: Some(packet),
                ..
            } if packet.source == event.node => _ = left.insert((event.time_ns, event.node)),
            _ => {}
        }
    }
    let mut relayed = 0;
    for row in rows.iter().filter(|row| is_sent(row)) {
        let time_ns = row["frame.time_epoch"].replace('.', "").parse().unwrap();
        let is_salvaged = !["", "0x00", "0x0000"].contains(&&*row["dsr.option.srcrt.salvage"]);
        let sender = row["wlan.ta"].rsplit(':').next().unwrap();
        let sender = u16::from_str_radix(sender, 16).unwrap_or(u16::MAX);
        if left.contains(&(time_ns, sender)) && !row["ip.src"].is_empty() && !is_salvaged {
            // Wireshark files the hops of a source route under this field.
            let hops = &row["dsr.option.ack.address"];
            let route = [&row["ip.src"], hops, &row["ip.dst"]]
                .map(String::as_str)
                .join(",");
            let seen = (row["ip.id"].clone(), route.replace(",,", ","));
            assert!(chosen.contains(&seen), "{seen:?}: {row:?}");
            relayed += usize::from(!hops.is_empty());
        }
    }
    assert!(relayed > 30, "only {relayed} source routes");
}

#[test]
fn tshark_reads_every_protocol() {
    if !has_tshark() {
        return;
    }
    let mut options = BTreeSet::new();
    for &protocol in Protocol::PRESETS {
        eprintln!("{protocol}");
        let scenario = Scenario::parse(SCENARIO, &[("routing.protocol", protocol)]).unwrap();
        let (directory, events) = keep(&scenario);
        let rows = dissect(directory.path(), true);
        let sent = (events.iter()).filter(|event| matches!(event.what, What::Transmitted { .. }));
        assert_eq!(rows.iter().filter(|row| is_sent(row)).count(), sent.count());
        assert_eq!(
            Vec::from_iter(values(&rows, "radiotap.datarate", ',')),
            ["3", "6"]
        );
        let layers = values(&rows, "frame.protocols", ':');
        assert!(
            ["udp", "icmp", "tcp"]
                .iter()
                .all(|&layer| layers.contains(layer)),
            "{layers:?}"
        );
        let types = |field| Vec::from_iter(values(&rows, field, ','));
        match protocol.split('-').next().unwrap() {
            "dsr" => check_source_routes(&rows, &events),
            "aodv" => assert_eq!(types("aodv.type"), ["1", "2", "3"]),
            "champ" => assert_eq!(types("champ.type"), ["0", "1", "2", "3"]),
            _ => {}
        }
        if protocol == "dsr-full" {
            check_source_routes(&dissect(directory.path(), false), &events);
        }
        options.extend(types("hopbench_dsr.option"));
    }
    for option in ["16", "18", "27", "28"] {
        assert!(options.contains(option), "{option} is not in {options:?}");
    }
}

#[test]
fn captures_of_real_modems_need_no_plugin() {
    if !has_tshark() {
        return;
    }
    for (modem, timing) in [("ofdm", "chip"), ("gfsk", "usrp")] {
        let scenario = Scenario::open(
            "demo",
            &[
                ("duration", "4"),
                ("phy.modem", modem),
                ("mac.timing", timing),
                ("mac.probe_s", "0.5"),
            ],
        )
        .unwrap();
        let rows = dissect(keep(&scenario).0.path(), false);
        let layers = values(&rows, "frame.protocols", ':');
        assert!(
            layers.contains("dsr") && layers.contains("udp"),
            "{layers:?}"
        );
        let levels = values(&rows, "radiotap.dbm_antsignal", ',');
        let is_likely = |level: &String| (-110..-80).contains(&level.parse::<i32>().unwrap());
        assert!(
            !levels.is_empty() && levels.iter().all(is_likely),
            "{levels:?}"
        );
    }
}

#[test]
fn the_plugin_shows_what_a_turn_announces_and_acknowledges() {
    if !has_tshark() {
        return;
    }
    let overrides = [
        ("medium", "packet"),
        ("duration", "5"),
        ("mac.timing", "hackrf"),
    ];
    let rows = dissect(
        keep(&Scenario::open("demo", &overrides).unwrap()).0.path(),
        true,
    );
    let is_from = |row: &Row, node| is_sent(row) && row["wlan.ta"].ends_with(node);
    let (headers, data): (Vec<_>, Vec<_>) = (rows.iter().filter(|row| is_from(row, ":00")))
        .partition(|row| row["hopbench_turn.node"].starts_with('0'));
    let time_s = |row: &Row| row["frame.time_epoch"].parse::<f64>().unwrap();
    // Its own turn is listed first, counted from the end of a header that lasts under 1 ms.
    let kept = headers.array_windows().filter(|[row, next]| {
        let start_ms = row["hopbench_turn.start"]
            .split(',')
            .next()
            .unwrap()
            .parse::<f64>();
        let wait_ms = 1e3 * (time_s(next) - time_s(row));
        (wait_ms - 0.5 - start_ms.unwrap()).abs() < 0.5
    });
    assert!(2 * kept.count() > headers.len());
    let answers: Vec<_> = rows
        .iter()
        .filter(|row| is_from(row, ":01"))
        .cloned()
        .collect();
    let acknowledged = values(&answers, "hopbench_turn.ack.sequence", ',');
    let unicast = data
        .iter()
        .filter(|row| row["frame.protocols"].contains("udp") && time_s(row) < 4.0);
    assert!(unicast.clone().count() > 20);
    assert!(
        unicast
            .clone()
            .all(|row| acknowledged.contains(&row["wlan.seq"]))
    );
}

#[test]
fn captures_show_each_frames_rate_and_the_time_of_a_slot() {
    if !has_tshark() {
        return;
    }
    let links = "
        duration = 0.1
        medium = 'packet'
        phy.bandwidth_hz = 20e6
        mac.access = 'tdma'
        node = [{ id = 1, data_rate = 18 }]
        routing.protocol = 'static'
        channel.model = 'links'
        channel.link = [{ from = 0, to = 1, loss_db = 55 }, { from = 1, to = 2, loss_db = 83 }]
        traffic.flow = [{ source = 0, destination = 2, start_s = 0.05, interval_s = 0.01 }]";
    let rows = dissect(keep(&Scenario::parse(links, &[]).unwrap()).0.path(), true);
    let (data, headers): (Vec<_>, Vec<_>) =
        (rows.into_iter()).partition(|row| row["frame.protocols"].contains("udp"));
    for (sender, rate, hops) in [(":00", "54", "0"), (":01", "18", "1")] {
        let own = |rows: &[Row], sent| {
            let is_own = |row: &&Row| row["wlan.ta"].ends_with(sender) && is_sent(row) == sent;
            Vec::from_iter(rows.iter().filter(is_own).cloned())
        };
        let rates = values(&own(&data, true), "radiotap.datarate", ',');
        assert_eq!(rates, [rate.to_owned()].into());
        assert_eq!(values(&own(&data, false), "radiotap.datarate", ','), rates);
        let stamps = values(&own(&headers, true), "hopbench_turn.hops", ',');
        assert_eq!(stamps, [hops.to_owned()].into());
    }
}

#[test]
fn tshark_reads_arp_and_flow_state() {
    if !has_tshark() {
        return;
    }
    let overrides = [
        ("routing.protocol", "dsr"),
        ("routing.dialect", "ns2"),
        ("routing.flow_state", "true"),
        ("mac.arp", "true"),
    ];
    let (directory, _) = keep(&Scenario::parse(SCENARIO, &overrides).unwrap());
    for has_plugin in [false, true] {
        let rows = dissect(directory.path(), has_plugin);
        assert_eq!(Vec::from_iter(values(&rows, "arp.opcode", ',')), ["1", "2"]);
        assert!(values(&rows, "arp.src.proto_ipv4", ',').contains("10.0.0.1"));
        assert!(values(&rows, "dsr.fs.hopcount", ',').contains("2"));
    }
}
