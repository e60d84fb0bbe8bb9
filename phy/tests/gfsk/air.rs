//! A seeded channel to send frames through.

use std::f64::consts::TAU;

use hopbench_phy::channel::Path;
use hopbench_phy::gfsk::{self, Config};
use hopbench_phy::{Frame, Receiver, Sample, Transmitter};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

pub(crate) const SYMBOL_RATE_HZ: f64 = 100e3;

pub(crate) fn config(samples_per_symbol: f64) -> Config {
    Config::new(samples_per_symbol * SYMBOL_RATE_HZ, SYMBOL_RATE_HZ)
}

pub(crate) fn receive(config: &Config, samples: &[Sample]) -> Vec<Frame> {
    let mut receiver = gfsk::Receiver::new(config).unwrap();
    let mut frames = Vec::new();
    receiver.push(samples, &mut frames);
    receiver.gap(0, &mut frames);
    frames
}

pub(crate) fn good_psdus(frames: &[Frame]) -> Vec<Vec<u8>> {
    let good = frames.iter().filter(|frame| frame.fcs_ok);
    good.map(|frame| frame.psdu.clone()).collect()
}

/// A stream under construction. The settings apply to what is added next.
pub(crate) struct Air {
    pub(crate) config: Config,
    pub(crate) level_dbfs: f32,
    /// Noise power within one symbol rate.
    pub(crate) noise_dbfs: f32,
    pub(crate) cfo_hz: f64,
    pub(crate) dc: Sample,
    /// A second path: its delay in symbols and its level in dB. Each frame draws its phase.
    pub(crate) echo: Option<(f64, f32)>,
    pub(crate) samples: Vec<Sample>,
    pub(crate) sent: Vec<Vec<u8>>,
    /// First sample of each frame, and the one past its last.
    pub(crate) spans: Vec<(usize, usize)>,
    rng: Xoshiro256PlusPlus,
}

impl Air {
    pub(crate) fn new(config: Config, ebn0_db: f32, seed: u64) -> Self {
        Self {
            config,
            level_dbfs: -20.0,
            noise_dbfs: -20.0 - ebn0_db,
            cfo_hz: 0.0,
            dc: Sample::ZERO,
            echo: None,
            samples: Vec::new(),
            sent: Vec::new(),
            spans: Vec::new(),
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    pub(crate) fn idle(&mut self, symbols: usize) -> &mut Self {
        let len = (symbols as f64 * self.samples_per_symbol()) as usize;
        self.add(&vec![Sample::ZERO; len])
    }

    /// Adds a frame of random octets.
    pub(crate) fn frame(&mut self, octets: usize) -> &mut Self {
        let mut psdu: Vec<u8> = (0..octets).map(|_| self.rng.random()).collect();
        psdu.truncate(
            octets
                - if self.config.fcs == gfsk::Fcs::Crc16 {
                    2
                } else {
                    4
                },
        );
        self.config.fcs.append(&mut psdu);
        self.send(psdu)
    }

    pub(crate) fn send(&mut self, psdu: Vec<u8>) -> &mut Self {
        let mut transmitter = gfsk::Transmitter::new(&self.config).unwrap();
        let mut signal = Vec::new();
        transmitter.modulate(&psdu, &mut signal).unwrap();
        if let Some((symbols, db)) = self.echo {
            let phase = TAU as f32 * self.rng.random::<f32>();
            let mut path = Path::new(Sample::from_polar(10f32.powf(db / 20.0), phase));
            path.delay = symbols * self.samples_per_symbol();
            path.add_to(&signal.clone(), &mut signal);
        }
        let start = self.samples.len();
        self.spans
            .push((start, start + transmitter.airtime_samples(psdu.len())));
        self.sent.push(psdu);
        self.add(&signal)
    }

    /// Adds `count` frames, with a little idle air before each.
    pub(crate) fn traffic(&mut self, count: usize, octets: usize) -> &mut Self {
        for _ in 0..count {
            let symbols = self.rng.random_range(25..50);
            self.idle(symbols).frame(octets);
        }
        self
    }

    /// Cuts the last frame off after `symbols`.
    pub(crate) fn cut(&mut self, symbols: usize) -> &mut Self {
        let (start, _) = self.spans.pop().unwrap();
        self.sent.pop();
        let len = (symbols as f64 * self.samples_per_symbol()) as usize;
        self.samples.truncate(start + len);
        self
    }

    pub(crate) fn receive(&self) -> Vec<Frame> {
        receive(&self.config, &self.samples)
    }

    fn samples_per_symbol(&self) -> f64 {
        self.config.sample_rate_hz / self.config.symbol_rate_hz
    }

    pub(crate) fn add(&mut self, signal: &[Sample]) -> &mut Self {
        let amplitude = 10f32.powf(self.level_dbfs / 20.0);
        let sigma =
            (10f32.powf(self.noise_dbfs / 10.0) * self.samples_per_symbol() as f32 / 2.0).sqrt();
        let phase: f64 = self.rng.random();
        for (n, sample) in signal.iter().enumerate() {
            let turns = phase + n as f64 * self.cfo_hz / self.config.sample_rate_hz;
            let carrier = Sample::from_polar(amplitude, (TAU * turns.fract()) as f32);
            let noise = Sample::new(
                self.rng.sample(StandardNormal),
                self.rng.sample(StandardNormal),
            );
            self.samples
                .push(sample * carrier + noise * sigma + self.dc);
        }
        self
    }
}
