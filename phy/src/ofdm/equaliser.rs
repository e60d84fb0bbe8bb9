//! The channel estimate, kept up to date from the decided symbols, and the frame's power levels.

use std::array::from_fn;

use super::Rate;
use super::carrier_noise::CarrierNoise;
use super::carriers::{FFT_SIZE, LAYOUT, PILOTS, USED_CARRIERS, slot};
use super::image::Image;
use super::kernels::{DecisionSums, Modulation, Row, SplitComplex};
use super::smoothing::smooth;
use super::synchroniser::{MIN_NOISE, Preamble};
use crate::simd::Isa;

/// Symbols between refreshes: few at first and while the channel changes, else many.
const MIN_INTERVAL: usize = 4;
const MAX_INTERVAL: usize = 16;
/// The most symbols' worth of the past that a refresh keeps.
const MEMORY_SYMBOLS: f32 = 24.0;
/// A channel is steady if its gains move by less than this, as a multiple of what noise explains.
const MAX_STEADY_CHANGE: f32 = 1.5;
/// An error from the nearest point cannot grow much beyond that point's cell. From about this
/// power, in squared half spacings, it tells only a part of the noise; at worst this small a part.
const SATURATING_ERROR: f32 = 0.4;
const MIN_VISIBLE_NOISE: f32 = 0.125;
/// Added to divisors, so that slots that hold nothing do not give 0 / 0.
const EPSILON: f32 = 1e-6;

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
    pub(super) taps: SplitComplex,
    /// Each carrier's signal-to-noise ratio.
    pub(super) snr: Row,
    /// The sum of those over the data carriers; their centre of mass; their moment about it.
    pub(super) data_snr: f32,
    pub(super) data_centre: f32,
    pub(super) data_moment: f32,
    /// The symbols since the last refresh.
    pub(super) sums: DecisionSums,
    summed_symbols: usize,
    interval: usize,
    gains: SplitComplex,
    /// Each carrier's least-squares gain is `products` over `powers`.
    products: SplitComplex,
    powers: Row,
    /// The symbols' worth in those sums.
    effective_symbols: f32,
    min_power: f32,
    received: Mean,
    noise: Mean,
    evm: Mean,
    carrier_noise: CarrierNoise,
    /// Whether some carriers have more noise than the rest. `snr` is then renewed at each symbol.
    is_uneven: bool,
}

impl Equaliser {
    pub(super) fn new(isa: Isa, preamble: &Preamble) -> Self {
        let carriers = USED_CARRIERS as f32;
        let mut equaliser = Self {
            taps: SplitComplex::ZERO,
            snr: [0.0; FFT_SIZE],
            data_snr: 0.0,
            data_centre: 0.0,
            data_moment: 0.0,
            sums: DecisionSums::ZERO,
            summed_symbols: 0,
            interval: MIN_INTERVAL,
            gains: SplitComplex::ZERO,
            products: SplitComplex::from_fn(|slot| preamble.gains.get(slot) * 2.0),
            powers: [2.0; FFT_SIZE],
            effective_symbols: 2.0,
            min_power: MIN_NOISE * preamble.signal,
            received: Mean::default(),
            noise: Mean::default(),
            evm: Mean::default(),
            carrier_noise: CarrierNoise::new(&preamble.errors),
            is_uneven: false,
        };
        let received = preamble.signal + preamble.noise;
        (equaliser.received).add(2.0 * carriers * received, 2.0 * carriers);
        equaliser.noise.add(carriers * preamble.noise, carriers);
        equaliser.estimate(isa);
        equaliser.weigh(Rate::HEADER.modulation());
        equaliser
    }

    /// To be called after each symbol has been added to `sums`.
    pub(super) fn count_symbol(&mut self, isa: Isa, modulation: Modulation) {
        self.summed_symbols += 1;
        if self.summed_symbols == self.interval {
            let gain_powers = self.gain_powers();
            self.measure(&gain_powers);
            let change = self.change(&gain_powers);
            self.merge_sums(change);
            self.estimate(isa);
            if change < MAX_STEADY_CHANGE {
                self.interval = (2 * self.interval).min(MAX_INTERVAL);
            } else if change > 2.0 * MAX_STEADY_CHANGE {
                self.interval = (self.interval / 2).max(MIN_INTERVAL);
            }
        }
        // SIGNAL shows interference that was the same in both training symbols.
        let was_signal = self.summed_symbols == 1 && self.evm.weight == 0.0;
        if self.summed_symbols == 0 || self.is_uneven || was_signal {
            self.weigh(modulation);
        }
    }

    /// If the training field has an image, starts again without it. To be called before the first
    /// refresh.
    pub(super) fn find_image(&mut self, isa: Isa, modulation: Modulation) -> Option<Image> {
        let image = Image::find(isa, &mut self.products)?;
        (self.sums, self.summed_symbols) = (DecisionSums::ZERO, 0);
        self.estimate(isa);
        self.weigh(modulation);
        Some(image)
    }

    /// The levels over the whole frame. To be called once, at its end.
    pub(super) fn levels(&mut self) -> Levels {
        self.measure(&self.gain_powers());
        let noise = self.noise.get().max(self.min_power);
        Levels {
            signal: (self.received.get() - noise).max(self.min_power),
            noise,
            evm: self.evm.get().max(MIN_NOISE),
        }
    }

    fn gain_powers(&self) -> Row {
        from_fn(|slot| self.gains.get(slot).norm_sqr())
    }

