//! The faults that a radio shows by itself.

use hopbench_phy::radio::{Config, Profile};

use super::{HOST_DELAY, list, round_up};
use crate::doctor::{Cause, Finding, RadioReport, Report};
use crate::scenario::Scenario;

/// Rounding to eight bits leaves this much noise over a HackRF's whole band.
const HACKRF_ROUNDING_DBFS: f64 = -49.9;

/// Above this, the noise leaves OFDM's peaks and the fastest rates too little room.
const MAX_NOISE_DBFS: f32 = -30.0;

/// A fifth of full scale.
const MAX_DC_DBFS: f32 = -14.0;

/// A carrier matters once it is this near to all the power in the channel.
const CARRIER_MARGIN_DB: f32 = 3.0;

const MAX_BUSY_SHARE: f64 = 0.05;

/// With a lower rate than this, the loss is a steady one.
const MIN_RATE_SHARE: f64 = 0.95;

/// A measured time is a typical one, and a weak link needs more of its preamble.
const MARGIN: f64 = 1.5;

const PRIORITY: &str = " It also lacks real-time priority: see docs/radios.md.";

pub(super) fn findings(report: &Report, scenario: &Scenario) -> Vec<Finding> {
    // The loss of a moment is not seen again alone either, but then the rate holds up.
    let is_crowded = |&node: &usize| {
        let radio = &report.radios[node];
        is_slow(radio)
            && radio
                .lost_samples_alone
                .is_some_and(|lost| lost <= radio.lost_samples / 50)
    };
    let crowded: Vec<_> = (0..report.radios.len()).filter(is_crowded).collect();
    let mut findings = Vec::new();
    if !crowded.is_empty() {
        let text = format!(
            "Radios {} lose samples together, but not alone: they share a USB bus, or are too much \
             for this computer. Give each a USB controller of its own (`lsusb -t` shows them), or \
             lower their sample_rate_hz.",
            list(&crowded)
        );
        findings.push(Finding::new(Cause::SharedBus, &crowded, text));
    }
    for (node, (radio, config)) in report
        .radios
        .iter()
        .zip(&scenario.radio.devices)
        .enumerate()
    {
        match radio.noise_dbfs.filter(|_| radio.outages == 0) {
            Some(noise_dbfs) => {
                findings.extend(on_samples(node, radio).filter(|_| !crowded.contains(&node)));
                findings.extend(on_sending(node, radio, config));
                findings.extend(on_levels(node, radio, config, noise_dbfs));
            }
            None if radio.zero_samples > 0 => findings.push(Finding::of(
                Cause::Zeros,
                node,
                "gives nothing but zeros. Unplug it for a moment, and check its firmware.",
            )),
            None => findings.push(Finding::of(
                Cause::NoSamples,
                node,
                "stalled or gave no samples. Try another cable, and a USB port without a hub.",
            )),
        }
    }
    findings
}

fn is_slow(radio: &RadioReport) -> bool {
    radio.sustained_rate_hz < MIN_RATE_SHARE * radio.sample_rate_hz
}

fn priority(radio: &RadioReport) -> &'static str {
    if radio.description.has_priority {
        ""
    } else {
        PRIORITY
    }
}

fn on_samples(node: usize, radio: &RadioReport) -> Option<Finding> {
    let lost = radio.lost_samples + radio.zero_samples;
    let text = format!(
        "loses samples ({:.0} ms of them). Use a release build, close other programs, try another \
         USB cable or port, or lower its sample_rate_hz.{}",
        1e3 * lost as f64 / radio.sample_rate_hz,
        priority(radio)
    );
    (lost + radio.overflows > 0).then(|| Finding::of(Cause::LostSamples, node, text))
}

