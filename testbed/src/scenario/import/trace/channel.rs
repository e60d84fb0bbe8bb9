//! From measurements to the losses that give them on this scenario's modem.

use std::collections::BTreeMap;

use hopbench_mac::Rate;

use super::{Level, Measurements, Row};
use crate::scenario::modem::ErrorCurves;
use crate::scenario::radio::{Radio, TYPICAL_OCTETS};
use crate::scenario::settings::{Channel, LinkLoss, PathLossKind, Script, Settings};
use crate::types::NodeId;

/// The loss of a link without a signal.
const SILENT_DB: f64 = 1000.0;

/// What the modem may lose of typical frames, on top of a measured delivery.
const MODEM_LOSS: f32 = 0.002;

/// Keeps rounding from taking a level under the threshold of a radio without a modem.
const THRESHOLD_MARGIN_DB: f64 = 0.1;

/// The margin of a link with a delivery but no level, which the link monitor then calls good.
const ASSUMED_MARGIN_DB: f64 = 12.0;

/// The links that a file stands for.
#[derive(Debug)]
pub(crate) struct Trace {
    /// It replaces all of `[channel]` but the links' added loss and frame loss, since what was
    /// measured already holds path loss and fading.
    pub(crate) channel: Channel,
    /// The share of frames that arrive, for each direction where that was measured.
    pub(crate) delivery: BTreeMap<(NodeId, NodeId), Script>,
}

#[derive(Clone, Copy, Debug)]
struct State {
    loss_db: f64,
    delivery: f64,
}

impl Trace {
    pub(super) fn new(found: &Measurements, settings: &Settings, radio: &Radio) -> Self {
        let clear_snr_db = clear_snr_db(radio);
        let mut links = BTreeMap::<_, Vec<_>>::new();
        for row in &found.rows {
            let state = State::of(row, settings.tx_power_dbm(row.from), radio, clear_snr_db);
            (links.entry((row.from, row.to)).or_default()).push((row.time_s, state));
        }
        let (mut link, mut delivery) = (Vec::new(), BTreeMap::new());
        for (&(from, to), states) in &links {
            let states = with_steps(states.clone(), found.holds);
            let script = |value: fn(&State) -> f64| {
                Script::Points(states.iter().map(|(at_s, it)| [*at_s, value(it)]).collect())
            };
            link.push(LinkLoss {
                from,
                to,
                one_way: !found.is_mirrored || links.contains_key(&(to, from)),
                loss_db: Some(script(|state| state.loss_db)),
                added_loss_db: None,
                frame_loss: None,
            });
            if states.iter().any(|(_, state)| state.delivery < 1.0) {
                delivery.insert((from, to), script(|state| state.delivery));
            }
        }
        link.extend(settings.channel.link.iter().map(|link| LinkLoss {
            loss_db: None,
            ..link.clone()
        }));
        let channel = Channel {
            model: PathLossKind::Links,
            link,
            ..Channel::default()
        };
        Self { channel, delivery }
    }
}

impl State {
    fn of(row: &Row, tx_power_dbm: f64, radio: &Radio, clear_snr_db: f64) -> Self {
        let loss_db = |level| match level {
            Level::AboveNoise(snr_db) => tx_power_dbm - (radio.noise_dbm + snr_db),
            Level::Absolute(rssi_dbm) => tx_power_dbm - rssi_dbm,
            Level::Margin(db) => tx_power_dbm - (radio.noise_dbm + radio.usable_snr_db + db),
            Level::PathLoss(loss_db) => loss_db.min(SILENT_DB),
        };
        let (loss_db, delivery) = match (row.level, row.delivery) {
            (None, None) | (_, Some(0.0)) => (SILENT_DB, 1.0),
            (Some(level), None) => (loss_db(level), 1.0),
            // The delivery already holds what the level cost, so our modem must not take it again.
            (level, Some(delivery)) => {
                let measured_db = loss_db(level.unwrap_or(Level::Margin(ASSUMED_MARGIN_DB)));
                let clear_db = loss_db(Level::AboveNoise(clear_snr_db));
                (measured_db.min(clear_db), delivery)
            }
        };
        Self { loss_db, delivery }
    }
}

/// The level above the noise from which the radio loses next to nothing, at either rate.
fn clear_snr_db(radio: &Radio) -> f64 {
    let Some(modem) = &radio.modem else {
        return radio.usable_snr_db + THRESHOLD_MARGIN_DB;
    };
    let needed_db = |rate| ErrorCurves::of(modem, rate).snr_db_for(MODEM_LOSS, TYPICAL_OCTETS);
    needed_db(Rate::Data).max(needed_db(Rate::Basic)).into()
}

/// A state ramps to the next unless it `holds`, but a link always goes and comes at once.
fn with_steps(mut states: Vec<(f64, State)>, holds: bool) -> Vec<(f64, State)> {
    states.sort_by(|one, other| one.0.total_cmp(&other.0));
    let mut stepped: Vec<(f64, State)> = Vec::new();
    for (time_s, state) in states {
        if let Some(&(_, before)) = stepped.last()
            && (holds || (before.loss_db == SILENT_DB) != (state.loss_db == SILENT_DB))
        {
            stepped.push((time_s, before));
        }
        stepped.push((time_s, state));
    }
    stepped
}
