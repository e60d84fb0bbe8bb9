//! Echoes and flaws against their formulas, as measured on the samples that come out.

use std::f32::consts::{PI, TAU};

use hopbench_phy::Sample;
use hopbench_phy::channel::{FlawedRadio, Flaws, Multipath, Noise, Profile};

fn mean(values: impl ExactSizeIterator<Item = Sample>) -> Sample {
    let count = values.len() as f32;
    values.sum::<Sample>() / count
}

fn power(samples: &[Sample]) -> f32 {
    correlation(samples, 0).re
}

fn correlation(samples: &[Sample], lag: usize) -> Sample {
    mean((samples[lag..].iter().zip(samples)).map(|(late, early)| late * early.conj()))
}

fn db(ratio: f32) -> f32 {
    10.0 * ratio.log10()
}

/// An eighth of a cycle in each sample.
fn tone(count: usize) -> Vec<Sample> {
    let at = |i| Sample::cis(TAU * (i % 8) as f32 / 8.0);
    (0..count).map(at).collect()
}

fn noise(power: f32, count: usize) -> Vec<Sample> {
    let mut samples = vec![Sample::ZERO; count];
    Noise::new(power, 1).add_to(&mut samples);
    samples
}

fn radio(change: impl FnOnce(&mut Flaws)) -> FlawedRadio {
    let mut flaws = Flaws::default();
    change(&mut flaws);
    FlawedRadio::new(flaws, 1)
}

#[test]
fn impulse_responses_have_unit_power_and_the_delay_spread_of_their_profile() {
    // Every delay is a whole number of samples at this rate.
    const RATE_HZ: f64 = 1e8;
    for (profile, spread_ns) in [
        (Profile::IndoorA, 37.0),
        (Profile::IndoorB, 99.0),
        (Profile::PedestrianA, 46.0),
        (Profile::PedestrianB, 633.0),
        (Profile::VehicularA, 370.0),
        (Profile::VehicularB, 4001.0),
    ] {
        let (mut moments, mut out) = ([0.0; 3], Vec::new());
        for seed in 0..2000 {
            Multipath::new(profile, 0.0, seed).apply(&[Sample::ONE], 0.0, RATE_HZ, &mut out);
            for (i, sample) in out.iter().enumerate() {
                let (power, ns) = (f64::from(sample.norm_sqr()) / 2000.0, 10.0 * i as f64);
                (moments.iter_mut().zip([1.0, ns, ns * ns])).for_each(|(m, x)| *m += power * x);
            }
        }
        let [power, first, second] = moments;
        let measured_ns = (second / power - (first / power).powi(2)).sqrt();
        assert!((power - 1.0).abs() < 0.06, "{profile:?}: {power}");
        assert!(
            (measured_ns / spread_ns - 1.0).abs() < 0.04,
            "{profile:?}: {measured_ns}"
        );
    }
}

/// The spectrum is the transform of the correlation: J0 for Clarke's, and a sinc for a flat one.
#[test]
fn a_carrier_gets_the_doppler_spectrum_of_its_profile() {
    let clarke: fn(f32) -> f32 = libm::j0f;
    for (profile, formula) in [
        (Profile::VehicularA, clarke),
        (Profile::IndoorB, |x| x.sin() / x),
    ] {
        let (carrier, mut out) = (vec![Sample::ONE; 20_000], Vec::new());
        let lags = [100, 250, 383, 500, 610, 1000, 1500];
        let mut sums = lags.map(|_| Sample::ZERO);
        for seed in 0..200 {
            Multipath::new(profile, 100.0, seed).apply(&carrier, 7.0, 1e5, &mut out);
            for (sum, lag) in sums.iter_mut().zip(lags) {
                *sum += correlation(&out, lag) / 200.0;
            }
        }
        for (sum, lag) in sums.into_iter().zip(lags) {
            let expected = formula(TAU * 100.0 * lag as f32 / 1e5);
            assert!((sum - expected).norm() < 0.04, "{profile:?} {lag}: {sum}");
        }
    }
}

#[test]
fn a_narrow_signal_fades_as_rayleigh_says() {
    let link = Multipath::new(Profile::PedestrianB, 10.0, 1);
    let gains = Vec::from_iter((0..20_000).map(|i| link.power_gain(f64::from(i) * 0.37, 0.0)));
    for level in [0.1f32, 1.0, 3.0] {
        let below = gains.iter().filter(|&&gain| gain < level).count() as f32 / 2e4;
        assert!(
            (below + (-level).exp_m1()).abs() < 0.015,
            "{level}: {below}"
        );
    }
}

