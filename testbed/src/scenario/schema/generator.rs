//! Making JSON Schemas from the types of the settings.

use hopbench_routing::Protocol;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::scenario::routing::{DEFAULT_DIALECT, DEFAULT_PRESET};
use crate::scenario::settings::Settings;
use crate::scenario::units::units_of;

/// Draft 7 is the newest that all editors of TOML read.
fn settings() -> SchemaSettings {
    SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true)
}

/// The schema of a TOML file that is read as `T`.
pub fn generate<T: JsonSchema>() -> Value {
    adapted(settings().into_generator().into_root_schema_for::<T>())
}

fn adapted(schema: Schema) -> Value {
    let mut schema = schema.into();
    adapt(&mut schema, false);
    schema
}

/// TOML has no null, and a quantity may be text with a unit.
fn adapt(schema: &mut Value, is_quantity: bool) {
    let Some(schema) = schema.as_object_mut() else {
        return;
    };
    let is_table = |value: &Value| value.is_object() || value[0].is_object();
    schema.retain(|key, value| match key.as_str() {
        "default" => !value.is_null() && !is_table(value),
        key => !["format", "title"].contains(&key),
    });
    if let Some(Value::String(text)) = schema.get_mut("description") {
        *text = text.replace('\n', " ");
    }
    if let Some(kind) = schema.get_mut("type") {
        let mut kinds = kind.as_array().cloned().unwrap_or(vec![kind.clone()]);
        kinds.retain(|kind| kind != "null");
        if is_quantity && (kinds == ["number"] || kinds == ["integer"]) {
            kinds.push("string".into());
        }
        *kind = match &kinds[..] {
            [one] => one.clone(),
            _ => kinds.into(),
        };
    }
    if let Some(Value::Array(choices)) = schema.get_mut("anyOf") {
        choices.retain(|choice| choice["type"] != "null");
        if let [Value::Object(only)] = &choices.clone()[..] {
            schema.remove("anyOf");
            for (key, value) in only {
                schema.entry(key).or_insert(value.clone());
            }
        }
    }
    for (keyword, inner) in schema {
        match (keyword.as_str(), inner) {
            ("properties" | "definitions", Value::Object(fields)) => {
                for (key, field) in fields {
                    adapt(field, units_of(key).is_some());
                }
            }
            ("anyOf" | "oneOf", Value::Array(choices)) => {
                (choices.iter_mut()).for_each(|choice| adapt(choice, is_quantity));
            }
            ("items" | "additionalProperties", item) => adapt(item, is_quantity),
            _ => {}
        }
    }
}

/// Each built-in protocol's name and presets, and the schema of its settings.
pub fn protocol_schemas() -> Vec<(&'static str, &'static [&'static str], Value)> {
    let schemas = Protocol::schemas(&settings()).into_iter();
    (schemas.map(|(name, presets, schema)| (name, presets, adapted(schema)))).collect()
}

/// The keys of all protocols. Their defaults depend on the preset.
pub(crate) fn routing(_: &mut SchemaGenerator) -> Schema {
    let mut keys = Map::new();
    for (family, _, schema) in protocol_schemas() {
        for (key, field) in schema["properties"].as_object().unwrap() {
            let merged = keys.entry(key).or_insert_with(|| {
                let mut first = field.as_object().unwrap().clone();
                first.retain(|keyword, _| keyword != "default" && keyword != "description");
                first.into()
            });
            let before = merged["description"].as_str().unwrap_or_default();
            let text = field["description"].as_str().unwrap();
            merged["description"] = format!("{before} {family}: {text}").trim().into();
        }
    }
    let protocol = json!({
        "description": "The preset, which gives all other keys here their defaults.",
        "enum": Protocol::PRESETS,
        "default": DEFAULT_PRESET,
    });
    keys.insert("protocol".into(), protocol);
    let dialect = json!({
        "description": "The `dialect` of every preset but `dsr-full`, which keeps `rfc`.",
        "enum": ["ns2", "rfc"],
        "default": "rfc",
    });
    keys.insert(DEFAULT_DIALECT.into(), dialect);
    schemars::json_schema!({"type": "object", "additionalProperties": false, "properties": keys})
}

/// The schema that is to be committed.
pub fn scenario_schema() -> Value {
    generate::<Settings>()
}
