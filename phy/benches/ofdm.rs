//! The OFDM kernels on each instruction set, and the whole transmitter and receiver.
#![allow(missing_docs, reason = "Criterion's macros make public functions")]

#[allow(dead_code, unused_imports, reason = "the modem uses the rest")]
#[path = "../src/ofdm/kernels/mod.rs"]
mod kernels;
#[allow(dead_code, unused_imports, reason = "the modems use the rest")]
#[path = "../src/simd/mod.rs"]
mod simd;

use std::array::from_fn;
use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use hopbench_phy::channel::Noise;
use hopbench_phy::ofdm::{self, Rate};
use hopbench_phy::{Receiver, Sample, Transmitter};
use kernels::{
    Block, Correlator, DecisionSums, Layout, Modulation, PhaseRamp, SoftBits, SplitComplex, Viterbi,
};
use simd::Isa;

const PSDU_OCTETS: usize = 1000;
const STREAM_SAMPLES: usize = 200_000;

/// Noise at -40 dBFS.
fn noise(count: usize) -> Vec<Sample> {
    let mut samples = vec![Sample::ZERO; count];
    Noise::new(1e-4, 1).add_to(&mut samples);
    samples
}

fn psdu() -> Vec<u8> {
    let mut psdu: Vec<u8> = (4..PSDU_OCTETS).map(|i| i as u8).collect();
    psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
    psdu
}

/// Frames 800 samples apart and 25 dB above the noise.
fn busy_stream(rate: Rate) -> Vec<Sample> {
    let (mut transmitter, mut clean) = (ofdm::Transmitter::new(rate), Vec::new());
    while clean.len() < STREAM_SAMPLES {
        clean.extend([Sample::ZERO; 800]);
        transmitter.modulate(&psdu(), &mut clean).unwrap();
    }
    let noisy = clean.iter().zip(noise(clean.len()));
    noisy.map(|(clean, noise)| clean * 0.178 + noise).collect()
}

fn kernels(criterion: &mut Criterion) {
    let mut samples = noise(1024);
    let points = SplitComplex::from_fn(|slot| samples[slot] * 100.0);
    let (ones, turn) = ([1.0; 64], Sample::cis(0.01));
    let layout = Layout {
        data: ones,
        pilots: [0.0; 64],
        carrier: from_fn(|slot| slot as f32),
    };
    let modulation = Modulation {
        bits: 6,
        half_spacing: 42_f32.sqrt().recip(),
    };
    let ramp = PhaseRamp {
        first: 0.1,
        step: 0.01,
    };
    let sources: [[u16; 2]; 216] = from_fn(|i| [i as u16, 383 - i as u16]);
    let (mut out, mut sums, mut soft) = (SplitComplex::ZERO, DecisionSums::ZERO, SoftBits::new());

    for isa in Isa::available() {
        let name = format!("{isa:?}").to_lowercase();
        let name = name.split('(').next().unwrap_or_default();
        let mut group = criterion.benchmark_group(format!("ofdm/kernel/{name}"));
        let mut bench = |name: &str, kernel: &mut dyn FnMut()| {
            group.bench_function(name, |bencher| bencher.iter(&mut *kernel));
        };
        bench("sanitise 1024 samples", &mut || {
            black_box(kernels::sanitise(isa, black_box(&mut samples)));
        });
        let (mut correlator, mut blocks) = (Correlator::default(), [Block::default(); 64]);
        bench("correlate 1024 samples", &mut || {
            correlator.run(isa, samples.as_chunks().0, black_box(&mut blocks));
        });
        bench("turn and transform a symbol", &mut || {
            let window = samples.first_chunk().unwrap();
            kernels::spectrum(isa, window, turn, ramp, ramp, black_box(&mut out));
        });
        bench("decide a 64-QAM symbol", &mut || {
            let symbol = (modulation, &layout, 1.0);
            black_box(kernels::decide(
                isa,
                (&points, turn),
                symbol,
                &ones,
                &mut out,
            ));
        });
        bench("demap a 64-QAM symbol", &mut || {
            let soft = black_box(&mut soft);
            kernels::demap(
                isa,
                (&points, turn),
                (modulation, &out),
                &ones,
                &mut sums,
                soft,
            );
        });
        bench("Viterbi-decode 8208 bits", &mut || {
            let bits = 38 * sources.len();
            let mut viterbi = Viterbi::new(bits);
            for _ in 0..38 {
                viterbi.advance(isa, &soft, &sources);
            }
            black_box(viterbi.trace_back(bits));
        });
    }
}

fn receiver(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("ofdm/receiver");
    let mut bench = |name: &str, samples: &[Sample], chunk: usize, busy: bool| {
        let (mut receiver, mut frames) = (ofdm::Receiver::new(20e6), Vec::new());
        group.throughput(Throughput::Elements(samples.len() as u64));
        group.bench_function(name, |bencher| {
            bencher.iter(|| {
                frames.clear();
                for chunk in samples.chunks(chunk) {
                    receiver.push(chunk, &mut frames);
                }
                assert!(frames.is_empty() != busy && frames.iter().all(|frame| frame.fcs_ok));
            });
        });
    };
    let idle = noise(STREAM_SAMPLES);
    bench("idle", &idle, 4096, false);
    let with_dc: Vec<Sample> = idle.iter().map(|sample| sample + 0.3).collect();
    bench("idle with DC", &with_dc, 4096, false);
    bench("idle in chunks of 64", &idle, 64, false);
    for rate in [Rate::ALL[0], Rate::ALL[4], Rate::ALL[7]] {
        let (name, samples) = (format!("{} Mbps", rate.mbps()), busy_stream(rate));
        bench(&name, &samples, 4096, true);
        bench(&format!("{name} in chunks of 64"), &samples, 64, true);
    }
}

fn transmitter(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("ofdm/transmitter");
    for rate in [Rate::ALL[0], Rate::ALL[7]] {
        let (mut transmitter, psdu, mut out) = (ofdm::Transmitter::new(rate), psdu(), Vec::new());
        let samples = transmitter.airtime_samples(PSDU_OCTETS);
        group.throughput(Throughput::Elements(samples as u64));
        group.bench_function(format!("{} Mbps", rate.mbps()), |bencher| {
            bencher.iter(|| {
                out.clear();
                transmitter.modulate(&psdu, black_box(&mut out))
            });
        });
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default()
        .warm_up_time(Duration::from_millis(200))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20);
    targets = kernels, receiver, transmitter
}
criterion_main!(benches);
