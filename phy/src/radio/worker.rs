//! A radio's thread, whatever its profile.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError};

use super::baseband::Burst;
use super::duty::Duty;
use super::ring::Feed;
use super::{BACKLOG, Claim, Config, Counters, Direction, Error, News, Profile, lock};
use crate::Sample;

/// An unplugged HackRF gives no error, only no samples.
const STALL: Duration = Duration::from_secs(2);

const REOPEN_EVERY: Duration = Duration::from_millis(500);

/// The MAC has long given up on a burst that has waited this far beyond its time.
const STALE: Duration = Duration::from_secs(1);

const NAP: Duration = Duration::from_millis(5);

static SILENCED: AtomicBool = AtomicBool::new(false);
static RUNNING: AtomicUsize = AtomicUsize::new(0);

#[derive(Debug)]
pub(super) enum Order {
    Send(Vec<Sample>, Instant),
    Gain(Direction, String, f64),
}

/// What both a radio's owner and its thread use.
#[derive(Debug)]
pub(super) struct Shared {
    pub(super) config: Mutex<Config>,
    pub(super) totals: Mutex<Counters>,
    pub(super) muted: AtomicBool,
}

/// What a turn of a [`Port`] gave.
pub(super) enum Turn<'a> {
    Heard(&'a [Sample]),
    /// Samples went by unheard.
    Gap,
    Nothing,
}

/// An open device. Dropping it stops its transmitter.
pub(super) trait Port: Send {
    fn sample_rate_hz(&self) -> f64;

    fn is_sending(&self) -> bool;

    /// Takes a burst, which later turns send.
    fn begin(&mut self, burst: Burst, at: Instant);

    /// Takes on the gains of `config`. It is never called during a burst.
    fn set_gains(&mut self, config: &Config) -> Result<(), Error>;

    /// Sends or listens a little. It should wait for `patience` at most.
    fn turn(&mut self, patience: Duration, counters: &mut Counters) -> Result<Turn<'_>, Error>;
}

pub(super) struct Worker {
    config: Config,
    claim: Claim,
    feed: Feed,
    orders: Receiver<Order>,
    waiting: VecDeque<(Vec<Sample>, Instant)>,
    /// Changes that wait for a pause between bursts.
    gains: VecDeque<(Direction, String, f64)>,
    duty: Duty,
    news: Sender<News>,
    /// What has been counted since the totals were brought up to date.
    counted: Counters,
    shared: Arc<Shared>,
}

impl Worker {
    pub(super) fn new(
        config: &Config,
        claim: Claim,
        feed: Feed,
        orders: Receiver<Order>,
        news: Sender<News>,
        shared: Arc<Shared>,
    ) -> Self {
        RUNNING.fetch_add(1, Ordering::SeqCst);
        Self {
            config: config.clone(),
            claim,
            feed,
            orders,
            waiting: VecDeque::new(),
            gains: VecDeque::new(),
            duty: Duty::new(config.duty_cycle, config.duty_window),
            news,
            counted: Counters::default(),
            shared,
        }
    }

    pub(super) fn run(mut self, mut port: Box<dyn Port>) {
        let sample_rate_hz = port.sample_rate_hz();
        while let Err(error) = self.serve(port) {
            self.counted.outages += 1;
            self.feed.mark_gap();
            self.tell(News::Lost(error.to_string()));
            match self.reopen(sample_rate_hz) {
                Some(reopened) => port = reopened,
                None => return,
            }
            self.tell(News::Reopened);
        }
    }

    /// Returns when the radio is to close, or has failed.
    fn serve(&mut self, mut port: Box<dyn Port>) -> Result<(), Error> {
        let blank = Burst::blank(&self.config, port.sample_rate_hz());
        let mut alive = Instant::now();
        while self.take_orders() {
            self.change_gains(port.as_mut())?;
            let patience = self.release(port.as_mut(), &blank);
            let began = Instant::now();
            match port.turn(patience, &mut self.counted)? {
                Turn::Heard(samples) => {
                    alive = Instant::now();
                    self.counted.overflows += u64::from(self.feed.push(samples, alive));
                }
                Turn::Gap => {
                    alive = Instant::now();
                    self.feed.mark_gap();
                }
                // A pause of the whole process is no fault of the device.
                Turn::Nothing if began.elapsed() > STALL / 2 => alive += began.elapsed() / 2,
                Turn::Nothing if began - alive > STALL => {
                    let seconds = STALL.as_secs();
                    return Err(Error::Device(format!("no samples for {seconds} s")));
                }
                Turn::Nothing => {}
            }
        }
        Ok(())
    }

