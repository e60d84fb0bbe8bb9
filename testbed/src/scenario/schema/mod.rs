//! The JSON Schema of scenarios. It is made from the types of the settings and committed, so that
//! the program needs no generator. `make settings` renews it.

#[cfg(feature = "schema")]
mod generator;

use std::sync::{Mutex, PoisonError};

use hopbench_routing::{Dialect, Protocol};
use serde_json::{Value, json};

#[cfg(feature = "schema")]
pub(super) use self::generator::routing;
#[cfg(feature = "schema")]
pub use self::generator::{generate, protocol_schemas, scenario_schema};

use super::protocols::{self, Entry};

const COMMITTED: &str = include_str!("../../../configs/scenario.schema.json");

/// The committed schema, with the protocols that the program has registered.
pub(super) fn current() -> &'static str {
    /// How many of those it has. Its text is leaked, once for each at most.
    static LATEST: Mutex<(usize, &str)> = Mutex::new((0, COMMITTED));

    let mut added = protocols::all();
    added.retain(|entry| !Protocol::PRESETS.contains(&entry.presets[0]));
    let mut latest = LATEST.lock().unwrap_or_else(PoisonError::into_inner);
    if latest.0 < added.len() {
        let mut schema: Value = serde_json::from_str(COMMITTED).expect("a test has read it");
        for entry in &added {
            add_protocol(&mut schema["properties"]["routing"]["properties"], entry);
        }
        *latest = (added.len(), format!("{schema:#}\n").leak());
    }
    latest.1
}

/// Its keys' types show in their defaults.
fn add_protocol(keys: &mut Value, entry: &Entry) {
    if let Some(names) = keys["protocol"]["enum"].as_array_mut() {
        names.extend(entry.presets.iter().map(|&name| name.into()));
    }
    let defaults = (entry.configure)(entry.presets[0], Dialect::Ns2, &toml::Table::new());
    for (key, default) in defaults.into_iter().flat_map(|(_, settings)| settings) {
        let kind = match default {
            // A quantity may be text with a unit.
            toml::Value::Float(_) => json!(["number", "string"]),
            toml::Value::Table(_) => json!("object"),
            toml::Value::Datetime(_) => json!("string"),
            _ => json!(default.type_str()),
        };
        let own = format!("{}: by default {default}.", entry.name);
        keys[&key] = match keys[&key]["description"].as_str() {
            // Protocols that share a key need not agree on its type.
            Some(others) => json!({"description": format!("{others} {own}")}),
            None => json!({"description": own, "type": kind}),
        };
    }
}
