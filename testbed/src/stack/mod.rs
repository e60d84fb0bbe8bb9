//! The nodes' protocol stacks: each a MAC with a router on top, the same on every medium.

mod arp;
mod factory;
pub(crate) mod node;
mod probe;
mod stations;
pub(crate) mod tape;

pub(crate) use self::factory::{NodeFactory, Routers};
pub(crate) use self::node::Transmission;
pub(crate) use self::stations::Stations;
