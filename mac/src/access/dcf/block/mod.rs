//! The two ends of 802.11's block acknowledgement. All stations of a network have the same
//! settings, so the agreement that ADDBA frames would make is taken as given.

mod originator;
mod recipient;

pub(crate) use self::originator::Originator;
pub(crate) use self::recipient::Recipient;
