//! The open radios, and the simplest things to do with them: listening, sending, and changing gains.

use std::collections::BTreeMap;
use std::f64::consts::TAU;
use std::thread::sleep;
use std::time::{Duration, Instant};

use hopbench_phy::Sample;
use hopbench_phy::radio::{self, Config, Counters, Direction, Radio};

use super::monitor::{Capture, Monitor};
use super::spectrum::{Background, Line, SEGMENT, TONE_CYCLES};
use crate::medium::RadioError;
use crate::scenario::devices::open_order;
use crate::scenario::modem::Modem;
use crate::scenario::timing::send_delay;
use crate::scenario::{Scenario, ScenarioError};
use crate::types::NodeId;

/// More than any transmitter should need to settle.
pub(super) const AMPLE_LEAD_IN: Duration = Duration::from_millis(8);

/// Silence after a burst, so that it airs even if its radio turns back too soon.
const AMPLE_LEAD_OUT: Duration = Duration::from_millis(60);

/// Samples are analysed in pieces of this long, so that memory stays small.
const PIECE: Duration = Duration::from_millis(250);

/// A radio that has not done what it was told by then never will.
const TIMEOUT: Duration = Duration::from_secs(4);

const POLL: Duration = Duration::from_millis(2);

/// Fields drop in order: closing the radio is what ends the monitor's thread.
pub(super) struct OpenRadio {
    pub(super) radio: Radio,
    pub(super) monitor: Monitor,
}

/// What a radio heard while none of ours sent.
#[derive(Clone, Debug, Default)]
pub(super) struct Quiet {
    pub(super) background: Background,
    /// The device's samples that reached the modem, and those that did not.
    pub(super) taken: u64,
    pub(super) lost: u64,
    pub(super) dc: Sample,
    pub(super) clipped: u64,
}

/// One radio's tone at another.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tone {
    pub(super) dbfs: f64,
    pub(super) snr_db: f64,
    /// The sender's carrier minus the hearer's.
    pub(super) cfo_hz: f64,
    pub(super) is_clipped: bool,
}

/// By sender and hearer.
pub(super) type Tones = BTreeMap<(usize, usize), Tone>;

/// The scenario's radios, by node. They are opened without a lead-in, so that each probe can have
/// its own.
pub(super) struct Bench<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) modem: &'a Modem,
    pub(super) radios: Vec<OpenRadio>,
}

pub(super) fn modem(scenario: &Scenario) -> Result<&Modem, RadioError> {
    let problem = "must be radio, for there to be anything to examine";
    (scenario
        .radio
        .modem
        .as_ref()
        .filter(|_| scenario.is_on_radios()))
    .ok_or_else(|| RadioError::Setting(ScenarioError::at_key("medium", problem)))
}

impl OpenRadio {
    pub(super) fn open(node: usize, config: &Config, modem: &Modem) -> Result<Self, RadioError> {
        let mut config = config.clone();
        config.lead_in = Duration::ZERO;
        let open = radio::open(&config).and_then(|(radio, samples)| {
            Monitor::start(samples, modem).map(|monitor| Self { radio, monitor })
        });
        open.map_err(|error| RadioError::new(node as NodeId, error))
    }

    /// Its settings, with arguments that name this very device.
    pub(super) fn config(&self) -> Config {
        let mut config = self.radio.config();
        let key = |pair: &str| pair.split('=').next().unwrap_or_default().trim().to_owned();
        let known: Vec<_> = self.radio.device().split(',').map(key).collect();
        let extras = config
            .device
            .split(',')
            .filter(|pair| !known.contains(&key(pair)));
        let pairs: Vec<_> = [self.radio.device()].into_iter().chain(extras).collect();
        config.device = pairs.join(",");
        config
    }
}

impl<'a> Bench<'a> {
    pub(super) fn open(scenario: &'a Scenario) -> Result<Self, RadioError> {
        let (devices, modem) = (&scenario.radio.devices, modem(scenario)?);
        let mut radios = BTreeMap::new();
        for node in open_order(devices, (0..devices.len() as NodeId).collect()) {
            let node = usize::from(node);
            radios.insert(node, OpenRadio::open(node, &devices[node], modem)?);
        }
        Ok(Self {
            scenario,
            modem,
            radios: radios.into_values().collect(),
        })
    }

