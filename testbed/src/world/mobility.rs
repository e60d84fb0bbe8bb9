//! Where the nodes are: placed, scripted, or on random waypoints.

use std::sync::Arc;

use rand::RngExt;

use crate::scenario::Scenario;
use crate::scenario::import::ns2::{Movement, Step};
use crate::scenario::settings::{MobilityKind, Point};
use crate::types::NodeId;
use crate::types::streams::{Rng, Stream};

/// A straight walk, and the rest that follows it.
#[derive(Clone, Copy, Debug)]
struct Leg {
    from: Point,
    to: Point,
    start_s: f64,
    arrival_s: f64,
}

impl Leg {
    fn rest(at: Point, since_s: f64) -> Self {
        Self {
            from: at,
            to: at,
            start_s: since_s,
            arrival_s: since_s,
        }
    }

    fn walk(from: Point, to: Point, speed_mps: f64, start_s: f64) -> Self {
        match speed_mps > 0.0 {
            true => Self {
                from,
                to,
                start_s,
                arrival_s: start_s + distance_m(from, to) / speed_mps,
            },
            false => Self::rest(from, start_s),
        }
    }

    fn at(&self, time_s: f64) -> Point {
        if time_s >= self.arrival_s {
            return self.to;
        }
        let share = (time_s - self.start_s).max(0.0) / (self.arrival_s - self.start_s);
        [0, 1].map(|axis| self.from[axis] + share * (self.to[axis] - self.from[axis]))
    }
}

pub(super) fn distance_m(one: Point, other: Point) -> f64 {
    distance_squared(one, other).sqrt()
}

pub(super) fn distance_squared(one: Point, other: Point) -> f64 {
    (one[0] - other[0]).powi(2) + (one[1] - other[1]).powi(2)
}

pub(super) struct Mobility {
    legs: Vec<Leg>,
    /// For each node that still picks its own waypoints.
    wanderers: Vec<Option<Rng>>,
    area_m: Point,
    speed_mps: [f64; 2],
    pause_s: f64,
    script: Arc<Movement>,
    steps_taken: usize,
}

impl Mobility {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let settings = &scenario.settings.mobility;
        let script = scenario.movement.clone().unwrap_or_default();
        let placed = if scenario.movement.is_some() {
            &script.start
        } else {
            &settings.positions_m
        };
        let wanders = scenario.movement.is_none()
            && settings.model == MobilityKind::RandomWaypoint
            && settings.speed_mps[1] > 0.0;
        let start = |node: usize| {
            let mut rng = Stream::Mobility.rng(scenario.settings.seed, node as u64);
            let drawn = random_point(&mut rng, settings.area_m);
            (
                Leg::rest(placed.get(node).copied().unwrap_or(drawn), 0.0),
                wanders.then_some(rng),
            )
        };
        let (legs, wanderers) = (0..scenario.nodes).map(start).unzip();
        Self {
            legs,
            wanderers,
            area_m: settings.area_m,
            speed_mps: settings.speed_mps,
            pause_s: settings.pause_s,
            script,
            steps_taken: 0,
        }
    }

    /// Every node's position. Time must not go back.
    pub(super) fn positions(&mut self, time_s: f64) -> impl Iterator<Item = Point> {
        self.catch_up(time_s);
        self.legs.iter().map(move |leg| leg.at(time_s))
    }

    /// Sends a node somewhere, at once if there is no speed. It picks no more waypoints.
    pub(super) fn direct(&mut self, time_s: f64, node: NodeId, to: Point, speed_mps: Option<f64>) {
        self.catch_up(time_s);
        self.wanderers[usize::from(node)] = None;
        let leg = &mut self.legs[usize::from(node)];
        *leg = speed_mps.map_or(Leg::rest(to, time_s), |speed| {
            Leg::walk(leg.at(time_s), to, speed, time_s)
        });
    }

    fn catch_up(&mut self, time_s: f64) {
        while let Some(&(at_s, node, step)) = self
            .script
            .steps
            .get(self.steps_taken)
            .filter(|step| step.0 <= time_s)
        {
            self.steps_taken += 1;
            let leg = &mut self.legs[usize::from(node)];
            let mut here = leg.at(at_s);
            *leg = match step {
                Step::Head { to_m, speed_mps } => Leg::walk(here, to_m, speed_mps, at_s),
                Step::Jump { axis, to_m } => {
                    here[axis] = to_m;
                    Leg::rest(here, at_s)
                }
            };
        }
        for (leg, rng) in self.legs.iter_mut().zip(&mut self.wanderers) {
            let Some(rng) = rng else { continue };
            // As in setdest, a node pauses before its first walk too.
            while leg.arrival_s + self.pause_s <= time_s {
                let to = random_point(rng, self.area_m);
                let speed_mps = rng.random_range(self.speed_mps[0]..=self.speed_mps[1]);
                *leg = Leg::walk(leg.to, to, speed_mps, leg.arrival_s + self.pause_s);
            }
        }
    }
}

fn random_point(rng: &mut Rng, area_m: Point) -> Point {
    area_m.map(|side| side * rng.random::<f64>())
}
