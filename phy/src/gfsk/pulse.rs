//! The phase of a GFSK signal, as that of plain FSK plus a rounding of each corner.
//!
//! Time is in symbols. Phase is in units of πh: what one symbol adds.

use std::f64::consts::{FRAC_2_SQRT_PI, LN_2, PI};

/// The Gaussian filter's bandwidth times the symbol period.
const BT: f64 = 0.5;

/// A bit as a frequency: 1 is the higher tone.
pub(super) fn level(bit: bool) -> f64 {
    if bit { 1.0 } else { -1.0 }
}

/// What the Gaussian filter adds to the phase, `time` away from a step of the level from -1 to 1.
/// It is under 1e-5 from one symbol away.
pub(super) fn gaussian_correction(time: f64) -> f64 {
    let width = (LN_2 / 2.0).sqrt() / (PI * BT);
    let x = time.abs() / width;
    width * (FRAC_2_SQRT_PI / 2.0 * (-x * x).exp() - x * libm::erfc(x))
}

/// Phase at `time` (0 to 1) into the middle one of three symbols, relative to where plain FSK
/// would start that symbol.
pub(super) fn phase([before, now, after]: [f64; 3], time: f64) -> f64 {
    now * time
        + ((now - before) * gaussian_correction(time)
            + (after - now) * gaussian_correction(1.0 - time))
            / 2.0
}
