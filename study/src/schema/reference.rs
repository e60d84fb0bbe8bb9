//! The schemas as a page of tables.

use std::fmt::Write;

use hopbench_testbed::Scenario;
use hopbench_testbed::internal::protocol_schemas;
use serde_json::{Map, Value};

const HEAD: &str = "\
# Settings

Every key of a [scenario](scenarios.md) and of a [study](studies.md). `make settings` writes this page
and the JSON Schemas from the types. For an editor that completes and checks TOML, such as one with
Taplo, save a schema beside your file:

```sh
hopbench schema scenario > scenario.schema.json
hopbench schema study > study.schema.json
```

Then begin the file with `#:schema ./scenario.schema.json`.
";

pub(super) fn page(scenario: &Value, study: &Value) -> String {
    let mut page = format!("{HEAD}\n## Scenario\n");
    table(&mut page, "", scenario);
    page += "\n## Study\n";
    table(&mut page, "", study);
    page
}

fn fields(schema: &Value) -> impl Iterator<Item = (&String, &Value)> {
    (schema["properties"].as_object().into_iter()).flat_map(Map::iter)
}

fn text<'a>(schema: &'a Value, keyword: &str) -> &'a str {
    schema[keyword].as_str().unwrap_or_default()
}

/// The plain keys of a table, and then the tables within it.
fn table(page: &mut String, path: &str, schema: &Value) {
    let is_table = |field: &Value| {
        [field, &field["items"]]
            .iter()
            .any(|it| it["properties"].is_object() || it["$ref"].is_string())
    };
    let (tables, plain): (Vec<_>, Vec<_>) = fields(schema).partition(|(_, field)| is_table(field));
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    rows(page, plain, |key, field| {
        match required.contains(&key.into()) {
            true => "required".into(),
            false => literal(&field["default"]),
        }
    });
    actions(page, schema);
    for (key, field) in tables {
        let path = format!("{path}{key}");
        let (heading, inner) = match field.get("items") {
            Some(item) => (format!("[[{path}]]"), item),
            None => (format!("[{path}]"), field),
        };
        let _ = writeln!(page, "\n### `{heading}`\n\n{}", text(field, "description"));
        match path.as_str() {
            "routing" => routing(page, inner),
            "experiment" => {}
            _ => table(page, &format!("{path}."), inner),
        }
    }
}

fn rows<'a>(
    page: &mut String,
    fields: impl IntoIterator<Item = (&'a String, &'a Value)>,
    default: impl Fn(&str, &Value) -> String,
) {
    *page += "\n| Key | Default | Meaning |\n|---|---|---|\n";
    for (key, field) in fields {
        let meaning = text(field, "description");
        assert!(!meaning.is_empty(), "{key} has no comment");
        let (default, choices) = (default(key, field), choices(field));
        let _ = writeln!(page, "| `{key}` | {default} | {meaning}{choices} |");
    }
}

fn choices(field: &Value) -> String {
    let names = (field["enum"].as_array().into_iter().flatten()).map(literal);
    let names: Vec<_> = names.filter(|name| !name.is_empty()).collect();
    let plain = match names.is_empty() {
        true => String::new(),
        false => format!("<br>{}", names.join(", ")),
    };
    let explained = (field["oneOf"].as_array().into_iter().flatten()).map(|choice| {
        match choice["const"].as_str() {
            Some(name) => format!("<br>`{name}`: {}", text(choice, "description")),
            None => choices(choice),
        }
    });
    plain + &explained.collect::<String>()
}

fn literal(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(name) if name.is_empty() => String::new(),
        Value::String(name) => format!("`{name}`"),
        Value::Array(items) if items.is_empty() => String::new(),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().map(literal).collect();
            format!("[{}]", items.join(", "))
        }
        _ => match value.as_f64() {
            Some(number) if number >= 1e5 => format!("{number:e}"),
            Some(number) => number.to_string(),
            None => value.to_string(),
        },
    }
}

/// The commands that an event can give.
fn actions(page: &mut String, schema: &Value) {
    let Some(commands) = schema["oneOf"].as_array() else {
        return;
    };
    *page += "\n| `action` | Keys | Effect |\n|---|---|---|\n";
    for command in commands {
        let keys = fields(command).filter(|(key, _)| !["action", "time_s"].contains(&key.as_str()));
        let keys: Vec<_> = keys.map(|(key, _)| format!("`{key}`")).collect();
        let action = text(&command["properties"]["action"], "const");
        let (keys, effect) = (keys.join(", "), text(command, "description"));
        let _ = writeln!(page, "| `{action}` | {keys} | {effect} |");
    }
}

/// A table for each protocol, with the values of its presets where they differ.
fn routing(page: &mut String, schema: &Value) {
    let shared =
        fields(schema).filter(|(key, _)| ["protocol", "default_dialect"].contains(&key.as_str()));
    rows(page, shared, |_, field| literal(&field["default"]));
    *page += "\nOn a slow radio each time below grows with the hop time.\n";
    let in_force = |preset: &str, dialect: &str| {
        let overrides = [
            ("routing.protocol", preset),
            ("routing.default_dialect", dialect),
        ];
        let scenario = Scenario::parse("mobility.nodes = 1", &overrides);
        let table: toml::Table = scenario.unwrap().to_toml().parse().unwrap();
        serde_json::to_value(&table["routing"]).unwrap()
    };
    for (family, presets, schema) in protocol_schemas() {
        let _ = writeln!(page, "\n#### {family}");
        rows(page, fields(&schema), |key, _| {
            let default = &in_force(presets[0], "rfc")[key];
            let others = presets.iter().map(|&name| (name, in_force(name, "rfc")));
            let ns2 = ("ns2 dialect", in_force(presets[0], "ns2"));
            let others = (others.chain([ns2]))
                .filter(|(_, values)| key != "dialect" && values[key] != *default)
                .map(|(name, values)| format!("<br>{name}: {}", literal(&values[key])));
            literal(default) + &others.collect::<String>()
        });
    }
}
