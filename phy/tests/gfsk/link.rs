//! Frames through noise and radio faults, and what is measured on them.

use hopbench_phy::gfsk::{self, Fcs};
use hopbench_phy::{Error, Sample, Transmitter};

use crate::air::{Air, SYMBOL_RATE_HZ, config, good_psdus, receive};

#[test]
fn every_framing_option_at_whole_and_fractional_rates() {
    for samples_per_symbol in [2.0, 2.5, 4.0, 5.37, 8.0, 12.0, 41.7, 80.0] {
        for index in [0.5, 1.0] {
            let mut air = Air::new(config(samples_per_symbol), 18.0, 1);
            air.config.index = index;
            for (fcs, min_octets) in [(Fcs::Crc16, 2), (Fcs::Crc32, 4)] {
                for (whitening, preamble_octets) in [(true, 4), (false, 13)] {
                    (air.config.fcs, air.config.whitening) = (fcs, whitening);
                    air.config.preamble_octets = preamble_octets;
                    for octets in [min_octets, min_octets + 1, 30] {
                        air.traffic(1, octets);
                    }
                }
            }
            let frames = air.receive();
            assert_eq!(good_psdus(&frames), air.sent, "{:?}", air.config);
            assert_eq!((frames[0].fcs_octets, frames[6].fcs_octets), (2, 4));
        }
    }
}

#[test]
fn few_frames_are_lost_one_decibel_above_the_coherent_limit() {
    for (index, ebn0_db) in [(0.5, 10.0), (1.0, 12.2)] {
        let mut air = Air::new(config(4.0), ebn0_db, 2);
        (air.config.index, air.cfo_hz) = (index, 1e3);
        let found = good_psdus(&air.traffic(150, 250).receive()).len();
        assert!(found >= 142, "index {index}: {found} of 150");
    }
}

#[test]
fn the_longest_frame_survives_clock_carrier_and_index_errors() {
    for sign in [-1.0, 1.0] {
        for index in [0.5, 1.0] {
            let mut nominal = config(4.0);
            nominal.index = index;
            let mut air = Air::new(nominal, 15.0, 3);
            air.config.symbol_rate_hz *= 1.0 + sign * 300e-6;
            air.config.index += sign * 0.1;
            air.cfo_hz = sign * 0.5 * SYMBOL_RATE_HZ;
            let frames = receive(&nominal, &air.traffic(3, 2047).samples);
            assert_eq!(good_psdus(&frames), air.sent, "{:?}", air.config);
            assert!((f64::from(frames[0].cfo_hz) - air.cfo_hz).abs() < 50.0);
        }
    }
}

#[test]
fn a_carrier_that_drifts_and_fades_is_followed() {
    let mut air = Air::new(config(4.0), 25.0, 4);
    let len = air.traffic(1, 500).samples.len() as f32;
    for (n, sample) in air.samples.iter_mut().enumerate() {
        // By the end the carrier has moved by 5% of the symbol rate, and lost 20 dB.
        let share = n as f32 / len;
        let phase = std::f32::consts::PI * 0.05 / 4.0 * len * share * share;
        *sample *= Sample::from_polar(0.1f32.powf(share), phase);
    }
    assert_eq!(good_psdus(&air.receive()), air.sent);
}

#[test]
fn unwhitened_runs_of_one_octet_are_received() {
    for (octet, index) in [
        (0x00, 0.5),
        (0xFF, 0.5),
        (0xAA, 0.5),
        (0x00, 1.0),
        (0xAA, 1.0),
    ] {
        let mut air = Air::new(config(4.0), 15.0, 5);
        (air.config.whitening, air.config.index) = (false, index);
        let mut psdu = vec![octet; 250];
        Fcs::Crc32.append(&mut psdu);
        for _ in 0..5 {
            air.idle(40).send(psdu.clone());
        }
        assert_eq!(
            good_psdus(&air.receive()),
            air.sent,
            "{octet:#x}, index {index}"
        );
    }
}

#[test]
fn rssi_and_snr_hold_over_sixty_decibels() {
    for samples_per_symbol in [4.0, 8.0, 6.5] {
        for ebn0_db in [10.0, 20.0, 30.0, 45.0, 70.0] {
            let mut air = Air::new(config(samples_per_symbol), 0.0, 6);
            (air.noise_dbfs, air.level_dbfs) = (-75.0, -75.0 + ebn0_db);
            air.dc = Sample::new(0.01, -0.02);
            let frames = air.idle(200).traffic(5, 60).receive();
            assert_eq!(frames.len(), 5);
            for frame in frames {
                assert!((frame.rssi_dbfs - air.level_dbfs).abs() < 0.5, "{frame:?}");
                if ebn0_db <= 30.0 {
                    assert!((frame.snr_db - ebn0_db).abs() < 1.0, "{frame:?}");
                }
            }
        }
    }
}

#[test]
fn even_the_shortest_clean_frame_measures_clean() {
    for index in [0.5, 1.0] {
        let mut air = Air::new(config(4.0), 80.0, 13);
        air.config.index = index;
        let frames = air.traffic(3, 4).receive();
        assert_eq!(frames.len(), 3);
        for frame in frames {
            assert!(frame.evm_db < -33.0 && frame.snr_db > 35.0, "{frame:?}");
        }
    }
}