    fn change_gains(&mut self, port: &mut dyn Port) -> Result<(), Error> {
        while !port.is_sending()
            && let Some((direction, stage, gain_db)) = self.gains.pop_front()
        {
            let mut changed = self.config.clone();
            changed.gains_db_mut(direction).insert(stage, gain_db);
            match changed.check().and_then(|()| port.set_gains(&changed)) {
                Err(refusal @ Error::Setting { .. }) => {
                    self.tell(News::Refused(refusal.to_string()));
                }
                // A device that fails here gets the gain when it is reopened.
                outcome => {
                    lock(&self.shared.config).clone_from(&changed);
                    self.config = changed;
                    outcome?;
                }
            }
        }
        Ok(())
    }

    /// Hands the next burst over if it is due. Returns how long the port may then wait.
    fn release(&mut self, port: &mut dyn Port, blank: &Burst) -> Duration {
        let (now, config) = (Instant::now(), &self.config);
        // Only a timed burst can be written early. The others key the transmitter for longer.
        let (ahead, idling) = match config.profile() {
            Profile::Usrp => (config.send_delay(), Duration::ZERO),
            _ => (config.lead(), config.lead() + config.host_delay),
        };
        while !port.is_sending()
            && let Some((samples, at)) = self.waiting.pop_front_if(|(_, at)| *at <= now + ahead)
        {
            let length = Duration::from_secs_f64(samples.len() as f64 / config.width_hz);
            let (keyed, fits) = (
                idling + length,
                config.longest_burst().is_none_or(|most| length <= most),
            );
            let may_send = config.transmit && !self.shared.muted.load(Ordering::SeqCst);
            if now - at > STALE {
                self.counted.late += 1;
            } else if !may_send || !fits || !self.duty.admit(now, keyed) {
                self.counted.withheld += 1;
            } else if !samples.is_empty() {
                self.counted.late += u64::from(now + config.lead() > at + config.host_delay);
                port.begin(blank.with(samples), at);
            }
        }
        let next = self.waiting.front().filter(|_| !port.is_sending());
        let until_next = next.map_or(Duration::MAX, |(_, at)| *at - (now + ahead));
        until_next.min(config.glance())
    }

    fn reopen(&mut self, sample_rate_hz: f64) -> Option<Box<dyn Port>> {
        let mut tried = Instant::now();
        while self.take_orders() {
            self.counted.withheld += self.waiting.drain(..).count() as u64;
            std::thread::sleep(NAP);
            if tried.elapsed() >= REOPEN_EVERY {
                match self.claim.connect(&self.config) {
                    Ok(port) if port.sample_rate_hz() == sample_rate_hz => return Some(port),
                    _ => tried = Instant::now(),
                }
            }
        }
        None
    }

    /// Returns whether to go on.
    fn take_orders(&mut self) -> bool {
        self.publish();
        loop {
            match self.orders.try_recv() {
                Ok(Order::Send(samples, at)) if self.waiting.len() < BACKLOG => {
                    self.waiting.push_back((samples, at));
                }
                Ok(Order::Send(..)) => self.counted.withheld += 1,
                Ok(Order::Gain(direction, stage, gain_db)) => {
                    self.gains.push_back((direction, stage, gain_db));
                }
                Err(TryRecvError::Empty) => return !SILENCED.load(Ordering::SeqCst),
                Err(TryRecvError::Disconnected) => return false,
            }
        }
    }

    fn tell(&mut self, news: News) {
        self.publish();
        let _ = self.news.try_send(news);
    }

    fn publish(&mut self) {
        let (new, mut totals) = (std::mem::take(&mut self.counted), lock(&self.shared.totals));
        totals.bursts += new.bursts;
        totals.overflows += new.overflows;
        totals.underflows += new.underflows;
        totals.late += new.late;
        totals.withheld += new.withheld;
        totals.outages += new.outages;
    }
}

impl Drop for Worker {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.tell(News::Lost("the radio's thread panicked".into()));
        }
        RUNNING.fetch_sub(1, Ordering::SeqCst);
    }
}

pub(super) fn silence() {
    SILENCED.store(true, Ordering::SeqCst);
    let began = Instant::now();
    while RUNNING.load(Ordering::SeqCst) > 0 && began.elapsed() < 2 * STALL {
        std::thread::sleep(NAP);
    }
}
