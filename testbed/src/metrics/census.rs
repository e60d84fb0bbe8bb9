//! A census of the routes that the nodes hold, judged by the oracle. Unlike the other metrics it
//! also covers routes that no packet takes.

use std::collections::BTreeMap;

use super::Mean;

#[derive(Debug, Default)]
struct Tally {
    validity: Mean,
    hops: Mean,
    suboptimal: Mean,
}

/// Sums over nodes, destinations and instants, for each kind of route.
#[derive(Debug, Default)]
pub(crate) struct Census(BTreeMap<&'static str, Tally>);

impl Census {
    /// `true_hops` is the oracle's distance. A route is sub-optimal if its length is any other.
    pub(crate) fn add(
        &mut self,
        kind: &'static str,
        hops: usize,
        works: bool,
        true_hops: Option<u16>,
    ) {
        let tally = self.0.entry(kind).or_default();
        tally.validity.add(works);
        tally.hops.add(hops as f64);
        tally
            .suboptimal
            .add(true_hops.map(usize::from) != Some(hops));
    }

    pub(crate) fn measures(&self) -> impl Iterator<Item = (String, f64)> {
        self.0.iter().flat_map(|(kind, tally)| {
            [
                ("validity", tally.validity),
                ("hops", tally.hops),
                ("suboptimal", tally.suboptimal),
            ]
            .into_iter()
            .filter_map(move |(name, mean)| Some((format!("census.{kind}.{name}"), mean.get()?)))
        })
    }
}
