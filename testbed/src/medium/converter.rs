//! Rounding a receiver's samples to integers, as a radio's converter does. The modem gets the
//! rounded ones whether or not they are recorded, so a recording of the integers replays exactly.

use hopbench_phy::Sample;

use crate::scenario::samples::SampleFormat;

/// Adding this to a float under 2²² pushes its fraction out. Unlike `round`, it vectorises on every
/// processor.
const ROUNDER: f32 = 12_582_912.0;

/// With eight bits the simulated noise, at -60 dBFS, spans three steps. Rounding adds 0.04 dB to it.
const LEAST_CI8_SCALE: f32 = 1.0 / 32.0;

/// A new scale leaves this much room over the peak so far, since a frame's peaks outgrow its
/// preamble's.
const HEADROOM: f32 = 2.0;

/// A block whose RMS is under this share of full scale would waste the bits.
const MIN_RMS_SHARE: f32 = 1.0 / 24.0;

#[derive(Clone, Debug)]
pub(super) struct Converter {
    format: SampleFormat,
    /// The level of its greatest integer: a power of two, so that scaling loses nothing.
    scale: f32,
}

impl SampleFormat {
    /// The level of the greatest integer while no signal needs more.
    pub(crate) fn least_scale(self) -> f32 {
        match self {
            Self::Ci8 => LEAST_CI8_SCALE,
            Self::Ci16 | Self::Cf32 => 1.0,
        }
    }
}

impl Converter {
    pub(super) fn new(format: SampleFormat) -> Self {
        let scale = format.least_scale();
        Self { format, scale }
    }

    /// Rounds samples, and clips those beyond full scale.
    pub(super) fn round(&self, samples: &mut [Sample]) {
        let Some(max) = self.format.max_integer() else {
            return;
        };
        let per_level = max / self.scale;
        for value in bytemuck::cast_slice_mut::<_, f32>(samples) {
            let integer = ((*value * per_level).clamp(-max, max) + ROUNDER) - ROUNDER;
            // As a reader of the recording computes it.
            *value = integer / max * self.scale;
        }
    }

    /// Rounds a block after an ideal gain control, which never clips. Returns the block's scale.
    /// Its `power` is without DC, which would keep a scale coarse long after a loud frame.
    pub(super) fn follow(&mut self, block: &mut [Sample], power: f32) -> f32 {
        if self.format.max_integer().is_none() {
            return self.scale;
        }
        // The bits of a float's magnitude are in the same order as its value.
        let bits = bytemuck::cast_slice::<_, u32>(block).iter();
        let peak = f32::from_bits(bits.map(|bits| bits & (u32::MAX >> 1)).max().unwrap_or(0));
        let least = self.format.least_scale();
        let is_faint = || power.sqrt() < MIN_RMS_SHARE * self.scale;
        if peak > self.scale || (self.scale > least && is_faint()) {
            self.scale = least;
            while self.scale < HEADROOM * peak {
                self.scale *= 2.0;
            }
        }
        self.round(block);
        self.scale
    }
}

#[cfg(test)]
mod tests {
    use hopbench_phy::channel::Noise;

    use super::*;
    use crate::medium::mean_power;

    /// The power of the rounding's error over that of noise at this level, in decibels.
    fn error_db(converter: &mut Converter, level_dbfs: f32) -> f32 {
        let mut exact = [Sample::ZERO; 64 * 100];
        Noise::new(10f32.powf(level_dbfs / 10.0), 1).add_to(&mut exact);
        let mut rounded = exact;
        rounded
            .chunks_mut(64)
            .for_each(|block| _ = converter.follow(block, mean_power(block)));
        let errors: Vec<_> = rounded
            .iter()
            .zip(exact)
            .map(|(one, other)| one - other)
            .collect();
        10.0 * mean_power(&errors).log10() - level_dbfs
    }

    #[test]
    fn eight_bits_follow_any_level_up_and_down_again() {
        let mut converter = Converter::new(SampleFormat::Ci8);
        for level_dbfs in [-41.0, 30.0, -10.0, -33.0] {
            assert!(error_db(&mut converter, level_dbfs) < -27.0, "{level_dbfs}");
        }
        // A step of 1 / (32 × 127) leaves a sixth of its square.
        assert!((error_db(&mut converter, -60.0) + 19.96).abs() < 0.2);
        assert_eq!(
            error_db(&mut Converter::new(SampleFormat::Cf32), 0.0),
            f32::NEG_INFINITY
        );
    }
}
