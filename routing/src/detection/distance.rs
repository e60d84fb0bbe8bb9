//! Detection for distance vectors: the canonical graph, and the search for the routes that
//! contradict it (the paper's sections II-B and III).

use crate::NodeId;

/// In place of a distance that nobody reported, or of an edge that does not exist.
const UNKNOWN: u8 = u8::MAX;

/// One row of a node's state table: the distance that each neighbour reported to a destination.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row<'a> {
    pub(crate) destination: NodeId,
    pub(crate) reports: &'a [(NodeId, u8)],
}

/// The destinations whose rows contradict newer ones. `rows` come newest first, one for each
/// destination.
pub(crate) fn stale(rows: &[Row]) -> Vec<NodeId> {
    let mut graph = CanonicalGraph::new(rows);
    let mut stale = Vec::new();
    for row in rows {
        graph.set(row.destination, row.reports);
        if !graph.is_consistent() {
            graph.set(row.destination, &[]);
            stale.push(row.destination);
        }
    }
    stale
}

/// A state table, and the graph that would reproduce it if any graph could.
#[derive(Debug)]
struct CanonicalGraph {
    /// The neighbours, then the other destinations.
    vertices: Vec<NodeId>,
    neighbors: usize,
    /// For each vertex, its distance from each neighbour.
    reported: Vec<u8>,
    /// For each vertex, the weight of its edge to each vertex.
    edges: Vec<u8>,
}

impl CanonicalGraph {
    /// A graph with room for `rows`, and none of them in it.
    fn new(rows: &[Row]) -> Self {
        let reports = rows.iter().flat_map(|row| row.reports);
        let mut vertices: Vec<_> = reports.map(|&(neighbor, _)| neighbor).collect();
        vertices.sort_unstable();
        vertices.dedup();
        let neighbors = vertices.len();
        for row in rows {
            if !vertices.contains(&row.destination) {
                vertices.push(row.destination);
            }
        }
        let mut reported = vec![UNKNOWN; vertices.len() * neighbors];
        (0..neighbors).for_each(|i| reported[i * neighbors + i] = 0);
        Self {
            edges: vec![UNKNOWN; vertices.len().pow(2)],
            vertices,
            neighbors,
            reported,
        }
    }

    fn index(&self, node: NodeId) -> Option<usize> {
        self.vertices.iter().position(|&other| other == node)
    }

    fn reported(&self, vertex: usize) -> &[u8] {
        &self.reported[vertex * self.neighbors..][..self.neighbors]
    }

    /// Replaces a destination's row, and with it the edges at its vertex.
    fn set(&mut self, destination: NodeId, reports: &[(NodeId, u8)]) {
        let Some(x) = self.index(destination) else {
            return;
        };
        let row = &mut self.reported[x * self.neighbors..][..self.neighbors];
        for (distance, neighbor) in row.iter_mut().zip(&self.vertices) {
            let report = reports.iter().find(|report| report.0 == *neighbor);
            *distance = match *neighbor == destination {
                true => 0,
                false => report.map_or(UNKNOWN, |report| report.1),
            };
        }
        let count = self.vertices.len();
        for y in 0..count {
            let weight = weight(self.reported(x), self.reported(y));
            self.edges[x * count + y] = weight;
            self.edges[y * count + x] = weight;
        }
    }

    /// The distances between all vertices, laid out like `edges`: what a distance-vector protocol
    /// would converge to on this graph. By Floyd and Warshall, whose inner loop vectorises.
    fn converge(&self) -> Vec<u8> {
        let count = self.vertices.len();
        let mut distances = self.edges.clone();
        (0..count).for_each(|x| distances[x * count + x] = 0);
        let mut onward = vec![0; count];
        for via in 0..count {
            onward.copy_from_slice(&distances[via * count..][..count]);
            for row in distances.chunks_exact_mut(count) {
                let first = row[via];
                if first != UNKNOWN {
                    for (distance, &second) in row.iter_mut().zip(&onward) {
                        *distance = first.saturating_add(second).min(*distance);
                    }
                }
            }
        }
        distances
    }

    fn is_consistent(&self) -> bool {
        let count = self.vertices.len();
        let distances = self.converge();
        (0..count).all(|x| {
            let mut pairs = self.reported(x).iter().zip(&distances[x * count..]);
            pairs.all(|(&reported, &found)| reported == UNKNOWN || reported == found)
        })
    }
}

/// The edge between two vertices: the most that their distances from one neighbour differ, and
/// at least a hop.
///
/// That is only a lower bound, and where the table has gaps, chains of such edges are shorter
/// than any real path. So there is an edge only if the same neighbours reported both ends, or one
/// end reported the other.
fn weight(one: &[u8], other: &[u8]) -> u8 {
    let (mut max, mut has_gap, mut is_reported) = (None, false, false);
    for (&one, &other) in one.iter().zip(other) {
        if one != UNKNOWN && other != UNKNOWN {
            max = max.max(Some(one.abs_diff(other).max(1)));
            is_reported |= one == 0 || other == 0;
        } else {
            has_gap |= one != other;
        }
    }
    max.filter(|_| is_reported || !has_gap).unwrap_or(UNKNOWN)
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    const A: NodeId = 0;
    const B: NodeId = 1;
    const C: NodeId = 2;
    const D: NodeId = 3;

    /// Figure 2(a), newest first.
    const ROWS: [Row; 2] = [
        Row {
            destination: D,
            reports: &[(A, 1), (B, 1)],
        },
        Row {
            destination: C,
            reports: &[(A, 1), (B, 4)],
        },
    ];

    #[test]
    fn the_table_of_figure_2a_converges_to_that_of_2b() {
        let mut graph = CanonicalGraph::new(&ROWS);
        graph.set(D, ROWS[0].reports);
        assert!(graph.is_consistent(), "figure 2(c)");
        graph.set(C, ROWS[1].reports);
        let at = |x, y| graph.index(x).unwrap() * 4 + graph.index(y).unwrap();
        assert_eq!(graph.edges[at(C, D)], 3);
        assert_eq!(graph.edges[at(A, B)], UNKNOWN);
        let distances = graph.converge();
        let table = [C, D].map(|x| [A, B].map(|neighbor| distances[at(neighbor, x)]));
        assert_eq!(table, [[1, 3], [1, 1]]);
        assert!(!graph.is_consistent());
    }

    #[test]
    fn the_older_of_two_contradicting_routes_is_the_stale_one() {
        assert_eq!(stale(&ROWS), [C]);
        assert_eq!(stale(&[ROWS[1], ROWS[0]]), [D]);
        assert!(stale(&[]).is_empty());
    }

    #[test]
    fn true_distances_are_never_stale_whichever_of_them_are_missing() {
        // On a 5 by 5 grid, the neighbours of the middle report.
        let hops = |a: NodeId, b: NodeId| ((a / 5).abs_diff(b / 5) + (a % 5).abs_diff(b % 5)) as u8;
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        for percent in 1..=100 {
            let mut reports_of = |x| {
                let reporters = [7, 11, 13, 17].into_iter();
                let heard = reporters.filter(|_| rng.random_ratio(percent, 100));
                heard
                    .map(|neighbor| (neighbor, hops(neighbor, x)))
                    .collect()
            };
            let reports: Vec<Vec<_>> = (0..25).map(&mut reports_of).collect();
            let rows: Vec<_> = (0..)
                .zip(&reports)
                .map(|(destination, reports)| Row {
                    destination,
                    reports,
                })
                .collect();
            assert!(stale(&rows).is_empty(), "{percent}% reported");
        }
    }
}
