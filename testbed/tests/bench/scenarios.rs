//! Reading, checking and writing scenarios.

use hopbench_routing::Protocol;
use hopbench_testbed::Scenario;

use crate::{built_in, run, text};

const BASE: &str = "medium = \"packet\"
[mobility]
positions_m = [[0, 0], [30, 0]]
[[traffic.flow]]
source = 0
destination = 1
";

#[test]
fn the_settings_in_force_give_the_same_run() {
    for name in Protocol::PRESETS {
        let scenario = built_in(
            "demo",
            &[
                ("medium", "packet"),
                ("routing.protocol", name),
                ("seed", "5"),
            ],
        );
        let copy = text(&scenario.to_toml(), &[]);
        assert_eq!(copy.to_toml(), scenario.to_toml());
        assert_eq!(run(&copy).0, run(&scenario).0, "{name}");
    }
}

#[test]
fn every_built_in_scenario_opens_and_describes_itself() {
    for (name, _) in Scenario::built_in() {
        assert!(!built_in(name, &[]).description().is_empty(), "{name}");
    }
}

#[test]
fn a_fault_is_given_with_its_key_and_line() {
    let cases = [
        (
            "intervall_s = 1",
            7,
            "traffic.flow.0.intervall_s",
            "did you mean `interval_s`?",
        ),
        (
            "interval_s = -1",
            7,
            "traffic.flow.0.interval_s",
            "is -1, but must be from",
        ),
        ("interval_s = nan", 7, "traffic.flow.0.interval_s", "is NaN"),
        (
            "payload_octets = 5000",
            7,
            "traffic.flow.0.payload_octets",
            "MTU is 4059",
        ),
        (
            "[[traffic.flow]]\nsource = 2",
            8,
            "traffic.flow.1.source",
            "there is no node 2",
        ),
        (
            "[phy]\nmodem = \"lora\"",
            8,
            "phy.modem",
            "choose from ofdm, gfsk",
        ),
        (
            "count = -1",
            7,
            "traffic.flow.0.count",
            "is -1, but must be a whole number",
        ),
        (
            "interval_s = \"5m\"",
            7,
            "traffic.flow.0.interval_s",
            "ms, us",
        ),
        (
            "[phy]\nfrequency_hz = \"2,4 GHz\"",
            8,
            "phy.frequency_hz",
            "is not a number",
        ),
        (
            "[phy]\nfrequency = 9e8",
            8,
            "phy.frequency",
            "did you mean `frequency_hz`?",
        ),
        (
            "[channel]\nfading = \"raleigh\"",
            8,
            "channel.fading",
            "did you mean `rayleigh`?",
        ),
        (
            "[[channel]]",
            7,
            "channel",
            "is a list, but must be a table",
        ),
        ("[event]\ntime_s = 1", 7, "event", "headed [[like.this]]"),
        ("[phy]\ndata_rate = 11", 8, "phy.data_rate", "must be 6, 9"),
        (
            "[routing]\nprotocol = \"olsr\"",
            8,
            "routing.protocol",
            "unknown protocol `olsr`",
        ),
        (
            "[routing]\npromiscous = true",
            8,
            "routing.promiscous",
            "did you mean `promiscuous`?",
        ),
        (
            "[routing]\njitter_s = \"soon\"",
            8,
            "routing.jitter_s",
            "is not a number, plain or in s, ms",
        ),
        (
            "[routing]\nsend_buffer_s = 0",
            8,
            "routing.send_buffer_s",
            "is 0, but must be",
        ),
        (
            "[[event]]\ntime_s = 1\naction = \"crash\"\nnode = 9",
            10,
            "event.0.node",
            "there is no node 9",
        ),
        (
            "[[event]]\ntime_s = 1\naction = \"crash\"\nnode = 1\nfor_s = 2",
            7,
            "event.0",
            "unknown key `for_s`",
        ),
        (
            "[[channel.link]]\nfrom = 0\nto = 1\nloss_db = [[2, 80], [1, 90]]",
            10,
            "channel.link.0.loss_db",
            "times must rise",
        ),
    ];
    for (extra, line, key, problem) in cases {
        let error = Scenario::parse(&format!("{BASE}{extra}"), &[]).unwrap_err();
        assert!(
            error.line == Some(line)
                && error.key.as_deref() == Some(key)
                && error.problem.contains(problem),
            "{error}"
        );
    }
    assert_eq!(
        Scenario::parse("seed = 1\nduration = = 2", &[])
            .unwrap_err()
            .line,
        Some(2)
    );
    let bare = Scenario::parse("duration = 2 min", &[]).unwrap_err();
    assert!(
        bare.problem.contains("in quotes, as in \"2 min\""),
        "{bare}"
    );
    let newer = Scenario::parse("version = 3\nkey_of_the_future = 1", &[]).unwrap_err();
    assert!(newer.problem.contains("reads up to 2"), "{newer}");
}

#[test]
fn a_fault_in_an_override_does_not_blame_the_file() {
    for (key, value) in [
        ("duration", "-1"),
        ("traffic.flow.1.source", "0"),
        ("medium.kind", "iq"),
        ("phy.modm", "gfsk"),
    ] {
        let error = Scenario::parse(BASE, &[(key, value)]).unwrap_err();
        assert_eq!((error.file, error.key.as_deref()), (None, Some(key)));
    }
}

