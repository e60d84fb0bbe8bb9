//! The panels. Each draws from the [`Desk`], and keeps only its own view settings.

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
pub(crate) mod scenario;
mod spectrum;

use egui::Ui;
use hopbench_testbed::Signal;

use crate::desk::Desk;
use crate::dock::Tab;
use crate::export::Table;
use crate::plot;

pub(crate) trait Panel {
    fn show(&mut self, ui: &mut Ui, desk: &mut Desk);

    /// What it shows, for export.
    fn table(&self, _desk: &Desk) -> Option<Table> {
        None
    }
}

pub(crate) fn new(tab: Tab) -> Box<dyn Panel> {
    match tab {
        Tab::Map => Box::<map::Map>::default(),
        Tab::Scenario => Box::<scenario::Editor>::default(),
        Tab::Compare => Box::<compare::Compare>::default(),
        Tab::Link => Box::new(link::Link),
        Tab::Node => Box::new(node::Node),
        Tab::Packets => Box::<packets::Packets>::default(),
        Tab::AirTime => Box::<air_time::AirTime>::default(),
        Tab::Spectrum => Box::<spectrum::Spectrum>::default(),
        Tab::Events => Box::<events::Events>::default(),
        Tab::Metrics => Box::<metrics::Metrics>::default(),
        Tab::Losses => Box::new(losses::Losses),
        Tab::Constellation => Box::new(constellation::Constellation),
        Tab::IqFile => Box::<iq_file::IqFile>::default(),
    }
}

/// The selected node's receiver.
fn signal(desk: &Desk) -> Option<&Signal> {
    desk.run.detail(desk.selection.node)?.signal.as_ref()
}

/// The same, or else the reason why there is none fills the panel.
fn signal_or_reason<'a>(ui: &mut Ui, desk: &'a Desk) -> Option<&'a Signal> {
    if desk.run.archive().is_some() {
        let reason = "A stored run shows no signal. Open a node's recording to browse it.";
        plot::empty(ui, reason);
    }
    let signal = desk.run.detail(desk.selection.node)?.signal.as_ref();
    if signal.is_none() {
        plot::empty(
            ui,
            "This medium has no samples. Choose the iq medium to see a signal.",
        );
    }
    signal
}
