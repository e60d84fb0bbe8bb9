//! The packet medium: each frame is two events, its start and its end, and a reception model
//! decides what each hearer makes of it. Hearers that are further off have two events of their own.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::f32::consts::{LOG10_E, SQRT_2};

use super::{Hearers, Medium, Simulated, Transmission};
use crate::scenario::modem::Modem;
use crate::scenario::path_loss::stepped_flight;
use crate::stack::Stations;
use crate::types::{Hearer, Nanos, NodeId};
use crate::world::World;

/// A frame on the air.
#[derive(Debug)]
pub(super) struct Flight {
    /// No other flight has this number at the same time.
    pub(super) id: u32,
    pub(super) transmission: Transmission,
    /// When it left.
    pub(super) start: Nanos,
    /// When it ends at its hearers.
    pub(super) end: Nanos,
    /// With this frame's fading.
    pub(super) hearers: Vec<Hearer>,
}

pub(super) trait Reception: Send {
    /// From a frame's start until others notice it. Stations whose backoff ends within this time
    /// of each other collide.
    fn sensing_delay(&self) -> Nanos;

    /// Only a model with a modem is told.
    fn set_data_rate(&mut self, _modem: &Modem) {}

    /// Puts the echoes into the powers of a new flight.
    fn fade(&self, _flight: &mut Flight) {}

    /// When an interferer next changes.
    fn next_change(&self) -> Option<Nanos> {
        None
    }

    /// Takes that change if it is due, and says whether it was.
    fn change(&mut self, _now: Nanos, _: &mut impl Hearers, _: &World) -> bool {
        false
    }

    /// A node is deaf while it sends.
    fn deafen(&mut self, node: NodeId, until: Nanos);

    fn begin(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers);

    fn end(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers);
}

/// A frame that ends makes room for one that begins at the same instant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Edge {
    End,
    Begin,
}

pub(super) struct PacketMedium<R> {
    reception: R,
    /// By number. Those in `ended` are kept for their allocations.
    flights: Vec<Flight>,
    ended: Vec<u32>,
    edges: BinaryHeap<Reverse<(Nanos, Edge, u32)>>,
}

impl<R> PacketMedium<R> {
    pub(super) fn new(reception: R) -> Self {
        Self {
            reception,
            flights: Vec::new(),
            ended: Vec::new(),
            edges: BinaryHeap::new(),
        }
    }
}

impl<R: Reception> PacketMedium<R> {
    /// Makes a flight that arrives after `delay`, and returns its number. It has yet to get its
    /// hearers.
    #[inline]
    fn launch(&mut self, start: Nanos, transmission: Transmission, delay: Nanos) -> u32 {
        let end = start + delay + transmission.airtime;
        let id = self.ended.pop().unwrap_or(self.flights.len() as u32);
        match self.flights.get_mut(id as usize) {
            Some(it) => (it.transmission, it.start, it.end) = (transmission, start, end),
            None => self.flights.push(Flight {
                id,
                transmission,
                start,
                end,
                hearers: Vec::new(),
            }),
        }
        let noticed = start + delay + self.reception.sensing_delay();
        self.edges.push(Reverse((noticed, Edge::Begin, id)));
        id
    }

    /// Moves the hearers that a flight takes time to reach to later flights.
    fn spread(&mut self, id: u32, world: &World) {
        let flight = &mut self.flights[id as usize];
        let (start, from) = (flight.start, flight.transmission.from);
        let delay = |hearer: &Hearer| stepped_flight(world.flight_m(from, hearer.node));
        let far = flight.hearers.extract_if(.., |hearer| delay(hearer) > 0);
        let mut far: Vec<_> = far.map(|hearer| (delay(&hearer), hearer)).collect();
        far.sort_by_key(|(delay, _)| *delay);
        for group in far.chunk_by(|one, other| one.0 == other.0) {
            let transmission = self.flights[id as usize].transmission.clone();
            let later = self.launch(start, transmission, group[0].0);
            let hearers = &mut self.flights[later as usize].hearers;
            hearers.clear();
            hearers.extend(group.iter().map(|(_, hearer)| hearer));
        }
    }
}

impl<R: Reception> Medium for PacketMedium<R> {
    fn transmit(&mut self, now: Nanos, transmission: Transmission, world: &mut World) {
        let (from, end) = (transmission.from, now + transmission.airtime);
        let id = self.launch(now, transmission, 0);
        let hearers = &mut self.flights[id as usize].hearers;
        world.hearers(from).clone_into(hearers);
        if world.varies_by_frame() {
            for hearer in hearers {
                hearer.power_mw *= world.frame_gain(now, from, hearer.node).norm_sqr();
            }
        }
        self.reception.fade(&mut self.flights[id as usize]);
        self.reception.deafen(from, end);
        if world.reaches_far(from) {
            self.spread(id, world);
        }
    }

    fn set_data_rate(&mut self, modem: &Modem) {
        self.reception.set_data_rate(modem);
    }

    fn next_time(&self) -> Option<Nanos> {
        let edge = self.edges.peek().map(|Reverse((time, ..))| *time);
        edge.into_iter().chain(self.reception.next_change()).min()
    }

    fn step(&mut self, now: Nanos, stations: &mut Stations, world: &mut World) {
        self.step_for(now, stations, world);
    }
}

impl<R: Reception> Simulated for PacketMedium<R> {
    #[inline]
    fn step_for(&mut self, now: Nanos, stations: &mut impl Hearers, world: &World) {
        if self.reception.change(now, stations, world) {
            return;
        }
        let Some(Reverse((_, edge, id))) = self.edges.pop() else {
            return;
        };
        let flight = &self.flights[id as usize];
        match edge {
            Edge::Begin => {
                self.reception.begin(now, flight, stations);
                self.edges
                    .push(Reverse((flight.end.max(now), Edge::End, id)));
            }
            Edge::End => {
                self.reception.end(now, flight, stations);
                self.ended.push(id);
            }
        }
    }
}

/// `10 log10`, to a thousandth of a decibel and several times faster. Zero gives -382.
#[inline]
pub(super) fn decibels(power: f32) -> f32 {
    const OCTAVE_DB: f32 = 10.0 * std::f32::consts::LOG10_2;
    let bits = power.to_bits();
    let mantissa = f32::from_bits(bits & 0x007f_ffff | 0x3f80_0000);
    // The series of the inverse hyperbolic tangent, about the middle of the octave.
    let z = (mantissa - SQRT_2) / (mantissa + SQRT_2);
    OCTAVE_DB * ((bits >> 23) as f32 - 126.5) + 20.0 * LOG10_E * z * (1.0 + z * z / 3.0)
}

#[cfg(test)]
mod tests {
    #[test]
    fn decibels_match_the_logarithm() {
        for power in (-2000..500).map(|tenths| 10f32.powf(tenths as f32 / 100.0)) {
            assert!((super::decibels(power) - 10.0 * power.log10()).abs() < 1e-3);
        }
    }
}