#[test]
fn frames_are_placed_to_a_third_of_a_symbol() {
    for samples_per_symbol in [4.0, 7.3, 40.0] {
        let mut air = Air::new(config(samples_per_symbol), 20.0, 7);
        let frames = air.traffic(10, 21).receive();
        assert_eq!(frames.len(), 10);
        for (frame, &(start, end)) in frames.iter().zip(&air.spans) {
            let slack = (samples_per_symbol / 3.0) as u64;
            assert!(
                frame.start.abs_diff(start as u64) <= slack,
                "{start}: {frame:?}"
            );
            assert!(frame.end.abs_diff(end as u64) <= slack, "{end}: {frame:?}");
        }
    }
}

#[test]
fn a_preamble_at_zero_hertz_is_not_taken_for_dc() {
    for ebn0_db in [13.0, 16.0, 20.0, 40.0] {
        for lead_symbols in 0..20 {
            let mut air = Air::new(config(4.0), ebn0_db, lead_symbols as u64);
            air.idle(lead_symbols).frame(12).frame(12).frame(12);
            assert_eq!(
                good_psdus(&air.receive()),
                air.sent,
                "{ebn0_db} dB, {lead_symbols}"
            );
        }
    }
}

#[test]
fn a_faint_frame_follows_a_strong_one_under_strong_dc() {
    let mut air = Air::new(config(4.0), 0.0, 8);
    (air.noise_dbfs, air.dc) = (-85.0, Sample::new(0.05, 0.02));
    air.idle(100);
    for level_dbfs in [-5.0, -70.0, -5.0, -70.0] {
        air.level_dbfs = level_dbfs;
        air.frame(500);
    }
    assert_eq!(good_psdus(&air.receive()), air.sent);
}

#[test]
fn a_jump_of_the_dc_offset_is_learnt() {
    let mut air = Air::new(config(4.0), 15.0, 9);
    for dc in [0.0, 0.5, 0.4, -0.05] {
        air.dc = Sample::new(dc, dc);
        air.idle(400).traffic(3, 50);
    }
    assert_eq!(good_psdus(&air.receive()), air.sent);
}

#[test]
fn a_stronger_frame_cuts_in() {
    let mut air = Air::new(config(4.0), 15.0, 10);
    let mut louder = Air::new(config(4.0), 200.0, 11);
    louder.level_dbfs = -8.0;
    air.traffic(1, 300).idle(20);
    for (sample, louder) in air.samples[3000..]
        .iter_mut()
        .zip(&louder.frame(40).samples)
    {
        *sample += louder;
    }
    let frames = air.receive();
    assert_eq!(good_psdus(&frames), louder.sent);
    assert_eq!((frames[1].psdu.len(), frames[1].fcs_ok), (300, false));
}

#[test]
fn a_header_inside_a_payload_does_not_break_its_frame() {
    let inner = [0x55, 0x55, 0x55, 0x55, 0x55, 0x90, 0x4E, 0x07, 0xFF_u8];
    let mut psdu = inner.map(u8::reverse_bits).repeat(8);
    Fcs::Crc32.append(&mut psdu);
    for ebn0_db in 13..60 {
        let mut air = Air::new(config(4.0), ebn0_db as f32, ebn0_db);
        air.config.whitening = false;
        let frames = air.idle(40).send(psdu.clone()).idle(17_000).receive();
        assert_eq!(frames.len(), 1, "{ebn0_db} dB");
        assert_eq!(good_psdus(&frames), air.sent, "{ebn0_db} dB");
    }
}

#[test]
fn the_transmitter_keeps_its_power_and_air_time() {
    let mut transmitter = gfsk::Transmitter::new(&config(4.0)).unwrap();
    let mut samples = vec![Sample::ZERO; 3];
    transmitter.modulate(&[7; 100], &mut samples).unwrap();
    let airtime = transmitter.airtime_samples(100);
    assert_eq!(airtime, (8 + 4 + 100) * 8 * 4);
    assert_eq!(samples.len(), 3 + airtime + 8);
    assert!(
        samples[11..3 + airtime]
            .iter()
            .all(|sample| (sample.norm() - 1.0).abs() < 1e-3)
    );
}

#[test]
fn bad_lengths_and_settings_are_refused() {
    let mut transmitter = gfsk::Transmitter::new(&config(4.0)).unwrap();
    for octets in [0, 3, 2048] {
        let (min, max) = (4, 2047);
        let outcome = transmitter.modulate(&vec![0; octets], &mut Vec::new());
        assert_eq!(outcome, Err(Error::Length { octets, min, max }));
    }
    let faults: [fn(&mut gfsk::Config); 7] = [
        |config| config.sample_rate_hz = 1.9 * SYMBOL_RATE_HZ,
        |config| config.sample_rate_hz = f64::INFINITY,
        |config| config.symbol_rate_hz = f64::NAN,
        |config| (config.sample_rate_hz, config.symbol_rate_hz) = (-4.0, -1.0),
        |config| config.index = 0.0,
        |config| config.index = f64::NAN,
        |config| config.preamble_octets = 3,
    ];
    for fault in faults {
        let mut config = config(4.0);
        fault(&mut config);
        assert!(gfsk::Transmitter::new(&config).is_err(), "{config:?}");
        assert!(gfsk::Receiver::new(&config).is_err(), "{config:?}");
    }
}
