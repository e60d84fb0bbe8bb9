//! The media: what carries a frame from one node's MAC to the others.

mod carrier;
mod duty;
mod error_curves;
mod host;
mod iq;
mod packet;
mod radio;
mod sinr;
mod tap;
mod threshold;

use hopbench_mac::{Frame, Level, Place, Rate};
use hopbench_phy as phy;

pub(crate) use self::error_curves::ErrorCurves;
pub(crate) use self::iq::mean_power;
pub(crate) use self::radio::RadioMedium;

use self::host::Hosted;
use self::packet::PacketMedium;
use crate::modem::Modem;
use crate::scenario::settings::MediumKind;
use crate::stations::Stations;
use crate::world::{Hearer, World};
use crate::{Nanos, NodeId, Scenario, Signal, recording};

/// A frame that a MAC has begun to send.
#[derive(Debug)]
pub(crate) struct Transmission {
    pub(crate) from: NodeId,
    pub(crate) frame: Frame,
    pub(crate) rate: Rate,
    pub(crate) airtime: Nanos,
    pub(crate) place: Place,
}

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

    /// From `now` on, has a node's receiver feed this tap, in place of any that it had.
    fn record(&mut self, _now: Nanos, _node: NodeId, _tap: Option<recording::Tap>) {}

    /// What a node's receiver shows, where there are samples.
    fn signal(&self, _node: NodeId) -> Option<Signal> {
        None
    }

    /// Itself, if it is the radio medium.
    fn radios(&self) -> Option<&RadioMedium> {
        None
    }

    fn radios_mut(&mut self) -> Option<&mut RadioMedium> {
        None
    }
}

/// A medium in virtual time, which can also tell others than the stations what is heard.
trait Simulated: Medium {
    fn step_for(&mut self, now: Nanos, hearers: &mut impl Hearers);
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
        self.hear(node, now, now, &sent.frame, level);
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

pub(crate) fn new(scenario: &Scenario) -> Box<dyn Medium> {
    match (&scenario.radio.modem, scenario.settings.medium) {
        (Some(modem), MediumKind::Iq) => hosted(scenario, iq::IqMedium::new(scenario, modem)),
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
