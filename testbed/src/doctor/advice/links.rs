//! The faults that show only between radios.

use super::{HOST_DELAY, has, list, round_up};
use crate::doctor::network::{carriers_hz, corrected_ppm, groups};
use crate::doctor::{Cause, Finding, LinkReport, Report};
use crate::scenario::Scenario;
use crate::types::seconds;

/// Half of the carrier offset that GFSK can follow, as a share of the modem's rate.
const MAX_OFFSET_SHARE: f64 = 1.0 / 16.0;

/// A link that more gain would lift by no more than this above weak needs more than gain.
const MARGIN_DB: f64 = 3.0;

/// With one of these, a radio's silence says nothing about its cables.
const NOT_HEARING: &[Cause] = &[
    Cause::NoSamples,
    Cause::Zeros,
    Cause::WrongPort,
    Cause::LowGain,
];

/// These raise what a signal must stand out from.
const NOISY: &[Cause] = &[
    Cause::Carrier,
    Cause::Interference,
    Cause::Dc,
    Cause::HighNoise,
];

/// These cost frames on a strong link, at whichever end they are.
const LOSSY: &[Cause] = &[
    Cause::LostSamples,
    Cause::SharedBus,
    Cause::Latency,
    Cause::SlowTurn,
    Cause::ShortLeadIn,
    Cause::Clipping,
    Cause::ClockError,
];

fn ends(link: &LinkReport) -> (usize, usize) {
    (link.from.into(), link.to.into())
}

/// By the tone if there is one, since distortion lowers that of the frames.
fn snr_db(link: &LinkReport) -> Option<f64> {
    link.tone_snr_db.or(link.snr_db)
}

/// Whether its sender's bursts never aired, or its hearer could not have heard them.
fn is_excused(report: &Report, link: &LinkReport, findings: &[Finding]) -> bool {
    let (from, to) = ends(link);
    let sender = &report.radios[from];
    2 * (sender.late + sender.withheld) > sender.bursts
        || has(findings, from, &[Cause::NoSamples, Cause::DutyCycle])
        || has(findings, to, NOT_HEARING)
}

pub(super) fn add_findings(report: &Report, scenario: &Scenario, findings: &mut Vec<Finding>) {
    let weak_db = f64::from(scenario.radio.mac.link.weak_snr_db);
    findings.extend(on_receivers(report, weak_db));
    findings.extend(on_clocks(report, scenario));
    findings.extend(on_latency(report, scenario, findings));

    // Radios may well be out of each other's reach, as long as others join them.
    let is_strong = |link: &LinkReport| snr_db(link) >= Some(weak_db);
    let back = |link: &LinkReport| {
        (report.links.iter()).find(|it| (it.to, it.from) == (link.from, link.to))
    };
    let good =
        (report.links.iter()).filter(|link| is_strong(link) && back(link).is_none_or(is_strong));
    let joined = groups(report.radios.len(), good.map(ends));
    for link in &report.links {
        let (from, to) = ends(link);
        if is_excused(report, link, findings) {
            continue;
        }
        let is_needed = joined[from] != joined[to] && !has(findings, to, NOISY);
        findings.extend(match snr_db(link) {
            _ if is_strong(link) => on_strong(link, findings),
            Some(snr_db) if is_needed => Some(weak(link, snr_db, weak_db)),
            None if is_needed && back(link).is_some_and(is_strong) => {
                one_way(report, link, findings)
            }
            _ => None,
        });
    }
    findings.extend(on_islands(report, findings));
}

fn on_receivers(report: &Report, weak_db: f64) -> Vec<Finding> {
    let mut findings = Vec::new();
    for (node, radio) in report.radios.iter().enumerate() {
        if let Some(port) = &radio.better_port {
            let text = format!(
                "listens on {}, but its cable is on {port}. Set radio.node.{node}.rx_antenna = \"{port}\".",
                radio.description.rx_antenna
            );
            findings.push(Finding::of(Cause::WrongPort, node, text));
        } else if let Some(snr_db) = radio
            .snr_with_more_gain_db
            .filter(|&db| db >= weak_db + MARGIN_DB)
        {
            let text = format!(
                "has too little receive gain: with 30 dB more in rx_gains_db, it hears the others \
                 {snr_db:.0} dB over the noise."
            );
            findings.push(Finding::of(Cause::LowGain, node, text));
        }
    }
    findings
}

fn on_clocks(report: &Report, scenario: &Scenario) -> Vec<Finding> {
    let devices = &scenario.radio.devices;
    let offset = |link: &LinkReport| Some((link.from.into(), link.to.into(), link.cfo_hz?));
    let offsets_hz: Vec<_> = report.links.iter().filter_map(offset).collect();
    let Some(limit_hz) = (devices.first().map(|it| MAX_OFFSET_SHARE * it.width_hz))
        .filter(|&limit_hz| offsets_hz.iter().any(|offset| offset.2.abs() > limit_hz))
    else {
        return Vec::new();
    };
    let carriers = carriers_hz(devices, &offsets_hz).into_iter().enumerate();
    let finding = |(node, (offset_hz, reference)): (usize, (f64, usize))| {
        let text = format!(
            "is {:.1} kHz from radio {reference}, which is much for this channel.",
            offset_hz.abs() / 1e3
        );
        let ppm = corrected_ppm(&devices[node], offset_hz);
        Finding::of(Cause::ClockError, node, text)
            .cured_by(format!("radio.node.{node}.clock_error_ppm"), ppm)
    };
    (carriers
        .filter(|(_, (hz, _))| hz.abs() > limit_hz / 2.0)
        .map(finding))
    .collect()
}

