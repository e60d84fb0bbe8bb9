//! A bounded graph of two-way links, and cheapest paths through it.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rustc_hash::FxHashMap;

use super::path::{MAX_NODES, Path};
use crate::NodeId;

/// All the links of a thousand nodes with sixteen neighbours each. Beyond this, new links are
/// ignored until old ones expire.
const MAX_LINKS: usize = 8192;

/// `T` is what is known of a link. Both its ends hold a copy.
#[derive(Debug)]
pub(super) struct Graph<T> {
    vertices: FxHashMap<NodeId, usize>,
    nodes: Vec<NodeId>,
    edges: Vec<Vec<(u32, T)>>,
    /// Links added since the last `retain`, and those that it kept.
    size: usize,
}

impl<T: Copy> Graph<T> {
    pub(super) fn new() -> Self {
        Self {
            vertices: FxHashMap::default(),
            nodes: Vec::new(),
            edges: Vec::new(),
            size: 0,
        }
    }

    pub(super) fn get(&self, one: NodeId, other: NodeId) -> Option<T> {
        let (one, other) = (*self.vertices.get(&one)?, *self.vertices.get(&other)?);
        self.edges[one]
            .iter()
            .find(|(to, _)| *to as usize == other)
            .map(|(_, link)| *link)
    }

    /// Sets a link to what `change` makes of its old value, unless that is `None`.
    pub(super) fn update(
        &mut self,
        one: NodeId,
        other: NodeId,
        change: impl FnOnce(Option<T>) -> Option<T>,
    ) {
        let ends = self
            .vertices
            .get(&one)
            .copied()
            .zip(self.vertices.get(&other).copied());
        let place = |from: usize, to: usize| {
            self.edges[from]
                .iter()
                .position(|edge| edge.0 as usize == to)
        };
        if let Some((a, b)) = ends
            && let Some(i) = place(a, b)
        {
            if let Some(link) = change(Some(self.edges[a][i].1))
                && let Some(j) = place(b, a)
            {
                (self.edges[a][i].1, self.edges[b][j].1) = (link, link);
            }
        } else if let Some(link) = change(None).filter(|_| self.size < MAX_LINKS && one != other) {
            let (a, b) = (self.vertex(one), self.vertex(other));
            self.edges[a].push((b as u32, link));
            self.edges[b].push((a as u32, link));
            self.size += 1;
        }
    }

    fn vertex(&mut self, node: NodeId) -> usize {
        *self.vertices.entry(node).or_insert_with(|| {
            self.nodes.push(node);
            self.edges.push(Vec::new());
            self.nodes.len() - 1
        })
    }

    pub(super) fn contains(&self, node: NodeId) -> bool {
        self.vertices.contains_key(&node)
    }

    /// Drops the other links, and the nodes that are left without any.
    pub(super) fn retain(&mut self, keep: impl Fn(&T) -> bool) {
        let old = std::mem::replace(self, Self::new());
        for (from, edges) in old.edges.iter().enumerate() {
            for (to, link) in edges
                .iter()
                .filter(|(to, link)| from < *to as usize && keep(link))
            {
                self.update(old.nodes[from], old.nodes[*to as usize], |_| Some(*link));
            }
        }
    }

    /// The cheapest path from `root` to `goal`, with its cost. `extend` gives a path's cost with
    /// one more link, which leads to the node named; it must not be less than before.
    pub(super) fn path(
        &self,
        root: NodeId,
        goal: NodeId,
        extend: impl Fn(u64, NodeId, &T) -> Option<u64>,
    ) -> Option<(u64, Path)> {
        let goal = *self.vertices.get(&goal).filter(|_| goal != root)?;
        let tree = self.search(*self.vertices.get(&root)?, Some(goal), extend);
        Some((tree[goal].0, self.climb(&tree, goal)?))
    }

    /// The cheapest path to each node that has one.
    pub(super) fn paths(
        &self,
        root: NodeId,
        extend: impl Fn(u64, NodeId, &T) -> Option<u64>,
    ) -> Vec<(u64, Path)> {
        let Some(&root) = self.vertices.get(&root) else {
            return Vec::new();
        };
        let tree = self.search(root, None, extend);
        (0..tree.len())
            .filter_map(|vertex| Some((tree[vertex].0, self.climb(&tree, vertex)?)))
            .collect()
    }

    /// Dijkstra's algorithm. Gives each vertex's cost and parent.
    fn search(
        &self,
        root: usize,
        goal: Option<usize>,
        extend: impl Fn(u64, NodeId, &T) -> Option<u64>,
    ) -> Vec<(u64, Option<u32>)> {
        let mut tree = vec![(u64::MAX, None); self.nodes.len()];
        tree[root].0 = 0;
        let mut queue = BinaryHeap::from([Reverse((0, root))]);
        while let Some(Reverse((cost, from))) =
            queue.pop().filter(|Reverse((_, next))| Some(*next) != goal)
        {
            if cost > tree[from].0 {
                continue;
            }
            for (to, link) in &self.edges[from] {
                let to = *to as usize;
                if cost < tree[to].0
                    && let Some(cost) =
                        extend(cost, self.nodes[to], link).filter(|&cost| cost < tree[to].0)
                {
                    tree[to] = (cost, Some(from as u32));
                    queue.push(Reverse((cost, to)));
                }
            }
        }
        tree
    }

    fn climb(&self, tree: &[(u64, Option<u32>)], end: usize) -> Option<Path> {
        let upwards = std::iter::successors(Some(end), |&vertex| Some(tree[vertex].1? as usize));
        let mut path: Path = upwards.map(|vertex| self.nodes[vertex]).collect();
        path.reverse();
        (2..=MAX_NODES).contains(&path.len()).then_some(path)
    }
}
