//! One dimension of a grid: its cases, and the settings of each.

use toml::{Table, Value};

use crate::changes::Changes;
use crate::format::{Vary, repeated};
use crate::measures::{RESERVED_COLUMNS, is_measure};
use crate::plan::{Case, Dimension, Setting};
use hopbench_testbed::ScenarioError;
use hopbench_testbed::internal::require;

const MAX_DIMENSIONS: usize = 8;

pub(crate) fn dimension(
    vary: &Vary,
    earlier: &[Dimension],
    changes: &Changes,
) -> Result<Dimension, ScenarioError> {
    let is_plain = vary.key.is_some() && !vary.values.is_empty() && vary.case.is_empty();
    let has_cases = vary.key.is_none() && vary.values.is_empty() && !vary.case.is_empty();
    let name = vary.name().cloned().filter(|_| is_plain || has_cases);
    let name = name.ok_or_else(|| {
        ScenarioError::at_key("key", "give a key with values, or a name with cases")
    })?;
    require(vary.key.as_deref() != Some("seed"), "key", USE_SEEDS)?;
    let is_taken = earlier.iter().any(|other| other.name == name)
        || RESERVED_COLUMNS.contains(&name.as_str())
        || is_measure(&name);
    require(
        !is_taken,
        "name",
        format_args!("`{name}` already names a column of the results"),
    )?;
    require(
        earlier.len() < MAX_DIMENSIONS,
        "name",
        format_args!("the limit is {MAX_DIMENSIONS} dimensions"),
    )?;

    let asked = changes.vary.iter().rfind(|(other, _)| *other == name);
    let (chosen, source) = match (asked, &vary.quick) {
        (Some((_, list)), _) => (Some(parse_list(list)), "case"),
        (None, Some(quick)) if changes.quick => (Some(quick.clone()), "quick"),
        _ => (None, if is_plain { "values" } else { "case" }),
    };
    let case = |name: &Value, set: Result<_, ScenarioError>| {
        set.map(|set| Case {
            name: name_of(name),
            set,
        })
    };
    let cases: Result<Vec<_>, _> = match (&vary.key, chosen) {
        (Some(key), chosen) => (chosen.as_ref().unwrap_or(&vary.values).iter())
            .map(|value| case(value, flatten_value(key, value)))
            .collect(),
        (None, None) => (vary.case.iter())
            .map(|it| case(&it.name, flatten("", &it.set)))
            .collect(),
        (None, Some(chosen)) => {
            let names: Vec<_> = vary.case.iter().map(|it| name_of(&it.name)).collect();
            let pick = |name: &Value| {
                let i = choose(source, &name_of(name), names.iter().map(String::as_str))?;
                case(name, flatten("", &vary.case[i].set))
            };
            chosen.iter().map(pick).collect()
        }
    };
    let cases = cases?;
    require(!cases.is_empty(), source, "is empty")?;
    if let Some(twice) = repeated(cases.iter().map(|case| &case.name)) {
        return Err(ScenarioError::at_key(
            source,
            format_args!("has `{twice}` twice"),
        ));
    }
    Ok(Dimension {
        label: vary.label.clone().unwrap_or(name.clone()),
        name,
        cases,
    })
}

pub(crate) const USE_SEEDS: &str = "a study takes its seeds from `seeds`";

pub(crate) fn choose<'a>(
    key: &str,
    name: &str,
    names: impl Iterator<Item = &'a str>,
) -> Result<usize, ScenarioError> {
    let names: Vec<_> = names.collect();
    (names.iter().position(|other| *other == name)).ok_or_else(|| {
        let known = match names.is_empty() {
            true => "there are none".into(),
            false => format!("choose from {}", names.join(", ")),
        };
        ScenarioError::at_key(key, format_args!("`{name}` is unknown: {known}"))
    })
}

/// TOML values between commas, or else words.
fn parse_list(text: &str) -> Vec<Value> {
    match format!("[{text}]").parse() {
        Ok(Value::Array(values)) => values,
        _ => (text.split(',').map(str::trim))
            .map(|word| word.parse().unwrap_or_else(|_| word.into()))
            .collect(),
    }
}

/// So that 1 and 1.0 are one case.
pub(crate) fn name_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Float(number) => number.to_string(),
        other => other.to_string(),
    }
}

/// A table changes the keys that it has, and leaves their neighbours alone.
pub(crate) fn flatten(prefix: &str, table: &Table) -> Result<Vec<Setting>, ScenarioError> {
    let mut settings = Vec::new();
    for (key, value) in table {
        settings.extend(flatten_value(&format!("{prefix}{key}"), value)?);
    }
    Ok(settings)
}

fn flatten_value(key: &str, value: &Value) -> Result<Vec<Setting>, ScenarioError> {
    require(key != "seed", key, USE_SEEDS)?;
    match value {
        Value::Table(table) => flatten(&format!("{key}."), table),
        _ => Ok(vec![(key.into(), value.to_string())]),
    }
}
