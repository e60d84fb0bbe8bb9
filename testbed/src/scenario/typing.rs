//! From TOML values to typed settings. Names of choices are read in any letter case, and a fault
//! is told in the user's terms, with what they may have meant.

use std::fmt::{self, Display};

use serde::de::value::{MapDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeOwned, Expected, IntoDeserializer, Unexpected, Visitor};
use serde_path_to_error::Segment;
use toml::Value;

use super::ScenarioError;

/// Names less alike than this, by Jaro and Winkler, are not offered.
const MIN_LIKENESS: f64 = 0.8;

/// Reads a typed value, naming the key that does not fit.
pub fn deserialize<T: DeserializeOwned>(value: Value) -> Result<T, ScenarioError> {
    serde_path_to_error::deserialize(Reader(value)).map_err(|error| {
        let parts = error.path().iter().filter_map(|segment| match segment {
            Segment::Seq { index } => Some(index.to_string()),
            Segment::Map { key } => Some(key.clone()),
            _ => None,
        });
        ScenarioError::at_key(parts.collect::<Vec<_>>().join("."), error.inner())
    })
}

/// Says that `name` is not a known `kind` of thing, and gives the likeliest one or else all.
pub(crate) fn unknown(kind: &str, name: &str, known: &[&str]) -> String {
    let plain = name.to_lowercase();
    let likeliest = (known.iter())
        .map(|other| (strsim::jaro_winkler(&plain, &other.to_lowercase()), other))
        .filter(|(likeness, _)| *likeness >= MIN_LIKENESS)
        .max_by(|one, other| one.0.total_cmp(&other.0));
    match likeliest {
        Some((_, meant)) => format!("unknown {kind} `{name}`: did you mean `{meant}`?"),
        None if known.is_empty() => format!("unknown {kind} `{name}`: there are none"),
        None => format!("unknown {kind} `{name}`: choose from {}", known.join(", ")),
    }
}

#[derive(Debug)]
struct Fault(String);

impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Fault {}

impl de::Error for Fault {
    fn custom<T: Display>(problem: T) -> Self {
        Self(problem.to_string())
    }

    fn unknown_field(field: &str, expected: &'static [&'static str]) -> Self {
        Self(unknown("key", field, expected))
    }

    fn unknown_variant(variant: &str, expected: &'static [&'static str]) -> Self {
        Self(unknown("choice", variant, expected))
    }

    fn missing_field(field: &'static str) -> Self {
        Self(format!("needs `{field}`"))
    }

    fn invalid_type(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        let found = match found {
            Unexpected::Str(text) => format!("the text {text:?}"),
            Unexpected::Signed(number) => number.to_string(),
            Unexpected::Float(number) => format!("{number:?}"),
            Unexpected::Bool(truth) => truth.to_string(),
            Unexpected::Seq => "a list".into(),
            Unexpected::Map => "a table".into(),
            other => other.to_string(),
        };
        Self(format!("is {found}, but must be {}", in_words(expected)))
    }

    fn invalid_value(found: Unexpected<'_>, expected: &dyn Expected) -> Self {
        Self::invalid_type(found, expected)
    }

    fn invalid_length(length: usize, _expected: &dyn Expected) -> Self {
        Self(format!("has the wrong number of items: {length}"))
    }
}

/// serde names what it expects by Rust's types.
fn in_words(expected: &dyn Expected) -> String {
    let name = expected.to_string();
    let words = match name.as_str() {
        "f32" | "f64" => "a number",
        "u8" => "a whole number from 0 to 255",
        "u16" => "a whole number from 0 to 65535",
        "u32" => "a whole number from 0 to 4294967295",
        "u64" | "usize" => "a whole number, 0 or more",
        "a boolean" => "true or false",
        "a string" | "path string" => "text in quotes",
        "a sequence" => "a list; a list of tables is headed [[like.this]]",
        "a map" => "a table",
        _ if name.starts_with("struct ") => "a table",
        _ if name.starts_with("enum ") => "a name in quotes",
        _ => return name,
    };
    words.into()
}

struct Reader(Value);

impl IntoDeserializer<'_, Fault> for Reader {
    type Deserializer = Self;

    fn into_deserializer(self) -> Self {
        self
    }
}

impl<'de> de::Deserializer<'de> for Reader {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.0 {
            Value::String(text) => visitor.visit_string(text),
            Value::Integer(number) => visitor.visit_i64(number),
            Value::Float(number) => visitor.visit_f64(number),
            Value::Boolean(truth) => visitor.visit_bool(truth),
            Value::Datetime(time) => visitor.visit_string(time.to_string()),
            Value::Array(items) => {
                SeqDeserializer::new(items.into_iter().map(Self)).deserialize_any(visitor)
            }
            Value::Table(table) => {
                let entries = table.into_iter().map(|(key, value)| match value {
                    // The tag of a command, which serde reads before it knows the choices.
                    Value::String(name) if key == "action" => {
                        (key, Self(name.to_lowercase().into()))
                    }
                    value => (key, Self(value)),
                });
                MapDeserializer::new(entries).deserialize_any(visitor)
            }
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        match self.0.as_str().map(|text| text.to_lowercase().parse()) {
            Some(Ok(truth)) => visitor.visit_bool(truth),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_some(self)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _name: &'static str,
        choices: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        let Some(name) = self.0.as_str() else {
            return self.deserialize_any(visitor);
        };
        let plain = |name: &str| name.to_lowercase().replace(['_', ' '], "-");
        let choice = choices.iter().find(|choice| plain(choice) == plain(name));
        visitor.visit_enum(choice.copied().unwrap_or(name).into_deserializer())
    }

    /// serde would take a list for the fields in their order, which no user means.
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _name: &'static str,
        _fields: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Fault> {
        match self.0 {
            Value::Array(_) => Err(de::Error::invalid_type(Unexpected::Seq, &visitor)),
            _ => self.deserialize_any(visitor),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf unit unit_struct
        newtype_struct seq tuple tuple_struct map identifier ignored_any
    }
}
