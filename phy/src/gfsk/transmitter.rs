//! The GFSK modulator.

use std::f64::consts::PI;
use std::iter;

use num_complex::Complex64;

use super::framing::{self, Header, MAX_PSDU_OCTETS, SFD_OCTETS};
use super::{Config, pulse};
use crate::{Error, Sample};

/// Points per symbol in the table. Interpolating between them errs by less than -80 dB.
const STEPS: usize = 128;

/// The power rises over this many symbols of the preamble, and falls over as many after the
/// frame. Switching at once would splatter over the neighbouring channels.
const RAMP_SYMBOLS: usize = 2;

/// Makes SUN FSK frames at any number of samples a symbol.
#[derive(Clone, Debug)]
pub struct Transmitter {
    config: Config,
    /// One symbol's waveform, for each value of it and its two neighbours.
    shapes: Vec<[Sample; STEPS + 1]>,
    frame_octets: Vec<u8>,
}

impl Transmitter {
    /// Fails if a setting is out of range.
    pub fn new(config: &Config) -> Result<Self, Error> {
        config.validate()?;
        let shape = |bits: usize| {
            let levels = [4, 2, 1].map(|mask| pulse::level(bits & mask != 0));
            std::array::from_fn(|step| {
                let phase = pulse::phase(levels, step as f64 / STEPS as f64);
                Sample::cis((PI * config.index * phase) as f32)
            })
        };
        Ok(Self {
            config: *config,
            shapes: (0..8).map(shape).collect(),
            frame_octets: Vec::new(),
        })
    }

    /// Samples that begin within the first `symbols`.
    fn samples_in(&self, symbols: usize) -> usize {
        (symbols as f64 * self.config.samples_per_symbol()).ceil() as usize
    }

    /// Fills `out` with the waveform of `self.frame_octets`, and then of more preamble.
    fn shape(&self, out: &mut [Sample]) {
        // Time is in symbols, with 40 fractional bits.
        const ONE: u64 = 1 << 40;
        const STEP: u64 = ONE / STEPS as u64;
        let sample_period = (ONE as f64 / self.config.samples_per_symbol()).round() as u64;
        let rotations = [-1.0, 1.0].map(|level| Complex64::cis(level * PI * self.config.index));
        let octets = self
            .frame_octets
            .iter()
            .chain(iter::repeat(&framing::PREAMBLE_OCTET));
        let bits = octets.flat_map(|octet| (0..8).rev().map(move |n| usize::from(octet >> n & 1)));

        let mut out = out.iter_mut();
        let (mut time, mut carrier) = (0, Complex64::ONE);
        // The preamble starts with a 0, and is taken to follow a 1.
        let mut window = 0b10;
        for next in bits.skip(1) {
            window = (window << 1 | next) & 7;
            let shape = &self.shapes[window];
            let start = Sample::new(carrier.re as f32, carrier.im as f32);
            while time < ONE {
                let Some(sample) = out.next() else { return };
                let step = (time / STEP) as usize;
                let share = (time % STEP) as i64 as f32 / STEP as f32;
                *sample = start * (shape[step] + (shape[step + 1] - shape[step]) * share);
                time += sample_period;
            }
            time -= ONE;
            carrier *= rotations[window >> 1 & 1];
        }
    }
}

impl crate::Transmitter for Transmitter {
    fn modulate(&mut self, psdu: &[u8], out: &mut Vec<Sample>) -> Result<(), Error> {
        let config = &self.config;
        let (octets, min, max) = (psdu.len(), config.fcs.octets(), MAX_PSDU_OCTETS);
        if !(min..=max).contains(&octets) {
            return Err(Error::Length { octets, min, max });
        }
        let header = Header {
            fcs: config.fcs,
            whitened: config.whitening,
            psdu_octets: octets,
        };
        config
            .coding()
            .assemble(config.preamble_octets, header, psdu, &mut self.frame_octets);

        let (old_len, ramp_len) = (out.len(), self.samples_in(RAMP_SYMBOLS));
        let len = self.airtime_samples(octets) + ramp_len;
        out.resize(old_len + len, Sample::ZERO);
        let frame = &mut out[old_len..];
        self.shape(frame);
        for n in 0..ramp_len {
            let gain = (1.0 - (PI * (n as f64 + 0.5) / ramp_len as f64).cos()) as f32 / 2.0;
            frame[n] *= gain;
            frame[len - 1 - n] *= gain;
        }
        Ok(())
    }

    fn airtime_samples(&self, psdu_octets: usize) -> usize {
        let body_octets = self.config.coding().body_octets(psdu_octets);
        self.samples_in(8 * (self.config.preamble_octets + SFD_OCTETS + body_octets))
    }

    fn max_psdu_octets(&self) -> usize {
        MAX_PSDU_OCTETS
    }
}
