//! What each subcarrier holds, and how long each field of a frame is.

use crate::Sample;

pub(super) const FFT_SIZE: usize = 64;
/// Samples in a cyclic prefix.
pub(super) const GUARD: usize = 16;
/// Samples in a symbol, with its prefix.
pub(super) const SYMBOL: usize = GUARD + FFT_SIZE;
/// Samples in the short training field, and in the long one.
pub(super) const TRAINING_FIELD: usize = 160;
/// Samples before the first data symbol: both training fields and SIGNAL.
pub(super) const OVERHEAD: usize = 2 * TRAINING_FIELD + SYMBOL;

/// Carriers that hold data or a pilot.
pub(super) const USED_CARRIERS: usize = 52;
/// Each pilot's carrier, and its value before the symbol's polarity is applied.
pub(super) const PILOTS: [(i32, f32); 4] = [(-21, 1.0), (-7, 1.0), (7, 1.0), (21, -1.0)];

/// The data carriers, in the order that the interleaver fills them.
pub(super) const DATA_CARRIERS: [i32; 48] = {
    let mut carriers = [0; 48];
    let (mut carrier, mut count) = (-26_i32, 0);
    while carrier <= 26 {
        if !matches!(carrier.abs(), 0 | 7 | 21) {
            carriers[count] = carrier;
            count += 1;
        }
        carrier += 1;
    }
    carriers
};

/// The FFT bin of a carrier.
pub(super) const fn bin(carrier: i32) -> usize {
    carrier as usize % FFT_SIZE
}

/// The short training symbol's value on a carrier.
pub(super) fn short_training(carrier: i32) -> Sample {
    let sign = match carrier {
        -24 | -16 | -4 | 12 | 16 | 20 | 24 => 1.0,
        -20 | -12 | -8 | 4 | 8 => -1.0,
        _ => 0.0,
    };
    Sample::new(sign, sign) * (13.0_f32 / 6.0).sqrt()
}

/// The long training symbol's value on a carrier: 1 or -1 where it is used, else 0.
pub(super) const fn long_training(carrier: i32) -> f32 {
    match carrier {
        ..-26 | 0 | 27.. => 0.0,
        -24 | -23 | -20 | -18 | -11 | -10 | -7 | -5 => -1.0,
        2 | 3 | 6 | 8 | 10..=14 | 17 | 18 | 20 | 22 => -1.0,
        _ => 1.0,
    }
}

/// Half the distance between neighbouring points of a constellation of unit mean power.
pub(super) fn half_spacing(bits_per_carrier: usize) -> f32 {
    let power: f32 = match bits_per_carrier {
        1 => 1.0,
        2 => 2.0,
        4 => 10.0,
        _ => 42.0,
    };
    power.sqrt().recip()
}

/// The Gray-coded point for `bits`, whose first bit sent is the most significant.
pub(super) fn point(bits: usize, bits_per_carrier: usize) -> Sample {
    let level = |gray: usize, width: usize| {
        let rank = gray ^ (gray >> 1) ^ (gray >> 2);
        (2 * rank + 1) as f32 - (1 << width) as f32
    };
    let point = match bits_per_carrier / 2 {
        0 => Sample::new(level(bits, 1), 0.0),
        width => Sample::new(
            level(bits >> width, width),
            level(bits % (1 << width), width),
        ),
    };
    point * half_spacing(bits_per_carrier)
}
