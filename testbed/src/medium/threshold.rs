//! ns-2's reception model. A radio locks on the first frame that it senses, even one too weak to
//! decode. That frame survives each later one that is much weaker, a later one never wins, and
//! interference does not add up.
//!
//! Most of a study's time is spent here, on choices that no processor can predict. So the loops over
//! all hearers have no branches.

use std::hint::select_unpredictable as select;

use hopbench_mac::Level;

use super::packet::{Flight, Reception, decibels};
use crate::stations::Stations;
use crate::{Nanos, NodeId, Scenario, from_db};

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
    listeners: Vec<Listener>,
    /// Room to list the nodes whose carrier an edge changes.
    changed: Vec<NodeId>,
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
            listeners: vec![idle; scenario.nodes],
            changed: vec![0; scenario.nodes],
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

    fn begin(&mut self, now: Nanos, flight: &Flight, stations: &mut Stations) {
        let mut count = 0;
        for hearer in (flight.hearers.iter()).filter(|hearer| hearer.power_mw >= self.sense_mw) {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            let idle = listener.flight == UNLOCKED;
            let survives = !idle & (listener.power_mw >= self.capture_ratio * hearer.power_mw);
            let decodes =
                idle & (hearer.power_mw >= self.receive_mw) & (now >= listener.deaf_until);
            // After a collision the radio stays busy with whichever frame lasts longer.
            let locks = idle | (!survives & (flight.end > listener.end));
            listener.intact = decodes | (survives & listener.intact);
            listener.flight = select(locks, flight.id, listener.flight);
            listener.power_mw = select(locks, hearer.power_mw, listener.power_mw);
            listener.end = select(locks, flight.end, listener.end);
            stations.hear_garbled(hearer.node, select(survives, flight.end, 0));
            self.changed[count] = hearer.node;
            count += usize::from(idle);
        }
        for &node in &self.changed[..count] {
            stations.sense(node, now, true);
        }
    }

    fn end(&mut self, now: Nanos, flight: &Flight, stations: &mut Stations) {
        let mut count = 0;
        for hearer in &flight.hearers {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            let ends = listener.flight == flight.id;
            let garbled = ends & !listener.intact & (now >= listener.deaf_until);
            listener.flight = select(ends, UNLOCKED, listener.flight);
            stations.hear_garbled(hearer.node, select(garbled, now, 0));
            self.changed[count] = hearer.node;
            count += usize::from(ends);
        }
        for &node in &self.changed[..count] {
            let listener = &self.listeners[usize::from(node)];
            if listener.intact {
                let level = Level {
                    rssi_db: decibels(listener.power_mw),
                    noise_db: self.noise_db,
                };
                stations.hear(node, now, now, &flight.transmission.frame, level);
            }
            stations.sense(node, now, false);
        }
    }
}
