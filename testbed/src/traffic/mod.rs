//! The applications: flows of UDP, ping and TCP.

mod datagrams;
mod real;
mod tcp;
pub(crate) mod tun;

use bytes::Bytes;
use hopbench_routing::{Datagram, PacketId};
use rand::RngExt;

use self::datagrams::Datagrams;
use self::tcp::Transfer;
use crate::scenario::Scenario;
use crate::scenario::settings::FlowSettings;
use crate::types::streams::{Rng, Stream};
use crate::types::{FlowKind, Nanos, NodeId, Timers, What, nanos};

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;

/// Both ports of a flow, or its ping identifier, are this plus its number. No dissector claims
/// the range.
const FIRST_PORT: u16 = 50_000;

/// What every kind of flow has.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Flow {
    pub(crate) number: usize,
    pub(crate) kind: FlowKind,
    pub(crate) source: NodeId,
    pub(crate) destination: NodeId,
    pub(crate) start: Nanos,
    pub(crate) stop: Nanos,
}

impl Flow {
    fn port(&self) -> u16 {
        FIRST_PORT + self.number as u16
    }
}

/// What an application does.
#[derive(Debug)]
pub(crate) enum Emission {
    Send {
        flow: usize,
        datagram: Datagram,
    },
    Event(NodeId, What),
    /// A packet for a node's TUN interface.
    Real(NodeId, Bytes),
}

/// Where applications put what they do.
#[derive(Debug)]
struct Sockets {
    emissions: Vec<Emission>,
    /// Each node's last IP Identification. It outlives a crash, so that names stay unique.
    idents: Vec<u16>,
}

impl Sockets {
    fn next_ident(&mut self, node: NodeId) -> u16 {
        let ident = &mut self.idents[usize::from(node)];
        *ident = ident.wrapping_add(1);
        *ident
    }

    fn send(&mut self, flow: &Flow, from: NodeId, protocol: u8, payload: Bytes) {
        let ident = self.next_ident(from);
        let to = if from == flow.source {
            flow.destination
        } else {
            flow.source
        };
        let datagram = Datagram::new(
            PacketId {
                source: from,
                ident,
            },
            to,
            protocol,
            payload,
        );
        self.emissions.push(Emission::Send {
            flow: flow.number,
            datagram,
        });
    }

    fn tell(&mut self, node: NodeId, what: What) {
        self.emissions.push(Emission::Event(node, what));
    }
}

/// Both ends of a flow.
trait Application: Send {
    fn wake(&mut self, now: Nanos, sockets: &mut Sockets);
    fn receive(&mut self, now: Nanos, datagram: &Datagram, sockets: &mut Sockets);
    fn deadline(&mut self, now: Nanos) -> Option<Nanos>;
}

pub(crate) struct Traffic {
    flows: Vec<Flow>,
    applications: Vec<Box<dyn Application>>,
    sockets: Sockets,
    pub(crate) timers: Timers,
}

impl Traffic {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let wanted = scenario
            .flows
            .iter()
            .flat_map(|settings| std::iter::repeat_n(settings, settings.count));
        let mut traffic = Self {
            flows: Vec::new(),
            applications: Vec::new(),
            sockets: Sockets {
                emissions: Vec::new(),
                idents: vec![0; scenario.nodes],
            },
            timers: Timers::new(wanted.clone().count()),
        };
        for settings in wanted {
            traffic.start(0, settings, scenario);
        }
        traffic
    }

    /// Adds a flow to a run that is under way.
    pub(crate) fn add(&mut self, now: Nanos, settings: &FlowSettings, scenario: &Scenario) -> Flow {
        self.timers = Timers::new(self.flows.len() + 1);
        for (number, application) in self.applications.iter_mut().enumerate() {
            self.timers.set(number, application.deadline(now));
        }
        self.start(now, settings, scenario)
    }

    fn start(&mut self, now: Nanos, settings: &FlowSettings, scenario: &Scenario) -> Flow {
        let number = self.flows.len();
        let mut rng = Stream::Traffic.rng(scenario.settings.seed, number as u64);
        let flow = draw_flow(number, settings, scenario.nodes as NodeId, &mut rng);
        let mut application: Box<dyn Application> = match flow.kind {
            FlowKind::Tcp => Box::new(Transfer::new(flow, settings, rng.random())),
            FlowKind::Tun => Box::new(real::Outside),
            _ => Box::new(Datagrams::new(flow, settings, rng)),
        };
        self.timers.set(number, application.deadline(now));
        self.flows.push(flow);
        self.applications.push(application);
        flow
    }

    pub(crate) fn flows(&self) -> &[Flow] {
        &self.flows
    }

    pub(crate) fn wake(&mut self, now: Nanos, number: usize) -> Vec<Emission> {
        self.applications[number].wake(now, &mut self.sockets);
        self.settle(now, number)
    }

    /// Gives a datagram that has arrived to its flow.
    pub(crate) fn receive(&mut self, now: Nanos, datagram: &Datagram) -> Vec<Emission> {
        let Some(number) = self.owner(datagram) else {
            return self.deliver_real(datagram);
        };
        self.applications[number].receive(now, datagram, &mut self.sockets);
        self.settle(now, number)
    }

    /// The flow of our own that has a datagram's port, protocol and ends.
    fn owner(&self, datagram: &Datagram) -> Option<usize> {
        let offset = if datagram.protocol == ICMP { 4 } else { 2 };
        let port = u16::from_be_bytes(*datagram.payload.get(offset..)?.first_chunk()?);
        let flow = self.flows.get(usize::from(port.checked_sub(FIRST_PORT)?))?;
        let protocol = match flow.kind {
            FlowKind::Cbr | FlowKind::Poisson => UDP,
            FlowKind::Ping => ICMP,
            FlowKind::Tcp => TCP,
            FlowKind::Tun => return None,
        };
        let ends = [datagram.source, datagram.destination];
        let joins = ends.contains(&flow.source) && ends.contains(&flow.destination);
        (protocol == datagram.protocol && joins).then_some(flow.number)
    }

    fn settle(&mut self, now: Nanos, number: usize) -> Vec<Emission> {
        self.timers
            .set(number, self.applications[number].deadline(now));
        std::mem::take(&mut self.sockets.emissions)
    }
}

fn draw_flow(number: usize, settings: &FlowSettings, nodes: NodeId, rng: &mut Rng) -> Flow {
    let (any, shift) = (rng.random_range(0..nodes), rng.random_range(1..nodes));
    let other = |node: NodeId| (node + shift) % nodes;
    let source = settings
        .source
        .or(settings.destination.map(other))
        .unwrap_or(any);
    let start = nanos(settings.start_s + settings.start_spread_s * rng.random::<f64>());
    let ends = [
        settings.stop_s.map(nanos),
        settings.length_s.map(|length_s| start + nanos(length_s)),
    ];
    Flow {
        number,
        kind: settings.kind,
        source,
        destination: settings.destination.unwrap_or(other(source)),
        start,
        stop: ends.into_iter().flatten().min().unwrap_or(Nanos::MAX),
    }
}
