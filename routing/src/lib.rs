//! Ad hoc routing protocols over IPv4, behind one trait.
//!
//! The crate has no clock, thread or socket. A [`Router`] is told the time and what arrived, and
//! answers with [`Action`]s, so the same code serves a radio and a simulator. A protocol's
//! settings implement [`ProtocolConfig`], which builds its routers. [`Protocol`] lists the built-in
//! ones.

mod action;
mod airtime;
pub mod aodv;
mod buffer;
mod carried;
pub mod champ;
mod delivered;
mod detection;
pub mod dsr;
pub mod fixed;
mod host;
mod ip;
mod limit;
mod outbox;
mod protocol;
mod recent;
mod router;
mod screen;
mod sequence;
mod setting;
mod wire;

pub use action::{Action, DropCause, Kind, Report};
pub use airtime::LinkRates;
pub use bytes::Bytes;
pub use carried::carried_data;
pub use host::Host;
pub use ip::{BROADCAST, Datagram, PacketId, address};
pub use protocol::{Protocol, ProtocolConfig, ProtocolVisitor};
pub use router::{Attempt, CachedRoute, LinkState, Reception, Router};
pub use setting::{Dialect, SettingError};
pub use wire::ParseError;

/// Nanoseconds: a span, or an instant counted from the start of the run.
pub type Nanos = u64;

/// A node's number. Its IP address derives from it: see [`address`].
pub type NodeId = u16;
