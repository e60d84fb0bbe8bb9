//! Error curves for rough air. No table could hold every mix of profile, width, Doppler shift, flaw
//! and carrier, so the packet medium measures them on the real modem as a run needs them.
//!
//! A curve is a fixed set of trial frames, each with its own echoes, clocks and noise. A frame on the
//! air draws one, and shares its fate at the same SNR. Each verdict is kept, and one that lies
//! between two equal verdicts is not measured, so the cost has a limit however long the run.

use std::f32::consts::TAU;

use hopbench_phy::Sample;
use hopbench_phy::channel::{Noise, Path};
use rand::{RngExt, SeedableRng};
use rustc_hash::FxHashMap;

use super::background::Carrier;
use super::converter::Converter;
use super::front_end::receive_through;
use super::interference::add_carrier;
use super::iq::{BLOCK, LEAD_OUT, NOISE_DBFS, lead_in};
use super::packet::{Flight, decibels};
use crate::scenario::Scenario;
use crate::scenario::air::{Air, Echoes};
use crate::scenario::modem::{ByRate, FrameRate, Modem};
use crate::scenario::samples::SampleFormat;
use crate::types::streams::{Rng, Stream, mix, unit};
use crate::types::{NodeId, from_db, seconds};

/// A curve has this many channels, and this many trials on each.
const CHANNELS: usize = 512;
const DRAWS: usize = 2;

/// A frame draws among the channels that have faded about as deeply as its own, since a deep fade
/// also distorts more.
const CLASS_CHANNELS: usize = 32;

/// A link keeps its draw for this many periods of the Doppler shift, by when its echoes are new.
/// So a retry meets the same ones.
const COHERENCE_PERIODS: f64 = 0.4;

const STEPS_PER_DB: f32 = 8.0;

/// Verdicts are taken to change at most once in this many steps. Over more they can change twice,
/// since a converter clips.
const SPAN_STEPS: i32 = 64;

/// No modem decodes below this, and nothing is gained above.
const SNR_DB: [f32; 2] = [-16.0, 120.0];

/// Lengths are measured at that of an ACK and its doublings.
const MIN_OCTETS: usize = 14;

const CARRIER_STEP_DB: f32 = 2.0;

/// A carrier this far under the noise is left out.
const MIN_CARRIER_DB: f32 = -13.0;

/// One trial frame, and all that it meets but the signal's level.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Trial {
    /// The bits of its rate in Mb/s.
    rate: u64,
    octets: usize,
    /// The sender's and the receiver's.
    flaws: [Option<usize>; 2],
    /// The bits of each one's frequency, and its steps over the noise.
    carriers: Vec<(u64, i32)>,
    channel: usize,
    draw: usize,
}

pub(super) struct Trials {
    bench: Bench,
    /// By step of SNR, whether the trial arrived.
    verdicts: FxHashMap<Trial, Vec<(i32, bool)>>,
    rates_mbps: ByRate<f64>,
    max_octets: usize,
    run_seed: u64,
}

