//! A census of the routes that the nodes hold, judged by the oracle. Unlike the other metrics it
//! also covers routes that no packet takes.

use std::collections::BTreeMap;

use super::Mean;
use crate::engine::HeldRoute;

#[derive(Debug, Default)]
struct Tally {
    validity: Mean,
    hops: Mean,
    suboptimal: Mean,
}

/// Sums over nodes, destinations and instants, for each kind of route.
#[derive(Debug, Default)]
pub struct Census(BTreeMap<&'static str, Tally>);

impl Census {
    /// A route is sub-optimal if its length is any other than the oracle's distance.
    pub(crate) fn add(&mut self, route: &HeldRoute) {
        let tally = self.0.entry(route.kind).or_default();
        tally.validity.add(route.works);
        tally.hops.add(route.hops as f64);
        (tally.suboptimal).add(route.true_hops.map(usize::from) != Some(route.hops));
    }

    /// The means, by their names in a report.
    pub fn measures(&self) -> impl Iterator<Item = (String, f64)> {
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
