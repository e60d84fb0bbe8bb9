//! A whole routing protocol, plugged in from outside: each node repeats each data packet once.
//!
//!     cargo run --release --example flooding
//!
//! It runs the demo on the packet medium, beside the default protocol.

use std::collections::VecDeque;

use hopbench_routing::{
    Action, BROADCAST, Bytes, CachedRoute, Datagram, DropCause, Host, Kind, Nanos, NodeId,
    PacketId, Reception, Router,
};
use hopbench_testbed::{Scenario, ScenarioError, Simulation, Summary};

/// Far more than can be crossing the network at once.
const REMEMBERED_PACKETS: usize = 256;

struct Flooding {
    id: NodeId,
    /// Neighbours hear a packet at the same instant. Each waits a time of its own, or they collide.
    delay: Nanos,
    seen: VecDeque<PacketId>,
    waiting: VecDeque<(Nanos, Datagram)>,
    actions: VecDeque<Action>,
}

impl Flooding {
    fn new(host: &Host) -> Self {
        Self {
            id: host.id,
            delay: host.seed % (4 * host.hop_time),
            seen: VecDeque::new(),
            waiting: VecDeque::new(),
            actions: VecDeque::new(),
        }
    }

    fn is_new(&mut self, packet: PacketId) -> bool {
        let is_new = !self.seen.contains(&packet);
        if is_new {
            self.seen.truncate(REMEMBERED_PACKETS - 1);
            self.seen.push_front(packet);
        }
        is_new
    }

    fn broadcast(&mut self, datagram: &Datagram) {
        self.actions.push_back(Action::Transmit {
            next_hop: BROADCAST,
            packet: datagram.emit(),
            kind: Kind::Data,
            data: Some(datagram.id()),
        });
        // Nobody acknowledges a broadcast. This is what the packet counts as unless a copy arrives.
        self.actions
            .push_back(Action::Drop(datagram.id(), DropCause::NoRoute));
    }
}

impl Router for Flooding {
    fn handle_outbound(&mut self, _now: Nanos, datagram: Datagram) {
        self.is_new(datagram.id());
        self.broadcast(&datagram);
    }

    fn handle_packet(&mut self, now: Nanos, reception: &Reception) {
        match Datagram::parse(&reception.packet) {
            Err(error) => self.actions.push_back(Action::Reject(error)),
            Ok(datagram) if !self.is_new(datagram.id()) => {}
            Ok(datagram) if datagram.destination == self.id => {
                self.actions.push_back(Action::Deliver(datagram));
            }
            Ok(datagram) if datagram.ttl <= 1 => {
                self.actions
                    .push_back(Action::Drop(datagram.id(), DropCause::Ttl));
            }
            Ok(mut datagram) => {
                datagram.ttl -= 1;
                self.waiting.push_back((now + self.delay, datagram));
            }
        }
    }

    /// Only unicasts can fail.
    fn handle_link_failure(&mut self, _now: Nanos, _neighbor: NodeId, _packet: Bytes) {}

    fn handle_timeout(&mut self, now: Nanos) {
        while let Some((_, datagram)) = self.waiting.pop_front_if(|(due, _)| *due <= now) {
            self.broadcast(&datagram);
        }
    }

    fn poll_timeout(&self) -> Option<Nanos> {
        self.waiting.front().map(|(due, _)| *due)
    }

    fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    fn held(&self) -> Vec<PacketId> {
        self.waiting
            .iter()
            .map(|(_, datagram)| datagram.id())
            .collect()
    }

    fn routes(&self, _now: Nanos) -> Vec<CachedRoute> {
        Vec::new()
    }
}

fn compare() -> Result<[Summary; 2], ScenarioError> {
    let scenario = Scenario::open("demo", &[("medium", "packet")])?;
    let flooding = Simulation::with_routers(&scenario, |host| Box::new(Flooding::new(host)));
    Ok([flooding, Simulation::new(&scenario)].map(|mut run| run.finish(|_event| {})))
}

fn main() -> Result<(), ScenarioError> {
    for (name, summary) in ["flooding", "dsr-full"].into_iter().zip(compare()?) {
        let percent = 100.0 * summary.pdr;
        println!(
            "{name}: {percent:.1}% delivered with {} frames",
            summary.frames_tx
        );
    }
    Ok(())
}

#[test]
fn flooding_crosses_several_hops_and_accounts_for_every_packet() {
    let [flooding, routed] = compare().unwrap();
    assert_eq!((flooding.sent, flooding.routing_tx), (routed.sent, 0));
    assert!(
        flooding.pdr > 0.8 && flooding.mean_hops > Some(2.0),
        "{flooding:?}"
    );
    assert_eq!(flooding.dropped.get(&DropCause::Untraced), None);
}
