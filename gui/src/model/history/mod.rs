//! What the panels remember of a run. Every part has a bound, so memory stays flat.

mod links;
mod log;
mod packets;
mod series;

use std::collections::{BTreeMap, VecDeque};

use hopbench_testbed::{Command, Event, Nanos, NodeId, PacketId, Snapshot, Summary, What};

pub(crate) use self::links::{Change, Links, pair};
pub(crate) use self::log::{Log, Topic};
pub(crate) use self::packets::{Outcome, PacketFilter, PacketTrace, PacketTraces};
pub(crate) use self::series::{METRICS, Metric, Series};

/// Hops and highlights that the map may still be drawing.
const MAX_ANIMATED: usize = 600;

/// The route that a source last sent a packet by.
pub(crate) struct Route {
    pub(crate) nodes: Vec<NodeId>,
    pub(crate) flow: usize,
    pub(crate) used_ns: Nanos,
}

/// A data packet handed to a MAC.
pub(crate) struct Hop {
    pub(crate) packet: PacketId,
    pub(crate) flow: usize,
    pub(crate) from: NodeId,
    pub(crate) to: NodeId,
    pub(crate) time_ns: Nanos,
    /// The hops that came before it.
    pub(crate) rank: usize,
}

#[derive(Default)]
pub(crate) struct History {
    pub(crate) log: Log,
    pub(crate) links: Links,
    pub(crate) packets: PacketTraces,
    pub(crate) series: Series,
    /// By flow and source, since a flow may send both ways.
    pub(crate) routes: BTreeMap<(usize, NodeId), Route>,
    pub(crate) hops: VecDeque<Hop>,
    /// The events that the map points out.
    pub(crate) highlights: VecDeque<Event>,
    /// Transmit powers that commands have set.
    pub(crate) powers_dbm: BTreeMap<NodeId, f64>,
    /// The data rate, if a command has set it.
    pub(crate) data_rate: Option<u32>,
    pub(crate) is_silenced: bool,
    /// When each node's latest frame ended.
    pub(crate) sent_until: BTreeMap<NodeId, Nanos>,
}

impl History {
    pub(crate) fn record(&mut self, events: Vec<Event>, snapshot: &Snapshot, summary: &Summary) {
        for event in events {
            self.packets.record(&event);
            self.links.record(&event);
            self.series.record(&event);
            self.record_for_display(&event);
            self.log.record(event);
        }
        self.links.sample(snapshot);
        self.series.sample(snapshot.time_ns, summary);
    }

    fn record_for_display(&mut self, event: &Event) {
        match event.what {
            What::RouteChosen {
                packet, ref route, ..
            } => {
                if let Some(trace) = self.packets.get(packet) {
                    let route = Route {
                        nodes: route.clone(),
                        flow: trace.flow,
                        used_ns: event.time_ns,
                    };
                    self.routes.insert((trace.flow, packet.source), route);
                }
            }
            What::Routed {
                next_hop: Some(to),
                packet: Some(packet),
                ..
            } => {
                if let Some(trace) = self.packets.get(packet) {
                    let hop = Hop {
                        packet,
                        flow: trace.flow,
                        from: event.node,
                        to,
                        time_ns: event.time_ns,
                        rank: trace.hops().count().saturating_sub(1),
                    };
                    push_bounded(&mut self.hops, hop, MAX_ANIMATED);
                }
            }
            What::Requested { .. }
            | What::CacheUpdate { .. }
            | What::Salvaged { .. }
            | What::Rerouted { .. }
            | What::Dropped { .. } => {
                push_bounded(&mut self.highlights, event.clone(), MAX_ANIMATED)
            }
            What::Transmitted { airtime_ns, .. } => {
                (self.sent_until).insert(event.node, event.time_ns.saturating_add(airtime_ns));
            }
            What::Command { ref command, .. } => match *command {
                Command::Power { node, tx_power_dbm } => {
                    self.powers_dbm.insert(node, tx_power_dbm);
                }
                Command::Rate { data_rate } => self.data_rate = Some(data_rate),
                Command::Silence { on } => self.is_silenced = on,
                _ => {}
            },
            _ => {}
        }
    }
}

/// Appends, and forgets the oldest item if there would be more than `max`.
pub(crate) fn push_bounded<T>(queue: &mut VecDeque<T>, item: T, max: usize) {
    if queue.len() >= max {
        queue.pop_front();
    }
    queue.push_back(item);
}

#[cfg(test)]
mod tests {
    use hopbench_testbed::{Scenario, Simulation};

    use super::*;

    #[test]
    fn an_hour_keeps_little_more_than_its_first_half() {
        let text = "duration = 3600\nmedium = 'packet'\nrouting.protocol = 'static'\n\
            mobility.positions_m = [[0, 0], [20, 0]]\n\
            traffic.flow = [{ source = 0, destination = 1, interval_s = 0.1 }]";
        let mut simulation = Simulation::new(&Scenario::parse(text, &[]).unwrap());
        let mut history = History::default();
        let mut items_at = |end: Nanos| {
            while simulation.now() < end {
                let mut events = Vec::new();
                simulation.run_until(simulation.now() + 500_000_000, |e| events.push(e.clone()));
                history.record(events, &simulation.snapshot(), &simulation.summary());
            }
            history.log.since(0, &Topic::ALL).len()
                + history.packets.iter().count()
                + history.links.levels(0, 1).count()
                + history.series.points(&METRICS[0]).len()
                + history.hops.len()
        };
        let (half, whole) = (items_at(1_800_000_000_000), items_at(3_600_000_000_000));
        assert!(half > 20_000 && whole < half + half / 50, "{half} {whole}");
    }
}
