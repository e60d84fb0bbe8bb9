//! AODV's settings, and the timers that follow from them.

use serde::{Deserialize, Serialize};

use crate::setting::{delay, period, within};
use crate::{Dialect, Host, Nanos, ProtocolConfig, Router, SettingError};

/// How a node learns that a link is gone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LinkSensing {
    /// The MAC reports a packet that was never acknowledged.
    Feedback,
    /// The neighbour's HELLO messages stop.
    Hello,
}

/// When the node before a break keeps the packet and looks for a new route itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum LocalRepair {
    /// Never.
    Off,
    /// When the packet has come more hops than it has left, as in ns-2.
    PastHalfway,
    /// At the source, and wherever the destination was within 0.3 of `net_diameter` hops.
    Always,
}

/// Which routes are asked for again when strong detection finds them stale.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum SelectiveRefresh {
    /// None: there is no detection.
    Off,
    /// Those on which the node has sent its own data since the last check.
    Own,
    /// Every one, at every node, as in the paper. That includes the reverse routes of every flood,
    /// and can swamp a network.
    All,
}

/// Settings of AODV. The defaults are the `aodv` preset, with ns-2's rules and constants. On a
/// slow radio each time grows with the hop time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Whose rules hold.
    pub dialect: Dialect,
    /// Let other nodes answer this node's requests from their tables. Off sets the D flag.
    pub cache_replies: bool,
    /// Have a node that answers for a destination tell it the way back: the G flag.
    pub gratuitous_replies: bool,
    /// When to repair a route at the break.
    pub local_repair: LocalRepair,
    /// How breaks are noticed.
    pub link_sensing: LinkSensing,
    /// The longest time between broadcasts of a node on an active route, with HELLO.
    pub hello_interval_s: f64,
    /// How many HELLO intervals of silence break a link. In the `rfc` dialect, also the life of a
    /// route to a neighbour that was merely heard.
    pub allowed_hello_loss: u8,
    /// How long a route lives after its last use. A destination's reply gives this too, or at
    /// least twice this in the `rfc` dialect, and no reply can give more.
    pub active_route_s: f64,
    /// How long a dead route's sequence number is kept, and a restarted node stays silent. It is
    /// at least the life in a destination's reply, and half of `active_route_s` more.
    pub delete_period_s: f64,
    /// A generous estimate of one hop's delay. Waits for replies are multiples of it.
    pub node_traversal_s: f64,
    /// The TTL of the first ring. A known hop count plus the increment replaces it.
    pub ttl_start: u8,
    /// What each ring adds.
    pub ttl_increment: u8,
    /// The widest ring before a flood.
    pub ttl_threshold: u8,
    /// The TTL of a flood.
    pub net_diameter: u8,
    /// Floods after the first, before the waiting packets are given up.
    pub request_retries: u8,
    /// The longest wait between floods.
    pub max_request_period_s: f64,
    /// The most requests that a node originates in a second.
    pub requests_per_s: usize,
    /// The most errors that a node sends in a second.
    pub errors_per_s: usize,
    /// How long to ignore the requests of a neighbour that a reply did not reach, as on a
    /// one-way link. With 0 they are never ignored.
    pub blacklist_s: f64,
    /// Room for packets that wait for a route. They leave 10 ms apart.
    pub send_buffer_packets: usize,
    /// How long a packet waits for a route.
    pub send_buffer_s: f64,
    /// The longest random delay before a request or an error is passed on.
    pub jitter_s: f64,
    /// Strong detection, and the routes that it refreshes.
    pub selective_refresh: SelectiveRefresh,
    /// The mean time between checks by strong detection.
    pub detection_period_s: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            dialect: Dialect::Ns2,
            cache_replies: true,
            gratuitous_replies: false,
            local_repair: LocalRepair::PastHalfway,
            link_sensing: LinkSensing::Feedback,
            hello_interval_s: 1.0,
            allowed_hello_loss: 2,
            active_route_s: 10.0,
            delete_period_s: 15.0,
            node_traversal_s: 0.03,
            ttl_start: 5,
            ttl_increment: 2,
            ttl_threshold: 7,
            net_diameter: 30,
            request_retries: 3,
            max_request_period_s: 10.0,
            requests_per_s: 10,
            errors_per_s: 10,
            blacklist_s: 0.0,
            send_buffer_packets: 64,
            send_buffer_s: 30.0,
            jitter_s: 0.01,
            selective_refresh: SelectiveRefresh::Off,
            detection_period_s: 2.5,
        }
    }
}

impl ProtocolConfig for Config {
    const NAME: &str = "AODV";
    const PRESETS: &[&str] = &["aodv", "aodv-sd"];

    fn preset(name: &str) -> Self {
        match name {
            "aodv-sd" => Self {
                selective_refresh: SelectiveRefresh::Own,
                ..Self::default()
            },
            _ => Self::default(),
        }
    }

    fn with_rfc_defaults(self) -> Self {
        Self {
            // RFC 3561's BLACKLIST_TIMEOUT for an expanding ring, with these rings and retries.
            blacklist_s: 9.0,
            ..self
        }
    }

