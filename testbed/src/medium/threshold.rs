//! ns-2's reception model. A radio locks on the first frame that it senses, even one too weak to
//! decode. That frame survives each later one that is much weaker, a later one never wins, and
//! interference does not add up.
//!
//! Most of a study's time is spent here, on choices that no processor can predict. So the loops over
//! all hearers have no branches.

use std::hint::select_unpredictable as select;

use hopbench_mac::Level;

use super::Hearers;
use super::packet::{Flight, Reception, decibels};
use crate::scenario::Scenario;
use crate::types::{Hearer, Nanos, NodeId, PerNode, from_db};

/// About the time that light takes over one hop.
const SENSING_DELAY: Nanos = 1_000;

const UNLOCKED: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
struct Listener {
    flight: u32,
    power_mw: f32,
    end: Nanos,
    intact: bool,
    deaf_until: Nanos,
}

pub(super) struct Thresholds {
    listeners: PerNode<Listener>,
    /// Room to sort a frame's hearers by what it does to them.
    chosen: PerNode<Hearer>,
    others: PerNode<Hearer>,
    /// Worked out in a loop of their own, where they need not wait for each other.
    levels_db: PerNode<f32>,
    receive_mw: f32,
    sense_mw: f32,
    capture_ratio: f32,
    noise_db: f32,
}

impl Thresholds {
    pub(super) fn new(scenario: &Scenario) -> Self {
        let phy = &scenario.settings.phy;
        let idle = Listener {
            flight: UNLOCKED,
            power_mw: 0.0,
            end: 0,
            intact: false,
            deaf_until: 0,
        };
        Self {
            listeners: PerNode::new(idle),
            chosen: PerNode::new(Hearer::NOBODY),
            others: PerNode::new(Hearer::NOBODY),
            levels_db: PerNode::new(0.0),
            receive_mw: from_db(phy.rx_threshold_dbm) as f32,
            sense_mw: from_db(phy.cs_threshold_dbm) as f32,
            capture_ratio: from_db(phy.capture_db) as f32,
            noise_db: scenario.radio.noise_dbm as f32,
        }
    }
}

impl Reception for Thresholds {
    fn sensing_delay(&self) -> Nanos {
        SENSING_DELAY
    }

    fn deafen(&mut self, node: NodeId, until: Nanos) {
        let listener = &mut self.listeners[usize::from(node)];
        listener.deaf_until = until;
        listener.intact = false;
    }

    fn begin(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers) {
        let (mut idle, mut busy) = (0, 0);
        for &hearer in &flight.hearers {
            let is_sensed = hearer.power_mw >= self.sense_mw;
            let is_idle = self.listeners[hearer.node.into()].flight == UNLOCKED;
            (self.chosen[idle], self.others[busy]) = (hearer, hearer);
            idle += usize::from(is_sensed & is_idle);
            busy += usize::from(is_sensed & !is_idle);
        }
        for hearer in self.others.first(busy) {
            let listener = &mut self.listeners[hearer.node.into()];
            let survives = listener.power_mw >= self.capture_ratio * hearer.power_mw;
            // After a collision the radio stays busy with whichever frame lasts longer.
            let locks = !survives & (flight.end > listener.end);
            listener.intact &= survives;
            listener.flight = select(locks, flight.id, listener.flight);
            listener.power_mw = select(locks, hearer.power_mw, listener.power_mw);
            listener.end = select(locks, flight.end, listener.end);
            stations.hear_garbled(hearer.node, now, select(survives, flight.end, 0));
        }
        let chosen = self.chosen.first(idle);
        for hearer in &*chosen {
            let listener = &mut self.listeners[hearer.node.into()];
            (listener.flight, listener.end) = (flight.id, flight.end);
            listener.power_mw = hearer.power_mw;
            listener.intact = (hearer.power_mw >= self.receive_mw) & (now >= listener.deaf_until);
        }
        stations.sense_all(chosen, now, true);
    }

    fn end(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers) {
        let (mut locked, mut decoded) = (0, 0);
        for &hearer in &flight.hearers {
            self.chosen[locked] = hearer;
            locked += usize::from(self.listeners[hearer.node.into()].flight == flight.id);
        }
        let chosen = self.chosen.first(locked);
        for &hearer in &*chosen {
            let listener = &mut self.listeners[hearer.node.into()];
            listener.flight = UNLOCKED;
            let garbled = !listener.intact & (now >= listener.deaf_until);
            stations.hear_garbled(hearer.node, now, select(garbled, now, 0));
            self.others[decoded] = hearer;
            decoded += usize::from(listener.intact);
        }
        for (i, hearer) in self.others.first(decoded).iter().enumerate() {
            self.levels_db[i] = decibels(hearer.power_mw);
        }
        for (i, hearer) in self.others.first(decoded).iter().enumerate() {
            let level = Level {
                rssi_db: self.levels_db[i],
                noise_db: self.noise_db,
            };
            stations.hear(hearer.node, now, &flight.transmission, level);
        }
        stations.sense_all(chosen, now, false);
    }
}
