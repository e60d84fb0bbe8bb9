//! The physical world that the simulated media share: where nodes are, and how much of each one's
//! power reaches each other one.

mod effects;
mod links;
mod mobility;

use hopbench_phy::Sample;

use self::effects::Effects;
use self::links::Links;
use self::mobility::{Mobility, distance_m, distance_squared};
use crate::scenario::Scenario;
use crate::scenario::air::Echoes;
use crate::scenario::air::interferer::Interferer;
use crate::scenario::path_loss::{PathLoss, stepped_flight};
use crate::scenario::settings::{PathLossKind, Point};
use crate::types::streams::{Stream, mix, unit};
use crate::types::{Command, Hearer, Nanos, NodeId, from_db, nanos, seconds};

/// Candidates are gathered from this much beyond a node's reach, so that the search of all nodes
/// need only be repeated once someone could have crossed the margin.
const MARGIN: f64 = 0.15;

#[derive(Debug, Default)]
struct Neighborhood {
    hearers: Vec<Hearer>,
    /// The world's `revision` that `hearers` holds for.
    revision: u64,
    candidates: Vec<NodeId>,
    /// The world's `drift_m` up to which `candidates` holds.
    until_drift_m: f64,
    /// Whether any hearer can be a step of flight away.
    is_wide: bool,
}

impl Neighborhood {
    /// Picks the hearers from the candidates, without a branch for each.
    fn listen(&mut self, audible_mw: f64, power_mw: impl Fn(NodeId) -> f64) {
        self.hearers.resize(self.candidates.len(), Hearer::NOBODY);
        let mut count = 0;
        for &node in &self.candidates {
            let power_mw = power_mw(node);
            self.hearers[count] = Hearer {
                node,
                power_mw: power_mw as f32,
            };
            count += usize::from(power_mw >= audible_mw);
        }
        self.hearers.truncate(count);
    }
}

/// Positions and mean gains change in steps of `mobility.step_s`, and at each command.
pub(crate) struct World {
    time_s: f64,
    step: Nanos,
    next_step: Nanos,
    revision: u64,
    positions: Vec<Point>,
    travelled_m: Vec<f64>,
    /// No node has walked further than this.
    drift_m: f64,
    tx_power_mw: Vec<f64>,
    /// Less than this, on average, cannot matter to a receiver.
    audible_mw: f64,
    neighborhoods: Vec<Neighborhood>,
    mobility: Mobility,
    path_loss: PathLoss,
    effects: Effects,
    links: Links,
    erasure_key: u64,
    /// Whether signals take time to travel.
    has_flight: bool,
}

impl World {
    pub(crate) fn new(scenario: &Scenario) -> Self {
        let settings = &scenario.settings;
        let mut mobility = Mobility::new(scenario);
        let trace = scenario.trace.as_deref();
        let channel = trace.map_or(&settings.channel, |trace| &trace.channel);
        let effects = Effects::new(channel, settings.seed);
        let headroom =
            effects.frame_headroom() * scenario.air.echoes.map_or(1.0, |_| Echoes::HEADROOM);
        let step = nanos(settings.mobility.step_s);
        let positions = mobility.positions(0.0).collect();
        Self {
            time_s: 0.0,
            step,
            next_step: step,
            revision: 1,
            positions,
            travelled_m: vec![0.0; scenario.nodes],
            drift_m: 0.0,
            tx_power_mw: (0..scenario.nodes as NodeId)
                .map(|node| from_db(settings.tx_power_dbm(node)))
                .collect(),
            audible_mw: scenario.radio.audible_mw / headroom,
            neighborhoods: (0..scenario.nodes)
                .map(|_| Neighborhood::default())
                .collect(),
            mobility,
            path_loss: PathLoss::new(channel, settings.phy.frequency_hz),
            effects,
            links: Links::new(&channel.link, trace),
            erasure_key: Stream::Erasure.seed(settings.seed, 0),
            has_flight: settings.channel.time_of_flight == Some(true)
                && channel.model != PathLossKind::Links,
        }
    }

    pub(crate) fn positions(&self) -> &[Point] {
        &self.positions
    }

