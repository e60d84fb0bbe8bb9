//! `[[node]]`: the power and the rate of single nodes.

use std::fmt;

use serde::de::{self, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::ScenarioError;
use super::error::require;
use super::limits;
use super::settings::Settings;
use crate::scenario::devices;
use crate::scenario::radio::Radio;
use crate::types::{Command, NodeId};

/// One node's settings, in place of those of `phy`.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct NodeSettings {
    /// Its number.
    pub(crate) id: NodeId,
    /// Of its simulated transmitter. A radio's power follows from its `tx_gains_db`.
    pub(crate) tx_power_dbm: Option<f64>,
    /// OFDM: the rate of its unicast data, or `auto`. Links are still called weak or broken by the
    /// rate of `phy`.
    pub(crate) data_rate: Option<DataRate>,
}

/// The rate of unicast data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum DataRate {
    /// Each link finds its own.
    Auto,
    /// Named by its Mb/s at 20 MHz.
    Fixed(u32),
}

const AUTO: &str = "auto";

impl DataRate {
    pub(crate) fn fixed(self) -> Option<u32> {
        match self {
            Self::Auto => None,
            Self::Fixed(mbps) => Some(mbps),
        }
    }
}

impl Serialize for DataRate {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match *self {
            Self::Auto => out.serialize_str(AUTO),
            Self::Fixed(mbps) => out.serialize_u32(mbps),
        }
    }
}

impl<'a> Deserialize<'a> for DataRate {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_any(RateVisitor)
    }
}

struct RateVisitor;

impl Visitor<'_> for RateVisitor {
    type Value = DataRate;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("6, 9, 12, 18, 24, 36, 48, 54 or \"auto\"")
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<DataRate, E> {
        match text.eq_ignore_ascii_case(AUTO) {
            true => Ok(DataRate::Auto),
            false => Err(E::invalid_value(de::Unexpected::Str(text), &self)),
        }
    }

    fn visit_f64<E: de::Error>(self, mbps: f64) -> Result<DataRate, E> {
        match f64::from(mbps as u32) == mbps {
            true => Ok(DataRate::Fixed(mbps as u32)),
            false => Err(E::invalid_value(de::Unexpected::Float(mbps), &self)),
        }
    }

    fn visit_i64<E: de::Error>(self, mbps: i64) -> Result<DataRate, E> {
        let fixed = u32::try_from(mbps).map(DataRate::Fixed);
        fixed.map_err(|_| E::invalid_value(de::Unexpected::Signed(mbps), &self))
    }

    fn visit_u64<E: de::Error>(self, mbps: u64) -> Result<DataRate, E> {
        self.visit_i64(mbps.try_into().unwrap_or(i64::MAX))
    }
}

#[cfg(feature = "schema")]
impl schemars::JsonSchema for DataRate {
    fn schema_name() -> std::borrow::Cow<'static, str> {
        "DataRate".into()
    }

    fn inline_schema() -> bool {
        true
    }

    fn json_schema(_: &mut schemars::SchemaGenerator) -> schemars::Schema {
        schemars::json_schema!({"type": ["integer", "string"], "minimum": 0, "pattern": "^auto$"})
    }
}

pub(super) fn check(settings: &Settings, radio: &Radio, nodes: usize) -> Result<(), ScenarioError> {
    for (i, node) in settings.node.iter().enumerate() {
        let is_first = settings.node[..i].iter().all(|other| other.id != node.id);
        let check_power = |tx_power_dbm| {
            let command = Command::Power {
                node: node.id,
                tx_power_dbm,
            };
            limits::command(&command, nodes, radio)?;
            let is_simulated = devices::command(&command, settings, &radio.devices).is_ok();
            let problem = "means nothing on radios: set tx_gains_db in [[radio.node]]";
            require(is_simulated, "tx_power_dbm", problem)
        };
        limits::node("id", node.id, nodes)
            .and(require(is_first, "id", "this node is listed twice"))
            .and_then(|()| node.tx_power_dbm.map_or(Ok(()), check_power))
            .map_err(|error| error.under(format_args!("node.{i}")))?;
    }
    Ok(())
}

impl Settings {
    /// A node's power at the start.
    pub(crate) fn tx_power_dbm(&self, id: NodeId) -> f64 {
        let own = self.node.iter().find(|node| node.id == id);
        (own.and_then(|node| node.tx_power_dbm)).unwrap_or(self.phy.tx_power_dbm)
    }
}