    /// Adds `sums` to the frame's levels.
    fn measure(&mut self, gain_powers: &Row) {
        let (sums, symbols) = (&self.sums, self.summed_symbols as f32);
        let errors: Row = from_fn(|slot| gain_powers[slot] * sums.error[slot]);
        self.carrier_noise.add(&errors, symbols);
        let error = sum(|slot| errors[slot]);
        self.evm.add(error, symbols * sum(|slot| gain_powers[slot]));
        // Wrong decisions hide noise, so only the pilots measure it, if they can speak for the rest.
        for (carrier, _) in PILOTS {
            let noise = match self.is_uneven {
                true => error / USED_CARRIERS as f32,
                false => errors[slot(carrier)],
            };
            self.noise.add(noise, symbols);
        }
        // |z|^2 = |z - x|^2 + 2 Re(z x*) - |x|^2
        let rest = sum(|slot| gain_powers[slot] * (2.0 * sums.product.re[slot] - sums.power[slot]));
        (self.received).add(error + rest, symbols * USED_CARRIERS as f32);
    }

    /// How far the gains in `sums` are from the estimate, as a multiple of what noise explains.
    fn change(&self, gain_powers: &Row) -> f32 {
        let (sums, symbols) = (&self.sums, self.summed_symbols as f32);
        let shift = sum(|slot| {
            let gain_error = sums.product.get(slot) - sums.power[slot];
            gain_powers[slot] * gain_error.norm_sqr() / (sums.power[slot] + EPSILON)
        });
        let residual = sum(|slot| gain_powers[slot] * sums.error[slot]) - shift;
        let noise = (residual / (symbols - 1.0)).max(USED_CARRIERS as f32 * self.min_power);
        shift / (noise * (1.0 + symbols / self.effective_symbols))
    }

    /// Moves `sums` into the least-squares sums. The more `change`, the less of the past is kept.
    fn merge_sums(&mut self, change: f32) {
        let forgetting_factor = (MEMORY_SYMBOLS / self.effective_symbols).min(1.0)
            * (MAX_STEADY_CHANGE / change).min(1.0);
        let sums = &self.sums;
        self.products = SplitComplex::from_fn(|slot| {
            self.products.get(slot) * forgetting_factor
                + self.gains.get(slot) * sums.product.get(slot)
        });
        self.powers = from_fn(|slot| self.powers[slot] * forgetting_factor + sums.power[slot]);
        self.effective_symbols =
            self.effective_symbols * forgetting_factor + self.summed_symbols as f32;
        (self.sums, self.summed_symbols) = (DecisionSums::ZERO, 0);
    }

    fn estimate(&mut self, isa: Isa) {
        let noise = self.noise.get().max(self.min_power);
        let weights: Row = from_fn(|slot| (self.powers[slot] + EPSILON).recip());
        let raw_gains = SplitComplex::from_fn(|slot| self.products.get(slot) * weights[slot]);
        let data_carriers = (USED_CARRIERS - PILOTS.len()) as f32;
        let mean_weight = sum(|slot| weights[slot] * LAYOUT.data[slot]) / data_carriers;
        self.gains = smooth(isa, &raw_gains, noise * mean_weight);

        let powers = self.gain_powers();
        self.taps = SplitComplex::from_fn(|slot| {
            self.gains.get(slot).conj() * (powers[slot] + self.min_power).recip()
        });
    }

    /// Renews each carrier's signal-to-noise ratio, after a symbol of `modulation`.
    fn weigh(&mut self, modulation: Modulation) {
        let powers = self.gain_powers();
        let uneven = if self.summed_symbols == 0 {
            self.carrier_noise.if_uneven()
        } else {
            let mut so_far = self.carrier_noise.clone();
            let errors = from_fn(|slot| powers[slot] * self.sums.error[slot]);
            so_far.add(&errors, self.summed_symbols as f32);
            so_far.if_uneven()
        };
        self.is_uneven = uneven.is_some();
        self.snr = if let Some(noise) = uneven {
            // The cells of BPSK and QPSK are open, so their errors do not saturate.
            let is_qam = f32::from(modulation.bits > 2);
            let saturating_snr = is_qam / (SATURATING_ERROR * modulation.half_spacing.powi(2));
            from_fn(|slot| {
                let snr = (powers[slot] / noise[slot].max(self.min_power)).min(1e9);
                let visible = (1.0 + (saturating_snr / (snr + EPSILON)).powi(2)).recip();
                snr * visible.max(MIN_VISIBLE_NOISE)
            })
        } else {
            let per_noise = self.noise.get().max(self.min_power).recip();
            from_fn(|slot| (powers[slot] * per_noise).min(1e9))
        };
        let data: Row = from_fn(|slot| self.snr[slot] * LAYOUT.data[slot]);
        self.data_snr = sum(|slot| data[slot]);
        self.data_centre = sum(|slot| data[slot] * LAYOUT.carrier[slot]) / (self.data_snr + 1e-9);
        self.data_moment = sum(|slot| {
            let distance = LAYOUT.carrier[slot] - self.data_centre;
            data[slot] * distance * distance
        });
    }
}

/// The sum over all slots, in an order that the compiler can vectorise.
#[inline(always)]
pub(super) fn sum(term: impl Fn(usize) -> f32) -> f32 {
    let mut terms: Row = from_fn(term);
    for half in [32, 16, 8, 4, 2, 1] {
        for i in 0..half {
            terms[i] += terms[i + half];
        }
    }
    terms[0]
}