/// Only a device with a clock tells that it is late. Of the others, the frames' delay does.
fn on_latency(report: &Report, scenario: &Scenario, findings: &[Finding]) -> Option<Finding> {
    let is_explained = |node| has(findings, node, &[Cause::SlowTurn, Cause::Latency]);
    let links = report
        .links
        .iter()
        .filter(|link| !is_explained(link.from.into()) && !is_explained(link.to.into()));
    let delays = links.filter_map(|link| Some((link.easy_turnaround_s?, ends(link))));
    let (delay_s, (from, to)) = delays.max_by(|one, other| one.0.total_cmp(&other.0))?;
    let slot_s = seconds(scenario.radio.mac.timing.slot);
    let text = format!(
        "Frames take {:.0} ms from radio {from} to radio {to}, which is more than the slot of {:.0} ms.",
        1e3 * delay_s,
        1e3 * slot_s
    );
    // Half of the delay is for each way, and all the excess may be on one. It varies by a read.
    let excess_s = delay_s - slot_s + scenario.radio.devices[to].read_time().as_secs_f64();
    let cure_s = round_up(scenario.settings.radio.host_delay_s + 2.0 * excess_s, 1e3).min(1.0);
    (delay_s > slot_s)
        .then(|| Finding::new(Cause::Latency, &[from, to], text).cured_by(HOST_DELAY, cure_s))
}

fn weak(link: &LinkReport, snr_db: f64, weak_db: f64) -> Finding {
    let (from, to) = ends(link);
    let text = format!(
        "The link from {from} to {to} is weak: it is {snr_db:.0} dB over the noise, and needs \
         {weak_db:.0}. Raise the tx_gains_db of {from}, use less attenuation, or lower the \
         slowest rate: phy.data_rate, or phy.basic_rate if links adapt."
    );
    Finding::new(Cause::WeakLink, &[from, to], text)
}

fn on_strong(link: &LinkReport, findings: &[Finding]) -> Option<Finding> {
    let (from, to) = ends(link);
    let is_explained =
        has(findings, from, LOSSY) || has(findings, to, LOSSY) || has(findings, to, NOISY);
    if link.received + 1 >= link.sent || is_explained {
        return None;
    }
    Some(match link.easy_delivery > 0.5 {
        true => {
            let text = format!(
                "The link from {from} to {to} carries frames one by one, but loses them at the pace \
                 of a run. Close other programs, or double {HOST_DELAY}."
            );
            Finding::new(Cause::Latency, &[from, to], text)
        }
        false => {
            let text = format!(
                "The link from {from} to {to} is strong, but its frames are distorted. Lower the \
                 tx_gains_db of {from}, and the first stage of the rx_gains_db of {to}."
            );
            Finding::new(Cause::Distortion, &[from, to], text)
        }
    })
}

/// A signal passes the other way, so the cables are whole. A third radio tells which end is not.
fn one_way(report: &Report, link: &LinkReport, findings: &[Finding]) -> Option<Finding> {
    let (from, to) = ends(link);
    let any = |holds: &dyn Fn(&LinkReport) -> bool| {
        (report.links.iter()).any(|it| holds(it) && snr_db(it).is_some())
    };
    let finding = match (any(&|it| it.from == link.from), any(&|it| it.to == link.to)) {
        (false, true) => Finding::of(
            Cause::Mute,
            from,
            "hears the others, but nobody hears it. Check the port that it sends on, its tx_gains_db, \
             and whether its amplifier has burnt out.",
        ),
        (true, false) => Finding::of(
            Cause::Deaf,
            to,
            "is heard, but hears nobody. Check the port that it listens on, and whether its input \
             has burnt out.",
        ),
        _ => {
            let text = format!(
                "Radio {from} hears {to}, but {to} does not hear {from}: either {from} does not send, \
                 or {to} does not receive. Check their ports and gains. A third radio would tell which."
            );
            Finding::new(Cause::OneWay, &[from, to], text)
        }
    };
    (!findings.iter().any(|it| it.text == finding.text)).then_some(finding)
}

/// Groups of radios that not even a tone passes between, and for no known reason.
fn on_islands(report: &Report, findings: &[Finding]) -> Vec<Finding> {
    let may_pass =
        |link: &&LinkReport| snr_db(link).is_some() || is_excused(report, link, findings);
    let count = report.radios.len();
    let groups = groups(count, report.links.iter().filter(may_pass).map(ends));
    let members = |group| {
        (0..count)
            .filter(|&node| groups[node] == group)
            .collect::<Vec<_>>()
    };
    let mut islands: Vec<_> = (0..count)
        .map(members)
        .filter(|it| !it.is_empty())
        .collect();
    // The largest is taken for the network, unless every radio is alone.
    islands.sort_by_key(|members| std::cmp::Reverse(members.len()));
    let network = usize::from(islands.first().is_some_and(|it| it.len() > 1));
    let finding = |members: &Vec<usize>| {
        let who = match members[..] {
            [node] => format!("Radio {node} heard nobody"),
            _ => format!("Radios {} heard none of the others", list(members)),
        };
        let text = format!(
            "{who}, not even as a faint tone. Check the antennas or cables, and that the attenuation \
             is not too much. `hopbench doctor --write` searches for gains."
        );
        Finding::new(Cause::NoLink, members, text)
    };
    (islands[network..]
        .iter()
        .filter(|_| !report.links.is_empty())
        .map(finding))
    .collect()
}
