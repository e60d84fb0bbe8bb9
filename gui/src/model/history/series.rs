//! The run's figures over time. Totals are kept, so thinning them out merges intervals exactly.

use hopbench_testbed::{Event, Nanos, Summary, What};

use crate::model::seconds;

const FIRST_INTERVAL: Nanos = 1_000_000_000;

/// With this many intervals, each two become one.
const MAX_INTERVALS: usize = 600;

#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    time_s: f64,
    sent: f64,
    delivered: f64,
    lost: f64,
    latency_ms: f64,
    hops: f64,
    payload_kb: f64,
    routing_tx: f64,
    airtime_s: f64,
}

/// A figure for one interval.
pub(crate) struct Metric {
    pub(crate) name: &'static str,
    /// With its unit.
    pub(crate) axis: &'static str,
    pub(crate) column: &'static str,
    pub(crate) description: &'static str,
    /// The figure is the growth of the first over the growth of the second.
    ratio: fn(&Totals) -> (f64, f64),
}

pub(crate) const METRICS: [Metric; 7] = [
    Metric {
        name: "Delivery",
        axis: "Delivered (%)",
        column: "delivered_percent",
        description: "Of the packets whose fate was settled in each interval, the share that arrived",
        ratio: |sum| (100.0 * sum.delivered, sum.delivered + sum.lost),
    },
    Metric {
        name: "Latency",
        axis: "Latency (ms)",
        column: "latency_ms",
        description: "Mean time on the way, route discovery included",
        ratio: |sum| (sum.latency_ms, sum.delivered),
    },
    Metric {
        name: "Goodput",
        axis: "Goodput (kb/s)",
        column: "goodput_kbps",
        description: "Payload that reached the applications, over all flows",
        ratio: |sum| (sum.payload_kb, sum.time_s),
    },
    Metric {
        name: "Overhead",
        axis: "Routing (packets/s)",
        column: "routing_tx_per_s",
        description: "Routing messages sent. Each hop counts",
        ratio: |sum| (sum.routing_tx, sum.time_s),
    },
    Metric {
        name: "Hops",
        axis: "Path length (hops)",
        column: "hops",
        description: "Mean hops of the packets delivered",
        ratio: |sum| (sum.hops, sum.delivered),
    },
    Metric {
        name: "Load",
        axis: "Offered (packets/s)",
        column: "sent_per_s",
        description: "Packets that the applications sent",
        ratio: |sum| (sum.sent, sum.time_s),
    },
    Metric {
        name: "Air use",
        axis: "Air time (%)",
        column: "airtime_percent",
        description: "All nodes' time on the air. Distant nodes share time, so it can pass 100%",
        ratio: |sum| (100.0 * sum.airtime_s, sum.time_s),
    },
];

pub(crate) struct Series {
    /// At each multiple of `interval`, from zero.
    totals: Vec<Totals>,
    interval: Nanos,
    payload_kb: f64,
    airtime_s: f64,
}

impl Default for Series {
    fn default() -> Self {
        Self {
            totals: vec![Totals::default()],
            interval: FIRST_INTERVAL,
            payload_kb: 0.0,
            airtime_s: 0.0,
        }
    }
}

impl Series {
    /// The end of each interval in seconds, and its figure if it has one.
    pub(crate) fn points(&self, metric: &Metric) -> Vec<(f64, Option<f64>)> {
        let point = |ends: &[Totals]| {
            let [before, after] = [&ends[0], &ends[1]].map(metric.ratio);
            let (top, bottom) = (after.0 - before.0, after.1 - before.1);
            (ends[1].time_s, (bottom > 0.0).then(|| top / bottom))
        };
        self.totals.windows(2).map(point).collect()
    }

    pub(super) fn record(&mut self, event: &Event) {
        match event.what {
            What::Consumed { octets, .. } => self.payload_kb += octets as f64 * 8e-3,
            What::Transmitted { airtime_ns, .. } => self.airtime_s += seconds(airtime_ns),
            _ => {}
        }
    }

    pub(super) fn sample(&mut self, now: Nanos, summary: &Summary) {
        if now < self.totals.len() as Nanos * self.interval {
            return;
        }
        let delivered = summary.delivered as f64;
        // A salvage can take back a loss. Counting that as a negative loss would pass 100%.
        let lost_before = self.totals.last().map_or(0.0, |last| last.lost);
        self.totals.push(Totals {
            time_s: seconds(now),
            sent: summary.sent as f64,
            delivered,
            lost: (summary.dropped.values().sum::<u64>() as f64).max(lost_before),
            latency_ms: summary.latency_ms.unwrap_or(0.0) * delivered,
            hops: summary.mean_hops.unwrap_or(0.0) * delivered,
            payload_kb: self.payload_kb,
            routing_tx: summary.routing_tx as f64,
            airtime_s: self.airtime_s,
        });
        if self.totals.len() > MAX_INTERVALS {
            self.totals = self.totals.iter().copied().step_by(2).collect();
            self.interval *= 2;
        }
    }
}
