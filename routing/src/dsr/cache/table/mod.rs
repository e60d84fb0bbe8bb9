//! The cache table of Yu and Kedem, "A Distributed Adaptive Cache Update Algorithm for the Dynamic
//! Source Routing Protocol". Beside each route it keeps who else must have cached it, so that a
//! break can be reported to exactly those nodes.

mod update;

use std::collections::VecDeque;

use super::path::Paths;
use super::{BreakSource, Cost, Origin, Purpose, Removal, RouteCache};
use crate::dsr::Config;
use crate::dsr::path::{Link, Path, mask, position, reversed};
use crate::{CachedRoute, Host, Nanos, NodeId};

/// For one entry. The paper sets no limit; this is several for every neighbour in a dense network.
const MAX_REPLY_RECORDS: usize = 256;

#[derive(Clone, Debug, PartialEq)]
struct ReplyRecord {
    neighbor: NodeId,
    /// From this node on.
    sent: Path,
}

#[derive(Debug)]
struct Entry {
    route: Path,
    /// This node's index in `route`.
    here: usize,
    mask: u64,
    source_destination: [NodeId; 2],
    /// 0, 1, or 2 for more. After one packet every upstream node has the route, and after two
    /// every downstream node.
    data_packets: u8,
    reply_record: Vec<ReplyRecord>,
    touched: Nanos,
    /// A link that an overheard error calls broken. The entry stays until its update comes, which
    /// it must pass on, but gives no route over that link.
    suspect: Option<Link>,
}

impl Entry {
    /// The way to another node of the route, in either direction.
    fn way_to(&self, destination: NodeId) -> Option<Path> {
        let way = match position(&self.route, destination)? {
            there if there > self.here => Path::from_slice(&self.route[self.here..=there]),
            there if there < self.here => reversed(&self.route[there..=self.here]),
            _ => return None,
        };
        Some(way).filter(|way| self.suspect.is_none_or(|link| !link.is_on(way)))
    }

    /// Of `link` and any suspect link, the one with fewer hops from this node.
    fn nearer(&self, link: Link) -> Link {
        let hops = |link: &Link| position(&self.route, link.from).map(|at| at.abs_diff(self.here));
        (self.suspect.into_iter().chain([link]).min_by_key(hops)).unwrap_or(link)
    }

    fn count_packet(&mut self) {
        self.data_packets = (self.data_packets + 1).min(2);
    }

    fn record(&mut self, neighbor: NodeId, sent: &[NodeId]) {
        let record = ReplyRecord {
            neighbor,
            sent: sent.into(),
        };
        if !self.reply_record.contains(&record) {
            if self.reply_record.len() == MAX_REPLY_RECORDS {
                self.reply_record.remove(0);
            }
            self.reply_record.push(record);
        }
    }
}

pub(super) struct CacheTable {
    id: NodeId,
    /// Oldest first.
    entries: VecDeque<Entry>,
    capacity: usize,
    /// Zero for no expiry.
    lifetime: Nanos,
    /// Nobody knows to tell a node about a route that it overheard, or took from a message that it
    /// relayed, so those are kept apart and never passed on. A link map takes their place.
    overheard: Option<Paths>,
    /// The latest breaks, each with the time until which routes still in flight may carry it.
    negative: VecDeque<(Nanos, Link)>,
    negative_capacity: usize,
    negative_lifetime: Nanos,
}

