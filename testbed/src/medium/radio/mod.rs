//! The radio medium: real modems on SoapySDR devices, by the wall clock.
//!
//! The run's time is the time on the air. A radio needs a frame well before that, so the run keeps
//! ahead of the wall clock by the slowest radio's delay, and learns of each frame after its end.
//! All that the radios' threads find comes in through one queue, dated by its arrival.

mod emulation;
mod error;
mod gain;
mod listener;
mod open;

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use hopbench_mac::{Frame, Level, Place, Rate};
use hopbench_phy::radio::Config;
use hopbench_phy::{self as phy, Sample, Transmitter};

pub use self::error::RadioError;

use self::emulation::{Emulation, Verdict};
use self::gain::{Gains, sum_db};
use self::listener::{ReceiverState, lock};
use self::open::OpenRadio;
use super::{Medium, Transmission};
use crate::medium::SampleSink;
use crate::scenario::Scenario;
use crate::scenario::devices::open_order;
use crate::scenario::modem::{ByRate, FrameRate, Modem};
use crate::scenario::timing::send_delay;
use crate::stack::Stations;
use crate::stack::node::Output;
use crate::types::{
    Command, Nanos, NodeId, RadioFaults, RadioState, Signal, What, from_db, seconds,
};
use crate::world::World;

/// Inputs that may wait for the run.
const BACKLOG: usize = 4096;

/// Between looks at the radios' health.
const POLL: Duration = Duration::from_millis(20);

enum Input {
    Frame {
        frame: phy::Frame,
        end: Instant,
        noise_dbfs: f32,
        /// The sum of the receive gains that it was heard with.
        gain_db: f64,
    },
    Carrier(bool),
    Event(What),
}

struct Arrival {
    wall: Instant,
    node: NodeId,
    input: Input,
}

impl Arrival {
    fn new(node: NodeId, input: Input) -> Self {
        let wall = Instant::now();
        Self { wall, node, input }
    }
}

/// The run's `time` is on the air at `wall`.
#[derive(Clone, Copy)]
struct Clock {
    time: Nanos,
    wall: Instant,
}

impl Clock {
    fn wall(self, time: Nanos) -> Instant {
        self.wall + Duration::from_nanos(time.saturating_sub(self.time))
    }

    fn time(self, wall: Instant) -> Nanos {
        let nanos = |span: Duration| span.as_nanos() as Nanos;
        (self.time + nanos(wall - self.wall)).saturating_sub(nanos(self.wall - wall))
    }
}

/// What a node has of the medium, whether or not its radio is open.
struct RadioNode {
    config: Config,
    open: Option<OpenRadio>,
    shared: Arc<Mutex<ReceiverState>>,
    /// The receive gains that its levels are given for: the scenario's, and the device's own for
    /// the stages that it leaves out.
    reference_db: Gains,
    /// dBm minus dBFS at those gains, if that is known.
    calibration_db: Option<f64>,
    is_busy: bool,
    is_lost: bool,
    keyed_until: Nanos,
}

pub(super) struct RadioMedium {
    modem: Modem,
    transmitters: ByRate<Box<dyn Transmitter>>,
    radios: Vec<RadioNode>,
    /// How far the run is ahead of the air.
    lead: Duration,
    /// `None` while the run stands still.
    clock: Option<Clock>,
    inputs: (Sender<Arrival>, Receiver<Arrival>),
    /// Inputs that have been given their time, in its order.
    due: VecDeque<(Nanos, NodeId, Input)>,
    next_poll: Instant,
    /// Senders and hearers.
    blocked: BTreeSet<[NodeId; 2]>,
    emulation: Option<Emulation>,
    is_silenced: bool,
}

impl RadioMedium {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let devices = &scenario.radio.devices;
        let radios = devices.iter().zip(&scenario.settings.radio.node);
        let radios = radios.map(|(config, settings)| RadioNode {
            config: config.clone(),
            open: None,
            shared: Arc::default(),
            reference_db: config.rx_gains_db.clone(),
            calibration_db: settings.calibration_db,
            is_busy: false,
            is_lost: false,
            keyed_until: 0,
        });
        Self {
            modem: modem.clone(),
            transmitters: modem.transmitters(),
            radios: radios.collect(),
            lead: send_delay(devices),
            clock: None,
            inputs: crossbeam_channel::bounded(BACKLOG),
            due: VecDeque::new(),
            next_poll: Instant::now(),
            blocked: BTreeSet::new(),
            emulation: Emulation::new(scenario, modem),
            is_silenced: false,
        }
    }

    fn is_open(&self) -> bool {
        self.radios.iter().any(|own| own.open.is_some())
    }

    fn is_blocked(&self, frame: &phy::Frame, to: NodeId) -> bool {
        let sender = || Frame::parse(&frame.psdu).ok()?.from();
        !self.blocked.is_empty() && sender().is_some_and(|from| self.blocked.contains(&[from, to]))
    }

    fn modulate(&mut self, frame: &Frame, rate: FrameRate, burst: &mut Vec<Sample>) {
        self.transmitters
            .get_mut(rate)
            .modulate(&frame.emit(), burst)
            .expect("the MAC keeps to the modem's lengths");
    }
}

