//! Holds the committed JSON Schemas and `docs/settings.md` to the types of the settings.

mod reference;

use std::path::Path;

use hopbench_testbed::internal::{generate, scenario_schema};
use serde_json::{Value, json};

use crate::format::{self, Level};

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
    let (scenario, study) = (scenario_schema(), study());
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
