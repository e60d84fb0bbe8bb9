//! The keys of a study file.

use serde::{Deserialize, Serialize};
use toml::{Table, Value};

use crate::ScenarioError;
use crate::scenario::error::{require, within};
use crate::scenario::typing::deserialize;
use crate::scenario::units;

/// The newest version of the study format that this program reads.
const VERSION: i64 = 1;

const MOST_SEEDS: u64 = 10_000;

/// The whole study, or one of its experiments, which inherits what it leaves out.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Level {
    pub(super) name: Option<String>,
    pub(super) title: Option<String>,
    pub(super) description: String,
    pub(super) scenario: Option<String>,
    pub(super) seeds: Option<Seeds>,
    pub(super) census_s: Option<Vec<f64>>,
    pub(super) compare: Option<String>,
    pub(super) baseline: Option<Value>,
    pub(super) x: Option<String>,
    pub(super) set: Table,
    pub(super) vary: Vec<Vary>,
    pub(super) plot: Vec<Plot>,
    pub(super) quick: Option<Quick>,
    pub(super) experiment: Vec<Level>,
}

impl Level {
    /// The version comes first, since a newer file may have keys that are unknown here.
    pub(super) fn read(mut table: Table) -> Result<Self, ScenarioError> {
        let version = table.remove("version").unwrap_or(VERSION.into());
        require(
            (version.as_integer()).is_some_and(|version| (1..=VERSION).contains(&version)),
            "version",
            format_args!("is {version}, but this hopbench reads studies up to version {VERSION}"),
        )?;
        units::resolve(&mut table)?;
        deserialize(table.into())
    }

    pub(super) fn has_quick_form(&self) -> bool {
        self.quick.is_some()
            || self.vary.iter().any(|vary| vary.quick.is_some())
            || self.experiment.iter().any(Self::has_quick_form)
    }
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Quick {
    pub(super) seeds: Option<Seeds>,
    pub(super) set: Table,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "a number of seeds, or a list of seeds")]
pub(super) enum Seeds {
    /// From 1 up to this.
    Count(u64),
    List(Vec<u64>),
}

impl Seeds {
    pub(super) fn list(&self) -> Result<Vec<u64>, ScenarioError> {
        match self {
            Self::Count(count) => {
                within("seeds", *count, 1..=MOST_SEEDS)?;
                Ok((1..=*count).collect())
            }
            Self::List(seeds) => {
                require(
                    (1..=MOST_SEEDS).contains(&(seeds.len() as u64)),
                    "seeds",
                    format_args!("must list from 1 to {MOST_SEEDS} seeds"),
                )?;
                // A repeat would narrow every interval without adding evidence.
                match super::dimension::repeated(seeds) {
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
#[serde(default, deny_unknown_fields)]
pub(super) struct Vary {
    pub(super) name: Option<String>,
    pub(super) label: Option<String>,
    pub(super) key: Option<String>,
    pub(super) values: Vec<Value>,
    pub(super) case: Vec<Case>,
    /// The values, or the names of the cases, for the quick form.
    pub(super) quick: Option<Vec<Value>>,
}

impl Vary {
    pub(super) fn name(&self) -> Option<&String> {
        self.name.as_ref().or(self.key.as_ref())
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Case {
    pub(super) name: Value,
    #[serde(default)]
    pub(super) set: Table,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Plot {
    #[serde(deserialize_with = "one_or_many")]
    pub(crate) y: Vec<String>,
    /// A measure, in place of the experiment's dimension.
    pub(crate) x: Option<String>,
    /// Which of the compared cases to show, if not all.
    pub(crate) cases: Vec<String>,
    pub(crate) label: Option<String>,
    pub(crate) log_x: bool,
    pub(crate) log_y: bool,
}

fn one_or_many<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "the name of a measure, or a list of them")]
    enum Names {
        One(String),
        Many(Vec<String>),
    }
    Ok(match Names::deserialize(input)? {
        Names::One(name) => vec![name],
        Names::Many(names) => names,
    })
}