    /// Takes every step up to `now`, so that the result does not depend on when it is asked for.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        while self.next_step <= now {
            self.move_to(self.next_step);
            self.next_step += self.step;
        }
    }

    fn move_to(&mut self, now: Nanos) {
        self.time_s = seconds(now);
        self.revision += 1;
        let mut furthest_m = 0f64;
        let before = self.positions.iter_mut().zip(&mut self.travelled_m);
        for ((old, travelled_m), new) in before.zip(self.mobility.positions(self.time_s)) {
            let walked_m = distance_m(std::mem::replace(old, new), new);
            *travelled_m += walked_m;
            furthest_m = furthest_m.max(walked_m);
        }
        self.drift_m += furthest_m;
    }

    /// Carries out the commands that concern movement, links and power.
    pub(crate) fn apply(&mut self, now: Nanos, command: &Command) {
        match *command {
            Command::Block { from, to, one_way } => {
                self.links.attenuate(from, to, one_way, f64::INFINITY)
            }
            Command::Unblock { from, to, one_way } => self.links.attenuate(from, to, one_way, 0.0),
            Command::Attenuate {
                from,
                to,
                loss_db,
                one_way,
            } => self.links.attenuate(from, to, one_way, loss_db),
            Command::Power { node, tx_power_dbm } => {
                self.tx_power_mw[usize::from(node)] = from_db(tx_power_dbm);
                self.neighborhoods[usize::from(node)].until_drift_m = 0.0;
            }
            Command::Place { node, at_m } => self.mobility.direct(seconds(now), node, at_m, None),
            Command::Move {
                node,
                to_m,
                speed_mps,
            } => self
                .mobility
                .direct(seconds(now), node, to_m, Some(speed_mps)),
            _ => return,
        }
        self.move_to(now);
    }

    /// What arrives at `to` while `from` sends, before fast fading.
    #[inline]
    pub(crate) fn mean_power_mw(&self, from: NodeId, to: NodeId) -> f64 {
        let (one, other) = (usize::from(from), usize::from(to));
        let modelled = || {
            let gain = self
                .path_loss
                .gain(distance_squared(self.positions[one], self.positions[other]));
            let travelled_m = self.travelled_m[one] + self.travelled_m[other];
            gain * self.effects.mean_gain([from, to], travelled_m)
        };
        let gain = match self.links.get(from, to) {
            Some(link) => link.gain(self.time_s, modelled),
            None => modelled(),
        };
        self.tx_power_mw[one] * gain
    }

    /// What arrives at a node while an interferer is on, or zero if that is too faint to matter.
    pub(crate) fn interference_mw(&self, interferer: &Interferer, node: NodeId) -> f64 {
        let here = self.positions[usize::from(node)];
        let gain = |there| self.path_loss.gain(distance_squared(here, there));
        let power_mw = interferer.power_mw * interferer.at_m.map_or(1.0, gain);
        if power_mw >= self.audible_mw {
            power_mw
        } else {
            0.0
        }
    }

    /// The distance by which a signal is delayed.
    pub(crate) fn flight_m(&self, from: NodeId, to: NodeId) -> f64 {
        let [one, other] = [from, to].map(|node| self.positions[usize::from(node)]);
        if self.has_flight {
            distance_m(one, other)
        } else {
            0.0
        }
    }

    /// Whether any of the last [`hearers`](Self::hearers) of `from` can be a step of flight away.
    pub(crate) fn reaches_far(&self, from: NodeId) -> bool {
        self.neighborhoods[usize::from(from)].is_wide
    }

    /// What the scenario and commands add to a link's loss, whatever that is.
    pub(crate) fn added_loss_db(&self, from: NodeId, to: NodeId) -> f64 {
        (self.links.get(from, to)).map_or(0.0, |link| link.added_loss_db(self.time_s))
    }

    /// The share of frames that arrived where the link was measured, or else one.
    pub(crate) fn measured_delivery(&self, from: NodeId, to: NodeId) -> f64 {
        (self.links.get(from, to)).map_or(1.0, |link| link.delivery(self.time_s))
    }

    /// Whether two nodes are sure to hear each other equally well.
    pub(crate) fn is_mutual(&self, one: NodeId, other: NodeId) -> bool {
        self.links.is_empty()
            && self.tx_power_mw[usize::from(one)] == self.tx_power_mw[usize::from(other)]
    }

    /// Whether [`frame_gain`](Self::frame_gain) is ever other than one.
    pub(crate) fn varies_by_frame(&self) -> bool {
        self.effects.change_frames() || !self.links.is_empty()
    }

    /// The complex gain, on top of the mean, for the whole of a frame that starts now.
    pub(crate) fn frame_gain(&self, now: Nanos, from: NodeId, to: NodeId) -> Sample {
        let erased = self.links.get(from, to).is_some_and(|link| {
            let draw = mix(
                mix(self.erasure_key, u64::from(from) << 16 | u64::from(to)),
                now,
            );
            f64::from(unit(draw)) < link.frame_loss(self.time_s)
        });
        if erased {
            Sample::ZERO
        } else {
            self.effects.frame_gain([from, to], now)
        }
    }

    /// The nodes that `from` can be heard by, in order of number.
    pub(crate) fn hearers(&mut self, from: NodeId) -> &[Hearer] {
        let index = usize::from(from);
        if self.neighborhoods[index].revision != self.revision {
            let mut neighborhood = std::mem::take(&mut self.neighborhoods[index]);
            if self.drift_m >= neighborhood.until_drift_m {
                self.gather_candidates(from, &mut neighborhood);
            }
            if self.links.is_empty() && !self.effects.change_mean() {
                let (here, tx_power_mw, path_loss) = (
                    self.positions[index],
                    self.tx_power_mw[index],
                    self.path_loss,
                );
                neighborhood.listen(self.audible_mw, |node| {
                    tx_power_mw
                        * path_loss.gain(distance_squared(here, self.positions[usize::from(node)]))
                });
            } else {
                neighborhood.listen(self.audible_mw, |node| self.mean_power_mw(from, node));
            }
            neighborhood.revision = self.revision;
            self.neighborhoods[index] = neighborhood;
        }
        &self.neighborhoods[index].hearers
    }

    fn gather_candidates(&self, from: NodeId, neighborhood: &mut Neighborhood) {
        let strongest_mw = self.tx_power_mw[usize::from(from)] * self.effects.mean_headroom();
        let reach_m = self.path_loss.reach_m(self.audible_mw / strongest_mw);
        let (here, limit) = (
            self.positions[usize::from(from)],
            (reach_m * (1.0 + MARGIN)).powi(2),
        );
        let near = (0..)
            .zip(&self.positions)
            .filter(|&(node, there)| node != from && distance_squared(here, *there) < limit);
        neighborhood.candidates.clear();
        neighborhood
            .candidates
            .extend(near.map(|(node, _)| node).chain(self.links.leaving(from)));
        neighborhood.candidates.sort_unstable();
        neighborhood.candidates.dedup();
        neighborhood.is_wide = self.has_flight
            && (stepped_flight(reach_m) > 0 || self.links.leaving(from).next().is_some());
        // Two nodes can close in on each other at twice the speed of either.
        neighborhood.until_drift_m = self.drift_m + reach_m * MARGIN / 2.0;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cached_audiences_equal_a_search_of_all_nodes() {
        let overrides = [
            ("mobility.area_m", "[3000, 1000]"),
            ("mobility.speed_mps", "[5, 80]"),
        ];
        let mut world = World::new(&Scenario::open("ns2", &overrides).unwrap());
        for tenth in 0..300 {
            let now = tenth * 100_000_000;
            world.advance(now);
            match tenth {
                100 => world.apply(
                    now,
                    &Command::Place {
                        node: 7,
                        at_m: [1500.0, 500.0],
                    },
                ),
                200 => world.apply(
                    now,
                    &Command::Power {
                        node: 0,
                        tx_power_dbm: 40.0,
                    },
                ),
                _ => {}
            }
            for from in 0..10 {
                let audible =
                    |&to: &NodeId| to != from && world.mean_power_mw(from, to) >= world.audible_mw;
                let expected: Vec<_> = (0..50).filter(audible).collect();
                let cached: Vec<_> = world
                    .hearers(from)
                    .iter()
                    .map(|hearer| hearer.node)
                    .collect();
                assert_eq!(cached, expected);
            }
        }
    }
}
