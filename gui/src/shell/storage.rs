//! What is remembered from one start to the next: the layout, the theme and the text size.

use std::fmt;

use eframe::Storage;
use egui::{Context, ThemePreference};
use egui_dock::DockState;
use serde::de::{self, DeserializeSeed, EnumAccess, VariantAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::actions::PanelId;
use crate::panels::PANELS;

/// The number in each key is the version of its value.
const LAYOUT_KEY: &str = "layout-1";
const APPEARANCE_KEY: &str = "look-1";

pub(super) fn save(storage: &mut dyn Storage, ctx: &Context, layout: &DockState<PanelId>) {
    eframe::set_value(storage, LAYOUT_KEY, &layout.map_tabs(|&id| Tab(id)));
    let appearance = ctx.options(|options| (options.theme_preference, options.zoom_factor));
    eframe::set_value(storage, APPEARANCE_KEY, &appearance);
}

pub(super) fn restore_appearance(storage: &dyn Storage, ctx: &Context) {
    let stored = eframe::get_value::<(ThemePreference, f32)>(storage, APPEARANCE_KEY);
    if let Some((theme, zoom)) = stored {
        ctx.set_theme(theme);
        ctx.set_zoom_factor(zoom.clamp(0.2, 5.0));
    }
}

/// `None` also if it is damaged, or names a panel that this program does not have.
pub(super) fn load_layout(storage: &dyn Storage) -> Option<DockState<PanelId>> {
    let layout: DockState<Tab> = eframe::get_value(storage, LAYOUT_KEY)?;
    Some(layout.map_tabs(|tab| tab.0))
}

/// Stored as if it were an enum with a variant for each of [`PANELS`].
struct Tab(PanelId);

impl Serialize for Tab {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        // The storage is text, which has the variant's name and not its index.
        serializer.serialize_unit_variant("Tab", 0, self.0.0)
    }
}

impl<'de> Deserialize<'de> for Tab {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_enum("Tab", &[], TabVisitor)
    }
}

/// Reads the enum, and the name inside it.
struct TabVisitor;

impl<'de> Visitor<'de> for TabVisitor {
    type Value = Tab;

    fn expecting(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("the name of a panel")
    }

    fn visit_enum<A: EnumAccess<'de>>(self, data: A) -> Result<Tab, A::Error> {
        let (tab, variant) = data.variant_seed(self)?;
        variant.unit_variant().map(|()| tab)
    }

    fn visit_str<E: de::Error>(self, name: &str) -> Result<Tab, E> {
        match PANELS.iter().find(|panel| panel.id.0 == name) {
            Some(panel) => Ok(Tab(panel.id)),
            None => Err(E::invalid_value(de::Unexpected::Str(name), &self)),
        }
    }
}

impl<'de> DeserializeSeed<'de> for TabVisitor {
    type Value = Tab;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Tab, D::Error> {
        deserializer.deserialize_identifier(self)
    }
}
