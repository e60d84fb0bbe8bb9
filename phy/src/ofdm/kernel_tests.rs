//! Each kernel, on each instruction set that this CPU has, against plain arithmetic.

use std::array::from_fn;
use std::f64::consts::TAU;

use num_complex::Complex64;
use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Rng;

use super::Rate;
use super::carriers::{DATA_CARRIERS, LAYOUT, PILOTS, point, slot};
use super::kernels::*;
use crate::Sample;
use crate::simd::Isa;

fn on_each_isa(test: impl Fn(Isa, &mut Rng)) {
    for isa in Isa::available() {
        for seed in 0..10 {
            test(isa, &mut Rng::seed_from_u64(seed));
        }
    }
}

fn sample(rng: &mut Rng) -> Sample {
    Sample::new(rng.random_range(-1.5..1.5), rng.random_range(-1.5..1.5))
}

fn split(rng: &mut Rng) -> SplitComplex {
    SplitComplex::from_fn(|_| sample(rng))
}

fn row(rng: &mut Rng) -> Row {
    from_fn(|_| rng.random_range(0.0..2.0))
}

fn wide(value: Sample) -> Complex64 {
    Complex64::new(value.re.into(), value.im.into())
}

#[track_caller]
fn assert_near(got: impl Into<Sample>, want: impl Into<Sample>, tolerance: f32) {
    let (got, want) = (got.into(), want.into());
    assert!((got - want).norm() <= tolerance, "{got} is not {want}");
}

#[test]
fn spectrum_is_a_rotated_dft() {
    on_each_isa(|isa, rng| {
        let (samples, dc) = (from_fn(|_| sample(rng)), sample(rng));
        let [before, after] = from_fn(|_| PhaseRamp {
            first: rng.random_range(-8.0..8.0),
            step: rng.random_range(-0.6..0.6),
        });
        let mut bins = SplitComplex::ZERO;
        spectrum(isa, &samples, dc, before, after, &mut bins);
        let at =
            |ramp: PhaseRamp, i: usize| f64::from(ramp.first) + f64::from(ramp.step) * i as f64;
        for k in 0..64 {
            let turns = |n: usize| at(before, n) - (k * n) as f64 / 64.0 + at(after, k);
            let want: Complex64 = (0..64)
                .map(|n| wide(samples[n] - dc) * Complex64::cis(TAU * turns(n)))
                .sum();
            assert!((wide(bins.get(k)) - want).norm() < 1e-3, "bin {k}");
        }
    });
}

#[test]
fn delay_profile_is_the_power_of_an_inverse_fft() {
    let inverse = rustfft::FftPlanner::new().plan_fft_inverse(64);
    on_each_isa(|isa, rng| {
        let (bins, reference) = (split(rng), row(rng));
        let mut want: [Sample; 64] = from_fn(|k| bins.get(k) * reference[k]);
        inverse.process(&mut want);
        for (got, want) in delay_profile(isa, &bins, &reference).iter().zip(want) {
            assert_near(got.sqrt(), want.norm(), 1e-4);
        }
    });
}

#[test]
fn products_and_sums_cover_the_carrier_slots() {
    on_each_isa(|isa, rng| {
        let (a, b, weights) = (split(rng), split(rng), row(rng));
        let terms = (0..CARRIER_SLOTS).map(|k| a.get(k) * b.get(k).conj() * weights[k]);
        assert_near(dot(isa, &a, &b, &weights), terms.sum::<Sample>(), 1e-4);

        let rows: Vec<Row> = (0..rng.random_range(1..57)).map(|_| row(rng)).collect();
        let combined = combine(isa, &rows, &a);
        let mut product = a.clone();
        multiply(isa, &mut product, &b, 1.0);
        for k in 0..CARRIER_SLOTS {
            let terms = rows.iter().enumerate().map(|(i, row)| a.get(i) * row[k]);
            assert_near(combined.get(k), terms.sum::<Sample>(), 1e-4);
            let Sample { re, im } = a.get(k) * b.get(k);
            let held = Sample::new(re.clamp(-1.0, 1.0), im.clamp(-1.0, 1.0));
            assert_near(product.get(k), held, 1e-6);
        }
    });
}

