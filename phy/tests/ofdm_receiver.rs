//! The OFDM receiver on made-up air: range, impairments, bad input and the streaming contract.

use std::f64::consts::TAU;

use hopbench_phy::channel::{Noise, Path};
use hopbench_phy::ofdm::{self, Rate};
use hopbench_phy::{Counters, Error, Frame, Receiver, Sample, Transmitter};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const BANDWIDTH_HZ: f64 = 2e6;

fn amplitude(db: f32) -> f32 {
    10_f32.powf(db / 20.0)
}

fn turn(turns: f64) -> Sample {
    Sample::cis((TAU * turns.fract()) as f32)
}

/// A stream under construction, and the frames that are in it.
struct Air {
    rng: Xoshiro256PlusPlus,
    samples: Vec<Sample>,
    sent: Vec<Vec<u8>>,
}

impl Air {
    fn new(seed: u64) -> Self {
        Self {
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            samples: Vec::new(),
            sent: Vec::new(),
        }
    }

    /// `count` frames at 0 dB, with idle air around them.
    fn busy(mbps: u32, octets: usize, count: usize) -> Self {
        let mut air = Self::new(mbps.into());
        for _ in 0..count {
            let idle = air.rng.random_range(200..264);
            air.idle(idle).send(mbps, octets, 0.0);
        }
        air.idle(200);
        air
    }

    fn idle(&mut self, samples: usize) -> &mut Self {
        self.samples.extend(vec![Sample::ZERO; samples]);
        self
    }

    fn send(&mut self, mbps: u32, octets: usize, db: f32) -> &mut Self {
        self.send_at(self.samples.len(), mbps, octets, db)
    }

    fn send_at(&mut self, start: usize, mbps: u32, octets: usize, db: f32) -> &mut Self {
        let mut psdu: Vec<u8> = (4..octets).map(|_| self.rng.random()).collect();
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        let mut burst = Vec::new();
        let mut transmitter = ofdm::Transmitter::new(Rate::from_mbps(mbps).unwrap());
        transmitter.modulate(&psdu, &mut burst).unwrap();
        self.idle((start + burst.len()).saturating_sub(self.samples.len()));
        let gain = turn(self.rng.random()) * amplitude(db);
        for (sample, burst) in self.samples[start..].iter_mut().zip(burst) {
            *sample += burst * gain;
        }
        self.sent.push(psdu);
        self
    }

    /// Cuts the stream short, and with it the last frame.
    fn cut(&mut self, length: usize) -> &mut Self {
        self.samples.truncate(length);
        self.sent.pop();
        self
    }

    fn map(&mut self, mut change: impl FnMut(f64, Sample) -> Sample) -> &mut Self {
        for (n, sample) in self.samples.iter_mut().enumerate() {
            *sample = change(n as f64, *sample);
        }
        self
    }

    fn offset(&mut self, hz: f64) -> &mut Self {
        self.map(|n, sample| sample * turn(n * hz / BANDWIDTH_HZ))
    }

    fn echo(&mut self, delay: usize, gain: impl Fn(f64) -> Sample) -> &mut Self {
        for n in (delay..self.samples.len()).rev() {
            let echo = self.samples[n - delay] * gain(n as f64);
            self.samples[n] += echo;
        }
        self
    }

    /// Adds a carrier at `frequency`, in cycles a sample, whose phase walks by `degrees` a symbol.
    fn tone(&mut self, frequency: f64, db: f32, degrees: f64) -> &mut Self {
        let (mut rng, mut phase) = (self.rng.clone(), 0.0);
        self.map(|n, sample| {
            phase += rng.sample::<f64, _>(StandardNormal) * degrees / 360.0 / 80_f64.sqrt();
            sample + turn(n * frequency + phase) * amplitude(db)
        })
    }

