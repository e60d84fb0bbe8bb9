//! Metrics, folded from the event stream in constant memory.

mod census;
mod packets;
mod radios;

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use hopbench_routing::{DropCause, Kind, PacketId};
use rustc_hash::FxHashSet;

pub use self::census::Census;

use self::packets::{Entry, PacketTable};
use self::radios::Radios;
use crate::traffic::Flow;
use crate::types::{
    Event, FlowKind, FlowSummary, Nanos, NodeId, RadioFaults, SUMMARY_VERSION, Summary, What,
    seconds,
};

#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    count: u64,
}

impl Mean {
    fn add(&mut self, value: impl Into<f64>) {
        self.sum += value.into();
        self.count += 1;
    }

    fn get(self) -> Option<f64> {
        per(self.sum, self.count)
    }
}

fn per(total: f64, count: u64) -> Option<f64> {
    (count > 0).then(|| total / count as f64)
}

#[derive(Debug)]
struct FlowTally {
    flow: Flow,
    sent: u64,
    latency_ms: Mean,
    round_trip_ms: Mean,
    consumed_octets: u64,
    /// The `order` of the latest packet delivered, forwards and backwards.
    newest: [u64; 2],
}

#[derive(Debug)]
pub(crate) struct Metrics {
    packets: PacketTable,
    flows: Vec<FlowTally>,
    sent: u64,
    latency_ms: Mean,
    latencies_us: Histogram<u64>,
    hops: Mean,
    stretch: Mean,
    out_of_order: Mean,
    good_cache_replies: Mean,
    valid_routes: Mean,
    routing_tx: BTreeMap<Kind, u64>,
    routing_octets: u64,
    salvaged: u64,
    frames_tx: u64,
    rejected: u64,
    unroutable: u64,
    hosts_lost: BTreeMap<String, String>,
    radios: Radios,
}

impl Metrics {
    pub(crate) fn new(flows: &[Flow]) -> Self {
        Self {
            packets: PacketTable::default(),
            flows: flows.iter().copied().map(FlowTally::new).collect(),
            sent: 0,
            latency_ms: Mean::default(),
            latencies_us: Histogram::new_with_max(1 << 38, 3).expect("these bounds are valid"),
            hops: Mean::default(),
            stretch: Mean::default(),
            out_of_order: Mean::default(),
            good_cache_replies: Mean::default(),
            valid_routes: Mean::default(),
            routing_tx: BTreeMap::new(),
            routing_octets: 0,
            salvaged: 0,
            frames_tx: 0,
            rejected: 0,
            unroutable: 0,
            hosts_lost: BTreeMap::new(),
            radios: Radios::default(),
        }
    }

    pub(crate) fn add_flow(&mut self, flow: Flow) {
        self.flows.push(FlowTally::new(flow));
    }

    pub(crate) fn record(&mut self, event: &Event) {
        let now = event.time_ns;
        match event.what {
            What::Transmitted { .. } => self.frames_tx += 1,
            What::Sent {
                packet,
                flow,
                destination,
                octets,
                shortest_hops,
                ..
            } => {
                self.sent += 1;
                self.flows[flow].sent += 1;
                let (order, last_loss) = (self.sent, DropCause::Untraced);
                self.packets.open(
                    packet,
                    Entry {
                        sent: now,
                        order,
                        flow,
                        destination,
                        octets,
                        shortest_hops,
                        last_loss,
                        touched: now,
                    },
                );
            }
            What::Delivered { packet, hops } => self.deliver(now, event.node, packet, hops),
            What::Dropped { packet, cause } => self.packets.lose(now, packet, cause),
            What::Routed {
                packet: Some(packet),
                octets,
                ..
            } => {
                let entry = self.packets.touch(now, packet);
                self.routing_octets +=
                    entry.map_or(0, |entry| octets.saturating_sub(entry.octets)) as u64;
            }
            What::Routed { kind, octets, .. } => {
                *self.routing_tx.entry(kind).or_default() += 1;
                self.routing_octets += octets as u64;
            }
            What::Consumed { flow, octets } if now <= self.flows[flow].flow.stop => {
                self.flows[flow].consumed_octets += octets as u64;
            }
            What::Echoed {
                flow,
                round_trip_ns,
            } => self.flows[flow]
                .round_trip_ms
                .add(round_trip_ns as f64 / 1e6),
            What::Replied {
                from_cache: true,
                valid,
                ..
            } => self.good_cache_replies.add(valid),
            What::RouteChosen { valid, .. } => self.valid_routes.add(valid),
            What::Salvaged { .. } => self.salvaged += 1,
            What::Rejected { .. } => self.rejected += 1,
            What::Unroutable { .. } => self.unroutable += 1,
            What::HostLost {
                ref host,
                ref reason,
            } => {
                self.hosts_lost.insert(host.clone(), reason.clone());
            }
            What::RadioOpened { .. }
            | What::RadioLost { .. }
            | What::RadioFault { .. }
            | What::RadioCounted { .. } => self.radios.record(event),
            _ => {}
        }
    }

