//! DSR's settings and presets, and the timers that follow from them.

use serde::{Deserialize, Serialize};

pub use crate::detection::tree::Tree;
use crate::setting::{delay, period, within};
use crate::{Dialect, Host, Nanos, ProtocolConfig, Router, SettingError};

/// Where routes are kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Cache {
    /// Whole routes, first in, first out.
    Path,
    /// Single links, with Link-MaxLife timeouts.
    Link,
    /// Yu and Kedem's cache table, with the distributed cache update.
    Table,
    /// Whole routes, merged into one tree by strong detection.
    Tree,
}

/// What becomes of the routes through a neighbour that the link monitor calls weak. A stale route
/// carries data, but never answers a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StaleMarking {
    /// Nothing.
    Off,
    /// They are stale, and are discarded unless confirmed in time, as Chuan and Kuo describe.
    Discard,
    /// They are stale and lose to fresh ones that are up to two hops longer, until the link
    /// recovers or really breaks. No messages are sent.
    Keep,
}

/// Settings of DSR. The defaults are the `dsr` preset. On a slow radio each time grows with the
/// hop time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// The route cache.
    pub cache: Cache,
    /// Learn from packets that are addressed to other nodes.
    pub promiscuous: bool,
    /// Answer requests for other nodes from the cache.
    pub cache_replies: bool,
    /// Ask the neighbours alone before each flood.
    pub ring_zero: bool,
    /// Send a packet another way when its next hop fails, up to 15 times.
    pub salvage: bool,
    /// Tell a source when an overheard packet shows that its route can be shorter.
    pub gratuitous_replies: bool,
    /// Repeat the last route error on the next request.
    pub gratuitous_errors: bool,
    /// Whose rules of route maintenance and overhearing hold.
    pub dialect: Dialect,
    /// Send most data without its route, which the relays remember, as ns-2 does. It applies only
    /// in ns-2's dialect, and without `link_map`.
    pub flow_state: bool,
    /// Room for packets that wait for a route. They leave 30 ms apart.
    pub send_buffer_packets: usize,
    /// How long a packet waits for a route.
    pub send_buffer_s: f64,
    /// How long to wait for the neighbours' replies before a flood.
    pub ring_zero_s: f64,
    /// The wait after a first flood. It doubles with each one that goes unanswered.
    pub request_period_s: f64,
    /// The longest wait between floods.
    pub max_request_period_s: f64,
    /// The longest random delay before a request is passed on or answered by its target.
    pub jitter_s: f64,

    /// Room in a path or tree cache for routes that this node asked for or used.
    pub primary_paths: usize,
    /// Room for routes taken from other nodes' packets, in a path or tree cache and beside a
    /// cache table.
    pub secondary_paths: usize,
    /// Room in a cache table, which the paper leaves unlimited. The oldest entry makes way. An
    /// entry keeps 256 reply records.
    pub table_entries: usize,
    /// How long a cache table keeps an entry that nothing uses. With 0, until it breaks.
    pub table_lifetime_s: f64,
    /// The latest broken links, which a cache table refuses to learn again from packets that are
    /// still in flight.
    pub negative_cache_links: usize,
    /// How long a broken link stays in the negative cache.
    pub negative_cache_s: f64,
    /// The tree that a tree cache builds.
    pub tree: Tree,
    /// The nodes' mean speed, from which the canonical tree estimates whether links still work.
    pub speed_mps: f64,
    /// The nodes' density, from which the canonical tree estimates whether links still work.
    pub nodes_per_km2: f64,

    /// Stale marking by signal strength.
    pub stale_marking: StaleMarking,
    /// How long a stale route waits for confirmation before it is discarded.
    pub stale_period_s: f64,
    /// How long a neighbour may go unheard before the routes through it are stale. With 0, for ever.
    pub silence_s: f64,
    /// With `discard`, adapt the stale period, and the link monitor's threshold, to how links really fail.
    pub adaptive_marking: bool,

    /// Copies of data packets kept for cooperative salvaging. With 0 it is off.
    pub data_cache_packets: usize,

    /// Measure each link's level and delivery, carry them in packets, and route by the fewest
    /// expected transmissions. `preempt`, `congestion_retries`, `backpressure` and `damping` need
    /// this.
    pub link_map: bool,
    /// Find a way round a stale link that is still fading, before it breaks.
    pub preempt: bool,
    /// Packets in a row that a neighbour may fail to answer before its link counts as broken. It is
    /// three times as many while the neighbour is still heard, or if nothing moves.
    pub congestion_retries: u8,
    /// Tell sources how long the queues ahead are, so that they drop what cannot get through.
    pub backpressure: bool,
    /// Stay silent when neighbours have already passed a request on, or answered it.
    pub damping: bool,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            cache: Cache::Path,
            promiscuous: true,
            cache_replies: true,
            ring_zero: true,
            salvage: true,
            gratuitous_replies: true,
            gratuitous_errors: true,
            dialect: Dialect::Ns2,
            flow_state: false,
            send_buffer_packets: 64,
            send_buffer_s: 30.0,
            ring_zero_s: 0.03,
            request_period_s: 0.5,
            max_request_period_s: 10.0,
            jitter_s: 0.01,
            primary_paths: 30,
            secondary_paths: 64,
            table_entries: 4096,
            table_lifetime_s: 0.0,
            negative_cache_links: 5,
            negative_cache_s: 2.0,
            tree: Tree::Canonical,
            speed_mps: 8.0,
            nodes_per_km2: 12.0,
            stale_marking: StaleMarking::Off,
            stale_period_s: 2.0,
            silence_s: 10.0,
            adaptive_marking: false,
            data_cache_packets: 0,
            link_map: false,
            preempt: false,
            congestion_retries: 0,
            backpressure: false,
            damping: false,
        }
    }
}