#[test]
fn sanitise_counts_and_zeroes_at_any_place() {
    on_each_isa(|isa, rng| {
        let clean: Vec<Sample> = (0..rng.random_range(1..40)).map(|_| sample(rng)).collect();
        let clipped = |samples: &[Sample]| {
            let is_clipped = |s: &&Sample| s.re.abs() >= 1.0 || s.im.abs() >= 1.0;
            samples.iter().filter(is_clipped).count() as u64
        };
        assert_eq!(sanitise(isa, &mut clean.clone()), (clipped(&clean), 0));
        for bad in [f32::NAN, f32::INFINITY, f32::NEG_INFINITY, -1e30] {
            for bad in [Sample::new(bad, 0.1), Sample::new(0.1, bad)] {
                let (mut got, mut want) = (clean.clone(), clean.clone());
                let place = rng.random_range(0..clean.len());
                (got[place], want[place]) = (bad, Sample::ZERO);
                assert_eq!(sanitise(isa, &mut got), (clipped(&want), 1));
                assert_eq!(got, want);
            }
        }
    });
}

#[test]
fn correlator_takes_out_each_mean_and_carries_on_between_calls() {
    on_each_isa(|isa, rng| {
        let blocks: [[Sample; BLOCK]; 6] = from_fn(|_| from_fn(|_| sample(rng) + 3.0));
        let (mut correlator, mut got) = (Correlator::default(), [Block::default(); 6]);
        correlator.run(isa, &blocks[..2], &mut got);
        correlator.run(isa, &blocks[2..], &mut got[2..]);
        let mut last = [Sample::ZERO; BLOCK];
        for (block, got) in blocks.iter().zip(got) {
            let mean = block.iter().sum::<Sample>() / BLOCK as f32;
            let block = block.map(|sample| sample - mean);
            let products = block.iter().zip(last).map(|(now, last)| now * last.conj());
            assert_near(got.mean, mean, 1e-5);
            assert_near(got.correlation, products.sum::<Sample>(), 1e-4);
            assert_near(
                got.energy,
                block.iter().map(Sample::norm_sqr).sum::<f32>(),
                1e-4,
            );
            last = block;
        }
    });
}

/// The bits of the nearest point, by trying them all.
fn nearest(received: Sample, bits: usize) -> usize {
    let distance = |candidate: &usize| (point(*candidate, bits) - received).norm_sqr();
    (0..1 << bits)
        .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        .unwrap()
}

#[test]
fn decisions_are_the_nearest_points() {
    on_each_isa(|isa, rng| {
        for modulation in Rate::ALL.map(Rate::modulation) {
            let (points, weights, rotation) = (split(rng), row(rng), Sample::cis(0.1));
            let mut decided = SplitComplex::ZERO;
            let got = decide(
                isa,
                (&points, rotation),
                (modulation, &LAYOUT, -1.0),
                &weights,
                &mut decided,
            );
            let (mut common, mut slope) = (0.0, 0.0);
            for carrier in DATA_CARRIERS {
                let received = points.get(slot(carrier)) * rotation;
                let ideal = point(nearest(received, modulation.bits), modulation.bits);
                assert_near(decided.get(slot(carrier)), ideal, 1e-6);
                let error = (received * ideal.conj()).im * weights[slot(carrier)];
                common += error;
                slope += error * carrier as f32;
            }
            assert_near(got.0, common, 1e-4);
            assert_near(got.1, slope, 1e-3);
            for (carrier, value) in PILOTS {
                assert_near(decided.get(slot(carrier)), -value, 0.0);
            }
        }
    });
}