    fn deliver(&mut self, now: Nanos, at: NodeId, packet: PacketId, hops: u8) {
        let Some(entry) = self.packets.deliver(packet, at) else {
            return;
        };
        let (tally, latency) = (&mut self.flows[entry.flow], now - entry.sent);
        tally.latency_ms.add(latency as f64 / 1e6);
        self.latency_ms.add(latency as f64 / 1e6);
        self.latencies_us.saturating_record(latency / 1_000);
        self.hops.add(hops);
        if let Some(shortest) = entry.shortest_hops {
            self.stretch.add(f64::from(hops) / f64::from(shortest));
        }
        let newest = &mut tally.newest[usize::from(packet.source != tally.flow.source)];
        self.out_of_order.add(entry.order < *newest);
        *newest = entry.order.max(*newest);
    }

    /// Where a packet that has not yet arrived is going.
    pub(crate) fn destination(&self, packet: PacketId) -> Option<NodeId> {
        Some(self.packets.get(packet)?.destination)
    }

    pub(crate) fn radio_faults(&self, node: NodeId) -> RadioFaults {
        (self.radios.0.get(&node)).map_or_else(RadioFaults::default, |radio| radio.faults)
    }

    /// Forgets lost packets that were last heard of `before`.
    pub(crate) fn close_losses(&mut self, before: Nanos, held: &FxHashSet<PacketId>) {
        self.packets.close(before, held);
    }

    /// `held` is a census of the packets in the nodes.
    pub(crate) fn summary(&self, now: Nanos, held: &FxHashSet<PacketId>) -> Summary {
        let (in_flight, dropped) = self.packets.balance(held);
        let (delivered, routing_tx) = (self.latency_ms.count, self.routing_tx.values().sum());
        let percentile = |share| {
            (delivered > 0).then(|| self.latencies_us.value_at_quantile(share) as f64 / 1e3)
        };
        let flows: Vec<_> = self.flows.iter().map(|tally| tally.summary(now)).collect();
        let transfers = flows.iter().filter(|flow| flow.kind == FlowKind::Tcp);
        // On the air there is no oracle to judge by.
        let judged = |mean: Mean| mean.get().filter(|_| self.radios.0.is_empty());
        Summary {
            version: SUMMARY_VERSION,
            time_s: seconds(now),
            sent: self.sent,
            delivered,
            in_flight,
            dropped,
            pdr: per(delivered as f64, self.sent).unwrap_or(0.0),
            latency_ms: self.latency_ms.get(),
            latency_p50_ms: percentile(0.5),
            latency_p95_ms: percentile(0.95),
            latency_p99_ms: percentile(0.99),
            routing_tx,
            routing_tx_by_kind: self.routing_tx.clone(),
            routing_octets: self.routing_octets,
            overhead: per(routing_tx as f64, delivered),
            overhead_octets: per(self.routing_octets as f64, delivered),
            mean_hops: self.hops.get(),
            path_stretch: judged(self.stretch),
            out_of_order: self.out_of_order.get(),
            good_cache_replies: judged(self.good_cache_replies),
            route_validity: judged(self.valid_routes),
            tcp_goodput_kbps: transfers
                .filter_map(|flow| flow.goodput_kbps)
                .reduce(|sum, more| sum + more),
            salvaged: self.salvaged,
            frames_tx: self.frames_tx,
            rejected: self.rejected,
            unroutable: self.unroutable,
            hosts_lost: self.hosts_lost.clone(),
            radios: self.radios.0.values().cloned().collect(),
            emulated_loss: false,
            flows,
        }
    }
}

impl FlowTally {
    fn new(flow: Flow) -> Self {
        Self {
            flow,
            sent: 0,
            latency_ms: Mean::default(),
            round_trip_ms: Mean::default(),
            consumed_octets: 0,
            newest: [0; 2],
        }
    }

    fn summary(&self, now: Nanos) -> FlowSummary {
        let active = now.min(self.flow.stop).saturating_sub(self.flow.start);
        FlowSummary {
            kind: self.flow.kind,
            source: self.flow.source,
            destination: self.flow.destination,
            sent: self.sent,
            delivered: self.latency_ms.count,
            latency_ms: self.latency_ms.get(),
            goodput_kbps: per(8e6 * self.consumed_octets as f64, active),
            round_trip_ms: self.round_trip_ms.get(),
        }
    }
}
