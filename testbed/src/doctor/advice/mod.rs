//! From measurements to causes, and to what the user should do.
//!
//! One cause has many symptoms. So each radio's own faults are found first, and a link is blamed
//! only for what those do not explain.

mod links;
mod radios;

use super::{Cause, Finding, MeasuredTiming, Report};
use crate::scenario::Scenario;
use crate::scenario::timing::of_radios;
use crate::types::{NodeId, seconds};

/// Ten probes do not show the longest turnaround of a long run.
const TURNAROUND_MARGIN: f64 = 1.2;

const HOST_DELAY: &str = "radio.host_delay_s";

impl Finding {
    fn new(cause: Cause, radios: &[usize], text: String) -> Self {
        Self {
            cause,
            radios: radios.iter().map(|&node| node as NodeId).collect(),
            text,
            settings: Vec::new(),
        }
    }

    /// A fault of one radio, whose `text` goes on after its name.
    fn of(cause: Cause, node: usize, text: impl std::fmt::Display) -> Self {
        Self::new(cause, &[node], format!("Radio {node} {text}"))
    }

    fn cured_by(mut self, key: impl Into<String>, value: f64) -> Self {
        let key = key.into();
        self.text += &format!(" Set {key} = {value}.");
        self.settings.push((key, value));
        self
    }
}

/// Whether any of the `findings` gives this radio one of these causes.
fn has(findings: &[Finding], node: usize, causes: &[Cause]) -> bool {
    (findings.iter()).any(|it| causes.contains(&it.cause) && it.radios.contains(&(node as NodeId)))
}

fn list(nodes: &[usize]) -> String {
    let names: Vec<_> = nodes.iter().map(usize::to_string).collect();
    match names.split_last() {
        Some((last, [])) => last.clone(),
        Some((last, others)) => format!("{} and {last}", others.join(", ")),
        None => String::new(),
    }
}

/// Up to a whole number of `1 / per_second`, in a way that prints without stray digits.
fn round_up(time_s: f64, per_second: f64) -> f64 {
    (time_s * per_second - 1e-6).ceil() / per_second
}

pub(super) fn findings(report: &Report, scenario: &Scenario) -> Vec<Finding> {
    let mut findings = radios::findings(report, scenario);
    links::add_findings(report, scenario, &mut findings);
    findings
}

pub(super) fn timing(report: &Report, scenario: &Scenario) -> Option<MeasuredTiming> {
    let worst = report
        .links
        .iter()
        .filter_map(|link| link.worst_turnaround_s);
    let worst_s = worst.reduce(f64::max)?;
    let old_delay_s = scenario.settings.radio.host_delay_s;
    let settings = report.findings.iter().flat_map(|it| &it.settings);
    let delays_s = settings
        .filter(|(key, _)| key == HOST_DELAY)
        .map(|&(_, delay_s)| delay_s);
    let host_delay_s = delays_s.fold(old_delay_s, f64::max);
    let min_slot = of_radios(&scenario.radio.devices, scenario.radio.modem.as_ref()).slot;
    // A USRP's reads grow with the delay, by a tenth of it.
    let min_s = seconds(min_slot) + 1.1 * (host_delay_s - old_delay_s);
    let slot_ms = (1e3 * min_s.max(TURNAROUND_MARGIN * worst_s))
        .ceil()
        .min(1e4);
    Some(MeasuredTiming {
        host_delay_s,
        slot_s: slot_ms / 1e3,
        ack_timeout_s: 3.0 * slot_ms / 1e3,
    })
}
