//! Route caches. DSR's forwarding works the same over any of them.

mod link;
mod path;
mod table;
mod tree;

use super::config::{Cache, Config, Tree};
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
    /// Another node's packet, or a routing message.
    Salvage,
    /// To answer a request that this neighbour passed on.
    Reply(NodeId),
}

/// How a node came to know of a break.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum BreakSource<'a> {
    /// It saw it, while sending data by this route, or something else if that is empty.
    Detected(&'a [NodeId]),
    /// A route error came to it or through it.
    Received,
    /// It only overheard it.
    Overheard,
}

/// What forgetting a link led to.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Removal {
    pub(super) known: bool,
    /// A route to each node that must be told in turn.
    pub(super) notify: Vec<Path>,
    /// The neighbours that send over the link by way of this node, or have been offered to, each
    /// with the route from here that it relies on.
    pub(super) users: Vec<(NodeId, Path)>,
}

/// Ranks a route that starts at this node: lower is better, and `None` rules it out.
pub(super) type Cost<'a> = &'a dyn Fn(&[NodeId]) -> Option<u32>;

pub(super) trait RouteCache: Send {
    /// Takes a route without loops that has this node on it.
    fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin);

    /// Takes the links that a packet has just crossed.
    fn confirm(&mut self, _now: Nanos, _crossed: &[NodeId]) {}

    /// The cheapest route from this node to `destination`.
    fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path>;

    /// Takes a route that this node has found elsewhere, and is about to use.
    fn adopt(&mut self, _now: Nanos, _route: &[NodeId], _purpose: Purpose) {}

    /// A cache of whole routes forgets a link only in the direction given.
    fn remove(&mut self, now: Nanos, link: Link, source: BreakSource<'_>) -> Removal;

    /// Whether it records who has learnt each route from it, and so names them in a [`Removal`].
    fn tracks_learners(&self) -> bool {
        false
    }

    /// Whether it would not learn `route`, since it knows better.
    fn refuses(&self, _now: Nanos, _route: &[NodeId]) -> bool {
        false
    }

    /// The routes that start at this node.
    fn paths(&self, now: Nanos) -> Vec<Path>;

    fn routes(&self, now: Nanos) -> Vec<CachedRoute>;

    /// The routes of one kind of tree, if this cache builds trees.
    fn tree(&self, _now: Nanos, _kind: Tree) -> Vec<Vec<NodeId>> {
        Vec::new()
    }
}

pub(super) fn new(host: &Host, config: &Config) -> Box<dyn RouteCache> {
    let paths = path::PathCache::new(host.id, config.primary_paths, config.secondary_paths);
    match config.cache {
        Cache::Path => Box::new(paths),
        Cache::Link => Box::new(link::LinkCache::new(host)),
        Cache::Table => Box::new(table::CacheTable::new(host, config)),
        Cache::Tree => Box::new(tree::TreeCache::new(host, config, paths)),
    }
}
