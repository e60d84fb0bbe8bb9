//! The IEEE 802.11a/g OFDM modem, at one sample per 1/bandwidth.

mod carriers;
mod coding;
mod header;
mod rate;
mod transmitter;

pub use rate::Rate;
pub use transmitter::Transmitter;