    fn clock_error(&mut self, ppm: f64) -> &mut Self {
        let mut path = Path::new(Sample::ONE);
        (path.clock_offset, path.delay) = (ppm * 1e-6, 0.3);
        path.add_to(&std::mem::take(&mut self.samples), &mut self.samples);
        self
    }

    fn noise(&mut self, db: f32) -> &mut Self {
        Noise::new(amplitude(db).powi(2), self.rng.random()).add_to(&mut self.samples);
        self
    }

    fn decode(&self) -> Vec<Frame> {
        decode_in_chunks(&self.samples, &[usize::MAX]).0
    }

    #[track_caller]
    fn assert_delivers(&self, share: f32) -> Vec<Frame> {
        let mut frames = self.decode();
        frames.retain(|frame| frame.fcs_ok);
        assert!(frames.iter().all(|frame| self.sent.contains(&frame.psdu)));
        let (got, sent) = (frames.len(), self.sent.len());
        assert!(
            got as f32 >= share * sent as f32 && got <= sent,
            "{got} of {sent}"
        );
        frames
    }
}

fn decode_in_chunks(mut samples: &[Sample], sizes: &[usize]) -> (Vec<Frame>, Counters) {
    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    for &size in sizes.iter().cycle() {
        let chunk;
        (chunk, samples) = samples.split_at(size.min(samples.len()));
        receiver.push(chunk, &mut frames);
        if samples.is_empty() {
            break;
        }
    }
    receiver.gap(0, &mut frames);
    (frames, receiver.counters())
}

#[test]
fn every_rate_carries_every_extreme_of_length() {
    for rate in Rate::ALL {
        let mut transmitter = ofdm::Transmitter::new(rate);
        for octets in [1, 4, 14, 4095] {
            let psdu: Vec<u8> = (0..octets).map(|i| (i * 7 + 1) as u8).collect();
            let mut samples = vec![Sample::ZERO; 37];
            transmitter.modulate(&psdu, &mut samples).unwrap();
            let [frame] = &decode_in_chunks(&samples, &[80]).0[..] else {
                panic!("{rate:?}, {octets} octets")
            };
            assert_eq!((&frame.psdu, frame.fcs_ok), (&psdu, false));
            let airtime = transmitter.airtime_samples(octets) as u64;
            assert_eq!((frame.start, frame.end), (37, 37 + airtime));
            assert_eq!(frame.rate_mbps, f64::from(rate.mbps()) / 10.0);
        }
        for octets in [0, 4096] {
            let refusal = transmitter.modulate(&vec![0; octets], &mut Vec::new());
            assert!(matches!(refusal, Err(Error::Length { max: 4095, .. })));
        }
    }
}

#[test]
fn every_scrambler_seed_is_undone() {
    let (mut transmitter, mut samples) = (ofdm::Transmitter::new(Rate::ALL[7]), Vec::new());
    for _ in 0..130 {
        transmitter.modulate(&[0xa5; 200], &mut samples).unwrap();
    }
    let frames = decode_in_chunks(&samples, &[4096]).0;
    assert!(frames.len() == 130 && frames.iter().all(|frame| frame.psdu == [0xa5; 200]));
}

#[test]
fn every_rate_is_within_a_decibel_of_an_ideal_receiver() {
    // Where a receiver that is told the timing, carrier and channel loses 10% of such frames.
    let limits_db = [-0.3, 2.3, 2.7, 5.3, 8.3, 11.5, 15.8, 17.1];
    for (rate, limit_db) in Rate::ALL.into_iter().zip(limits_db) {
        let mut air = Air::busy(rate.mbps(), 1000, 100);
        air.offset(4e3).noise(-limit_db - 1.0).assert_delivers(0.9);
    }
}

