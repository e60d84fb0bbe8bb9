//! Route maintenance: route errors and salvaging (RFC 4728, section 8.3).

use super::Dsr;
use super::cache::{BreakSource, Purpose, Removal};
use super::config::Cache;
use super::extension::Extensions;
use super::path::{Link, Path, reversed};
use super::wire::{MAX_ERRORS, MAX_SALVAGES, Packet, RouteError};
use crate::{Action, DropCause, Nanos, NodeId, PacketId, Report};

#[derive(Debug, Default)]
pub(super) struct Maintenance {
    /// Packets that failed, until those queued behind them have been recalled.
    failed: Vec<Packet>,
    /// The last error that was meant for this node, and when it came.
    last_error: Option<(Nanos, RouteError)>,
}

impl Maintenance {
    pub(super) fn held(&self) -> impl Iterator<Item = PacketId> {
        self.failed.iter().filter_map(Packet::data)
    }
}

impl Dsr {
    pub(super) fn link_failed(&mut self, now: Nanos, neighbor: NodeId, packet: Packet) {
        if packet.request.is_some() {
            return self.blacklist.add(now, neighbor);
        }
        let Some(packet) = self.intercept_failure(now, neighbor, packet) else {
            return;
        };
        if packet.reply.is_some() && !self.config.is_ns2() && !self.addons.chooses_routes() {
            self.blacklist.add(now, neighbor);
        }
        // Every attempt failed, so the packets queued behind this one would fail too.
        self.maintenance.failed.push(packet);
        self.outbox.push(Action::Recall(neighbor));
    }

    /// Deals with a break, given the packets that were queued behind the one that failed.
    pub(super) fn link_broke(&mut self, now: Nanos, neighbor: NodeId, recalled: Vec<Packet>) {
        let link = Link {
            from: self.id,
            to: neighbor,
        };
        let failed = self
            .maintenance
            .failed
            .extract_if(.., |packet| packet.next_hop() == neighbor);
        let packets: Vec<_> = failed
            .chain(
                recalled
                    .into_iter()
                    .filter(|packet| packet.next_hop() == neighbor),
            )
            .collect();
        let Some(first) = packets.first() else { return };
        if packets
            .iter()
            .any(|packet| packet.route.upstream().is_empty())
        {
            self.maintenance.last_error = Some((
                now,
                RouteError {
                    link,
                    destination: self.id,
                    salvages: 0,
                },
            ));
        }
        if self.addons.defers_errors() {
            return self.salvage_before_errors(now, link, packets);
        }
        let route = if first.data().is_some() {
            &first.route.path[..]
        } else {
            &[]
        };
        let notify = self.forget(now, link, BreakSource::Detected(route)).notify;
        let unsalvaged: Vec<_> = packets
            .iter()
            .filter_map(|packet| self.salvage(now, link, packet.clone()))
            .collect();
        let extensions = self.lose(&unsalvaged);
        let answered = if self.config.is_ns2() && extensions.lost.is_empty() {
            &packets[..1]
        } else {
            &packets
        };
        self.send_errors(now, link, notify, answered, &extensions);
    }

    /// Sends a packet another way, or keeps it while a way is sought. Returns it if it is lost.
    pub(super) fn salvage(&mut self, now: Nanos, link: Link, packet: Packet) -> Option<Packet> {
        let worth_a_request =
            packet.data().is_some() || (self.config.is_ns2() && !self.cache.tracks_learners());
        // A reply that offers the broken link is of no use. ns-2 notices that only in a relay that
        // has another route for it.
        let is_useless = packet.reply.as_ref().is_some_and(|route| link.is_on(route));
        if (is_useless && !worth_a_request)
            || packet.extensions.is_for_next_hop_only()
            || packet.request.is_some()
        {
            return None;
        } else if packet.ip.source == self.id && worth_a_request {
            self.originate(now, packet);
        } else if !self.config.salvage || packet.route.salvages >= MAX_SALVAGES {
            return Some(packet);
        } else if let Some(route) = self.find(
            now,
            packet.ip.destination,
            Purpose::Salvage,
            &self.addons.nodes_to_avoid(self.id, &packet),
        ) {
            if !is_useless {
                self.send_by(now, route, packet);
            }
        } else if worth_a_request && !self.addons.prefers_copies_upstream() {
            self.wait_for_route(now, packet);
        } else {
            return Some(packet);
        }
        None
    }