#[test]
fn soft_bits_follow_the_likelihood_ratio() {
    on_each_isa(|isa, rng| {
        for modulation in Rate::ALL.map(Rate::modulation) {
            let (points, decided, rotation) = (split(rng), split(rng), Sample::cis(-0.1));
            let spacing = 2.0 * modulation.half_spacing;
            let snr = row(rng).map(|snr| snr * 4.0 / (spacing * spacing));
            let (mut sums, mut soft) = (DecisionSums::ZERO, SoftBits::new());
            demap(
                isa,
                (&points, rotation),
                (modulation, &decided),
                &snr,
                &mut sums,
                &mut soft,
            );
            for k in DATA_CARRIERS.map(slot) {
                let (received, ideal) = (points.get(k) * rotation, decided.get(k));
                assert_near(sums.product.get(k), received * ideal.conj(), 1e-5);
                assert_near(sums.power[k], ideal.norm_sqr(), 1e-5);
                assert_near(sums.error[k], (received - ideal).norm_sqr(), 1e-5);
                for bit in 0..modulation.bits {
                    let distance_to = |value: usize| {
                        (0..1 << modulation.bits)
                            .filter(|bits| bits >> (modulation.bits - 1 - bit) & 1 == value)
                            .map(|bits| (point(bits, modulation.bits) - received).norm_sqr())
                            .fold(f32::MAX, f32::min)
                    };
                    let margin = distance_to(0) - distance_to(1);
                    let want = 2.5 * snr[k] * margin;
                    let costs = soft.0[usize::from(SoftBits::slot(k, bit))].to_le_bytes();
                    let got = f32::from(costs[0]) - f32::from(costs[1]);
                    assert!(costs[0].min(costs[1]) == 0 && got * want >= 0.0);
                    // The kernel is linear in the distance, which is exact near a boundary.
                    if margin.abs() < 2.0 * spacing * spacing {
                        assert_near(got, want, 0.501);
                    }
                }
            }
        }
    });
}

/// The minimum cost of any path from state zero back to it, with sums that cannot saturate.
fn min_cost(costs: &[[[u8; 2]; 2]]) -> u32 {
    let mut metrics: [u32; 64] = from_fn(|state| if state == 0 { 0 } else { 1 << 20 });
    for step in costs {
        let through = |register: usize| metrics[register >> 1] + branch(step, register as u8);
        metrics = from_fn(|state| through(state).min(through(state + 64)));
    }
    metrics[0]
}

fn branch(step: &[[u8; 2]; 2], register: u8) -> u32 {
    let [a, b] = encoder_output(register).map(usize::from);
    u32::from(step[0][a]) + u32::from(step[1][b])
}

#[test]
fn viterbi_finds_a_path_of_min_cost() {
    const STEPS: usize = 216;
    on_each_isa(|isa, rng| {
        let bits = 3 * STEPS - rng.random_range(0..20);
        let mut register = 0;
        let costs: Vec<[[u8; 2]; 2]> = (0..3 * STEPS)
            .map(|i| {
                register = register << 1 | u8::from(i < bits - 6 && rng.random());
                encoder_output(register).map(|bit| {
                    // Noise enough that the best path is often not the one sent.
                    let soft = 16 * i32::from(bit) - 8 + rng.random_range(-14..=14);
                    [soft.max(0) as u8, (-soft).max(0) as u8]
                })
            })
            .collect();

        let sources: [[u16; 2]; STEPS] = from_fn(|i| [i as u16, (2 * STEPS - 1 - i) as u16]);
        let (mut viterbi, mut soft) = (Viterbi::new(bits), SoftBits::new());
        for symbol in costs.chunks(STEPS) {
            for (&slot, &costs) in sources.as_flattened().iter().zip(symbol.as_flattened()) {
                soft.0[usize::from(slot)] = u16::from_le_bytes(costs).into();
            }
            viterbi.advance(isa, &soft, &sources);
        }
        let octets = viterbi.trace_back(bits);

        let (mut register, mut cost) = (0, 0);
        for (i, step) in costs[..bits].iter().enumerate() {
            register = register << 1 | octets[i / 8] >> (i % 8) & 1;
            cost += branch(step, register);
        }
        assert_eq!((cost, register & 63), (min_cost(&costs[..bits]), 0));
    });
}