impl CacheTable {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        Self {
            id: host.id,
            entries: VecDeque::new(),
            capacity: config.table_entries,
            lifetime: host.timer(config.table_lifetime_s, 50),
            overheard: (!config.link_map).then(|| Paths::new(config.secondary_paths)),
            negative: VecDeque::new(),
            negative_capacity: config.negative_cache_links,
            negative_lifetime: host.timer(config.negative_cache_s, 50),
        }
    }

    fn is_live(&self, now: Nanos) -> impl Fn(&Entry) -> bool + use<> {
        let lifetime = self.lifetime;
        move |entry| lifetime == 0 || now < entry.touched + lifetime
    }

    fn expire(&mut self, now: Nanos) {
        if self.lifetime > 0 {
            self.entries.retain(self.is_live(now));
        }
    }

    /// The entry with exactly this route, made if there is none.
    fn entry(&mut self, now: Nanos, route: &[NodeId], source: NodeId) -> &mut Entry {
        let mask = mask(route);
        let found = self
            .entries
            .iter()
            .position(|entry| entry.mask == mask && entry.route[..] == *route);
        let index = found.unwrap_or_else(|| {
            if self.entries.len() >= self.capacity {
                self.entries.pop_front();
            }
            self.entries.push_back(Entry {
                route: route.into(),
                here: position(route, self.id).unwrap_or(0),
                mask,
                source_destination: [source, route[route.len() - 1]],
                data_packets: 0,
                reply_record: Vec::new(),
                touched: now,
                suspect: None,
            });
            self.entries.len() - 1
        });
        let entry = &mut self.entries[index];
        (entry.touched, entry.suspect) = (now, None);
        entry
    }

    /// *addRoute*, lines 1 to 13.
    fn add_reply(&mut self, now: Nanos, route: &[NodeId], here: usize) {
        if here + 1 < route.len() {
            let entry = self.entry(now, &route[here..], route[0]);
            if let Some(upstream) = here.checked_sub(1) {
                entry.record(route[upstream], &route[here..]);
            }
        }
    }

    /// *addRoute*, lines 14 to 28.
    fn add_data(&mut self, now: Nanos, route: &[NodeId], here: usize) {
        let (whole, ends) = (mask(route), [route[0], route[route.len() - 1]]);
        if self
            .entries
            .iter()
            .all(|entry| entry.mask != whole || entry.route[..] != *route)
        {
            let is_part = |entry: &&mut Entry| {
                entry.data_packets == 0
                    && entry.source_destination == ends
                    && entry.route[..] == route[here..]
            };
            if let Some(entry) = self.entries.iter_mut().find(is_part) {
                (entry.route, entry.here, entry.mask) = (route.into(), here, whole);
            }
            // The whole route now stands for what the upstream neighbour was told.
            let upstream = route[here.saturating_sub(1)];
            for entry in &mut self.entries {
                entry.reply_record.retain(|record| {
                    record.neighbor != upstream || !route[here..].starts_with(&record.sent)
                });
            }
        }
        self.entry(now, route, route[0]).count_packet();
    }

    /// *findRoute*, lines 1 to 5. Gives the cost, the entry's index and the route.
    fn best(&self, destination: NodeId, cost: Cost<'_>) -> Option<(u32, usize, Path)> {
        let wanted = mask(&[destination]);
        let candidates = self
            .entries
            .iter()
            .enumerate()
            .filter(|(_, entry)| entry.mask & wanted != 0);
        candidates
            .filter_map(|(index, entry)| {
                entry
                    .way_to(destination)
                    .and_then(|way| Some((cost(&way)?, index, way)))
            })
            .min_by_key(|(cost, ..)| *cost)
    }

    fn has_broken_link(&self, now: Nanos, route: &[NodeId]) -> bool {
        self.negative
            .iter()
            .any(|(until, link)| now < *until && link.is_on(route))
    }
}

impl RouteCache for CacheTable {
    fn tracks_learners(&self) -> bool {
        true
    }

    fn refuses(&self, now: Nanos, route: &[NodeId]) -> bool {
        self.has_broken_link(now, route)
    }

    fn learn(&mut self, now: Nanos, route: &[NodeId], origin: Origin) {
        let is_tracked = matches!(origin, Origin::Reply | Origin::Data);
        // Beside a link map the table gives no routes, and a neighbour that still sends over a
        // broken link is just whom it must know of.
        let is_refused = match self.overheard {
            Some(_) => self.has_broken_link(now, route),
            None => !is_tracked,
        };
        if is_refused {
            return;
        }
        let Some(here) = position(route, self.id) else {
            return;
        };
        self.expire(now);
        match (origin, &mut self.overheard) {
            (Origin::Reply, _) => self.add_reply(now, route, here),
            (Origin::Data, _) => self.add_data(now, route, here),
            (_, Some(overheard)) if here + 1 < route.len() => overheard.insert(&route[here..]),
            _ => {}
        }
    }

