//! The canonical tree of Rajendran, Misra and Rubenstein (section III-A). It tests links, which no
//! node can do for free, and so is only a yardstick.

use std::collections::BTreeMap;

use crate::types::NodeId;

/// Every node from the first to the last.
type Route = Vec<NodeId>;

/// Each link of the shortest tree that would shorten a route of the newest tree is added, nearest
/// to the root first. That closes a cycle, which loses a broken link if it has one, and otherwise
/// the link furthest from the root. Both trees are given by their routes from one root.
pub(crate) fn canonical_tree(
    newest: &[Route],
    shortest: &[Route],
    works: impl Fn(NodeId, NodeId) -> bool,
) -> Vec<Route> {
    let last_link = |route: &Route| route.last_chunk().map(|&[near, far]| (far, near));
    let mut parents: BTreeMap<_, _> = newest.iter().filter_map(last_link).collect();
    let route_to = |parents: &BTreeMap<NodeId, NodeId>, end: NodeId| {
        let mut route: Route =
            std::iter::successors(Some(end), |it| parents.get(it).copied()).collect();
        route.reverse();
        route
    };
    let mut candidates: Vec<_> = shortest.iter().collect();
    candidates.sort_by_key(|route| route.len());
    for (far, near) in candidates.into_iter().filter_map(last_link) {
        let (long, short) = (route_to(&parents, far), route_to(&parents, near));
        if short.len() + 1 >= long.len() || !works(near, far) {
            continue;
        }
        let fork = long.iter().zip(&short).take_while(|(a, b)| a == b).count();
        // The nodes below the deepest broken link of one side of the cycle.
        let cut_off = |side: &'_ [NodeId]| {
            let broken = (fork..side.len()).rfind(|&i| !works(side[i - 1], side[i]));
            broken.map(|i| side[i..].to_vec())
        };
        let (branch, anchor) = match (cut_off(&long), cut_off(&short)) {
            (Some(branch), _) => (branch, near),
            (None, Some(branch)) => (branch, far),
            (None, None) => (vec![far], near),
        };
        // The branch turns round, and hangs from the new link.
        let new_parents = branch.iter().skip(1).copied().chain([anchor]);
        parents.extend(branch.iter().copied().zip(new_parents));
    }
    parents.keys().map(|&end| route_to(&parents, end)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Trees are words from the root N, and `broken` lists pairs of letters.
    fn canonical(newest: &str, shortest: &str, broken: &str) -> String {
        let tree = |words: &str| -> Vec<Route> {
            let route = |word: &str| word.bytes().map(NodeId::from).collect();
            words.split(' ').map(route).collect()
        };
        let works = |a: NodeId, b: NodeId| {
            let link = [a as u8, b as u8];
            (broken.split(' ')).all(|it| it.bytes().ne(link) && it.bytes().rev().ne(link))
        };
        let word = |route: &Route| route.iter().map(|&it| char::from(it as u8)).collect();
        let found = canonical_tree(&tree(newest), &tree(shortest), works);
        found.iter().map(word).collect::<Vec<String>>().join(" ")
    }

    /// The cycle N-A-C-D-B-N of the paper's figure 4, where the way through A is the newer.
    #[test]
    fn a_cycle_loses_its_broken_link_or_else_the_furthest() {
        let (newest, shortest) = ("NA NB NAC NACD", "NA NB NAC NBD");
        assert_eq!(canonical(newest, shortest, ""), shortest);
        assert_eq!(canonical(newest, shortest, "BD"), newest);
        assert_eq!(canonical(newest, shortest, "NA"), "NBDCA NB NBDC NBD");
        assert_eq!(canonical(newest, shortest, "AC"), "NA NB NBDC NBD");
        assert_eq!(canonical(newest, shortest, "NB"), "NA NACDB NAC NACD");
    }
}
