//! Speed of the GFSK modem. An element is a sample.
//!
//! At 4 samples a symbol nothing is resampled: `idle` is then the DC and detector kernels alone,
//! and what `busy` takes beyond it is acquisition and the Viterbi kernel.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use hopbench_phy::gfsk::{self, Config, Fcs};
use hopbench_phy::{Receiver, Sample, Transmitter};
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const FRAMES: usize = 16;

fn psdu(rng: &mut Xoshiro256PlusPlus) -> Vec<u8> {
    let mut psdu: Vec<u8> = (0..246).map(|_| rng.random()).collect();
    Fcs::Crc32.append(&mut psdu);
    psdu
}

/// Frames of 250 octets, 100 symbols apart, at `amplitude`; 0.1 makes an Eb/N0 of 20 dB.
fn stream(config: &Config, amplitude: f32, dc: f32) -> Vec<Sample> {
    let samples_per_symbol = config.sample_rate_hz / config.symbol_rate_hz;
    let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut transmitter = gfsk::Transmitter::new(config).unwrap();
    let mut samples = Vec::new();
    for _ in 0..FRAMES {
        samples.resize(
            samples.len() + (100.0 * samples_per_symbol) as usize,
            Sample::ZERO,
        );
        transmitter.modulate(&psdu(&mut rng), &mut samples).unwrap();
    }
    let sigma = 0.01 * (samples_per_symbol as f32 / 2.0).sqrt();
    for sample in &mut samples {
        let noise = Sample::new(rng.sample(StandardNormal), rng.sample(StandardNormal));
        *sample = *sample * amplitude + noise * sigma + dc;
    }
    samples
}

fn modem(criterion: &mut Criterion, samples_per_symbol: f64) {
    let config = Config::new(samples_per_symbol * 250e3, 250e3);
    let mut group = criterion.benchmark_group(format!("gfsk/{samples_per_symbol} sps"));
    for (name, amplitude, dc, chunk_len) in [
        ("busy", 0.1, 0.0, 16_384),
        ("busy in chunks of 64", 0.1, 0.0, 64),
        ("idle", 0.0, 0.0, 16_384),
        ("idle with DC", 0.0, 0.1, 16_384),
    ] {
        let samples = stream(&config, amplitude, dc);
        let (mut receiver, mut frames) = (gfsk::Receiver::new(&config).unwrap(), Vec::new());
        group.throughput(Throughput::Elements(samples.len() as u64));
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                for chunk in samples.chunks(chunk_len) {
                    receiver.push(chunk, &mut frames);
                }
                receiver.gap(0, &mut frames);
                let good = frames.drain(..).filter(|frame| frame.fcs_ok).count();
                assert_eq!(good, if amplitude > 0.0 { FRAMES } else { 0 });
            });
        });
    }

    let psdu = psdu(&mut Xoshiro256PlusPlus::seed_from_u64(1));
    let (mut transmitter, mut samples) = (gfsk::Transmitter::new(&config).unwrap(), Vec::new());
    group.throughput(Throughput::Elements(
        transmitter.airtime_samples(psdu.len()) as u64,
    ));
    group.bench_function("transmit", |bencher| {
        bencher.iter(|| {
            samples.clear();
            transmitter.modulate(black_box(&psdu), &mut samples)
        });
    });
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .configure_from_args();
    for samples_per_symbol in [4.0, 8.0, 9.6] {
        modem(&mut criterion, samples_per_symbol);
    }
    let mut receiver = gfsk::Receiver::new(&Config::new(1e6, 250e3)).unwrap();
    criterion.bench_function("gfsk/gap", |bencher| {
        bencher.iter(|| receiver.gap(black_box(1000), &mut Vec::new()));
    });
    criterion.final_summary();
}
