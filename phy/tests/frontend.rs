//! Both modems behind the front end.

use std::f64::consts::TAU;

use hopbench_phy::{Frame, Receiver, Sample, Transmitter, frontend, gfsk, ofdm};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rustfft::FftPlanner;

const MODEM_RATE_HZ: f64 = 2e6;

#[derive(Clone, Copy, Debug)]
enum Modem {
    Ofdm,
    Gfsk,
}

#[derive(Clone, Copy, Debug)]
struct Link {
    modem: Modem,
    stream_rate_hz: f64,
    offset_hz: f64,
}

impl Link {
    fn new(modem: Modem, stream_rate_hz: f64, offset_hz: f64) -> Self {
        Self {
            modem,
            stream_rate_hz,
            offset_hz,
        }
    }

    fn ends(&self) -> (Box<dyn Transmitter>, Box<dyn Receiver>) {
        let gfsk = gfsk::Config::new(MODEM_RATE_HZ, 500e3);
        let (transmitter, receiver): (Box<dyn Transmitter>, Box<dyn Receiver>) = match self.modem {
            Modem::Ofdm => (
                Box::new(ofdm::Transmitter::new(ofdm::Rate::from_mbps(54).unwrap())),
                Box::new(ofdm::Receiver::new(MODEM_RATE_HZ)),
            ),
            Modem::Gfsk => (
                Box::new(gfsk::Transmitter::new(&gfsk).unwrap()),
                Box::new(gfsk::Receiver::new(&gfsk).unwrap()),
            ),
        };
        let mut config = frontend::Config::new(self.stream_rate_hz, MODEM_RATE_HZ);
        config.offset_hz = self.offset_hz;
        (
            frontend::transmitter(transmitter, &config).unwrap(),
            frontend::receiver(receiver, &config).unwrap(),
        )
    }

    /// One frame at -20 dBFS, after 1000 samples of silence.
    fn send(&self, psdu: &[u8]) -> Vec<Sample> {
        let mut samples = vec![Sample::ZERO; 1000];
        self.ends().0.modulate(psdu, &mut samples).unwrap();
        samples.iter().map(|sample| sample * 0.1).collect()
    }

    fn receive<'a>(&self, chunks: impl IntoIterator<Item = &'a [Sample]>) -> Vec<Frame> {
        let (mut receiver, mut frames) = (self.ends().1, Vec::new());
        for chunk in chunks {
            receiver.push(chunk, &mut frames);
        }
        receiver.gap(0, &mut frames);
        frames
    }
}

fn psdu(octets: u32) -> Vec<u8> {
    let mut psdu: Vec<u8> = (4..octets)
        .map(|n| crc32fast::hash(&n.to_le_bytes()) as u8)
        .collect();
    gfsk::Fcs::Crc32.append(&mut psdu);
    psdu
}

/// Share of the power that lies within `width_hz` around `centre_hz`, in decibels.
fn band_db(samples: &[Sample], rate_hz: f64, centre_hz: f64, width_hz: f64) -> f32 {
    let mut bins = samples.to_vec();
    bins.resize(bins.len().next_power_of_two(), Sample::ZERO);
    FftPlanner::new()
        .plan_fft_forward(bins.len())
        .process(&mut bins);
    let inside = bins.iter().enumerate().filter(|(n, _)| {
        let distance = *n as f64 / bins.len() as f64 - centre_hz / rate_hz;
        (distance - distance.round()).abs() * rate_hz < width_hz / 2.0
    });
    let total: f32 = bins.iter().map(Sample::norm_sqr).sum();
    10.0 * (inside.map(|(_, bin)| bin.norm_sqr()).sum::<f32>() / total).log10()
}

