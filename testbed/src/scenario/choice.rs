//! A setting that names one entry of a registry, such as an access scheme or a modem.

use std::fmt;

use hopbench_mac::Scheme;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::typing::unknown;

pub(crate) trait Registered: Copy + 'static {
    const ALL: &[Self];

    fn name(&self) -> &'static str;

    /// What it is, for the schema.
    #[cfg(feature = "schema")]
    fn summary(&self) -> &'static str;
}

impl Registered for Scheme {
    const ALL: &[Self] = Self::ALL;

    fn name(&self) -> &'static str {
        self.name()
    }

    #[cfg(feature = "schema")]
    fn summary(&self) -> &'static str {
        self.summary()
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Choice<T>(pub(crate) T);

impl<T: Registered> Serialize for Choice<T> {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.serialize_str(self.0.name())
    }
}

impl<'a, T: Registered> Deserialize<'a> for Choice<T> {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        let name = String::deserialize(input)?;
        let names: Vec<_> = T::ALL.iter().map(T::name).collect();
        let place = names.iter().position(|it| it.eq_ignore_ascii_case(&name));
        (place.map(|place| Self(T::ALL[place])))
            .ok_or_else(|| D::Error::custom(unknown("choice", &name, &names)))
    }
}

/// A study names its runs by this text, so it must hold no address.
impl<T: Registered> fmt::Debug for Choice<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())
    }
}

#[cfg(feature = "schema")]
impl<T: Registered> schemars::JsonSchema for Choice<T> {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        std::any::type_name::<T>().into()
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        let choice = |it: &T| serde_json::json!({"type": "string", "const": it.name(), "description": it.summary()});
        schemars::json_schema!({"oneOf": Vec::from_iter(T::ALL.iter().map(choice))})
    }
}