fn on_sending(node: usize, radio: &RadioReport, config: &Config) -> Vec<Finding> {
    let (mut findings, host_delay_s) = (Vec::new(), config.host_delay.as_secs_f64());
    // Half of the host's delay each way is for all that the computer does.
    let allowed_s = config.turnaround.as_secs_f64() + host_delay_s / 2.0;
    if let Some(turn_s) = radio.turn_s.filter(|&s| s > allowed_s) {
        let text = format!(
            "takes {:.0} ms to turn between listening and sending.",
            1e3 * turn_s
        );
        let cure_s = round_up(1.1 * turn_s, 1e3).min(1.0);
        let finding = Finding::of(Cause::SlowTurn, node, text);
        findings.push(finding.cured_by(format!("radio.node.{node}.turnaround_s"), cure_s));
    } else if radio.late > 0 {
        let text = format!(
            "was late with {} of {} bursts: the computer or the way to the radio is slower than is \
             allowed for.{}",
            radio.late.min(radio.bursts),
            radio.bursts,
            priority(radio)
        );
        let finding = Finding::of(Cause::Latency, node, text);
        findings.push(finding.cured_by(HOST_DELAY, (2.0 * host_delay_s).min(1.0)));
    }
    if let Some(needed_s) = radio
        .lead_in_s
        .filter(|&s| s > config.lead_in.as_secs_f64())
    {
        let text = format!(
            "spoils the start of its frames: its transmitter needs {} ms to settle.",
            1e3 * needed_s
        );
        let finding = Finding::of(Cause::ShortLeadIn, node, text);
        findings.push(finding.cured_by(
            format!("radio.node.{node}.lead_in_s"),
            round_up(MARGIN * needed_s, 1e4),
        ));
    }
    if radio.withheld > 0 {
        let text = "held some probes back for radio.duty_cycle. They count as lost.";
        findings.push(Finding::of(Cause::DutyCycle, node, text));
    }
    findings
}

fn on_levels(node: usize, radio: &RadioReport, config: &Config, noise_dbfs: f32) -> Vec<Finding> {
    let in_channel_db = 10.0 * (config.width_hz / radio.sample_rate_hz).log10();
    let is_rounding = config.profile() == Profile::HackRf
        && f64::from(noise_dbfs) < HACKRF_ROUNDING_DBFS + in_channel_db + 3.0;
    let has_dc = config.profile() != Profile::Usrp
        && config.offset_hz.abs() < config.width_hz / 2.0
        && radio.dc_dbfs > Some(noise_dbfs - CARRIER_MARGIN_DB);
    let has_carrier = !has_dc && radio.carrier_dbfs > Some(noise_dbfs - CARRIER_MARGIN_DB);
    let carrier = format!(
        "hears a steady carrier {:+.0} kHz from the channel's centre. Try another phy.frequency_hz.",
        radio.carrier_hz.unwrap_or(0.0) / 1e3
    );
    let checks = [
        (
            Cause::Clipping,
            radio.clipped > 0,
            "clips. Lower its rx_gains_db or the senders' tx_gains_db. On a cable, add attenuation \
             first: too much power destroys a receiver.",
        ),
        (
            Cause::HighNoise,
            noise_dbfs > MAX_NOISE_DBFS && !has_dc && !has_carrier,
            "has a high noise floor. Lower its rx_gains_db, or try another frequency.",
        ),
        (
            Cause::LowGain,
            is_rounding,
            "hears little but the rounding of its eight bits. Raise its VGA in rx_gains_db.",
        ),
        (
            Cause::Interference,
            radio.busy_share > MAX_BUSY_SHARE,
            "shares the channel with another transmitter. Try another phy.frequency_hz.",
        ),
        (Cause::Carrier, has_carrier, &carrier),
        (
            Cause::Dc,
            has_dc,
            "has its DC spike in the channel. Raise its sample_rate_hz, and leave offset_hz out.",
        ),
        (
            Cause::Dc,
            radio.dc_dbfs > Some(MAX_DC_DBFS),
            "has so much DC that signals lack room. Lower its rx_gains_db.",
        ),
    ];
    let found = checks.into_iter().filter(|check| check.1);
    found
        .map(|(cause, _, text)| Finding::of(cause, node, text))
        .collect()
}
