//! Frames that arrive by more than one path.

use hopbench_phy::{Receiver, Sample, gfsk};

use crate::air::{Air, SYMBOL_RATE_HZ, config, good_psdus, receive};

#[test]
fn echoes_of_up_to_three_symbols_are_equalised() {
    for index in [0.5, 1.0] {
        for symbols in [0.4, 1.0, 1.6, 2.0, 3.0] {
            for db in [-6.0, -2.0, 3.0] {
                let mut air = Air::new(config(4.0), 26.0, 1);
                (air.config.index, air.echo) = (index, Some((symbols, db)));
                air.cfo_hz = (symbols - 1.6) * 0.3 * SYMBOL_RATE_HZ;
                let frames = air.idle(200).traffic(20, 40).traffic(20, 13).receive();
                assert!(
                    good_psdus(&frames) == air.sent,
                    "index {index}, {symbols}, {db} dB"
                );
            }
        }
    }
}

#[test]
fn the_longest_frame_survives_clock_and_index_errors_under_an_echo() {
    for sign in [-1.0, 1.0] {
        let mut air = Air::new(config(4.0), 22.0, 2);
        air.config.symbol_rate_hz *= 1.0 + sign * 300e-6;
        air.config.index += sign * 0.05;
        air.echo = Some((1.3, -2.0));
        let frames = receive(&config(4.0), &air.idle(200).traffic(4, 2047).samples);
        assert_eq!(good_psdus(&frames), air.sent, "{sign}");
    }
}

#[test]
fn an_echo_that_turns_during_a_frame_is_followed() {
    let mut air = Air::new(config(4.0), 25.0, 3);
    air.idle(200).traffic(5, 500).idle(10);
    for n in (6..air.samples.len()).rev() {
        // A whole turn in each frame.
        let gain = Sample::from_polar(0.7, std::f32::consts::TAU * n as f32 / 16_000.0);
        let echo = air.samples[n - 6] * gain;
        air.samples[n] += echo;
    }
    assert_eq!(good_psdus(&air.receive()), air.sent);
}

#[test]
fn a_frame_with_echoes_is_counted_reported_and_measured_once() {
    let mut air = Air::new(config(8.0), 25.0, 4);
    (air.echo, air.cfo_hz) = (Some((2.0, -5.0)), 3e3);
    air.idle(200).traffic(30, 100);
    for _ in 0..10 {
        air.idle(50).send(vec![9; 100]);
    }
    let (mut receiver, mut frames) = (gfsk::Receiver::new(&air.config).unwrap(), Vec::new());
    receiver.push(&air.idle(50).samples, &mut frames);
    let counters = receiver.counters();
    assert_eq!(
        (counters.header_good, counters.fcs_good, frames.len()),
        (40, 30, 40)
    );
    let both_paths_dbfs = air.level_dbfs + 10.0 * (1.0 + 10f32.powf(-0.5)).log10();
    for (frame, &(_, end)) in frames.iter().zip(&air.spans).take(30) {
        assert!((frame.rssi_dbfs - both_paths_dbfs).abs() < 1.0, "{frame:?}");
        assert!((frame.cfo_hz - 3e3).abs() < 100.0, "{frame:?}");
        assert!(frame.end.abs_diff(end as u64) <= 8, "{end}: {frame:?}");
    }
}
