//! `hopbench decode` and `encode`, run as a user would.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use serde_json::Value;
use tempfile::{TempDir, tempdir};

const GFSK: &str = "--phy gfsk --sample-rate 1M --symbol-rate 125k";

/// An 802.11 ACK, and its FCS.
const ACK: &str = "d4000000020000000001";
const ACK_FCS: &str = "d8d6bf8f";

fn spawn(folder: &Path, arguments: &str) -> Child {
    Command::new(env!("CARGO_BIN_EXE_hopbench"))
        .args(arguments.split_whitespace())
        .current_dir(folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

struct Bench(TempDir);

impl Bench {
    /// A folder with `frames.txt` in it.
    fn new(frames: &str) -> Self {
        let bench = Self(tempdir().unwrap());
        bench.write("frames.txt", frames.as_bytes());
        bench
    }

    fn write(&self, name: &str, bytes: &[u8]) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    /// Runs a command that must end with `status`. Returns its standard output and error.
    fn run(&self, status: i32, arguments: &str) -> (Vec<u8>, String) {
        let Output {
            status: actual,
            stdout,
            stderr,
        } = spawn(self.0.path(), arguments).wait_with_output().unwrap();
        let stderr = String::from_utf8(stderr).unwrap();
        assert_eq!(actual.code(), Some(status), "{arguments}: {stderr}");
        (stdout, stderr)
    }

    fn decode(&self, arguments: &str) -> (Vec<Value>, String) {
        let (stdout, stderr) = self.run(0, &format!("decode --json {arguments}"));
        let frames = stdout
            .lines()
            .map(|line| serde_json::from_str(&line.unwrap()).unwrap());
        (frames.collect(), stderr)
    }
}

#[test]
fn what_is_encoded_is_decoded() {
    let bench = Bench::new(&format!(
        "\u{feff}# two ACKs\r\n{ACK}\r\n\r\nD4:00 00:00 02 00 00 00 00 01"
    ));
    for (signal, sending, rate_mbps) in [
        ("x.cf32 --sample-rate 20e6", "", 6.0),
        (
            "x.cs8 --sample-rate 8M --bandwidth 2M --offset -2M",
            "--rate 54",
            5.4,
        ),
        (
            "x --format ci16_be --sample-rate 25M --bandwidth 20M",
            "--rate 12",
            12.0,
        ),
        (
            "x.cu8 --phy gfsk --sample-rate 2.4M --symbol-rate 50k --index 1 --offset 300k",
            "",
            0.05,
        ),
        (
            "x.cs16 --phy gfsk --sample-rate 1M --symbol-rate 300k",
            "--no-whitening",
            0.3,
        ),
        (
            "x.cf32 --phy gfsk --sample-rate 1M --symbol-rate 100k --fec",
            "",
            0.05,
        ),
    ] {
        bench.run(0, &format!("encode frames.txt {signal} {sending}"));
        let (frames, summary) = bench.decode(signal);
        assert!(
            summary.contains("2 detected, 2 header good, 2 FCS good"),
            "{signal}: {summary}"
        );
        assert_eq!(frames.len(), 2);
        for frame in frames {
            assert_eq!(frame["psdu"], format!("{ACK}{ACK_FCS}"));
            assert_eq!(
                (&frame["length"], &frame["fcs_ok"]),
                (&14.into(), &true.into())
            );
            assert!((frame["rate_mbps"].as_f64().unwrap() - rate_mbps).abs() < 1e-9);
            assert!(
                (frame["rssi_dbfs"].as_f64().unwrap() + 14.0).abs() < 1.0,
                "{frame}"
            );
            assert!(
                ["start", "snr_db", "cfo_hz"]
                    .iter()
                    .all(|key| frame[key].is_number())
            );
        }
    }
}

#[test]
fn decoded_frames_can_be_encoded_again() {
    let bench = Bench::new("02006a");
    bench.run(0, &format!("encode frames.txt a.cf32 {GFSK} --fcs 2"));
    let (frames, _) = bench.decode(&format!("a.cf32 {GFSK}"));
    assert_eq!(frames[0]["psdu"], "02006ae479");
    assert_eq!(
        (&frames[0]["start"], &frames[0]["fcs_octets"]),
        (&1000.into(), &2.into())
    );
    bench.write("frames.json", frames[0].to_string().as_bytes());
    bench.run(0, &format!("encode frames.json b.cf32 {GFSK} --fcs 2"));
    assert!(bench.read("a.cf32") == bench.read("b.cf32"));
}

#[test]
fn a_frame_goes_through_pipes_that_stay_open() {
    let bench = Bench::new("");
    let mut encoder = spawn(bench.0.path(), &format!("encode - - --format ci8 {GFSK}"));
    let mut decoder = Command::new(env!("CARGO_BIN_EXE_hopbench"))
        .args(format!("decode - --format ci8 {GFSK}").split(' '))
        .stdin(encoder.stdout.take().unwrap())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    writeln!(encoder.stdin.as_mut().unwrap(), "{ACK}").unwrap();
    let mut lines = BufReader::new(decoder.stdout.take().unwrap()).lines();
    let line = lines.next().unwrap().unwrap();
    assert!(line.contains("FCS ok") && line.contains(ACK), "{line}");
    assert!(encoder.wait().unwrap().success() && decoder.wait().unwrap().success());
}

#[test]
fn a_truncated_file_gives_its_whole_frames_and_a_warning() {
    let bench = Bench::new(&format!("{ACK}\n{ACK}"));
    bench.run(0, &format!("encode frames.txt x.cf32 {GFSK}"));
    let bytes = bench.read("x.cf32");
    bench.write("x.cf32", &bytes[..bytes.len() - 8 * 1200 - 3]);
    let (frames, messages) = bench.decode(&format!("x.cf32 {GFSK}"));
    assert_eq!(frames.len(), 1);
    assert!(messages.contains("cut short") && messages.contains("2 header good, 1 FCS good"));
}

#[test]
fn a_hint_says_why_nothing_decodes() {
    let bench = Bench::new(ACK);
    bench.run(0, &format!("encode frames.txt good.cf32 {GFSK}"));
    bench.run(0, &format!("encode frames.txt bad.cf32 {GFSK} --has-fcs"));
    bench.write("empty.cf32", b"");
    bench.write("nan.cf32", &[0xff; 8000]);
    bench.write("loud.cs8", &[0x7f; 8000]);
    for (file, hint) in [
        ("empty.cf32", "empty"),
        ("nan.cf32", "NaN"),
        ("loud.cs8", "full scale"),
        ("good.cf32 --offset 400k", "no preamble was found"),
        ("bad.cf32", "no payload"),
    ] {
        let (_, messages) = bench.decode(&format!("{file} {GFSK}"));
        assert!(messages.contains(hint), "{file}: {messages}");
    }
}

#[test]
fn bad_input_ends_with_status_2_and_names_the_fault() {
    let bench = Bench::new(&format!("{ACK}\nxyz"));
    bench.write("x.cf32", &[0; 80]);
    bench.write("long.txt", &[b'0'; 4100]);
    for (arguments, message) in [
        ("decode missing.cf32 --sample-rate 1M", "missing.cf32"),
        ("decode . --sample-rate 1M", "directory"),
        ("decode frames.txt --sample-rate 1M", "--format"),
        ("decode x.cf32", "--sample-rate"),
        ("decode x.cf32 --sample-rate nan", "frequency"),
        ("decode x.cf32 --sample-rate 1M --phy gfsk", "--symbol-rate"),
        ("decode x.cf32 --sample-rate 1M --index 1", "--phy gfsk"),
        ("decode x.cf32 --sample-rate 1M --fec", "--phy gfsk"),
        ("decode x.cf32 --sample-rate 8M --offset 2M", "--bandwidth"),
        (
            "decode x.cf32 --sample-rate 1M --bandwidth 1.1M",
            "sample rate",
        ),
        (
            "decode x.cf32 --sample-rate 1M --pcap x.cf32",
            "overwritten",
        ),
        (
            "decode x.cf32 --sample-rate 1M --pcap - --json",
            "standard output",
        ),
        ("encode frames.txt y.cf32 --sample-rate 1M", "line 2"),
        ("encode frames.txt y.cf32 --sample-rate 1M --rate 7", "54"),
        (
            "encode long.txt y.cf32 --phy gfsk --sample-rate 1M --symbol-rate 250k",
            "2047",
        ),
        (
            "encode long.txt y.cf32 --phy gfsk --sample-rate 8M --symbol-rate 250",
            "samples long",
        ),
    ] {
        let (_, error) = bench.run(2, arguments);
        assert!(error.contains(message), "{arguments}: {error}");
    }
    assert_eq!(bench.read("x.cf32"), [0; 80]);
    bench.run(1, "decode x.cf32 --sample-rate 1M --pcap missing/x.pcapng");
}

#[test]
fn wireshark_reads_the_captures() {
    if !hopbench_test_support::has_program("tshark") {
        return;
    }
    let wlan =
        "-o wlan.check_checksum:TRUE -e wlan.ra -e wlan.fcs.status -e radiotap.dbm_antsignal";
    let wpan = "-e wpan.seq_no -e wpan.fcs_ok -e wpan-tap.bit_rate";
    for (frame, signal, sending, fields, expected) in [
        (
            ACK,
            "--sample-rate 20M",
            "",
            wlan,
            "02:00:00:00:00:01\t1\t-14",
        ),
        ("02006a", GFSK, "--fcs 2", wpan, "106\t1\t125000"),
        ("41882a3412ffff0100", GFSK, "", wpan, "42\t1\t125000"),
    ] {
        let bench = Bench::new(frame);
        bench.run(0, &format!("encode frames.txt x.cf32 {signal} {sending}"));
        bench.decode(&format!("x.cf32 {signal} --pcap x.pcapng"));
        let tshark = Command::new("tshark")
            .args(format!("-r x.pcapng -T fields {fields}").split(' '))
            .current_dir(bench.0.path())
            .output()
            .unwrap();
        // Wireshark 4.2 changed how it prints a Boolean.
        let row = String::from_utf8_lossy(&tshark.stdout).replace("True", "1");
        assert_eq!(row.trim(), expected);
    }
}
