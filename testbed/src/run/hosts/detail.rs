//! A node's detail, as it travels to the controller.

use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use hopbench_phy::{Counters, Sample};
use serde::{Deserialize, Serialize};

use crate::types::{CachedRoute, Heard, NodeDetail, NodeId, PacketId, Signal};

/// All protocols together have far fewer names for a route's fields.
const MAX_NAMES: usize = 256;

#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Detail {
    routes: Vec<Route>,
    held: Vec<PacketId>,
    spares: Vec<PacketId>,
    signal: Option<Receiver>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Route {
    nodes: Vec<NodeId>,
    hops: usize,
    stale: bool,
    fields: Vec<(String, String)>,
    works: bool,
}

/// Levels and samples go as their bits, since JSON has no infinity.
#[derive(Debug, Serialize, Deserialize)]
struct Receiver {
    constellation: Vec<[u32; 2]>,
    counters: [u64; 5],
    noise_dbm: u32,
    sample_rate_hz: f64,
    samples: Vec<[u32; 2]>,
    gaps: Vec<usize>,
    frames: Vec<(Range<usize>, bool)>,
}

impl From<NodeDetail> for Detail {
    fn from(detail: NodeDetail) -> Self {
        let route = |(route, works): (CachedRoute, bool)| Route {
            nodes: route.nodes,
            hops: route.hops,
            stale: route.stale,
            fields: (route.fields.into_iter())
                .map(|(name, value)| (name.into(), value))
                .collect(),
            works,
        };
        let bits = |samples: &[Sample]| {
            samples
                .iter()
                .map(|z| [z.re, z.im].map(f32::to_bits))
                .collect()
        };
        let receiver = |signal: Signal| {
            let Counters {
                detected,
                header_good,
                fcs_good,
                clipped,
                invalid,
                ..
            } = signal.counters;
            Receiver {
                constellation: bits(&signal.constellation),
                counters: [detected, header_good, fcs_good, clipped, invalid],
                noise_dbm: signal.noise_dbm.to_bits(),
                sample_rate_hz: signal.heard.sample_rate_hz,
                samples: bits(&signal.heard.samples),
                gaps: signal.heard.gaps,
                frames: signal.heard.frames,
            }
        };
        Self {
            routes: detail.routes.into_iter().map(route).collect(),
            held: detail.held,
            spares: detail.spares,
            signal: detail.signal.map(receiver),
        }
    }
}

impl From<Detail> for NodeDetail {
    fn from(detail: Detail) -> Self {
        let route = |route: Route| {
            let mut cached = CachedRoute::new(&route.nodes);
            (cached.hops, cached.stale) = (route.hops, route.stale);
            let fields = route.fields.into_iter();
            cached.fields = fields.map(|(name, value)| (intern(name), value)).collect();
            (cached, route.works)
        };
        let samples = |bits: &[[u32; 2]]| {
            let sample = |&[re, im]: &[u32; 2]| Sample::new(f32::from_bits(re), f32::from_bits(im));
            bits.iter().map(sample).collect()
        };
        let signal = |receiver: Receiver| {
            let mut counters = Counters::default();
            [
                counters.detected,
                counters.header_good,
                counters.fcs_good,
                counters.clipped,
                counters.invalid,
            ] = receiver.counters;
            Signal {
                constellation: samples(&receiver.constellation),
                counters,
                noise_dbm: f32::from_bits(receiver.noise_dbm),
                heard: Heard {
                    sample_rate_hz: receiver.sample_rate_hz,
                    samples: samples(&receiver.samples),
                    gaps: receiver.gaps,
                    frames: receiver.frames,
                },
            }
        };
        Self {
            routes: detail.routes.into_iter().map(route).collect(),
            held: detail.held,
            spares: detail.spares,
            signal: detail.signal.map(signal),
        }
    }
}

fn intern(name: String) -> &'static str {
    static NAMES: Mutex<BTreeSet<&str>> = Mutex::new(BTreeSet::new());
    let mut names = NAMES.lock().unwrap_or_else(PoisonError::into_inner);
    if !names.contains(name.as_str()) && names.len() < MAX_NAMES {
        names.insert(name.clone().leak());
    }
    names.get(name.as_str()).copied().unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::Simulation;
    use crate::scenario::Scenario;

    #[test]
    fn a_detail_arrives_as_it_was() {
        let mut simulation =
            Simulation::new(&Scenario::open("demo", &[("duration", "1")]).unwrap());
        simulation.keep_samples();
        simulation.finish(|_| {});
        let detail = simulation.inspect(1).unwrap();
        assert!(
            !detail.routes.is_empty() && !detail.signal.as_ref().unwrap().heard.frames.is_empty()
        );
        let text = serde_json::to_string(&Detail::from(detail.clone())).unwrap();
        assert_eq!(
            NodeDetail::from(serde_json::from_str::<Detail>(&text).unwrap()),
            detail
        );
    }
}
