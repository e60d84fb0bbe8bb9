//! The report of a sweep.

use std::collections::HashSet;

use super::html::Page;
use super::plots::{MAX_CURVES, MAX_PANELS, Plotter};
use super::results::{Results, Run};
use super::tables::Tables;
use super::{DIFFERENCES, Files, MEANS, RESULTS, Reported};
use crate::error::Error;
use crate::plan::{Experiment, Plot, Setting};
use crate::store::Store;

/// For a study that names none.
const USUAL_PLOTS: [&str; 5] = [
    "pdr",
    "latency_ms",
    "overhead",
    "good_cache_replies",
    "tcp_goodput_kbps",
];

const MAX_FAILURES_SHOWN: usize = 50;

pub(super) fn report(store: &Store) -> Result<(Files, Reported), Error> {
    let plan = store.plan()?;
    let all: Vec<_> = (plan.experiments.iter())
        .map(|experiment| Results::read(store, experiment))
        .collect();
    let (mut reported, mut failures) = (Reported::default(), Vec::new());
    for results in &all {
        for (point, seed, run) in results.runs() {
            reported.runs += 1;
            match run {
                Run::Done(_) => {}
                Run::Missing => reported.missing += 1,
                Run::Failed(reason) => {
                    let run = results.experiment.describe(point, seed);
                    failures.push(format!("{run}: {reason}"));
                }
            }
        }
    }
    reported.failed = failures.len();
    reported.foreign_runs = store.foreign_runs(&plan);

    let mut page = Page::new(&plan.title);
    page.prose(&plan.description);
    let (runs, failed, missing) = (reported.runs, reported.failed, reported.missing);
    if failed + missing > 0 {
        page.notice(&format!(
            "Incomplete: of {runs} runs, {failed} failed and {missing} are not yet made. The \
             figures leave them out, and the tables give n where seeds are lacking."
        ));
    }
    if failed > 0 {
        failures.truncate(MAX_FAILURES_SHOWN);
        page.folded("Failed runs", |page| page.listing(&failures.join("\n")));
    }
    if !plan.arguments.is_empty() {
        let arguments = plan.arguments.join(" ");
        page.prose(&format!("The study was run with {arguments}."));
    }
    let different: HashSet<_> = plan.experiments.iter().flat_map(|it| &it.runs).collect();
    let shared = match runs - different.len() {
        0 => String::new(),
        count => format!(", of which {count} have the settings of another and share its result"),
    };
    page.prose(&format!(
        "{runs} runs{shared}. Bars and ± are 95% confidence intervals of the mean over seeds, from \
         Student's t. Runs with one seed meet the same movement and load, so differences are \
         taken seed by seed. Each interval stands alone, with no correction for the number of \
         comparisons."
    ));
    if all.len() > 1 {
        page.contents(all.iter().map(|it| it.experiment.title.as_str()));
    }
    let mut styles = Vec::new();
    for results in &all {
        add_experiment(&mut page, results, &mut styles);
    }
    page.section("The study");
    page.folded("Its file", |page| page.listing(&plan.text));

    let tables = Tables::new(&all);
    let footer = format!(
        "Runs by hopbench {}. Beside this page, {RESULTS} has every run, {MEANS} every mean, and \
         {DIFFERENCES} every paired difference.",
        plan.program
    );
    let tables = vec![
        (RESULTS, tables.results()),
        (MEANS, tables.means()),
        (DIFFERENCES, tables.differences()),
    ];
    Ok((page.finish(&footer, tables), reported))
}

fn add_experiment(page: &mut Page, results: &Results, styles: &mut Vec<String>) {
    let experiment = results.experiment;
    page.section(match experiment.title.as_str() {
        "" => "Results",
        title => title,
    });
    page.prose(&experiment.description);
    page.facts(&grid(experiment));
    page.folded("Settings", |page| page.listing(&settings(experiment)));

    let usual = USUAL_PLOTS.map(|name| Plot {
        y: vec![name.into()],
        ..Plot::default()
    });
    let is_chosen = !experiment.plots.is_empty();
    for plot in if is_chosen {
        &experiment.plots
    } else {
        &usual[..]
    } {
        let Some(plotter) = Plotter::new(results, plot, styles) else {
            if is_chosen {
                page.notice(&format!("No run has a value of {}.", plot.y.join(" or ")));
            }
            continue;
        };
        page.heading(&plotter.measure.label);
        if plotter.is_too_large() {
            page.notice(&format!(
                "A plot takes at most {MAX_CURVES} curves and {MAX_PANELS} panels. See {MEANS}."
            ));
            continue;
        }
        let kinds = plotter.kinds().iter();
        page.figures(kinds.clone().flat_map(|&kind| plotter.figures(kind)));
        page.folded("Numbers", |page| {
            kinds.for_each(|&kind| page.table(&plotter.table(kind)));
        });
    }
}

fn grid(experiment: &Experiment) -> Vec<(String, String)> {
    let seeds = &experiment.seeds;
    let seeds = match seeds.len() > 2 && seeds.windows(2).all(|it| it[0] + 1 == it[1]) {
        true => format!("{} to {}", seeds[0], seeds[seeds.len() - 1]),
        false => join(seeds.iter().map(u64::to_string)),
    };
    let dimensions = experiment.dimensions.iter().map(|dimension| {
        let names = dimension.cases.iter().map(|case| case.name.clone());
        (dimension.label.clone(), join(names))
    });
    std::iter::once(("Scenario".into(), experiment.scenario.clone()))
        .chain(dimensions)
        .chain([("Seeds".into(), seeds)])
        .collect()
}

fn join(items: impl Iterator<Item = String>) -> String {
    items.collect::<Vec<_>>().join(", ")
}

/// In the order in which they are applied. A case that is one plain value needs no listing.
fn settings(experiment: &Experiment) -> String {
    let lines = |set: &[Setting]| -> String {
        let line = |(key, value): &Setting| format!("  {key} = {value}\n");
        set.iter().map(line).collect()
    };
    let mut text = format!("Every run\n{}", lines(&experiment.set));
    for dimension in &experiment.dimensions {
        for case in &dimension.cases {
            match &case.set[..] {
                [(key, _)] if *key == dimension.name => {}
                set => text += &format!("{}: {}\n{}", dimension.label, case.name, lines(set)),
            }
        }
    }
    if !experiment.overrides.is_empty() {
        text += &format!("Every run, last\n{}", lines(&experiment.overrides));
    }
    text
}
