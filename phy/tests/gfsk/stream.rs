//! The receiver as a stream processor: chunks, gaps, latency and bad input.

use hopbench_phy::{Receiver, Sample, gfsk};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::air::{Air, config, good_psdus};

fn receiver(air: &Air) -> gfsk::Receiver {
    gfsk::Receiver::new(&air.config).unwrap()
}

fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 48,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn chunk_size_never_changes_the_result(
        samples_per_symbol in prop::sample::select(vec![2.5, 4.0, 8.0, 9.7, 12.0]),
        ebn0_db in 7.0f32..20.0,
        sizes in prop::collection::vec(prop_oneof![0..4usize, 1..3000usize], 1..20),
        echo in prop::option::of((0.5..3.0, -6.0..0_f32)),
        seed: u64,
    ) {
        let margin_db = if echo.is_some() { 12.0 } else { 0.0 };
        let mut air = Air::new(config(samples_per_symbol), ebn0_db + margin_db, seed);
        air.echo = echo;
        (air.cfo_hz, air.dc) = (7e3, Sample::new(0.03, 0.0));
        air.idle(100).traffic(3, 40).frame(200).cut(300).traffic(4, 9);
        air.samples[1500].re = f32::NAN;

        let (mut whole, mut expected) = (receiver(&air), Vec::new());
        whole.push(&air.samples, &mut expected);
        whole.gap(0, &mut expected);
        prop_assert!(expected.len() >= 4);

        let (mut chunked, mut frames) = (receiver(&air), Vec::new());
        let mut rest = &air.samples[..];
        for &size in sizes.iter().chain(&[1]).cycle() {
            let Some(chunk) = rest.split_off(..size) else { break };
            chunked.push(chunk, &mut frames);
        }
        chunked.push(rest, &mut frames);
        chunked.gap(0, &mut frames);
        prop_assert_eq!(frames, expected);
        prop_assert_eq!(chunked.counters(), whole.counters());
        prop_assert_eq!(chunked.constellation(), whole.constellation());
    }

    #[test]
    fn garbage_in_a_frame_neither_crashes_nor_deafens(
        samples_per_symbol in prop::sample::select(vec![4.0, 8.0]),
        level_dbfs in -150.0f32..0.0,
        cut_symbols in 0..400usize,
        garbage in prop::collection::vec((prop::num::f32::ANY, prop::num::f32::ANY), 1..50),
        repeats in 1..100usize,
        echo in prop::option::of((1.0..3.0, -6.0..0_f32)),
        seed: u64,
    ) {
        let mut air = Air::new(config(samples_per_symbol), 0.0, seed);
        (air.level_dbfs, air.noise_dbfs) = (level_dbfs, level_dbfs - 20.0);
        air.echo = echo;
        air.traffic(1, 100).cut(cut_symbols).echo = None;
        air.samples.extend(garbage.repeat(repeats).iter().map(|&(i, q)| Sample::new(i, q)));
        let frames = air.idle(1200).traffic(2, 20).receive();
        prop_assert_eq!(good_psdus(&frames), air.sent);
        for frame in frames {
            prop_assert!((frame.rssi_dbfs + frame.snr_db + frame.evm_db + frame.cfo_hz).is_finite());
        }
    }
}

#[test]
fn invalid_and_clipped_samples_are_counted_and_cost_no_later_frame() {
    for (value, invalid, clipped) in [
        (f32::NAN, 1000, 0),
        (f32::INFINITY, 1000, 0),
        (-f32::MAX, 1000, 0),
        (0.0, 0, 0),
        (1.0, 0, 1000),
    ] {
        let mut air = Air::new(config(8.0), 20.0, 1);
        air.idle(400).traffic(1, 30);
        air.samples.extend([Sample::new(0.0, value); 1000]);
        air.frame(30);
        let (mut receiver, mut frames) = (receiver(&air), Vec::new());
        receiver.push(&air.samples, &mut frames);
        receiver.gap(0, &mut frames);
        assert_eq!(good_psdus(&frames), air.sent, "{value}");
        let counters = receiver.counters();
        assert_eq!((counters.invalid, counters.clipped), (invalid, clipped));
    }
}

#[test]
fn headers_that_lie_about_their_length_hide_nothing() {
    let mut air = Air::new(config(4.0), 15.0, 2);
    for _ in 0..10 {
        air.traffic(1, 2047).cut(150).traffic(2, 20);
    }
    assert_eq!(good_psdus(&air.receive()), air.sent);
}

