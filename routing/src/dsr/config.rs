//! DSR's settings, and the timers that follow from them.

use serde::{Deserialize, Serialize};

use crate::setting::{delay, period, within};
use crate::{Host, Nanos, SettingError};

/// Settings of DSR. The defaults are the `dsr` preset. On a slow radio each time grows with the
/// hop time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Config {
    /// Learn from packets that are addressed to other nodes.
    pub promiscuous: bool,
    /// Answer requests for other nodes from the cache.
    pub cache_replies: bool,
    /// Ask the neighbours alone before each flood.
    pub ring_zero: bool,
    /// Send a packet another way when its next hop fails.
    pub salvage: bool,
    /// Tell a source when an overheard packet shows that its route can be shorter.
    pub gratuitous_replies: bool,
    /// Repeat the last route error on the next request.
    pub gratuitous_errors: bool,
    /// Room in the path cache for routes that this node asked for or used.
    pub primary_paths: usize,
    /// Room in the path cache for routes taken from other nodes' packets.
    pub secondary_paths: usize,
    /// Room for packets that wait for a route.
    pub send_buffer_packets: usize,
    /// How long they wait.
    pub send_buffer_s: f64,
    /// How long to wait for the neighbours' replies before a flood.
    pub ring_zero_s: f64,
    /// The wait after a first flood. It doubles with each one that goes unanswered.
    pub request_period_s: f64,
    /// The longest wait between floods.
    pub max_request_period_s: f64,
    /// The longest random delay before a request is passed on or answered by its target.
    pub jitter_s: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            promiscuous: true,
            cache_replies: true,
            ring_zero: true,
            salvage: true,
            gratuitous_replies: true,
            gratuitous_errors: true,
            primary_paths: 30,
            secondary_paths: 64,
            send_buffer_packets: 64,
            send_buffer_s: 30.0,
            ring_zero_s: 0.03,
            request_period_s: 0.5,
            max_request_period_s: 10.0,
            jitter_s: 0.01,
        }
    }
}

impl Config {
    pub(crate) fn validate(&self) -> Result<(), SettingError> {
        within("primary_paths", self.primary_paths, 1..=4096)?;
        within("secondary_paths", self.secondary_paths, 1..=4096)?;
        within("send_buffer_packets", self.send_buffer_packets, 1..=4096)?;
        period("send_buffer_s", self.send_buffer_s)?;
        period("ring_zero_s", self.ring_zero_s)?;
        period("request_period_s", self.request_period_s)?;
        period("max_request_period_s", self.max_request_period_s)?;
        delay("jitter_s", self.jitter_s)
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
    /// Between gratuitous replies about one shortcut, and how long an error is worth repeating.
    pub(super) hold_off: Nanos,
}

impl Timers {
    pub(super) fn new(host: &Host, config: &Config) -> Self {
        Self {
            send_buffer: host.timer(config.send_buffer_s, 200),
            ring_zero: host.timer(config.ring_zero_s, 4),
            request_period: host.timer(config.request_period_s, 25),
            max_request_period: host.timer(config.max_request_period_s, 100),
            jitter: host.timer(config.jitter_s, 2),
            release_gap: host.timer(0.03, 2),
            hold_off: host.timer(1.0, 25),
        }
    }
}
