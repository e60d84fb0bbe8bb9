//! Comparing what one node does in a replay with what it did.

use std::collections::VecDeque;

use crate::store::recording::playback::describe;
use crate::types::{DropCause, Nanos, What};

/// Something that a node did.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Observed {
    Frame { psdu: Vec<u8>, rate_mbps: f64 },
    Event(What),
}

/// Two lists that should be equal, each in order of time.
#[derive(Debug, Default)]
pub(super) struct Comparison {
    pub(super) recorded: VecDeque<(Nanos, Observed)>,
    pub(super) replayed: VecDeque<(Nanos, Observed)>,
}

impl Comparison {
    /// Strikes off all that came before `time`. Gives how many were the same or else the first
    /// pair that were not, with its time.
    pub(super) fn settle(&mut self, time: Nanos) -> (u64, Option<(Nanos, [String; 2])>) {
        let (mut same, mut mismatch) = (0, None);
        loop {
            let [recorded, replayed] = [&mut self.recorded, &mut self.replayed]
                .map(|outputs| outputs.pop_front_if(|(other, _)| *other < time));
            let Some(earliest) = recorded
                .iter()
                .chain(&replayed)
                .map(|output| output.0)
                .min()
            else {
                return (same, mismatch);
            };
            if recorded == replayed {
                same += 1;
            } else if mismatch.is_none() {
                let words = |output: Option<(Nanos, Observed)>| match output {
                    Some((time, output)) if time == earliest => output.words(),
                    _ => "nothing at this moment".into(),
                };
                mismatch = Some((earliest, [recorded, replayed].map(words)));
            }
        }
    }
}

impl Observed {
    pub(super) fn event(mut what: What) -> Self {
        // Older runs lack the rate, which is compared with the frame.
        if let What::Transmitted { rate_mbps, .. } = &mut what {
            *rate_mbps = None;
        }
        Self::Event(what)
    }

    fn words(self) -> String {
        match self {
            Self::Frame { psdu, rate_mbps } => {
                describe(&format!("sent at {} Mb/s", rate_mbps as f32), &psdu)
            }
            Self::Event(what) => serde_json::json!(what).to_string(),
        }
    }
}

/// The part of an event that is a node's own doing, if any is. Under a hop-by-hop protocol the
/// route of a packet is put together from all nodes' tables, and so is not.
pub(super) fn own_part(mut what: What, is_source_routed: bool) -> Option<What> {
    match &mut what {
        What::RouteChosen { .. } if !is_source_routed => return None,
        What::RouteChosen { valid, .. } | What::Replied { valid, .. } => *valid = false,
        What::Dropped { cause, .. } if *cause == DropCause::NodeDown => return None,
        What::Delivered { .. }
        | What::Dropped { .. }
        | What::Routed { .. }
        | What::Unsent { .. }
        | What::Transmitted { .. }
        | What::Unanswered { .. }
        | What::Link { .. }
        | What::Rejected { .. }
        | What::Requested { .. }
        | What::Salvaged { .. }
        | What::LinkRemoved { .. }
        | What::CacheUpdate { .. }
        | What::Marked { .. }
        | What::Rerouted { .. } => {}
        _ => return None,
    }
    Some(what)
}
