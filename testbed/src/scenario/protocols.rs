//! The routing protocols that a scenario can choose: the built-in ones, and those that the program
//! has registered.

use std::any::Any;
use std::sync::{Arc, LazyLock, PoisonError, RwLock};

use hopbench_routing::{
    Dialect, Host, ProtocolConfig, ProtocolVisitor, Router, SettingError, fixed,
};
use toml::{Table, Value};

use super::ScenarioError;
use super::error::require;
use super::routing::DEFAULT_DIALECT;
use super::tun::plain_name;
use super::typing::deserialize;
use crate::types::NodeId;

static REGISTRY: LazyLock<RwLock<Vec<Entry>>> = LazyLock::new(|| {
    struct List(Vec<Entry>);
    impl ProtocolVisitor for List {
        fn visit<C: ProtocolConfig>(&mut self) {
            self.0.push(Entry::of::<C>());
        }
    }
    let mut list = List(Vec::new());
    hopbench_routing::Protocol::visit_all(&mut list);
    RwLock::new(list.0)
});

/// Lets every scenario that this process reads from now on choose a protocol of your own, by one
/// of its presets. It then works wherever a built-in one does: in the console, in sweeps, in a
/// replay, and on each other host whose program registers it too.
///
/// It fails if a preset's name is taken or not in lower case, or if its defaults are not valid.
pub fn register_protocol<C: ProtocolConfig>() -> Result<(), ScenarioError> {
    let entry = Entry::of::<C>();
    let mut registry = REGISTRY.write().unwrap_or_else(PoisonError::into_inner);
    require(!C::PRESETS.is_empty(), C::NAME, "has no preset")?;
    for &name in C::PRESETS {
        plain_name("protocol", name, 64)?;
        let is_free = registry.iter().all(|other| !other.presets.contains(&name));
        require(is_free, "protocol", format_args!("`{name}` is taken"))?;
        let is_lower = name == name.to_lowercase();
        require(
            is_lower,
            "protocol",
            format_args!("`{name}` must be in lower case"),
        )?;
        let (_, settings) = (entry.configure)(name, Dialect::Ns2, &Table::new())?;
        for key in ["protocol", DEFAULT_DIALECT] {
            let is_free = !settings.contains_key(key);
            require(is_free, key, "cannot be the name of a setting")?;
        }
    }
    registry.push(entry);
    Ok(())
}

pub(super) fn all() -> Vec<Entry> {
    let registry = REGISTRY.read().unwrap_or_else(PoisonError::into_inner);
    registry.clone()
}

/// A protocol with its settings, and all those settings as a table.
type Configured = (Arc<dyn Protocol>, Table);

#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) name: &'static str,
    pub(super) presets: &'static [&'static str],
    /// Starts from a preset, and makes those of the changes whose keys the protocol has. The
    /// presets are written for ns-2's dialect, which therefore leaves them as they are.
    pub(super) configure: fn(&str, Dialect, &Table) -> Result<Configured, ScenarioError>,
}

impl Entry {
    fn of<C: ProtocolConfig>() -> Self {
        Self {
            name: C::NAME,
            presets: C::PRESETS,
            configure: configure::<C>,
        }
    }
}

fn configure<C: ProtocolConfig>(
    preset: &str,
    dialect: Dialect,
    changes: &Table,
) -> Result<Configured, ScenarioError> {
    let as_table = |config: &C| {
        Table::try_from(config).map_err(|error| ScenarioError::at_key("protocol", error))
    };
    let mut settings = as_table(&C::preset(preset))?;
    if dialect == Dialect::Rfc && hopbench_routing::Protocol::PRESETS.contains(&preset) {
        settings = as_table(&C::preset(preset).with_rfc_defaults())?;
        if let Some(value) = settings.get_mut("dialect") {
            *value = "rfc".into();
        }
    }
    for (key, value) in settings.iter_mut() {
        if let Some(changed) = changes.get(key) {
            value.clone_from(changed);
        }
    }
    let config: C = deserialize(Value::Table(settings))?;
    (config.validate()).map_err(|error| ScenarioError::at_key(error.key, error.problem))?;
    let settings = as_table(&config)?;
    Ok((Arc::new(config), settings))
}

/// A [`ProtocolConfig`] of any type.
pub(crate) trait Protocol: Send + Sync {
    fn router(&self, host: &Host) -> Box<dyn Router>;

    fn idle_settings(&self) -> Vec<SettingError>;

    fn uses_link_monitor(&self) -> bool;

    fn smoothing_under_fading_s(&self) -> Option<f64>;

    fn routes_at_source(&self) -> bool;

    /// The routes that it lists, if it is `static`.
    fn fixed_routes(&self) -> Option<&[Vec<NodeId>]>;
}

impl<C: ProtocolConfig> Protocol for C {
    fn router(&self, host: &Host) -> Box<dyn Router> {
        ProtocolConfig::router(self, host)
    }

    fn idle_settings(&self) -> Vec<SettingError> {
        ProtocolConfig::idle_settings(self)
    }

    fn uses_link_monitor(&self) -> bool {
        ProtocolConfig::uses_link_monitor(self)
    }

    fn smoothing_under_fading_s(&self) -> Option<f64> {
        ProtocolConfig::smoothing_under_fading_s(self)
    }

    fn routes_at_source(&self) -> bool {
        C::ROUTES_AT_SOURCE
    }

    fn fixed_routes(&self) -> Option<&[Vec<NodeId>]> {
        let config: &fixed::Config = (self as &dyn Any).downcast_ref()?;
        Some(&config.routes)
    }
}
