//! `hopbench run`: a scenario to its end, without a window.

use std::time::Instant;

use hopbench_testbed::{FlowSummary, Scenario, Simulation, Summary};
use indicatif::{ProgressBar, ProgressStyle};

use crate::failure::{Failure, note};
use crate::speed::Speed;
use crate::{guard, keeping, radios, scenario};

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// With more flows than this, only `--json` lists them.
const MAX_FLOWS_SHOWN: usize = 10;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[command(flatten)]
    scenario: scenario::Args,
    #[command(flatten)]
    outputs: Outputs,
}

#[derive(Debug, Default, clap::Args)]
pub(crate) struct Outputs {
    #[command(flatten)]
    keeping: keeping::Args,
    /// Simulated seconds to a second of the wall clock, for watching [default: as fast as it can]
    #[arg(long, value_name = "X")]
    speed: Option<Speed>,
    /// Print the figures as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    headless(&args.scenario.open()?, &args.outputs)
}

pub(crate) fn headless(scenario: &Scenario, outputs: &Outputs) -> Result<(), Failure> {
    let mut simulation = match scenario.is_live() || outputs.keeping.asks_for_files() {
        true => Simulation::new(scenario),
        false => Simulation::for_figures(scenario),
    };
    scenario::warn(scenario);
    if scenario.is_live() {
        guard::install(guard::Then::Tell);
        (simulation.open_interfaces()).map_err(|error| Failure::Failed(error.to_string()))?;
        simulation.open_radios()?;
    }
    let mut watch = outputs.keeping.start(scenario, &mut simulation)?;
    let seconds = scenario.duration().div_ceil(NANOS_PER_SECOND);
    // The bar shows only on a terminal.
    let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} s, {eta} left{msg}");
    let bar = ProgressBar::new(seconds).with_style(style.expect("the template is valid"));
    let began = Instant::now();
    while simulation.now() < scenario.duration() && !guard::is_interrupted() {
        let until = watch.switch_recording(&mut simulation)?;
        simulation.run_until(
            until.min(simulation.now() + NANOS_PER_SECOND / 10),
            |event| {
                if let Some(news) = radios::news(event) {
                    bar.suspend(|| note(news));
                }
            },
        );
        if let Some(speed) = outputs.speed {
            speed.wait(began, simulation.now());
        }
        bar.set_position(simulation.now() / NANOS_PER_SECOND);
        if !watch.may_go_on(&simulation, &bar) {
            break;
        }
    }
    bar.finish_and_clear();
    keeping::finish(&mut simulation)?;
    let summary = simulation.summary();
    scenario::print(&match outputs.json {
        true => serde_json::to_string(&summary).expect("every key is a name") + "\n",
        false => describe(&summary),
    })?;
    if let Some((host, reason)) = summary.hosts_lost.first_key_value() {
        let reason = reason.replace(char::is_control, " ");
        return Err(Failure::Failed(format!("host {host} was lost: {reason}")));
    }
    guard::check()
}

/// One figure a line. Those that the run gives no ground for are left out.
fn describe(summary: &Summary) -> String {
    let Summary {
        sent,
        delivered,
        routing_tx,
        ..
    } = summary;
    let percent = |share: Option<f64>| share.map(|share| format!("{:.1}%", 100.0 * share));
    let cause = |(cause, count)| {
        format!(
            "{count} {}",
            serde_json::json!(cause).as_str().unwrap_or_default()
        )
    };
    let dropped: Vec<_> = summary.dropped.iter().map(cause).collect();
    let latency = summary
        .latency_ms
        .zip(summary.latency_p50_ms)
        .zip(summary.latency_p95_ms);
    let figures = [
        (
            "Delivered",
            Some(format!(
                "{delivered} of {sent} packets ({:.1}%) in {} s",
                100.0 * summary.pdr,
                summary.time_s
            )),
        ),
        (
            "Link loss",
            summary
                .emulated_loss
                .then(|| "emulated, on top of the radios' own".into()),
        ),
        ("In flight", Some(summary.in_flight.to_string())),
        (
            "Dropped",
            Some(if dropped.is_empty() {
                "0".into()
            } else {
                dropped.join(", ")
            }),
        ),
        (
            "Latency",
            latency.map(|((mean, median), p95)| {
                format!(
                    "{mean:.1} ms mean, {median:.1} ms median, {p95:.1} ms at the 95th percentile"
                )
            }),
        ),
        ("Hops", summary.mean_hops.map(|hops| format!("{hops:.2}"))),
        (
            "Path stretch",
            summary.path_stretch.map(|stretch| format!("{stretch:.2}")),
        ),
        ("Routing packets", Some(routing_tx.to_string())),
        (
            "Overhead",
            summary
                .overhead
                .zip(summary.overhead_octets)
                .map(|(packets, octets)| {
                    format!("{packets:.2} packets and {octets:.0} octets per packet delivered")
                }),
        ),
        (
            "Unroutable",
            (summary.unroutable > 0).then(|| summary.unroutable.to_string()),
        ),
        ("Salvaged", Some(summary.salvaged.to_string())),
        ("Valid routes", percent(summary.route_validity)),
        ("Good cache replies", percent(summary.good_cache_replies)),
        ("Out of order", percent(summary.out_of_order)),
        (
            "TCP goodput",
            summary
                .tcp_goodput_kbps
                .map(|kbps| format!("{kbps:.1} kb/s")),
        ),
    ];
    let lines = figures
        .into_iter()
        .filter_map(|(name, value)| Some(format!("{name:20}{}\n", value?)));
    let flows = summary
        .flows
        .iter()
        .filter(|_| summary.flows.len() <= MAX_FLOWS_SHOWN);
    let radios = summary.radios.iter().map(radios::describe);
    lines
        .chain(flows.map(describe_flow))
        .chain(radios)
        .collect()
}

fn describe_flow(flow: &FlowSummary) -> String {
    let name = format!("Flow {} to {}", flow.source, flow.destination);
    let round_trip = flow
        .round_trip_ms
        .map(|ms| format!(", {ms:.1} ms round trip"))
        .unwrap_or_default();
    let kbps = flow.goodput_kbps.unwrap_or(0.0);
    format!(
        "{name:20}{} of {} packets, {kbps:.1} kb/s{round_trip}\n",
        flow.delivered, flow.sent
    )
}
