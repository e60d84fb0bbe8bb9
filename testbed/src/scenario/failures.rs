//! `[[failure]]`: crashes of random nodes at random times.

use rand::RngExt;
use rand::seq::IteratorRandom;
use serde::{Deserialize, Serialize};

use super::error::within;
use super::limits::TIME_S;
use crate::scenario::{Scenario, ScenarioError};
use crate::types::streams::Stream;
use crate::types::{Command, Nanos, NodeId, nanos};

const MAX_CRASHES: usize = 10_000;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Failures {
    /// The number of crashes.
    count: usize,
    /// The time of the earliest.
    start_s: f64,
    /// They fall evenly at random within this span. By default the rest of the run.
    start_spread_s: Option<f64>,
    /// The time until the node restarts, without its routes and packets. By default it never does.
    down_s: Option<f64>,
}

impl Default for Failures {
    fn default() -> Self {
        Self {
            count: 1,
            start_s: 0.0,
            start_spread_s: None,
            down_s: None,
        }
    }
}

pub(super) fn check(all: &[Failures]) -> Result<(), ScenarioError> {
    let mut room = MAX_CRASHES;
    for (i, failures) in all.iter().enumerate() {
        let spread_s = failures.start_spread_s.unwrap_or_default();
        within("count", failures.count, 0..=room)
            .and(within("start_s", failures.start_s, TIME_S))
            .and(within("start_spread_s", spread_s, TIME_S))
            .and(within(
                "down_s",
                failures.down_s.unwrap_or_default(),
                TIME_S,
            ))
            .map_err(|error| error.under(format_args!("failure.{i}")))?;
        room -= failures.count;
    }
    Ok(())
}

/// Each crash strikes a node that no other has brought down, so that each lasts its full time.
pub(crate) fn draw(scenario: &Scenario) -> Vec<(Nanos, Command)> {
    let settings = &scenario.settings;
    let mut rng = Stream::Failure.rng(settings.seed, 0);
    let mut outages = Vec::new();
    for failures in &settings.failure {
        let rest_s = (settings.duration - failures.start_s).max(0.0);
        let spread_s = failures.start_spread_s.unwrap_or(rest_s);
        for _ in 0..failures.count {
            let time = nanos(failures.start_s + spread_s * rng.random::<f64>());
            outages.push((time, failures.down_s.map(|down_s| time + nanos(down_s))));
        }
    }
    outages.sort_unstable();
    let (mut script, mut up_from) = (Vec::new(), vec![0; scenario.nodes]);
    for (time, end) in outages {
        let up = (0..scenario.nodes).filter(|&node| up_from[node] <= time);
        let Some(index) = up.choose(&mut rng) else {
            continue;
        };
        up_from[index] = end.unwrap_or(Nanos::MAX);
        let node = index as NodeId;
        script.push((time, Command::Crash { node }));
        script.extend(end.map(|end| (end, Command::Restart { node })));
    }
    script
}
