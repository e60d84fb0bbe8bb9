//! The stored runs of one experiment.

use super::statistics::Estimate;
use crate::measures::Values;
use crate::plan::Experiment;
use crate::store::{Outcome, Store};

#[derive(Debug)]
pub(super) enum Run {
    Done(Values),
    Failed(String),
    Missing,
}

impl Run {
    pub(super) fn values(&self) -> Option<&Values> {
        match self {
            Self::Done(values) => Some(values),
            _ => None,
        }
    }
}

pub(super) struct Results<'a> {
    pub(super) experiment: &'a Experiment,
    runs: Vec<Run>,
}

impl<'a> Results<'a> {
    pub(super) fn read(store: &Store, experiment: &'a Experiment) -> Self {
        let read = |&run| match store.outcome(run) {
            Some(Outcome::Done { summary, measures }) => Run::Done(Values::new(&summary, measures)),
            Some(Outcome::Failed(reason)) => Run::Failed(reason),
            None => Run::Missing,
        };
        Self {
            experiment,
            runs: experiment.runs.iter().map(read).collect(),
        }
    }

    /// Each with its point and seed.
    pub(super) fn runs(&self) -> impl Iterator<Item = (usize, u64, &Run)> {
        let seeds = &self.experiment.seeds;
        (self.runs.iter().enumerate())
            .map(|(i, run)| (i / seeds.len(), seeds[i % seeds.len()], run))
    }

    /// A measure at a point, for each seed.
    pub(super) fn sample(&self, point: usize, measure: &str) -> Vec<Option<f64>> {
        let seeds = self.experiment.seeds.len();
        let runs = self.runs[point * seeds..][..seeds].iter();
        runs.map(|run| run.values()?.get(measure)).collect()
    }

    pub(super) fn estimate(&self, point: usize, measure: &str) -> Option<Estimate> {
        Estimate::of(self.sample(point, measure).into_iter().flatten())
    }
}