    fn uses_link_monitor(&self) -> bool {
        false
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        Box::new(super::Aodv::new(host, self))
    }

    fn validate(&self) -> Result<(), SettingError> {
        period("hello_interval_s", self.hello_interval_s)?;
        within("allowed_hello_loss", self.allowed_hello_loss, 1..=100)?;
        period("active_route_s", self.active_route_s)?;
        period("delete_period_s", self.delete_period_s)?;
        within("node_traversal_s", self.node_traversal_s, 0.001..=100.0)?;
        within("net_diameter", self.net_diameter, 1..=u8::MAX)?;
        within("ttl_start", self.ttl_start, 1..=u8::MAX)?;
        within("ttl_increment", self.ttl_increment, 1..=u8::MAX)?;
        within("request_retries", self.request_retries, 0..=16)?;
        period("max_request_period_s", self.max_request_period_s)?;
        within("requests_per_s", self.requests_per_s, 1..=1000)?;
        within("errors_per_s", self.errors_per_s, 1..=1000)?;
        delay("blacklist_s", self.blacklist_s)?;
        within("send_buffer_packets", self.send_buffer_packets, 1..=4096)?;
        period("send_buffer_s", self.send_buffer_s)?;
        period("detection_period_s", self.detection_period_s)?;
        delay("jitter_s", self.jitter_s)
    }
}

#[derive(Debug)]
pub(super) struct Timers {
    dialect: Dialect,
    pub(super) hello: Nanos,
    /// The silence that breaks a link.
    pub(super) hello_loss: Nanos,
    pub(super) active_route: Nanos,
    /// The life that a destination gives in its reply.
    pub(super) my_route: Nanos,
    pub(super) delete_period: Nanos,
    /// ns-2's life of a route that a request leaves behind.
    reverse_route: Nanos,
    node_traversal: Nanos,
    /// Across the network and back.
    net_traversal: Nanos,
    max_request_period: Nanos,
    /// The second of the rate limits.
    pub(super) rate_window: Nanos,
    pub(super) blacklist: Nanos,
    pub(super) send_buffer: Nanos,
    pub(super) jitter: Nanos,
    pub(super) detection_period: Nanos,
    /// Between packets that leave the send buffer, so that they do not flood the MAC's queue.
    pub(super) release_gap: Nanos,
}

impl Timers {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        let hello = host.timer(config.hello_interval_s, 25);
        let hello_loss = hello * Nanos::from(config.allowed_hello_loss);
        let active_route = host.timer(config.active_route_s, 250);
        let node_traversal = host.timer(config.node_traversal_s, 3);
        let net_traversal = 2 * node_traversal * Nanos::from(config.net_diameter);
        let my_route = match config.dialect {
            Dialect::Ns2 => active_route,
            // Section 10: at least twice PATH_DISCOVERY_TIME.
            Dialect::Rfc => 2 * active_route.max(2 * net_traversal),
        };
        let min_delete_period = my_route + active_route / 2;
        Self {
            dialect: config.dialect,
            hello,
            hello_loss,
            active_route,
            my_route,
            // A number forgotten while a neighbour still routes through this node invites a loop.
            delete_period: (host.timer(config.delete_period_s, 375)).max(min_delete_period),
            reverse_route: host.timer(6.0, 150),
            node_traversal,
            net_traversal,
            max_request_period: host.timer(config.max_request_period_s, 250),
            rate_window: host.timer(1.0, 25),
            blacklist: host.timer(config.blacklist_s, 100),
            send_buffer: host.timer(config.send_buffer_s, 750),
            jitter: host.spacing(config.jitter_s, 2),
            detection_period: host.timer(config.detection_period_s, 60),
            release_gap: host.spacing(0.01, 2),
        }
    }

    /// The wait for a reply from within `ttl` hops. The RFC adds a TIMEOUT_BUFFER of two.
    pub(super) fn ring_traversal(&self, ttl: u8) -> Nanos {
        let buffer = if self.dialect == Dialect::Rfc { 2 } else { 0 };
        2 * self.node_traversal * (Nanos::from(ttl) + buffer)
    }

    /// The wait after a flood that follows `earlier` ones.
    pub(super) fn flood_wait(&self, earlier: u8) -> Nanos {
        let factor = match self.dialect {
            Dialect::Ns2 => Nanos::from(earlier) + 1,
            Dialect::Rfc => 1 << earlier,
        };
        (self.net_traversal.saturating_mul(factor)).min(self.max_request_period)
    }

    /// The life of the route back to the originator of a request that has come `hops`.
    pub(super) fn reverse_route(&self, hops: u8) -> Nanos {
        let on_the_way = 2 * Nanos::from(hops) * self.node_traversal;
        let lifetime = match self.dialect {
            Dialect::Ns2 => self.reverse_route,
            Dialect::Rfc => (2 * self.net_traversal).saturating_sub(on_the_way),
        };
        lifetime.min(self.active_route)
    }
}
