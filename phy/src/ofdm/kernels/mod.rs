//! The receiver's inner loops, with the instruction set chosen at run time.
//!
//! No kernel fuses or reorders arithmetic, so every instruction set gives the same bits. The module
//! needs only `crate::Sample`, which lets the benchmarks compile it without its being public.

#[cfg(target_arch = "x86_64")]
mod avx2;
mod fft;
mod simd;
mod split;
mod stream;
mod symbol;
mod viterbi;

pub(crate) use fft::{Ramp, delay_profile, spectrum};
pub(crate) use simd::Isa;
pub(crate) use split::{CARRIER_SLOTS, Row, Split, combine, dot, multiply};
pub(crate) use stream::{BLOCK, Block, Correlator, sanitise};
pub(crate) use symbol::{Grid, Layout, Tally, decide, demap};
pub(crate) use viterbi::{SoftBits, Viterbi, encoder_output};