#[test]
fn whole_carrier_offsets_are_resolved_under_strong_dc() {
    // At 125 kHz a tone of the short training field falls on the DC offset.
    for hz in [0.0, 31.25e3, -62.5e3, 98e3, -98e3, 125e3, -196e3, 300e3] {
        let mut air = Air::busy(24, 200, 10);
        air.offset(hz).noise(-14.0).map(|_, sample| sample + 30.0);
        for frame in air.assert_delivers(1.0) {
            assert!(
                (f64::from(frame.cfo_hz) - hz).abs() < 300.0,
                "{hz}: {}",
                frame.cfo_hz
            );
        }
    }
}

#[test]
fn the_longest_frames_survive_clock_errors() {
    for (mbps, snr_db, ppm) in [(6, 3.0, 100.0), (6, 3.0, -100.0), (54, 21.0, 100.0)] {
        let mut air = Air::busy(mbps, 4095, 1);
        let length = air.samples.len() as f64 - 201.0;
        let frames = air.clock_error(ppm).noise(-snr_db).assert_delivers(1.0);
        assert!((frames[0].end as f64 - length / (1.0 + ppm * 1e-6)).abs() < 2.0);
    }
}

#[test]
fn echoes_anywhere_in_the_guard_are_equalised() {
    for delay in [1, 5, 9, 14] {
        for gain in [0.6, 1.6] {
            let mut air = Air::busy(48, 500, 5);
            air.echo(delay, |_| turn(0.2) * gain)
                .noise(-26.0)
                .assert_delivers(1.0);
        }
    }
}

#[test]
fn a_channel_that_changes_during_a_frame_is_followed() {
    // The echo turns by a third of a circle in each frame.
    let mut air = Air::busy(24, 4095, 5);
    air.echo(3, |n| turn(n / 80_000.0) * 0.5)
        .noise(-20.0)
        .assert_delivers(1.0);
}

#[test]
fn phase_noise_is_followed() {
    let mut air = Air::busy(54, 1000, 20);
    let (mut rng, mut phase) = (air.rng.clone(), 0.0);
    // A random walk of 3 degrees a symbol.
    air.map(|_, sample| {
        phase += rng.sample::<f64, _>(StandardNormal) * 3.0 / 360.0 / 80_f64.sqrt();
        sample * turn(phase)
    });
    air.noise(-24.0).assert_delivers(1.0);
}

#[test]
fn a_senders_unequal_i_and_q_are_corrected() {
    let (gain, (sin, cos)) = (amplitude(2.0), 8_f32.to_radians().sin_cos());
    let mut air = Air::busy(54, 1000, 20);
    air.map(|_, x| Sample::new(x.re, gain * (x.im * cos + x.re * sin)));
    air.offset(8e3).noise(-25.0).assert_delivers(1.0);
}

#[test]
fn levels_are_true_over_50_db() {
    for db in (-65..=-15).step_by(5).map(|db| db as f32) {
        let mut air = Air::new(3);
        for (mbps, octets) in [(6, 14), (6, 500), (9, 100)] {
            air.idle(150).send(mbps, octets, db);
        }
        air.offset(40e3).noise(-70.0).map(|_, sample| sample + 0.05);
        for frame in air.assert_delivers(1.0) {
            assert!(
                (frame.rssi_dbfs - db).abs() < 1.0,
                "{db}: {}",
                frame.rssi_dbfs
            );
            let snr_db = db + 70.0;
            assert!(
                (frame.snr_db - snr_db).abs() < 1.5,
                "{db}: {}",
                frame.snr_db
            );
            assert!(
                (frame.evm_db + snr_db + 0.9).abs() < 1.5,
                "{db}: {}",
                frame.evm_db
            );
        }
    }
}

#[test]
fn no_gain_is_too_small_or_too_large() {
    for gain in [1e-10, 1e-4, 32768.0, 1e11] {
        let mut air = Air::busy(54, 100, 3);
        for frame in air
            .noise(-30.0)
            .map(|_, sample| sample * gain)
            .assert_delivers(1.0)
        {
            assert!(
                (frame.rssi_dbfs - 20.0 * gain.log10()).abs() < 1.0,
                "{gain}"
            );
        }
    }
}