impl Trials {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let (settings, air) = (&scenario.settings, &scenario.air);
        let channel = |index: usize| {
            let seed = Stream::Trials.seed(settings.seed, index as u64);
            let gain = |echoes: Echoes| echoes.draw(seed).power_gain(0.0, modem.occupied_hz());
            (air.echoes.map_or(1.0, gain), seed)
        };
        let mut channels: Vec<_> = (0..CHANNELS).map(channel).collect();
        channels.sort_by(|one, other| one.0.total_cmp(&other.0));
        Self {
            bench: Bench {
                modem: modem.clone(),
                air: air.clone(),
                format: SampleFormat::of(settings),
                channels,
                clock_error: 1e-6 * settings.phy.clock_error_ppm,
                carrier_cycles: settings.phy.frequency_hz / modem.sample_rate_hz,
            },
            verdicts: FxHashMap::default(),
            rates_mbps: scenario.radio.rates_mbps.clone(),
            max_octets: scenario.radio.mac.airtime.max_psdu_octets(),
            run_seed: settings.seed,
        }
    }

    pub(super) fn set_modem(&mut self, modem: &Modem) {
        self.bench.modem = modem.clone();
        self.rates_mbps = ByRate::new(modem, |modem, rate| modem.rate_mbps(rate));
    }

    /// What echoes do to the power of a flight at one node. The IQ medium has the same ones.
    pub(super) fn power_gain(&self, flight: &Flight, to: NodeId) -> f32 {
        self.bench.air.echoes.map_or(1.0, |echoes| {
            let link = Echoes::link_seed(self.run_seed, [flight.transmission.from, to]);
            let width_hz = self.bench.modem.occupied_hz();
            (echoes.draw(link)).power_gain(seconds(flight.start), width_hz)
        })
    }

    /// Whether a flight arrives at a node that has this signal and noise, and these carriers.
    /// `None` if it meets nothing that the curves for white noise lack.
    pub(super) fn arrives(
        &mut self,
        (flight, to): (&Flight, NodeId),
        [signal_mw, noise_mw]: [f64; 2],
        carriers: &[Carrier],
        rng: &mut Rng,
    ) -> Option<bool> {
        let (sent, air) = (&flight.transmission, &self.bench.air);
        let over_noise_db = |power_mw: f64| decibels((power_mw / noise_mw) as f32);
        // A value between two that are measured takes either, the nearer more often.
        let mut dither = |value: f32| (value + rng.random::<f32>()).floor() as i32;
        let carriers: Vec<_> = (carriers.iter())
            .map(|it| (it.frequency.to_bits(), over_noise_db(it.power_mw)))
            .filter(|&(_, db)| db >= MIN_CARRIER_DB)
            .map(|(frequency, db)| (frequency, dither(db.min(SNR_DB[1]) / CARRIER_STEP_DB)))
            .collect();
        let flaws = [sent.from, to].map(|node| air.flaw_of(node));
        if air.echoes.is_none() && flaws == [None; 2] && carriers.is_empty() {
            return None;
        }
        let snr_db = over_noise_db(signal_mw).min(SNR_DB[1]);
        if snr_db < SNR_DB[0] {
            return Some(false);
        }
        let doublings = dither((sent.frame.psdu_octets() as f32 / MIN_OCTETS as f32).log2());
        let trial = Trial {
            rate: self.rates_mbps[sent.rate].to_bits(),
            octets: (MIN_OCTETS << doublings.max(0)).min(self.max_octets),
            flaws,
            carriers,
            channel: self.channel(flight, to, rng),
            draw: rng.random_range(0..DRAWS),
        };
        let (bench, mut prepared) = (&self.bench, None);
        let known = self.verdicts.entry(trial.clone()).or_default();
        Some(search((snr_db * STEPS_PER_DB).round() as i32, |step| {
            if let Some(&(_, verdict)) = known.iter().find(|it| it.0 == step) {
                return verdict;
            }
            let arrival = prepared.get_or_insert_with(|| bench.send(&trial, sent.rate));
            let verdict = bench.decodes(&trial, arrival, step as f32 / STEPS_PER_DB);
            known.push((step, verdict));
            verdict
        }))
    }

    fn channel(&self, flight: &Flight, to: NodeId, rng: &mut Rng) -> usize {
        let Some(echoes) = self.bench.air.echoes else {
            return rng.random_range(0..CHANNELS);
        };
        let gain = self.power_gain(flight, to);
        let rank = (self.bench.channels).partition_point(|channel| channel.0 < gain);
        let link = Echoes::link_seed(self.run_seed, [flight.transmission.from, to]);
        let spells = seconds(flight.start) * echoes.doppler_hz / COHERENCE_PERIODS;
        let draw = mix(link, (spells + f64::from(unit(link))) as u64) % CLASS_CHANNELS as u64;
        rank.min(CHANNELS - 1) / CLASS_CHANNELS * CLASS_CHANNELS + draw as usize
    }
}

/// The verdict at `step`, by bisection from the ends of its span, so that many share few.
fn search(step: i32, mut verdict: impl FnMut(i32) -> bool) -> bool {
    let mut low = step.div_euclid(SPAN_STEPS) * SPAN_STEPS;
    let mut high = low + SPAN_STEPS;
    while low < step && verdict(low) != verdict(high) {
        let middle = low + (high - low) / 2;
        *(if step < middle { &mut high } else { &mut low }) = middle;
    }
    verdict(low)
}

/// Does to one frame what the IQ medium would.
struct Bench {
    modem: Modem,
    air: Air,
    format: SampleFormat,
    /// The power gain and the seed of each, from the faintest.
    channels: Vec<(f32, u64)>,
    /// The largest, as a share.
    clock_error: f64,
    /// Of the carrier in one sample.
    carrier_cycles: f64,
}

