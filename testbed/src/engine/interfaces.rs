//! Letting real programs into a run.

use super::{Engine, Sink};
use crate::scenario::ScenarioError;
use crate::traffic::tun::Interfaces;

impl Engine {
    pub(crate) fn open_interfaces(&mut self) -> Result<(), ScenarioError> {
        let (scenario, is_here) = (&self.scenario, |node| self.is_here(node));
        if self.interfaces.is_none() && scenario.settings.tun.iter().any(|tun| is_here(tun.node)) {
            self.interfaces = Some(Interfaces::open(self.now, scenario, is_here)?);
        }
        Ok(())
    }

    /// Takes in what programs have sent since the last tick.
    pub(super) fn serve_interfaces(&mut self, sink: &mut impl Sink) {
        let Some(interfaces) = &mut self.interfaces else {
            return;
        };
        let packets = interfaces.tick(self.now);
        for (node, what) in std::mem::take(&mut interfaces.news) {
            self.emit(node, what, sink);
        }
        self.audit(sink, Self::held);
        for (node, packet) in packets {
            let emission = self.traffic.take_real(node, packet);
            self.take_emissions(vec![emission], sink);
        }
    }
}
