//! The two ends of 802.11's block acknowledgement. All stations of a network have the same
//! settings, so the agreement that ADDBA frames would make is taken as given.

mod originator;
mod recipient;

pub(crate) use self::originator::Originator;
pub(crate) use self::recipient::Recipient;

/// The sequence numbers that one block ACK covers.
pub(crate) const WINDOW: u16 = 64;

pub(crate) const SEQUENCES: u16 = 4096;

/// How far `sequence` lies after `start`, going round.
fn distance(start: u16, sequence: u16) -> u16 {
    sequence.wrapping_sub(start) % SEQUENCES
}
