//! What makes a [`Router`] a protocol that can be chosen by name, and the list of built-in ones.

use std::fmt::Debug;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Host, Router, SettingError, aodv, champ, dsr, fixed};

/// The settings of a routing protocol, from which its routers are made.
///
/// Each field is a key of a scenario's `[routing]` table. Every key needs a value in every preset,
/// so none may be an `Option`.
pub trait ProtocolConfig:
    Clone + Debug + Serialize + DeserializeOwned + Send + Sync + 'static
{
    /// The protocol's name in prose, such as `AODV`.
    const NAME: &str;

    /// The names by which a scenario chooses it, in lower case. Each stands for a set of defaults.
    const PRESETS: &[&str];

    /// Whether its sources send [`Report::RouteChosen`](crate::Report::RouteChosen). A replay
    /// then compares those reports too.
    const ROUTES_AT_SOURCE: bool = false;

    /// The settings that one of [`PRESETS`](Self::PRESETS) stands for.
    fn preset(name: &str) -> Self;

    /// A built-in preset as a scenario has it in the RFC's dialect, where other defaults suit.
    #[doc(hidden)]
    fn with_rfc_defaults(self) -> Self {
        self
    }

    /// How long the link monitor should average levels on a channel that fades, if not as usual.
    #[doc(hidden)]
    fn smoothing_under_fading_s(&self) -> Option<f64> {
        None
    }

    /// Checks that every setting is in range.
    fn validate(&self) -> Result<(), SettingError> {
        Ok(())
    }

    /// The settings that are switched on in vain, each with what it lacks.
    fn idle_settings(&self) -> Vec<SettingError> {
        Vec::new()
    }

    /// Whether its routers act on [`Router::handle_link_state`]. If not, a study leaves the link
    /// monitors out, and runs faster.
    fn uses_link_monitor(&self) -> bool {
        true
    }

    /// A router for one node. The settings have been validated.
    fn router(&self, host: &Host) -> Box<dyn Router>;
}

/// Is shown the type of each built-in protocol's settings.
#[doc(hidden)]
pub trait ProtocolVisitor {
    fn visit<C: ProtocolConfig>(&mut self);
}

macro_rules! protocols {
    ($($(#[$doc:meta])* $variant:ident($config:ty),)*) => {
        /// A built-in routing protocol with its settings.
        #[derive(Clone, Debug, PartialEq)]
        #[non_exhaustive]
        pub enum Protocol {
            $($(#[$doc])* $variant($config),)*
        }

        impl Protocol {
            /// The names that [`preset`](Self::preset) knows.
            pub const PRESETS: &[&str] =
                &concat::<{ 0 $(+ <$config>::PRESETS.len())* }>(&[$(<$config>::PRESETS),*]);

            /// The settings that a name stands for.
            pub fn preset(name: &str) -> Option<Self> {
                $(if <$config>::PRESETS.contains(&name) {
                    return Some(Self::$variant(<$config>::preset(name)));
                })*
                None
            }

            /// Checks that every setting is in range.
            pub fn validate(&self) -> Result<(), SettingError> {
                match self {
                    $(Self::$variant(config) => config.validate(),)*
                }
            }

            /// A router for one node.
            pub fn router(&self, host: &Host) -> Result<Box<dyn Router>, SettingError> {
                self.validate()?;
                Ok(match self {
                    $(Self::$variant(config) => config.router(host),)*
                })
            }

            #[doc(hidden)]
            pub fn visit_all(visitor: &mut impl ProtocolVisitor) {
                $(visitor.visit::<$config>();)*
            }

            /// Each protocol's name and presets, and the JSON Schema of its settings.
            #[cfg(feature = "schema")]
            #[doc(hidden)]
            pub fn schemas(
                settings: &schemars::generate::SchemaSettings,
            ) -> Vec<(&'static str, &'static [&'static str], schemars::Schema)> {
                let generator = || settings.clone().into_generator();
                vec![$((
                    <$config>::NAME,
                    <$config>::PRESETS,
                    generator().into_root_schema_for::<$config>(),
                )),*]
            }
        }
    };
}

// The registry. A new protocol is a folder beside these, and a line here.
protocols! {
    /// Dynamic Source Routing, with any cache and add-ons.
    Dsr(dsr::Config),
    /// Shortest multipath routing with cooperative packet caching.
    Champ(champ::Config),
    /// Ad hoc On-Demand Distance Vector routing.
    Aodv(aodv::Config),
    /// Fixed routes.
    Static(fixed::Config),
}

/// Lists that hold `N` names between them, as one.
const fn concat<const N: usize>(lists: &[&[&'static str]]) -> [&'static str; N] {
    let (mut all, mut filled, mut list) = ([""; N], 0, 0);
    while list < lists.len() {
        let rest = all.split_at_mut(filled).1;
        let place = rest.split_at_mut(lists[list].len()).0;
        place.copy_from_slice(lists[list]);
        filled += lists[list].len();
        list += 1;
    }
    all
}