#[test]
fn a_hundred_million_samples_of_noise_give_no_frame() {
    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    let (mut air, mut busy) = (Air::new(4), 0);
    for _ in 0..10_000 {
        air.samples.clear();
        receiver.push(&air.idle(10_000).noise(-30.0).samples, &mut frames);
        busy += u32::from(receiver.is_receiving());
    }
    assert!(frames.iter().all(|frame| !frame.fcs_ok));
    assert!(
        receiver.counters().header_good <= 2,
        "{:?}",
        receiver.counters()
    );
    assert!(busy <= 20, "the air seemed busy in {busy} of 10 000 looks");
}

#[test]
fn a_steady_tone_is_no_preamble() {
    // At -4 dB the tone's correlation hovers at the threshold, and now and then looks new.
    for (db, max_busy) in [(-4.0, 40), (3.0, 5), (30.0, 5)] {
        let mut air = Air::new(5);
        air.idle(200_000)
            .map(|n, _| turn(n * 0.11) * amplitude(db))
            .noise(0.0);
        let mut receiver = ofdm::Receiver::new(BANDWIDTH_HZ);
        let busy = air.samples.chunks(200).filter(|chunk| {
            receiver.push(chunk, &mut Vec::new());
            receiver.is_receiving()
        });
        let busy = busy.count();
        assert!(busy <= max_busy, "{db} dB: busy in {busy} of 1000 looks");
    }
}

#[test]
fn a_spur_above_the_noise_hides_no_frame() {
    // At the first two frequencies the spur repeats just as the short training field does.
    for frequency in [0.125, -0.4375, 0.03, 0.2] {
        let mut air = Air::new(9);
        for _ in 0..10 {
            air.idle(1000).send(12, 100, 0.0);
        }
        air.map(|n, sample| sample + turn(n * frequency) * amplitude(-20.0));
        air.noise(-35.0).assert_delivers(1.0);
    }
}

#[test]
fn carriers_in_the_channel_are_subtracted() {
    // On a tone of the short training field, on a pilot, between two carriers, and next to DC.
    for frequency in [0.125, -7.0 / 64.0, 18.5 / 64.0, 0.01] {
        for (db, degrees) in [(-15.0, 0.0), (0.0, 0.0), (0.0, 1.0), (30.0, 0.0)] {
            let mut air = Air::new(10);
            for _ in 0..10 {
                air.idle(600).send(54, 500, 0.0);
            }
            air.offset(8e3).tone(frequency, db, degrees).noise(-25.0);
            for frame in air.map(|_, sample| sample + 2.0).assert_delivers(1.0) {
                assert!(frame.rssi_dbfs.abs() < 0.5, "{frequency}, {db}: {frame:?}");
            }
        }
    }
}

#[test]
fn several_carriers_are_subtracted_across_gaps_and_forgotten_when_they_stop() {
    let mut air = Air::new(11);
    air.idle(20_000).send(36, 200, 0.0);
    let resumes = air.samples.len() + 77;
    air.idle(250).send(36, 200, 0.0).idle(100);
    // At the detector's lag, the correlations of these two cancel.
    air.tone(0.1, 0.0, 0.0).tone(0.1 + 5.5 / 16.0, 0.0, 0.0);
    air.tone(-0.3, -10.0, 0.0).idle(300).send(36, 200, 0.0);
    air.noise(-25.0);
    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    receiver.push(&air.samples[..resumes - 77], &mut frames);
    receiver.gap(77, &mut frames);
    receiver.push(&air.samples[resumes..], &mut frames);
    assert!(frames.iter().map(|frame| &frame.psdu).eq(&air.sent));
}

