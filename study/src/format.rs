//! The keys of a study file. Their comments become the JSON Schema and `docs/settings.md`.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use hopbench_testbed::ScenarioError;
use hopbench_testbed::internal::{deserialize, require, resolve_units, within};

/// The newest version of the study format that this program reads.
pub(crate) const VERSION: u32 = 1;

const MAX_SEEDS: u64 = 10_000;

/// The whole study, or one of its experiments, which inherits what it leaves out.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Level {
    /// Of an experiment, which needs one.
    pub(crate) name: Option<String>,
    /// For the page. By default the file's name.
    pub(crate) title: Option<String>,
    /// For the page.
    pub(crate) description: String,
    /// A built-in scenario or a file, on the `packet` or the `iq` medium.
    pub(crate) scenario: Option<String>,
    /// N for seeds 1 to N, or a list. By default 5.
    pub(crate) seeds: Option<Seeds>,
    /// Times for a census of routes.
    pub(crate) census_s: Option<Vec<f64>>,
    /// The dimension that gives the curves. By default the one that sets `routing.protocol`, else
    /// the first but `x`.
    pub(crate) compare: Option<String>,
    /// The compared case that the others are set against. By default the first.
    #[cfg_attr(test, schemars(with = "Option<serde_json::Value>"))]
    pub(crate) baseline: Option<Value>,
    /// The dimension along the curves. By default the first other one of numbers. The remaining
    /// ones give panels.
    pub(crate) x: Option<String>,
    /// Scenario keys for every run. A table changes only the keys that it has. A list is replaced
    /// whole, and a number picks one item of it.
    #[cfg_attr(test, schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    pub(crate) set: Table,
    /// One dimension of the grid: `values` of a `key`, or a `name` with cases.
    pub(crate) vary: Vec<Vary>,
    /// One plot. By default they show delivery, latency, overhead, good cache replies and TCP
    /// goodput.
    pub(crate) plot: Vec<Plot>,
    /// What changes under `--quick`.
    pub(crate) quick: Option<Quick>,
    /// One of several grids in a study. It has a `name` and any of the study's keys but `version`,
    /// and inherits the rest.
    pub(crate) experiment: Vec<Level>,
}

impl Level {
    /// The version comes first, since a newer file may have keys that are unknown here.
    pub(crate) fn read(mut table: Table) -> Result<Self, ScenarioError> {
        let version: u32 = deserialize(table.remove("version").unwrap_or(VERSION.into()))
            .map_err(|error| ScenarioError::at_key("version", error.problem))?;
        require(
            (1..=VERSION).contains(&version),
            "version",
            format_args!("is {version}, but this hopbench reads studies up to version {VERSION}"),
        )?;
        resolve_units(&mut table)?;
        deserialize(table.into())
    }

    pub(crate) fn has_quick_form(&self) -> bool {
        self.quick.is_some()
            || self.vary.iter().any(|vary| vary.quick.is_some())
            || self.experiment.iter().any(Self::has_quick_form)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Quick {
    /// In place of the study's.
    pub(crate) seeds: Option<Seeds>,
    /// Scenario keys, which apply after all others.
    #[cfg_attr(test, schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    pub(crate) set: Table,
}

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "a number of seeds, or a list of seeds")]
pub(crate) enum Seeds {
    /// From 1 up to this.
    Count(u64),
    List(Vec<u64>),
}

impl Seeds {
    pub(crate) fn list(&self) -> Result<Vec<u64>, ScenarioError> {
        match self {
            Self::Count(count) => {
                within("seeds", *count, 1..=MAX_SEEDS)?;
                Ok((1..=*count).collect())
            }
            Self::List(seeds) => {
                require(
                    (1..=MAX_SEEDS).contains(&(seeds.len() as u64)),
                    "seeds",
                    format_args!("must list from 1 to {MAX_SEEDS} seeds"),
                )?;
                // A repeat would narrow every interval without adding evidence.
                match repeated(seeds) {
                    Some(seed) => Err(ScenarioError::at_key(
                        "seeds",
                        format_args!("has {seed} twice"),
                    )),
                    None => Ok(seeds.clone()),
                }
            }
        }
    }
}

/// One dimension of the grid: `values` of a `key`, or a `name` with cases.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Vary {
    /// Of its column. By default the `key`.
    pub(crate) name: Option<String>,
    /// For plots.
    pub(crate) label: Option<String>,
    /// The scenario key that it changes.
    pub(crate) key: Option<String>,
    /// The key's values.
    #[cfg_attr(test, schemars(with = "Vec<serde_json::Value>"))]
    pub(crate) values: Vec<Value>,
    /// A named case, which can set several keys.
    pub(crate) case: Vec<Case>,
    /// The values, or the names of the cases, for the quick form.
    #[cfg_attr(test, schemars(with = "Option<Vec<serde_json::Value>>"))]
    pub(crate) quick: Option<Vec<Value>>,
}

impl Vary {
    pub(crate) fn name(&self) -> Option<&String> {
        self.name.as_ref().or(self.key.as_ref())
    }
}

#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Case {
    /// Text or a number.
    #[cfg_attr(test, schemars(with = "serde_json::Value"))]
    pub(crate) name: Value,
    /// Scenario keys.
    #[serde(default)]
    #[cfg_attr(test, schemars(with = "serde_json::Map<String, serde_json::Value>"))]
    pub(crate) set: Table,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Plot {
    /// A measure, or a list of measures in one unit.
    #[serde(deserialize_with = "one_or_many")]
    #[cfg_attr(test, schemars(with = "Names"))]
    pub(crate) y: Vec<String>,
    /// A measure for the horizontal axis, for one cost against another. Such a plot has no
    /// differences.
    pub(crate) x: Option<String>,
    /// Which of the compared cases to show, if not all.
    pub(crate) cases: Vec<String>,
    /// In place of the measure's own.
    pub(crate) label: Option<String>,
    /// A logarithmic horizontal axis, if all its values are above zero.
    pub(crate) log_x: bool,
    /// A logarithmic vertical axis, if all its values are above zero.
    pub(crate) log_y: bool,
}

#[derive(Deserialize)]
#[cfg_attr(test, derive(schemars::JsonSchema))]
#[serde(untagged, expecting = "the name of a measure, or a list of them")]
enum Names {
    One(String),
    Many(Vec<String>),
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    Ok(match Names::deserialize(input)? {
        Names::One(name) => vec![name],
        Names::Many(names) => names,
    })
}

pub(crate) fn repeated<T: Ord + Copy>(items: impl IntoIterator<Item = T>) -> Option<T> {
    let mut seen = std::collections::BTreeSet::new();
    items.into_iter().find(|item| !seen.insert(*item))
}
