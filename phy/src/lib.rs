//! Everything between octets and the antenna: the modems, their SIMD kernels, the effects of a
//! radio channel, and radios. Only [`radio`] has a clock or a thread. It knows no other layer.

pub mod channel;
pub mod frontend;
pub mod gfsk;
pub mod iq;
mod modem;
pub mod ofdm;
pub mod radio;
mod simd;

pub use modem::{Counters, Error, Frame, Receiver, Sample, Transmitter};
