//! From radios as they are plugged in to a scenario that works on them.

use std::time::Duration;

use hopbench_phy::radio::Config;
use toml::Value;

use super::bench::{self, Bench, Tones};
use super::gains::{self, Outcome};
use super::network::{carriers_hz, corrected_ppm};
use super::{Cause, Finding, Report, examine};
use crate::medium::RadioError;
use crate::scenario::Scenario;
use crate::scenario::settings::VERSION;

/// Times that the cures of an examination are tried.
const MAX_ATTEMPTS: usize = 6;

/// The host's delay is doubled up to this, from 10 ms in four steps.
const MAX_HOST_DELAY_S: f64 = 0.16;

/// The weakest link needs this much more than the level at which it would count as weak.
const MARGIN_DB: f64 = 4.0;

/// A channel is narrowed to no less, so that HackRFs' drift and their blocks stay harmless.
const MIN_WIDTH_HZ: f64 = 5e5;

/// A HackRF samples no slower.
const MIN_RATE_HZ: f64 = 2e6;

type Settings = Vec<(String, Value)>;

/// Finds each radio's gains, port, clock error and timing, and a rate that the links can carry.
/// Returns the scenario with those, whose [`text`](Scenario::text) runs as it stands, and its
/// examination. `progress` is told each step.
///
/// Radios send only if the scenario lets them, and start from their least power.
pub fn set_up(
    scenario: &Scenario,
    listen: Duration,
    mut progress: impl FnMut(&str),
) -> Result<(Scenario, Report), RadioError> {
    bench::modem(scenario)?;
    let mut given = (*scenario.given).clone();
    given.entry("version").or_insert(VERSION.into());
    // These follow from what is about to be measured.
    given.remove("derived");
    if let Some(Value::Table(mac)) = given.get_mut("mac") {
        mac.retain(|key, _| !["slot_s", "ack_timeout_s"].contains(&key));
    }
    let mut scenario = Scenario::parse(&given.to_string(), &[]).map_err(RadioError::Setting)?;

    progress("Finding the gains");
    let weakest_db = loop {
        let mut bench = Bench::open(&scenario)?;
        let outcome = gains::balance(&mut bench)?;
        let configs: Vec<_> = bench.radios.iter().map(|it| it.config()).collect();
        drop(bench);
        let host_delay_s = 2.0 * scenario.settings.radio.host_delay_s;
        let (tones, weakest_db) = match outcome {
            Outcome::Balanced(tones, weakest_db) => (tones, weakest_db),
            Outcome::Late if host_delay_s > MAX_HOST_DELAY_S => Default::default(),
            Outcome::Late => {
                progress("Bursts are late: allowing the computer more time");
                scenario = changed(
                    &scenario,
                    [("radio.host_delay_s".into(), host_delay_s.into())].into(),
                )?;
                continue;
            }
        };
        scenario = changed(&scenario, of_radios(&configs, &tones))?;
        break weakest_db;
    };
    if let Some(snr_db) = weakest_db {
        scenario = fit_rate(scenario, snr_db)?;
    }

    let mut was_late = false;
    for _ in 1..MAX_ATTEMPTS {
        progress("Measuring the links");
        let report = examine(&scenario, listen)?;
        // One stall of the computer is no reason to slow every run down.
        let is_late = report.findings.iter().any(|it| it.cause == Cause::Latency);
        let is_doubtful = !std::mem::replace(&mut was_late, is_late) && is_late;
        let certain =
            (report.findings.iter()).filter(|it| !(is_doubtful && it.cause == Cause::Latency));
        let cures: Settings = certain.flat_map(|it| cures(it, &scenario)).collect();
        // A cure that the scenario cannot take stays a finding.
        match changed(&scenario, cures.clone()) {
            Ok(cured) if !cures.is_empty() || is_doubtful => scenario = cured,
            _ => return Ok((scenario, report)),
        }
    }
    progress("Measuring the links");
    let report = examine(&scenario, listen)?;
    Ok((scenario, report))
}

