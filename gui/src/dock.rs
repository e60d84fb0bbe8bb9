//! The panels, and where each is docked.

use egui::{Id, Rect, Ui, WidgetText};
use egui_dock::{DockArea, DockState, NodeIndex, NodePath, TabViewer};
use serde::{Deserialize, Serialize};

use crate::desk::{Desk, Request};
use crate::export::Table;
use crate::panels::{self, Panel};

/// The number is the version of the stored layout.
const STORAGE_KEY: &str = "layout-1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Tab {
    Map,
    Scenario,
    Compare,
    Link,
    Node,
    Packets,
    AirTime,
    Spectrum,
    Events,
    Metrics,
    Losses,
    Constellation,
    IqFile,
}

impl Tab {
    /// In the order of the function keys, of which the last has none.
    pub(crate) const ALL: [Self; 13] = [
        Self::Map,
        Self::Scenario,
        Self::Compare,
        Self::Link,
        Self::Node,
        Self::Packets,
        Self::AirTime,
        Self::Spectrum,
        Self::Events,
        Self::Metrics,
        Self::Losses,
        Self::Constellation,
        Self::IqFile,
    ];

    pub(crate) fn title(self) -> &'static str {
        self.words().0
    }

    pub(crate) fn key(self) -> Option<egui::Key> {
        egui::Key::from_name(&format!("F{}", self as usize + 1)).filter(|_| self != Self::IqFile)
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Map => ("Map", "Nodes, links, routes and packets"),
            Self::Scenario => ("Scenario", "Every setting, as forms or as TOML"),
            Self::Compare => ("Compare", "Another protocol on the same seed, side by side"),
            Self::Link => (
                "Link",
                "RSSI over time at the selected node, or on the selected link",
            ),
            Self::Node => ("Node", "The selected node's queue, routes and neighbours"),
            Self::Packets => (
                "Packets",
                "Each hop, retry and salvage of any recent packet",
            ),
            Self::AirTime => ("Air time", "Who transmitted when"),
            Self::Spectrum => ("Spectrum", "Spectrum and waterfall at the selected node"),
            Self::Events => ("Events", "The event log"),
            Self::Metrics => ("Metrics", "Delivery, latency and overhead over time"),
            Self::Losses => ("Losses", "Lost packets by cause, and delivery by flow"),
            Self::Constellation => (
                "Constellation",
                "The selected node's latest frame and counters",
            ),
            Self::IqFile => ("IQ file", "The frames in a file of samples"),
        }
    }

    /// The scenario is saved as TOML instead.
    pub(crate) fn has_table(self) -> bool {
        self != Self::Scenario
    }
}

pub(crate) struct Dock {
    layout: DockState<Tab>,
    /// A layout of one panel, which stands in for `layout` for a while.
    enlarged: Option<DockState<Tab>>,
    /// In the order of [`Tab::ALL`], like `rects`.
    panels: Vec<Box<dyn Panel>>,
    /// Where each was drawn in the latest frame.
    rects: [Option<Rect>; Tab::ALL.len()],
    hovered: Option<Tab>,
    revealed: Tab,
}

impl Default for Dock {
    fn default() -> Self {
        Self {
            layout: first_layout(),
            enlarged: None,
            panels: Tab::ALL.into_iter().map(panels::new).collect(),
            rects: Default::default(),
            hovered: None,
            revealed: Tab::Map,
        }
    }
}

impl Dock {
    pub(crate) fn show(&mut self, ui: &mut Ui, desk: &mut Desk) {
        (self.rects, self.hovered) = Default::default();
        let mut style = egui_dock::Style::from_egui(ui.style());
        style.tab.tab_body.inner_margin = 6.into();
        style.main_surface_border_stroke = egui::Stroke::NONE;
        let is_docked = self.enlarged.is_none();
        let mut viewer = Viewer {
            is_docked,
            desk,
            panels: &mut self.panels,
            rects: &mut self.rects,
            hovered: &mut self.hovered,
        };
        DockArea::new(self.enlarged.as_mut().unwrap_or(&mut self.layout))
            .style(style)
            .draggable_tabs(is_docked)
            .show_close_buttons(false)
            .show_leaf_close_all_buttons(false)
            .show_leaf_collapse_buttons(false)
            .show_inside(ui, &mut viewer);
        self.enlarged
            .take_if(|alone| alone.iter_all_tabs().next().is_none());
    }