#[test]
fn the_power_gain_is_what_samples_meet_at_that_time() {
    let (burst, mut out) = (noise(1.0, 20_000), Vec::new());
    for seed in 0..10 {
        let link = Multipath::new(Profile::VehicularB, 0.01, seed);
        link.apply(&burst, 500.0, 1e7, &mut out);
        let error_db = db(power(&out) / link.power_gain(500.0, 1e7));
        assert!(error_db.abs() < 0.2, "{seed}: {error_db}");
    }
}

#[test]
fn a_radio_without_flaws_changes_nothing() {
    let (mut samples, mut perfect) = (noise(1.0, 100), radio(|_| {}));
    perfect.send(&mut samples);
    perfect.receive(&mut samples);
    assert_eq!(samples, noise(1.0, 100));
}

#[test]
fn dc_is_the_mean_of_what_is_received_and_no_part_of_its_power() {
    let dc = Sample::new(3.0, -4.0);
    let (mut samples, mut radio) = (tone(800), radio(|it| it.dc = dc));
    radio.receive(&mut samples);
    assert!((mean(samples.iter().copied()) - dc).norm() < 1e-3);
    assert!((radio.power(&samples) - 1.0).abs() < 1e-3);
}

#[test]
fn iq_imbalance_gives_the_image_of_the_textbook_both_ways() {
    for (gain_db, phase_deg) in [(1.0f32, 0.0f32), (0.0, 5.0), (-2.0, 8.0)] {
        let (g, cos) = (10f32.powf(gain_db / 20.0), phase_deg.to_radians().cos());
        let expected = (1.0 - 2.0 * g * cos + g * g) / (1.0 + 2.0 * g * cos + g * g);
        for pass in [FlawedRadio::send, FlawedRadio::receive] {
            let mut radio = radio(|it| (it.iq_gain_db, it.iq_phase_deg) = (gain_db, phase_deg));
            let mut samples = tone(800);
            pass(&mut radio, &mut samples);
            let pairs = || samples.iter().zip(tone(800));
            let wanted = mean(pairs().map(|(out, sent)| out * sent.conj())).norm_sqr();
            let image = mean(pairs().map(|(out, sent)| out * sent)).norm_sqr();
            assert!(db(image / wanted / expected).abs() < 0.02);
            assert!((power(&samples) - 1.0).abs() < 1e-3);
        }
    }
}

/// A Lorentzian line is the transform of a correlation that falls exponentially.
#[test]
fn phase_noise_has_its_linewidth_both_ways() {
    for pass in [FlawedRadio::send, FlawedRadio::receive] {
        let (mut samples, mut radio) =
            (vec![Sample::ONE; 500_000], radio(|it| it.linewidth = 2e-3));
        (samples.chunks_mut(64)).for_each(|block| pass(&mut radio, block));
        for lag in [20, 100, 300] {
            let expected = (-PI * 2e-3 * lag as f32).exp();
            assert!(
                (correlation(&samples, lag) - expected).norm() < 0.03,
                "{lag}"
            );
        }
    }
}

#[test]
fn the_amplifier_follows_rapps_curve_and_keeps_the_phase() {
    // The curve's gain is 1 dB down at 0.875 of saturation, and 1.5 dB down at saturation.
    for (drive, gain_db) in [(0.01, 0.0), (0.8745, -1.0), (1.0, -1.505), (100.0, -40.0)] {
        let sent = Sample::from_polar(2.0 * drive, 1.0);
        let mut samples = [sent];
        radio(|it| it.saturation = Some(2.0)).send(&mut samples);
        let gain = samples[0] / sent;
        assert!((db(gain.norm_sqr()) - gain_db).abs() < 0.005 && gain.arg().abs() < 1e-6);
    }
}

#[test]
fn a_converter_adds_a_twelfth_of_its_step_squared_and_clips() {
    for bits in [8, 12] {
        let mut radio = radio(|it| it.converter = Some((bits, 0.5)));
        let (sent, step) = (noise(0.01, 50_000), 1.0 / 2f32.powi(bits.into()));
        let mut samples = sent.clone();
        radio.receive(&mut samples);
        let errors = Vec::from_iter(samples.iter().zip(sent).map(|(out, sent)| out - sent));
        assert!(db(power(&errors) / (2.0 * step * step / 12.0)).abs() < 0.1);
        let mut loud = [Sample::new(3.0, -3.0)];
        radio.receive(&mut loud);
        assert_eq!(loud, [Sample::new(0.5 - step, -0.5)]);
    }
}
