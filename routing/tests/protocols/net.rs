//! A network in memory: a graph of links, and a MAC that never collides.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::Bytes;
use hopbench_routing::{
    Action, BROADCAST, Datagram, DropCause, Host, Kind, Nanos, NodeId, PacketId, ParseError,
    Protocol, Reception, Report, Router,
};

pub(crate) const MS: Nanos = 1_000_000;
pub(crate) const SECOND: Nanos = 1_000 * MS;
const HOP: Nanos = 2 * MS;
const GOOD_SNR_DB: f32 = 25.0;

/// Nodes by the letters that the papers use: A is node 0.
pub(crate) fn nodes(letters: &str) -> Vec<NodeId> {
    letters
        .bytes()
        .map(|letter| NodeId::from(letter - b'A'))
        .collect()
}

pub(crate) fn node(letter: char) -> NodeId {
    letter as NodeId - 'A' as NodeId
}

pub(crate) fn letters(nodes: &[NodeId]) -> String {
    nodes
        .iter()
        .map(|&node| char::from(b'A' + node as u8))
        .collect()
}

/// One packet that was put on the air.
#[derive(Clone, Debug)]
pub(crate) struct Sent {
    pub(crate) time: Nanos,
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    pub(crate) kind: Kind,
    pub(crate) data: Option<PacketId>,
    pub(crate) packet: Bytes,
    /// Whether a break has turned this data packet aside since its last hop.
    pub(crate) diverted: bool,
}

pub(crate) struct Net {
    pub(crate) now: Nanos,
    pub(crate) routers: Vec<Box<dyn Router>>,
    pub(crate) sent: Vec<Sent>,
    pub(crate) delivered: Vec<PacketId>,
    pub(crate) dropped: Vec<(PacketId, DropCause)>,
    pub(crate) rejected: Vec<ParseError>,
    pub(crate) reports: Vec<(NodeId, Report)>,
    /// What routers asked of their link monitors.
    pub(crate) thresholds: Vec<f32>,
    /// Links, as sender and receiver, that carry nothing in that direction.
    pub(crate) deaf: Vec<[NodeId; 2]>,
    /// The level of each link, by its ends in rising order.
    links: BTreeMap<(NodeId, NodeId), f32>,
    /// Each node's packets, the first with the time at which it arrives.
    queues: Vec<VecDeque<Sent>>,
    diverted: BTreeSet<PacketId>,
    next_ident: u16,
}

impl Net {
    pub(crate) fn new(protocol: &Protocol, count: NodeId, seed: u64) -> Self {
        let host = |id| Host::new(id, HOP, seed << 16 | u64::from(id));
        Self {
            now: 0,
            routers: (0..count)
                .map(|id| protocol.router(&host(id)).unwrap())
                .collect(),
            sent: Vec::new(),
            delivered: Vec::new(),
            dropped: Vec::new(),
            rejected: Vec::new(),
            reports: Vec::new(),
            thresholds: Vec::new(),
            deaf: Vec::new(),
            links: BTreeMap::new(),
            queues: vec![VecDeque::new(); count.into()],
            diverted: BTreeSet::new(),
            next_ident: 0,
        }
    }

    /// Nodes A to Z, linked along each word of `chains`.
    pub(crate) fn of(protocol: &Protocol, chains: &str) -> Self {
        let mut net = Self::new(protocol, 26, 1);
        net.join(chains);
        net
    }

    pub(crate) fn join(&mut self, chains: &str) {
        for chain in chains.split(' ').map(nodes) {
            chain
                .windows(2)
                .for_each(|pair| self.set_link(pair[0], pair[1], Some(GOOD_SNR_DB)));
        }
    }

    pub(crate) fn cut(&mut self, link: &str) {
        self.set_link(nodes(link)[0], nodes(link)[1], None);
    }

    pub(crate) fn set_link(&mut self, one: NodeId, other: NodeId, snr_db: Option<f32>) {
        let ends = (one.min(other), one.max(other));
        match snr_db {
            Some(snr_db) => self.links.insert(ends, snr_db),
            None => self.links.remove(&ends),
        };
    }

    pub(crate) fn link(&self, one: NodeId, other: NodeId) -> Option<f32> {
        self.links
            .get(&(one.min(other), one.max(other)))
            .copied()
            .filter(|_| !self.deaf.contains(&[one, other]))
    }

