//! The panels. Each draws the [`Model`], asks for changes with [`Actions`], and keeps only its own
//! view state. To add one, write a file like `losses.rs` and list it in [`PANELS`].

mod air_time;
mod compare;
mod constellation;
mod controls;
mod events;
mod iq_file;
mod link;
mod losses;
mod map;
mod metrics;
mod node;
mod packets;
mod scenario;
mod spectrum;

use egui::Ui;
use hopbench_testbed::Signal;

use crate::actions::{Actions, PanelId};
use crate::format::Table;
use crate::model::Model;
use crate::widgets::placeholder;

/// Every panel, in the order of the View menu and of the tabs in each area.
pub(crate) const PANELS: &[PanelInfo] = &[
    map::PANEL,
    scenario::PANEL,
    compare::PANEL,
    link::PANEL,
    node::PANEL,
    packets::PANEL,
    air_time::PANEL,
    spectrum::PANEL,
    events::PANEL,
    metrics::PANEL,
    losses::PANEL,
    constellation::PANEL,
    iq_file::PANEL,
];

/// What the window needs to know of a panel.
pub(crate) struct PanelInfo {
    pub(crate) id: PanelId,
    pub(crate) title: &'static str,
    /// The tooltip of its tab.
    pub(crate) description: &'static str,
    /// The key that brings it to the front.
    pub(crate) key: Option<egui::Key>,
    pub(crate) area: Area,
    /// Whether it implements [`Panel::table`].
    pub(crate) has_table: bool,
    pub(crate) create: fn() -> Box<dyn Panel>,
}

impl PanelInfo {
    const fn new<P: Panel + Default + 'static>(
        id: PanelId,
        title: &'static str,
        area: Area,
    ) -> Self {
        Self {
            id,
            title,
            description: "",
            key: None,
            area,
            has_table: true,
            create: || Box::<P>::default(),
        }
    }

    const fn with_description(mut self, description: &'static str) -> Self {
        self.description = description;
        self
    }

    const fn with_key(mut self, key: egui::Key) -> Self {
        self.key = Some(key);
        self
    }

    const fn without_table(mut self) -> Self {
        self.has_table = false;
        self
    }
}

/// Where a panel is in the default layout.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Area {
    TopLeft,
    TopRight,
    BottomLeft,
    BottomMiddle,
    BottomRight,
}

pub(crate) trait Panel {
    /// Draws it, and adds what the user asked for to `actions`.
    fn show(&mut self, ui: &mut Ui, model: &Model, actions: &mut Actions);

    /// What it shows, for export.
    fn table(&self, _model: &Model) -> Option<Table> {
        None
    }
}

pub(crate) fn info(id: PanelId) -> &'static PanelInfo {
    let found = PANELS.iter().find(|panel| panel.id == id);
    found.expect("every panel is listed")
}

/// The selected node's receiver.
fn signal(model: &Model) -> Option<&Signal> {
    model.run.detail(model.selection.node)?.signal.as_ref()
}

/// The same, or else the reason why there is none fills the panel.
fn signal_or_reason<'a>(ui: &mut Ui, model: &'a Model) -> Option<&'a Signal> {
    if model.run.is_stored() {
        let reason = "A stored run shows no signal. Open a node's recording to browse it.";
        placeholder(ui, reason);
    }
    let signal = model.run.detail(model.selection.node)?.signal.as_ref();
    if signal.is_none() {
        placeholder(
            ui,
            "This medium has no samples. Choose the iq medium to see a signal.",
        );
    }
    signal
}
