//! How a link's level sets its rate, and so the time that a packet takes to cross it.

use crate::Nanos;

const MAX_RATES: usize = 8;

/// The rates of a MAC that adapts them.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct LinkRates {
    /// The level that each needs, and its hop time as a multiple of the fastest's, less 1. Slowest
    /// first.
    rates: [(f32, f32); MAX_RATES],
    count: usize,
}

impl LinkRates {
    /// Takes up to eight rates, slowest first: the level above the noise floor from which each is
    /// used, and the time that a typical packet then needs to reach a neighbour.
    pub fn new(rates: &[(f32, Nanos)]) -> Self {
        let rates = &rates[..rates.len().min(MAX_RATES)];
        let fastest = rates.last().map_or(1, |&(_, hop_time)| hop_time.max(1));
        let mut table = Self {
            count: rates.len(),
            ..Self::default()
        };
        for (entry, &(snr_db, hop_time)) in table.rates.iter_mut().zip(rates) {
            *entry = (snr_db, (hop_time as f32 / fastest as f32 - 1.0).max(0.0));
        }
        table
    }

    /// How much longer a hop takes at this level than at the fastest rate, as a share of that. It
    /// runs straight from one rate to the next, so that routes do not flap at a threshold.
    #[inline]
    pub fn slowness(&self, snr_db: f32) -> f32 {
        let rates = &self.rates[..self.count];
        match rates.iter().position(|rate| snr_db < rate.0) {
            None => 0.0,
            Some(0) => rates[0].1,
            Some(faster) => {
                let ((low_db, slow), (high_db, fast)) = (rates[faster - 1], rates[faster]);
                slow + (fast - slow) * (snr_db - low_db) / (high_db - low_db)
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slowness_runs_straight_between_the_rates() {
        let rates = LinkRates::new(&[(0.0, 400), (10.0, 200), (20.0, 100)]);
        let found = [-5.0, 5.0, 15.0, 30.0].map(|snr_db| rates.slowness(snr_db));
        assert_eq!(found, [3.0, 2.0, 0.5, 0.0]);
        assert_eq!(LinkRates::default().slowness(0.0), 0.0);
    }
}
