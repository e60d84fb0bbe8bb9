//! The receiver's inner loops.
//!
//! The module needs only `crate::Sample` and `crate::simd`, which lets the benchmarks compile it
//! without its being public.

mod fft;
mod split;
mod stream;
mod symbol;
mod viterbi;

pub(crate) use fft::{PhaseRamp, delay_profile, spectrum};
pub(crate) use split::{CARRIER_SLOTS, Row, SplitComplex, combine, dot, multiply};
pub(crate) use stream::{BLOCK, Block, Correlator, sanitise};
pub(crate) use symbol::{DecisionSums, Layout, Modulation, decide, demap};
pub(crate) use viterbi::{SoftBits, Viterbi, encoder_output};
