//! Radios through SoapySDR. Each has a thread that owns the device, fills a ring with what it
//! hears and sends bursts at their time. The thread waits for nobody, and reopens a lost device.
//!
//! After [`isolate`], that thread is in a process of its own, so that a driver's crash is only an
//! outage.
//!
//! Without the cargo feature `soapy`, [`open`] and [`devices`] fail and say why.
#![cfg_attr(not(feature = "soapy"), allow(dead_code))]

mod baseband;
mod config;
mod description;
mod driver;
mod duty;
mod meter;
mod priority;
#[cfg(all(feature = "soapy", unix))]
mod process;
mod ring;
mod samples;
#[cfg(feature = "soapy")]
mod soapy;
mod worker;

use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use serde::{Deserialize, Serialize};

pub use self::config::{Config, Direction, Profile};
pub use self::description::{Description, Stage};
pub use self::samples::{Samples, Stretch};

use self::baseband::{Channel, Source};
#[cfg(feature = "soapy")]
use self::soapy::{Claim, connect, enumerate};
#[cfg(not(feature = "soapy"))]
use self::stub::{Claim, connect, enumerate};
use self::worker::{Command, Link, Shared, Worker};
use crate::Sample;

/// Makes the command that starts a radio's process.
type Launch = fn() -> std::process::Command;

static LAUNCH: OnceLock<Launch> = OnceLock::new();

/// Bursts that may wait for their time, and news that may lie unread.
const QUEUE_CAPACITY: usize = 64;

/// Why a radio cannot be used.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A field of [`Config`] is out of range.
    #[error("{key}: {problem}")]
    Setting {
        /// The field.
        key: &'static str,
        /// What is wrong with it.
        problem: String,
    },
    /// The device is missing, or has failed.
    #[error("{0}")]
    Device(String),
    /// The cargo feature `soapy` is off.
    #[error(
        "this build has no radios: use `make run`, or install libsoapysdr-dev and build with `--features soapy`"
    )]
    NotBuilt,
}

/// A device that a search found.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Device {
    /// What to give [`Config::new`] for it.
    pub args: String,
    /// Its driver's name for it.
    pub label: String,
}

/// Totals since a radio was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Counters {
    /// Bursts handed whole to the device.
    pub bursts: u64,
    /// Times that received samples were lost, in the driver or in our ring.
    pub overflows: u64,
    /// Times that the device ran out of samples within a burst, or lost some.
    pub underflows: u64,
    /// Bursts that missed their time: dropped, or sent over [`Config::host_delay`] after it.
    pub late: u64,
    /// Bursts held back: by `transmit = false`, muting, the duty cycle, a lost device, or
    /// [`Config::longest_burst`].
    pub withheld: u64,
    /// Times that the device stalled or failed.
    pub outages: u64,
    /// The device's samples that never reached the modem, with an overflow or without. Timestamps
    /// show them, or else their count falls behind the computer's clock.
    pub lost_samples: u64,
    /// Samples in reads of nothing but zeros. They are left out, as no receiver is that quiet.
    pub zero_samples: u64,
    /// The time that a half-duplex device's driver took to turn, both ways.
    pub turning: Duration,
}

impl Counters {
    fn add(&mut self, new: &Self) {
        self.bursts += new.bursts;
        self.overflows += new.overflows;
        self.underflows += new.underflows;
        self.late += new.late;
        self.withheld += new.withheld;
        self.outages += new.outages;
        self.lost_samples += new.lost_samples;
        self.zero_samples += new.zero_samples;
        self.turning += new.turning;
    }
}

/// A change in a radio's health.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum News {
    /// The device stalled or failed, for this reason.
    Lost(String),
    /// It works again.
    Reopened,
    /// It would not take a gain, for this reason.
    Refused(String),
}

/// An open radio. Dropping it cuts any burst short and closes the device.
#[derive(Debug)]
pub struct Radio {
    /// `None` only while it is being dropped.
    commands: Option<Sender<Command>>,
    news: Receiver<News>,
    shared: Arc<Shared>,
    device: String,
    description: Description,
    thread: Option<JoinHandle<()>>,
}

/// Opens a device and starts to listen.
pub fn open(config: &Config) -> Result<(Radio, Samples), Error> {
    config.check()?;
    let claim = Claim::new(&config.device)?;
    #[cfg(all(feature = "soapy", unix))]
    let (radio, source) = match LAUNCH.get() {
        Some(&launch) => process::open(launch, claim, config)?,
        None => open_here(claim, config)?,
    };
    #[cfg(not(all(feature = "soapy", unix)))]
    let (radio, source) = open_here(claim, config)?;
    Ok((radio, Samples::new(source, config.width_hz)))
}

fn open_here(claim: Claim, config: &Config) -> Result<(Radio, Box<dyn Source>), Error> {
    let mut config = config.clone();
    // The threads that the driver starts get the priority of the one that opens it.
    let (has_priority, connected) = priority::raised(|| connect(&claim, &mut config));
    let (backend, mut description) = connected?;
    description.has_priority = has_priority;
    let (writer, reader) = ring::new(description.sample_rate_hz);
    let channel = Channel::new(reader, &config, description.sample_rate_hz);
    let radio = Radio::start(claim.identity().into(), description, &config, |link| {
        let worker = Worker::new(&config, claim, writer, link);
        move || worker.run(backend)
    })?;
    Ok((radio, Box::new(channel)))
}

