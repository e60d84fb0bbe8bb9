//! The JSON Schemas and `docs/settings.md`, made from the types of the settings. They are committed,
//! so that the program needs no generator, and a test holds them to the types.

mod reference;

use std::path::Path;

use hopbench_mac::Scheme;
use hopbench_routing::{Protocol, aodv, champ, dsr, fixed};
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use crate::scenario::routing::DEFAULT_PRESET;
use crate::scenario::settings::Settings;
use crate::scenario::units::units_of;
use crate::study::format::{self, Level};

pub(crate) type Any = Value;
pub(crate) type AnyTable = Map<String, Value>;

/// Draft 7 is the newest that all editors of TOML read.
fn generate<T: JsonSchema>() -> Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    let mut schema = settings.into_generator().into_root_schema_for::<T>().into();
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

/// The protocols that have settings of their own: each one's name, a preset of it, and its schema.
fn families() -> [(&'static str, &'static str, Value); 4] {
    [
        ("DSR", "dsr", generate::<dsr::Config>()),
        ("AODV", "aodv", generate::<aodv::Config>()),
        ("CHAMP", "champ", generate::<champ::Config>()),
        ("Static", "static", generate::<fixed::Config>()),
    ]
}

pub(crate) fn access(_: &mut SchemaGenerator) -> Schema {
    let choice =
        |it: &Scheme| json!({"type": "string", "const": it.name(), "description": it.summary()});
    schemars::json_schema!({"oneOf": Vec::from_iter(Scheme::ALL.iter().map(choice))})
}

/// The keys of all protocols. Their defaults depend on the preset.
pub(crate) fn routing(_: &mut SchemaGenerator) -> Schema {
    let mut keys = Map::new();
    for (family, _, schema) in families() {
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
    schemars::json_schema!({"type": "object", "additionalProperties": false, "properties": keys})
}

fn study() -> Value {
    let mut schema = generate::<Level>();
    schema["description"] = "A study of hopbench: a scenario over a grid of settings.".into();
    schema["properties"]["version"] = json!({
        "description": "Of this format. A newer one is refused.",
        "type": "integer",
        "default": format::VERSION,
    });
    schema
}

#[test]
fn the_schemas_and_the_reference_follow_the_types() {
    let (scenario, study) = (generate::<Settings>(), study());
    let page = reference::page(&scenario, &study);
    for (path, text) in [
        ("configs/scenario.schema.json", format!("{scenario:#}\n")),
        ("configs/study.schema.json", format!("{study:#}\n")),
        ("../docs/settings.md", page),
    ] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(path);
        if std::env::var_os("HOPBENCH_RENEW").is_some() {
            std::fs::write(&path, &text).unwrap();
        }
        let is_current = std::fs::read_to_string(&path).unwrap() == text;
        assert!(is_current, "run `make settings` to renew {path:?}");
    }
}
