//! A simulation as one host's part of a run, and as the controller of all the parts.

use std::time::Instant;

use hopbench_routing::{Protocol, fixed};

use super::{Observer, Simulation, factory};
use crate::hosts::STEP;
use crate::stations::Stations;
use crate::tape::Entry;
use crate::{Event, Nanos, NodeId, Scenario, What};

impl Simulation {
    /// A host's part. The nodes that are not `here` do nothing.
    pub(crate) fn part(scenario: &Scenario, here: Vec<NodeId>) -> Self {
        let mut part = Self::new(scenario);
        let idle = || factory(Protocol::Static(fixed::Config::default()));
        let (active, idle) = (
            std::mem::replace(&mut part.routers, Box::new(idle())),
            idle(),
        );
        (part.here, part.fleet) = (Some(here.clone()), None);
        part.routers = Box::new(move |host| match here.contains(&host.id) {
            true => active(host),
            false => idle(host),
        });
        // Each node gets the seeds that it would have in the whole, which a replay relies on.
        part.boots = 0;
        let nodes = (0..scenario.nodes as NodeId).map(|id| part.boot(id));
        part.stations = Stations::new(nodes.collect());
        part
    }

    #[inline]
    pub(super) fn is_here(&self, node: NodeId) -> bool {
        self.here.as_ref().is_none_or(|here| here.contains(&node))
    }

    /// Makes the run's `time` fall at `wall`.
    pub(crate) fn set_clock(&mut self, time: Nanos, wall: Instant) {
        if let Some(radios) = self.medium.radios_mut() {
            radios.set_clock(time, wall);
        }
    }

    /// What has gone on a host's tape since the last call.
    pub(crate) fn take_tape_copy(&mut self) -> Vec<Entry> {
        std::mem::take(&mut self.tape_copy)
    }

    /// The controller's way to run. It moves in whole steps, at whose ends the hosts have counted
    /// the packets that they hold, so events can come up to a step late.
    pub(super) fn follow_hosts(&mut self, end: Nanos, observer: Observer<'_>) {
        while let Some(fleet) = self.fleet.as_mut().filter(|fleet| fleet.is_connected()) {
            let until = ((fleet.merged_until / STEP + 1) * STEP).min(self.scenario.duration());
            if until > end || until <= fleet.merged_until {
                break;
            }
            let news = fleet.advance(until);
            self.merge(until, news, observer);
        }
        self.now = end;
    }

    /// Ends the run on every host, and takes in their last events and their files.
    pub(super) fn dismiss_hosts(&mut self) {
        let directory = self.kept().map(|kept| kept.path);
        let Some(fleet) = self.fleet.as_mut().filter(|fleet| fleet.is_connected()) else {
            return;
        };
        let news = fleet.finish(directory.as_deref());
        let (until, before) = (fleet.merged_until, self.now);
        let mut keeper = self.keeper.take();
        self.merge(until, news, &mut |event| {
            keeper.iter_mut().for_each(|keeper| keeper.add_event(event));
        });
        (self.keeper, self.now) = (keeper, until.max(before));
    }

    fn merge(
        &mut self,
        until: Nanos,
        (events, mut entries): (Vec<Event>, Vec<Entry>),
        observer: Observer<'_>,
    ) {
        // The hosts' tapes have all that the script does to nodes.
        let mut tape = self.stations.tape.take();
        for event in events {
            self.follow_script(event.time_ns + 1, observer);
            if let What::Sent { flow, .. } | What::Consumed { flow, .. } | What::Echoed { flow, .. } =
                event.what
                && flow >= self.traffic.flows().len()
            {
                continue;
            }
            self.now = event.time_ns;
            self.emit(event.node, event.what, observer);
        }
        self.follow_script(until, observer);
        self.now = until;
        self.world.advance(until);
        self.audit();
        self.stations.outputs.clear();
        tape.iter_mut()
            .for_each(|tape| tape.entries.append(&mut entries));
        self.stations.tape = tape;
    }

    fn follow_script(&mut self, before: Nanos, observer: Observer<'_>) {
        while let Some(&(time, _)) = self.script.front().filter(|(time, _)| *time < before) {
            self.now = time;
            self.world.advance(time);
            self.run_script(observer);
        }
    }
}
