//! The doctor's findings as text.

use std::fmt::Write;

use hopbench_testbed::doctor::{LinkReport, OptionReport, RadioReport, Report};

/// With `is_written`, the timing is already in a scenario.
pub(super) fn describe(report: &Report, is_written: bool) -> String {
    let mut text: String = report
        .radios
        .iter()
        .enumerate()
        .map(describe_radio)
        .collect();
    text.extend(report.links.iter().map(describe_link));
    if report.links.is_empty() {
        text +=
            "No link was measured. That takes two radios, a frequency and radio.transmit=true.\n";
    }
    text += if report.advice.is_empty() {
        "\nNothing to mend.\n"
    } else {
        "\n"
    };
    text.extend(report.advice.iter().map(|advice| format!("- {advice}\n")));
    if let Some(timing) = report.timing.filter(|_| !is_written) {
        let _ = write!(
            text,
            "\nTiming for your scenario:\n\n[radio]\nhost_delay_s = {}\n\n[mac]\nslot_s = {}\nack_timeout_s = {}\n",
            timing.host_delay_s, timing.slot_s, timing.ack_timeout_s
        );
    }
    if !report.options.is_empty() {
        text += "\nOptions for each HackRF's [[radio.node]]:\n\n";
        text.extend(report.options.iter().map(describe_option));
    }
    text
}

fn describe_option(option: &OptionReport) -> String {
    let turnaround = option
        .turnaround_s
        .map(|s| format!(", turnaround {:.0} ms", s * 1e3));
    format!(
        "sample_rate_hz = {}e6, primed = {}: {}\n  {} of {} frames, {} faults{}, slot {:.1} ms, packets up to {} octets\n",
        option.sample_rate_hz / 1e6,
        option.primed,
        if option.works {
            "works"
        } else {
            "does not work here"
        },
        option.received,
        option.sent,
        option.faults,
        turnaround.unwrap_or_default(),
        option.slot_s * 1e3,
        option.mtu_octets,
    )
}

fn describe_radio((node, radio): (usize, &RadioReport)) -> String {
    let level = |dbfs: Option<f32>| dbfs.map_or("unknown".into(), |dbfs| format!("{dbfs:.1} dBFS"));
    let time = |name, time_s: Option<f64>| time_s.map(|s| format!(", {name} {:.1} ms", s * 1e3));
    format!(
        "Radio {node}: {}\n  noise {}, DC {}, busy {:.1}%, {} samples clipped\n  \
         {:.2} of {:.2} MS/s sustained, {} samples lost, {} overflows\n  {} late bursts{}{}\n",
        radio.device.replace(char::is_control, " "),
        level(radio.noise_dbfs),
        level(radio.dc_dbfs),
        100.0 * radio.busy_share,
        radio.clipped,
        radio.sustained_rate_hz / 1e6,
        radio.sample_rate_hz / 1e6,
        radio.lost_samples,
        radio.overflows,
        radio.late,
        time("needs a lead-in of", radio.lead_in_s).unwrap_or_default(),
        time("turns in", radio.turn_s).unwrap_or_default(),
    )
}

fn describe_link(link: &LinkReport) -> String {
    let figures = || {
        Some(format!(
            ", {:.1} dBFS, SNR {:.1} dB, offset {:+.1} kHz, turnaround {:.0} ms (worst {:.0})",
            link.rssi_dbfs?,
            link.snr_db?,
            link.cfo_hz? / 1e3,
            link.turnaround_s? * 1e3,
            link.worst_turnaround_s? * 1e3,
        ))
    };
    let tone = || {
        Some(format!(
            ", a tone {:.0} dB over the noise",
            link.tone_snr_db?
        ))
    };
    let LinkReport {
        from,
        to,
        sent,
        received,
        ..
    } = link;
    format!(
        "Link {from} to {to}: {received} of {sent} frames{}\n",
        figures().or_else(tone).unwrap_or_default()
    )
}
