//! Interferers as the packet medium meets them: a power at each node, and a noise floor that
//! follows it as a receiver's does.

use hopbench_mac::CarrierSense;

use super::interference::Changes;
use super::iq::carrier_sense;
use crate::scenario::Scenario;
use crate::scenario::air::interferer::Emission;
use crate::scenario::modem::Modem;
use crate::types::{Nanos, NodeId, from_db};
use crate::world::World;

/// A floor falls by half its excess at each reading, and a receiver takes several at once.
const READINGS: usize = 8;

/// What one node has on its air besides frames.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ambient {
    /// The interference that acts like noise, which is all but the carriers.
    pub(super) interference_mw: f64,
    /// The power of frames that lifts the energy over the carrier-sense threshold.
    pub(super) busy_mw: f64,
    pub(super) floor_db: f32,
}

/// An interfering carrier at one node.
#[derive(Clone, Copy, Debug)]
pub(super) struct Carrier {
    /// In cycles per sample.
    pub(super) frequency: f64,
    /// Zero while it is off.
    pub(super) power_mw: f64,
}

pub(super) struct Background {
    pub(super) changes: Changes,
    nodes: Vec<(CarrierSense, Vec<Carrier>)>,
    noise_mw: f64,
    threshold_db: f64,
}

impl Background {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let changes = Changes::new(scenario, modem);
        let carriers = (changes.interferers.iter()).filter_map(|it| match it.emission {
            Emission::Carrier(frequency) => Some(Carrier {
                frequency,
                power_mw: 0.0,
            }),
            _ => None,
        });
        Self {
            nodes: vec![(carrier_sense(scenario), carriers.collect()); scenario.nodes],
            changes,
            noise_mw: from_db(scenario.radio.noise_dbm),
            threshold_db: scenario.settings.mac.energy_threshold_db,
        }
    }

    pub(super) fn carriers(&self, node: NodeId) -> &[Carrier] {
        &self.nodes[usize::from(node)].1
    }

    /// Brings a node up to the change at `sample`. Also returns the power of the carriers that came
    /// or went, which no receiver can have learnt for the frame that it is in.
    pub(super) fn update(
        &mut self,
        (now, sample): (Nanos, u64),
        node: NodeId,
        world: &World,
    ) -> (Ambient, f64) {
        let (sense, carriers) = &mut self.nodes[usize::from(node)];
        let mut carriers = carriers.iter_mut();
        let (mut interference_mw, mut switched_mw, mut total_mw) = (0.0, 0.0, self.noise_mw);
        for interferer in self.changes.interferers.iter() {
            let power_mw = interferer.level(sample).0 * world.interference_mw(interferer, node);
            total_mw += power_mw;
            if !interferer.is_carrier() {
                interference_mw += power_mw;
            } else if let Some(carrier) = carriers.next() {
                let before_mw = std::mem::replace(&mut carrier.power_mw, power_mw);
                if before_mw.min(power_mw) == 0.0 {
                    switched_mw += before_mw + power_mw;
                }
            }
        }
        for _ in 0..READINGS {
            sense.update(now, (total_mw / self.noise_mw) as f32, false);
        }
        let floor_mw = self.noise_mw * from_db(sense.noise_floor_db().into());
        let ambient = Ambient {
            interference_mw,
            busy_mw: floor_mw * from_db(self.threshold_db) - total_mw,
            floor_db: 10.0 * floor_mw.log10() as f32,
        };
        (ambient, switched_mw)
    }
}
