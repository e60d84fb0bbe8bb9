//! Reception by signal to interference and noise. All powers on the air add up, and a frame is
//! lost as often as the real modem loses it at the worst ratio that it met.

use hopbench_mac::Level;
use rand::RngExt;

use super::Hearers;
use super::background::{Ambient, Background};
use super::packet::{Flight, Reception, decibels};
use super::trials::Trials;
use crate::scenario::Scenario;
use crate::scenario::modem::{ByRate, ErrorCurves, Modem};
use crate::types::streams::{Rng, Stream};
use crate::types::{Nanos, NodeId, from_db};
use crate::world::World;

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
    ambient: Ambient,
    frames: u32,
    lock: Option<Lock>,
    deaf_until: Nanos,
    rng: Rng,
}

pub(super) struct Sinr {
    listeners: Vec<Listener>,
    curves: ByRate<ErrorCurves>,
    noise_mw: f64,
    background: Background,
    /// Unless the air is clean.
    trials: Option<Trials>,
    /// The ratio from which the modem finds preambles.
    detection_ratio: f64,
    sensing_delay: Nanos,
}

impl Sinr {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let noise_mw = from_db(scenario.radio.noise_dbm);
        let listener = |node: usize| Listener {
            total_mw: 0.0,
            ambient: Ambient {
                interference_mw: 0.0,
                busy_mw: noise_mw * (from_db(scenario.settings.mac.energy_threshold_db) - 1.0),
                floor_db: scenario.radio.noise_dbm as f32,
            },
            frames: 0,
            lock: None,
            deaf_until: 0,
            rng: Stream::Noise.rng(scenario.settings.seed, node as u64),
        };
        Self {
            listeners: (0..scenario.nodes).map(listener).collect(),
            curves: ByRate::new(modem, ErrorCurves::of),
            noise_mw,
            background: Background::new(scenario, modem),
            trials: (!scenario.air.is_clean()).then(|| Trials::new(scenario, modem)),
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
        self.curves = ByRate::new(modem, ErrorCurves::of);
        self.trials.iter_mut().for_each(|it| it.set_modem(modem));
    }

    fn fade(&self, flight: &mut Flight) {
        if let Some(trials) = &self.trials {
            for i in 0..flight.hearers.len() {
                flight.hearers[i].power_mw *= trials.power_gain(flight, flight.hearers[i].node);
            }
        }
    }

    fn next_change(&self) -> Option<Nanos> {
        self.background.changes.next_time
    }

    #[inline]
    fn change(&mut self, now: Nanos, stations: &mut impl Hearers, world: &World) -> bool {
        let Some(sample) = self.background.changes.take_due(now) else {
            return false;
        };
        for (node, listener) in (0..).zip(&mut self.listeners) {
            let (ambient, switched_mw) = self.background.update((now, sample), node, world);
            listener.ambient = ambient;
            if let Some(lock) = &mut listener.lock {
                let all_mw = listener.total_mw + ambient.interference_mw + switched_mw;
                lock.interference_mw = lock.interference_mw.max(all_mw - lock.power_mw);
            }
            let busy = listener.lock.is_some() || listener.total_mw >= ambient.busy_mw;
            stations.sense(node, now, busy);
        }
        true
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
            let (power_mw, outside_mw) =
                (f64::from(hearer.power_mw), listener.ambient.interference_mw);
            let interference_mw = listener.total_mw + outside_mw;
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
                let others_mw = listener.total_mw + outside_mw - lock.power_mw;
                lock.interference_mw = lock.interference_mw.max(others_mw);
            }
            if listener.lock.is_some() || listener.total_mw >= listener.ambient.busy_mw {
                stations.sense(hearer.node, now, true);
            }
        }
    }

    fn end(&mut self, now: Nanos, flight: &Flight, stations: &mut impl Hearers) {
        let frame = &flight.transmission.frame;
        let curves = &self.curves[flight.transmission.rate];
        for hearer in &flight.hearers {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            listener.frames -= 1;
            // Rounding must not leave power on an empty channel.
            listener.total_mw = match listener.frames {
                0 => 0.0,
                _ => (listener.total_mw - f64::from(hearer.power_mw)).max(0.0),
            };
            if let Some(lock) = listener.lock.take_if(|lock| lock.flight == flight.id) {
                let powers_mw = [lock.power_mw, self.noise_mw + lock.interference_mw];
                let tried = self.trials.as_mut().and_then(|trials| {
                    let carriers = self.background.carriers(hearer.node);
                    trials.arrives(
                        (flight, hearer.node),
                        powers_mw,
                        carriers,
                        &mut listener.rng,
                    )
                });
                let sinr = powers_mw[0] / powers_mw[1];
                let loss = || curves.loss(decibels(sinr as f32), frame.psdu_octets());
                if tried.unwrap_or_else(|| listener.rng.random::<f32>() >= loss()) {
                    let level = Level {
                        rssi_db: decibels(hearer.power_mw),
                        noise_db: listener.ambient.floor_db,
                    };
                    stations.hear(hearer.node, now, &flight.transmission, level);
                } else {
                    stations.hear_garbled(hearer.node, now, now);
                }
            }
            if listener.lock.is_none() && listener.total_mw < listener.ambient.busy_mw {
                stations.sense(hearer.node, now, false);
            }
        }
    }
}
