//! Letting real programs into a run.

use super::{Observer, Simulation};
use crate::tun::{Interfaces, TICK};
use crate::{Nanos, ScenarioError};

impl Simulation {
    /// Opens the nodes' TUN interfaces, if the scenario has any. From then on the run keeps to the
    /// wall clock on any medium, so [`run_until`](Self::run_until) waits. They close at the
    /// scenario's end. On several hosts, [`open_radios`](Self::open_radios) opens them too.
    pub fn open_interfaces(&mut self) -> Result<(), ScenarioError> {
        let wanted = &self.scenario.settings.tun;
        if self.interfaces.is_none()
            && self.fleet.is_none()
            && wanted.iter().any(|tun| self.is_here(tun.node))
        {
            self.interfaces = Some(Interfaces::open(&self.scenario, |node| self.is_here(node))?);
            self.next_tick = self.now;
        }
        Ok(())
    }

    /// Takes in what programs have sent since the last tick.
    pub(super) fn serve_interfaces(&mut self, observer: Observer<'_>) {
        let Some(interfaces) = &mut self.interfaces else {
            self.next_tick = Nanos::MAX;
            return;
        };
        self.next_tick = self.now + TICK;
        if !self.scenario.is_on_radios() {
            interfaces.keep_pace(self.now);
        }
        let (news, packets) = (std::mem::take(&mut interfaces.news), interfaces.read());
        for (node, what) in news {
            self.emit(node, what, observer);
        }
        self.audit();
        for (node, packet) in packets {
            let emission = self.traffic.take_real(node, packet);
            self.take_emissions(vec![emission], observer);
        }
    }
}
