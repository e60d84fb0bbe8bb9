//! What one start of the console leaves for the next.

use std::collections::HashMap;

use eframe::{App, Storage};

use super::*;

/// From a real window, with Spectrum dragged beside Events, and Node and Losses in front.
const LAYOUT: &str = include_str!("layout-1.ron");

#[derive(Debug, Default, PartialEq)]
struct Memory(HashMap<String, String>);

impl Storage for Memory {
    fn get_string(&self, key: &str) -> Option<String> {
        self.0.get(key).cloned()
    }

    fn set_string(&mut self, key: &str, value: String) {
        self.0.insert(key.into(), value);
    }

    fn remove_string(&mut self, key: &str) {
        self.0.remove(key);
    }

    fn flush(&mut self) {}
}

fn stored(layout: &str) -> Memory {
    let mut memory = Memory::default();
    memory.set_string("layout-1", layout.trim_end().into());
    memory.set_string("look-1", "(Light,1.1)".into());
    memory
}

fn visible(user: &mut User) -> String {
    user.0.run_steps(3);
    let dock = &user.console().dock;
    let shown = PANELS.iter().filter(|panel| dock.rect(panel.id).is_some());
    shown.map(|panel| panel.title).collect::<Vec<_>>().join(" ")
}

#[test]
fn a_stored_layout_and_theme_load_and_are_stored_the_same_way() {
    let (mut user, mut saved) = (User::new("demo", QUICK), Memory::default());
    user.console_mut().restore(&stored(LAYOUT));
    assert_eq!(visible(&mut user), "Map Node Spectrum Losses Constellation");
    assert_eq!(user.0.ctx.theme(), Theme::Light);
    assert_eq!(user.0.ctx.zoom_factor(), 1.1);

    // Drawing has fitted the layout to this window.
    user.console_mut().restore(&stored(LAYOUT));
    user.console_mut().save(&mut saved);
    assert_eq!(saved, stored(LAYOUT));
}

#[test]
fn a_layout_with_an_unknown_panel_gives_way_to_the_default() {
    let mut user = User::new("demo", QUICK);
    let layout = LAYOUT.replace("AirTime", "Unknown");
    user.console_mut().restore(&stored(&layout));
    assert_eq!(visible(&mut user), "Map Link Events Metrics Constellation");
}

#[test]
fn no_two_panels_share_a_stored_name_or_a_key() {
    for (index, panel) in PANELS.iter().enumerate() {
        for other in &PANELS[..index] {
            assert_ne!(panel.id, other.id);
            assert!(
                panel.key.is_none() || panel.key != other.key,
                "{:?}",
                panel.id
            );
        }
    }
}
