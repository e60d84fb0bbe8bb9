//! Trying the HackRF's faster ways of sending, which not every computer and driver can keep up.

use std::time::Duration;

use hopbench_phy::radio::Profile;
use serde::Serialize;

use super::{Report, examine};
use crate::medium::RadioError;
use crate::scenario::settings::Settings;
use crate::scenario::{Scenario, ScenarioError};
use crate::types::seconds;

const MAX_RATE_HZ: f64 = 20e6;

/// The probes of all links, with every HackRF set one way.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct OptionReport {
    /// The slowest HackRF's `sample_rate_hz`.
    pub sample_rate_hz: f64,
    /// Whether all were `primed`.
    pub primed: bool,
    /// The slot that these settings give.
    pub slot_s: f64,
    /// The longest packet that they can send.
    pub mtu_octets: usize,
    /// Probes, counted once for each link that works with the scenario's own settings.
    pub sent: usize,
    /// Those that arrived whole.
    pub received: usize,
    /// The slowest link's median turnaround.
    pub turnaround_s: Option<f64>,
    /// Overflows, outages, and bursts that were late or held back.
    pub faults: u64,
    /// Whether nine in ten probes arrived, without a fault.
    pub works: bool,
}

/// Probes again with every HackRF at the scenario's rate and at 20 MS/s, each plain and primed.
/// `usual` is what [`examine`] found with the scenario's own settings.
pub fn try_options(scenario: &Scenario, usual: &Report) -> Result<Vec<OptionReport>, RadioError> {
    let devices = &scenario.radio.devices;
    let hackrfs = || (0..devices.len()).filter(|&i| devices[i].profile() == Profile::HackRf);
    let refuse = |key, problem| Err(RadioError::Setting(ScenarioError::at_key(key, problem)));
    let Some(own_hz) = hackrfs()
        .map(|i| devices[i].sample_rate_hz)
        .reduce(f64::min)
    else {
        return refuse("radio.node", "has no HackRF, and only those have options");
    };
    if usual.links.is_empty() {
        return refuse(
            "radio.transmit",
            "must be true, on two radios or more, to try options",
        );
    }
    let mut rates_hz = vec![own_hz, MAX_RATE_HZ];
    rates_hz.dedup();
    let mut reports = Vec::new();
    for (sample_rate_hz, primed) in rates_hz
        .into_iter()
        .flat_map(|hz| [(hz, false), (hz, true)])
    {
        let mut settings = Settings {
            medium: scenario.settings.medium,
            phy: scenario.settings.phy.clone(),
            radio: scenario.settings.radio.clone(),
            ..Settings::default()
        };
        for i in hackrfs() {
            let node = &mut settings.radio.node[i];
            node.sample_rate_hz = Some(sample_rate_hz.max(devices[i].sample_rate_hz));
            node.primed = primed;
        }
        let variant = match Scenario::from_settings(settings) {
            Ok(variant) => variant,
            // On a narrow channel not even a short packet fits in one block.
            Err(_) if primed => continue,
            Err(error) => return Err(RadioError::Setting(error)),
        };
        let report = examine(&variant, Duration::from_millis(500))?;
        let links = || {
            let pairs = report.links.iter().zip(&usual.links);
            pairs
                .filter(|(_, usual)| usual.received > 0)
                .map(|(link, _)| link)
        };
        let (sent, received) = (
            links().map(|it| it.sent).sum(),
            links().map(|it| it.received).sum(),
        );
        let faults = report.radios.iter();
        let faults = faults
            .map(|it| it.overflows + it.outages + it.late + it.withheld)
            .sum();
        reports.push(OptionReport {
            sample_rate_hz,
            primed,
            slot_s: seconds(variant.radio.mac.timing.slot),
            mtu_octets: variant.radio.mac.mtu_octets(),
            sent,
            received,
            turnaround_s: links()
                .filter_map(|link| link.turnaround_s)
                .reduce(f64::max),
            faults,
            works: received > 0 && 10 * received >= 9 * sent && faults == 0,
        });
    }
    Ok(reports)
}
