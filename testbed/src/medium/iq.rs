//! The IQ medium: frames are modulated, each receiver gets the sum of all that reach it plus
//! noise, and carrier sense, collisions and RSSI come out of those samples.
//!
//! Samples are made only for a node that has a signal on its air, with a little noise before and
//! after. Idle air is a gap in its receiver's stream, and costs nothing. Interferers are in
//! whatever samples are made, and wake a node only when they change or while it finds them busy.

use std::f32::consts::TAU;
use std::ops::Range;

use hopbench_mac::{CarrierSense, Level, Rate};
use hopbench_phy::channel::{Noise, Path};
use hopbench_phy::{self as phy, Receiver, Sample, Transmitter};
use rand::RngExt;

use super::converter::Converter;
use super::front_end::FrontEnd;
use super::interference::Changes;
use super::tap::Tap;
use super::{Hearers, Medium, Simulated, Transmission};
use crate::medium::SampleSink;
use crate::scenario::Scenario;
use crate::scenario::air::{Air, Echoes};
use crate::scenario::modem::{ByRate, Modem};
use crate::scenario::path_loss::SPEED_OF_LIGHT_MPS;
use crate::scenario::samples::SampleFormat;
use crate::stack::Stations;
use crate::types::streams::{Rng, Stream};
use crate::types::{Hearer, Nanos, NodeId, Signal, from_db, seconds};
use crate::world::World;

/// Samples between looks at the carrier. It is shorter than a slot at every channel width.
pub(super) const BLOCK: u64 = 64;

/// Noise before a burst, for the receiver to settle on.
const LEAD_IN: u64 = 2 * BLOCK;

/// The same where there are interfering carriers: time for OFDM to find three. It is also how long
/// a node listens after an interferer's change.
const LEARNING: u64 = 16 * BLOCK;

/// Noise after a burst, within which the receiver reports its frame.
pub(super) const LEAD_OUT: u64 = 4 * BLOCK;

/// The receivers' gain puts their noise here.
pub(super) const NOISE_DBFS: f64 = -60.0;

/// Blocks of noise from which a node learns its floor before the run starts.
const CALIBRATION_BLOCKS: usize = 32;

/// Energy that outlasts this many of the longest frames is taken for noise.
const MAX_BUSY_FRAMES: u64 = 200;

/// One node's receive chain.
struct Listener {
    receiver: Box<dyn Receiver>,
    carrier: CarrierSense,
    noise: Noise,
    front_end: FrontEnd,
    converter: Converter,
    /// Its reference oscillator's error, which sets both carrier and sample clock.
    clock_error: f64,
    /// The first sample that the receiver has not had.
    cursor: u64,
    /// The sum of the signals, from sample `origin` on.
    air: Vec<Sample>,
    origin: u64,
    /// Samples during which the node sends.
    deaf: Range<u64>,
    listening: bool,
    /// It listens at least up to this sample.
    awake_until: u64,
    tap: Option<Tap>,
    recorder: Option<Box<dyn SampleSink>>,
    /// For the idle air in a continuous recording. The receiver never gets it.
    filler: Noise,
    /// The first sample that is neither recorded nor too early to be.
    filled: u64,
}

pub(super) struct IqMedium {
    modem: Modem,
    transmitters: ByRate<Box<dyn Transmitter>>,
    listeners: Vec<Listener>,
    /// The nodes that samples are being made for.
    listening: Vec<NodeId>,
    /// The sample that ends the next block.
    block_end: u64,
    frequency_hz: f64,
    /// dBFS minus dBm.
    gain_db: f64,
    rng: Rng,
    burst: Vec<Sample>,
    echoes: Option<Echoes>,
    seed: u64,
    /// The burst after one link's echoes.
    echoed: Vec<Sample>,
    interference: Changes,
    lead_in: u64,
    hearers: Vec<Hearer>,
    frames: Vec<phy::Frame>,
}

