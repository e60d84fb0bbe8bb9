//! The protocol's names and settings, as a scenario sees them.

use hopbench_routing::{Host, ProtocolConfig, Router, SettingError};
use serde::{Deserialize, Serialize};

use crate::router::Gossip;

/// Each field is a key of a scenario's `[routing]` table.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Config {
    /// How likely a node is to repeat a packet that it hears for the first time.
    pub(crate) repeat_probability: f64,
}

impl ProtocolConfig for Config {
    const NAME: &str = "Gossip";
    const PRESETS: &[&str] = &["gossip", "flooding"];

    fn preset(name: &str) -> Self {
        let repeat_probability = if name == "flooding" { 1.0 } else { 0.7 };
        Self { repeat_probability }
    }

    fn validate(&self) -> Result<(), SettingError> {
        if (0.0..=1.0).contains(&self.repeat_probability) {
            return Ok(());
        }
        Err(SettingError::new(
            "repeat_probability",
            "must be from 0 to 1",
        ))
    }

    fn router(&self, host: &Host) -> Box<dyn Router> {
        Box::new(Gossip::new(host, self))
    }
}
