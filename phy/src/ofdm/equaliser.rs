//! The channel estimate, kept up to date from the decided symbols, and the frame's power levels.

use std::array::from_fn;

use super::carriers::{FFT_SIZE, LAYOUT, PILOTS, USED_CARRIERS, slot};
use super::kernels::{Row, Split, Tally};
use super::smoothing::smooth;
use super::synchroniser::{LEAST_NOISE, Preamble};
use crate::simd::Isa;

/// Symbols between refreshes: the fewest at first and while the channel changes, else the most.
const SHORTEST_INTERVAL: usize = 4;
const LONGEST_INTERVAL: usize = 16;
/// The most symbols' worth of the past that a refresh keeps.
const MEMORY: f32 = 24.0;
/// A channel is steady if its gains move by less than this, as a multiple of what noise explains.
const STEADY: f32 = 1.5;
/// Added to divisors, so that slots that hold nothing do not give 0 / 0.
const EMPTY: f32 = 1e-6;

/// Powers in a used carrier.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Levels {
    pub(super) signal: f32,
    pub(super) noise: f32,
    /// The error from the decided points, relative to the signal.
    pub(super) evm: f32,
}

/// A weighted mean.
#[derive(Clone, Copy, Default)]
struct Mean {
    sum: f32,
    weight: f32,
}

impl Mean {
    fn add(&mut self, sum: f32, weight: f32) {
        self.sum += sum;
        self.weight += weight;
    }

    fn get(self) -> f32 {
        self.sum / self.weight.max(f32::MIN_POSITIVE)
    }
}

pub(super) struct Equaliser {
    /// One over each carrier's gain.
    pub(super) taps: Split,
    /// Each carrier's signal-to-noise ratio.
    pub(super) snr: Row,
    /// The sum of those over the data carriers; their centre of mass; their moment about it.
    pub(super) data_snr: f32,
    pub(super) data_centre: f32,
    pub(super) data_moment: f32,
    /// The symbols since the last refresh.
    pub(super) tally: Tally,
    tallied: usize,
    interval: usize,
    gains: Split,
    /// Each carrier's least-squares gain is `products` over `powers`.
    products: Split,
    powers: Row,
    /// The symbols' worth in those sums.
    remembered: f32,
    least_power: f32,
    received: Mean,
    noise: Mean,
    evm: Mean,
}

impl Equaliser {
    pub(super) fn new(isa: Isa, preamble: &Preamble) -> Self {
        let carriers = USED_CARRIERS as f32;
        let mut equaliser = Self {
            taps: Split::ZERO,
            snr: [0.0; FFT_SIZE],
            data_snr: 0.0,
            data_centre: 0.0,
            data_moment: 0.0,
            tally: Tally::ZERO,
            tallied: 0,
            interval: SHORTEST_INTERVAL,
            gains: Split::ZERO,
            products: Split::from_fn(|slot| preamble.gains.get(slot) * 2.0),
            powers: [2.0; FFT_SIZE],
            remembered: 2.0,
            least_power: LEAST_NOISE * preamble.signal,
            received: Mean::default(),
            noise: Mean::default(),
            evm: Mean::default(),
        };
        let received = preamble.signal + preamble.noise;
        (equaliser.received).add(2.0 * carriers * received, 2.0 * carriers);
        equaliser.noise.add(carriers * preamble.noise, carriers);
        equaliser.estimate(isa);
        equaliser
    }

    /// To be called after each symbol has been added to `tally`.
    pub(super) fn count_symbol(&mut self, isa: Isa) {
        self.tallied += 1;
        if self.tallied == self.interval {
            let gain_powers = self.gain_powers();
            self.measure(&gain_powers);
            let change = self.change(&gain_powers);
            self.absorb_tally(change);
            self.estimate(isa);
            if change < STEADY {
                self.interval = (2 * self.interval).min(LONGEST_INTERVAL);
            } else if change > 2.0 * STEADY {
                self.interval = (self.interval / 2).max(SHORTEST_INTERVAL);
            }
        }
    }

