//! What each subcarrier holds, and how long each field of a frame is.

use super::kernels::{Layout, Row};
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

/// The receiver shifts the spectrum up by this many carriers, so that the used ones lie in order
/// in the first 56 bins. A bin of that spectrum is a slot.
pub(super) const CENTRE_SLOT: i32 = 28;

/// The slot of a carrier.
pub(super) const fn slot(carrier: i32) -> usize {
    bin(carrier + CENTRE_SLOT)
}

/// What each slot holds in SIGNAL and data symbols.
pub(super) static LAYOUT: Layout = {
    let mut layout = Layout {
        data: [0.0; FFT_SIZE],
        pilots: [0.0; FFT_SIZE],
        carrier: [0.0; FFT_SIZE],
    };
    let mut i = 0;
    while i < DATA_CARRIERS.len() {
        layout.data[slot(DATA_CARRIERS[i])] = 1.0;
        layout.carrier[slot(DATA_CARRIERS[i])] = DATA_CARRIERS[i] as f32;
        if i < PILOTS.len() {
            layout.pilots[slot(PILOTS[i].0)] = PILOTS[i].1;
        }
        i += 1;
    }
    layout
};

/// The long training symbol by slot, when it arrives `shift` carriers too high.
pub(super) const fn long_training_slots(shift: i32) -> Row {
    let (mut row, mut carrier) = ([0.0; FFT_SIZE], -26);
    while carrier <= 26 {
        row[slot(carrier + shift)] = long_training(carrier);
        carrier += 1;
    }
    row
}

/// The long training symbol by slot.
pub(super) static LONG_TRAINING: Row = long_training_slots(0);
/// 1 in the slots of the used carriers, else 0.
pub(super) static USED: Row = every_nth_used(1);
/// 1 in the slots that the short training field uses, else 0.
pub(super) static USED_BY_SHORT_TRAINING: Row = every_nth_used(4);

const fn every_nth_used(n: i32) -> Row {
    let (mut row, mut carrier) = ([0.0; FFT_SIZE], n);
    while carrier <= 26 {
        (row[slot(carrier)], row[slot(-carrier)]) = (1.0, 1.0);
        carrier += n;
    }
    row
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