impl IqMedium {
    pub(super) fn new(scenario: &Scenario, modem: &Modem, world: &World) -> Self {
        let settings = &scenario.settings;
        let mut rng = Stream::Clock.rng(settings.seed, 0);
        let listener = |node: usize| {
            let mut noise = Noise::new(
                from_db(NOISE_DBFS) as f32,
                Stream::Noise.seed(settings.seed, node as u64),
            );
            let clock_error = 1e-6 * settings.phy.clock_error_ppm * rng.random_range(-1.0..=1.0);
            let mut front_end = FrontEnd::new(scenario, modem, node as NodeId, clock_error);
            let mut carrier = carrier_sense(scenario);
            let mut quiet = [Sample::ZERO; CALIBRATION_BLOCKS * BLOCK as usize];
            noise.add_to(&mut quiet);
            carrier.update(0, front_end.receive(0, &mut quiet, world), false);
            Listener {
                receiver: modem.receiver(),
                carrier,
                noise,
                front_end,
                clock_error,
                converter: Converter::new(SampleFormat::of(settings)),
                cursor: 0,
                air: Vec::new(),
                origin: 0,
                deaf: 0..0,
                listening: false,
                awake_until: 0,
                tap: None,
                recorder: None,
                filler: Noise::new(
                    from_db(NOISE_DBFS) as f32,
                    Stream::Filler.seed(settings.seed, node as u64),
                ),
                filled: 0,
            }
        };
        Self {
            modem: modem.clone(),
            transmitters: modem.transmitters(),
            listeners: (0..scenario.nodes).map(listener).collect(),
            listening: Vec::new(),
            block_end: 0,
            frequency_hz: settings.phy.frequency_hz,
            gain_db: NOISE_DBFS - scenario.radio.noise_dbm,
            rng,
            burst: Vec::new(),
            echoes: scenario.air.echoes,
            seed: settings.seed,
            echoed: Vec::new(),
            interference: Changes::new(scenario, modem),
            lead_in: lead_in(&scenario.air),
            hearers: Vec::new(),
            frames: Vec::new(),
        }
    }

    /// Has the nodes that interferers reach listen from `sample` on, at which one changes.
    fn expose(&mut self, sample: u64, world: &World) {
        if self.listening.is_empty() {
            self.block_end = (sample / BLOCK + 1) * BLOCK;
        }
        for (node, listener) in (0..).zip(&mut self.listeners) {
            if listener.front_end.is_exposed(world) {
                listener.awake_until = sample + LEARNING;
                if !std::mem::replace(&mut listener.listening, true) {
                    listener.wake((self.block_end - BLOCK).saturating_sub(self.lead_in));
                    self.listening.push(node);
                }
            }
        }
    }

    fn report(&self, now: Nanos, node: NodeId, frame: &phy::Frame, stations: &mut impl Hearers) {
        let end = self.modem.duration(frame.end as f64).min(now);
        let noise_dbfs = self.listeners[usize::from(node)].carrier.noise_floor_db();
        let level = Level {
            rssi_db: frame.rssi_dbfs - self.gain_db as f32,
            noise_db: noise_dbfs - self.gain_db as f32,
        };
        stations.hear_decoded(node, now, end, frame, level);
    }
}

