//! Where each panel is docked, and which are on display.

use std::collections::HashMap;

use egui::{Id, Rect, Ui, WidgetText};
use egui_dock::{DockArea, DockState, NodeIndex, NodePath, TabViewer};

use crate::actions::{Actions, PanelId, WindowAction};
use crate::format::Table;
use crate::model::Model;
use crate::panels::{self, Area, PANELS, Panel};

pub(crate) struct Dock {
    pub(super) layout: DockState<PanelId>,
    /// A layout of one panel, which stands in for `layout` for a while.
    enlarged: Option<DockState<PanelId>>,
    panels: HashMap<PanelId, Box<dyn Panel>>,
    /// Where each was drawn in the latest frame.
    rects: HashMap<PanelId, Rect>,
    hovered: Option<PanelId>,
    revealed: PanelId,
}

impl Default for Dock {
    fn default() -> Self {
        Self {
            layout: default_layout(),
            enlarged: None,
            panels: PANELS
                .iter()
                .map(|info| (info.id, (info.create)()))
                .collect(),
            rects: HashMap::new(),
            hovered: None,
            revealed: PanelId::MAP,
        }
    }
}

impl Dock {
    pub(super) fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions) {
        self.rects.clear();
        self.hovered = None;
        let mut style = egui_dock::Style::from_egui(ui.style());
        style.tab.tab_body.inner_margin = 6.into();
        style.main_surface_border_stroke = egui::Stroke::NONE;
        let is_docked = self.enlarged.is_none();
        let mut viewer = Viewer {
            is_docked,
            model,
            actions,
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

    pub(crate) fn rect(&self, id: PanelId) -> Option<Rect> {
        self.rects.get(&id).copied()
    }

    pub(crate) fn table(&self, id: PanelId, model: &Model) -> Option<Table> {
        self.panels[&id].table(model)
    }

    /// Brings a panel to the front, opening it if it was closed.
    pub(super) fn reveal(&mut self, id: PanelId) {
        self.revealed = id;
        // A file has nothing to do with the run, whose panels come back together.
        let file = PanelId::IQ_FILE;
        (self.enlarged).take_if(|alone| id != file && alone.find_tab(&file).is_some());
        if let Some(alone) = &mut self.enlarged {
            *alone = DockState::new(vec![id]);
            return;
        }
        match self.layout.find_tab(&id) {
            Some(path) => drop(self.layout.set_active_tab(path)),
            None => self.layout.push_to_focused_leaf(id),
        }
    }

    pub(super) fn enlarge(&mut self, id: PanelId) {
        (self.enlarged, self.revealed) = (Some(DockState::new(vec![id])), id);
    }

    pub(super) fn toggle_enlarged(&mut self, id: Option<PanelId>) {
        if self.enlarged.take().is_none() {
            let id = id.or(self.hovered).unwrap_or(self.revealed);
            self.enlarged = Some(DockState::new(vec![id]));
        }
    }

    pub(super) fn reset(&mut self) {
        (self.layout, self.enlarged) = (default_layout(), None);
    }
}

fn default_layout() -> DockState<PanelId> {
    let tabs = |area| {
        let panels = PANELS.iter().filter(|panel| panel.area == area);
        panels.map(|panel| panel.id).collect()
    };
    let mut layout = DockState::new(tabs(Area::TopLeft));
    let tree = layout.main_surface_mut();
    let [top, bottom] = tree.split_below(NodeIndex::root(), 0.64, tabs(Area::BottomLeft));
    tree.split_right(top, 0.56, tabs(Area::TopRight));
    let [_, rest] = tree.split_right(bottom, 0.39, tabs(Area::BottomMiddle));
    tree.split_right(rest, 0.57, tabs(Area::BottomRight));
    layout
}

struct Viewer<'a> {
    is_docked: bool,
    model: &'a Model,
    actions: &'a mut Actions,
    panels: &'a mut HashMap<PanelId, Box<dyn Panel>>,
    rects: &'a mut HashMap<PanelId, Rect>,
    hovered: &'a mut Option<PanelId>,
}

impl TabViewer for Viewer<'_> {
    type Tab = PanelId;

    fn id(&mut self, id: &mut PanelId) -> Id {
        Id::unique(*id)
    }

    fn title(&mut self, id: &mut PanelId) -> WidgetText {
        let title = panels::info(*id).title;
        match self.is_docked {
            true => title.into(),
            false => format!("{title} (M goes back to all panels)").into(),
        }
    }

    fn ui(&mut self, ui: &mut Ui, id: &mut PanelId) {
        let rect = ui.max_rect();
        self.rects.insert(*id, rect);
        if ui.rect_contains_pointer(rect) {
            *self.hovered = Some(*id);
        }
        if let Some(panel) = self.panels.get_mut(id) {
            panel.show(ui, self.model, self.actions);
        }
    }

    fn on_tab_button(&mut self, id: &mut PanelId, response: &egui::Response) {
        if response.double_clicked() {
            self.actions.push(WindowAction::ToggleEnlarged(Some(*id)));
        }
        response.clone().on_hover_ui(|ui| {
            let info = panels::info(*id);
            let key = info.key.map(|key| format!(" ({})", key.name()));
            ui.label(format!("{}{}", info.description, key.unwrap_or_default()));
            ui.weak("Drag to dock, double-click to enlarge, right-click to export");
        });
    }

    fn context_menu(&mut self, ui: &mut Ui, id: &mut PanelId, _path: NodePath) {
        if panels::info(*id).has_table && ui.button("Export CSV…").clicked() {
            self.actions.push(WindowAction::ExportCsv(*id));
        }
        if ui.button("Export PNG…").clicked() {
            self.actions.push(WindowAction::ExportPng(*id));
        }
    }

    fn scroll_bars(&self, _id: &PanelId) -> [bool; 2] {
        [false; 2]
    }
}
