//! `aodv-sd`: the distances that neighbours report, and new requests for the routes in which
//! strong detection finds a contradiction.

use smallvec::SmallVec;

use super::Aodv;
use super::config::SelectiveRefresh;
use crate::detection::distance::{Row, stale};
use crate::sequence::Sequence;
use crate::{Datagram, Nanos, NodeId};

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
    next_check: Nanos,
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
        from: NodeId,
        destination: NodeId,
        sequence: Sequence,
        hops: u8,
    ) {
        if self.config.selective_refresh != SelectiveRefresh::Off && destination != self.id {
            self.reported.note(destination, sequence, (from, hops));
        }
    }

    /// Checks ride on data, so that an idle node never wakes for one.
    pub(super) fn check_freshness(&mut self, now: Nanos, sent: &Datagram) {
        let is_own = sent.source == self.id;
        let refreshes_all = match self.config.selective_refresh {
            SelectiveRefresh::All => true,
            SelectiveRefresh::Own if is_own => false,
            _ => return,
        };
        for entry in &mut self.reported.entries {
            entry.in_use |= is_own && entry.destination == sent.destination;
        }
        if now < self.reported.next_check {
            return;
        }
        self.reported.next_check = now + self.timers.detection_period;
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
    }

    /// Asks for a newer route that is no longer than this one, which carries data meanwhile.
    fn refresh(&mut self, now: Nanos, destination: NodeId) {
        if let Some(route) = self.table.valid(now, destination)
            && route.hops > 1
        {
            let (ttl, newer) = (route.hops, route.sequence.map(Sequence::next));
            // The route still works, so a request over the rate limit is not worth a retry.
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
