//! A study with its grid laid out. A sweep keeps it as `sweep.json`, and a report needs no more.

use serde::{Deserialize, Serialize};

pub(crate) use crate::fingerprint::Fingerprint;
pub(crate) use crate::format::Plot;

/// The version of the files in a sweep's directory.
pub(crate) const VERSION: u32 = 1;

/// A dotted key, and its value as `--set` takes it.
pub(crate) type Setting = (String, String);

/// Paths are as the study wrote them, so that shards agree wherever they keep the study.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub(crate) version: u32,
    /// The release of hopbench that made the runs.
    pub(crate) program: String,
    pub(crate) title: String,
    pub(crate) description: String,
    /// The study's text, and the arguments that changed it.
    pub(crate) text: String,
    pub(crate) arguments: Vec<String>,
    pub(crate) experiments: Vec<Experiment>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Experiment {
    /// Empty in a study that has no `[[experiment]]`.
    pub(crate) name: String,
    pub(crate) title: String,
    pub(crate) description: String,
    pub(crate) scenario: String,
    pub(crate) seeds: Vec<u64>,
    pub(crate) census_s: Vec<f64>,
    pub(crate) set: Vec<Setting>,
    pub(crate) dimensions: Vec<Dimension>,
    /// From the quick form and the command line. They win over the cases.
    pub(crate) overrides: Vec<Setting>,
    /// The dimension that gives the curves, and its case that the others are set against.
    pub(crate) compare: Option<usize>,
    pub(crate) baseline: usize,
    /// The dimension along each curve. The remaining ones give panels.
    pub(crate) x: Option<usize>,
    pub(crate) plots: Vec<Plot>,
    /// For each point in turn, one for each seed.
    pub(crate) runs: Vec<Fingerprint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Dimension {
    pub(crate) name: String,
    pub(crate) label: String,
    pub(crate) cases: Vec<Case>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Case {
    pub(crate) name: String,
    pub(crate) set: Vec<Setting>,
}

impl Dimension {
    /// The names of its cases, if all are numbers.
    pub(crate) fn numbers(&self) -> Option<Vec<f64>> {
        let number = |case: &Case| case.name.parse().ok().filter(|x: &f64| x.is_finite());
        self.cases.iter().map(number).collect()
    }
}

impl Experiment {
    /// Points are numbered with the last dimension changing fastest.
    pub(crate) fn points(&self) -> usize {
        (self.dimensions.iter()).fold(1, |count, dimension| {
            count.saturating_mul(dimension.cases.len())
        })
    }

    /// How far apart two points are that differ by one case of a dimension.
    pub(crate) fn stride(&self, dimension: usize) -> usize {
        let later = &self.dimensions[dimension + 1..];
        later.iter().map(|other| other.cases.len()).product()
    }

    /// Which case of a dimension a point has.
    pub(crate) fn place(&self, point: usize, dimension: usize) -> usize {
        point / self.stride(dimension) % self.dimensions[dimension].cases.len()
    }

    pub(crate) fn case(&self, point: usize, dimension: usize) -> &Case {
        &self.dimensions[dimension].cases[self.place(point, dimension)]
    }

    /// A point's changes to the scenario. Later ones win.
    pub(crate) fn settings(&self, point: usize) -> impl Iterator<Item = &Setting> {
        let varied = (0..self.dimensions.len()).flat_map(move |i| &self.case(point, i).set);
        self.set.iter().chain(varied).chain(&self.overrides)
    }

    /// Names a run in messages.
    pub(crate) fn describe(&self, point: usize, seed: u64) -> String {
        let cases = (self.dimensions.iter().enumerate())
            .map(|(i, dimension)| format!("{} = {}", dimension.name, self.case(point, i).name));
        let parts: Vec<_> = std::iter::once(self.name.clone())
            .filter(|name| !name.is_empty())
            .chain(cases)
            .chain([format!("seed {seed}")])
            .collect();
        parts.join(", ")
    }

    /// Whether its indices are in range, which a file from disk does not promise.
    pub(crate) fn is_sound(&self) -> bool {
        let cases = |index: Option<usize>| match index {
            Some(index) => self.dimensions.get(index).map_or(0, |it| it.cases.len()),
            None => 1,
        };
        !self.runs.is_empty()
            && self.runs.len() == self.points().saturating_mul(self.seeds.len())
            && self.baseline < cases(self.compare)
            && cases(self.x) > 0
            && (self.x.is_none() || self.x != self.compare)
            && self.plots.iter().all(|plot| !plot.y.is_empty())
    }
}