#[test]
fn carriers_under_a_band_of_noise_count_for_less() {
    for (mbps, db) in [(24, -12.0), (54, -22.0)] {
        let mut air = Air::busy(mbps, 500, 30);
        // Two carriers wide, and with no steady tone to subtract.
        let mut band = Air::new(12);
        band.idle(air.samples.len()).noise(db);
        for _ in 0..3 {
            let mut state = Sample::ZERO;
            band.map(|_, sample| {
                state = state * turn(0.2) * 0.85 + sample * 0.267;
                state
            });
        }
        air.map(|n, sample| sample + band.samples[n as usize]);
        air.noise(-32.0).assert_delivers(0.95);
    }
}

#[test]
fn bad_samples_anywhere_neither_crash_nor_deafen() {
    for bad in [f32::NAN, f32::INFINITY, f32::MIN, 4e11, 1e-42, 0.0] {
        for (start, count) in (0..1600).step_by(53).zip([1, 30, 700].into_iter().cycle()) {
            let mut air = Air::new(start as u64);
            air.idle(100)
                .send(12, 100, -60.0)
                .idle(500)
                .send(54, 100, -60.0)
                .noise(-90.0);
            air.samples[start..start + count].fill(Sample::new(bad, -bad));
            let (frames, counters) = decode_in_chunks(&air.samples, &[500]);
            let last = frames.last().unwrap();
            assert!(last.fcs_ok && last.psdu == air.sent[1], "{bad} at {start}");
            for frame in &frames {
                let levels = [frame.rssi_dbfs, frame.snr_db, frame.evm_db, frame.cfo_hz];
                assert!(
                    levels.iter().all(|level| level.is_finite()),
                    "{bad}: {levels:?}"
                );
            }
            let count = count as u64;
            assert_eq!(counters.invalid, if bad.abs() < 1e12 { 0 } else { count });
            assert_eq!(counters.clipped, if bad == 4e11 { count } else { 0 });
        }
    }
}

#[test]
fn a_frame_that_stops_short_of_its_announced_length_does_not_hide_the_next() {
    for length in (20..900).step_by(31) {
        for (db, idle) in [(-30.0, 0), (0.0, 0), (-30.0, 200), (20.0, 40)] {
            let mut air = Air::new(length as u64);
            air.send(6, 4095, 0.0)
                .cut(length)
                .idle(idle)
                .send(12, 60, db);
            let frames = air.noise(-45.0).assert_delivers(0.0);
            assert_eq!(frames.len(), 1, "cut at {length}, {db} dB after {idle}");
        }
    }
}

#[test]
fn a_false_length_ends_in_a_bad_frame_with_the_preambles_power() {
    for noise_db in [-50.0, f32::NEG_INFINITY] {
        let mut air = Air::new(6);
        air.send(6, 4095, -20.0)
            .cut(1000)
            .idle(110_000)
            .noise(noise_db);
        let (frames, counters) = decode_in_chunks(&air.samples, &[1000]);
        assert!(frames.len() == 1 && !frames[0].fcs_ok && frames[0].psdu.len() == 4095);
        assert!((frames[0].rssi_dbfs + 20.0).abs() < 0.5 && frames[0].evm_db.is_finite());
        assert_eq!(
            (counters.detected, counters.header_good, counters.fcs_good),
            (1, 1, 0)
        );
    }
}

#[test]
fn a_stronger_frame_captures_the_receiver_and_a_weaker_one_does_not() {
    for start in (0..1500).step_by(13) {
        for (first_db, second_db, winner) in [(0.0, 12.0, 1), (12.0, 0.0, 0)] {
            let mut air = Air::new(start as u64);
            air.send(6, 100, first_db)
                .send_at(start, 6, 100, second_db)
                .noise(-25.0);
            let frames = air.assert_delivers(0.0);
            let won = frames.iter().any(|frame| frame.psdu == air.sent[winner]);
            assert!(won, "{second_db} dB at {start}");
        }
    }
}

