//! Reception by signal to interference and noise. All powers on the air add up, and a frame is
//! lost as often as the real modem loses it at the worst ratio that it met.

use hopbench_mac::{Level, Rate};
use rand::RngExt;

use super::Hearers;
use super::packet::{Flight, Reception, decibels};
use crate::scenario::Scenario;
use crate::scenario::modem::{ErrorCurves, Modem};
use crate::types::streams::{Rng, Stream};
use crate::types::{Nanos, NodeId, from_db};

/// A receiver leaves its frame for a new one this much stronger than all else on the air.
const CAPTURE_RATIO: f64 = 4.0;

#[derive(Clone, Copy, Debug)]
struct Lock {
    flight: u32,
    power_mw: f64,
    /// The most other power that has been on the air during the frame.
    interference_mw: f64,
}

#[derive(Debug)]
struct Listener {
    total_mw: f64,
    frames: u32,
    lock: Option<Lock>,
    deaf_until: Nanos,
    rng: Rng,
}

pub(super) struct Sinr {
    listeners: Vec<Listener>,
    curves: [ErrorCurves; 2],
    noise_mw: f64,
    noise_db: f32,
    /// Signal power that lifts the energy over the carrier-sense threshold.
    busy_mw: f64,
    /// The ratio from which the modem finds preambles.
    detection_ratio: f64,
    sensing_delay: Nanos,
}

impl Sinr {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let listener = |node: usize| Listener {
            total_mw: 0.0,
            frames: 0,
            lock: None,
            deaf_until: 0,
            rng: Stream::Noise.rng(scenario.settings.seed, node as u64),
        };
        let noise_mw = from_db(scenario.radio.noise_dbm);
        Self {
            listeners: (0..scenario.nodes).map(listener).collect(),
            curves: [Rate::Basic, Rate::Data].map(|rate| ErrorCurves::of(modem, rate)),
            noise_mw,
            noise_db: scenario.radio.noise_dbm as f32,
            busy_mw: noise_mw * (from_db(scenario.settings.mac.energy_threshold_db) - 1.0),
            detection_ratio: from_db(ErrorCurves::detection_snr_db(modem).into()),
            sensing_delay: modem.detection_time(),
        }
    }
}

impl Reception for Sinr {
    fn sensing_delay(&self) -> Nanos {
        self.sensing_delay
    }

    fn set_data_rate(&mut self, modem: &Modem) {
        self.curves[Rate::Data as usize] = ErrorCurves::of(modem, Rate::Data);
    }

    fn deafen(&mut self, node: NodeId, until: Nanos) {
        let listener = &mut self.listeners[usize::from(node)];
        listener.deaf_until = until;
        if let Some(lock) = &mut listener.lock {
            lock.interference_mw = f64::INFINITY;
        }
    }

    fn begin(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers) {
        for hearer in &flight.hearers {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            let (power_mw, interference_mw) = (f64::from(hearer.power_mw), listener.total_mw);
            listener.total_mw += power_mw;
            listener.frames += 1;
            let needed = if listener.lock.is_some() {
                CAPTURE_RATIO.max(self.detection_ratio)
            } else {
                self.detection_ratio
            };
            if now >= listener.deaf_until && power_mw >= needed * (self.noise_mw + interference_mw)
            {
                listener.lock = Some(Lock {
                    flight: flight.id,
                    power_mw,
                    interference_mw,
                });
            } else if let Some(lock) = &mut listener.lock {
                lock.interference_mw = lock.interference_mw.max(listener.total_mw - lock.power_mw);
            }
            if listener.lock.is_some() || listener.total_mw >= self.busy_mw {
                stations.sense(hearer.node, now, true);
            }
        }
    }

    fn end(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers) {
        let frame = &flight.transmission.frame;
        let curves = &self.curves[flight.transmission.rate as usize];
        for hearer in &flight.hearers {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            listener.frames -= 1;
            // Rounding must not leave power on an empty channel.
            listener.total_mw = match listener.frames {
                0 => 0.0,
                _ => (listener.total_mw - f64::from(hearer.power_mw)).max(0.0),
            };
            if let Some(lock) = listener.lock.take_if(|lock| lock.flight == flight.id) {
                let sinr = lock.power_mw / (self.noise_mw + lock.interference_mw);
                let loss = curves.loss(decibels(sinr as f32), frame.psdu_octets());
                if listener.rng.random::<f32>() >= loss {
                    let level = Level {
                        rssi_db: decibels(hearer.power_mw),
                        noise_db: self.noise_db,
                    };
                    stations.hear(hearer.node, now, &flight.transmission, level);
                } else {
                    stations.hear_garbled(hearer.node, now, now);
                }
            }
            if listener.lock.is_none() && listener.total_mw < self.busy_mw {
                stations.sense(hearer.node, now, false);
            }
        }
    }
}
