//! The figures of a run.

use std::collections::BTreeMap;

use hopbench_routing::{DropCause, Kind};
use serde::{Deserialize, Serialize};

use crate::types::{NodeId, RadioSummary};

/// The version of this JSON format.
pub(crate) const SUMMARY_VERSION: u32 = 2;

/// A run so far. A mean or a share is `None` while there is nothing to take it over.
///
/// Always, `sent = delivered + in_flight + sum(dropped)`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of this format.
    pub version: u32,
    /// The time that the figures cover.
    pub time_s: f64,
    /// IP packets from applications. TCP's ACKs and retransmissions, and echo replies, count.
    pub sent: u64,
    /// Those that arrived, each counted once.
    pub delivered: u64,
    /// Those that a queue or a send buffer still holds.
    pub in_flight: u64,
    /// The rest, each under its last loss.
    pub dropped: BTreeMap<DropCause, u64>,
    /// `delivered / sent`, or 0 before any was sent.
    pub pdr: f64,
    /// Mean time from application to application, route discovery included.
    pub latency_ms: Option<f64>,
    /// Its median, to three digits.
    pub latency_p50_ms: Option<f64>,
    /// Its 95th percentile.
    pub latency_p95_ms: Option<f64>,
    /// Its 99th percentile.
    pub latency_p99_ms: Option<f64>,
    /// Routing messages handed to the MAC. Each hop counts.
    pub routing_tx: u64,
    /// The same, by kind.
    pub routing_tx_by_kind: BTreeMap<Kind, u64>,
    /// Their octets, and those of the routing headers on data. Each hop counts.
    pub routing_octets: u64,
    /// `routing_tx / delivered`.
    pub overhead: Option<f64>,
    /// `routing_octets / delivered`.
    pub overhead_octets: Option<f64>,
    /// Hops that the delivered packets travelled.
    pub mean_hops: Option<f64>,
    /// Their mean ratio to the fewest hops possible when each was sent.
    pub path_stretch: Option<f64>,
    /// The share of delivered packets that came after a later one of their flow.
    pub out_of_order: Option<f64>,
    /// The share of replies from caches that had no broken link when the asker got them.
    pub good_cache_replies: Option<f64>,
    /// The share of routes that had no broken link when a source sent data by them.
    pub route_validity: Option<f64>,
    /// The sum of the TCP flows' goodput.
    pub tcp_goodput_kbps: Option<f64>,
    /// Times that a relay sent a packet another way after a break.
    pub salvaged: u64,
    /// MAC frames of every type, retries included.
    pub frames_tx: u64,
    /// Packets from the air that a router could not read.
    pub rejected: u64,
    /// Packets from TUN interfaces that the mesh cannot carry. They do not count as sent.
    #[serde(default, skip_serializing_if = "is_zero")]
    pub unroutable: u64,
    /// The hosts that failed, each with the reason. The figures lack what they did from then on.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub hosts_lost: BTreeMap<String, String>,
    /// Each radio that was opened, in order of node. With any, the figures that need the oracle
    /// are `None`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub radios: Vec<RadioSummary>,
    /// Whether the radios' links were weakened by emulation, and so are not those of the air.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub emulated_loss: bool,
    /// Each flow, by its number.
    pub flows: Vec<FlowSummary>,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// One flow's figures. Packets count in both directions.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowSummary {
    /// What it sends.
    pub kind: FlowKind,
    /// Where it starts.
    pub source: NodeId,
    /// Where it ends.
    pub destination: NodeId,
    /// Its packets.
    pub sent: u64,
    /// Those that arrived.
    pub delivered: u64,
    /// Their mean time on the way.
    pub latency_ms: Option<f64>,
    /// Payload that the destination's application got between the flow's start and its stop,
    /// over that time.
    pub goodput_kbps: Option<f64>,
    /// Mean time until a ping came back.
    pub round_trip_ms: Option<f64>,
}

/// What a flow sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FlowKind {
    /// UDP at a constant rate.
    Cbr,
    /// UDP with exponential gaps.
    Poisson,
    /// ICMP echo requests, which the destination answers.
    Ping,
    /// A TCP Reno transfer that always has more to send: smoltcp's, without delayed ACKs.
    Tcp,
    /// Whatever programs send from one TUN interface to another.
    #[cfg_attr(feature = "schema", schemars(skip))]
    Tun,
}
