//! The three CSV files of a sweep.

use super::csv::{Cell, Sheet, number, text};
use super::results::{Results, Run};
use super::statistics::{Difference, Estimate};
use crate::measures::columns;
use crate::plan::Experiment;

const ESTIMATE: [&str; 5] = ["n", "mean", "sd", "ci95_low", "ci95_high"];

/// With more cases to compare, each is set against the baseline alone.
const MAX_CASES_PAIRED: usize = 12;

pub(super) struct Tables<'a> {
    all: &'a [Results<'a>],
    dimensions: Vec<&'a str>,
    measures: Vec<&'a str>,
}

impl<'a> Tables<'a> {
    pub(super) fn new(all: &'a [Results<'a>]) -> Self {
        let mut dimensions = Vec::new();
        for dimension in all.iter().flat_map(|it| &it.experiment.dimensions) {
            if !dimensions.contains(&dimension.name.as_str()) {
                dimensions.push(&dimension.name);
            }
        }
        let runs = all.iter().flat_map(Results::runs);
        Self {
            all,
            dimensions,
            measures: columns(runs.filter_map(|(.., run)| run.values())),
        }
    }

    /// One row for each run.
    pub(super) fn results(&self) -> Vec<u8> {
        let mut sheet = self.sheet(&[&["seed", "status"], &self.measures[..], &["error"]]);
        for results in self.all {
            for (point, seed, run) in results.runs() {
                let (status, error) = match run {
                    Run::Done(_) => ("ok", ""),
                    Run::Failed(reason) => ("failed", reason.as_str()),
                    Run::Missing => ("missing", ""),
                };
                let value = |name: &&str| number(run.values().and_then(|it| it.get(name)));
                sheet.row(
                    self.place(results.experiment, point)
                        .chain([number(Some(seed)), text(status)])
                        .chain(self.measures.iter().map(value))
                        .chain([text(error)]),
                );
            }
        }
        sheet.finish()
    }

    /// One row for each point and measure.
    pub(super) fn means(&self) -> Vec<u8> {
        let mut sheet = self.sheet(&[&["measure"], &ESTIMATE]);
        for results in self.all {
            for point in 0..results.experiment.points() {
                for measure in &self.measures {
                    if let Some(estimate) = results.estimate(point, measure) {
                        let place = self.place(results.experiment, point);
                        sheet.row(place.chain([text(measure)]).chain(cells(estimate)));
                    }
                }
            }
        }
        sheet.finish()
    }

    /// One row for each measure and pair of compared cases, and for each measure that shares a
    /// plot with the one that comes first there.
    pub(super) fn differences(&self) -> Vec<u8> {
        let names = ["measure", "baseline", "baseline_measure"];
        let mut sheet = self.sheet(&[&names, &ESTIMATE, &["relative"]]);
        for results in self.all {
            let experiment = results.experiment;
            let mut alike: Vec<_> = (experiment.plots.iter())
                .flat_map(|plot| plot.y[1..].iter().map(|y| (y.as_str(), plot.y[0].as_str())))
                .collect();
            alike.sort_unstable();
            alike.dedup();
            for point in 0..experiment.points() {
                let between_cases = (baselines(experiment, point).into_iter())
                    .flat_map(|other| self.measures.iter().map(move |&it| (it, other, it)));
                let between_measures = alike.iter().map(|&(one, other)| (one, point, other));
                for (measure, other, other_measure) in between_cases.chain(between_measures) {
                    let (sample, baseline) = (
                        results.sample(point, measure),
                        results.sample(other, other_measure),
                    );
                    let Some(difference) = Difference::of(&sample, &baseline) else {
                        continue;
                    };
                    let case = experiment.compare.map(|it| experiment.case(other, it));
                    let names = [measure, case.map_or("", |it| &it.name), other_measure];
                    sheet.row(
                        self.place(experiment, point)
                            .chain(names.map(text))
                            .chain(cells(difference.estimate))
                            .chain([number(difference.relative)]),
                    );
                }
            }
        }
        sheet.finish()
    }

    fn sheet(&self, rest: &[&[&str]]) -> Sheet {
        Sheet::new([&["experiment"], &self.dimensions[..], &rest.concat()].concat())
    }

    fn place(&self, experiment: &Experiment, point: usize) -> impl Iterator<Item = Cell> {
        let case = move |name: &&str| {
            let found = (experiment.dimensions.iter()).position(|it| it.name == *name);
            text(found.map_or("", |dimension| &experiment.case(point, dimension).name))
        };
        std::iter::once(text(&experiment.name)).chain(self.dimensions.iter().map(case))
    }
}

/// The points that a point is set against: the baseline, and the cases listed before its own.
fn baselines(experiment: &Experiment, point: usize) -> Vec<usize> {
    let Some(compare) = experiment.compare else {
        return Vec::new();
    };
    let (own, stride) = (experiment.place(point, compare), experiment.stride(compare));
    let baseline = experiment.baseline;
    let is_few = experiment.dimensions[compare].cases.len() <= MAX_CASES_PAIRED;
    let earlier = (0..if is_few { own } else { 0 }).filter(|&case| case != baseline);
    (std::iter::once(baseline).chain(earlier))
        .filter(|_| own != baseline)
        .map(|case| point - own * stride + case * stride)
        .collect()
}

fn cells(estimate: Estimate) -> [Cell; 5] {
    let interval = estimate.interval();
    [
        number(Some(estimate.count)),
        number(Some(estimate.mean)),
        number(estimate.deviation),
        number(interval.map(|[low, _]| low)),
        number(interval.map(|[_, high]| high)),
    ]
}
