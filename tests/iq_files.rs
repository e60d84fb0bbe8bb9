//! `hopbench decode` on the files that other programs write.

use std::fs;
use std::process::Command;

use hopbench_phy::iq::Writer;
use hopbench_phy::{Sample, Transmitter, frontend, ofdm};
use serde_json::{Value, json};
use tempfile::TempDir;

/// An 802.11 ACK with its FCS.
const ACK: &[u8] = b"\xd4\0\0\0\x02\0\0\0\0\x01\xd8\xd6\xbf\x8f";

const DATATYPES: [&str; 14] = [
    "f32_le", "f32_be", "f64_le", "f64_be", "i32_le", "i32_be", "i16_le", "i16_be", "u32_le",
    "u32_be", "u16_le", "u16_be", "i8", "u8",
];

/// Frames of 560 samples at samples 200 and 1200, of 2000.
fn two_frames() -> Vec<Sample> {
    let mut samples = Vec::new();
    for start in [200, 1200] {
        samples.resize(start, Sample::ZERO);
        let mut transmitter = ofdm::Transmitter::new(ofdm::Rate::from_mbps(24).unwrap());
        transmitter.modulate(ACK, &mut samples).unwrap();
    }
    samples.resize(2000, Sample::ZERO);
    samples.iter().map(|sample| sample * 0.2).collect()
}

fn bytes(samples: &[Sample], format: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    (Writer::new(&mut bytes, format.parse().unwrap()).write(samples)).unwrap();
    bytes
}

fn meta(datatype: &str) -> Value {
    let global = json!({"core:datatype": datatype, "core:version": "1.2.5", "core:sample_rate": 20e6, "x:y": [1]});
    json!({"global": global, "captures": [], "annotations": []})
}

struct Folder(TempDir);

impl Folder {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) -> &Self {
        fs::write(self.0.path().join(name), bytes).unwrap();
        self
    }

    fn sigmf(&self, meta: &Value, data: &[u8]) -> &Self {
        self.write("a.sigmf-meta", meta.to_string())
            .write("a.sigmf-data", data)
    }

    #[track_caller]
    fn run(&self, arguments: &str, status: i32) -> (Vec<Value>, String) {
        let output = Command::new(env!("CARGO_BIN_EXE_hopbench"))
            .current_dir(&self.0)
            .args(["decode", "--json"].into_iter().chain(arguments.split(' ')))
            .output()
            .unwrap();
        let messages = String::from_utf8(output.stderr).unwrap();
        assert_eq!(
            output.status.code(),
            Some(status),
            "{arguments}: {messages}"
        );
        let lines = str::from_utf8(&output.stdout).unwrap().lines();
        (lines.map(|line| line.parse().unwrap()).collect(), messages)
    }

    /// Checks where good frames start, and the warning or that there is none.
    #[track_caller]
    fn finds(&self, arguments: &str, starts: &[u64], warning: Option<&str>) -> Vec<Value> {
        let (frames, messages) = self.run(arguments, 0);
        assert_eq!(frames.len(), starts.len(), "{arguments}: {messages}");
        for (frame, start) in frames.iter().zip(starts) {
            assert_eq!(frame["fcs_ok"], true);
            assert!(
                frame["start"].as_u64().unwrap().abs_diff(*start) < 8,
                "{frame}"
            );
        }
        assert_eq!(
            messages.contains("warning"),
            warning.is_some(),
            "{messages}"
        );
        assert!(messages.contains(warning.unwrap_or("")), "{messages}");
        frames
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, words: &str) {
        let (_, messages) = self.run(arguments, 2);
        assert!(messages.contains(words), "{arguments}: {messages}");
    }
}

const BOTH: &[u64] = &[200, 1200];

#[test]
fn every_complex_datatype_by_any_of_its_names() {
    let folder = Folder::new();
    let names = ["a.sigmf-meta", "a.sigmf-data", "a"].iter().cycle();
    for (datatype, name) in DATATYPES.iter().zip(names) {
        let datatype = format!("c{datatype}");
        let frames = (folder.sigmf(&meta(&datatype), &bytes(&two_frames(), &datatype)))
            .finds(name, BOTH, None);
        assert_eq!(frames[0]["rate_mbps"], 24.0);
        assert!((frames[0]["rssi_dbfs"].as_f64().unwrap() + 14.0).abs() < 0.5);
    }
}

