//! The measures of a run: their names, and how they are shown.

use std::collections::BTreeMap;

use serde_json::Value;

use hopbench_testbed::{DropCause, Kind};

/// No dimension may have one of these names.
pub(crate) const RESERVED_COLUMNS: &[&str] = &[
    "experiment",
    "seed",
    "status",
    "error",
    "measure",
    "baseline",
    "baseline_measure",
    "n",
    "mean",
    "sd",
    "ci95_low",
    "ci95_high",
    "relative",
];

const SHARE: &str = "%";

/// Name, label and unit, in the order of the columns of `results.csv`.
const KNOWN: &[(&str, &str, &str)] = &[
    ("pdr", "Packet delivery", SHARE),
    ("latency_ms", "Mean latency", "ms"),
    ("latency_p50_ms", "Median latency", "ms"),
    ("latency_p95_ms", "95th percentile of latency", "ms"),
    ("latency_p99_ms", "99th percentile of latency", "ms"),
    ("overhead", "Routing packets per delivery", ""),
    ("overhead_octets", "Routing octets per delivery", ""),
    ("good_cache_replies", "Good cache replies", SHARE),
    ("route_validity", "Valid routes at the source", SHARE),
    ("mean_hops", "Hops travelled", ""),
    ("path_stretch", "Path stretch", ""),
    ("out_of_order", "Out of order", SHARE),
    ("tcp_goodput_kbps", "TCP goodput", "kb/s"),
    ("time_s", "Duration", "s"),
    ("sent", "Packets sent", ""),
    ("delivered", "Packets delivered", ""),
    ("in_flight", "Packets in flight", ""),
    ("salvaged", "Packets salvaged", ""),
    ("routing_tx", "Routing packets", ""),
    ("routing_octets", "Routing octets", ""),
    (
        "requests_per_node_min",
        "Requests sent per node and minute",
        "",
    ),
    ("frames_tx", "Frames sent", ""),
    ("rejected", "Unreadable packets", ""),
];

/// The two parts of `census.ROUTES.FIGURE`.
const CENSUS_ROUTES: &[(&str, &str)] = &[
    ("cached", "Cached"),
    ("shortest", "Shortest"),
    ("newest", "Newest"),
    ("estimated", "Estimated canonical"),
    ("canonical", "Canonical (oracle)"),
];
const CENSUS_FIGURES: &[(&str, &str, &str)] = &[
    ("validity", "Valid routes", SHARE),
    ("hops", "Route length", "hops"),
    ("suboptimal", "Sub-optimal routes", SHARE),
];

const DROPPED: &str = "dropped.";
const BY_KIND: &str = "routing_tx_by_kind.";

/// How a measure is shown.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Measure {
    pub(crate) label: String,
    /// What tells it from its like in a legend.
    pub(crate) short: String,
    unit: &'static str,
}

impl Measure {
    fn known(name: &str) -> Option<Self> {
        let plain = |label: String, unit| Self {
            short: label.clone(),
            label,
            unit,
        };
        if let Some(cause) = name.strip_prefix(DROPPED) {
            serde_json::from_value::<DropCause>(cause.into()).ok()?;
            return Some(plain(format!("Dropped: {}", cause.replace('_', " ")), ""));
        }
        if let Some(kind) = name.strip_prefix(BY_KIND) {
            serde_json::from_value::<Kind>(kind.into()).ok()?;
            return Some(plain(format!("Routing packets: {kind}"), ""));
        }
        if let Some(rest) = name.strip_prefix("census.") {
            let (routes, figure) = rest.split_once('.')?;
            let (_, short) = CENSUS_ROUTES.iter().find(|it| it.0 == routes)?;
            let (_, label, unit) = CENSUS_FIGURES.iter().find(|it| it.0 == figure)?;
            return Some(Self {
                short: (*short).into(),
                ..plain((*label).into(), unit)
            });
        }
        let (_, label, unit) = KNOWN.iter().find(|it| it.0 == name)?;
        Some(plain((*label).into(), unit))
    }

    pub(crate) fn named(name: &str) -> Self {
        Self::known(name).unwrap_or_else(|| Self {
            label: name.into(),
            short: name.into(),
            unit: "",
        })
    }

    /// Shares are stored from 0 to 1, and shown in percent.
    pub(crate) fn factor(&self) -> f64 {
        if self.unit == SHARE { 100.0 } else { 1.0 }
    }

    /// The least and the most that can be shown.
    pub(crate) fn bounds(&self) -> [f64; 2] {
        [0.0, if self.unit == SHARE { 100.0 } else { f64::MAX }]
    }

    pub(crate) fn title(&self) -> String {
        match self.unit {
            "" => self.label.clone(),
            unit => format!("{} ({unit})", self.label),
        }
    }

    pub(crate) fn difference_title(&self) -> String {
        match self.unit {
            SHARE => format!("Δ {} (points)", self.label),
            _ => format!("Δ {}", self.title()),
        }
    }
}

pub(crate) fn is_measure(name: &str) -> bool {
    Measure::known(name).is_some()
}

/// Whether two measures can share an axis.
pub(crate) fn have_one_unit(one: &str, other: &str) -> bool {
    Measure::named(one).unit == Measure::named(other).unit
}

/// The measures that one run has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Values(BTreeMap<String, f64>);

impl Values {
    /// Takes every number of a summary that is not in a list.
    pub(crate) fn new(summary: &Value, mut more: BTreeMap<String, f64>) -> Self {
        let fields = summary.as_object().into_iter().flatten();
        for (name, value) in fields.filter(|(name, _)| *name != "version") {
            more.extend(value.as_f64().map(|number| (name.clone(), number)));
            for (part, value) in value.as_object().into_iter().flatten() {
                more.extend(value.as_f64().map(|it| (format!("{name}.{part}"), it)));
            }
        }
        Self(more)
    }

    /// A summary leaves out the counts that are zero.
    pub(crate) fn get(&self, name: &str) -> Option<f64> {
        let is_count = name.starts_with(DROPPED) || name.starts_with(BY_KIND);
        self.0.get(name).copied().or(is_count.then_some(0.0))
    }
}

/// The usual measures, and after them all others that any of the runs has.
pub(crate) fn columns<'a>(runs: impl Iterator<Item = &'a Values>) -> Vec<&'a str> {
    let found: std::collections::BTreeSet<_> = runs.flat_map(|run| run.0.keys()).collect();
    let others = (found.into_iter().map(String::as_str))
        .filter(|name| KNOWN.iter().all(|known| known.0 != *name));
    KNOWN.iter().map(|known| known.0).chain(others).collect()
}
