//! `aodv-sd`: the distances that neighbours report, and new requests for the routes in which
//! strong detection finds a contradiction.

use smallvec::SmallVec;

use super::Aodv;
use super::config::SelectiveRefresh;
use crate::detection::distance::{Row, stale};
use crate::sequence::Sequence;
use crate::{Nanos, NodeId};

/// The size of the state table. A check's cost grows with the fourth power of it.
const MAX_DESTINATIONS: usize = 32;
const MAX_REPORTS: usize = 8;

/// What the neighbours said of one destination, under its latest sequence number.
#[derive(Debug)]
struct Entry {
    destination: NodeId,
    sequence: Sequence,
    reports: SmallVec<[(NodeId, u8); MAX_REPORTS]>,
    /// Whether this node has sent its own data there since the last check.
    in_use: bool,
}

#[derive(Debug, Default)]
pub(super) struct StateTable {
    /// Newest first.
    entries: Vec<Entry>,
    /// Set while there are entries.
    next_check: Option<Nanos>,
}

impl StateTable {
    fn note(&mut self, destination: NodeId, sequence: Sequence, report: (NodeId, u8)) {
        let place = (self.entries.iter()).position(|entry| entry.destination == destination);
        let mut in_use = false;
        if let Some(place) = place {
            let entry = &mut self.entries[place];
            if sequence == entry.sequence {
                entry.reports.retain(|other| other.0 != report.0);
                if entry.reports.len() < MAX_REPORTS {
                    entry.reports.push(report);
                }
            }
            if !sequence.is_newer_than(entry.sequence) {
                return;
            }
            in_use = self.entries.remove(place).in_use;
        } else if self.entries.len() >= MAX_DESTINATIONS {
            let idle = self.entries.iter().rposition(|entry| !entry.in_use);
            self.entries.remove(idle.unwrap_or(MAX_DESTINATIONS - 1));
        }
        let entry = Entry {
            destination,
            sequence,
            reports: SmallVec::from_slice(&[report]),
            in_use,
        };
        self.entries.insert(0, entry);
    }

    pub(super) fn deadline(&self) -> Option<Nanos> {
        self.next_check
    }

    /// This node has sent its own data to `destination`.
    pub(super) fn note_use(&mut self, destination: NodeId) {
        for entry in &mut self.entries {
            entry.in_use |= entry.destination == destination;
        }
    }

    pub(super) fn forget(&mut self, neighbor: NodeId) {
        for entry in &mut self.entries {
            entry.reports.retain(|report| report.0 != neighbor);
        }
    }
}

impl Aodv {
    /// Neighbour `from` says that it is `hops` from `destination`.
    pub(super) fn note_distance(
        &mut self,
        now: Nanos,
        from: NodeId,
        destination: NodeId,
        sequence: Sequence,
        hops: u8,
    ) {
        if self.config.selective_refresh != SelectiveRefresh::Off && destination != self.id {
            self.reported.note(destination, sequence, (from, hops));
            self.plan_check(now);
        }
    }

    /// The period varies, or all the nodes that heard one flood would check at once.
    fn plan_check(&mut self, now: Nanos) {
        if self.reported.next_check.is_none() && !self.reported.entries.is_empty() {
            let quarter = self.timers.detection_period / 4;
            self.reported.next_check = Some(self.outbox.jitter(now + 3 * quarter, 2 * quarter));
        }
    }

    pub(super) fn check_freshness(&mut self, now: Nanos) {
        if self
            .reported
            .next_check
            .take_if(|due| *due <= now)
            .is_none()
        {
            return;
        }
        let refreshes_all = self.config.selective_refresh == SelectiveRefresh::All;
        let entries = &mut self.reported.entries;
        entries.retain(|entry| self.table.next_hop(now, entry.destination).is_some());
        let is_wanted = |entry: &Entry| refreshes_all || entry.in_use;
        // A row is judged by newer ones alone, so those after the last wanted one can wait.
        let count = entries.iter().rposition(is_wanted).map_or(0, |i| i + 1);
        let rows: Vec<_> = (entries[..count].iter())
            .map(|entry| Row {
                destination: entry.destination,
                reports: &entry.reports,
            })
            .collect();
        let stale = stale(&rows);
        let removed = entries.extract_if(.., |entry| stale.contains(&entry.destination));
        let wanted: Vec<_> = removed.filter(is_wanted).collect();
        entries.iter_mut().for_each(|entry| entry.in_use = false);
        for entry in wanted {
            self.refresh(now, entry.destination);
        }
        self.plan_check(now);
    }

    /// Asks for a newer route, as far as a search for a lost one would first go. The old one
    /// carries data meanwhile.
    fn refresh(&mut self, now: Nanos, destination: NodeId) {
        if let Some(route) = self.table.valid(now, destination) {
            let wider = route.hops.saturating_add(self.config.ttl_increment);
            let ttl = wider.min(self.config.net_diameter);
            let newer = route.sequence.map(Sequence::next);
            // The route may still work, so a request over the rate limit is not worth a retry.
            let _ = self.request(now, destination, ttl, newer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_state_table_is_bounded_and_keeps_the_routes_in_use() {
        let mut table = StateTable::default();
        table.note(0, Sequence(1), (1, 1));
        table.entries[0].in_use = true;
        for destination in 1..100 {
            (0..20).for_each(|from| table.note(destination, Sequence(1), (from, 2)));
        }
        assert_eq!(table.entries.len(), MAX_DESTINATIONS);
        assert_eq!(table.entries[0].reports.len(), MAX_REPORTS);
        assert_eq!(table.entries.last().unwrap().destination, 0);
    }
}
