//! What the scenario's JSON Schema says of a key.

use std::sync::{Mutex, PoisonError};

use hopbench_testbed::Scenario;
use serde_json::Value;

/// The schema grows when the program registers a protocol. It is parsed and leaked once for each.
fn schema() -> &'static Value {
    static PARSED: Mutex<(&str, &Value)> = Mutex::new(("", &Value::Null));

    let mut parsed = PARSED.lock().unwrap_or_else(PoisonError::into_inner);
    let text = Scenario::schema();
    if !std::ptr::eq(parsed.0, text) {
        let value = serde_json::from_str(text).expect("it is generated");
        *parsed = (text, Box::leak(Box::new(value)));
    }
    parsed.1
}

fn field(key: &str) -> &'static Value {
    (key.split('.')).fold(schema(), |outer, part| match part.parse::<usize>() {
        Ok(_) => &outer["items"],
        Err(_) => &outer["properties"][part],
    })
}

pub(crate) fn description(key: &str) -> &'static str {
    field(key)["description"].as_str().unwrap_or_default()
}

/// The names that a key can take, if it takes names.
pub(crate) fn choices(key: &str) -> Vec<&'static str> {
    let items = |list: &'static Value| list.as_array().into_iter().flatten();
    let field = field(key);
    (std::iter::once(field).chain(items(&field["oneOf"])))
        .flat_map(|choice| items(&choice["enum"]).chain([&choice["const"]]))
        .filter_map(Value::as_str)
        .collect()
}

#[cfg(test)]
mod tests {
    use hopbench_routing::Protocol;

    use super::*;

    /// Another test may have registered one more.
    #[test]
    fn the_built_in_protocols_are_the_first_choices() {
        assert!(choices("routing.protocol").starts_with(Protocol::PRESETS));
    }

    #[test]
    fn each_choice_is_a_name_that_a_scenario_takes() {
        for (key, count) in [
            ("channel.model", 4),
            ("channel.fading", 3),
            ("mac.access", 3),
            ("routing.local_repair", 3),
            ("traffic.flow.0.kind", 4),
            ("duration", 0),
        ] {
            assert_eq!(choices(key).len(), count, "{key}");
            assert!(!description(key).is_empty());
            for name in choices(key) {
                Scenario::open("demo", &[(key, name)]).unwrap();
            }
        }
    }
}