    pub(super) fn nodes(&self) -> std::ops::Range<usize> {
        0..self.radios.len()
    }

    pub(super) fn counters(&self, node: usize) -> Counters {
        self.radios[node].radio.counters()
    }

    /// Those that may transmit, if they and another radio give samples.
    pub(super) fn senders(&self, quiet: &[Quiet]) -> Vec<usize> {
        let working = || {
            self.nodes()
                .filter(|&i| quiet[i].background.noise_dbfs().is_some())
        };
        let may_send = |&i: &usize| self.scenario.radio.devices[i].transmit;
        working()
            .filter(|_| working().count() > 1)
            .filter(may_send)
            .collect()
    }

    /// Opens a radio again, to listen on another port.
    pub(super) fn set_port(&mut self, node: usize, port: &str) -> Result<(), RadioError> {
        let mut config = self.radios.remove(node).config();
        config.rx_antenna = Some(port.into());
        self.radios
            .insert(node, OpenRadio::open(node, &config, self.modem)?);
        Ok(())
    }

    pub(super) fn gain_db(&self, node: usize, direction: Direction) -> f64 {
        self.radios[node]
            .radio
            .config()
            .gains_db_mut(direction)
            .values()
            .sum()
    }

    /// Changes a radio's gain by as much of `change_db` as it can. Returns the change made.
    pub(super) fn shift_gain(
        &self,
        node: usize,
        direction: Direction,
        change_db: f64,
    ) -> Result<f64, RadioError> {
        let radio = &self.radios[node].radio;
        let before_db = self.gain_db(node, direction);
        let gains_db = (radio.description()).shift_gains(
            direction,
            radio.config().gains_db_mut(direction),
            change_db,
        );
        self.set_gains(node, direction, &gains_db)?;
        Ok(self.gain_db(node, direction) - before_db)
    }

    /// Returns once they are in force, so that nothing is sent with an unknown gain.
    pub(super) fn set_gains(
        &self,
        node: usize,
        direction: Direction,
        gains_db: &BTreeMap<String, f64>,
    ) -> Result<(), RadioError> {
        let radio = &self.radios[node].radio;
        for (stage, &gain_db) in gains_db {
            radio.set_gain(direction, stage, gain_db);
        }
        let problem = || radio::Error::Device("it has stopped taking settings".into());
        (wait_until(|| radio.config().gains_db_mut(direction) == gains_db).then_some(()))
            .ok_or_else(|| RadioError::new(node as NodeId, problem()))
    }

    /// Waits for what is on the air now to have reached every monitor.
    pub(super) fn drain(&self) {
        let delays = self
            .scenario
            .radio
            .devices
            .iter()
            .map(Config::receive_delay);
        sleep(2 * delays.max().unwrap_or_default());
    }

    /// What each radio hears during `work`.
    pub(super) fn capture(&self, work: impl FnOnce()) -> Vec<Capture> {
        capture(&self.radios, work)
    }

    pub(super) fn listen(&self, span: Duration) -> Vec<Quiet> {
        self.drain();
        listen(&self.radios, span)
    }

    pub(super) fn samples_in(&self, span: Duration) -> usize {
        (span.as_secs_f64() * self.modem.sample_rate_hz).round() as usize
    }

    /// The most samples that a burst of this radio may have.
    pub(super) fn room(&self, node: usize) -> usize {
        let longest = self.radios[node].radio.config().longest_burst();
        longest.map_or(usize::MAX, |span| self.samples_in(span).saturating_sub(1))
    }

    /// Hands over a signal of unit power, with silence before it. Returns when.
    pub(super) fn hand_over(&self, node: usize, lead_in: usize, signal: &[Sample]) -> Instant {
        let mut burst = vec![Sample::ZERO; lead_in];
        burst.extend(signal.iter().map(|sample| sample * self.modem.amplitude()));
        let now = Instant::now();
        // The signal's time is that of a run, unless its lead-in is too long for that.
        let own = self.scenario.radio.devices[node].lead_in;
        let lead_in = own.min(Duration::from_nanos(self.modem.duration(lead_in as f64)));
        self.radios[node].radio.send(
            burst,
            now + send_delay(&self.scenario.radio.devices) - lead_in,
        );
        now
    }

