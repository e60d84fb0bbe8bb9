//! A registered protocol works wherever a built-in one does.

use std::fs;
use std::process::Command;

use hopbench_testbed::replay::Replay;
use serde_json::Value;
use tempfile::TempDir;

/// Three hops in a line.
const LINE: &str = "
medium = 'packet'
duration = 30
channel.model = 'links'
channel.link = [
  { from = 0, to = 1, loss_db = 70 },
  { from = 1, to = 2, loss_db = 70 },
  { from = 2, to = 3, loss_db = 70 },
]
routing.protocol = 'flooding'
traffic.flow = [{ source = 0, destination = 3, interval_s = 0.1 }]
";

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.write("line.toml", LINE);
        folder
    }

    fn write(&self, name: &str, text: &str) {
        fs::write(self.0.path().join(name), text).unwrap();
    }

    /// Returns what it printed, or if it should fail, its message.
    #[track_caller]
    fn run(&self, status: i32, arguments: &str) -> String {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gossip"));
        command.args(arguments.split(' ')).current_dir(&self.0);
        let output = command.output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{output:?}");
        String::from_utf8(if status == 0 {
            output.stdout
        } else {
            output.stderr
        })
        .unwrap()
    }

    #[track_caller]
    fn json(&self, arguments: &str) -> Value {
        self.run(0, arguments).parse().unwrap()
    }
}

#[test]
fn a_scenario_chooses_it_and_its_setting_takes_effect() {
    let folder = Folder::new();
    let flooding = folder.json("run line.toml --json");
    assert!(flooding["pdr"].as_f64() > Some(0.95), "{flooding}");
    assert!(
        flooding["mean_hops"] == 3.0 && flooding["routing_tx"] == 0,
        "{flooding}"
    );
    // Both relays must repeat a packet.
    let gossip = folder.json("run line.toml --json --set routing.protocol=gossip");
    assert!(
        (gossip["pdr"].as_f64().unwrap() - 0.7 * 0.7).abs() < 0.1,
        "{gossip}"
    );
    assert_eq!(gossip["dropped"].get("untraced"), None);
    let silent = folder.json("run line.toml --json --set routing.repeat_probability=0");
    assert_eq!(silent["delivered"], 0);
}

#[test]
fn its_settings_are_checked_and_are_in_the_schema() {
    let folder = Folder::new();
    let error = folder.run(2, "check line.toml --set routing.repeat_probability=2");
    assert!(
        error.contains("routing.repeat_probability: must be from 0 to 1"),
        "{error}"
    );
    let error = folder.run(2, "check line.toml --set routing.protocol=gosip");
    assert!(error.contains("gossip"), "{error}");
    let schema = folder.json("schema");
    let keys = &schema["properties"]["routing"]["properties"];
    let names = keys["protocol"]["enum"].as_array().unwrap();
    assert!(
        ["gossip", "flooding", "aodv"]
            .iter()
            .all(|name| names.contains(&(*name).into()))
    );
    assert_eq!(keys["repeat_probability"]["type"][0], "number");
}

#[test]
fn a_kept_run_replays_exactly_and_a_program_without_the_protocol_refuses_it() {
    let folder = Folder::new();
    let changes = "--set medium=iq --set duration=3 --set routing.protocol=gossip";
    folder.run(0, &format!("run line.toml {changes} --out kept --record"));
    folder.run(0, "replay --check kept");
    folder.run(1, "replay --check kept --set routing.repeat_probability=0");
    folder.run(0, "report kept");
    // This test's own process has registered nothing.
    let error = Replay::open(folder.0.path().join("kept"), &[]).unwrap_err();
    assert!(error.to_string().contains("`gossip`"), "{error}");
}

#[test]
fn a_sweep_compares_it_with_a_built_in_protocol() {
    let folder = Folder::new();
    let study = "scenario = 'line.toml'\nseeds = 2\n\
                 vary = [{ key = 'routing.protocol', values = ['gossip', 'aodv'] }]";
    folder.write("study.toml", study);
    folder.run(0, "sweep study.toml --out swept");
    let table = fs::read_to_string(folder.0.path().join("swept/results.csv")).unwrap();
    let mut rows = table
        .lines()
        .map(|line| line.split(',').collect::<Vec<_>>());
    let pdr = rows
        .next()
        .unwrap()
        .iter()
        .position(|name| *name == "pdr")
        .unwrap();
    let rows: Vec<_> = rows.collect();
    assert_eq!(rows.len(), 4, "{table}");
    for row in rows {
        let expected = if row.contains(&"gossip") { 0.49 } else { 1.0 };
        assert!(
            (row[pdr].parse::<f64>().unwrap() - expected).abs() < 0.12,
            "{table}"
        );
    }
}
