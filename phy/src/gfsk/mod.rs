//! IEEE 802.15.4g SUN 2-GFSK at BT 0.5, with or without its convolutional code.
//!
//! The receiver resamples to four samples a symbol, and works on blocks of 16 symbols:
//!
//! 1. `dc` removes the radio's DC offset.
//! 2. `detector` looks for a preamble and SFD in the phase differences. It never stops, so a
//!    frame in progress cannot hide the next.
//! 3. `acquisition` fits carrier, timing and modulation index to those known symbols.
//! 4. `demodulator` is a coherent Viterbi detector that keeps tracking all three.
//! 5. `echoes` fits a channel where one path does not explain the known symbols. `equaliser`
//!    then reads the frame through that channel, beside the demodulator or without it.
//! 6. `reception` turns the bits of either into a frame.

mod acquisition;
mod config;
mod dc;
mod demodulator;
mod detector;
mod echoes;
mod equaliser;
mod fec;
mod framing;
mod history;
mod pulse;
mod receiver;
mod reception;
mod transmitter;
mod trellis;

pub use config::Config;
pub use framing::Fcs;
pub use receiver::Receiver;
pub use transmitter::Transmitter;

/// Samples a symbol inside the receiver.
const SPS: usize = 4;
const BLOCK_SYMBOLS: usize = 16;
const BLOCK_SAMPLES: usize = SPS * BLOCK_SYMBOLS;

type Block = [crate::Sample; BLOCK_SAMPLES];
