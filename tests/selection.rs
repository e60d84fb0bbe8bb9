//! What `hopbench run` keeps of its receivers: integer samples, chosen nodes and times, and
//! channel estimates.

use std::fs;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

/// Node 0 is 47 dB over node 1's noise, and node 2 is 9 dB over it.
const NEAR_AND_FAR: &str = "
duration = 2
phy = { tx_power_dbm = 7, data_rate = 12 }
channel.exponent = 4
mobility.positions_m = [[0, 0], [4, 0], [40, 0]]
routing = { protocol = 'static', routes = [[0, 1, 2]] }
traffic.flow = [{ source = 0, destination = 2, start_s = 0.05, interval_s = 0.1 }]
";

struct Scratch(TempDir);

impl Scratch {
    fn new() -> Self {
        let scratch = Self(TempDir::new().unwrap());
        fs::write(scratch.0.path().join("net.toml"), NEAR_AND_FAR).unwrap();
        scratch
    }

    #[track_caller]
    fn hopbench(&self, arguments: &str, status: i32) -> String {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hopbench"));
        let output = command
            .current_dir(&self.0)
            .args(arguments.split(' '))
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn read(&self, name: &str) -> Option<Vec<u8>> {
        fs::read(self.0.path().join(name)).ok()
    }
}

fn objects(text: &[u8]) -> Vec<Value> {
    let objects = serde_json::Deserializer::from_slice(text).into_iter();
    objects.map(Result::unwrap).collect()
}

fn number(object: &Value, key: &str) -> f64 {
    object[key].as_f64().unwrap()
}

#[test]
fn integers_take_less_room_replay_exactly_and_decode_at_their_true_levels() {
    let scratch = Scratch::new();
    let sizes = ["ci8", "ci16", "cf32"].map(|format| {
        let run = format!("run net.toml --json --set phy.sample_format={format}");
        let recorded = scratch.hopbench(&format!("{run} --record --csi --out {format}"), 0);
        assert_eq!(recorded, scratch.hopbench(&run, 0));
        scratch.hopbench(&format!("replay {format} --check"), 0);

        let decoded = scratch.hopbench(
            &format!("decode {format}/node-1.sigmf-meta --json --csi"),
            0,
        );
        let decoded = objects(decoded.as_bytes());
        let live = objects(&scratch.read(&format!("{format}/node-1.csi.jsonl")).unwrap());
        assert!(decoded.len() >= 40 && decoded.len() == live.len() - 1);
        for (decoded, live) in decoded.iter().zip(&live[1..]) {
            for key in ["rssi_dbfs", "evm_db", "csi"] {
                assert_eq!(decoded[key], live[key]);
            }
        }
        let near = live.iter().find(|frame| frame["from"] == 0).unwrap();
        assert!((number(near, "rssi_dbfs") + 14.3).abs() < 0.5, "{near}");
        scratch
            .read(&format!("{format}/node-1.sigmf-data"))
            .unwrap()
            .len() as f64
    });
    assert!((sizes[1] / sizes[0] - 2.0).abs() < 0.1 && (sizes[2] / sizes[0] - 4.0).abs() < 0.2);
}

#[test]
fn only_the_chosen_nodes_and_time_are_recorded() {
    let scratch = Scratch::new();
    let flags = "--record --record-nodes 1,2 --record-from 0.52 --record-until 1.02";
    scratch.hopbench(&format!("run net.toml --out part {flags}"), 0);
    scratch.hopbench("replay part --check", 0);
    assert_eq!(scratch.read("part/node-0.sigmf-data"), None);
    let meta = objects(&scratch.read("part/node-2.sigmf-meta").unwrap()).remove(0);
    let times_s = meta["annotations"].as_array().unwrap().iter();
    let times_s: Vec<_> = times_s
        .map(|it| number(it, "hopbench:global_index") / 2e6)
        .collect();
    assert!((0.52..0.6).contains(&times_s[0]) && (0.9..1.02).contains(times_s.last().unwrap()));

    for flags in [
        "--record --record-nodes 3",
        "--record --record-from 2",
        "--csi --set medium=packet",
    ] {
        scratch.hopbench(&format!("run net.toml --out refused {flags}"), 2);
    }
    assert!(!scratch.0.path().join("refused").exists());
}

#[test]
fn channel_estimates_need_no_samples_and_have_the_frames_level() {
    let scratch = Scratch::new();
    for (modem, gains) in [("ofdm", 52), ("gfsk", 1)] {
        scratch.hopbench(
            &format!("run net.toml --set phy.modem={modem} --csi --out {modem}"),
            0,
        );
        assert_eq!(scratch.read(&format!("{modem}/node-1.sigmf-data")), None);
        let frames = objects(&scratch.read(&format!("{modem}/node-1.csi.jsonl")).unwrap());
        let frame = frames.iter().find(|frame| frame["from"] == 0).unwrap();
        let csi: Vec<[f64; 2]> = serde_json::from_value(frame["csi"].clone()).unwrap();
        let power = csi.iter().map(|[re, im]| re * re + im * im).sum::<f64>() / gains as f64;
        assert_eq!(csi.len(), gains);
        assert!(
            (10.0 * power.log10() - number(frame, "rssi_dbfs")).abs() < 0.5,
            "{frame}"
        );
    }
}
