//! The `[routing]` table: a preset, and the settings that differ from it.

use std::sync::Arc;

use hopbench_routing::Dialect;
use toml::{Table, Value};

use super::ScenarioError;
use super::protocols::{self, Protocol};
use super::typing::{deserialize, unknown};
use super::versions;

pub(crate) const DEFAULT_PRESET: &str = "dsr-full";
pub(crate) const DEFAULT_DIALECT: &str = "default_dialect";

/// Gives the protocol and the warnings about its keys, and rewrites `table` to hold every setting
/// in force. A key that only other protocols have is left out, so that one scenario can be run
/// with each of them.
pub(crate) fn resolve(
    table: &mut Table,
    version: u32,
) -> Result<(Arc<dyn Protocol>, Vec<String>), ScenarioError> {
    let mut changes = std::mem::take(table);
    let name = changes.remove("protocol").unwrap_or(DEFAULT_PRESET.into());
    let name = name.as_str().map_or(name.to_string(), str::to_lowercase);
    let mut others = protocols::all();
    let Some(place) = others.iter().position(|it| it.presets.contains(&&*name)) else {
        let presets: Vec<_> = others.iter().flat_map(|it| it.presets).copied().collect();
        let mut problem = unknown("protocol", &name, &presets);
        if !problem.ends_with('?') {
            problem += ", or use the program that registers it";
        }
        return Err(ScenarioError::at_key("protocol", problem));
    };
    let (default, dialect) = take_dialects(&mut changes, version)?;
    let (protocol, settings) = (others.remove(place).configure)(&name, dialect, &changes)?;
    let default = Value::try_from(default).expect("a dialect is a name");
    table.insert(DEFAULT_DIALECT.into(), default);
    table.insert("protocol".into(), name.into());
    table.extend(settings);

    let idle = protocol.idle_settings().into_iter();
    let idle = idle.filter(|idle| changes.contains_key(idle.key));
    let warnings = idle.map(|idle| format!("routing.{idle}")).collect();

    // Each protocol that has a key checks its value.
    changes.retain(|key, _| !table.contains_key(key));
    let mut known = Table::new();
    for other in others {
        known.extend((other.configure)(other.presets[0], dialect, &changes)?.1);
    }
    match changes.keys().find(|key| !known.contains_key(*key)) {
        Some(key) => {
            let keys: Vec<_> = table.keys().map(String::as_str).collect();
            Err(ScenarioError::at_key(key, unknown("key", key, &keys)))
        }
        None => Ok((protocol, warnings)),
    }
}

/// Whether a resolved table asks for ns-2's ways, and its protocol follows them.
pub(crate) fn imitates_ns2(table: &Table) -> bool {
    let is_ns2 =
        |value: &Value| deserialize(value.clone()).is_ok_and(|it: Dialect| it == Dialect::Ns2);
    table.get(DEFAULT_DIALECT).is_some_and(is_ns2) && table.get("dialect").is_none_or(is_ns2)
}

/// The default dialect, and the one whose defaults the other keys get.
fn take_dialects(changes: &mut Table, version: u32) -> Result<(Dialect, Dialect), ScenarioError> {
    let default = match (changes.remove(DEFAULT_DIALECT), versions::dialect(version)) {
        (Some(name), _) => deserialize(name)
            .map_err(|error| ScenarioError::at_key(DEFAULT_DIALECT, error.problem))?,
        (None, Some(old)) => return Ok((old, old)),
        (None, None) => Dialect::Rfc,
    };
    // The protocol itself refuses a wrong name.
    let chosen = changes.get("dialect").cloned().map(deserialize);
    Ok((default, chosen.and_then(Result::ok).unwrap_or(default)))
}