    /// Sends a signal so that no fault of timing can spoil it, and waits until all have heard it
    /// and its radio listens again. Returns when it was handed over, and its lead-in.
    pub(super) fn send_alone(
        &self,
        node: usize,
        lead_in: Duration,
        signal: &[Sample],
    ) -> (Instant, usize) {
        let OpenRadio { radio, monitor } = &self.radios[node];
        let room = self.room(node);
        let lead_in = self
            .samples_in(lead_in)
            .min(room.saturating_sub(signal.len()));
        let mut signal = signal.to_vec();
        if !radio.config().profile().is_timed() {
            let padded = signal.len() + self.samples_in(AMPLE_LEAD_OUT);
            signal.resize(padded.min(room - lead_in).max(signal.len()), Sample::ZERO);
        }
        let handled = |it: Counters| it.bursts + it.withheld + it.outages;
        let before = handled(radio.counters());
        let handed = self.hand_over(node, lead_in, &signal);
        wait_until(|| handled(radio.counters()) > before);
        let length = Duration::from_nanos(self.modem.duration((lead_in + signal.len()) as f64));
        let end = Instant::now().max(handed + send_delay(&self.scenario.radio.devices) + length);
        wait_until(|| monitor.readings().heard_until > Some(end));
        self.drain();
        (handed, lead_in)
    }

    /// Each of the senders in turn sends a tone with the power of its frames.
    pub(super) fn tones(&self, senders: &[usize], quiet: &[Quiet]) -> Tones {
        let mut tones = Tones::new();
        for &from in senders {
            let length = (self.samples_in(AMPLE_LEAD_IN) + 8 * SEGMENT).min(self.room(from));
            let phase = |n| (TAU * (TONE_CYCLES * n as f64).fract()) as f32;
            let tone: Vec<_> = (0..length).map(|n| Sample::cis(phase(n))).collect();
            let captures = self.capture(|| _ = self.send_alone(from, Duration::ZERO, &tone));
            for (to, capture) in captures.iter().enumerate().filter(|(to, _)| *to != from) {
                let background = &quiet[to].background;
                let found = background
                    .find_tone(&capture.samples)
                    .zip(background.noise_dbfs());
                let tone = found.map(|(Line { dbfs, cycles }, noise_dbfs)| Tone {
                    dbfs: dbfs.into(),
                    snr_db: (dbfs - noise_dbfs).into(),
                    cfo_hz: cycles * self.modem.sample_rate_hz,
                    is_clipped: capture.clipped > SEGMENT as u64 && quiet[to].clipped == 0,
                });
                tones.extend(tone.map(|tone| ((from, to), tone)));
            }
        }
        tones
    }
}

fn capture(radios: &[OpenRadio], work: impl FnOnce()) -> Vec<Capture> {
    let readings = || radios.iter().map(|open| open.monitor.readings());
    readings().for_each(|mut it| it.capture = Some(Capture::default()));
    work();
    readings()
        .map(|mut it| it.capture.take().unwrap_or_default())
        .collect()
}

pub(super) fn listen(radios: &[OpenRadio], span: Duration) -> Vec<Quiet> {
    let works = |open: &OpenRadio| {
        let counters = open.radio.counters();
        open.monitor.readings().heard_until.is_some()
            || counters.outages + counters.zero_samples > 0
    };
    wait_until(|| radios.iter().all(works));
    let lost = |open: &OpenRadio| open.radio.counters().lost_samples;
    let lost_before: Vec<_> = radios.iter().map(lost).collect();
    let mut quiet = vec![Quiet::default(); radios.len()];
    let pieces = span.div_duration_f64(PIECE).ceil();
    for _ in 0..pieces as usize {
        for (own, capture) in quiet
            .iter_mut()
            .zip(capture(radios, || sleep(span.div_f64(pieces))))
        {
            own.background.add(&capture.samples);
            own.clipped += capture.clipped;
            own.taken += capture.taken;
            if capture.taken > 0 {
                own.dc = capture.dc_sum / capture.taken as f32;
            }
        }
    }
    for ((own, before), open) in quiet.iter_mut().zip(lost_before).zip(radios) {
        own.lost = lost(open) - before;
    }
    quiet
}

/// Returns whether it came to hold.
fn wait_until(mut holds: impl FnMut() -> bool) -> bool {
    let began = Instant::now();
    while !holds() {
        if began.elapsed() > TIMEOUT {
            return false;
        }
        sleep(POLL);
    }
    true
}
