//! The distributed cache update's messages: Yu and Kedem, "A Distributed Adaptive Cache Update
//! Algorithm for the Dynamic Source Routing Protocol". Its state is the cache table, which names
//! the nodes to tell when a link goes.

use crate::dsr::Dsr;
use crate::dsr::extension::Extensions;
use crate::dsr::path::{Link, Path};
use crate::dsr::wire::{Packet, RouteError};
use crate::{Nanos, Report};

impl Dsr {
    /// Sends cache updates along those of `routes` whose ends are not on the reference list.
    pub(super) fn notify(
        &mut self,
        now: Nanos,
        link: Link,
        mut routes: Vec<Path>,
        extensions: &Extensions,
    ) {
        routes.retain(|route| {
            route
                .last()
                .is_some_and(|node| !extensions.notified.contains(node))
        });
        let mut notified = extensions.notified.clone();
        for &node in routes.iter().flatten() {
            if !notified.contains(&node) {
                notified.push(node);
            }
        }
        for route in routes {
            let mut packet = self.message(route);
            let node = packet.ip.destination;
            packet.errors.push(RouteError {
                link,
                destination: node,
                salvages: 0,
            });
            packet.extensions = Extensions {
                notified: notified.clone(),
                hops: Default::default(),
                ..extensions.clone()
            };
            self.outbox.report(Report::Notified {
                node,
                from: link.from,
                to: link.to,
            });
            self.transmit(now, packet);
        }
    }

    /// Passes on the update in `packet`, to those that learnt the link from this node.
    pub(super) fn propagate(&mut self, now: Nanos, packet: &Packet, link: Link, routes: Vec<Path>) {
        // Whoever is on this packet's route knows, or is about to.
        let mut extensions = packet.extensions.clone();
        let on_route = packet.route.path.iter();
        (extensions.notified)
            .extend(on_route.filter(|node| !packet.extensions.notified.contains(node)));
        self.notify(now, link, routes, &extensions);
    }
}
