//! The `[routing]` table: a preset, and the settings that differ from it.

use hopbench_routing::Protocol;
use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::ScenarioError;
use super::typing::{deserialize, unknown};

pub(crate) const DEFAULT_PRESET: &str = "dsr-full";

/// Gives the protocol, and rewrites `table` to hold every setting in force. A key that only other
/// protocols have is left out, so that one scenario can be run with each of them.
pub(crate) fn resolve(table: &mut Table) -> Result<Protocol, ScenarioError> {
    let mut changes = std::mem::take(table);
    let name = changes.remove("protocol").unwrap_or(DEFAULT_PRESET.into());
    let name = name.as_str().map_or(name.to_string(), str::to_lowercase);
    let mut protocol = Protocol::preset(&name).ok_or_else(|| {
        ScenarioError::at_key("protocol", unknown("protocol", &name, Protocol::PRESETS))
    })?;
    table.insert("protocol".into(), name.into());
    table.extend(apply(&mut protocol, &changes)?);

    // Each protocol that has a key checks its value.
    let mut known = Table::new();
    for mut other in Protocol::PRESETS
        .iter()
        .filter_map(|name| Protocol::preset(name))
    {
        if std::mem::discriminant(&other) != std::mem::discriminant(&protocol) {
            let foreign = changes.iter().filter(|(key, _)| !table.contains_key(*key));
            known.extend(apply(
                &mut other,
                &foreign.map(|(k, v)| (k.clone(), v.clone())).collect(),
            )?);
        }
    }
    match changes
        .keys()
        .find(|key| !table.contains_key(*key) && !known.contains_key(*key))
    {
        Some(key) => {
            let keys: Vec<_> = table.keys().map(String::as_str).collect();
            Err(ScenarioError::at_key(key, unknown("key", key, &keys)))
        }
        None => Ok(protocol),
    }
}

/// Changes the settings that the protocol has, and returns them all.
fn apply(protocol: &mut Protocol, changes: &Table) -> Result<Table, ScenarioError> {
    let settings = match protocol {
        Protocol::Aodv(config) => overlay(config, changes),
        Protocol::Champ(config) => overlay(config, changes),
        Protocol::Dsr(config) => overlay(config, changes),
        Protocol::Static(config) => overlay(config, changes),
        _ => Ok(Table::new()),
    }?;
    protocol
        .validate()
        .map_err(|error| ScenarioError::at_key(error.key, error.problem))?;
    Ok(settings)
}

fn overlay<T: Serialize + DeserializeOwned>(
    config: &mut T,
    changes: &Table,
) -> Result<Table, ScenarioError> {
    let as_table = |config: &T| {
        Table::try_from(config).map_err(|error| ScenarioError::at_key("protocol", error))
    };
    let mut settings = as_table(config)?;
    for (key, value) in settings.iter_mut() {
        if let Some(changed) = changes.get(key) {
            value.clone_from(changed);
        }
    }
    *config = deserialize(Value::Table(settings))?;
    as_table(config)
}