fn changed(scenario: &Scenario, settings: Settings) -> Result<Scenario, RadioError> {
    let texts: Vec<_> = settings
        .iter()
        .map(|(key, value)| (key, value.to_string()))
        .collect();
    let overrides: Vec<_> = texts
        .iter()
        .map(|(key, text)| (key.as_str(), text.as_str()))
        .collect();
    // Twice, so that its text has them too.
    Scenario::parse(scenario.text(), &overrides)
        .and_then(|changed| Scenario::parse(&changed.given.to_string(), &[]))
        .map_err(RadioError::Setting)
}

fn of_radios(configs: &[Config], tones: &Tones) -> Settings {
    let offsets_hz: Vec<_> = tones
        .iter()
        .map(|(&(from, to), it)| (from, to, it.cfo_hz))
        .collect();
    let mut settings = Settings::new();
    for (node, (config, (offset_hz, _))) in configs
        .iter()
        .zip(carriers_hz(configs, &offsets_hz))
        .enumerate()
    {
        let own = [
            ("device", Some(config.device.clone().into())),
            ("rx_antenna", config.rx_antenna.clone().map(Value::from)),
            (
                "clock_error_ppm",
                Some(corrected_ppm(config, offset_hz).into()),
            ),
            ("rx_gains_db", Some(config.rx_gains_db.clone().into())),
            (
                "tx_gains_db",
                config.transmit.then(|| config.tx_gains_db.clone().into()),
            ),
        ];
        let key = |key| format!("radio.node.{node}.{key}");
        settings.extend(
            own.into_iter()
                .filter_map(|(name, value)| Some((key(name), value?))),
        );
    }
    settings
}

/// Lowers the rate, and then narrows the channel, until a link of `snr_db` has its margin.
fn fit_rate(mut scenario: Scenario, mut snr_db: f64) -> Result<Scenario, RadioError> {
    while snr_db < f64::from(scenario.radio.mac.link.weak_snr_db) + MARGIN_DB {
        let (phy, modem) = (&scenario.settings.phy, bench::modem(&scenario)?);
        let (has_rates, fixed) = (!modem.rates().is_empty(), phy.data_rate().fixed());
        let slowest = fixed.unwrap_or(phy.basic_rate);
        let slower = modem.rates().into_iter().rfind(|&mbps| mbps < slowest);
        let settings = match slower {
            // Links that adapt go down to the basic rate.
            Some(mbps) if fixed.is_none() => vec![("phy.basic_rate".into(), mbps.into())],
            Some(mbps) => vec![
                ("phy.data_rate".into(), mbps.into()),
                ("phy.basic_rate".into(), mbps.min(phy.basic_rate).into()),
            ],
            None if modem.sample_rate_hz < 2.0 * MIN_WIDTH_HZ => break,
            None => {
                // Half the width has half the noise.
                snr_db += 3.0;
                match has_rates {
                    true => vec![("phy.bandwidth_hz".into(), (phy.bandwidth_hz / 2.0).into())],
                    false => vec![(
                        "phy.symbol_rate_hz".into(),
                        (phy.symbol_rate_hz / 2.0).into(),
                    )],
                }
            }
        };
        match changed(&scenario, settings) {
            Ok(slower) => scenario = slower,
            Err(_) => break,
        }
    }
    Ok(scenario)
}

fn cures(finding: &Finding, scenario: &Scenario) -> Settings {
    let named = finding
        .settings
        .iter()
        .map(|(key, value)| (key.clone(), (*value).into()));
    let slower = finding.radios.iter().filter_map(|&node| {
        let config = &scenario.radio.devices[usize::from(node)];
        let rate_hz = config.sample_rate_hz / 2.0;
        (finding.cause == Cause::SharedBus && rate_hz >= MIN_RATE_HZ.max(2.0 * config.width_hz))
            .then(|| (format!("radio.node.{node}.sample_rate_hz"), rate_hz.into()))
    });
    named.chain(slower).collect()
}
