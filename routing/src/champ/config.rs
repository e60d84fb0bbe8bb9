//! CHAMP's settings, and the timers that follow from them.

use serde::{Deserialize, Serialize};

use super::wire::MAX_UPSTREAM;
use crate::setting::{delay, period, within};
use crate::{Dialect, Host, Nanos, ProtocolConfig, Router, SettingError};

/// Settings of CHAMP. The defaults are the `champ` preset. On a slow radio each time grows with
/// the hop time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// CHAMP has no RFC. `ns2` is the paper's form, and `rfc` adds the cures that AODV has for poor
    /// links and lost requests.
    pub dialect: Dialect,
    /// Room in the data cache, for copies of the packets last sent, over all flows.
    pub data_cache_packets: usize,
    /// The most next hops for one destination: the paper's MaxRoutes.
    pub max_routes: usize,
    /// How long routes live after their last use: RouteLifeTime.
    pub active_route_s: f64,
    /// How long after their last use routes are preferred to a longer route: RouteFreshTime.
    pub fresh_route_s: f64,
    /// Room for a source's packets that wait for a route. They leave 30 ms apart.
    pub send_buffer_packets: usize,
    /// How long a packet waits for a route.
    pub send_buffer_s: f64,
    /// Not in the paper: send the first request for a lost route only this many hops further
    /// than the route went. Zero floods the whole network.
    pub ring_margin_hops: u8,
    /// The wait after a first flood. It doubles with each one that goes unanswered.
    pub request_period_s: f64,
    /// The longest wait between floods.
    pub max_request_period_s: f64,
    /// The longest random delay before a broadcast is passed on.
    pub jitter_s: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            dialect: Dialect::Ns2,
            data_cache_packets: 5,
            max_routes: 2,
            active_route_s: 10.0,
            fresh_route_s: 1.0,
            send_buffer_packets: 64,
            send_buffer_s: 30.0,
            ring_margin_hops: 0,
            request_period_s: 2.0,
            max_request_period_s: 10.0,
            jitter_s: 0.01,
        }
    }
}

impl ProtocolConfig for Config {
    const NAME: &str = "CHAMP";
    const PRESETS: &[&str] = &["champ"];

    fn preset(_: &str) -> Self {
        Self::default()
    }

    fn with_rfc_defaults(self) -> Self {
        Self {
            ring_margin_hops: 2,
            ..self
        }
    }

    fn uses_link_monitor(&self) -> bool {
        false
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        Box::new(super::Champ::new(host, self))
    }

    fn validate(&self) -> Result<(), SettingError> {
        within("data_cache_packets", self.data_cache_packets, 0..=4096)?;
        within("max_routes", self.max_routes, 1..=MAX_UPSTREAM)?;
        period("active_route_s", self.active_route_s)?;
        period("fresh_route_s", self.fresh_route_s)?;
        within("send_buffer_packets", self.send_buffer_packets, 1..=4096)?;
        period("send_buffer_s", self.send_buffer_s)?;
        period("request_period_s", self.request_period_s)?;
        period("max_request_period_s", self.max_request_period_s)?;
        delay("jitter_s", self.jitter_s)
    }
}

#[derive(Debug)]
pub(super) struct Timers {
    pub(super) active_route: Nanos,
    pub(super) fresh_route: Nanos,
    pub(super) send_buffer: Nanos,
    pub(super) request_period: Nanos,
    pub(super) max_request_period: Nanos,
    pub(super) jitter: Nanos,
    /// A generous estimate of one hop's delay.
    pub(super) node_traversal: Nanos,
    /// Longer than the pause between floods, or no flood would find a neighbour still on it.
    pub(super) blacklist: Nanos,
    /// Between packets that leave the send buffer, so that they do not flood the MAC's queue
    /// before the new route has proved itself.
    pub(super) release_gap: Nanos,
}

impl Timers {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        Self {
            active_route: host.timer(config.active_route_s, 250),
            fresh_route: host.timer(config.fresh_route_s, 25),
            send_buffer: host.timer(config.send_buffer_s, 750),
            request_period: host.timer(config.request_period_s, 50),
            max_request_period: host.timer(config.max_request_period_s, 250),
            jitter: host.spacing(config.jitter_s, 2),
            node_traversal: host.timer(0.03, 3),
            blacklist: host.timer(config.max_request_period_s, 250) / 2 * 3,
            release_gap: host.spacing(0.03, 2),
        }
    }
}
