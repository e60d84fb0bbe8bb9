//! The command on stand-in radios, through the real libSoapySDR and Debian's HackRF module.
//!
//! The machine may stall at any moment, and frames are then lost as they would be on the air. So a
//! test waits until something has happened, and never expects it within a time.

#[path = "../accounts/mod.rs"]
mod accounts;
mod causes;
mod doctor;
mod emulation;
mod guards;
mod levels;
mod models;
mod network;
mod replay;
mod setup;
#[path = "../stand_ins/mod.rs"]
mod stand_ins;

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};

use hopbench_testbed::run_dir::RunDir;
use hopbench_testbed::{LinkReading, NodeId};
use serde_json::Value;

use self::stand_ins::{Bench, wait_until};

const HOPBENCH: &str = env!("CARGO_BIN_EXE_hopbench");

/// Narrow and slow, to spare the CPU, and with room for a busy host.
const FRUGAL: &str = "
duration = 600
medium = 'radio'
phy = { frequency_hz = 915e6, bandwidth_hz = 5e5, data_rate = 12, symbol_rate_hz = 1.25e5 }
routing.protocol = 'static'
radio.transmit = true
radio.host_delay_s = 0.04
";

/// A flow of small packets from node 0.
fn flow(destination: usize, rest: &str) -> String {
    format!(
        "[[traffic.flow]]\nsource = 0\ndestination = {destination}\npayload_octets = 20\n{rest}\n"
    )
}

/// Writes a scenario for all the bench's radios, and returns the command that takes it.
fn command(bench: &Bench, subcommand: &str, tables: &str, settings: &[&str]) -> Command {
    let node = |driver| {
        let extras = match driver {
            "hackrf" => "sample_rate_hz = 4e6",
            "other" => "rx_gains_db.PGA = 30\ntx_gains_db.PGA = 50",
            _ => "",
        };
        format!("[[radio.node]]\ndevice = 'driver={driver}'\n{extras}\n")
    };
    let nodes: String = bench.drivers().map(node).collect();
    fs::write(
        bench.path().join("bench.toml"),
        format!("{FRUGAL}{nodes}{tables}"),
    )
    .unwrap();
    let mut command = bench.command(HOPBENCH);
    command.args([subcommand, "bench.toml", "--json"]);
    command.args(settings.iter().flat_map(|setting| ["--set", setting]));
    command
}

fn stderr(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into()
}

/// A run that goes on until it is stopped.
struct Run {
    child: Child,
    air: PathBuf,
}

impl Run {
    fn start(bench: &Bench, tables: &str, settings: &[&str]) -> Self {
        Self::spawn(bench, command(bench, "run", tables, settings))
    }

    fn spawn(bench: &Bench, mut command: Command) -> Self {
        let air = bench.path().to_owned();
        command.stdout(File::create(air.join("stdout")).unwrap());
        command.stderr(File::create(air.join("stderr")).unwrap());
        let child = command.stdin(Stdio::null()).spawn().unwrap();
        Self { child, air }
    }

    /// Nobody asked for it.
    fn directory(&self) -> PathBuf {
        self.air.join("runs/bench-001")
    }

    fn stderr(&self) -> String {
        fs::read_to_string(self.air.join("stderr")).unwrap()
    }

    /// The events so far that have all these fields.
    fn events(&self, fields: &Value) -> Vec<Value> {
        let events = lines(&self.directory().join("events.jsonl")).into_iter();
        let fields = fields.as_object().unwrap();
        events
            .filter(|event| fields.iter().all(|(key, value)| event[key] == *value))
            .collect()
    }

    /// Waits for one more such event than there has been.
    #[track_caller]
    fn await_next(&mut self, fields: &Value) {
        self.await_count(fields, self.events(fields).len() + 1);
    }

    #[track_caller]
    fn await_count(&mut self, fields: &Value, count: usize) {
        wait_until(&format!("{count} of {fields}"), || {
            assert_eq!(self.child.try_wait().unwrap(), None, "{}", self.stderr());
            self.events(fields).len() >= count
        });
    }

    /// Waits until a node has heard an ACK or a block ACK that was meant for it.
    #[track_caller]
    fn await_answer(&self, node: usize) {
        let address = format!("0268620000{node:02x}");
        let is_answer = |entry: Value| {
            let psdu = entry["psdu"].as_str().unwrap_or_default();
            (entry["call"] == "heard" && entry["node"] == node)
                && (["d4", "94"].contains(&&psdu[..2]) && psdu[8..20] == address)
        };
        wait_until(&format!("node {node} has an answer"), || {
            lines(&self.directory().join("tape.jsonl"))
                .into_iter()
                .any(is_answer)
        });
    }

    /// Each node's neighbours and their levels, once it has been stopped.
    fn levels(&self) -> Vec<Vec<(NodeId, f32)>> {
        let directory = RunDir::open(self.directory()).unwrap();
        let last = directory.updates().unwrap().last().unwrap().unwrap();
        let level = |link: &LinkReading| Some((link.neighbor, link.rssi_dbm?));
        (last.snapshot.nodes.iter())
            .map(|node| node.links.iter().filter_map(level).collect())
            .collect()
    }

    /// Ends it with a signal, and returns its figures.
    fn stop(&mut self, signal: &str) -> Value {
        let kill = format!("kill -{signal} {}", self.child.id());
        assert!(
            Command::new("sh")
                .args(["-c", &kill])
                .status()
                .unwrap()
                .success()
        );
        assert_eq!(self.child.wait().unwrap().code(), Some(1));
        assert!(
            self.stderr().ends_with("error: interrupted\n"),
            "{}",
            self.stderr()
        );
        let summary = read_json(&self.air.join("stdout"));
        assert_eq!(summary, read_json(&self.directory().join("summary.json")));
        accounts::assert_balanced(&summary);
        summary
    }
}

impl Drop for Run {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

fn read_json(path: &Path) -> Value {
    serde_json::from_slice(&fs::read(path).unwrap()).unwrap()
}

/// The whole lines of a file that may be growing.
fn lines(path: &Path) -> Vec<Value> {
    let text = fs::read_to_string(path).unwrap_or_default();
    (text
        .lines()
        .filter_map(|line| serde_json::from_str(line).ok()))
    .collect()
}
