//! From measurements to what the user should do.

use hopbench_phy::radio::{Config, Profile};

use super::{LinkReport, MeasuredTiming, RadioReport, Report};
use crate::scenario::Scenario;
use crate::types::{Nanos, seconds};

/// Rounding to eight bits leaves this much noise over a HackRF's whole band.
const HACKRF_ROUNDING_DBFS: f64 = -49.9;

/// Above this, the noise leaves OFDM's peaks and the fastest rates too little room.
const MAX_NOISE_DBFS: f32 = -30.0;

const MAX_BUSY_SHARE: f64 = 0.05;

/// The rate is measured over a few reads, so it is only roughly known.
const MIN_RATE_SHARE: f64 = 0.9;

/// Half of the carrier offset that GFSK can follow, as a share of the modem's rate.
const MAX_OFFSET_SHARE: f64 = 1.0 / 16.0;

/// Ten probes do not show the longest turnaround of a long run.
const TURNAROUND_MARGIN: f64 = 1.2;

pub(super) fn advise(report: &Report, scenario: &Scenario) -> Vec<String> {
    let devices = &scenario.radio.devices;
    let mut advice = Vec::new();
    for (node, (radio, config)) in report.radios.iter().zip(devices).enumerate() {
        let mut found = on_radio(radio, config);
        let incoming = || (report.links.iter()).filter(|link| usize::from(link.to) == node);
        if incoming().count() > 0 && incoming().all(|link| link.received == 0) {
            found.push(
                "heard nobody. Check the antennas or cables, and that a USRP's RX2 port is \
                 connected; then raise the senders' tx_gains_db by 6 dB at a time."
                    .into(),
            );
        }
        advice.extend(found.iter().map(|text| format!("Radio {node} {text}")));
    }
    for link in report.links.iter().filter(|link| link.received > 0) {
        advice.extend(on_link(link, scenario));
    }
    advice
}

fn on_radio(radio: &RadioReport, config: &Config) -> Vec<String> {
    let Some(noise_dbfs) = radio.noise_dbfs.filter(|_| radio.outages == 0) else {
        return vec![
            "stalled or gave no samples. Try another cable, and a USB port without a hub.".into(),
        ];
    };
    let in_channel_db = 10.0 * (config.width_hz / radio.sample_rate_hz).log10();
    let is_deaf = config.profile() == Profile::HackRf
        && f64::from(noise_dbfs) < HACKRF_ROUNDING_DBFS + in_channel_db + 3.0;
    let has_dc = config.profile() != Profile::Usrp
        && config.offset_hz.abs() < config.width_hz / 2.0
        && radio.dc_dbfs > Some(noise_dbfs);
    let checks = [
        (
            radio.overflows > 0 || radio.sustained_rate_hz < MIN_RATE_SHARE * radio.sample_rate_hz,
            "loses samples. Use a release build, close other programs, give it a USB controller of \
             its own, or lower its sample_rate_hz.",
        ),
        (
            radio.late > 0,
            "was late with some bursts. Close other programs, or raise radio.host_delay_s.",
        ),
        (
            radio.withheld > 0,
            "held some probes back for the duty cycle. They count as lost.",
        ),
        (
            radio.clipped > 0,
            "clips. Lower its rx_gains_db or the senders' tx_gains_db. On a cable, add attenuation \
             first: too much power destroys a receiver.",
        ),
        (
            noise_dbfs > MAX_NOISE_DBFS,
            "has a high noise floor. Lower its rx_gains_db, or try another frequency.",
        ),
        (
            is_deaf,
            "hears little but the rounding of its eight bits. Raise its VGA in rx_gains_db.",
        ),
        (
            radio.busy_share > MAX_BUSY_SHARE,
            "shares the channel with another transmitter. Try another phy.frequency_hz.",
        ),
        (
            has_dc,
            "has its DC spike in the channel. Raise its sample_rate_hz, and leave offset_hz out.",
        ),
    ];
    let found = checks.into_iter().filter(|(holds, _)| *holds);
    found.map(|(_, text)| text.into()).collect()
}

fn on_link(link: &LinkReport, scenario: &Scenario) -> Vec<String> {
    let (from, to, mut advice) = (link.from, link.to, Vec::new());
    let weak_db = f64::from(scenario.radio.mac.link.weak_snr_db);
    if link.snr_db < Some(weak_db) {
        advice.push(format!(
            "The link from {from} to {to} is weak: it needs {weak_db:.0} dB over the noise. Raise the \
             tx_gains_db of {from}, or lower phy.data_rate."
        ));
    } else if link.received + 1 < link.sent {
        advice.push(format!(
            "The link from {from} to {to} loses frames though it is strong. Mend any clipping or \
             lost samples; if it persists, double mac.slot_s and try again."
        ));
    }
    let config = &scenario.radio.devices[usize::from(to)];
    let cfo_hz = link.cfo_hz.unwrap_or(0.0);
    // Each pair once, and towards the lower number.
    if from < to && cfo_hz.abs() > MAX_OFFSET_SHARE * config.width_hz {
        let ppm = config.clock_error_ppm - 1e6 * cfo_hz / config.frequency_hz;
        advice.push(format!(
            "Radios {from} and {to} are {:.1} kHz apart, which is much for this channel. Set \
             radio.node.{to}.clock_error_ppm = {ppm:.1}.",
            cfo_hz.abs() / 1e3
        ));
    }
    advice
}

/// `min_slot` is what the scenario's radios would get unmeasured.
pub(super) fn timing(
    report: &Report,
    scenario: &Scenario,
    min_slot: Nanos,
) -> Option<MeasuredTiming> {
    let worst = report
        .links
        .iter()
        .filter_map(|link| link.worst_turnaround_s);
    let worst_s = worst.reduce(f64::max)?;
    let old_delay_s = scenario.settings.radio.host_delay_s;
    let host_delay_s = match report.radios.iter().any(|radio| radio.late > 0) {
        true => (2.0 * old_delay_s).min(1.0),
        false => old_delay_s,
    };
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
