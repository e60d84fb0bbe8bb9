//! The modem against a real radio, and against the definition of GFSK.

use std::f64::consts::{LN_2, PI};
use std::fs;

use hopbench_phy::gfsk::{self, Config};
use hopbench_phy::{Sample, Transmitter, iq};

use crate::air::{Air, config, good_psdus, receive};

const PSDU: [u8; 6] = [0x11, 0x22, 0x68, 0x7d, 0x28, 0xf2];

/// Recorded from a Silicon Labs Wi-SUN radio by qianfan Zhao.
#[test]
fn frames_of_a_real_radio_are_received() {
    let Some(folder) = hopbench_test_support::data("iq/fsk") else {
        return;
    };
    for (name, symbol_rate_hz, index, cfo_hz) in [
        ("sun_mode1b.cf32", 50e3, 1.0, -1700.0),
        ("sun_mode4a.cf32", 200e3, 0.5, -4400.0),
    ] {
        let file = fs::File::open(folder.join(name)).unwrap();
        let (mut reader, mut samples) = (iq::Reader::new(file, iq::Format::CF32_LE), Vec::new());
        while let chunk @ [_, ..] = reader.read().unwrap() {
            samples.extend(chunk);
        }
        let mut config = Config::new(8e6, symbol_rate_hz);
        config.index = index;
        let frames = receive(&config, &samples);
        assert_eq!(good_psdus(&frames), [PSDU], "{name}");
        assert!((frames[0].cfo_hz - cfo_hz).abs() < 1000.0, "{frames:?}");

        // The recordings' own distortion is some 15 dB down. Both fit the model only roughly.
        let mut air = Air::new(config, 16.0, 1);
        air.noise_dbfs += frames[0].rssi_dbfs;
        for _ in 0..60 {
            air.idle(30).add(&samples);
        }
        let found = good_psdus(&air.receive()).len();
        assert!(found >= 59, "{name} in noise: {found} of 60");
    }
}

/// The bits are those that the same radio puts on the air for `PSDU`.
#[test]
fn the_frequency_is_that_of_bits_through_a_gaussian_filter() {
    const SPS: usize = 32;
    let air = 0x5555_5555_5555_5555_904E_0806_8734_A5D1_u128;
    let level = |sample: usize| f64::from((air >> (127 - sample / SPS)) as u8 & 1) * 2.0 - 1.0;
    let gaussian =
        |k: usize| (-2.0 * (PI * 0.5 * (k as f64 / SPS as f64 - 2.0)).powi(2) / LN_2).exp();
    let gain: f64 = (0..=4 * SPS).map(gaussian).sum();
    for index in [0.5, 1.0] {
        let mut config = config(SPS as f64);
        config.index = index;
        let mut samples: Vec<Sample> = Vec::new();
        let mut transmitter = gfsk::Transmitter::new(&config).unwrap();
        transmitter.modulate(&PSDU, &mut samples).unwrap();
        for n in 2 * SPS..125 * SPS {
            let filtered: f64 = (0..=4 * SPS)
                .map(|k| gaussian(k) * level(n + k - 2 * SPS))
                .sum();
            let turn = f64::from((samples[n + 1] * samples[n].conj()).arg());
            let error = turn * SPS as f64 / (PI * index) - filtered / gain;
            assert!(error.abs() < 0.005, "sample {n}: {error}");
        }
    }
}
