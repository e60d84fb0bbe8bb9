//! 802.11's sequence numbers.

/// The sequence numbers that one acknowledgement's bitmap covers.
pub(crate) const WINDOW: u16 = 64;

pub(crate) const SEQUENCES: u16 = 4096;

/// How far `sequence` lies after `start`, going round.
pub(crate) fn distance(start: u16, sequence: u16) -> u16 {
    sequence.wrapping_sub(start) % SEQUENCES
}

/// Gives the counter's number, and moves it on.
pub(crate) fn take(counter: &mut u16) -> u16 {
    std::mem::replace(counter, (*counter + 1) % SEQUENCES)
}
