//! `hopbench doctor`: measures the radios, and says what to change.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::Duration;

use hopbench_testbed::Scenario;
use hopbench_testbed::doctor::{self, LinkReport, OptionReport, RadioReport, Report};

use crate::failure::Failure;
use crate::{devices, guard, scenario};

/// Where the ready scenarios are. It serves only for listening.
const FREQUENCY: &str = "phy.frequency_hz = 2478e6\n";

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A scenario on radios. Without it: every HackRF and B200 on USB. Links are measured only with
    /// a frequency and radio.transmit=true
    scenario: Option<PathBuf>,
    #[command(flatten)]
    changes: scenario::Changes,
    /// Listen for this long before any frame is sent
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse_span)]
    listen: Duration,
    /// Also try every HackRF at 20 MS/s and primed, and measure what each gains
    #[arg(long)]
    options: bool,
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,
}

fn parse_span(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|s| (0.5..=30.0).contains(s));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected 0.5 to 30")
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let scenario = match &args.scenario {
        Some(path) => args.changes.open(path)?,
        None => all_plugged_in(&args.changes)?,
    };
    scenario::warn(&scenario);
    guard::install(guard::Then::Exit);
    let mut report = doctor::examine(&scenario, args.listen)?;
    if args.options {
        report.options = doctor::try_options(&scenario, &report)?;
    }
    guard::check()?;
    scenario::print(&match args.json {
        true => serde_json::to_string(&report).expect("every key is a name") + "\n",
        false => describe(&report),
    })
}

fn all_plugged_in(changes: &scenario::Changes) -> Result<Scenario, Failure> {
    let found = devices::find(&devices::ON_USB)?;
    if found.is_empty() {
        return Err(Failure::Failed(devices::NONE_FOUND.into()));
    }
    let nodes = found
        .iter()
        .map(|one| format!("[[radio.node]]\n{}\n", devices::line(one)));
    let nodes: String = nodes.collect();
    changes.with_overrides(|overrides| {
        let may_transmit = |(key, _): &(&str, &str)| ["radio", "radio.transmit"].contains(key);
        let frequency = if overrides.iter().any(may_transmit) {
            ""
        } else {
            FREQUENCY
        };
        Scenario::parse(&format!("medium = 'radio'\n{frequency}{nodes}"), overrides).map_err(
            |mut error| {
                // The user has no such file to look in.
                (error.file, error.line) = (None, None);
                Failure::BadInput(error.to_string())
            },
        )
    })
}

fn describe(report: &Report) -> String {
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
    if let Some(timing) = report.timing {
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
    format!(
        "Radio {node}: {}\n  noise {}, DC {}, busy {:.1}%, {} samples clipped\n  \
         {:.2} of {:.2} MS/s sustained, {} overflows, {} late bursts\n",
        radio.device.replace(char::is_control, " "),
        level(radio.noise_dbfs),
        level(radio.dc_dbfs),
        100.0 * radio.busy_share,
        radio.clipped,
        radio.sustained_rate_hz / 1e6,
        radio.sample_rate_hz / 1e6,
        radio.overflows,
        radio.late,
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
    let LinkReport {
        from,
        to,
        sent,
        received,
        ..
    } = link;
    format!(
        "Link {from} to {to}: {received} of {sent} frames{}\n",
        figures().unwrap_or_default()
    )
}
