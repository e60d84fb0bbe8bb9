//! Rough air on both simulated media: echoes, flaws, interferers and distance.

use std::fs;

use hopbench_testbed::recording::Mode;
use hopbench_testbed::replay::assert_same;
use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{Event, Scenario, Simulation, What};
use tempfile::TempDir;

use crate::{run, text};

type Overrides<'a> = &'a [(&'a str, &'a str)];

const MEDIA: [&str; 2] = ["iq", "packet"];
const LOSS: &str = "channel.link.0.loss_db";
const PROFILE: &str = "channel.multipath";
const RATE: &str = "phy.data_rate";
const WIDE: (&str, &str) = ("phy.bandwidth_hz", "20e6");

/// Without retries, delivery shows the frame loss itself. The SNR is 103 dB less the link's loss.
const LINK: &str = r#"
duration = 40
channel = { model = "links", link = [{ from = 0, to = 1, loss_db = 90 }] }
routing = { protocol = "static", routes = [[0, 1]] }
mac.short_attempts = 1
phy.data_rate = 12
traffic.flow = [{ source = 0, destination = 1, payload_octets = 100, interval_s = 0.02 }]
"#;

fn on(medium: &str, scenario: &str, overrides: Overrides) -> Scenario {
    text(scenario, &[overrides, &[("medium", medium)]].concat())
}

fn delivery(medium: &str, overrides: Overrides) -> f64 {
    run(&on(medium, LINK, overrides)).0.pdr
}

#[track_caller]
fn assert_media_agree(overrides: Overrides) {
    let [iq, packet] = MEDIA.map(|medium| delivery(medium, overrides));
    println!("{overrides:?}: iq {iq}, packet {packet}");
    assert!(
        (0.4..0.96).contains(&iq) && (iq - packet).abs() <= 0.03,
        "{overrides:?}: {iq} and {packet}"
    );
}

#[test]
fn the_media_agree_on_echoes() {
    assert_media_agree(&[(PROFILE, "indoor-a"), (LOSS, "94")]);
    assert_media_agree(&[(PROFILE, "indoor-b"), WIDE, (RATE, "36"), (LOSS, "77")]);
    assert_media_agree(&[(PROFILE, "pedestrian-b"), WIDE, (RATE, "24"), (LOSS, "70")]);
    assert_media_agree(&[(PROFILE, "vehicular-a"), (RATE, "24"), (LOSS, "88")]);
}

#[test]
fn the_media_agree_on_echoes_under_gfsk() {
    let gfsk = ("phy.modem", "gfsk");
    assert_media_agree(&[(PROFILE, "pedestrian-b"), gfsk, (LOSS, "92")]);
}

#[test]
fn the_media_agree_on_flaws() {
    let flaws = "[{ dc_db = 20, iq_gain_db = 0.5, iq_phase_deg = 3, linewidth_hz = 20, \
                 backoff_db = 5, converter_bits = 8 }]";
    assert_media_agree(&[("flaw", flaws), (RATE, "48"), (LOSS, "81")]);
}

#[test]
fn the_media_agree_on_interferers() {
    let carrier = ("interferer", "[{ loss_db = 90, offset_hz = 3e5 }]");
    assert_media_agree(&[carrier, (PROFILE, "indoor-a"), (LOSS, "94")]);
    let bursts = "[{ kind = 'noise', loss_db = 85, burst_s = 0.002, period_s = 0.0073 }]";
    assert_media_agree(&[("interferer", bursts)]);
}

#[test]
fn a_flaw_is_only_that_of_its_nodes() {
    for medium in MEDIA {
        let with = |flaws| {
            let fast = [(RATE, "54"), (LOSS, "70"), ("duration", "1")];
            delivery(medium, &[&fast[..], &[("flaw", flaws)]].concat())
        };
        // Only the sender's amplifier matters, and only the receiver's converter.
        assert_eq!(with("[{ nodes = [0], backoff_db = -3 }]"), 0.0);
        assert_eq!(with("[{ backoff_db = -3 }, { nodes = [0] }]"), 1.0);
        assert_eq!(with("[{ nodes = [1], converter_bits = 4 }]"), 0.0);
        assert_eq!(with("[{ nodes = [0], converter_bits = 4 }]"), 1.0);
    }
}

/// The receiver has to learn the carrier from idle air, nearly all of which the medium skips.
#[test]
fn ofdm_gets_past_a_carrier_but_not_past_noise_as_strong() {
    for medium in MEDIA {
        let with = |it| delivery(medium, &[("interferer", it), ("duration", "2")]);
        assert_eq!(with("[{ loss_db = 80, offset_hz = -412e3 }]"), 1.0);
        assert_eq!(with("[{ loss_db = 80, kind = 'noise' }]"), 0.0);
    }
}

fn delivery_times_s(events: &[Event]) -> Vec<f64> {
    let is_delivery = |event: &&Event| matches!(event.what, What::Delivered { .. });
    let times = events.iter().filter(is_delivery);
    times.map(|event| event.time_ns as f64 / 1e9).collect()
}

const PAIR: &str = r#"
duration = 3
mobility.positions_m = [[0, 0], [50, 0]]
routing = { protocol = "static", routes = [[0, 1]] }
phy.data_rate = 12
traffic.flow = [{ source = 0, destination = 1, payload_octets = 100, interval_s = 0.1 }]
"#;