/// From now on, on Unix, each device is opened and each search made in a process of its own.
/// `launch` makes the command for one: this same program, on its way to calling [`serve`].
pub fn isolate(launch: fn() -> std::process::Command) {
    LAUNCH.get_or_init(|| launch);
}

/// Is the process that [`isolate`] starts. When this returns, the process must exit.
pub fn serve() -> Result<(), Error> {
    #[cfg(all(feature = "soapy", unix))]
    return process::serve()
        .map_err(|error| Error::Device(format!("cannot serve a radio: {error}")));
    #[cfg(not(all(feature = "soapy", unix)))]
    Err(Error::NotBuilt)
}

/// The devices that match SoapySDR arguments. Without a `driver`, every module searches, and some
/// do so by broadcasting on the network.
pub fn devices(args: &str) -> Result<Vec<Device>, Error> {
    config::check_text("device", args)?;
    search(args)
}

fn search(args: &str) -> Result<Vec<Device>, Error> {
    #[cfg(all(feature = "soapy", unix))]
    if let Some(&launch) = LAUNCH.get() {
        return process::search(launch, args);
    }
    enumerate(args)
}

/// Closes every radio of this process for good, and waits a few seconds at most for that. Call it
/// before an exit that runs no destructors: a HackRF that is not told to stop keeps its carrier on.
pub fn silence() {
    worker::silence();
}

impl Radio {
    /// `prepare` gives the work of its thread.
    fn start<Work: FnOnce() + Send + 'static>(
        device: String,
        description: Description,
        config: &Config,
        prepare: impl FnOnce(Link) -> Work,
    ) -> Result<Self, Error> {
        let (commands, command_receiver) = crossbeam_channel::bounded(QUEUE_CAPACITY);
        let (news_sender, news) = crossbeam_channel::bounded(QUEUE_CAPACITY);
        let shared = Arc::new(Shared {
            config: Mutex::new(config.clone()),
            totals: Mutex::default(),
            muted: false.into(),
            polls: 0.into(),
        });
        let link = Link::new(command_receiver, news_sender, Arc::clone(&shared));
        let thread = (std::thread::Builder::new().name(worker::THREAD_NAME.into()))
            .spawn(prepare(link))
            .map_err(|error| Error::Device(format!("cannot start the radio's thread: {error}")))?;
        Ok(Self {
            commands: Some(commands),
            news,
            shared,
            device,
            description,
            thread: Some(thread),
        })
    }

    /// What the device said about itself.
    pub fn description(&self) -> &Description {
        &self.description
    }

    /// The arguments that name this very device.
    pub fn device(&self) -> &str {
        &self.device
    }

    /// Its settings, with every gain that is in force.
    pub fn config(&self) -> Config {
        lock(&self.shared.config).clone()
    }

    /// The rate that the device really runs at.
    pub fn sample_rate_hz(&self) -> f64 {
        self.description.sample_rate_hz
    }

    /// Has samples at the modem's rate go on the air at `at`, or as soon after as they can. To be
    /// on time, call this [`Config::send_delay`] before. I and Q are clamped to full scale.
    pub fn send(&self, samples: Vec<Sample>, at: Instant) {
        if !self.command(Command::Send(samples, at)) {
            lock(&self.shared.totals).withheld += 1;
        }
    }

    /// Changes the gain of one stage, between bursts. If the device will not, [`News`] says so.
    pub fn set_gain(&self, direction: Direction, stage: &str, gain_db: f64) {
        self.command(Command::Gain(direction, stage.into(), gain_db));
    }

    /// A muted radio finishes the burst that it has begun, withholds all others, and listens on.
    pub fn set_muted(&self, muted: bool) {
        self.shared.muted.store(muted, Ordering::SeqCst);
    }

    fn command(&self, command: Command) -> bool {
        (self.commands.as_ref()).is_some_and(|commands| commands.try_send(command).is_ok())
    }

    /// The totals so far.
    pub fn counters(&self) -> Counters {
        *lock(&self.shared.totals)
    }

    /// The oldest news not yet taken.
    pub fn poll_news(&self) -> Option<News> {
        self.news.try_recv().ok()
    }
}

impl Drop for Radio {
    fn drop(&mut self) {
        self.commands = None;
        if let Some(thread) = self.thread.take() {
            let _ = thread.join();
        }
    }
}

/// What our locks guard stays whole through a panic.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(not(feature = "soapy"))]
mod stub {
    use super::worker::Backend;
    use super::{Config, Description, Device, Error};

    pub(super) enum Claim {}

    impl Claim {
        pub(super) fn new(_: &str) -> Result<Self, Error> {
            Err(Error::NotBuilt)
        }

        pub(super) fn identity(&self) -> &str {
            match *self {}
        }
    }

    pub(super) fn connect(
        claim: &Claim,
        _: &mut Config,
    ) -> Result<(Box<dyn Backend>, Description), Error> {
        match *claim {}
    }

    pub(super) fn enumerate(_: &str) -> Result<Vec<Device>, Error> {
        Err(Error::NotBuilt)
    }
}