impl RadioNode {
    /// What turns dBFS at a receive gain into its levels, which a change of gain does not move.
    fn level_offset_db(&self, gain_db: f64) -> f32 {
        (self.calibration_db.unwrap_or(0.0) + sum_db(&self.reference_db) - gain_db) as f32
    }

    fn attach(&mut self, open: OpenRadio) {
        let mut gains_db = open.radio.config().rx_gains_db;
        // The device has the last word on a gain that was only guessed.
        for (stage, gain_db) in &mut gains_db {
            if self.config.rx_gains_db.get(stage) == Some(gain_db) {
                *gain_db = self.reference_db.get(stage).copied().unwrap_or(*gain_db);
            }
        }
        self.reference_db = gains_db;
        self.open = Some(open);
    }
}

impl Medium for RadioMedium {
    fn transmit(&mut self, now: Nanos, transmission: Transmission, _: &mut World) {
        let Transmission {
            from,
            frame,
            rate,
            place,
            ..
        } = transmission;
        if let Some(emulation) = &mut self.emulation {
            emulation.sender(&frame);
        }
        let followers = match place {
            Place::Alone => Vec::new(),
            Place::First(followers) => followers,
            Place::Later => return,
        };
        let mut burst = Vec::new();
        self.modulate(&frame, rate, &mut burst);
        for follower in followers {
            let start = (seconds(follower.offset) * self.modem.sample_rate_hz).round() as usize;
            burst.resize(start.max(burst.len()), Sample::ZERO);
            let rate = FrameRate::new(follower.rate, follower.step);
            self.modulate(&follower.frame, rate, &mut burst);
        }
        let amplitude = self.modem.amplitude();
        burst.iter_mut().for_each(|sample| *sample *= amplitude);

        let own = &mut self.radios[usize::from(from)];
        if let (Some(open), Some(clock)) = (&own.open, self.clock) {
            if own.config.transmit && !self.is_silenced && !own.is_lost {
                let airtime = self.modem.duration(burst.len() as f64);
                own.keyed_until = now + self.lead.as_nanos() as Nanos + airtime;
            }
            open.radio.send(burst, clock.wall(now));
        }
    }

    fn next_time(&self) -> Option<Nanos> {
        self.due.front().map(|(time, ..)| *time)
    }

    fn step(&mut self, now: Nanos, stations: &mut Stations, world: &mut World) {
        let Some((_, node, input)) = self.due.pop_front() else {
            return;
        };
        match input {
            Input::Frame { frame, .. } if self.is_blocked(&frame, node) => {}
            Input::Frame {
                frame,
                end,
                noise_dbfs,
                gain_db,
            } => {
                let offset_db = self.radios[usize::from(node)].level_offset_db(gain_db);
                let level = Level {
                    rssi_db: frame.rssi_dbfs + offset_db,
                    noise_db: noise_dbfs + offset_db,
                };
                let end = self.clock.map_or(now, |clock| clock.time(end).min(now));
                let emulation = self.emulation.as_mut();
                let verdict = emulation.map(|it| it.judge(now, node, &frame, level, world));
                match verdict.unwrap_or(Verdict::Heard(level)) {
                    Verdict::Heard(level) => stations.hear_decoded(node, now, end, &frame, level),
                    Verdict::Garbled => stations.hear_garbled_noted(node, now, end),
                    Verdict::Unnoticed => {}
                }
                stations.sense(node, now, self.radios[usize::from(node)].is_busy);
            }
            Input::Carrier(busy) => {
                self.radios[usize::from(node)].is_busy = busy;
                stations.sense(node, now, busy);
            }
            Input::Event(what) => {
                let own = &mut self.radios[usize::from(node)];
                match what {
                    What::RadioLost { .. } => own.is_lost = true,
                    What::RadioOpened { .. } => own.is_lost = false,
                    _ => {}
                }
                stations.outputs.push((node, Output::Event(what)));
            }
        }
    }

    fn set_data_rate(&mut self, modem: &Modem) {
        self.transmitters = modem.transmitters();
    }

    fn keep_samples(&mut self) {
        for own in &self.radios {
            lock(&own.shared).tap.get_or_insert_default();
        }
    }

    fn record(&mut self, _: Nanos, node: NodeId, tap: Option<Box<dyn SampleSink>>) {
        lock(&self.radios[usize::from(node)].shared).recorder = tap;
    }

    fn signal(&self, node: NodeId) -> Option<Signal> {
        let own = &self.radios[usize::from(node)];
        let shared = lock(&own.shared);
        let offset_db = own.level_offset_db(shared.gain_db.unwrap_or(sum_db(&own.reference_db)));
        let scale = from_db(offset_db.into()).sqrt() as f32;
        Some(Signal {
            constellation: shared.constellation.clone(),
            counters: shared.counters,
            noise_dbm: shared.noise_dbfs + offset_db,
            heard: (shared.tap.as_ref()).map_or_else(Default::default, |tap| {
                tap.heard(self.modem.sample_rate_hz, scale)
            }),
        })
    }

