//! Whole stations, talking to each other.

mod air;
mod bursts;
mod exchanges;
mod turns;
