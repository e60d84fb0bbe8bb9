//! Each link's level over time, its changes of state, and what commands have done to it.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use hopbench_testbed::{Command, Event, LinkState, Nanos, NodeId, Snapshot, What};

use super::push_bounded;
use crate::model::seconds;

/// Levels are taken no more often than this.
const INTERVAL: Nanos = 100_000_000;

/// Levels kept over all possible links, and the bounds for one link.
const MAX_TOTAL_LEVELS: usize = 4_000_000;
const MIN_LEVELS: usize = 32;
const MAX_LEVELS: usize = 3_000;

/// Levels and changes older than this are removed once a minute.
const MAX_AGE: Nanos = 300_000_000_000;
const PRUNE_INTERVAL: Nanos = 60_000_000_000;

const MAX_CHANGES: usize = 64;

/// A change in what a node thinks of a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    Weak,
    Stale,
    Recovered,
    Broken,
}

impl Change {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Weak => "weak",
            Self::Stale => "stale",
            Self::Recovered => "recovered",
            Self::Broken => "broken",
        }
    }
}

#[derive(Default)]
struct LinkHistory {
    /// Seconds and dBm.
    levels: VecDeque<[f32; 2]>,
    changes: VecDeque<(Nanos, Change)>,
}

/// A directed link is named by the node that listens, then its neighbour.
#[derive(Default)]
pub(crate) struct Links {
    /// By listener, then neighbour.
    links: Vec<BTreeMap<NodeId, LinkHistory>>,
    sampled_ns: Nanos,
    stale: BTreeSet<(NodeId, NodeId)>,
    /// Extra loss by sender and receiver. It is infinite on a blocked link.
    losses_db: BTreeMap<(NodeId, NodeId), f64>,
}

/// A link's name whichever way it is taken.
pub(crate) fn pair(one: NodeId, other: NodeId) -> (NodeId, NodeId) {
    (one.min(other), one.max(other))
}

impl Links {
    /// Seconds and dBm.
    pub(crate) fn levels(&self, node: NodeId, neighbor: NodeId) -> impl Iterator<Item = [f64; 2]> {
        let levels = self
            .link(node, neighbor)
            .into_iter()
            .flat_map(|link| &link.levels);
        levels.map(|level| level.map(f64::from))
    }

    pub(crate) fn changes(
        &self,
        node: NodeId,
        neighbor: NodeId,
    ) -> impl Iterator<Item = (Nanos, Change)> {
        let changes = self
            .link(node, neighbor)
            .into_iter()
            .flat_map(|link| &link.changes);
        changes.copied()
    }

    /// Whether the node's router has marked its routes through the neighbour stale.
    pub(crate) fn is_stale(&self, node: NodeId, neighbor: NodeId) -> bool {
        self.stale.contains(&(node, neighbor))
    }

    /// The greater of the extra losses in the two directions.
    pub(crate) fn loss_db(&self, one: NodeId, other: NodeId) -> f64 {
        let loss = |link| self.losses_db.get(&link).copied().unwrap_or(0.0);
        loss((one, other)).max(loss((other, one)))
    }

    pub(crate) fn impaired(&self) -> BTreeSet<(NodeId, NodeId)> {
        self.losses_db
            .keys()
            .map(|&(from, to)| pair(from, to))
            .collect()
    }

    pub(super) fn record(&mut self, event: &Event) {
        let node = event.node;
        let (neighbor, change) = match event.what {
            What::Link {
                neighbor, state, ..
            } => match state {
                LinkState::Good => (neighbor, Change::Recovered),
                LinkState::Weak => (neighbor, Change::Weak),
                LinkState::Broken => (neighbor, Change::Broken),
            },
            What::Marked {
                neighbor,
                stale: true,
                ..
            } => (neighbor, Change::Stale),
            What::Marked { neighbor, .. } => {
                self.stale.remove(&(node, neighbor));
                return;
            }
            What::Command { ref command, .. } => return self.record_command(command),
            _ => return,
        };
        match change {
            Change::Stale => self.stale.insert((node, neighbor)),
            Change::Broken | Change::Recovered => self.stale.remove(&(node, neighbor)),
            Change::Weak => false,
        };
        let changes = &mut self.link_mut(node, neighbor).changes;
        push_bounded(changes, (event.time_ns, change), MAX_CHANGES);
    }

