//! The GFSK modem, through its public interface.

mod air;
mod echoes;
mod fec;
mod link;
mod reference;
mod stream;
