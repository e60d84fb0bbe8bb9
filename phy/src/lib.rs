//! Everything between octets and complex baseband samples: the modems, their SIMD kernels, and
//! the effects of a radio channel. It has no clock or thread, and knows no other layer.

pub mod channel;
pub mod frontend;
pub mod gfsk;
pub mod iq;
mod modem;
pub mod ofdm;

pub use modem::{Counters, Error, Frame, Receiver, Sample, Transmitter};
