//! Opening a study with the command line's changes, and the scenario of each of its runs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use toml::Value;

use super::Error;
use super::dimension::{USE_SEEDS, choose};
use super::format::Level;
use super::grid::lay_out;
use super::plan::{self, Experiment, Plan, Setting};
use crate::scenario::document::Document;
use crate::{Scenario, ScenarioError};

const BUILT_IN: &[(&str, &str)] = &[
    (
        "yu-kedem",
        include_str!("../../configs/studies/yu-kedem.toml"),
    ),
    (
        "chuan-kuo",
        include_str!("../../configs/studies/chuan-kuo.toml"),
    ),
    ("champ", include_str!("../../configs/studies/champ.toml")),
    (
        "rajendran",
        include_str!("../../configs/studies/rajendran.toml"),
    ),
    (
        "ablation",
        include_str!("../../configs/studies/ablation.toml"),
    ),
];

/// What the command line changes in a study.
#[derive(Clone, Debug, Default)]
pub struct Changes {
    /// Take the quick form.
    pub quick: bool,
    /// Run seeds 1 to this.
    pub seeds: Option<u64>,
    /// Keys and values for every run.
    pub set: Vec<(String, String)>,
    /// Dimensions, each with values or names of cases between commas.
    pub vary: Vec<(String, String)>,
    /// The experiments to run, or none for all.
    pub experiments: Vec<String>,
}

impl Changes {
    fn arguments(&self) -> Vec<String> {
        let pairs = |flag, pairs: &[Setting]| -> Vec<_> {
            let argument = |(key, value): &Setting| format!("--{flag}={key}={value}");
            pairs.iter().map(argument).collect()
        };
        (self.quick.then(|| "--quick".into()).into_iter())
            .chain(self.seeds.map(|seeds| format!("--seeds={seeds}")))
            .chain(pairs("set", &self.set))
            .chain(pairs("vary", &self.vary))
            .chain((self.experiments.iter()).map(|name| format!("--experiment={name}")))
            .collect()
    }
}

/// A study whose own keys are checked. Its scenarios are not yet read.
#[derive(Clone, Debug)]
pub struct Study {
    /// As given on the command line.
    pub(super) path: PathBuf,
    /// Its experiments have no `runs` yet.
    pub(super) plan: Plan,
}

impl Study {
    /// The name and TOML text of each built-in study.
    pub fn built_in() -> &'static [(&'static str, &'static str)] {
        BUILT_IN
    }

    /// The JSON Schema of study files.
    pub fn schema() -> &'static str {
        include_str!("../../configs/study.schema.json")
    }

    /// Reads a file or, if there is no file of that name, a built-in study.
    pub fn open(path: &Path, changes: &Changes) -> Result<Self, Error> {
        let document = Document::open(path, BUILT_IN, "study")?;
        let (study, experiments) = (document.table(&[]))
            .and_then(Level::read)
            .and_then(|study| lay_out(&study, changes).map(|experiments| (study, experiments)))
            .map_err(|error| document.locate(error, &[]))?;
        check_changes(&study, &experiments, changes).map_err(Error::BadInput)?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        Ok(Self {
            path: path.into(),
            plan: Plan {
                version: plan::VERSION,
                program: env!("CARGO_PKG_VERSION").into(),
                title: (study.title.or(study.name)).unwrap_or(stem.into()),
                description: study.description,
                text: document.text,
                arguments: changes.arguments(),
                experiments,
            },
        })
    }

    /// The scenario of one run, with its files as they are now.
    pub(super) fn scenario(
        &self,
        experiment: &Experiment,
        point: usize,
        seed: u64,
    ) -> Result<Scenario, ScenarioError> {
        let directory = self.path.parent().unwrap_or(Path::new(""));
        let seed = seed.to_string();
        let settings: Vec<_> = (experiment.settings(point))
            .map(|setting| match file_of(setting) {
                Some(file) => {
                    let file = file.replace("{seed}", &seed);
                    let path = match self.is_from_command_line(setting) {
                        true => file.into(),
                        false => directory.join(file),
                    };
                    let path = Value::from(path.to_string_lossy().as_ref());
                    (setting.0.as_str(), path.to_string())
                }
                None => (setting.0.as_str(), setting.1.clone()),
            })
            .collect();
        let overrides: Vec<_> = (settings.iter())
            .map(|(key, value)| (*key, value.as_str()))
            .chain([("seed", seed.as_str())])
            .collect();
        let beside = directory.join(&experiment.scenario);
        let built_in = (Scenario::built_in().iter()).find(|(name, _)| *name == experiment.scenario);
        // A built-in study means the built-in scenario, whatever files lie around.
        match built_in {
            Some((_, text)) if !self.path.is_file() || !beside.is_file() => {
                Scenario::parse(text, &overrides)
            }
            _ => Scenario::open(beside, &overrides),
        }
    }

    /// Paths in arguments are relative to the working directory, and not to the study.
    fn is_from_command_line(&self, (key, value): &Setting) -> bool {
        let (set, vary) = (format!("--set={key}={value}"), format!("--vary={key}="));
        (self.plan.arguments.iter()).any(|argument| *argument == set || argument.starts_with(&vary))
    }
}

/// The path, if the setting names a file.
pub(super) fn file_of((key, value): &Setting) -> Option<String> {
    key.ends_with(".file").then(|| match value.parse() {
        Ok(Value::String(path)) => path,
        _ => value.clone(),
    })
}

/// An argument that would have no effect is a mistake.
fn check_changes(
    study: &Level,
    experiments: &[Experiment],
    changes: &Changes,
) -> Result<(), String> {
    if changes.quick && !study.has_quick_form() {
        return Err("--quick: the study has no quick form".into());
    }
    for name in &changes.experiments {
        let names = study.experiment.iter().filter_map(|it| it.name.as_deref());
        choose("--experiment", name, names).map_err(|error| error.to_string())?;
    }
    let dimensions = || experiments.iter().flat_map(|it| &it.dimensions);
    for (name, _) in &changes.vary {
        let names: BTreeSet<_> = dimensions().map(|it| it.name.as_str()).collect();
        choose("--vary", name, names.into_iter()).map_err(|error| error.to_string())?;
    }
    match changes.set.iter().any(|(key, _)| key == "seed") {
        true => Err(format!("--set seed: {USE_SEEDS}")),
        false => Ok(()),
    }
}