    pub(super) fn sample(&mut self, snapshot: &Snapshot) {
        if snapshot.time_ns / INTERVAL == self.sampled_ns / INTERVAL {
            return;
        }
        let since = std::mem::replace(&mut self.sampled_ns, snapshot.time_ns);
        if since / PRUNE_INTERVAL != snapshot.time_ns / PRUNE_INTERVAL {
            self.prune(snapshot.time_ns.saturating_sub(MAX_AGE));
        }

        let capacity =
            (MAX_TOTAL_LEVELS / snapshot.nodes.len().pow(2)).clamp(MIN_LEVELS, MAX_LEVELS);
        for (node, state) in (0..).zip(&snapshot.nodes) {
            for link in &state.links {
                // A broken link keeps its last level, which is no new measurement.
                if let Some(rssi_dbm) = link.rssi_dbm
                    && link.updated_ns >= since
                    && link.state != LinkState::Broken
                {
                    let level = [seconds(link.updated_ns) as f32, rssi_dbm];
                    push_bounded(
                        &mut self.link_mut(node, link.neighbor).levels,
                        level,
                        capacity,
                    );
                }
            }
        }
    }

    /// Moving nodes would otherwise leave a full history on every pair that ever met.
    fn prune(&mut self, before: Nanos) {
        for links in &mut self.links {
            links.retain(|_, LinkHistory { levels, changes }| {
                levels.retain(|level| f64::from(level[0]) >= seconds(before));
                changes.retain(|change| change.0 >= before);
                levels.shrink_to_fit();
                !levels.is_empty() || !changes.is_empty()
            });
        }
    }

    fn record_command(&mut self, command: &Command) {
        let (from, to, one_way, loss_db) = match *command {
            Command::Block { from, to, one_way } => (from, to, one_way, f64::INFINITY),
            Command::Unblock { from, to, one_way } => (from, to, one_way, 0.0),
            Command::Attenuate {
                from,
                to,
                loss_db,
                one_way,
            } => (from, to, one_way, loss_db),
            Command::Crash { node } => return self.stale.retain(|link| link.0 != node),
            _ => return,
        };
        for link in [(from, to), (to, from)]
            .into_iter()
            .take(if one_way { 1 } else { 2 })
        {
            match loss_db == 0.0 {
                true => self.losses_db.remove(&link),
                false => self.losses_db.insert(link, loss_db),
            };
        }
    }

    fn link(&self, node: NodeId, neighbor: NodeId) -> Option<&LinkHistory> {
        self.links.get(usize::from(node))?.get(&neighbor)
    }

    fn link_mut(&mut self, node: NodeId, neighbor: NodeId) -> &mut LinkHistory {
        let index = usize::from(node);
        if self.links.len() <= index {
            self.links.resize_with(index + 1, BTreeMap::new);
        }
        self.links[index].entry(neighbor).or_default()
    }
}

#[cfg(test)]
mod tests {
    use hopbench_testbed::{Scenario, Simulation};

    use super::*;

    #[test]
    fn a_link_that_fell_silent_is_forgotten_after_five_minutes() {
        let text = "duration = 400\nmedium = 'packet'\nmobility.positions_m = [[0, 0], [9, 0]]
            traffic.flow = [{ source = 0, destination = 1, stop_s = 9 }]";
        let mut simulation = Simulation::new(&Scenario::parse(text, &[]).unwrap());
        let mut links = Links::default();
        for second in 1..400 {
            simulation.run_until(second * 1_000_000_000, |_| {});
            links.sample(&simulation.snapshot());
            assert_eq!(links.levels(1, 0).next().is_some(), second < 360);
        }
    }
}