#[test]
fn every_real_datatype_at_an_intermediate_frequency() {
    let mut config = frontend::Config::new(20e6, 5e6);
    config.offset_hz = 5e6;
    let modem = Box::new(ofdm::Transmitter::new(ofdm::Rate::from_mbps(24).unwrap()));
    let mut signal = vec![Sample::ZERO; 1000];
    frontend::transmitter(modem, &config)
        .unwrap()
        .modulate(ACK, &mut signal)
        .unwrap();
    signal.resize(5000, Sample::ZERO);
    let pair = |[one, other]: &[Sample; 2]| Sample::new(one.re, other.re) * 0.2;
    let pairs: Vec<_> = signal.as_chunks().0.iter().map(pair).collect();
    let folder = Folder::new();
    for datatype in DATATYPES {
        folder.sigmf(
            &meta(&format!("r{datatype}")),
            &bytes(&pairs, &format!("c{datatype}")),
        );
        folder.finds("a --bandwidth 5M --offset 5M", &[1064], None);
    }
    folder.refuses("a", "real samples");
}

#[test]
fn one_channel_of_several_must_be_picked() {
    let mut meta = meta("ci16_le");
    meta["global"]["core:num_channels"] = 3.into();
    let samples = two_frames()
        .into_iter()
        .flat_map(|sample| [Sample::ZERO, sample, Sample::ZERO]);
    let folder = Folder::new();
    folder.sigmf(&meta, &bytes(&samples.collect::<Vec<_>>(), "ci16_le"));
    folder.refuses("a", "--channel");
    folder.refuses("a --channel 3", "no channel 3");
    folder.finds("a --channel 1", BOTH, None);
    folder.finds("a --channel 2", &[], None);
}

#[test]
fn captures_have_headers_and_break_the_stream_only_where_samples_were_lost() {
    let data = bytes(&two_frames(), "ci16_le");
    let file = [
        b"abc",
        &data[..1600],
        b"header!",
        &data[1600..4000],
        &data[4000..],
        b"tail.",
    ]
    .concat();
    let mut meta = meta("ci16_le");
    meta["global"]["core:dataset"] = "foreign.bin".into();
    meta["global"]["core:trailing_bytes"] = 5.into();
    meta["global"]["core:offset"] = 7000.into();
    meta["captures"] = json!([
        {"core:sample_start": 7000, "core:global_index": 50, "core:header_bytes": 3},
        {"core:sample_start": 7400.0, "core:global_index": 450, "core:header_bytes": 7},
        {"core:sample_start": 8000, "core:global_index": 20_001_050},
    ]);
    let folder = Folder::new();
    folder
        .write("foreign.bin", file)
        .write("a.sigmf-meta", meta.to_string());
    let frames = folder.finds("a.sigmf-meta", BOTH, None);
    assert!((frames[1]["time_s"].as_f64().unwrap() - 1.00006).abs() < 1e-6);

    meta["captures"][1]["core:global_index"] = 451.into();
    folder
        .write("a.sigmf-meta", meta.to_string())
        .finds("a", &[1200], None);
}

fn archive(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (path, bytes) in members {
        let mut header = tar::Header::new_ustar();
        header.set_size(bytes.len() as u64);
        builder.append_data(&mut header, path, *bytes).unwrap();
    }
    builder.into_inner().unwrap()
}

#[test]
fn archives_of_one_recording_or_several() {
    let (meta, data) = (meta("cf32_le").to_string(), bytes(&two_frames(), "cf32_le"));
    let members = [
        ("notes.txt", b"hello".as_slice()),
        ("x/one.sigmf-meta", meta.as_bytes()),
        ("x/one.sigmf-data", &data),
        ("x/y/two.sigmf-data", &data[8000..]),
        ("x/y/two.sigmf-meta", meta.as_bytes()),
    ];
    let folder = Folder::new();
    let single = archive(&members[..3]);
    folder
        .write("a.sigmf", &single)
        .finds("a.sigmf", BOTH, None);
    folder
        .write("a.sigmf", &single[..2560 + 8000])
        .finds("a.sigmf", &[200], Some("cut short"));
    folder
        .write("a.sigmf", archive(&members))
        .refuses("a.sigmf", "x/one, x/y/two");
    folder.finds("a.sigmf --recording two", &[200], None);
    folder.refuses("a.sigmf --recording three", "no such recording");
    folder.write("a.sigmf", &data).refuses("a.sigmf", "archive");
}