#[test]
fn noise_is_not_even_detected() {
    for (samples_per_symbol, dc) in [(4.0, 0.0), (8.0, 0.3), (2.0, 0.0)] {
        let mut air = Air::new(config(samples_per_symbol), 10.0, 3);
        air.dc = Sample::new(dc, 0.0);
        let (mut receiver, mut frames) = (receiver(&air), Vec::new());
        receiver.push(&air.idle(200_000).samples, &mut frames);
        assert_eq!(
            (receiver.counters().detected, frames.len()),
            (0, 0),
            "{samples_per_symbol}"
        );
    }
}

#[test]
fn a_bad_fcs_is_reported_and_counted() {
    let mut air = Air::new(config(4.0), 20.0, 4);
    air.idle(40).send(vec![9; 40]).traffic(1, 40).idle(40);
    let (mut receiver, mut frames) = (receiver(&air), Vec::new());
    receiver.push(&air.samples, &mut frames);
    assert_eq!((&frames[0].psdu, frames[0].fcs_ok), (&air.sent[0], false));
    let counters = receiver.counters();
    assert_eq!(
        (counters.detected, counters.header_good, counters.fcs_good),
        (2, 2, 1)
    );
    let points = receiver.constellation();
    assert_eq!(points.len(), 256);
    assert!(
        points
            .iter()
            .all(|point| (point.re.abs() - 1.0).abs() < 0.5)
    );
}

#[test]
fn carrier_sense_is_early_and_unbroken_and_reports_are_prompt() {
    for (index, ebn0_db, sensed_by) in [
        (0.5, 25.0, 34),
        (0.5, 12.0, 48),
        (1.0, 25.0, 34),
        (1.0, 14.0, 48),
    ] {
        let mut air = Air::new(config(4.0), ebn0_db, 5);
        (air.config.index, air.cfo_hz) = (index, 10e3);
        air.traffic(60, 20).idle(50);
        let (mut receiver, mut frames) = (receiver(&air), Vec::new());
        let sense = |symbol| {
            receiver.push(symbol, &mut frames);
            (receiver.is_receiving(), frames.len())
        };
        let states: Vec<_> = air.samples.chunks(4).map(sense).collect();
        for (n, (start, end)) in air.spans.iter().map(|(a, b)| (a / 4, b / 4)).enumerate() {
            let case = format!("index {index}, {ebn0_db} dB, frame {n}");
            assert!(
                states[start + sensed_by..end].iter().all(|state| state.0),
                "{case}"
            );
            assert_eq!(states[end + 18], (false, n + 1), "{case}");
        }
    }
}

#[test]
fn gaps_keep_the_numbering_and_the_dc_estimate() {
    for samples_per_symbol in [4.0, 6.3] {
        let mut air = Air::new(config(samples_per_symbol), 14.0, 6);
        air.dc = Sample::new(0.3, -0.2);
        let (mut receiver, mut frames) = (receiver(&air), Vec::new());
        receiver.push(&air.idle(200).samples, &mut frames);
        let mut index = air.samples.len() as u64;
        for missing in [0, 1, 77, 1 << 40, 12_345] {
            receiver.gap(missing, &mut frames);
            index += missing;
            air.samples.clear();
            let (_, end) = *air.frame(25).spans.last().unwrap();
            receiver.push(&air.samples[..end], &mut frames);
            receiver.gap(0, &mut frames);
            assert!(
                frames.last().unwrap().start.abs_diff(index) <= 2,
                "{index}: {frames:?}"
            );
            index += end as u64;
        }
        assert_eq!(good_psdus(&frames), air.sent);
    }
}

#[test]
fn a_gap_gives_up_the_frame_that_it_cuts() {
    for symbols in (0..8 * (12 + 20) - 1).step_by(3) {
        let mut air = Air::new(config(4.0), 20.0, 7);
        let (mut receiver, mut frames) = (receiver(&air), Vec::new());
        receiver.push(&air.traffic(1, 20).cut(symbols).samples, &mut frames);
        receiver.gap(10, &mut frames);
        assert!(frames.is_empty() && !receiver.is_receiving(), "{symbols}");
        air.samples.clear();
        receiver.push(&air.frame(20).idle(20).samples, &mut frames);
        assert_eq!(good_psdus(&frames), air.sent, "{symbols}");
    }
}
