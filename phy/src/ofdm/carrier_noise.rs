//! The noise on each carrier, for when interference makes it uneven.

use std::array::from_fn;

use super::carriers::{FFT_SIZE, USED, USED_CARRIERS};
use super::equaliser::sum;
use super::kernels::Row;

/// The most symbols' worth of the past that is kept.
const MEMORY_SYMBOLS: f32 = 24.0;
/// The least by which a carrier must exceed the mean. Wrong decisions hide some of the noise, and
/// more of it on some carriers than on others.
const MIN_EXCESS: f32 = 3.2;

/// Sums of each carrier's squared errors.
#[derive(Clone)]
pub(super) struct CarrierNoise {
    errors: Row,
    symbols: f32,
}

impl CarrierNoise {
    /// Starts from one symbol's worth.
    pub(super) fn new(errors: &Row) -> Self {
        Self {
            errors: from_fn(|slot| errors[slot] * USED[slot]),
            symbols: 1.0,
        }
    }

    /// Adds the sums over some more `symbols`.
    pub(super) fn add(&mut self, errors: &Row, symbols: f32) {
        let kept = (MEMORY_SYMBOLS / self.symbols).min(1.0);
        self.errors = from_fn(|slot| self.errors[slot] * kept + errors[slot] * USED[slot]);
        self.symbols = self.symbols * kept + symbols;
    }

    /// The noise on each carrier, unless it could be white: one figure is then more exact.
    pub(super) fn if_uneven(&self) -> Option<Row> {
        // Interference leaks into the neighbouring carriers, so they are evidence too.
        let mut noise = [0.0; FFT_SIZE];
        let scale = 0.25 / self.symbols;
        for (noise, [below, own, above]) in noise[1..].iter_mut().zip(self.errors.array_windows()) {
            *noise = (below + 2.0 * own + above) * scale;
        }
        // White noise passes this on some carrier less than once in a thousand times.
        let margin = (1.0 + 3.0 / self.symbols.sqrt() + 3.0 / self.symbols).max(MIN_EXCESS);
        let limit = margin * sum(|slot| noise[slot]) / USED_CARRIERS as f32;
        if !noise
            .iter()
            .fold(false, |any, &noise| any | (noise > limit))
        {
            return None;
        }
        // A carrier that seems quieter than most has only been lucky.
        let mut sorted: Row = from_fn(|slot| noise[slot] * USED[slot]);
        let median =
            *(sorted.select_nth_unstable_by(FFT_SIZE - USED_CARRIERS / 2, f32::total_cmp)).1;
        Some(from_fn(|slot| {
            let own = self.errors[slot] / self.symbols;
            noise[slot].max(0.75 * own).max(median)
        }))
    }
}
