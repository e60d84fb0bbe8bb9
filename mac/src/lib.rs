//! An 802.11-style ad hoc MAC: frames, CSMA/CA with ACKs and retries, bursts with block ACKs,
//! carrier sense against a tracked noise floor, and a monitor that tells when a link weakens,
//! recovers or breaks.
//!
//! The crate has no clock, thread or socket. [`Mac`] is told the time and what the radio heard,
//! and answers with what to send and when to call again, so the same code serves a radio and a
//! simulator.

mod block;
mod carrier;
mod config;
mod contention;
mod event;
mod frame;
mod link;
mod neighbors;
mod queue;
mod station;
mod timing;

pub use carrier::CarrierSense;
pub use config::{Aggregation, Airtime, Config, Rate};
pub use event::{Event, Follower, Level, Msdu, Place, Priority, Rejected};
pub use frame::{Frame, FrameError};
pub use link::{Link, LinkConfig, LinkState};
pub use station::Mac;
pub use timing::Timing;

/// Nanoseconds: a span, or an instant counted from the start of the run.
pub type Nanos = u64;

/// A node's number. Its MAC address derives from it, so no ARP is needed.
pub type NodeId = u16;
