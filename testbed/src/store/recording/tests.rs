//! Recording as on the air: an unbroken stream, and a disk that nobody waits for.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use hopbench_mac::Rate;
use hopbench_phy::channel::Noise;
use hopbench_phy::{Frame, Sample};
use rand::RngExt;
use tempfile::TempDir;

use super::Mode;
use super::recorder::TrackWriter;
use super::tap::Tap;
use crate::medium::SampleSink;
use crate::scenario::Scenario;
use crate::scenario::samples::SampleFormat;
use crate::stack::tape::Measured;
use crate::store::recording::playback::{Playback, Search};
use crate::types::from_db;
use crate::types::streams::Stream;

struct Take {
    /// What the receiver found live, each with what became of it in a replay.
    frames: Vec<(Frame, Search)>,
    stream_samples: u64,
    kept_samples: u64,
    lost_samples: u64,
    meta: String,
}

/// The disk takes nothing during the frames in `stall`, and the radio loses samples once.
fn record(
    modem: &str,
    mode: Mode,
    snr_db: f64,
    count: usize,
    stall: std::ops::Range<usize>,
) -> Take {
    let scenario = Scenario::open(
        "demo",
        &[("phy.modem", modem), ("phy.sample_format", "cf32")],
    )
    .unwrap();
    let modem = scenario.radio.modem.as_ref().unwrap();
    let directory = TempDir::new().unwrap();
    let ((chunks, queue), (disk, written)) = (
        crossbeam_channel::bounded(8),
        crossbeam_channel::unbounded(),
    );
    let lost = Arc::new(AtomicU64::new(0));
    let mut tap = Tap::new(
        0,
        Some(mode),
        (true, SampleFormat::of(&scenario.settings)),
        chunks,
        Arc::clone(&lost),
    );
    let (mut rng, mut noise) = (Stream::Noise.rng(1, 0), Noise::new(1e-6, 1));
    let (mut receiver, mut transmitter) = (modem.receiver(), modem.transmitter(Rate::Data));
    let (mut index, mut frames) = (0, Vec::new());
    for number in 0..count {
        let mut samples = vec![Sample::ZERO; rng.random_range(500..20_000)];
        let mut psdu = rng.random::<[u8; 60]>().to_vec();
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        transmitter.modulate(&psdu, &mut samples).unwrap();
        samples.resize(samples.len() + 300, Sample::ZERO);
        let gain = (1e-6 * from_db(snr_db)).sqrt() as f32;
        samples
            .iter_mut()
            .for_each(|s| *s = *s * gain + Sample::new(2e-4, -1e-4));
        noise.add_to(&mut samples);
        if number == 5 {
            receiver.gap(777, &mut frames);
            index += 777;
        }
        for block in samples.chunks(100) {
            let earlier = frames.len();
            receiver.push(block, &mut frames);
            tap.push(index, block, receiver.is_receiving(), &frames[earlier..]);
            index += block.len() as u64;
            if !stall.contains(&number) {
                queue.try_iter().for_each(|chunk| disk.send(chunk).unwrap());
            }
        }
    }
    drop(tap);
    queue
        .iter()
        .chain([None])
        .for_each(|chunk| disk.send(chunk).unwrap());
    TrackWriter::new(directory.path(), &scenario, true)
        .unwrap()
        .serve(&written)
        .unwrap();

    let mut playback = Playback::open(directory.path(), 0, modem).unwrap().unwrap();
    let replay = |frame: Frame| {
        let Frame {
            start,
            end,
            rate_mbps,
            rssi_dbfs,
            ..
        } = frame;
        let search = playback.find(
            &Measured {
                start,
                end,
                rate_mbps,
                rssi_dbfs,
            },
            &frame.psdu,
        );
        (frame, search.unwrap())
    };
    let [meta, data] = super::meta::paths(directory.path(), 0);
    Take {
        frames: frames
            .into_iter()
            .filter(|frame| frame.fcs_ok)
            .map(replay)
            .collect(),
        stream_samples: index - 777,
        kept_samples: data.metadata().unwrap().len() / 8,
        lost_samples: lost.load(Ordering::Relaxed),
        meta: std::fs::read_to_string(meta).unwrap(),
    }
}

#[test]
fn bursts_hold_every_frame_in_a_part_of_the_samples() {
    for modem in ["ofdm", "gfsk"] {
        let take = record(modem, Mode::Bursts, 14.0, 60, 0..0);
        assert_eq!((take.frames.len(), take.lost_samples), (60, 0));
        assert!(take.kept_samples < take.stream_samples / 2);
        assert_eq!(take.meta.matches("core:label").count(), 60);
        assert_eq!(take.meta.matches("\"radio\"").count(), 1);
        for (live, search) in take.frames {
            let is_alike = |again: &Frame| (again.rssi_dbfs - live.rssi_dbfs).abs() < 0.1;
            assert!(
                matches!(&search, Search::Found(again) if is_alike(again)),
                "{search:?}"
            );
        }
    }
}

#[test]
fn a_continuous_recording_gives_even_marginal_frames_exactly() {
    let take = record("gfsk", Mode::Continuous, 1.0, 60, 0..0);
    assert!(
        (10..60).contains(&take.frames.len()),
        "{}",
        take.frames.len()
    );
    assert_eq!(take.kept_samples, take.stream_samples);
    for (live, search) in take.frames {
        assert!(matches!(search, Search::Found(again) if again == live));
    }
}

#[test]
fn a_stalled_disk_loses_recording_and_says_so_but_no_frame() {
    let take = record("ofdm", Mode::Continuous, 14.0, 60, 20..40);
    assert_eq!(take.frames.len(), 60);
    assert!(take.lost_samples > 0);
    assert_eq!(take.kept_samples + take.lost_samples, take.stream_samples);
    assert_eq!(take.meta.matches("\"disk\"").count(), 1);
    for (number, (_, search)) in take.frames.iter().enumerate() {
        match search {
            Search::Found(_) => assert!(!(30..39).contains(&number)),
            Search::NotRecorded => assert!((20..=40).contains(&number)),
            Search::Missing => panic!("frame {number} is missing"),
        }
    }
}