    /// *findRoute*.
    fn find(
        &mut self,
        now: Nanos,
        destination: NodeId,
        purpose: Purpose,
        cost: Cost<'_>,
    ) -> Option<Path> {
        self.expire(now);
        let best = self.best(destination, cost);
        if let Purpose::Reply(neighbor) = purpose {
            let (_, index, route) = best?;
            self.entries[index].record(neighbor, &route);
            self.entries[index].touched = now;
            return Some(route);
        }
        let route = match (
            self.overheard
                .as_ref()
                .and_then(|paths| paths.best(destination, cost)),
            best,
        ) {
            (Some((less, route)), best) if best.as_ref().is_none_or(|(cost, ..)| less < *cost) => {
                route.into()
            }
            (_, best) => best?.2,
        };
        self.adopt(now, &route, purpose);
        Some(route)
    }

    fn adopt(&mut self, now: Nanos, route: &[NodeId], purpose: Purpose) {
        self.expire(now);
        match purpose {
            Purpose::Send => self.entry(now, route, route[0]).count_packet(),
            Purpose::Reply(neighbor) => self.entry(now, route, route[0]).record(neighbor, route),
            Purpose::Salvage => {}
        }
    }

    fn remove(&mut self, now: Nanos, link: Link, source: BreakSource<'_>) -> Removal {
        self.expire(now);
        self.negative
            .retain(|(_, other)| ![link, link.reversed()].contains(other));
        self.negative
            .push_front((now + self.negative_lifetime, link));
        self.negative.truncate(self.negative_capacity);
        let overheard = self
            .overheard
            .as_mut()
            .is_some_and(|paths| paths.cut(link) | paths.cut(link.reversed()));
        // An entry that went silently could no longer pass the news on when it arrives.
        let mut removal = if source == BreakSource::Overheard {
            for entry in self
                .entries
                .iter_mut()
                .filter(|entry| link.is_on(&entry.route))
            {
                entry.suspect = Some(entry.nearer(link));
            }
            Removal::default()
        } else {
            self.update(link, source)
        };
        removal.known |= overheard;
        removal
    }

    fn paths(&self, now: Nanos) -> Vec<Path> {
        let is_live = self.is_live(now);
        let entries = self.entries.iter().filter(|entry| is_live(entry));
        let ways = entries.flat_map(|entry| {
            [entry.route[0], entry.route[entry.route.len() - 1]].map(|end| entry.way_to(end))
        });
        ways.flatten()
            .chain(self.overheard.iter().flat_map(Paths::iter).cloned())
            .collect()
    }

    fn routes(&self, now: Nanos) -> Vec<CachedRoute> {
        let list = |nodes: &[NodeId]| {
            nodes
                .iter()
                .map(NodeId::to_string)
                .collect::<Vec<_>>()
                .join("-")
        };
        let show = |entry: &Entry| {
            let records = entry
                .reply_record
                .iter()
                .map(|record| format!("{} <- {}", record.neighbor, list(&record.sent)));
            CachedRoute {
                fields: vec![
                    ("SourceDestination", list(&entry.source_destination)),
                    ("DataPackets", entry.data_packets.to_string()),
                    ("ReplyRecord", records.collect::<Vec<_>>().join(", ")),
                ],
                ..CachedRoute::new(&entry.route)
            }
        };
        let (is_live, overheard) = (
            self.is_live(now),
            self.overheard
                .iter()
                .flat_map(|paths| paths.routes("overheard")),
        );
        self.entries
            .iter()
            .filter(|entry| is_live(entry))
            .map(show)
            .chain(overheard)
            .collect()
    }
}
