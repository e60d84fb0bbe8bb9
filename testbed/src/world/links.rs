//! Links that a scenario or a command treats differently from the channel model.

use std::collections::BTreeMap;

use crate::scenario::import::trace::Trace;
use crate::scenario::settings::{LinkLoss, Script};
use crate::types::{NodeId, from_db};

/// One direction of a link.
#[derive(Clone, Debug, Default)]
pub(super) struct LinkOverride {
    /// Replaces path loss and shadowing.
    loss_db: Option<Script>,
    /// On top of either, as is `attenuation_db`.
    added_loss_db: Option<Script>,
    frame_loss: Option<Script>,
    /// As measured. `frame_loss` takes its share of what this leaves.
    delivery: Option<Script>,
    /// Infinite while the link is blocked.
    attenuation_db: f64,
}

impl LinkOverride {
    pub(super) fn gain(&self, time_s: f64, modelled: impl FnOnce() -> f64) -> f64 {
        let gain = self
            .loss_db
            .as_ref()
            .map_or_else(modelled, |script| from_db(-value(script, time_s)));
        gain * from_db(-self.added_loss_db(time_s))
    }

    pub(super) fn added_loss_db(&self, time_s: f64) -> f64 {
        let scripted = self.added_loss_db.as_ref();
        self.attenuation_db + scripted.map_or(0.0, |script| value(script, time_s))
    }

    pub(super) fn delivery(&self, time_s: f64) -> f64 {
        (self.delivery.as_ref()).map_or(1.0, |script| value(script, time_s))
    }

    pub(super) fn frame_loss(&self, time_s: f64) -> f64 {
        let scripted = (self.frame_loss.as_ref()).map_or(0.0, |script| value(script, time_s));
        scripted + (1.0 - scripted) * (1.0 - self.delivery(time_s))
    }
}

#[derive(Debug, Default)]
pub(super) struct Links(BTreeMap<(NodeId, NodeId), LinkOverride>);

impl Links {
    /// Where two entries set the same thing, the later wins.
    pub(super) fn new(entries: &[LinkLoss], trace: Option<&Trace>) -> Self {
        let mut links = Self::default();
        for entry in entries {
            links.change(entry.from, entry.to, entry.one_way, |link| {
                link.loss_db = entry.loss_db.clone().or(link.loss_db.take());
                link.added_loss_db = entry.added_loss_db.clone().or(link.added_loss_db.take());
                link.frame_loss = entry.frame_loss.clone().or(link.frame_loss.take());
            });
        }
        for (&ends, delivery) in trace.into_iter().flat_map(|trace| &trace.delivery) {
            links.0.entry(ends).or_default().delivery = Some(delivery.clone());
        }
        links
    }

    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn get(&self, from: NodeId, to: NodeId) -> Option<&LinkOverride> {
        self.0.get(&(from, to))
    }

    pub(super) fn leaving(&self, from: NodeId) -> impl Iterator<Item = NodeId> {
        self.0
            .range((from, 0)..=(from, NodeId::MAX))
            .map(|((_, to), _)| *to)
    }

    pub(super) fn attenuate(&mut self, from: NodeId, to: NodeId, one_way: bool, loss_db: f64) {
        self.change(from, to, one_way, |link| link.attenuation_db = loss_db);
    }

    fn change(
        &mut self,
        from: NodeId,
        to: NodeId,
        one_way: bool,
        change: impl Fn(&mut LinkOverride),
    ) {
        change(self.0.entry((from, to)).or_default());
        if !one_way {
            change(self.0.entry((to, from)).or_default());
        }
    }
}

/// Before its first point and after its last, a script is level.
fn value(script: &Script, time_s: f64) -> f64 {
    let points = match script {
        Script::Fixed(value) => return *value,
        Script::Points(points) => points,
    };
    let (past, future) = points.split_at(points.partition_point(|point| point[0] <= time_s));
    match (past.last(), future.first()) {
        (Some([t0, v0]), Some([t1, v1])) => v0 + (v1 - v0) * (time_s - t0) / (t1 - t0),
        (one, other) => one.or(other).map_or(0.0, |point| point[1]),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_script_ramps_steps_and_holds_its_ends() {
        let script = Script::Points(vec![[1.0, 80.0], [3.0, 90.0], [3.0, 50.0]]);
        assert_eq!(
            [0.0, 2.5, 3.0, 9.0].map(|time_s| value(&script, time_s)),
            [80.0, 87.5, 50.0, 50.0]
        );
    }
}
