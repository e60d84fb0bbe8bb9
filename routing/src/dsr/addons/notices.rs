//! How the news of a bad link travels under the link map. A relay that can go round the link says so
//! in the packets that it diverts, which costs no message. Only a longer detour, or none, is worth
//! a notice. The cache table aims each at one neighbour that relies on the link, and that one tells
//! its own users only if it too has no way round. Without a table, errors go to the sources.

use crate::dsr::Dsr;
use crate::dsr::cache::{BreakSource, Purpose};
use crate::dsr::config::Timers;
use crate::dsr::extension::Extensions;
use crate::dsr::hold_off::HoldOff;
use crate::dsr::path::{Link, Path, joined};
use crate::dsr::wire::{Packet, RouteError};
use crate::{Nanos, NodeId, PacketId, Report};

#[derive(Debug)]
pub(super) struct Notices {
    /// Each by the head of the route, the next hop that it left, and the destination.
    detours: HoldOff<[NodeId; 3]>,
    /// Each by its link, the neighbour told, and if it names lost packets, its time.
    sent: HoldOff<(Link, NodeId, Option<Nanos>)>,
}

impl Notices {
    pub(super) fn new(timers: &Timers) -> Self {
        Self {
            detours: HoldOff::new(timers.hold_off),
            sent: HoldOff::new(timers.hold_off),
        }
    }
}

fn error(link: Link, destination: NodeId) -> Vec<RouteError> {
    vec![RouteError {
        link,
        destination,
        salvages: 0,
    }]
}

impl Dsr {
    /// This node is about to send another's data packet by `route` instead of its own.
    pub(super) fn announce_detour(&mut self, now: Nanos, packet: &mut Packet, route: &[NodeId]) {
        let (Some(map), Some(&head)) = (&self.addons.map, packet.route.upstream().first()) else {
            return;
        };
        let old = packet.route.ahead();
        let mut links = old.array_windows().map(|&[from, to]| Link { from, to });
        let first = links.clone().next();
        let broken = links.find(|&link| map.is_broken(link));
        let bad = broken.or(first.filter(|link| self.is_failing(link.to)));
        let subject = [head, packet.next_hop(), packet.ip.destination];
        if self.addons.notices.detours.allows(now, subject) {
            self.outbox.report(Report::Rerouted {
                route: joined(packet.route.upstream(), route).to_vec(),
            });
            // The readings of the old route show why it was left.
            let reason = broken.is_none().then(|| map.link_report(now, old.into()));
            // A table has other users to tell, whose ways round it judges for itself.
            if let Some(link) =
                bad.filter(|_| route.len() > old.len() || self.cache.tracks_learners())
            {
                let extensions = Extensions {
                    link_report: Some(map.link_report(now, route.into())),
                    ..Extensions::default()
                };
                self.report_break(now, link, std::slice::from_ref(packet), extensions);
            }
            packet.extensions.link_report = reason;
        }
        packet.errors = bad.map(|link| error(link, head)).unwrap_or_default();
    }

    /// Tells those who sent `packets`, or rely on the link otherwise, that it is bad.
    pub(super) fn report_break(
        &mut self,
        now: Nanos,
        link: Link,
        packets: &[Packet],
        extensions: Extensions,
    ) {
        let mut users = self.cache.remove(now, link, BreakSource::Received).users;
        // A message that is lost is not worth another.
        let data = packets.iter().filter(|packet| packet.data().is_some());
        if self.cache.tracks_learners() {
            users.extend(data.filter_map(|Packet { route, .. }| {
                Some((*route.upstream().last()?, route.ahead().into()))
            }));
            self.tell_users(now, link, users, &extensions.lost);
        } else {
            let bare = |packet: &Packet| Packet {
                errors: Vec::new(),
                ..packet.clone()
            };
            let data: Vec<_> = data.map(bare).collect();
            self.send_errors(now, link, Vec::new(), &data, &extensions);
        }
    }

    /// Tells those `users` of a bad link for whom this node has no way round it that is as short.
    /// The others lose nothing by sending on as before, unless they have copies of `lost` packets.
    pub(super) fn tell_users(
        &mut self,
        now: Nanos,
        link: Link,
        users: Vec<(NodeId, Path)>,
        lost: &[PacketId],
    ) {
        for (node, old) in users {
            let new = (old.last())
                .and_then(|&end| self.mapped_route(now, end, Purpose::Salvage, &[node], u64::MAX))
                .map(|(_, route)| route)
                .filter(|route| !link.is_on(route));
            let is_as_short = new.as_ref().is_some_and(|new| new.len() <= old.len());
            let subject = (link, node, lost.first().and(Some(now)));
            if (is_as_short && lost.is_empty())
                || link.is_on(&[self.id, node])
                || !self.addons.notices.sent.allows(now, subject)
            {
                continue;
            }
            let mut packet = self.message(Path::from_slice(&[self.id, node]));
            packet.errors = error(link, node);
            packet.extensions.lost = lost.to_vec();
            packet.extensions.link_report =
                (self.addons.map.as_ref().zip(new)).map(|(map, route)| map.link_report(now, route));
            let Link { from, to } = link;
            self.outbox.report(Report::Notified { node, from, to });
            self.transmit(now, packet);
        }
    }
}