    /// Calls a router, and carries out what it asks for.
    pub(crate) fn call(&mut self, id: NodeId, work: impl FnOnce(&mut dyn Router, Nanos)) {
        let at = usize::from(id);
        work(self.routers[at].as_mut(), self.now);
        while let Some(action) = self.routers[at].poll_action() {
            match action {
                Action::Transmit {
                    next_hop,
                    packet,
                    kind,
                    data,
                } => {
                    let time = self.now + HOP;
                    self.queues[at].push_back(Sent {
                        time,
                        from: id,
                        to: next_hop,
                        kind,
                        data,
                        packet,
                        diverted: data.is_some_and(|id| self.diverted.remove(&id)),
                    });
                }
                Action::Deliver(datagram) => {
                    assert_eq!(datagram.destination, id);
                    self.delivered.push(datagram.id());
                }
                Action::Drop(packet, cause) => self.dropped.push((packet, cause)),
                Action::Recall(neighbor) => {
                    let (recalled, kept): (VecDeque<_>, _) = self.queues[at]
                        .drain(..)
                        .partition(|sent| sent.to == neighbor);
                    self.queues[at] = kept;
                    self.diverted
                        .extend(recalled.iter().filter_map(|sent| sent.data));
                    let packets = recalled.into_iter().map(|sent| sent.packet).collect();
                    self.routers[at].handle_recalled(self.now, neighbor, packets);
                }
                Action::Reject(error) => self.rejected.push(error),
                Action::Report(report) => {
                    if let Report::Salvaged { packet, .. } = report {
                        self.diverted.insert(packet);
                    }
                    self.reports.push((id, report));
                }
                Action::WeakBelow(snr_db) => self.thresholds.push(snr_db),
                other => panic!("unexpected {other:?}"),
            }
        }
    }

    /// Hands one packet to its source, without letting time pass.
    pub(crate) fn offer(&mut self, source: NodeId, destination: NodeId) -> PacketId {
        self.next_ident += 1;
        let id = PacketId {
            source,
            ident: self.next_ident,
        };
        let datagram = Datagram::new(id, destination, 17, Bytes::from_static(b"some data"));
        self.call(source, |router, now| router.handle_outbound(now, datagram));
        id
    }

    /// Offers a packet between two letters, and waits a quarter of a second.
    pub(crate) fn send(&mut self, ends: &str) -> PacketId {
        let id = self.offer(nodes(ends)[0], nodes(ends)[1]);
        self.run(250 * MS);
        id
    }

    pub(crate) fn run(&mut self, span: Nanos) {
        let end = self.now + span;
        while self.step(end) {}
        self.now = end;
    }

    /// Does the next thing that is due by `end`, if there is one.
    pub(crate) fn step(&mut self, end: Nanos) -> bool {
        let timers = (0..)
            .zip(&self.routers)
            .filter_map(|(id, router)| Some((router.poll_timeout()?, id, true)));
        let frames = self
            .queues
            .iter()
            .filter_map(|queue| Some((queue.front()?.time, queue[0].from, false)));
        let Some((time, id, is_timer)) = timers.chain(frames).min().filter(|next| next.0 <= end)
        else {
            return false;
        };
        self.now = self.now.max(time);
        if is_timer {
            self.call(id, |router, now| router.handle_timeout(now));
            let next = self.routers[usize::from(id)].poll_timeout();
            assert!(
                next.is_none_or(|next| next > self.now),
                "a timer of node {id} is stuck"
            );
        } else {
            self.pass_frame(id);
        }
        true
    }

    fn pass_frame(&mut self, from: NodeId) {
        let queue = &mut self.queues[usize::from(from)];
        let sent = queue.pop_front().unwrap();
        if let Some(next) = queue.front_mut() {
            next.time = self.now + HOP;
        }
        self.sent.push(sent.clone());
        if sent.to != BROADCAST && self.link(from, sent.to).is_none() {
            self.diverted.extend(sent.data);
            return self.call(from, |router, now| {
                router.handle_link_failure(now, sent.to, sent.packet)
            });
        }
        for id in 0..self.routers.len() as NodeId {
            let listens =
                [BROADCAST, id].contains(&sent.to) || self.routers[usize::from(id)].overhears();
            if let Some(snr_db) = self.link(from, id).filter(|_| listens) {
                let reception = Reception::new(from, sent.to, sent.packet.clone(), snr_db);
                self.call(id, |router, now| router.handle_packet(now, &reception));
                if id == sent.to {
                    self.call(from, |router, now| {
                        router.handle_acknowledged(now, id, snr_db)
                    });
                }
            }
        }
    }

    /// The hops that a packet tried, such as "AB BC".
    pub(crate) fn journey(&self, packet: PacketId) -> String {
        let hops = self.sent.iter().filter(|sent| sent.data == Some(packet));
        hops.map(|sent| letters(&[sent.from, sent.to]))
            .collect::<Vec<_>>()
            .join(" ")
    }

    /// The senders of each packet of a kind so far, in order.
    pub(crate) fn senders(&self, kind: Kind) -> String {
        let senders = self
            .sent
            .iter()
            .filter(|sent| sent.kind == kind)
            .map(|sent| sent.from);
        letters(&senders.collect::<Vec<_>>())
    }

    /// A node's routes, as words.
    pub(crate) fn cache(&self, letter: char) -> BTreeSet<String> {
        let routes = self.routers[usize::from(node(letter))].routes(self.now);
        routes.iter().map(|route| letters(&route.nodes)).collect()
    }

    /// Data packets that are still in a router or a queue.
    pub(crate) fn held(&self) -> BTreeSet<PacketId> {
        let queued = self.queues.iter().flatten().filter_map(|sent| sent.data);
        self.routers
            .iter()
            .flat_map(|router| router.held())
            .chain(queued)
            .collect()
    }
}