#[test]
fn an_interferer_silences_its_surroundings_while_it_is_on() {
    for medium in MEDIA {
        let silent_s = |at_m: &str| {
            let noise = format!("[{{ kind = 'noise', at_m = {at_m}, start_s = 1, stop_s = 2 }}]");
            let (summary, events) = run(&on(medium, PAIR, &[("interferer", &noise)]));
            // The sender finds the channel busy, and so loses nothing.
            assert_eq!(summary.pdr, 1.0, "{medium}");
            let times_s = delivery_times_s(&events);
            (times_s.array_windows().map(|[a, b]| b - a)).fold(0.0, f64::max)
        };
        assert!((1.0..1.15).contains(&silent_s("[25, 20]")), "{medium}");
        assert!(silent_s("[25, 2000]") < 0.11, "{medium}");
    }
}

#[test]
fn a_run_with_interferers_replays_and_its_directory_stands_alone() {
    let (files, directory) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    // A burst of 2 ms in every 10.
    let chirp = (0..160_000u64).map(|i| if i < 32_000 { (i * i / 64) as u8 } else { 0 });
    fs::write(files.path().join("burst.cs8"), Vec::from_iter(chirp)).unwrap();
    let rough = r#"
        channel.multipath = "indoor-b"
        flaw = [{ nodes = [1], dc_db = 20, linewidth_hz = 5, converter_bits = 8 }]
        [[interferer]]
        at_m = [30, 60]
        offset_hz = "300 kHz"
        [[interferer]]
        kind = "recording"
        file = "burst.cs8"
        sample_rate_hz = 8e6
        offset_hz = 1e6
        at_m = [0, 10]
        start_s = 0.199
        stop_s = 0.4
    "#;
    let path = files.path().join("rough.toml");
    fs::write(&path, format!("{PAIR}{rough}")).unwrap();
    let open = |power_dbm| {
        let overrides = [("duration", "1"), ("interferer.1.power_dbm", power_dbm)];
        Scenario::open(&path, &overrides).unwrap()
    };
    let (mut simulation, mut events) = (Simulation::new(&open("0")), Vec::new());
    simulation.keep(&directory).unwrap();
    simulation.record(Some(Mode::Bursts)).unwrap();
    let summary = simulation.finish(|event| events.push(event.clone()));
    simulation.close().unwrap();
    assert!(summary.delivered >= 5, "{summary:?}");
    assert_ne!(
        delivery_times_s(&events),
        delivery_times_s(&run(&open("-100")).1)
    );
    drop(files);
    assert_same(&directory);
    let stored = RunDir::open(&directory).unwrap().scenario(&[]).unwrap();
    assert_eq!(delivery_times_s(&run(&stored).1), delivery_times_s(&events));
}

#[test]
fn a_packet_is_later_by_its_flight_and_its_ack_is_waited_for() {
    for medium in MEDIA {
        let at = |positions_m, more: Overrides| {
            let far = [
                ("channel.model", "free-space"),
                ("phy.tx_power_dbm", "60"),
                ("mobility.positions_m", positions_m),
                WIDE,
            ];
            let (_, events) = run(&on(medium, PAIR, &[&far, more].concat()));
            let is_retry = |it: &&Event| matches!(it.what, What::Transmitted { retry: true, .. });
            let retries = events.iter().filter(is_retry).count();
            (delivery_times_s(&events)[0], retries)
        };
        let (near, far) = ("[[0, 0], [100, 0]]", "[[0, 0], [30100, 0]]");
        let ((near_s, _), (far_s, retries)) = (at(near, &[]), at(far, &[]));
        assert!((far_s - near_s - 100e-6).abs() < 4e-6, "{medium}: {far_s}");
        assert_eq!(retries, 0, "{medium}");
        assert!(at(far, &[("mac.range_m", "0")]).1 > 20, "{medium}");
        assert!((at(far, &[("version", "1")]).0 - near_s).abs() < 4e-6);
    }
}

#[test]
fn the_code_carries_gfsk_where_plain_frames_are_lost() {
    for medium in MEDIA {
        let with = |fec| {
            let gfsk = [("phy.modem", "gfsk"), (LOSS, "102"), ("duration", "2")];
            delivery(medium, &[&gfsk[..], &[("phy.fec", fec)]].concat())
        };
        assert!(with("true") > 0.95 && with("false") < 0.5, "{medium}");
    }
}

#[test]
fn impossible_air_is_refused_by_its_key() {
    let refusal = |overrides: Overrides| Scenario::parse(LINK, overrides).unwrap_err().key.unwrap();
    for (table, keys, key) in [
        ("flaw", "nodes = [2]", "nodes"),
        ("flaw", "converter_bits = 0", "converter_bits"),
        ("flaw", "full_scale_db = 30", "full_scale_db"),
        ("flaw", "converter_bits = 8, dc_db = 50", "dc_db"),
        ("flaw", "linewidth_hz = nan", "linewidth_hz"),
        ("interferer", "at_m = [0, 0]", "loss_db"),
        ("interferer", "loss_db = 0, offset_hz = 2e6", "offset_hz"),
        ("interferer", "loss_db = 0, burst_s = 1", "period_s"),
        (
            "interferer",
            "loss_db = 0, burst_s = 2, period_s = 1",
            "burst_s",
        ),
        ("interferer", "loss_db = 0, kind = 'recording'", "file"),
        (
            "interferer",
            "loss_db = 0, kind = 'recording', file = 'absent.wav'",
            "file",
        ),
    ] {
        let list = format!("[{{ {keys} }}]");
        assert_eq!(refusal(&[(table, &list)]), format!("{table}.0.{key}"));
    }
    let echoes = (PROFILE, "indoor-a");
    assert_eq!(refusal(&[echoes, ("channel.fading", "rician")]), PROFILE);
    let doppler = "channel.doppler_hz";
    assert_eq!(refusal(&[echoes, (doppler, "1e4")]), doppler);
    let wavelan = [echoes, ("medium", "packet"), ("phy.modem", "wavelan")];
    assert_eq!(refusal(&wavelan), PROFILE);
}