impl Medium for IqMedium {
    fn transmit(&mut self, now: Nanos, transmission: Transmission, world: &mut World) {
        let Transmission {
            from, frame, rate, ..
        } = transmission;
        self.burst.clear();
        self.transmitters
            .get_mut(rate)
            .modulate(&frame.emit(), &mut self.burst)
            .expect("the MAC keeps to the modem's lengths");
        let start = now as f64 * 1e-9 * self.modem.sample_rate_hz;
        let sender = &mut self.listeners[usize::from(from)];
        sender.deaf = start as u64..start as u64 + self.burst.len() as u64;
        sender.front_end.send(&mut self.burst);
        let sender_clock_error = sender.clock_error;
        if self.listening.is_empty() {
            self.block_end = (start as u64 / BLOCK + 1) * BLOCK;
        }

        world.hearers(from).clone_into(&mut self.hearers);
        for hearer in &self.hearers {
            let listener = &mut self.listeners[usize::from(hearer.node)];
            if !std::mem::replace(&mut listener.listening, true) {
                listener.wake((self.block_end - BLOCK).saturating_sub(self.lead_in));
                self.listening.push(hearer.node);
            }
            let amplitude = (f64::from(hearer.power_mw) * from_db(self.gain_db)).sqrt() as f32;
            let carrier = Sample::from_polar(amplitude, self.rng.random_range(0.0..TAU));
            let mut path = Path::new(carrier * world.frame_gain(now, from, hearer.node));
            path.clock_offset = sender_clock_error - listener.clock_error;
            path.frequency_offset =
                path.clock_offset * self.frequency_hz / self.modem.sample_rate_hz;
            let rate_hz = self.modem.sample_rate_hz;
            let burst = self.echoes.map_or(&self.burst, |echoes| {
                let link = echoes.draw(Echoes::link_seed(self.seed, [from, hearer.node]));
                link.apply(&self.burst, seconds(now), rate_hz, &mut self.echoed);
                &self.echoed
            });
            let flight = world.flight_m(from, hearer.node) / SPEED_OF_LIGHT_MPS * rate_hz;
            listener.add(start + flight, path, burst);
        }
    }

    fn next_time(&self) -> Option<Nanos> {
        let block =
            (!self.listening.is_empty()).then(|| self.modem.duration(self.block_end as f64));
        block.into_iter().chain(self.interference.next_time).min()
    }

    fn step(&mut self, now: Nanos, stations: &mut Stations, world: &mut World) {
        self.step_for(now, stations, world);
    }

    fn set_data_rate(&mut self, modem: &Modem) {
        self.transmitters = modem.transmitters();
    }

    fn keep_samples(&mut self) {
        for listener in &mut self.listeners {
            listener.tap.get_or_insert_default();
        }
    }

    fn record(&mut self, now: Nanos, node: NodeId, tap: Option<Box<dyn SampleSink>>) {
        // A signal that starts now can wake the listener from this sample on.
        let idle_until = ((now as f64 * 1e-9 * self.modem.sample_rate_hz) as u64)
            .saturating_sub(self.lead_in + 2 * BLOCK);
        let listener = &mut self.listeners[usize::from(node)];
        if !listener.listening {
            listener.fill(idle_until);
        }
        listener.recorder = tap;
    }

    fn signal(&self, node: NodeId) -> Option<Signal> {
        let listener = &self.listeners[usize::from(node)];
        Some(Signal {
            constellation: listener.receiver.constellation().to_vec(),
            counters: listener.receiver.counters(),
            noise_dbm: listener.carrier.noise_floor_db() - self.gain_db as f32,
            heard: listener.tap.as_ref().map_or_else(Default::default, |tap| {
                let scale = from_db(-self.gain_db).sqrt() as f32;
                tap.heard(self.modem.sample_rate_hz, scale)
            }),
        })
    }
}

impl Simulated for IqMedium {
    fn step_for(&mut self, now: Nanos, stations: &mut impl Hearers, world: &World) {
        if let Some(sample) = self.interference.take_due(now) {
            return self.expose(sample, world);
        }
        let mut frames = std::mem::take(&mut self.frames);
        for &node in &self.listening {
            let busy = self.listeners[usize::from(node)].listen(
                self.block_end,
                &self.modem,
                world,
                &mut frames,
            );
            for frame in frames.drain(..) {
                self.report(now, node, &frame, stations);
            }
            stations.sense(node, now, busy);
        }
        self.frames = frames;
        self.listening
            .retain(|&node| self.listeners[usize::from(node)].listening);
        self.block_end += BLOCK;
    }
}

