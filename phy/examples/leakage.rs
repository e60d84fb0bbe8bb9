//! Prints how much each transmitter leaks beside a 2 MHz channel that sits 2 MHz off the centre
//! of an 8 MS/s stream. Whole bursts are measured, so their edges count too.

use hopbench_phy::{Error, Sample, Transmitter, frontend, gfsk, ofdm};
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustfft::FftPlanner;

const STREAM_RATE_HZ: f64 = 8e6;
const CHANNEL_HZ: f64 = 2e6;
const BINS: usize = 1 << 20;

/// Power by frequency, upwards from the channel's centre and round again.
fn spectrum(modem: Box<dyn Transmitter>, modem_rate_hz: f64) -> Result<Vec<f64>, Error> {
    let mut config = frontend::Config::new(STREAM_RATE_HZ, modem_rate_hz);
    config.offset_hz = CHANNEL_HZ;
    let mut transmitter = frontend::transmitter(modem, &config)?;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut samples = Vec::new();
    while samples.len() + 2 * transmitter.airtime_samples(250) < BINS {
        let psdu: Vec<u8> = (0..250).map(|_| rng.random()).collect();
        transmitter.modulate(&psdu, &mut samples)?;
    }
    samples.resize(BINS, Sample::ZERO);
    FftPlanner::new()
        .plan_fft_forward(BINS)
        .process(&mut samples);
    samples.rotate_left(bins(CHANNEL_HZ));
    Ok(samples.iter().map(|bin| bin.norm_sqr().into()).collect())
}

fn bins(hz: f64) -> usize {
    (hz / STREAM_RATE_HZ * BINS as f64) as usize
}

fn report(name: &str, spectrum: &[f64]) {
    let channel = |number: usize| -> f64 {
        let first = BINS + number * bins(CHANNEL_HZ) - bins(CHANNEL_HZ / 2.0);
        (first..first + bins(CHANNEL_HZ))
            .map(|n| spectrum[n % BINS])
            .sum()
    };
    let relative_db = |power: f64| 10.0 * (power / channel(0)).log10();
    let total: f64 = spectrum.iter().sum();
    let mut inside = 0.0;
    let pairs = (0..BINS / 2).take_while(|&n| {
        inside += spectrum[n] + spectrum[BINS - 1 - n];
        inside < 0.99 * total
    });
    println!(
        "| {name} | {:.2} MHz | {:.0} dB | {:.0} dB |",
        2.0 * pairs.count() as f64 / bins(1e6) as f64,
        relative_db(channel(1).max(channel(3))),
        relative_db(channel(2)),
    );
}

fn main() -> Result<(), Error> {
    println!("| Signal | 99% of the power | Next channel | Next but one |\n|---|---|---|---|");
    let modem = Box::new(ofdm::Transmitter::new(ofdm::Rate::ALL[0]));
    report("OFDM, 2 MHz", &spectrum(modem, CHANNEL_HZ)?);
    for (symbol_rate_hz, index) in [(1e6, 0.5), (500e3, 0.5), (500e3, 1.0)] {
        let mut config = gfsk::Config::new(STREAM_RATE_HZ, symbol_rate_hz);
        config.index = index;
        let modem = Box::new(gfsk::Transmitter::new(&config)?);
        let name = format!("GFSK, {} kBd, h {index}", symbol_rate_hz / 1e3);
        report(&name, &spectrum(modem, STREAM_RATE_HZ)?);
    }
    Ok(())
}