#[test]
fn an_off_centre_channel_keeps_its_frames_level_and_times() {
    let streams = [
        (8e6, 2e6),
        (8e6, -2.7e6),
        (2.4e6, 1e5),
        (6e6, 0.0),
        (61.44e6, 2e7),
        (40e6, -1e7),
    ];
    for modem in [Modem::Ofdm, Modem::Gfsk] {
        for (stream_rate_hz, offset_hz) in streams {
            let link = Link::new(modem, stream_rate_hz, offset_hz);
            let frames = link.receive([&link.send(&psdu(300))[..]]);
            let [frame] = &frames[..] else {
                panic!("{link:?}: {frames:?}")
            };
            assert_eq!(frame.psdu, psdu(300), "{link:?}");
            assert!((frame.rssi_dbfs + 20.0).abs() < 0.7, "{link:?}: {frame:?}");
            assert!(
                frame.cfo_hz.abs() < 100.0 && frame.evm_db < -28.0,
                "{link:?}: {frame:?}"
            );
            let end = 1000 + link.ends().0.airtime_samples(300) as u64;
            let slack = (3.0 * stream_rate_hz / MODEM_RATE_HZ) as u64;
            assert!(
                frame.end.abs_diff(end) <= slack,
                "{link:?}: {end}, {frame:?}"
            );
        }
    }
}

#[test]
fn a_dc_spike_and_a_strong_neighbour_are_filtered_off() {
    for modem in [Modem::Ofdm, Modem::Gfsk] {
        let link = Link::new(modem, 8e6, 2e6);
        let mut samples = link.send(&psdu(300));
        for (n, sample) in samples.iter_mut().enumerate() {
            // Each is 30 dB above the frame. The tone would alias into the channel.
            let tone = Sample::cis((TAU * (n as f64 * -1.7 / 8.0).fract()) as f32);
            *sample = *sample * 0.1 + 0.316 * (tone + 1.0);
        }
        assert_eq!(link.receive([&samples[..]])[0].psdu, psdu(300), "{modem:?}");
    }
}

#[test]
fn little_leaks_beside_the_channel() {
    for (modem, adjacent_db) in [(Modem::Ofdm, -42.0), (Modem::Gfsk, -70.0)] {
        let samples = Link::new(modem, 8e6, 1e6).send(&psdu(1500));
        let band = |centre_hz| band_db(&samples, 8e6, centre_hz, MODEM_RATE_HZ);
        assert!(band(1e6) > -0.01, "{modem:?}");
        assert!(
            band(-1e6).max(band(3e6)) < adjacent_db,
            "{modem:?}: {}",
            band(3e6)
        );
        assert!(band(-3e6) < -65.0, "{modem:?}: {}", band(-3e6));
    }
}

#[test]
fn gaps_and_bad_samples_are_counted_in_the_streams_own_samples() {
    let link = Link::new(Modem::Ofdm, 7e6, 2e6);
    let (samples, mut receiver, mut frames) = (link.send(&psdu(50)), link.ends().1, Vec::new());
    receiver.push(
        &[Sample::new(f32::NAN, 0.0), Sample::ONE, Sample::ONE],
        &mut frames,
    );
    receiver.gap(999_997, &mut frames);
    receiver.push(&samples, &mut frames);
    receiver.gap(0, &mut frames);
    let alone = link.receive([&samples[..]]);
    assert!(frames[0].start.abs_diff(1_000_000 + alone[0].start) <= 4);
    assert_eq!(
        (receiver.counters().invalid, receiver.counters().clipped),
        (1, 2)
    );
}

#[test]
fn impossible_settings_are_refused() {
    for (stream_rate_hz, offset_hz) in [
        (1e6, 0.0),
        (8e6, 4.1e6),
        (f64::NAN, 0.0),
        (8e6, f64::NAN),
        (1e12, 0.0),
    ] {
        let mut config = frontend::Config::new(stream_rate_hz, MODEM_RATE_HZ);
        config.offset_hz = offset_hz;
        let modem = Box::new(ofdm::Receiver::new(MODEM_RATE_HZ));
        assert!(frontend::receiver(modem, &config).is_err(), "{config:?}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 32,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn chunk_size_never_changes_the_result(
        modem in prop::sample::select(vec![Modem::Ofdm, Modem::Gfsk]),
        stream_rate_hz in prop_oneof![Just(8e6), Just(10e6), 4e6..20e6],
        offset_hz in -1e6..1e6,
        size in prop_oneof![1..10usize, 10..5000usize],
    ) {
        let link = Link::new(modem, stream_rate_hz, offset_hz);
        let samples = link.send(&psdu(60)).repeat(2);
        let whole = link.receive([&samples[..]]);
        prop_assert_eq!(whole.iter().filter(|frame| frame.fcs_ok).count(), 2);
        prop_assert_eq!(link.receive(samples.chunks(size)), whole);
    }
}
