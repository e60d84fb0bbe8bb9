//! The `[[flaw]]` tables: what is wrong with simulated radios.

use hopbench_phy::Sample;
use hopbench_phy::channel::{FlawedRadio, Flaws};
use serde::{Deserialize, Serialize};

use crate::scenario::error::{require, within};
use crate::scenario::modem::Modem;
use crate::scenario::{ScenarioError, limits};
use crate::types::{NodeId, from_db};

const DB_PER_BIT: f64 = 6.0;

/// By default the noise is 1.3 steps of the converter, whose rounding then adds 0.4 dB to it.
const NOISE_MARGIN_DB: f64 = 8.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Flaw {
    /// The nodes that have this radio. By default all.
    nodes: Option<Vec<NodeId>>,
    /// The receiver's DC offset, over its noise. By default it has none.
    dc_db: Option<f64>,
    /// How much stronger Q is than I, in sending and in receiving.
    iq_gain_db: f64,
    /// How far Q is from square with I, in degrees.
    iq_phase_deg: f64,
    /// Phase noise: the oscillator's full width at half power.
    linewidth_hz: f64,
    /// The amplifier's saturated power, over the mean that it is asked for. By default it is
    /// linear.
    backoff_db: Option<f64>,
    /// Of the receiver's converter. A HackRF has 8. By default it neither rounds nor clips.
    converter_bits: Option<u8>,
    /// The converter's full scale, over the receiver's noise. By default 6 dB a bit, less 8.
    full_scale_db: Option<f64>,
}

impl Flaw {
    pub(super) fn is_of(&self, node: NodeId) -> bool {
        (self.nodes.as_ref()).is_none_or(|nodes| nodes.contains(&node))
    }

    /// Its bits, and its full scale over the noise.
    fn converter(&self) -> Option<(u8, f64)> {
        let bits = self.converter_bits?;
        let usual_db = DB_PER_BIT * f64::from(bits) - NOISE_MARGIN_DB;
        Some((bits, self.full_scale_db.unwrap_or(usual_db)))
    }

    pub(super) fn check(&self, nodes: usize, modem: &Modem) -> Result<(), ScenarioError> {
        (self.nodes.iter().flatten()).try_for_each(|&node| limits::node("nodes", node, nodes))?;
        within("iq_gain_db", self.iq_gain_db, -10.0..=10.0)?;
        within("iq_phase_deg", self.iq_phase_deg, -45.0..=45.0)?;
        let widest_hz = modem.sample_rate_hz / 100.0;
        within("linewidth_hz", self.linewidth_hz, 0.0..=widest_hz)?;
        within("backoff_db", self.backoff_db.unwrap_or(0.0), -10.0..=60.0)?;
        require(
            self.full_scale_db.is_none() || self.converter_bits.is_some(),
            "full_scale_db",
            "needs converter_bits",
        )?;
        let mut max_dc_db = 60.0;
        if let Some((bits, full_scale_db)) = self.converter() {
            within("converter_bits", bits, 4..=16)?;
            // Any higher and the noise is under half a step, so that no floor can be measured.
            let highest_db = DB_PER_BIT * f64::from(bits);
            within("full_scale_db", full_scale_db, 10.0..=highest_db)?;
            max_dc_db = f64::min(max_dc_db, full_scale_db - DB_PER_BIT);
        }
        within("dc_db", self.dc_db.unwrap_or(0.0), -60.0..=max_dc_db)
    }

    /// Such a radio, for a modem that sends at unit power and has this noise in its samples.
    pub(crate) fn radio(&self, modem: &Modem, noise_dbfs: f64, seed: u64) -> FlawedRadio {
        let amplitude = |db: f64| from_db(db).sqrt() as f32;
        let mut flaws = Flaws::default();
        flaws.dc = Sample::from(self.dc_db.map_or(0.0, |db| amplitude(noise_dbfs + db)));
        flaws.iq_gain_db = self.iq_gain_db as f32;
        flaws.iq_phase_deg = self.iq_phase_deg as f32;
        flaws.linewidth = (self.linewidth_hz / modem.sample_rate_hz) as f32;
        flaws.saturation = self.backoff_db.map(amplitude);
        flaws.converter = (self.converter()).map(|(bits, db)| (bits, amplitude(noise_dbfs + db)));
        FlawedRadio::new(flaws, seed)
    }
}
