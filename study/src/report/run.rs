//! The report of one run. One seed gives no interval, so it shows the run over time instead.

use std::path::Path;

use super::chart::{Axis, Chart, Entry, Kind, Mark, Panel, Ticks};
use super::csv::{Sheet, number, text};
use super::html::{Figure, Page, Table};
use super::scale::digits;
use super::{Files, RESULTS};
use crate::measures::{Measure, Values, columns};
use hopbench_testbed::run_dir::{Error, Point, RunDir};
use hopbench_testbed::{FlowSummary, Summary};

const FLOWS: &str = "flows.csv";
const MAX_FLOWS_SHOWN: usize = 200;

/// The most points on a curve.
const STEPS: f64 = 120.0;

pub(super) fn report(directory: &Path) -> Result<Files, Error> {
    let run = RunDir::open(directory)?;
    let summary = run.summary()?;
    let json = serde_json::to_value(&summary).expect("every key is a name");
    let values = Values::new(&json, Default::default());
    let measures = columns([&values].into_iter());
    // A run on radios or with files that have since gone still has its figures.
    let scenario = run.scenario(&[]).ok();

    let mut page = Page::new(run.name());
    page.prose(scenario.as_ref().map_or("", |it| it.description()));
    if !run.is_finished() {
        page.notice(&format!(
            "This run has not ended in good order. The report covers its first {} s.",
            digits(summary.time_s)
        ));
    }
    page.prose(&format!(
        "One run of {} nodes. One seed gives no confidence interval; a sweep does.",
        run.nodes()
    ));

    page.section("Figures");
    let fact = |name: &&str| {
        let measure = Measure::named(name);
        Some((
            measure.title(),
            digits(measure.factor() * values.get(name)?),
        ))
    };
    page.facts(&measures.iter().filter_map(fact).collect::<Vec<_>>());
    let steps = steps(&run, &summary)?;
    if !steps.is_empty() {
        page.section("Over time");
        page.figures(over_time(&steps));
    }
    if !summary.flows.is_empty() {
        page.section("Flows");
        page.table(&flow_table(&summary.flows));
    }
    if let Some(scenario) = &scenario {
        page.section("The scenario");
        page.folded("Every setting", |page| page.listing(&scenario.to_toml()));
    }

    let mut results = Sheet::new(["scenario"].into_iter().chain(measures.iter().copied()));
    let cells = measures.iter().map(|name| number(values.get(name)));
    results.row([text(run.name())].into_iter().chain(cells));
    let footer = format!("Beside this page, {RESULTS} has these figures and {FLOWS} every flow.");
    let tables = vec![
        (RESULTS, results.finish()),
        (FLOWS, flow_sheet(&summary.flows)),
    ];
    Ok(page.finish(&footer, tables))
}

/// The series at the ends of one step, and the summed latency of what arrived in it.
struct Step {
    from: Point,
    to: Point,
    latency_ms: f64,
}

fn steps(run: &RunDir, summary: &Summary) -> Result<Vec<Step>, Error> {
    // Less than a second holds too few packets for a rate, unless the whole run is short.
    let step_s = match summary.time_s {
        ..10.0 => summary.time_s / 20.0,
        _ => (summary.time_s / STEPS).ceil(),
    };
    let mut steps = Vec::new();
    let (mut from, mut last, mut latency_ms) = (Point::default(), Point::default(), 0.0);
    for point in run.series()? {
        let point = point?;
        let arrived = point.delivered.saturating_sub(last.delivered);
        latency_ms += point.latency_ms.unwrap_or(0.0) * arrived as f64;
        last = point;
        let is_due = point.time_s - from.time_s > step_s * 0.999 || point.time_s == summary.time_s;
        if is_due && point.time_s > from.time_s && point.time_s.is_finite() {
            steps.push(Step {
                from: std::mem::replace(&mut from, point),
                to: point,
                latency_ms: std::mem::take(&mut latency_ms),
            });
        }
    }
    Ok(steps)
}

type Reading<'a> = (&'a str, &'a dyn Fn(&Step) -> Option<f64>);

