//! What stands between a node's modem and the IQ medium: its radio's flaws, and the interferers
//! that its antenna picks up.

use std::sync::Arc;

use hopbench_phy::Sample;
use hopbench_phy::channel::{FlawedRadio, Noise};

use super::interference::add_interferer;
use super::iq::{NOISE_DBFS, mean_power};
use crate::scenario::Scenario;
use crate::scenario::air::interferer::Interferer;
use crate::scenario::modem::Modem;
use crate::types::streams::Stream;
use crate::types::{NodeId, from_db};
use crate::world::World;

pub(super) struct FrontEnd {
    node: NodeId,
    radio: Option<FlawedRadio>,
    interferers: Arc<[Interferer]>,
    /// From milliwatts to the power of samples.
    gain: f64,
    /// What its oscillator adds to every frequency, in cycles per sample.
    shift: f64,
    noise: Noise,
}

impl FrontEnd {
    pub(super) fn new(scenario: &Scenario, modem: &Modem, node: NodeId, clock_error: f64) -> Self {
        let (air, settings) = (&scenario.air, &scenario.settings);
        let seed = |stream: Stream| stream.seed(settings.seed, node.into());
        let flaw = air.flaw_of(node).map(|index| &air.flaws[index]);
        Self {
            node,
            radio: flaw.map(|flaw| flaw.radio(modem, NOISE_DBFS, seed(Stream::PhaseNoise))),
            interferers: Arc::clone(&air.interferers),
            gain: from_db(NOISE_DBFS - scenario.radio.noise_dbm),
            shift: -clock_error * settings.phy.frequency_hz / modem.sample_rate_hz,
            noise: Noise::new(1.0, seed(Stream::Interference)),
        }
    }

    pub(super) fn send(&mut self, burst: &mut [Sample]) {
        if let Some(radio) = &mut self.radio {
            radio.send(burst);
        }
    }

    /// Whether any interferer is within its reach, on or off.
    pub(super) fn is_exposed(&self, world: &World) -> bool {
        (self.interferers.iter()).any(|it| world.interference_mw(it, self.node) > 0.0)
    }

    /// Takes the signals and noise from sample `first` on. Returns their power, for carrier sense.
    pub(super) fn receive(&mut self, first: u64, samples: &mut [Sample], world: &World) -> f32 {
        for interferer in self.interferers.iter() {
            let power = world.interference_mw(interferer, self.node) * self.gain;
            if power > 0.0 {
                let path = (power.sqrt() as f32, self.shift);
                add_interferer(interferer, path, &mut self.noise, first, samples);
            }
        }
        receive_through(self.radio.as_mut(), samples)
    }
}

/// Takes samples through a radio, if it has flaws. Returns their power without its DC.
pub(super) fn receive_through(radio: Option<&mut FlawedRadio>, samples: &mut [Sample]) -> f32 {
    match radio {
        Some(radio) => {
            radio.receive(samples);
            radio.power(samples)
        }
        None => mean_power(samples),
    }
}
