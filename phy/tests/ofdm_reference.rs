//! The OFDM modem against the standard's example and other people's recordings.

use std::fs;
use std::path::Path;

use hopbench_phy::ofdm::{self, Rate};
use hopbench_phy::{Frame, Receiver, Sample, Transmitter, iq};

/// Numbers split by commas or white space, `columns` to a sample, with I and Q last.
fn parse_text(text: &str, columns: usize) -> Vec<Sample> {
    let numbers: Vec<f32> = text
        .replace(',', " ")
        .split_whitespace()
        .map(|word| word.parse().unwrap())
        .collect();
    numbers
        .chunks_exact(columns)
        .map(|row| Sample::new(row[columns - 2], row[columns - 1]))
        .collect()
}

/// A frame that a file is known to hold.
struct Known {
    file: String,
    start: u64,
    cfo_hz: f32,
    psdu: Vec<u8>,
}

fn known_frames(folder: &Path) -> Vec<Known> {
    let table = fs::read_to_string(folder.join("details.csv")).unwrap();
    let parse = |line: &str| {
        let cells: Vec<&str> = line.split(',').collect();
        let octet = |i| u8::from_str_radix(&cells[4][i..i + 2], 16).unwrap();
        Known {
            file: cells[0].to_owned(),
            start: cells[2].parse().unwrap(),
            cfo_hz: cells[3].parse().unwrap(),
            psdu: (0..cells[4].len()).step_by(2).map(octet).collect(),
        }
    };
    table
        .lines()
        .filter(|line| line.starts_with("wlan/"))
        .map(parse)
        .collect()
}

const ANNEX_G: &str = "wlan/annexg_packet.dat";

fn read_samples(folder: &Path, file: &str) -> Vec<Sample> {
    let bytes = fs::read(folder.join(file)).unwrap();
    let format = match file.rsplit('.').next().unwrap() {
        _ if file == ANNEX_G => return parse_text(str::from_utf8(&bytes).unwrap(), 3),
        "txt" | "infile" => return parse_text(str::from_utf8(&bytes).unwrap(), 2),
        "dat" => "ci16_le",
        _ => "cf32_le",
    };
    let mut reader = iq::Reader::new(&bytes[..], format.parse().unwrap());
    let mut samples = Vec::new();
    while let chunk @ [_, ..] = reader.read().unwrap() {
        samples.extend(chunk);
    }
    samples
}

fn decode(samples: &[Sample]) -> Vec<Frame> {
    let (mut receiver, mut frames) = (ofdm::Receiver::new(20e6), Vec::new());
    receiver.push(samples, &mut frames);
    receiver.gap(0, &mut frames);
    frames
}

#[test]
fn receiver_finds_every_recorded_frame() {
    let Some(folder) = hopbench_test_support::data("iq") else {
        return;
    };
    let known = known_frames(&folder);
    assert_eq!(known.len(), 162 + 1, "the recordings and Annex G");
    for known in known.chunk_by(|a, b| a.file == b.file) {
        let frames = decode(&read_samples(&folder, &known[0].file));
        for known in known {
            let place = format!("{} at {}", known.file, known.start);
            let frame = frames
                .iter()
                .find(|frame| frame.start.abs_diff(known.start) <= 4)
                .unwrap_or_else(|| panic!("no frame in {place}"));
            assert_eq!(frame.psdu, known.psdu, "{place}");
            // The FCS printed in Annex G is wrong.
            assert_eq!(frame.fcs_ok, known.file != ANNEX_G, "{place}");
            assert!(
                (frame.cfo_hz - known.cfo_hz).abs() < 4e3,
                "{place}: {}",
                frame.cfo_hz
            );
        }
    }
}

#[test]
fn transmitter_matches_annex_g() {
    let Some(folder) = hopbench_test_support::data("iq") else {
        return;
    };
    let printed = read_samples(&folder, ANNEX_G);
    let known = known_frames(&folder)
        .into_iter()
        .find(|known| known.file == ANNEX_G)
        .unwrap();

    let rate = Rate::from_mbps(36).unwrap();
    let mut transmitter = ofdm::Transmitter::new(rate);
    let mut ours = Vec::new();
    // The example's scrambler seed is 1011101, and ours counts up from 1.
    for _ in 0..0b101_1101 {
        ours.clear();
        transmitter.modulate(&known.psdu, &mut ours).unwrap();
    }

    assert_eq!(ours.len(), printed.len());
    // The standard divides its inverse FFT by 64, and prints three decimals.
    for (i, (ours, printed)) in ours.iter().zip(printed).enumerate() {
        let error = ours * 52_f32.sqrt() / 64.0 - printed;
        assert!(
            error.re.abs().max(error.im.abs()) < 0.000_51,
            "sample {i} is off by {error}"
        );
    }
}
