//! The bench as a channel: each link's level over time, as a table that a run writes and a
//! scenario reads.

mod table;

use std::collections::BTreeMap;
use std::path::Path;

use self::table::Level;
use crate::scenario::ScenarioError;
use crate::scenario::settings::{Channel, LinkLoss, PathLossKind, Script, Settings};

/// The loss of a link without a signal.
const SILENT_DB: f64 = 1000.0;

/// The channel that a trace stands for. It replaces all of `[channel]` but the links' frame loss,
/// since the levels measured already hold path loss and fading.
pub(crate) fn read(
    path: &Path,
    settings: &Settings,
    noise_dbm: f64,
) -> Result<Channel, ScenarioError> {
    let mut links = BTreeMap::<_, Vec<_>>::new();
    for row in table::read(path)? {
        let level_dbm = row.level.map(|level| match level {
            Level::AboveNoise(snr_db) => noise_dbm + snr_db,
            Level::Absolute(rssi_dbm) => rssi_dbm,
        });
        let loss_db = level_dbm.map_or(SILENT_DB, |dbm| settings.phy.tx_power_dbm - dbm);
        (links.entry((row.from, row.to)).or_default()).push([row.time_s, loss_db]);
    }
    let traced = links.iter().map(|(&(from, to), points)| LinkLoss {
        from,
        to,
        one_way: links.contains_key(&(to, from)),
        loss_db: Some(Script::Points(with_steps(points.clone()))),
        added_loss_db: None,
        frame_loss: None,
    });
    let erasures = (settings.channel.link.iter()).map(|link| LinkLoss {
        loss_db: None,
        ..link.clone()
    });
    Ok(Channel {
        model: PathLossKind::Links,
        link: traced.chain(erasures).collect(),
        ..Channel::default()
    })
}

/// A level ramps to the next, but a link goes and comes at once.
fn with_steps(mut points: Vec<[f64; 2]>) -> Vec<[f64; 2]> {
    points.sort_by(|one, other| one[0].total_cmp(&other[0]));
    let mut stepped: Vec<[f64; 2]> = Vec::new();
    for [time_s, loss_db] in points {
        if let Some(&[_, before]) = stepped.last()
            && (before == SILENT_DB) != (loss_db == SILENT_DB)
        {
            stepped.push([time_s, before]);
        }
        stepped.push([time_s, loss_db]);
    }
    stepped
}