    /// The levels over the whole frame. To be called once, at its end.
    pub(super) fn levels(&mut self) -> Levels {
        self.measure(&self.gain_powers());
        let noise = self.noise.get().max(self.least_power);
        Levels {
            signal: (self.received.get() - noise).max(self.least_power),
            noise,
            evm: self.evm.get().max(LEAST_NOISE),
        }
    }

    fn gain_powers(&self) -> Row {
        from_fn(|slot| self.gains.get(slot).norm_sqr())
    }

    /// Adds the tally to the frame's levels.
    fn measure(&mut self, gain_powers: &Row) {
        let (tally, symbols) = (&self.tally, self.tallied as f32);
        let errors: Row = from_fn(|slot| gain_powers[slot] * tally.error[slot]);
        let error = sum(|slot| errors[slot]);
        self.evm.add(error, symbols * sum(|slot| gain_powers[slot]));
        // Wrong decisions hide noise, so only the pilots measure it.
        for (carrier, _) in PILOTS {
            self.noise.add(errors[slot(carrier)], symbols);
        }
        // |z|^2 = |z - x|^2 + 2 Re(z x*) - |x|^2
        let rest =
            sum(|slot| gain_powers[slot] * (2.0 * tally.product.re[slot] - tally.power[slot]));
        (self.received).add(error + rest, symbols * USED_CARRIERS as f32);
    }

    /// How far the tally's gains are from the estimate, as a multiple of what noise explains.
    fn change(&self, gain_powers: &Row) -> f32 {
        let (tally, symbols) = (&self.tally, self.tallied as f32);
        let shift = sum(|slot| {
            let miss = tally.product.get(slot) - tally.power[slot];
            gain_powers[slot] * miss.norm_sqr() / (tally.power[slot] + EMPTY)
        });
        let scatter = sum(|slot| gain_powers[slot] * tally.error[slot]) - shift;
        let noise = (scatter / (symbols - 1.0)).max(USED_CARRIERS as f32 * self.least_power);
        shift / (noise * (1.0 + symbols / self.remembered))
    }

    /// Moves the tally into the least-squares sums. The more `change`, the less of the past is kept.
    fn absorb_tally(&mut self, change: f32) {
        let kept = (MEMORY / self.remembered).min(1.0) * (STEADY / change).min(1.0);
        let tally = &self.tally;
        self.products = Split::from_fn(|slot| {
            self.products.get(slot) * kept + self.gains.get(slot) * tally.product.get(slot)
        });
        self.powers = from_fn(|slot| self.powers[slot] * kept + tally.power[slot]);
        self.remembered = self.remembered * kept + self.tallied as f32;
        (self.tally, self.tallied) = (Tally::ZERO, 0);
    }

    fn estimate(&mut self, isa: Isa) {
        let noise = self.noise.get().max(self.least_power);
        let weights: Row = from_fn(|slot| (self.powers[slot] + EMPTY).recip());
        let rough = Split::from_fn(|slot| self.products.get(slot) * weights[slot]);
        let data_carriers = (USED_CARRIERS - PILOTS.len()) as f32;
        let mean_weight = sum(|slot| weights[slot] * LAYOUT.data[slot]) / data_carriers;
        self.gains = smooth(isa, &rough, noise * mean_weight);

        let powers = self.gain_powers();
        self.taps = Split::from_fn(|slot| {
            self.gains.get(slot).conj() * (powers[slot] + self.least_power).recip()
        });
        let per_noise = noise.recip();
        self.snr = from_fn(|slot| (powers[slot] * per_noise).min(1e9));
        let data: Row = from_fn(|slot| self.snr[slot] * LAYOUT.data[slot]);
        self.data_snr = sum(|slot| data[slot]);
        self.data_centre = sum(|slot| data[slot] * LAYOUT.carrier[slot]) / (self.data_snr + 1e-9);
        self.data_moment = sum(|slot| {
            let lever = LAYOUT.carrier[slot] - self.data_centre;
            data[slot] * lever * lever
        });
    }
}

/// The sum over all slots, in an order that the compiler can vectorise.
#[inline(always)]
fn sum(term: impl Fn(usize) -> f32) -> f32 {
    let mut terms: Row = from_fn(term);
    for half in [32, 16, 8, 4, 2, 1] {
        for i in 0..half {
            terms[i] += terms[i + half];
        }
    }
    terms[0]
}