fn over_time(steps: &[Step]) -> Vec<Figure> {
    let rise = |step: &Step, count: fn(&Point) -> u64| {
        count(&step.to).saturating_sub(count(&step.from)) as f64
    };
    let rate = |count: fn(&Point) -> u64| {
        move |step: &Step| Some(rise(step, count) / (step.to.time_s - step.from.time_s))
    };
    let figure = |name: &str, title: &str, caption: &str, curves: &[Reading]| {
        let curve = |(_, read): &Reading| {
            let mark = |step: &Step| {
                Some(Mark {
                    x: step.to.time_s.into(),
                    y: read(step).filter(|value| value.is_finite())?.into(),
                })
            };
            steps.iter().map(mark).collect()
        };
        let entry = |(style, (name, _)): (usize, &Reading)| Entry {
            name: (*name).into(),
            style,
        };
        Figure {
            chart: Chart {
                title: caption.into(),
                x: Axis::new("Time (s)", Ticks::Linear),
                y: Axis {
                    bounds: [0.0, f64::MAX],
                    ..Axis::new(title, Ticks::Linear)
                },
                legend: curves.iter().enumerate().map(entry).collect(),
                panels: vec![Panel {
                    title: String::new(),
                    curves: curves.iter().map(curve).collect(),
                }],
                columns: 1,
                kind: Kind::Series,
            },
            name: name.into(),
            caption: caption.into(),
        }
    };
    let latency = |step: &Step| Some(step.latency_ms / rise(step, |it| it.delivered));
    vec![
        figure(
            "delivery",
            "Packets per second",
            "Packets from applications.",
            &[
                ("Sent", &rate(|it| it.sent)),
                ("Delivered", &rate(|it| it.delivered)),
            ],
        ),
        figure(
            "latency",
            "Latency (ms)",
            "Latency of the packets that arrived in each step.",
            &[("Mean", &latency)],
        ),
        figure(
            "load",
            "Transmissions per second",
            "What went on the air. Each hop counts.",
            &[
                ("MAC frames", &rate(|it| it.frames_tx)),
                ("Routing packets", &rate(|it| it.routing_tx)),
            ],
        ),
        figure(
            "backlog",
            "Packets",
            "Packets that have not arrived.",
            &[
                ("In flight", &|step| Some(step.to.in_flight as f64)),
                ("Dropped so far", &|step| Some(step.to.dropped as f64)),
            ],
        ),
    ]
}

/// Each figure of a flow, with its column in the CSV file and on the page.
fn flow_figures(flow: Option<&FlowSummary>) -> [(&'static str, &'static str, Option<f64>); 7] {
    let get = |read: fn(&FlowSummary) -> Option<f64>| flow.and_then(read);
    [
        ("source", "Source", get(|it| Some(it.source.into()))),
        (
            "destination",
            "Destination",
            get(|it| Some(it.destination.into())),
        ),
        ("sent", "Sent", get(|it| Some(it.sent as f64))),
        (
            "delivered",
            "Delivered",
            get(|it| Some(it.delivered as f64)),
        ),
        ("latency_ms", "Latency (ms)", get(|it| it.latency_ms)),
        ("goodput_kbps", "Goodput (kb/s)", get(|it| it.goodput_kbps)),
        (
            "round_trip_ms",
            "Round trip (ms)",
            get(|it| it.round_trip_ms),
        ),
    ]
}

fn kind(flow: &FlowSummary) -> String {
    let name = serde_json::json!(flow.kind);
    name.as_str().unwrap_or_default().into()
}

fn flow_sheet(flows: &[FlowSummary]) -> Vec<u8> {
    let names = flow_figures(None).map(|(name, ..)| name);
    let mut sheet = Sheet::new(["flow", "kind"].into_iter().chain(names));
    for (i, flow) in flows.iter().enumerate() {
        let figures = flow_figures(Some(flow)).map(|(.., value)| number(value));
        sheet.row(
            [number(Some(i)), text(&kind(flow))]
                .into_iter()
                .chain(figures),
        );
    }
    sheet.finish()
}

fn flow_table(flows: &[FlowSummary]) -> Table {
    let labels = flow_figures(None).map(|(_, label, _)| label);
    let row = |(i, flow): (usize, &FlowSummary)| {
        let figures = flow_figures(Some(flow)).map(|(.., value)| value.map_or("–".into(), digits));
        let cells = [i.to_string(), kind(flow)].into_iter().chain(figures);
        cells.map(|cell| (cell, false)).collect()
    };
    Table {
        caption: match flows.len() {
            ..=MAX_FLOWS_SHOWN => String::new(),
            all => format!("The first {MAX_FLOWS_SHOWN} of {all} flows."),
        },
        keys: 2,
        header: (["Flow", "Kind"].into_iter().chain(labels).map(Into::into)).collect(),
        rows: (flows.iter().take(MAX_FLOWS_SHOWN).enumerate().map(row)).collect(),
    }
}
