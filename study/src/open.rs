//! Opening a study with the command line's changes, and the scenario of each of its runs.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use toml::Value;

use crate::changes::Changes;
use crate::dimension::{USE_SEEDS, choose};
use crate::error::Error;
use crate::format::Level;
use crate::grid::lay_out;
use crate::plan::{self, Experiment, Plan, Setting};
use hopbench_testbed::internal::Document;
use hopbench_testbed::{Scenario, ScenarioError};

const BUILT_IN: &[(&str, &str)] = &[
    ("yu-kedem", include_str!("../configs/studies/yu-kedem.toml")),
    (
        "chuan-kuo",
        include_str!("../configs/studies/chuan-kuo.toml"),
    ),
    ("champ", include_str!("../configs/studies/champ.toml")),
    (
        "rajendran",
        include_str!("../configs/studies/rajendran.toml"),
    ),
    ("ablation", include_str!("../configs/studies/ablation.toml")),
    (
        "conditions",
        include_str!("../configs/studies/conditions.toml"),
    ),
];

/// A study whose own keys are checked. Its scenarios are not yet read.
#[derive(Clone, Debug)]
pub struct Study {
    /// As given on the command line.
    pub(crate) path: PathBuf,
    /// Its experiments have no `runs` yet.
    pub(crate) plan: Plan,
}

impl Study {
    /// The name and TOML text of each built-in study.
    pub fn built_in() -> &'static [(&'static str, &'static str)] {
        BUILT_IN
    }

    /// The JSON Schema of study files.
    pub fn schema() -> &'static str {
        include_str!("../configs/study.schema.json")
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
    pub(crate) fn scenario(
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
pub(crate) fn file_of((key, value): &Setting) -> Option<String> {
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
