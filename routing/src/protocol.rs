//! The presets, by name.

use crate::{Host, Router, SettingError, aodv, champ, dsr, fixed};

/// A routing protocol with its settings.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Protocol {
    /// Dynamic Source Routing, with any cache and add-ons.
    Dsr(dsr::Config),
    /// Ad hoc On-Demand Distance Vector routing.
    Aodv(aodv::Config),
    /// Shortest multipath routing with cooperative packet caching.
    Champ(champ::Config),
    /// Fixed routes.
    Static(fixed::Config),
}

impl Protocol {
    /// The names that [`preset`](Self::preset) knows.
    pub const PRESETS: &[&str] = &[
        "dsr",
        "dsr-maxlife",
        "dsr-update",
        "dsr-rssi",
        "dsr-sd",
        "dsr-full",
        "champ",
        "aodv",
        "aodv-sd",
        "static",
    ];

    /// The settings that a name stands for.
    pub fn preset(name: &str) -> Option<Self> {
        Some(match name {
            "aodv" => Self::Aodv(aodv::Config::default()),
            "aodv-sd" => Self::Aodv(aodv::Config {
                selective_refresh: aodv::SelectiveRefresh::Own,
                ..aodv::Config::default()
            }),
            "champ" => Self::Champ(champ::Config::default()),
            "static" => Self::Static(fixed::Config::default()),
            _ => Self::Dsr(dsr::Config::preset(name)?),
        })
    }

    /// Checks that every setting is in range.
    pub fn validate(&self) -> Result<(), SettingError> {
        match self {
            Self::Dsr(config) => config.validate(),
            Self::Aodv(config) => config.validate(),
            Self::Champ(config) => config.validate(),
            Self::Static(config) => config.validate(),
        }
    }

    /// A router for one node.
    pub fn router(&self, host: &Host) -> Result<Box<dyn Router>, SettingError> {
        self.validate()?;
        Ok(match self {
            Self::Dsr(config) => Box::new(dsr::Dsr::new(host, config)),
            Self::Aodv(config) => Box::new(aodv::Aodv::new(host, config)),
            Self::Champ(config) => Box::new(champ::Champ::new(host, config)),
            Self::Static(config) => Box::new(fixed::Fixed::new(host, config)),
        })
    }
}
