//! The IEEE 802.11a/g OFDM modem, at one sample per 1/bandwidth.
//!
//! ```
//! use hopbench_phy::{Receiver, Transmitter, ofdm};
//!
//! let mut psdu = b"hello".to_vec();
//! psdu.extend(crc32fast::hash(&psdu).to_le_bytes());
//! let mut samples = Vec::new();
//! ofdm::Transmitter::new(ofdm::Rate::ALL[0]).modulate(&psdu, &mut samples)?;
//!
//! let mut frames = Vec::new();
//! ofdm::Receiver::new(20e6).push(&samples, &mut frames);
//! assert!(frames[0].fcs_ok && frames[0].psdu == psdu);
//! # Ok::<(), hopbench_phy::Error>(())
//! ```

mod canceller;
mod carrier_noise;
mod carriers;
mod coding;
mod demodulator;
mod detector;
mod equaliser;
mod header;
mod history;
mod image;
#[cfg(test)]
mod kernel_tests;
mod kernels;
mod rate;
mod receiver;
mod reception;
mod smoothing;
mod synchroniser;
mod tone;
mod tracker;
mod transmitter;

pub use rate::Rate;
pub use receiver::Receiver;
pub use transmitter::Transmitter;
