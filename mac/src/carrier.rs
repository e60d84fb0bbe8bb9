//! Carrier sense from received power and preamble detection, against a tracked noise floor.

use crate::Nanos;

/// Time constant of the noise floor.
const TRACKING: Nanos = 100_000_000;

/// No single reading moves the floor further than this share, however long the pause before it.
const MAX_WEIGHT: f32 = 0.125;

/// A reading this far above the floor (1.5 dB) more likely holds a faint signal than new noise,
/// and counts a tenth.
const SUSPECT_RATIO: f32 = 1.41;

/// Anything under this is digital silence.
const MIN_POWER: f32 = 1e-20;

/// Decides whether the channel is busy. A host radio's levels depend on its gain, so the energy
/// threshold is relative to the noise that it measures.
#[derive(Clone, Debug)]
pub struct CarrierSense {
    threshold_ratio: f32,
    longest_busy: Nanos,
    floor: Option<f32>,
    last_reading: Nanos,
    /// Since when the energy has been above the threshold, and its lowest reading since.
    loud: Option<(Nanos, f32)>,
}

impl CarrierSense {
    /// Energy `threshold_db` above the floor is busy. Energy that lasts for `longest_busy`
    /// without a break is no frame, and becomes the new floor.
    pub fn new(threshold_db: f32, longest_busy: Nanos) -> Self {
        Self {
            threshold_ratio: 10f32.powf(threshold_db / 10.0),
            longest_busy,
            floor: None,
            last_reading: 0,
            loud: None,
        }
    }

    /// Takes the mean power of the samples up to `now` and whether the modem has found a
    /// preamble. Returns whether the channel is busy.
    pub fn update(&mut self, now: Nanos, power: f32, preamble: bool) -> bool {
        let elapsed = now.saturating_sub(self.last_reading) as f32;
        self.last_reading = now;
        if !power.is_finite() {
            return true;
        }
        // No receiver is silent: these samples were made up, and say nothing about the floor.
        if power <= MIN_POWER {
            return preamble;
        }
        let floor = self.floor.get_or_insert(power);

        if power > *floor * self.threshold_ratio {
            let (since, lowest) = self.loud.get_or_insert((now, power));
            *lowest = lowest.min(power);
            if now.saturating_sub(*since) < self.longest_busy {
                return true;
            }
            *floor = *lowest;
        }
        self.loud = None;

        if power * self.threshold_ratio < *floor {
            // The floor was learnt during a frame, or the noise has fallen.
            *floor = (*floor * power).sqrt().max(power);
        } else if !preamble {
            let trust = if power > *floor * SUSPECT_RATIO {
                0.1
            } else {
                1.0
            };
            let weight = (elapsed / (elapsed + TRACKING as f32)).min(MAX_WEIGHT);
            *floor += trust * weight * (power - *floor);
        }
        preamble
    }

    /// The noise floor, in decibels of the unit that `update` is given.
    pub fn noise_floor_db(&self) -> f32 {
        10.0 * self.floor.unwrap_or(MIN_POWER).log10()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Nanos = 1_000_000;

    /// Feeds one reading a millisecond, and returns the last verdict.
    fn feed(sense: &mut CarrierSense, span_ms: std::ops::Range<Nanos>, power: f32) -> bool {
        span_ms.fold(false, |_, ms| sense.update(ms * MS, power, false))
    }

    #[test]
    fn the_threshold_follows_the_floor_whatever_the_gain() {
        for noise in [1e-9, 1e-3] {
            let mut sense = CarrierSense::new(6.0, 500 * MS);
            assert!(!feed(&mut sense, 0..10, noise));
            assert!(!feed(&mut sense, 10..11, 3.0 * noise));
            assert!(feed(&mut sense, 11..50, 5.0 * noise));
            assert!(!feed(&mut sense, 50..51, noise));
            assert!((sense.noise_floor_db() - 10.0 * noise.log10()).abs() < 0.05);
        }
    }

    #[test]
    fn a_preamble_is_busy_below_the_energy_threshold_and_leaves_the_floor() {
        let mut sense = CarrierSense::new(6.0, 500 * MS);
        feed(&mut sense, 0..10, 1.0);
        assert!((10..900).all(|ms| sense.update(ms * MS, 2.0, true)));
        assert_eq!(sense.noise_floor_db(), 0.0);
    }

    #[test]
    fn lasting_noise_becomes_the_floor_and_is_forgotten_when_it_ends() {
        let mut sense = CarrierSense::new(6.0, 500 * MS);
        feed(&mut sense, 0..10, 1.0);
        assert!(feed(&mut sense, 10..500, 100.0));
        assert!(!feed(&mut sense, 500..520, 100.0));
        assert!((sense.noise_floor_db() - 20.0).abs() < 0.1);
        feed(&mut sense, 520..1200, 1.0);
        assert!(sense.noise_floor_db().abs() < 0.1);
    }

    #[test]
    fn nan_and_silence_do_not_poison_the_floor() {
        let mut sense = CarrierSense::new(6.0, 50 * MS);
        feed(&mut sense, 0..5, f32::NAN);
        feed(&mut sense, 5..10, 0.0);
        assert!(!feed(&mut sense, 10..11, 1.0));
        assert!(!feed(&mut sense, 11..30, 0.0));
        assert!(!feed(&mut sense, 30..31, 1.0));
        assert!(sense.noise_floor_db().abs() < 0.1);
    }
}
