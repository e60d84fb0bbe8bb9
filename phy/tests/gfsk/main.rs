//! The GFSK modem, through its public interface.

mod air;
mod link;
mod reference;
mod stream;