    /// Opens the radios of all these nodes, or of none.
    fn open(
        &mut self,
        now: Nanos,
        scenario: &Scenario,
        mut nodes: Vec<NodeId>,
    ) -> Result<(), RadioError> {
        nodes.retain(|&node| self.radios[usize::from(node)].open.is_none());
        let mut opened = Vec::new();
        for node in open_order(&scenario.radio.devices, nodes) {
            let RadioNode { config, shared, .. } = &self.radios[usize::from(node)];
            let open = OpenRadio::open(
                scenario,
                &self.modem,
                (node, config),
                &self.inputs.0,
                shared,
            );
            opened.push((node, open.map_err(|error| RadioError::new(node, error))?));
        }
        for (node, open) in opened {
            open.radio.set_muted(self.is_silenced);
            self.due.push_back((now, node, Input::Event(open.opened())));
            self.radios[usize::from(node)].attach(open);
        }
        Ok(())
    }

    fn close(&mut self) {
        for own in &mut self.radios {
            if let Some(open) = own.open.take() {
                own.config = open.config();
            }
        }
        self.stop_clock();
    }

    fn set_clock(&mut self, time: Nanos, wall: Instant) {
        let wall = wall + self.lead;
        self.clock = Some(Clock { time, wall });
    }

    fn stop_clock(&mut self) {
        self.clock = None;
    }

    fn wait(&mut self, now: Nanos, until: Nanos) -> bool {
        if !self.is_open() {
            return false;
        }
        let clock = *self.clock.get_or_insert_with(|| Clock {
            time: now,
            wall: Instant::now() + self.lead,
        });
        let deadline = clock.wall(until) - self.lead;
        // The wall clock has passed the time of whatever is due.
        while self.due.is_empty() {
            if Instant::now() >= self.next_poll {
                (self.radios.iter_mut().flat_map(|own| &mut own.open)).for_each(OpenRadio::poll);
                self.next_poll = Instant::now() + POLL;
            }
            match self.inputs.1.recv_deadline(deadline.min(self.next_poll)) {
                Ok(Arrival { wall, node, input }) => {
                    let is_stale = wall + self.lead < clock.wall;
                    if !(is_stale && matches!(input, Input::Frame { .. })) {
                        let time = clock.time(wall + self.lead).max(now + 1);
                        self.due.push_back((time, node, input));
                        return true;
                    }
                }
                Err(_) if Instant::now() >= deadline => break,
                Err(_) => {}
            }
        }
        false
    }

    fn apply(&mut self, command: &Command) {
        match *command {
            Command::Block { from, to, one_way } => self.blocked.extend(ways(from, to, one_way)),
            Command::Unblock { from, to, one_way } => {
                ways(from, to, one_way).for_each(|way| _ = self.blocked.remove(&way));
            }
            Command::Silence { on } => {
                self.is_silenced = on;
                let open = self.radios.iter().flat_map(|own| &own.open);
                open.for_each(|open| open.radio.set_muted(on));
            }
            Command::Gain {
                node,
                direction,
                ref stage,
                gain_db,
            } => {
                let own = &mut self.radios[usize::from(node)];
                match &mut own.open {
                    Some(open) => open.set_gain(direction.into(), stage, gain_db),
                    None => {
                        (own.config.gains_db_mut(direction.into())).insert(stage.clone(), gain_db);
                    }
                }
            }
            _ => {}
        }
    }

    fn radio_state(&self, now: Nanos, node: NodeId, faults: RadioFaults) -> Option<RadioState> {
        let own = &self.radios[usize::from(node)];
        let radio = own.open.as_ref().map(|open| &open.radio);
        let config = radio.map_or_else(|| own.config.clone(), |radio| radio.config());
        let may_transmit = config.transmit && !self.is_silenced;
        Some(RadioState {
            device: radio.map_or(config.device, |radio| radio.device().into()),
            open: radio.is_some(),
            lost: own.is_lost,
            may_transmit,
            transmitting: radio.is_some() && now < own.keyed_until,
            calibrated: own.calibration_db.is_some(),
            rx_gains_db: config.rx_gains_db,
            tx_gains_db: config.tx_gains_db,
            faults,
        })
    }
}

fn ways(from: NodeId, to: NodeId, one_way: bool) -> impl Iterator<Item = [NodeId; 2]> {
    [[from, to], [to, from]]
        .into_iter()
        .take(2 - usize::from(one_way))
}

/// The longest that one of our nodes keeps the channel.
fn longest_burst(scenario: &Scenario) -> Nanos {
    let mac = &scenario.radio.mac;
    let frame = (mac.airtime).airtime(mac.airtime.max_psdu_octets(), Rate::Basic);
    frame
        + mac
            .aggregation
            .as_ref()
            .map_or(0, |limits| limits.max_burst)
}
