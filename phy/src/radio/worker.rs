//! A radio's thread, whatever its profile.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError};

use super::baseband::Burst;
use super::duty::DutyLimiter;
use super::ring::{Pushed, Writer};
use super::{
    Claim, Config, Counters, Direction, Error, News, QUEUE_CAPACITY, connect, lock, priority,
};
use crate::Sample;

/// An unplugged HackRF gives no error, only no samples.
const STALL_TIMEOUT: Duration = Duration::from_secs(2);

const REOPEN_INTERVAL: Duration = Duration::from_millis(500);

/// The MAC has long given up on a burst that has waited this far beyond its time.
const MAX_LATENESS: Duration = Duration::from_secs(1);

const POLL_INTERVAL: Duration = Duration::from_millis(5);

pub(super) const THREAD_NAME: &str = "radio";

static SHUT_DOWN: AtomicBool = AtomicBool::new(false);
static RUNNING_WORKERS: AtomicUsize = AtomicUsize::new(0);

#[derive(Debug)]
pub(super) enum Command {
    Send(Vec<Sample>, Instant),
    Gain(Direction, String, f64),
}

/// What both a radio's owner and its thread use.
#[derive(Debug)]
pub(super) struct Shared {
    pub(super) config: Mutex<Config>,
    pub(super) totals: Mutex<Counters>,
    pub(super) muted: AtomicBool,
    /// Grows for as long as the thread is not stuck.
    pub(super) polls: AtomicU64,
}

/// A thread's end of its radio. [`silence`] waits until there is none.
pub(super) struct Link {
    pub(super) commands: Receiver<Command>,
    news: Sender<News>,
    pub(super) shared: Arc<Shared>,
}

impl Link {
    pub(super) fn new(
        commands: Receiver<Command>,
        news: Sender<News>,
        shared: Arc<Shared>,
    ) -> Self {
        RUNNING_WORKERS.fetch_add(1, Ordering::SeqCst);
        Self {
            commands,
            news,
            shared,
        }
    }

    pub(super) fn notify(&self, news: News) {
        lock(&self.shared.totals).outages += u64::from(matches!(news, News::Lost(_)));
        let _ = self.news.try_send(news);
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.notify(News::Lost("the radio's thread panicked".into()));
        }
        RUNNING_WORKERS.fetch_sub(1, Ordering::SeqCst);
    }
}