impl Config {
    pub(super) fn is_ns2(&self) -> bool {
        self.dialect == Dialect::Ns2
    }

    /// The link map needs a header on every packet.
    pub(super) fn uses_flows(&self) -> bool {
        self.flow_state && self.is_ns2() && !self.link_map
    }
}

impl ProtocolConfig for Config {
    const NAME: &str = "DSR";
    const PRESETS: &[&str] = &[
        "dsr",
        "dsr-maxlife",
        "dsr-update",
        "dsr-rssi",
        "dsr-sd",
        "dsr-full",
    ];
    const ROUTES_AT_SOURCE: bool = true;

    fn preset(name: &str) -> Self {
        let base = Self::default();
        match name {
            "dsr-maxlife" => Self {
                cache: Cache::Link,
                ..base
            },
            "dsr-update" => Self {
                cache: Cache::Table,
                promiscuous: false,
                gratuitous_errors: false,
                ..base
            },
            "dsr-rssi" => Self {
                stale_marking: StaleMarking::Discard,
                ..base
            },
            "dsr-sd" => Self {
                cache: Cache::Tree,
                ..base
            },
            "dsr-full" => Self {
                cache: Cache::Table,
                gratuitous_replies: false,
                dialect: Dialect::Rfc,
                ring_zero_s: 0.08,
                max_request_period_s: 4.0,
                table_lifetime_s: 2.0,
                stale_marking: StaleMarking::Keep,
                data_cache_packets: 32,
                link_map: true,
                preempt: true,
                congestion_retries: 2,
                backpressure: true,
                damping: true,
                ..base
            },
            _ => base,
        }
    }

    fn uses_link_monitor(&self) -> bool {
        self.stale_marking != StaleMarking::Off
    }

    fn smoothing_under_fading_s(&self) -> Option<f64> {
        // Each recovery of a link costs messages, and each long fade its routes.
        (self.stale_marking == StaleMarking::Discard).then_some(3.0)
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        Box::new(super::Dsr::new(host, self))
    }

    fn idle_settings(&self) -> Vec<SettingError> {
        let link_map = (self.link_map, "link_map = true");
        let marks = (self.uses_link_monitor(), "stale_marking");
        let discards = (
            self.stale_marking == StaleMarking::Discard,
            "stale_marking = \"discard\"",
        );
        let switches = [
            ("preempt", self.preempt, link_map),
            ("preempt", self.preempt, marks),
            ("congestion_retries", self.congestion_retries > 0, link_map),
            ("backpressure", self.backpressure, link_map),
            ("damping", self.damping, link_map),
            ("adaptive_marking", self.adaptive_marking, discards),
        ];
        let idle = switches
            .into_iter()
            .filter(|&(_, is_on, (is_met, _))| is_on && !is_met);
        idle.map(|(key, _, (_, need))| {
            SettingError::new(key, format!("does nothing without {need}"))
        })
        .collect()
    }

    fn validate(&self) -> Result<(), SettingError> {
        within("send_buffer_packets", self.send_buffer_packets, 1..=4096)?;
        period("send_buffer_s", self.send_buffer_s)?;
        period("ring_zero_s", self.ring_zero_s)?;
        period("request_period_s", self.request_period_s)?;
        period("max_request_period_s", self.max_request_period_s)?;
        delay("jitter_s", self.jitter_s)?;
        within("primary_paths", self.primary_paths, 1..=4096)?;
        within("secondary_paths", self.secondary_paths, 1..=4096)?;
        within("table_entries", self.table_entries, 1..=65_536)?;
        delay("table_lifetime_s", self.table_lifetime_s)?;
        within("negative_cache_links", self.negative_cache_links, 0..=4096)?;
        delay("negative_cache_s", self.negative_cache_s)?;
        within("speed_mps", self.speed_mps, 0.0..=50.0)?;
        within("nodes_per_km2", self.nodes_per_km2, 0.0..=100.0)?;
        period("stale_period_s", self.stale_period_s)?;
        delay("silence_s", self.silence_s)?;
        within("data_cache_packets", self.data_cache_packets, 0..=4096)?;
        within("congestion_retries", self.congestion_retries, 0..=16)
    }
}

#[derive(Debug)]
pub(super) struct Timers {
    pub(super) send_buffer: Nanos,
    pub(super) ring_zero: Nanos,
    pub(super) request_period: Nanos,
    pub(super) max_request_period: Nanos,
    pub(super) jitter: Nanos,
    /// Between packets that leave the send buffer, so that they do not flood the MAC's queue
    /// before the new route has proved itself.
    pub(super) release_gap: Nanos,
    /// How long news stays new: a message is not repeated within it. One second on a fast radio.
    pub(super) hold_off: Nanos,
    /// What each hop of its route adds to the wait of a reply from the cache.
    pub(super) reply_delay: Nanos,
    /// How long a neighbour is first blacklisted: for the next two floods of a discovery.
    pub(super) blacklist: Nanos,
}

impl Timers {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        let is_damped = config.damping && config.link_map;
        Self {
            send_buffer: host.timer(config.send_buffer_s, 200),
            ring_zero: host.timer(config.ring_zero_s, if is_damped { 6 } else { 4 }),
            request_period: host.timer(config.request_period_s, 25),
            max_request_period: host.timer(config.max_request_period_s, 100),
            // Damping waits several of these.
            jitter: host.spacing(config.jitter_s, if is_damped { 1 } else { 2 }),
            release_gap: host.spacing(0.03, 2),
            hold_off: host.timer(1.0, 25),
            reply_delay: host.spacing(0.002, 1),
            blacklist: host.timer(4.0 * config.request_period_s, 100),
        }
    }
}