impl Listener {
    /// Skips the idle air before sample `from`.
    fn wake(&mut self, from: u64) {
        self.fill(from);
        if from > self.cursor {
            self.receiver.gap(from - self.cursor, &mut Vec::new());
            self.cursor = from;
        }
        self.air.clear();
        self.origin = self.cursor;
    }

    /// Gives a continuous recording noise for the idle air before sample `end`.
    fn fill(&mut self, end: u64) {
        let start = self.filled.max(self.cursor);
        self.filled = start.max(end);
        let Some(recorder) = self.recorder.as_mut().filter(|tap| tap.is_continuous()) else {
            return;
        };
        for first in (start..end).step_by(BLOCK as usize) {
            let block = &mut [Sample::ZERO; BLOCK as usize][..(end - first).min(BLOCK) as usize];
            self.filler.add_to(block);
            recorder.fill(first, block);
        }
    }

    fn add(&mut self, start: f64, mut path: Path, burst: &[Sample]) {
        let heard = (self.cursor - self.origin) as usize;
        self.air.drain(..heard.min(self.air.len()));
        self.origin = self.cursor;
        path.delay = start - self.origin as f64;
        path.add_to(burst, &mut self.air);
    }

    /// Gives the receiver its samples up to `end`. Returns whether the channel is busy.
    fn listen(
        &mut self,
        end: u64,
        modem: &Modem,
        world: &World,
        frames: &mut Vec<phy::Frame>,
    ) -> bool {
        let mut busy = false;
        while self.cursor < end {
            let mut block = [Sample::ZERO; BLOCK as usize];
            let air = self
                .air
                .get((self.cursor - self.origin) as usize..)
                .unwrap_or_default();
            let filled = air.len().min(block.len());
            block[..filled].copy_from_slice(&air[..filled]);
            let within = |sample: u64| sample.saturating_sub(self.cursor).min(BLOCK) as usize;
            block[within(self.deaf.start)..within(self.deaf.end)].fill(Sample::ZERO);
            self.noise.add_to(&mut block);
            let power = self.front_end.receive(self.cursor, &mut block, world);
            let scale = self.converter.follow(&mut block, power);

            let earlier = frames.len();
            self.receiver.push(&block, frames);
            if let Some(tap) = &mut self.tap {
                tap.record(self.cursor, &block, &frames[earlier..]);
            }
            if let Some(recorder) = &mut self.recorder {
                recorder.set_scale(scale);
                recorder.push(self.cursor, &block, true, &frames[earlier..]);
            }
            self.cursor += BLOCK;
            let time = modem.duration(self.cursor as f64);
            busy = self
                .carrier
                .update(time, power, self.receiver.is_receiving());
        }
        // A false header can hold the receiver beyond the signal, as it would a real one.
        let until = (self.origin + self.air.len() as u64 + LEAD_OUT).max(self.awake_until);
        self.listening = busy || self.cursor < until;
        if let Some(recorder) = self.recorder.as_mut().filter(|_| !self.listening) {
            recorder.flush();
        }
        busy
    }
}

/// The samples that a receiver gets before a burst.
pub(super) fn lead_in(air: &Air) -> u64 {
    if air.has_carriers() {
        LEARNING
    } else {
        LEAD_IN
    }
}

pub(super) fn carrier_sense(scenario: &Scenario) -> CarrierSense {
    let airtime = &scenario.radio.mac.airtime;
    let longest_busy = MAX_BUSY_FRAMES * airtime.airtime(airtime.max_psdu_octets(), Rate::Basic);
    CarrierSense::new(
        scenario.settings.mac.energy_threshold_db as f32,
        longest_busy,
    )
}

pub(crate) fn mean_power(samples: &[Sample]) -> f32 {
    samples.iter().map(Sample::norm_sqr).sum::<f32>() / samples.len() as f32
}
