//! Lists of nodes.

use smallvec::SmallVec;

use crate::NodeId;

/// Every node of a route, from the first to the last.
pub(super) type Path = SmallVec<[NodeId; 16]>;

/// The most addresses that fit in any of DSR's options.
pub(super) const MAX_NODES: usize = 62;

/// A link that stopped working, from the node that noticed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Link {
    pub(super) from: NodeId,
    pub(super) to: NodeId,
}

impl Link {
    pub(super) fn reversed(self) -> Self {
        Self {
            from: self.to,
            to: self.from,
        }
    }

    /// Whether `path` crosses the link in either direction.
    pub(super) fn is_on(self, path: &[NodeId]) -> bool {
        self.position(path)
            .or(self.reversed().position(path))
            .is_some()
    }

    /// The index of `from` in a path that crosses the link in its own direction.
    pub(super) fn position(self, path: &[NodeId]) -> Option<usize> {
        path.windows(2)
            .position(|pair| pair == [self.from, self.to])
    }
}

pub(super) fn position(path: &[NodeId], node: NodeId) -> Option<usize> {
    path.iter().position(|&other| other == node)
}

pub(super) fn reversed(path: &[NodeId]) -> Path {
    path.iter().rev().copied().collect()
}

pub(super) fn joined(head: &[NodeId], tail: &[NodeId]) -> Path {
    let mut path = Path::from_slice(head);
    path.extend_from_slice(tail);
    path
}

/// One bit for each node, modulo 64: a quick way to rule out most paths without reading them.
pub(super) fn mask(path: &[NodeId]) -> u64 {
    path.iter().fold(0, |mask, node| mask | 1 << (node % 64))
}

/// Whether `path` can be a source route: no node twice, and short enough for the wire.
pub(super) fn is_route(path: &[NodeId]) -> bool {
    // One bit for each node, modulo 1024. Only a node whose bit is taken needs a search.
    let mut seen = [0u64; 16];
    let is_new = |(i, node): (usize, &NodeId)| {
        let (word, bit) = (&mut seen[usize::from(node / 64 % 16)], 1 << (node % 64));
        let is_free = *word & bit == 0;
        *word |= bit;
        is_free || !path[..i].contains(node)
    };
    (2..=MAX_NODES).contains(&path.len()) && path.iter().enumerate().all(is_new)
}

#[cfg(test)]
mod tests {
    use super::is_route;

    #[test]
    fn nodes_that_share_a_bit_are_told_apart() {
        assert!(is_route(&[1, 65, 1025, 2049]));
        assert!(!is_route(&[1, 1025, 7, 1025]) && !is_route(&[3, 4, 3]) && !is_route(&[3]));
    }
}
