//! The media: what carries a frame from one node's MAC to the others.

mod background;
mod carrier;
mod converter;
mod duty;
mod front_end;
mod host;
mod interference;
mod iq;
mod packet;
mod radio;
mod sinr;
mod tap;
mod threshold;
mod trials;

use std::time::Instant;

use hopbench_mac::Level;
use hopbench_phy::{self as phy, Sample};

pub(crate) use self::iq::mean_power;
pub use self::radio::RadioError;

use self::host::Hosted;
use self::packet::PacketMedium;
use self::radio::RadioMedium;
use crate::scenario::Scenario;
use crate::scenario::modem::Modem;
use crate::scenario::settings::MediumKind;
use crate::stack::{Stations, Transmission};
use crate::types::{Command, Hearer, Nanos, NodeId, RadioFaults, RadioState, Signal};
use crate::world::World;

pub(crate) trait Medium: Send {
    fn transmit(&mut self, now: Nanos, transmission: Transmission, world: &mut World);

    /// When [`step`](Self::step) is next due.
    fn next_time(&self) -> Option<Nanos>;

    /// Tells the stations what they hear now.
    fn step(&mut self, now: Nanos, stations: &mut Stations, world: &mut World);

    /// From now on, data frames go at the data rate of this modem, which is otherwise the same.
    fn set_data_rate(&mut self, modem: &Modem);

    /// From now on, [`signal`](Self::signal) is to include the latest samples.
    fn keep_samples(&mut self) {}

    /// From `now` on, has a node's receiver feed this sink, in place of any that it had.
    fn record(&mut self, _now: Nanos, _node: NodeId, _tap: Option<Box<dyn SampleSink>>) {}

    /// What a node's receiver shows, where there are samples.
    fn signal(&self, _node: NodeId) -> Option<Signal> {
        None
    }

    /// Readies the medium for these nodes, as by opening their devices.
    fn open(&mut self, _now: Nanos, _: &Scenario, _nodes: Vec<NodeId>) -> Result<(), RadioError> {
        Ok(())
    }

    /// Undoes [`open`](Self::open).
    fn close(&mut self) {}

    /// Waits until the run may go on from `now` to `until`, which in virtual time is at once.
    /// Returns early, with true, if there is news, which [`next_time`](Self::next_time) then tells.
    fn wait(&mut self, _now: Nanos, _until: Nanos) -> bool {
        false
    }

    /// Has the run reach `time` at `wall`, and not whenever it next moves.
    fn set_clock(&mut self, _time: Nanos, _wall: Instant) {}

    /// The next [`wait`](Self::wait) starts it again, and frames heard until then are dropped.
    fn stop_clock(&mut self) {}

    /// Carries out a command, as far as the [`World`] does not.
    fn apply(&mut self, _command: &Command) {}

    /// The state of a node's device, if it has one.
    fn radio_state(&self, _now: Nanos, _node: NodeId, _: RadioFaults) -> Option<RadioState> {
        None
    }
}

/// Takes a copy of the samples that one receiver is given. It may move to any thread.
pub(crate) trait SampleSink: Send {
    /// Takes the samples that the receiver has just had, the first of which has the index `first`,
    /// and the frames that they completed. `busy` says whether they may hold a signal. On a live
    /// medium this never waits.
    fn push(&mut self, first: u64, samples: &[Sample], busy: bool, frames: &[phy::Frame]);

    /// The samples that follow are integers, of which the greatest has this level.
    fn set_scale(&mut self, scale: f32);

    /// Whether idle air is wanted too.
    fn is_continuous(&self) -> bool;

    /// Takes noise that stands for idle air which the receiver skipped.
    fn fill(&mut self, first: u64, noise: &[Sample]);

    /// Says that no samples will come for a while.
    fn flush(&mut self);
}

/// A medium in virtual time, which can also tell others than the stations what is heard.
trait Simulated: Medium {
    fn step_for(&mut self, now: Nanos, hearers: &mut impl Hearers, world: &World);
}

/// Whoever a simulated medium reports to: the stations, or the hosts in front of them.
trait Hearers {
    fn sense(&mut self, node: NodeId, now: Nanos, busy: bool);

    /// The same for hearers whose carriers have all changed.
    fn sense_all(&mut self, hearers: &[Hearer], now: Nanos, busy: bool) {
        (hearers.iter()).for_each(|hearer| self.sense(hearer.node, now, busy));
    }

    /// An `end` of zero means no frame, which spares the caller a branch.
    fn hear_garbled(&mut self, node: NodeId, now: Nanos, end: Nanos);

    /// A frame that ends now.
    fn hear(&mut self, node: NodeId, now: Nanos, sent: &Transmission, level: Level);

    /// Whatever a modem found, good or bad.
    fn hear_decoded(
        &mut self,
        node: NodeId,
        now: Nanos,
        end: Nanos,
        frame: &phy::Frame,
        level: Level,
    );
}

impl Hearers for Stations {
    #[inline(always)]
    fn sense(&mut self, node: NodeId, now: Nanos, busy: bool) {
        self.sense(node, now, busy);
    }

    #[inline(always)]
    fn sense_all(&mut self, hearers: &[Hearer], now: Nanos, busy: bool) {
        self.sense_all(hearers, now, busy);
    }

    #[inline]
    fn hear_garbled(&mut self, node: NodeId, _: Nanos, end: Nanos) {
        self.hear_garbled(node, end);
    }

    #[inline]
    fn hear(&mut self, node: NodeId, now: Nanos, sent: &Transmission, level: Level) {
        self.hear_at(node, now, now, (&sent.frame, sent.rate.step()), level);
    }

    fn hear_decoded(
        &mut self,
        node: NodeId,
        now: Nanos,
        end: Nanos,
        frame: &phy::Frame,
        level: Level,
    ) {
        self.hear_decoded(node, now, end, frame, level);
    }
}

pub(crate) fn new(scenario: &Scenario, world: &World) -> Box<dyn Medium> {
    match (&scenario.radio.modem, scenario.settings.medium) {
        (Some(modem), MediumKind::Iq) => {
            hosted(scenario, iq::IqMedium::new(scenario, modem, world))
        }
        (Some(modem), MediumKind::Radio) => Box::new(RadioMedium::new(scenario, modem)),
        (Some(modem), MediumKind::Packet) => hosted(
            scenario,
            PacketMedium::new(sinr::Sinr::new(scenario, modem)),
        ),
        (None, _) => hosted(
            scenario,
            PacketMedium::new(threshold::Thresholds::new(scenario)),
        ),
    }
}

fn hosted(scenario: &Scenario, medium: impl Simulated + 'static) -> Box<dyn Medium> {
    match scenario.radio.hosts.is_empty() {
        true => Box::new(medium),
        false => Box::new(Hosted::new(scenario, medium)),
    }
}