/// What a poll of a [`Backend`] gave.
pub(super) enum Polled<'a> {
    Received(&'a [Sample]),
    /// Samples went by unheard before these.
    Resumed(&'a [Sample]),
    /// Samples went by unheard.
    Gap,
    Idle,
}

/// An open device. Dropping it stops its transmitter.
pub(super) trait Backend: Send {
    fn sample_rate_hz(&self) -> f64;

    fn is_sending(&self) -> bool;

    /// Takes a burst, which later polls send.
    fn begin(&mut self, burst: Burst, at: Instant);

    /// Takes on the gains of `config`. It is never called during a burst.
    fn set_gains(&mut self, config: &Config) -> Result<(), Error>;

    /// Sends or listens a little. It should wait for `timeout` at most.
    fn poll(&mut self, timeout: Duration, counters: &mut Counters) -> Result<Polled<'_>, Error>;
}

pub(super) struct Worker {
    config: Config,
    claim: Claim,
    writer: Writer,
    queued_bursts: VecDeque<(Vec<Sample>, Instant)>,
    /// Changes that wait for a pause between bursts.
    gains: VecDeque<(Direction, String, f64)>,
    /// Reads before this may hold samples that were taken with another gain.
    gain_settles: Instant,
    limiter: DutyLimiter,
    /// What has been counted since the totals were brought up to date.
    new_counts: Counters,
    link: Link,
}

impl Worker {
    pub(super) fn new(config: &Config, claim: Claim, writer: Writer, link: Link) -> Self {
        Self {
            limiter: DutyLimiter::of(claim.identity(), config),
            config: config.clone(),
            claim,
            writer,
            queued_bursts: VecDeque::new(),
            gains: VecDeque::new(),
            gain_settles: Instant::now(),
            new_counts: Counters::default(),
            link,
        }
    }

    pub(super) fn run(mut self, mut backend: Box<dyn Backend>) {
        priority::raise();
        let sample_rate_hz = backend.sample_rate_hz();
        while let Err(error) = self.serve(backend.as_mut()) {
            self.writer.mark_gap();
            // Before closing it, which UHD may not survive.
            self.notify(News::Lost(error.to_string()));
            drop(backend);
            match self.reopen(sample_rate_hz) {
                Some(reopened) => backend = reopened,
                None => return,
            }
            self.notify(News::Reopened);
        }
        // The transmitter must be off before `silence` stops waiting.
        drop(backend);
    }

    /// Returns when the radio is to close, or has failed.
    fn serve(&mut self, backend: &mut dyn Backend) -> Result<(), Error> {
        let template = Burst::template(&self.config, backend.sample_rate_hz());
        let (mut last_activity, mut was_paused) = (Instant::now(), false);
        while self.take_commands() {
            self.change_gains(backend)?;
            let timeout = self.start_due_burst(backend, &template);
            let began = Instant::now();
            match backend.poll(timeout, &mut self.new_counts)? {
                Polled::Received(samples) => self.receive(samples),
                Polled::Resumed(samples) => {
                    self.writer.mark_gap();
                    self.receive(samples);
                }
                Polled::Gap => self.writer.mark_gap(),
                // A pause of the whole process is no fault of the device. Two in a row are.
                Polled::Idle if began.elapsed() > STALL_TIMEOUT / 2 && !was_paused => {
                    (last_activity, was_paused) = (Instant::now(), true);
                    continue;
                }
                Polled::Idle if began - last_activity > STALL_TIMEOUT => {
                    let seconds = STALL_TIMEOUT.as_secs();
                    return Err(Error::Device(format!("no samples for {seconds} s")));
                }
                Polled::Idle => {
                    // A driver that fails at once would have this thread take a whole core.
                    std::thread::sleep((timeout / 2).saturating_sub(began.elapsed()));
                    continue;
                }
            }
            (last_activity, was_paused) = (Instant::now(), false);
        }
        Ok(())
    }

    fn receive(&mut self, samples: &[Sample]) {
        let (now, counts) = (Instant::now(), &mut self.new_counts);
        if now < self.gain_settles {
            return self.writer.mark_gap();
        }
        let pushed = (self.writer).push(samples, now, self.config.rx_gains_db.values().sum());
        counts.overflows += u64::from(pushed == Pushed::FirstOverflow);
        match pushed {
            Pushed::Kept => {}
            Pushed::FirstOverflow | Pushed::Overflow => counts.lost_samples += samples.len() as u64,
            Pushed::Zeros => counts.zero_samples += samples.len() as u64,
        }
    }

    fn change_gains(&mut self, backend: &mut dyn Backend) -> Result<(), Error> {
        while !backend.is_sending()
            && let Some((direction, stage, gain_db)) = self.gains.pop_front()
        {
            let mut changed = self.config.clone();
            changed.gains_db_mut(direction).insert(stage, gain_db);
            match changed.check().and_then(|()| backend.set_gains(&changed)) {
                Err(refusal @ Error::Setting { .. }) => {
                    self.notify(News::Refused(refusal.to_string()));
                }
                // A device that fails here gets the gain when it is reopened.
                outcome => {
                    if changed.rx_gains_db != self.config.rx_gains_db {
                        let delay = self.config.receive_delay() + self.config.read_time() / 2;
                        self.gain_settles = Instant::now() + delay;
                    }
                    lock(&self.link.shared.config).clone_from(&changed);
                    self.config = changed;
                    outcome?;
                }
            }
        }
        Ok(())
    }

    /// Hands the next burst over if it is due. Returns how long the backend may then wait.
    fn start_due_burst(&mut self, backend: &mut dyn Backend, template: &Burst) -> Duration {
        let (now, config) = (Instant::now(), &self.config);
        // Only a timed burst can be written early. The others key the transmitter for longer.
        let ahead = match config.profile().is_timed() {
            true => config.send_delay(),
            false => config.lead(),
        };
        while !backend.is_sending()
            && let Some((samples, at)) = self
                .queued_bursts
                .pop_front_if(|(_, at)| *at <= now + ahead)
        {
            let is_muted = self.link.shared.muted.load(Ordering::SeqCst);
            if now - at > MAX_LATENESS {
                self.new_counts.late += 1;
            } else if is_muted || !self.limiter.admit_burst(config, now, samples.len()) {
                self.new_counts.withheld += 1;
            } else if !samples.is_empty() {
                self.new_counts.late += u64::from(now + config.lead() > at + config.host_delay);
                backend.begin(template.with(samples), at);
            }
        }
        let next = self.queued_bursts.front().filter(|_| !backend.is_sending());
        let until_next = next.map_or(Duration::MAX, |(_, at)| *at - (now + ahead));
        until_next.min(config.poll_interval())
    }

    fn reopen(&mut self, sample_rate_hz: f64) -> Option<Box<dyn Backend>> {
        let mut tried = Instant::now();
        while self.take_commands() {
            self.new_counts.withheld += self.queued_bursts.drain(..).count() as u64;
            std::thread::sleep(POLL_INTERVAL);
            if tried.elapsed() >= REOPEN_INTERVAL {
                match connect(&self.claim, &mut self.config) {
                    Ok((backend, _)) if backend.sample_rate_hz() == sample_rate_hz => {
                        return Some(backend);
                    }
                    _ => tried = Instant::now(),
                }
            }
        }
        None
    }

    /// Returns whether to go on.
    fn take_commands(&mut self) -> bool {
        self.publish();
        self.link.shared.polls.fetch_add(1, Ordering::Relaxed);
        loop {
            match self.link.commands.try_recv() {
                Ok(Command::Send(samples, at)) if self.queued_bursts.len() < QUEUE_CAPACITY => {
                    self.queued_bursts.push_back((samples, at));
                }
                Ok(Command::Send(..)) => self.new_counts.withheld += 1,
                Ok(Command::Gain(direction, stage, gain_db)) => {
                    self.gains.push_back((direction, stage, gain_db));
                }
                Err(TryRecvError::Empty) => return !is_shut_down(),
                Err(TryRecvError::Disconnected) => return false,
            }
        }
    }

    fn notify(&mut self, news: News) {
        self.publish();
        self.link.notify(news);
    }

    fn publish(&mut self) {
        lock(&self.link.shared.totals).add(&std::mem::take(&mut self.new_counts));
    }
}

pub(super) fn is_shut_down() -> bool {
    SHUT_DOWN.load(Ordering::SeqCst)
}

pub(super) fn silence() {
    SHUT_DOWN.store(true, Ordering::SeqCst);
    // A panic hook calls this before the thread's own radio can close.
    if std::thread::current().name() == Some(THREAD_NAME) {
        return;
    }
    let began = Instant::now();
    while RUNNING_WORKERS.load(Ordering::SeqCst) > 0 && began.elapsed() < 2 * STALL_TIMEOUT {
        std::thread::sleep(POLL_INTERVAL);
    }
}