/// A trial at the receiver's antenna.
struct Arrival {
    psdu: Vec<u8>,
    /// Of unit power as it starts, less what the amplifier lost.
    signal: Vec<Sample>,
    /// Noise and carriers.
    rest: Vec<Sample>,
    receiver_seed: u64,
}

impl Bench {
    fn send(&self, trial: &Trial, rate: FrameRate) -> Arrival {
        let (gain, channel_seed) = self.channels[trial.channel];
        let mut rng = Rng::seed_from_u64(mix(channel_seed, trial.draw as u64));
        let mut clock_error = || self.clock_error * rng.random_range(-1.0..=1.0);
        let (sender_error, receiver_error) = (clock_error(), clock_error());
        let mut path = Path::new(Sample::from_polar(
            gain.sqrt().recip(),
            rng.random_range(0.0..TAU),
        ));
        path.clock_offset = sender_error - receiver_error;
        path.frequency_offset = path.clock_offset * self.carrier_cycles;
        path.delay = lead_in(&self.air) as f64 + rng.random_range(0.0..BLOCK as f64);

        let mut psdu: Vec<u8> = (4..trial.octets).map(|_| rng.random()).collect();
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        let (mut burst, mut signal) = (Vec::new(), Vec::new());
        (self
            .modem
            .transmitters()
            .get_mut(rate)
            .modulate(&psdu, &mut burst))
        .expect("trials keep to the modem's lengths");
        if let Some(flaw) = trial.flaws[0] {
            let mut radio = self.air.flaws[flaw].radio(&self.modem, NOISE_DBFS, rng.random());
            radio.send(&mut burst);
        }
        if let Some(echoes) = self.air.echoes {
            let sent = std::mem::take(&mut burst);
            (echoes.draw(channel_seed)).apply(&sent, 0.0, self.modem.sample_rate_hz, &mut burst);
        }
        path.add_to(&burst, &mut signal);
        signal.resize(signal.len() + LEAD_OUT as usize, Sample::ZERO);

        let mut rest = vec![Sample::ZERO; signal.len()];
        Noise::new(from_db(NOISE_DBFS) as f32, rng.random()).add_to(&mut rest);
        for &(frequency, steps) in &trial.carriers {
            let frequency = f64::from_bits(frequency) - receiver_error * self.carrier_cycles;
            let amplitude = amplitude(steps as f32 * CARRIER_STEP_DB);
            add_carrier(amplitude, frequency, rng.random::<u32>().into(), &mut rest);
        }
        Arrival {
            psdu,
            signal,
            rest,
            receiver_seed: rng.random(),
        }
    }

    fn decodes(&self, trial: &Trial, arrival: &Arrival, snr_db: f32) -> bool {
        let amplitude = amplitude(snr_db);
        let both = arrival.signal.iter().zip(&arrival.rest);
        let mut samples: Vec<_> = both
            .map(|(signal, rest)| signal * amplitude + rest)
            .collect();
        let flaw = trial.flaws[1].map(|index| &self.air.flaws[index]);
        let mut radio = flaw.map(|it| it.radio(&self.modem, NOISE_DBFS, arrival.receiver_seed));
        let mut converter = Converter::new(self.format);
        for block in samples.chunks_mut(BLOCK as usize) {
            let power = receive_through(radio.as_mut(), block);
            converter.follow(block, power);
        }
        let (mut receiver, mut frames) = (self.modem.receiver(), Vec::new());
        receiver.push(&samples, &mut frames);
        frames.iter().any(|frame| frame.psdu == arrival.psdu)
    }
}

fn amplitude(over_noise_db: f32) -> f32 {
    from_db(NOISE_DBFS + f64::from(over_noise_db)).sqrt() as f32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_both_edges_of_a_window_from_few_verdicts() {
        let (arrives, mut asked) = (|step| (-13..150).contains(&step), Vec::new());
        for step in -128..256 {
            let verdict = search(step, |step| {
                asked.push(step);
                arrives(step)
            });
            assert_eq!(verdict, arrives(step), "{step}");
        }
        asked.sort_unstable();
        asked.dedup();
        assert_eq!(asked.len(), 7 + 2 * 6);
    }
}
