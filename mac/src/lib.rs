//! An ad hoc MAC with 802.11's frames: three schemes of channel access, carrier sense against a
//! tracked noise floor, and a monitor that tells when a link weakens, recovers or breaks.
//!
//! The crate has no clock, thread or socket. [`Mac`] is told the time and what the radio heard,
//! and answers with what to send and when to call again, so the same code serves a radio and a
//! simulator.

mod access;
mod burst;
mod carrier;
mod config;
mod event;
mod frame;
mod link;
mod mac;
mod neighbors;
mod queue;
mod rate;
mod sequence;
mod station;
mod timing;

pub use access::{Scheme, Slots};
pub use carrier::CarrierSense;
pub use config::{Aggregation, Airtime, Config, Rate};
pub use event::{Event, Follower, Level, Msdu, Place, Priority, Rejected};
pub use frame::{Frame, FrameError, TurnHeader, address};
pub use link::{Link, LinkConfig, LinkState};
pub use mac::Mac;
pub use rate::{Ladder, Step};
pub use timing::Timing;

/// Nanoseconds: a span, or an instant counted from the start of the run.
pub type Nanos = u64;

/// A node's number. Its MAC address derives from it, so no ARP is needed.
pub type NodeId = u16;
