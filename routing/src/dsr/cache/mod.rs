//! Route caches. DSR's forwarding works the same over any of them.

mod path;

use super::config::Config;
use super::path::{Link, Path};
use crate::{CachedRoute, Host, Nanos, NodeId};

/// How a node came to know a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Origin {
    /// The way back to a node whose request it answers.
    Request,
    /// A reply that it received or passed on.
    Reply,
    /// The route of a data packet that it received or passed on, set by the packet's source.
    Data,
    /// The route of any other packet that it received or passed on.
    Transit,
    /// A packet between other nodes.
    Overheard,
}

/// What a route is wanted for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Purpose {
    /// This node's own data.
    Send,
    /// Another node's packet.
    Salvage,
    /// To answer a request that this neighbour passed on.
    Reply(NodeId),
}

/// Ranks a route that starts at this node: lower is better, and `None` rules it out.
pub(super) type Cost<'a> = &'a dyn Fn(&[NodeId]) -> Option<u32>;

pub(super) trait RouteCache: Send {
    /// Takes a route without loops that has this node on it.
    fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin);

    /// The cheapest route from this node to `destination`.
    fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path>;

    /// Forgets a link. Returns whether it was known.
    fn remove(&mut self, now: Nanos, link: Link) -> bool;

    fn routes(&self, now: Nanos) -> Vec<CachedRoute>;
}

pub(super) fn new(host: &Host, config: &Config) -> Box<dyn RouteCache> {
    Box::new(path::PathCache::new(
        host.id,
        config.primary_paths,
        config.secondary_paths,
    ))
}
