//! Measures the table of frame loss against SNR that the packet medium draws from:
//!
//!     cargo run --release -p hopbench-phy --example error_curves > testbed/src/scenario/modem/error_curves.csv
//!
//! Frames meet what they meet on the IQ medium at its defaults: white noise, a start between two
//! samples, and two oscillators within 10 ppm at 2.45 GHz, sampled at 2 MS/s.
//!
//! With an argument, such as `fec`, it measures only the modes whose names contain that.

use std::f32::consts::TAU;

use hopbench_phy::channel::{Noise, Path};
use hopbench_phy::{Receiver, Sample, Transmitter, gfsk, ofdm};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

const SAMPLE_RATE_HZ: f64 = 2e6;
const CARRIER_HZ: f64 = 2.45e9;
const NOISE_POWER: f32 = 1e-6;
const STEP_DB: f32 = 0.5;
const FRAMES: usize = 400;

/// 0 stands for the preamble alone.
const LENGTHS: [usize; 5] = [0, 14, 100, 500, 2000];

struct Bench {
    transmitter: Box<dyn Transmitter>,
    receiver: Box<dyn Receiver>,
    noise: Noise,
    rng: Xoshiro256PlusPlus,
}

impl Bench {
    fn is_lost(&mut self, octets: usize, snr_db: f32) -> bool {
        let mut psdu: Vec<u8> = (0..octets.max(14) - 4).map(|_| self.rng.random()).collect();
        psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
        let (mut burst, mut air, mut frames) = (Vec::new(), Vec::new(), Vec::new());
        self.transmitter
            .modulate(&psdu, &mut burst)
            .expect("both modems take these lengths");

        let amplitude = (NOISE_POWER * 10f32.powf(snr_db / 10.0)).sqrt();
        let mut path = Path::new(Sample::from_polar(
            amplitude,
            self.rng.random_range(0.0..TAU),
        ));
        path.clock_offset = self.rng.random_range(-1e-5..1e-5) - self.rng.random_range(-1e-5..1e-5);
        path.frequency_offset = path.clock_offset * CARRIER_HZ / SAMPLE_RATE_HZ;
        path.delay = self.rng.random_range(128.0..192.0);
        path.add_to(&burst, &mut air);
        air.resize(air.len() + 256, Sample::ZERO);
        self.noise.add_to(&mut air);

        let detected = self.receiver.counters().detected;
        self.receiver.push(&air, &mut frames);
        self.receiver.gap(1000, &mut frames);
        match octets {
            0 => self.receiver.counters().detected == detected,
            _ => frames.iter().all(|frame| frame.psdu != psdu),
        }
    }

    /// The SNR of the first point and the losses, from certain loss to none.
    fn curve(&mut self, octets: usize) -> (f32, Vec<f32>) {
        let mut first_db = -12.0;
        while (0..30).all(|_| self.is_lost(octets, first_db + STEP_DB)) {
            first_db += STEP_DB;
        }
        let mut losses = vec![1.0];
        while losses.last() != Some(&0.0) {
            let snr_db = first_db + STEP_DB * losses.len() as f32;
            assert!(snr_db < 40.0, "the modem has an error floor");
            let lost = (0..FRAMES).filter(|_| self.is_lost(octets, snr_db)).count();
            losses.push(lost as f32 / FRAMES as f32);
        }
        (first_db, losses)
    }
}

fn measure(mode: &str, transmitter: impl Transmitter + 'static, receiver: impl Receiver + 'static) {
    if (std::env::args().nth(1)).is_some_and(|wanted| !mode.contains(&wanted)) {
        return;
    }
    let mut bench = Bench {
        transmitter: Box::new(transmitter),
        receiver: Box::new(receiver),
        noise: Noise::new(NOISE_POWER, 1),
        rng: Xoshiro256PlusPlus::seed_from_u64(2),
    };
    for octets in LENGTHS {
        let (first_db, losses) = bench.curve(octets);
        let losses: Vec<String> = losses.iter().map(f32::to_string).collect();
        println!("{mode},{octets},{first_db},{}", losses.join(","));
    }
}

fn main() -> Result<(), hopbench_phy::Error> {
    println!("mode,octets,first_snr_db,loss of {FRAMES} frames at each {STEP_DB} dB");
    for rate in ofdm::Rate::ALL {
        let mode = format!("ofdm-{}", rate.mbps());
        measure(
            &mode,
            ofdm::Transmitter::new(rate),
            ofdm::Receiver::new(SAMPLE_RATE_HZ),
        );
    }
    for (index, fec) in [(0.5, false), (1.0, false), (0.5, true), (1.0, true)] {
        let mut config = gfsk::Config::new(SAMPLE_RATE_HZ, SAMPLE_RATE_HZ / 4.0);
        (config.index, config.fec) = (index, fec);
        measure(
            &format!("gfsk-{index}{}", if fec { "-fec" } else { "" }),
            gfsk::Transmitter::new(&config)?,
            gfsk::Receiver::new(&config)?,
        );
    }
    Ok(())
}