    /// Gives packets up. Returns what an error about them should carry upstream.
    pub(super) fn lose(&mut self, packets: &[Packet]) -> Extensions {
        for packet in packets {
            self.give_up(packet, DropCause::LinkFailure);
        }
        self.addons.error_extensions(packets)
    }

    /// Gives up other nodes' packets that waited in vain for a route.
    pub(super) fn abandon(&mut self, now: Nanos, packets: &[Packet]) {
        for group in packets.chunk_by(|one, other| one.next_hop() == other.next_hop()) {
            let extensions = self.lose(group);
            self.on_abandoned(now, group, extensions);
        }
    }

    /// Sends the cache updates, and a plain error to each node that chose the route of one of
    /// `packets` and that the updates will not reach.
    pub(super) fn send_errors(
        &mut self,
        now: Nanos,
        link: Link,
        notify: Vec<Path>,
        packets: &[Packet],
        extensions: &Extensions,
    ) {
        let mut told: Vec<NodeId> = Vec::new();
        for failed in packets {
            let [head, ..] = *failed.route.upstream() else {
                continue;
            };
            let is_reached = |route: &Path| {
                failed.route.salvages == 0 && failed.route.upstream().last() == route.get(1)
            };
            // A cache table holds no route that a routing message merely followed.
            let is_needless = self.cache.tracks_learners()
                && (failed.data().is_none() || notify.iter().any(is_reached));
            if !is_needless && !told.contains(&head) && failed.errors.len() < MAX_ERRORS {
                told.push(head);
                let mut packet = self.message(reversed(failed.crossed()));
                packet.errors.push(RouteError {
                    link,
                    destination: head,
                    salvages: failed.route.salvages,
                });
                packet.errors.extend(&failed.errors);
                packet.extensions = extensions.clone();
                self.transmit(now, packet);
            }
        }
        self.on_errors_sent(now, link, notify, extensions);
    }

    /// Acts on the errors in a packet that this node receives or passes on.
    pub(super) fn take_errors(&mut self, now: Nanos, packet: &mut Packet) {
        let Some(&first) = packet.errors.first() else {
            return;
        };
        let removals: Vec<_> = packet
            .errors
            .iter()
            .map(|error| {
                (
                    error.link,
                    self.forget(now, error.link, BreakSource::Received),
                )
            })
            .collect();
        let is_for_us = packet.ip.destination == self.id;
        if is_for_us {
            self.maintenance.last_error = Some((now, first));
        }
        self.on_errors_received(now, packet, removals);
        if is_for_us && packet.data().is_none() {
            self.send_again(now, &packet.errors[1..]);
        }
    }

    /// Section 8.3.5: errors inside an error never reached the node that they were for.
    fn send_again(&mut self, now: Nanos, errors: &[RouteError]) {
        let Some(error) = errors.first().filter(|error| error.destination != self.id) else {
            return;
        };
        let mut packet = self.message(Path::from_slice(&[self.id, error.destination]));
        packet.errors = errors.to_vec();
        if self.config.is_ns2() {
            self.originate(now, packet);
        } else if let Some(route) = self.find(now, error.destination, Purpose::Salvage, &[]) {
            self.send_by(now, route, packet);
        }
    }

    /// Acts on the errors in a packet that is not addressed to this node alone.
    pub(super) fn overhear_errors(&mut self, now: Nanos, packet: &Packet) {
        for error in &packet.errors {
            self.forget(now, error.link, BreakSource::Overheard);
        }
    }

    pub(super) fn forget(&mut self, now: Nanos, link: Link, source: BreakSource<'_>) -> Removal {
        let mut removal = self.cache.remove(now, link, source);
        if let Some(flows) = &mut self.flows {
            flows.end_over(link);
        }
        if !self.config.is_ns2() && self.config.cache == Cache::Path {
            removal.known |= self.cache.remove(now, link.reversed(), source).known;
        }
        if self.addons.on_link_removed(now, link) || removal.known {
            self.outbox.report(Report::LinkRemoved {
                from: link.from,
                to: link.to,
            });
        }
        removal
    }

    /// The error to put on a request, so that no cache answers with the link that just broke. One
    /// flood is enough to spread it.
    pub(super) fn error_to_repeat(&mut self, now: Nanos, floods: bool) -> Option<RouteError> {
        let (when, error) = self.maintenance.last_error?;
        self.maintenance.last_error.take_if(|_| floods);
        (self.config.gratuitous_errors && now <= when + self.timers.hold_off).then_some(error)
    }
}
