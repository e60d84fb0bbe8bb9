//! The media: what carries a frame from one node's MAC to the others.

mod error_curves;
mod iq;
mod packet;
mod radio;
mod sinr;
mod tap;
mod threshold;

use hopbench_mac::{Frame, Place, Rate};

pub(crate) use self::error_curves::ErrorCurves;
pub(crate) use self::iq::mean_power;
pub(crate) use self::radio::RadioMedium;

use self::packet::PacketMedium;
use crate::modem::Modem;
use crate::scenario::settings::MediumKind;
use crate::stations::Stations;
use crate::world::World;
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
    fn step(&mut self, now: Nanos, stations: &mut Stations);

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

pub(crate) fn new(scenario: &Scenario) -> Box<dyn Medium> {
    match (&scenario.radio.modem, scenario.settings.medium) {
        (Some(modem), MediumKind::Iq) => Box::new(iq::IqMedium::new(scenario, modem)),
        (Some(modem), MediumKind::Radio) => Box::new(RadioMedium::new(scenario, modem)),
        (Some(modem), MediumKind::Packet) => {
            Box::new(PacketMedium::new(sinr::Sinr::new(scenario, modem)))
        }
        (None, _) => Box::new(PacketMedium::new(threshold::Thresholds::new(scenario))),
    }
}