    pub(crate) fn rect(&self, tab: Tab) -> Option<Rect> {
        self.rects[tab as usize]
    }

    pub(crate) fn table(&self, tab: Tab, desk: &Desk) -> Option<Table> {
        self.panels[tab as usize].table(desk)
    }

    /// Brings a panel to the front, opening it if it was closed.
    pub(crate) fn reveal(&mut self, tab: Tab) {
        self.revealed = tab;
        // A file has nothing to do with the run, whose panels come back together.
        (self.enlarged)
            .take_if(|alone| tab != Tab::IqFile && alone.find_tab(&Tab::IqFile).is_some());
        if let Some(alone) = &mut self.enlarged {
            *alone = DockState::new(vec![tab]);
            return;
        }
        match self.layout.find_tab(&tab) {
            Some(path) => drop(self.layout.set_active_tab(path)),
            None => self.layout.push_to_focused_leaf(tab),
        }
    }

    pub(crate) fn spotlight(&mut self, tab: Tab) {
        (self.enlarged, self.revealed) = (Some(DockState::new(vec![tab])), tab);
    }

    pub(crate) fn enlarge(&mut self, tab: Option<Tab>) {
        if self.enlarged.take().is_none() {
            let tab = tab.or(self.hovered).unwrap_or(self.revealed);
            self.enlarged = Some(DockState::new(vec![tab]));
        }
    }

    pub(crate) fn reset(&mut self) {
        (self.layout, self.enlarged) = (first_layout(), None);
    }

    pub(crate) fn save(&self, storage: &mut dyn eframe::Storage) {
        eframe::set_value(storage, STORAGE_KEY, &self.layout);
    }

    pub(crate) fn restore(&mut self, storage: &dyn eframe::Storage) {
        self.layout = eframe::get_value(storage, STORAGE_KEY).unwrap_or_else(first_layout);
    }
}

fn first_layout() -> DockState<Tab> {
    use Tab::*;
    let mut layout = DockState::new(vec![Map, Scenario, Compare, IqFile]);
    let tree = layout.main_surface_mut();
    let [top, bottom] = tree.split_below(NodeIndex::root(), 0.64, vec![Events]);
    tree.split_right(top, 0.56, vec![Link, Node, Packets, AirTime, Spectrum]);
    let [_, rest] = tree.split_right(bottom, 0.39, vec![Metrics, Losses]);
    tree.split_right(rest, 0.57, vec![Constellation]);
    layout
}

struct Viewer<'a> {
    is_docked: bool,
    desk: &'a mut Desk,
    panels: &'a mut [Box<dyn Panel>],
    rects: &'a mut [Option<Rect>],
    hovered: &'a mut Option<Tab>,
}

impl TabViewer for Viewer<'_> {
    type Tab = Tab;

    fn id(&mut self, tab: &mut Tab) -> Id {
        Id::unique(*tab)
    }

    fn title(&mut self, tab: &mut Tab) -> WidgetText {
        match self.is_docked {
            true => tab.title().into(),
            false => format!("{} (M goes back to all panels)", tab.title()).into(),
        }
    }

    fn ui(&mut self, ui: &mut Ui, tab: &mut Tab) {
        let rect = ui.max_rect();
        self.rects[*tab as usize] = Some(rect);
        if ui.rect_contains_pointer(rect) {
            *self.hovered = Some(*tab);
        }
        self.panels[*tab as usize].show(ui, self.desk);
    }

    fn on_tab_button(&mut self, tab: &mut Tab, response: &egui::Response) {
        if response.double_clicked() {
            self.desk.requests.push(Request::Enlarge(Some(*tab)));
        }
        response.clone().on_hover_ui(|ui| {
            let key = tab.key().map(|key| format!(" ({})", key.name()));
            ui.label(format!("{}{}", tab.words().1, key.unwrap_or_default()));
            ui.weak("Drag to dock, double-click to enlarge, right-click to export");
        });
    }

    fn context_menu(&mut self, ui: &mut Ui, tab: &mut Tab, _path: NodePath) {
        if tab.has_table() && ui.button("Export CSV…").clicked() {
            self.desk.requests.push(Request::Csv(*tab));
        }
        if ui.button("Export PNG…").clicked() {
            self.desk.requests.push(Request::Png(*tab));
        }
    }

    fn scroll_bars(&self, _tab: &Tab) -> [bool; 2] {
        [false; 2]
    }
}
