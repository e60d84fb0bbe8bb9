//! The GFSK modem, through its public interface.

mod air;
mod echoes;
mod link;
mod reference;
mod stream;
