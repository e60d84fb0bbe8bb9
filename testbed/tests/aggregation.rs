//! DCF's bursts with block ACKs under whole nodes, on each virtual medium.

use std::process::Command;

use hopbench_testbed::{DropCause, Scenario, Simulation, Summary, What};

const LINE: &str = r#"
medium = "packet"
duration = 60
phy.data_rate = 12
mac.timing = "hackrf"
mac.access = "dcf"
routing.protocol = "static"
channel.model = "links"
channel.link = [{ from = 0, to = 1, loss_db = 70 }, { from = 1, to = 2, loss_db = 70 }]
traffic.flow = [{ source = 0, destination = 2, payload_octets = 1400, interval_s = 0.005 }]
"#;

fn line(changes: &[(&str, &str)]) -> Simulation {
    Simulation::new(&Scenario::parse(LINE, changes).unwrap())
}

fn run(changes: &[(&str, &str)]) -> Summary {
    line(changes).finish(|_| {})
}

#[test]
fn slow_profiles_aggregate_by_default() {
    for (profile, expected) in [("chip", false), ("usrp", true), ("hackrf", true)] {
        let scenario = Scenario::parse(LINE, &[("mac.timing", profile)]).unwrap();
        assert!(
            scenario
                .to_toml()
                .contains(&format!("aggregation = {expected}"))
        );
    }
}

#[test]
fn bursts_carry_five_times_as_much_under_the_hackrf_profile() {
    for modem in ["ofdm", "gfsk"] {
        let delivered = |on| run(&[("phy.modem", modem), ("mac.aggregation", on)]).delivered;
        let (single, bursts) = (delivered("false"), delivered("true"));
        assert!(
            single > 0 && bursts >= 5 * single,
            "{modem}: {single}, {bursts}"
        );
    }
}

#[test]
fn both_modems_decode_every_frame_of_a_burst() {
    for modem in ["ofdm", "gfsk"] {
        let flow = "[{ source = 0, destination = 2, interval_s = 0.001, max_packets = 40 }]";
        let mut retries = 0;
        let summary = line(&[
            ("medium", "iq"),
            ("phy.modem", modem),
            ("traffic.flow", flow),
        ])
        .finish(|event| {
            retries += u32::from(matches!(event.what, What::Transmitted { retry: true, .. }))
        });
        // On each hop: the packets, a request and a block ACK.
        assert_eq!((summary.delivered, summary.frames_tx, retries), (40, 84, 0));
    }
}

#[test]
fn under_loss_and_a_crash_every_packet_is_traced_at_every_moment() {
    for (seed, protocol) in (1..).zip(["static", "dsr", "dsr-full", "aodv", "champ"]) {
        let mut simulation = line(&[
            ("seed", &seed.to_string()),
            ("routing.protocol", protocol),
            ("mac.timing", "usrp"),
            ("channel.link.0.frame_loss", "0.2"),
            ("channel.link.1.frame_loss", "0.2"),
            ("traffic.flow.0.interval_s", "0.1"),
            (
                "event",
                "[{ time_s = 30, action = 'crash', node = 1 }, { time_s = 35, action = 'restart', node = 1 }]",
            ),
        ]);
        for tenth in 1..=600 {
            simulation.run_until(tenth * 100_000_000, |_| {});
            let untraced = simulation.summary().dropped.remove(&DropCause::Untraced);
            assert_eq!(untraced, None, "{protocol} at {tenth}");
        }
        let summary = simulation.summary();
        assert!(summary.delivered > 200, "{protocol}: {summary:?}");
        assert!(protocol != "static" || summary.out_of_order == Some(0.0));
    }
}

#[test]
fn wireshark_dissects_a_burst() {
    if !hopbench_test_support::has_program("tshark") {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let flow = "[{ source = 0, destination = 1, interval_s = 0.001, max_packets = 2 }]";
    let mut simulation = line(&[("duration", "2"), ("traffic.flow", flow)]);
    simulation.keep(directory.path()).unwrap();
    simulation.finish(|_| {});
    simulation.close().unwrap();
    let fields = "_ws.malformed wlan.fc.type_subtype wlan.fcs.status wlan.qos.ack udp.length \
        wlan.ba.control.ba_type wlan.ba.bm wlan.seq wlan.fixed.ssc.sequence";
    let tshark = Command::new("tshark")
        .args("-n -r node-1.pcapng -o wlan.check_checksum:TRUE -T fields -E separator=,".split(' '))
        .args(fields.split(' ').flat_map(|field| ["-e", field]))
        .current_dir(directory.path())
        .output()
        .unwrap();
    let rows = String::from_utf8_lossy(&tshark.stdout);
    let first: u16 = rows.split(',').nth(7).expect("a row").parse().unwrap();
    let second = (first + 1) % 4096;
    let expected = format!(
        ",0x0028,1,0x0003,520,,,{first},\n,0x0028,1,0x0003,520,,,{second},\n\
         ,0x0018,1,,,0x0002,,,{first}\n,0x0019,1,,,0x0002,0300000000000000,,{first}\n"
    );
    assert_eq!(rows, expected);
}
