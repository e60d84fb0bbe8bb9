//! The tables of a run over time: the network's figures, and each change of a node or a link.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::dbfs::FullScale;
use super::{Error, LINKS, NODES, SERIES};
use crate::store::log::Log;
use crate::types::{LinkReading, LinkState, NodeId, NodeState, Snapshot, Summary, nanos, seconds};

/// One row of `series.csv`. Counts run from the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Point {
    /// When.
    pub time_s: f64,
    /// Packets from applications.
    pub sent: u64,
    /// Those that arrived.
    pub delivered: u64,
    /// Those still on their way.
    pub in_flight: u64,
    /// Those lost, as far as is known yet.
    pub dropped: u64,
    /// Routing messages. Each hop counts.
    pub routing_tx: u64,
    /// MAC frames.
    pub frames_tx: u64,
    /// Mean latency of the packets that arrived since the row before.
    pub latency_ms: Option<f64>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct NodeRow {
    pub(super) time_s: f64,
    node: NodeId,
    x_m: f64,
    y_m: f64,
    up: bool,
    queued: usize,
}

/// A row without a state says that the node has forgotten the link.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct LinkRow {
    pub(super) time_s: f64,
    node: NodeId,
    neighbor: NodeId,
    state: Option<LinkState>,
    rssi_dbm: Option<f32>,
    snr_db: Option<f32>,
    heard_s: f64,
    works: bool,
    #[serde(skip_deserializing)]
    rssi_dbfs: Option<f64>,
}

pub(super) struct Series {
    figures: Log,
    nodes: Log,
    links: Log,
    full_scale: FullScale,
    before: Vec<NodeState>,
    /// Packets delivered by the last row, and the sum of their latencies.
    delivered: (u64, f64),
}

impl Series {
    pub(super) fn create(path: &Path, full_scale: FullScale) -> Result<Self, Error> {
        let create = |name, header: &str| Log::create(path.join(name), header.as_bytes());
        Ok(Self {
            figures: create(
                SERIES,
                "time_s,sent,delivered,in_flight,dropped,routing_tx,frames_tx,latency_ms\n",
            )?,
            nodes: create(NODES, "time_s,node,x_m,y_m,up,queued\n")?,
            links: create(
                LINKS,
                "time_s,node,neighbor,state,rssi_dbm,snr_db,heard_s,works,rssi_dbfs\n",
            )?,
            full_scale,
            before: Vec::new(),
            delivered: (0, 0.0),
        })
    }

    pub(super) fn take(&mut self, snapshot: Snapshot, summary: &Summary) {
        let time_s = seconds(snapshot.time_ns);
        let total_ms = summary.latency_ms.unwrap_or(0.0) * summary.delivered as f64;
        let (count, sum_ms) = std::mem::replace(&mut self.delivered, (summary.delivered, total_ms));
        let mean_ms = (total_ms - sum_ms) / (summary.delivered - count) as f64;
        let point = Point {
            time_s,
            sent: summary.sent,
            delivered: summary.delivered,
            in_flight: summary.in_flight,
            dropped: summary.dropped.values().sum(),
            routing_tx: summary.routing_tx,
            frames_tx: summary.frames_tx,
            latency_ms: (summary.delivered > count).then(|| (mean_ms * 1e3).round() / 1e3),
        };
        put_rows(&mut self.figures, [point]);

        let (mut nodes, mut links) = (Vec::new(), Vec::new());
        for (node, state) in (0..).zip(&snapshot.nodes) {
            let before = self.before.get(usize::from(node));
            let shown = |state: &NodeState| (state.position_m, state.up, state.queued);
            if before.map(shown) != Some(shown(state)) {
                nodes.push(NodeRow::new(time_s, node, state));
            }
            let old = before.map_or(&[][..], |state| &state.links);
            let changed = (state.links.iter()).filter(|link| find(old, link) != Some(link));
            links.extend(changed.map(|link| LinkRow::new(time_s, node, link)));
            let gone = old.iter().filter(|link| find(&state.links, link).is_none());
            links.extend(gone.map(|link| LinkRow {
                state: None,
                rssi_dbm: None,
                snr_db: None,
                ..LinkRow::new(time_s, node, link)
            }));
        }
        for row in &mut links {
            row.rssi_dbfs = self.full_scale.dbfs(row.node, row.rssi_dbm.map(f64::from));
        }
        put_rows(&mut self.nodes, nodes);
        put_rows(&mut self.links, links);
        self.before = snapshot.nodes;
    }

    pub(super) fn logs(&mut self) -> [&mut Log; 3] {
        [&mut self.nodes, &mut self.links, &mut self.figures]
    }
}

fn place(links: &[LinkReading], neighbor: NodeId) -> Result<usize, usize> {
    links.binary_search_by_key(&neighbor, |link| link.neighbor)
}

fn find<'a>(links: &'a [LinkReading], like: &LinkReading) -> Option<&'a LinkReading> {
    Some(&links[place(links, like.neighbor).ok()?])
}

pub(super) fn put_rows(log: &mut Log, rows: impl IntoIterator<Item = impl Serialize>) {
    let mut table = (csv::WriterBuilder::new().has_headers(false)).from_writer(&mut log.pending);
    for row in rows {
        table.serialize(row).expect("every field is a scalar");
    }
}

pub(super) fn hundredths(value: f32) -> f32 {
    (value * 100.0).round() / 100.0
}

impl NodeRow {
    fn new(time_s: f64, node: NodeId, state: &NodeState) -> Self {
        let [x_m, y_m] = state.position_m.map(|metres| (metres * 1e3).round() / 1e3);
        Self {
            time_s,
            node,
            x_m,
            y_m,
            up: state.up,
            queued: state.queued,
        }
    }

    /// `None` if there is no such node.
    pub(super) fn apply(self, nodes: &mut [NodeState]) -> Option<()> {
        let state = nodes.get_mut(usize::from(self.node))?;
        (state.position_m, state.up, state.queued) = ([self.x_m, self.y_m], self.up, self.queued);
        Some(())
    }
}

impl LinkRow {
    fn new(time_s: f64, node: NodeId, link: &LinkReading) -> Self {
        Self {
            time_s,
            node,
            neighbor: link.neighbor,
            state: Some(link.state),
            rssi_dbm: link.rssi_dbm.map(hundredths),
            snr_db: link.snr_db.map(hundredths),
            heard_s: seconds(link.updated_ns),
            works: link.works,
            rssi_dbfs: None,
        }
    }

    /// `None` if there is no such node.
    pub(super) fn apply(self, nodes: &mut [NodeState]) -> Option<()> {
        let links = &mut nodes.get_mut(usize::from(self.node))?.links;
        let index = place(links, self.neighbor)
            .inspect(|&index| _ = links.remove(index))
            .unwrap_or_else(|index| index);
        if let Some(state) = self.state {
            let link = LinkReading {
                neighbor: self.neighbor,
                state,
                rssi_dbm: self.rssi_dbm,
                snr_db: self.snr_db,
                updated_ns: nanos(self.heard_s),
                works: self.works,
            };
            links.insert(index, link);
        }
        Some(())
    }
}