#[test]
fn metadata_is_read_in_any_encoding_and_never_guessed() {
    let (folder, data) = (Folder::new(), bytes(&two_frames(), "ci8"));
    let text = format!("\u{feff}{:#}", meta("ci8")).replace('\n', "\r\n");
    folder
        .write("a.sigmf-data", &data)
        .refuses("a.sigmf-data", "--format");
    folder.write("a.sigmf-meta", &text).finds("a", BOTH, None);
    let wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    folder.write("a.sigmf-meta", wide).finds("a", BOTH, None);
    folder.finds(
        "a --sample-rate 10M",
        BOTH,
        Some("states its sample rate as 20000000"),
    );
    folder.refuses("a --pcap a.sigmf-data", "overwritten");
    for (key, value, words) in [
        ("core:sample_rate", Value::Null, "--sample-rate"),
        ("core:sample_rate", json!(-1), "sample rate"),
        ("core:datatype", json!("cf32"), "_le or _be"),
        ("core:version", json!("2.0.0"), "SigMF 2"),
        ("core:num_channels", json!(0), "num_channels"),
        ("core:dataset", json!("../a.sigmf-data"), "without a path"),
        ("core:dataset", json!("gone.bin"), "gone.bin"),
        ("core:metadata_only", json!(true), "no samples"),
    ] {
        let mut meta = meta("ci8");
        meta["global"][key] = value;
        folder.sigmf(&meta, &data).refuses("a", words);
    }
}

fn wav(coding: u16, bits: u16, data: &[u8], stated: usize) -> Vec<u8> {
    let words = |words: &[u16]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<_>>()
    };
    let parts: [&[u8]; 8] = [
        b"RIFF\0\0\0\0WAVEfmt \x10\0\0\0",
        &words(&[coding, 2]),
        &20_000_000u32.to_le_bytes(),
        &words(&[0, 0, bits / 4, bits]),
        b"auxi\x03\0\0\0odd\0data",
        &(stated as u32).to_le_bytes(),
        data,
        if stated == data.len() {
            b"LIST\x01\0\0\0x"
        } else {
            b""
        },
    ];
    parts.concat()
}

#[test]
fn wav_in_each_of_the_sample_types_of_sdrpp() {
    let folder = Folder::new();
    for (coding, bits, format) in [
        (1, 8, "cu8"),
        (1, 16, "ci16_le"),
        (1, 32, "ci32_le"),
        (3, 32, "cf32_le"),
    ] {
        let data = bytes(&two_frames(), format);
        folder
            .write("a.wav", wav(coding, bits, &data, data.len()))
            .finds("a.wav", BOTH, None);
        folder
            .write("a.wav", wav(coding, bits, &data, 0))
            .finds("a.wav", BOTH, Some("not closed"));
        let half = wav(coding, bits, &data[..data.len() / 2], data.len());
        folder
            .write("a.wav", half)
            .finds("a.wav", &[200], Some("1000 samples of at least 2000"));
    }
    folder
        .write("a.wav", wav(1, 24, &[0; 6], 6))
        .refuses("a.wav", "24 bits");
    folder
        .write("a.wav", &wav(1, 16, &[], 0)[..30])
        .refuses("a.wav", "ends before");
    folder
        .write("a.wav", [0; 100])
        .refuses("a.wav", "WAV header");
}

#[test]
fn a_file_cut_between_samples_warns_too() {
    let (folder, data) = (Folder::new(), bytes(&two_frames(), "cu8"));
    folder.write("a.cu8", &data[..2 * 1650]);
    folder.finds("a.cu8 --sample-rate 20M", &[200], Some("within a frame"));
    let mut meta = meta("cu8");
    meta["annotations"] = json!([{"core:sample_start": 1200, "core:sample_count": 560}]);
    folder
        .sigmf(&meta, &data[..2000])
        .finds("a", &[200], Some("cut short"));
}

#[test]
fn the_hash_is_checked() {
    // FIPS 180's example, of "abc".
    const SHA512: &str = "DDAF35A193617ABACC417349AE20413112E6FA4E89A97EA20A9EEEE64B55D39A\
                          2192992A274FC1A836BA3C23A3FEEBBD454D4423643CE80E2A9AC94FA54CA49F";
    let mut meta = meta("ci8");
    meta["global"]["core:sha512"] = SHA512.into();
    meta["global"]["core:trailing_bytes"] = 1.into();
    Folder::new().sigmf(&meta, b"abc").finds("a", &[], None);
    Folder::new()
        .sigmf(&meta, b"abd")
        .finds("a", &[], Some("sha512"));
}

#[test]
fn the_sigmf_logo_is_whole_and_is_no_iq() {
    let Some(logo) = hopbench_test_support::data("iq/sigmf/sigmf_logo") else {
        return;
    };
    let folder = Folder::new();
    for part in ["sigmf-meta", "sigmf-data"] {
        folder.write(
            &format!("a.{part}"),
            fs::read(logo.with_extension(part)).unwrap(),
        );
    }
    folder.refuses("a --channel 1", "real samples");
    let (_, messages) = folder.run("a --channel 1 --offset 12k --bandwidth 10k", 0);
    assert!(messages.starts_with("288000 samples"), "{messages}");
}
