//! *cacheUpdate*: which nodes this one must tell of a break (the paper's section 3.5.2).

use std::collections::VecDeque;

use super::{CacheTable, Entry};
use crate::NodeId;
use crate::dsr::cache::{BreakSource, Removal};
use crate::dsr::path::{Link, Path, mask};

impl CacheTable {
    /// Cuts the entries that have the link, in either direction.
    pub(super) fn update(&mut self, link: Link, source: BreakSource<'_>) -> Removal {
        let ends = mask(&[link.from, link.to]);
        let is_broken = |entry: &Entry| entry.mask & ends == ends && link.is_on(&entry.route);
        let (mut notify, mut users) = (Vec::new(), Vec::new());
        for entry in self.entries.iter().filter(|entry| is_broken(entry)) {
            let neighbors = on_the_route(entry, link).chain(told_by_reply(entry, link));
            notify.extend(neighbors.map(|neighbor| Path::from_slice(&[self.id, neighbor])));
            users.extend(users_of(entry, link));
            if let BreakSource::Detected(route) = source {
                notify.extend(self.way_across(entry, link, route));
            }
        }
        let known = self.entries.iter().any(is_broken);
        if known {
            let all = std::mem::take(&mut self.entries);
            let (broken, whole): (VecDeque<_>, _) = all.into_iter().partition(is_broken);
            self.entries = whole;
            for entry in broken {
                self.keep_part(entry, link);
            }
        }
        if link.from == self.id {
            // Lines 55 to 57: the reply that was recorded cannot have reached this neighbour, or
            // else the neighbour has lost all that it learnt through this node.
            for entry in &mut self.entries {
                entry
                    .reply_record
                    .retain(|record| record.neighbor != link.to);
            }
        }
        notify.retain(|route| !link.is_on(route));
        Removal {
            known,
            notify: without_repeats(notify),
            users,
        }
    }

    /// Keeps what lies on this node's side of the break. Those who learnt the route keep their parts
    /// of it too, so the records of them stay.
    fn keep_part(&mut self, mut entry: Entry, link: Link) {
        let Some(last) = (link.position(&entry.route)).or(link.reversed().position(&entry.route))
        else {
            return;
        };
        if entry.here <= last {
            entry.route.truncate(last + 1);
        } else {
            entry.route.drain(..=last);
            entry.here -= last + 1;
        }
        entry.reply_record.retain_mut(|record| {
            let end = (link.position(&record.sent)).or(link.reversed().position(&record.sent));
            record.sent.truncate(end.map_or(usize::MAX, |end| end + 1));
            record.sent.len() > 1
        });
        entry.mask = mask(&entry.route);
        entry.suspect.take_if(|link| !link.is_on(&entry.route));
        let is_same = |other: &&mut Entry| other.mask == entry.mask && other.route == entry.route;
        match self.entries.iter_mut().find(is_same) {
            Some(same) => {
                same.data_packets = same.data_packets.max(entry.data_packets);
                for record in entry.reply_record {
                    same.record(record.neighbor, &record.sent);
                }
            }
            None if entry.route.len() > 1 => self.entries.push_back(entry),
            None => {}
        }
    }

    /// Lines 11 to 18 and 22 to 28: the shortest known way to any node beyond the break.
    fn way_across(&self, entry: &Entry, link: Link, failed_route: &[NodeId]) -> Option<Path> {
        let beyond = if link.position(&entry.route).is_some() {
            // Downstream nodes learn a route from its first data packet, which may be this one.
            let got_through = entry.data_packets == 2
                || (entry.data_packets == 1 && entry.route[..] != *failed_route);
            &entry.route[entry.here + 1..if got_through {
                entry.route.len()
            } else {
                entry.here + 1
            }]
        } else {
            &entry.route[..entry.here]
        };
        let cost = |route: &[NodeId]| (!link.is_on(route)).then_some(route.len() as u32);
        let ways = beyond.iter().filter_map(|&node| self.best(node, &cost));
        ways.min_by_key(|(cost, ..)| *cost).map(|(.., route)| route)
    }
}

/// Lines 9, 20 and 31 to 47: the neighbours on the route that hear the news from this node.
///
/// On the side of the node that saw the break, it travels away from the break. On the far side it
/// may arrive anywhere, so it spreads both ways. The paper lets only the first node there pass it
/// on, which would stop it after one hop; here each does, and the reference list ends the spread.
fn on_the_route(entry: &Entry, link: Link) -> impl Iterator<Item = NodeId> {
    let (route, here) = (&entry.route, entry.here);
    let (upstream, downstream) = (
        here.checked_sub(1).map(|i| route[i]),
        route.get(here + 1).copied(),
    );
    let near_side = match link.position(route) {
        Some(from) => (here <= from).then_some([upstream, None]),
        None => link
            .reversed()
            .position(route)
            .filter(|&to| here > to)
            .map(|_| [None, downstream]),
    };
    let far_side = if entry.data_packets > 0 {
        [upstream, downstream]
    } else {
        [None; 2]
    };
    near_side.unwrap_or(far_side).into_iter().flatten()
}

fn users_of(entry: &Entry, link: Link) -> impl Iterator<Item = (NodeId, Path)> {
    let (behind, ahead) = entry.route.split_at(entry.here);
    let sender = behind
        .last()
        .filter(|_| entry.data_packets > 0)
        .map(|&node| (node, ahead));
    let told = (entry.reply_record.iter()).map(|record| (record.neighbor, &record.sent[..]));
    (sender.into_iter().chain(told))
        .filter(move |(_, route)| link.is_on(route))
        .map(|(node, route)| (node, route.into()))
}

/// Lines 48 to 52.
fn told_by_reply(entry: &Entry, link: Link) -> impl Iterator<Item = NodeId> {
    entry
        .reply_record
        .iter()
        .filter(move |record| link.is_on(&record.sent))
        .map(|record| record.neighbor)
}

/// Lines 58 to 62. One route to each node is enough, and a node on the way to another reads the
/// notification as it passes.
fn without_repeats(mut routes: Vec<Path>) -> Vec<Path> {
    routes.sort_by_key(|route| (route.last().copied(), route.len()));
    routes.dedup_by_key(|route| route.last().copied());
    let is_on_the_way = |route: &Path| {
        routes
            .iter()
            .any(|other| other.len() > route.len() && other.starts_with(route))
    };
    routes
        .iter()
        .filter(|route| !is_on_the_way(route))
        .cloned()
        .collect()
}