#[test]
fn a_key_of_another_protocol_is_checked_and_left_out() {
    let aodv = |value| {
        Scenario::parse(
            BASE,
            &[
                ("routing.protocol", "aodv"),
                ("routing.primary_paths", value),
            ],
        )
    };
    assert!(!aodv("7").unwrap().to_toml().contains("primary_paths"));
    assert!(aodv("0").is_err());
}

#[test]
fn a_path_is_relative_to_the_file_that_names_it() {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(
        directory.path().join("a.movement"),
        "$node_(0) set X_ 1\n$node_(0) set Y_ 2",
    )
    .unwrap();
    std::fs::write(
        directory.path().join("a.toml"),
        "mobility.file = \"a.movement\"",
    )
    .unwrap();
    assert!(
        Scenario::open(directory.path().join("a.toml"), &[])
            .unwrap()
            .to_toml()
            .contains("nodes = 1")
    );
}

/// Whatever passes the checks must run.
#[test]
fn no_extreme_number_panics() {
    let settings: toml::Table = text(BASE, &[("duration", "0.3")])
        .to_toml()
        .parse()
        .unwrap();
    let tables =
        ["phy", "channel", "mac", "routing", "mobility"].map(|name| (name, &settings[name]));
    let mut ran = 0;
    for (name, table) in tables
        .into_iter()
        .chain([("traffic.flow.0", &settings["traffic"]["flow"][0])])
    {
        for (key, _) in table
            .as_table()
            .unwrap()
            .iter()
            .filter(|(_, value)| value.is_float() || value.is_integer())
        {
            for value in [
                "0",
                "-1",
                "1",
                "1e-300",
                "100",
                "1e6",
                "9223372036854775807",
                "inf",
            ] {
                let overrides = [
                    ("duration", "0.3"),
                    ("channel.fading", "rician"),
                    (&format!("{name}.{key}"), value),
                ];
                if let Ok(scenario) = Scenario::parse(BASE, &overrides) {
                    run(&scenario);
                    ran += 1;
                }
            }
        }
    }
    assert!(ran > 100);
}

#[test]
fn units_and_letter_case_change_no_setting() {
    for (key, written, plain) in [
        ("phy.frequency_hz", "915 MHz", "915e6"),
        ("phy.frequency_hz", "2.4G", "2.4e9"),
        ("phy.frequency_hz", "433.92mhz", "433920000"),
        ("phy.tx_power_dbm", "100 mW", "20"),
        ("phy.noise_dbm", "−95 dBm", "-95"),
        ("duration", "1.5 min", "90"),
        ("routing.jitter_s", "250ms", "0.25"),
        ("routing.jitter_s", "1e3 μs", "0.001"),
        ("traffic.flow.0.payload_octets", "64 bytes", "64"),
        ("traffic.flow.0.jitter", "50%", "0.5"),
        ("mobility.speed_mps", r#"[0, "36 km/h"]"#, "[0, 10]"),
        (
            "mobility.positions_m",
            r#"[[0, "0"], ["1.2 km", "30 m"]]"#,
            "[[0, 0], [1200, 30]]",
        ),
        (
            "channel.link",
            r#"[{from=0, to=1, loss_db=[["500 ms", "80 dB"]], frame_loss="5 %"}]"#,
            "[{from=0, to=1, loss_db=[[0.5, 80]], frame_loss=0.05}]",
        ),
        (
            "event",
            r#"[{time_s="2 s", action="Crash", node=1}]"#,
            r#"[{time_s=2, action="crash", node=1}]"#,
        ),
        ("phy.modem", "GFSK", "gfsk"),
        ("channel.model", "Two-Ray", "two-ray"),
        ("routing.protocol", "AODV-SD", "aodv-sd"),
        ("routing.dialect", "NS2", "ns2"),
        ("mac.rts", "True", "true"),
    ] {
        let settings = |value| text(BASE, &[(key, value)]).to_toml();
        assert_eq!(settings(written), settings(plain), "{key}");
        assert_ne!(settings(plain), text(BASE, &[]).to_toml(), "{key}");
    }
}

#[test]
fn what_would_never_happen_draws_a_warning_unless_the_run_was_cut_short() {
    let text = "mobility.nodes = 2\nevent = [{ time_s = '2 min', action = 'crash', node = 1 }]";
    let warnings = |overrides| Scenario::parse(text, overrides).unwrap().warnings();
    assert!(warnings(&[])[0].starts_with("event.0 is at 120 s"));
    assert!(warnings(&[("duration", "5")]).is_empty());
    assert!(warnings(&[("event.0.time_s", "59")]).is_empty());
}

#[test]
fn odd_line_ends_are_read_and_odd_spaces_and_empty_traffic_are_named() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let open = |text: &str| {
        std::fs::write(&file, text).unwrap();
        Scenario::open(&file, &[])
    };
    let scenario = open("# A comment\rduration = 3\rmobility.nodes = 2\r").unwrap();
    assert_eq!(scenario.duration(), 3_000_000_000);
    let error = open("\nduration\u{a0}= 3").unwrap_err();
    assert!(error.line == Some(2) && error.problem.contains("no-break space"));
    std::fs::write(&file, "# Nothing else\n").unwrap();
    let error = Scenario::open("ns2", &[("traffic.file", file.path().to_str().unwrap())]);
    assert_eq!(error.unwrap_err().problem, "has no traffic");
}
