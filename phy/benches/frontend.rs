//! Speed of the front end's kernels, around a modem that does nothing. An element is a sample of
//! the stream.

use std::hint::black_box;
use std::time::Duration;

use criterion::{Criterion, Throughput};
use hopbench_phy::{Counters, Error, Frame, Receiver, Sample, Transmitter, frontend};

const MODEM_RATE_HZ: f64 = 2e6;
const FRAME_SAMPLES: usize = 8192;

/// Throws away what it receives, and sends a steady carrier.
struct NullModem;

impl Receiver for NullModem {
    fn push(&mut self, samples: &[Sample], _: &mut Vec<Frame>) {
        black_box(samples);
    }

    fn gap(&mut self, _: u64, _: &mut Vec<Frame>) {}

    fn is_receiving(&self) -> bool {
        false
    }

    fn counters(&self) -> Counters {
        Counters::default()
    }

    fn constellation(&self) -> &[Sample] {
        &[]
    }
}

impl Transmitter for NullModem {
    fn modulate(&mut self, _: &[u8], out: &mut Vec<Sample>) -> Result<(), Error> {
        out.resize(out.len() + FRAME_SAMPLES, Sample::new(0.5, 0.0));
        Ok(())
    }

    fn airtime_samples(&self, _: usize) -> usize {
        FRAME_SAMPLES
    }

    fn max_psdu_octets(&self) -> usize {
        0
    }
}

fn main() {
    let mut criterion = Criterion::default()
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(1))
        .sample_size(20)
        .configure_from_args();
    for (name, stream_rate_hz) in [("shift only", 2e6), ("8 MS", 8e6), ("7.68 MS", 7.68e6)] {
        let mut config = frontend::Config::new(stream_rate_hz, MODEM_RATE_HZ);
        config.offset_hz = stream_rate_hz / 5.0;
        let mut transmitter = frontend::transmitter(Box::new(NullModem), &config).unwrap();
        let mut receiver = frontend::receiver(Box::new(NullModem), &config).unwrap();
        let mut samples = Vec::new();
        transmitter.modulate(&[], &mut samples).unwrap();

        let mut group = criterion.benchmark_group(format!("frontend/{name}"));
        group.throughput(Throughput::Elements(samples.len() as u64));
        group.bench_function("receive", |bencher| {
            bencher.iter(|| receiver.push(&samples, &mut Vec::new()));
        });
        group.bench_function("transmit", |bencher| {
            bencher.iter(|| {
                samples.clear();
                transmitter.modulate(&[], &mut samples)
            });
        });
    }
    criterion.final_summary();
}
