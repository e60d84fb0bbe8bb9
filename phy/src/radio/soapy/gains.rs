//! A device's gains: which it has, and setting them.

use std::collections::BTreeMap;

use soapysdr::Direction::{Rx, Tx};
use soapysdr::{Device, Direction, Range};

use super::failed;
use crate::radio::config::{USRP_STAGE, no_stage, require};
use crate::radio::driver::Driver;
use crate::radio::{self, Config, Error, Stage};

/// The share of its range that a receive gain gets if nobody names it, as on a B200.
const USUAL_RX_SHARE: f64 = 0.4;

/// A USRP then sends this far under its greatest power, or with its least, as a B200 does.
const USUAL_TX_BACKOFF_DB: f64 = 40.0;

/// The gains of one direction.
pub(super) struct Gains {
    direction: Direction,
    pub(super) stages: Vec<Stage>,
    /// Whether the one stage is the driver's overall gain.
    is_overall: bool,
}

impl Gains {
    /// Asks the device for its stages, and gives `config` a gain for each.
    pub(super) fn new(
        device: &Device,
        direction: Direction,
        config: &mut Config,
    ) -> Result<Self, Error> {
        let names = (device.list_gains(direction, 0)).map_err(failed("list the gains"))?;
        let (driver, usual) = (config.driver(), config.has_guessed_gains(ours(direction)));
        let gains_db = config.gains_db_mut(ours(direction));
        // Other USRPs than the B200 have stages without a name, or ones that cannot be set.
        let is_overall = driver == Driver::Uhd
            && names != [USRP_STAGE]
            && gains_db.keys().all(|name| name == USRP_STAGE);
        let stages = match is_overall {
            true => (device.gain_range(direction, 0)).map(|range| vec![stage(USRP_STAGE, range)]),
            false => (names.iter())
                .map(|name| {
                    Ok(stage(
                        name,
                        device.gain_element_range(direction, 0, name.as_str())?,
                    ))
                })
                .collect(),
        };
        let mut stages = stages.map_err(failed("list the gains"))?;
        if is_overall && usual {
            gains_db.clear();
        }

        // Levels mean nothing while the device changes its gain unasked.
        let is_automatic = direction == Rx
            && driver != Driver::Uhd
            && device.has_gain_mode(Rx, 0).unwrap_or(false);
        if is_automatic {
            (device.set_gain_mode(Rx, 0, false)).map_err(failed("turn its gain control off"))?;
        }
        let is_unnamed = gains_db.is_empty();
        for stage in &mut stages {
            // The HackRF's driver gives no steps.
            let known = Config::gain_range_db("driver=hackrf", ours(direction), &stage.name);
            if let Some((_, step_db)) = known.filter(|_| driver == Driver::HackRf) {
                stage.step_db = step_db;
            }
            let chosen_db = match direction {
                _ if gains_db.contains_key(&stage.name) => continue,
                Rx if is_unnamed && (is_automatic || driver == Driver::Uhd) => {
                    Ok((stage.min_db + USUAL_RX_SHARE * (stage.max_db - stage.min_db)).round())
                }
                Tx if is_unnamed && driver == Driver::Uhd => {
                    Ok((stage.max_db - USUAL_TX_BACKOFF_DB).round())
                }
                _ => device.gain_element(direction, 0, stage.name.as_str()),
            };
            if let Ok(gain_db) = chosen_db {
                gains_db.insert(
                    stage.name.clone(),
                    gain_db.min(stage.max_db).max(stage.min_db),
                );
            }
        }
        Ok(Self {
            direction,
            stages,
            is_overall,
        })
    }

    /// Drivers clamp a gain that is out of range, or worse, so none gets that far.
    pub(super) fn check(&self, config: &Config) -> Result<(), Error> {
        let (key, gains_db) = self.of(config);
        gains_db.iter().try_for_each(|(name, gain_db)| {
            let Some(Stage { min_db, max_db, .. }) = self.stages.iter().find(|it| it.name == *name)
            else {
                let names: Vec<_> = self.stages.iter().map(|it| it.name.as_str()).collect();
                return require(false, key, no_stage(name, &names.join(", ")));
            };
            let problem = format!("{name} is {gain_db}, but must be from {min_db} to {max_db}");
            require((min_db..=max_db).contains(&gain_db), key, problem)
        })
    }

    /// By name where it can be, because a HackRF's overall gain turns its amplifier on unasked.
    pub(super) fn set(&self, device: &Device, config: &Config) -> Result<(), Error> {
        for (name, &gain_db) in self.of(config).1 {
            match self.is_overall {
                true => device.set_gain(self.direction, 0, gain_db),
                false => device.set_gain_element(self.direction, 0, name.as_str(), gain_db),
            }
            .map_err(failed("set a gain"))?;
        }
        Ok(())
    }

    fn of<'a>(&self, config: &'a Config) -> (&'static str, &'a BTreeMap<String, f64>) {
        match self.direction {
            Rx => ("rx_gains_db", &config.rx_gains_db),
            Tx => ("tx_gains_db", &config.tx_gains_db),
        }
    }
}

fn stage(name: &str, range: Range) -> Stage {
    Stage {
        name: name.into(),
        min_db: range.minimum,
        max_db: range.maximum,
        step_db: range.step,
    }
}

fn ours(direction: Direction) -> radio::Direction {
    match direction {
        Rx => radio::Direction::Rx,
        Tx => radio::Direction::Tx,
    }
}