#[test]
fn carrier_sense_spans_the_frame_and_the_report_comes_at_its_end() {
    for lead in 100..132 {
        for (mbps, octets) in [(54, 14), (6, 100)] {
            let mut air = Air::new(lead as u64);
            let end = air.idle(lead).send(mbps, octets, 0.0).samples.len() - 1;
            air.idle(200).noise(-25.0);
            let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
            for (sample, now) in air.samples.iter().zip(1..) {
                receiver.push(&[*sample], &mut frames);
                if now <= lead || now >= end + 32 {
                    assert!(!receiver.is_receiving(), "{now}");
                    assert_eq!(frames.len(), usize::from(now > lead), "{now}");
                } else if (lead + 80..end).contains(&now) {
                    assert!(receiver.is_receiving() && frames.is_empty(), "{now}");
                }
            }
            let shown = receiver.constellation();
            assert!((48..=400).contains(&shown.len()));
            assert!(
                mbps > 6
                    || shown
                        .iter()
                        .all(|point| (point.re.abs() - 1.0).abs() < 0.25)
            );
        }
    }
}

#[test]
fn a_gap_flushes_whole_frames_drops_cut_ones_and_keeps_the_numbering() {
    let mut air = Air::new(7);
    air.idle(7).send(54, 14, 0.0).noise(-30.0);
    let whole = &air.samples[..7 + 480];
    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    let (mut index, mut starts) = (0, Vec::new());
    for length in (0..470).step_by(11) {
        receiver.push(&whole[..length], &mut frames);
        receiver.gap(1000, &mut frames);
        assert!(!receiver.is_receiving());
        receiver.push(whole, &mut frames);
        receiver.gap(0, &mut frames);
        starts.push(index + length as u64 + 1000 + 7);
        index += (length + 1000 + whole.len()) as u64;
    }
    assert!(frames.iter().all(|frame| frame.fcs_ok));
    assert_eq!(
        frames.iter().map(|frame| frame.start).collect::<Vec<_>>(),
        starts
    );
}

#[test]
fn a_gap_keeps_the_dc_estimate() {
    // At this offset the preamble alone cannot tell the DC offset from the signal.
    let mut air = Air::new(8);
    air.idle(1000)
        .send(54, 500, 0.0)
        .offset(125e3)
        .noise(-30.0)
        .map(|_, sample| sample + 2.0);
    let (mut receiver, mut frames) = (ofdm::Receiver::new(BANDWIDTH_HZ), Vec::new());
    receiver.push(&air.samples[..1000], &mut frames);
    receiver.gap(5000, &mut frames);
    receiver.push(&air.samples[1000..], &mut frames);
    assert!(
        frames[0].fcs_ok && frames[0].evm_db < -28.0,
        "{}",
        frames[0].evm_db
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 200,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn chunk_sizes_never_change_the_result(
        bursts in prop::collection::vec((0..9000_usize, 0..8_usize, 5..200_usize, -3.0..35_f32), 1..8),
        offset_hz in -300e3..300e3,
        sizes in prop::collection::vec(prop_oneof![1..20_usize, 60..90_usize, 900..5000_usize], 1..6),
        bad in 0..9000_usize,
        tone in prop::option::of((-0.5..0.5, -45.0..-25_f32, 0.0..5.0)),
    ) {
        let mut air = Air::new(bad as u64);
        air.idle(9000);
        for (start, rate, octets, db) in bursts {
            air.send_at(start, Rate::ALL[rate].mbps(), octets, db - 40.0);
        }
        air.idle(100).send(6, 20, -20.0).offset(offset_hz).noise(-40.0);
        if let Some((frequency, db, degrees)) = tone {
            air.tone(frequency, db, degrees);
        }
        air.samples[bad].im = f32::NAN;
        let whole = decode_in_chunks(&air.samples, &[usize::MAX]);
        prop_assert!(whole.1.fcs_good > 0);
        prop_assert_eq!(decode_in_chunks(&air.samples, &sizes), whole);
    }
}
