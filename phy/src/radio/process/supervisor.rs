//! The thread that stands for a radio's process in the program, and starts another when it ends.

use std::io::{self, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError, select_biased};

use super::Launch;
use super::child::Child;
use super::wire::{self, Request, Status, write_line};
use crate::Sample;
use crate::radio::baseband::Source;
use crate::radio::duty::DutyLimiter;
use crate::radio::ring::Read;
use crate::radio::soapy::Claim;
use crate::radio::worker::{Command, Link, is_shut_down};
use crate::radio::{Config, Description, Error, News, Radio, lock, priority};

/// Each try starts a process and loads the drivers.
const REOPEN_INTERVAL: Duration = Duration::from_secs(1);

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// Holds a read of a USRP whole, so that it takes one system call.
const BUFFER_OCTETS: usize = 1 << 15;

pub(in crate::radio) fn open(
    launch: Launch,
    claim: Claim,
    config: &Config,
) -> Result<(Radio, Box<dyn Source>), Error> {
    let (child, description, config) = connect(launch, &claim, config, None, || !is_shut_down())?;
    let (sockets, receiver) = crossbeam_channel::unbounded();
    let (identity, sample_rate_hz) = (claim.identity().into(), description.sample_rate_hz);
    let radio = Radio::start(identity, description, &config, |link| {
        let supervisor = Supervisor {
            limiter: DutyLimiter::of(claim.identity(), &config),
            config: config.clone(),
            launch,
            claim,
            sample_rate_hz,
            link,
            sockets,
            gains: Vec::new(),
        };
        move || supervisor.run(child)
    })?;
    let source = Piped {
        sockets: receiver,
        current: None,
    };
    Ok((radio, Box::new(source)))
}

/// A radio that is opened again must have the rate `old_rate_hz` that it had.
fn connect(
    launch: Launch,
    claim: &Claim,
    config: &Config,
    old_rate_hz: Option<f64>,
    goes_on: impl FnMut() -> bool,
) -> Result<(Child, Description, Config), Error> {
    // The supervisor keeps the duty cycle, which a new process would forget.
    let request = Request::Open {
        args: claim.args().into(),
        config: Box::new(Config {
            duty_cycle: 1.0,
            ..config.clone()
        }),
    };
    let mut child = Child::start(launch(), &request, old_rate_hz.is_none())?;
    let Status::Opened(opened) = child.answer(goes_on)? else {
        return Err(Error::Device("the radio's process is out of step".into()));
    };
    let (description, mut opened) = *opened;
    if old_rate_hz.is_some_and(|hz| hz != description.sample_rate_hz) {
        return Err(Error::Device("the device has another rate now".into()));
    }
    child.show_messages();
    opened.duty_cycle = config.duty_cycle;
    Ok((child, description, opened))
}

struct Supervisor {
    launch: Launch,
    claim: Claim,
    config: Config,
    sample_rate_hz: f64,
    limiter: DutyLimiter,
    link: Link,
    /// Each process's socket, for the reader of the samples.
    sockets: Sender<UnixStream>,
    /// Changes that came while there was no process.
    gains: Vec<Command>,
}

impl Supervisor {
    fn run(mut self, mut child: Child) {
        // This thread stays ordinary, or all of each later process would inherit its priority.
        while let Err(reason) = priority::raised(|| self.serve(&mut child)).1 {
            self.link.notify(News::Lost(reason));
            drop(child);
            match self.reopen() {
                Some(reopened) => child = reopened,
                None => return,
            }
            self.link.notify(News::Reopened);
        }
    }

    /// Returns when the radio is to close, or is lost.
    fn serve(&mut self, child: &mut Child) -> Result<(), String> {
        let _ = self.sockets.send(
            child
                .socket
                .try_clone()
                .map_err(|error| error.to_string())?,
        );
        let (mut is_muted, mut sent) = (false, Ok(()));
        for command in std::mem::take(&mut self.gains) {
            sent = sent.and(self.pass(command, &child.socket));
        }
        while sent.is_ok() && !is_shut_down() {
            select_biased! {
                recv(self.link.commands) -> command => match command {
                    Ok(command) => sent = self.pass(command, &child.socket),
                    Err(_) => return Ok(()),
                },
                recv(child.statuses) -> status => match status {
                    Ok(status) => self.take(status)?,
                    Err(_) => return Err(child.crash()),
                },
                default(POLL_INTERVAL) => {}
            }
            if is_muted != self.link.shared.muted.load(Ordering::SeqCst) {
                is_muted = !is_muted;
                sent = sent.and(write_line(&child.socket, &Request::Mute(is_muted)));
            }
        }
        sent.or_else(|_| {
            // It may have said why it ended.
            let crash = child.crash();
            child
                .statuses
                .iter()
                .try_for_each(|status| self.take(status))?;
            Err(crash)
        })
    }

    fn take(&mut self, status: Status) -> Result<(), String> {
        match status {
            Status::News(News::Lost(reason)) => return Err(reason),
            Status::News(news) => self.link.notify(news),
            Status::Counted(mut counted) => {
                // Outages are counted as they are reported.
                counted.outages = 0;
                lock(&self.link.shared.totals).add(&counted);
            }
            Status::Configured(config) => {
                self.config.rx_gains_db = config.rx_gains_db;
                self.config.tx_gains_db = config.tx_gains_db;
                lock(&self.link.shared.config).clone_from(&self.config);
            }
            _ => {}
        }
        Ok(())
    }

    fn pass(&mut self, command: Command, mut socket: &UnixStream) -> io::Result<()> {
        match command {
            Command::Gain(direction, stage, gain_db) => {
                write_line(socket, &Request::Gain(direction, stage, gain_db.to_bits()))
            }
            Command::Send(burst, at) => {
                let is_muted = self.link.shared.muted.load(Ordering::SeqCst);
                if is_muted || !self.limiter.admit_burst(&self.config, at, burst.len()) {
                    lock(&self.link.shared.totals).withheld += 1;
                    return Ok(());
                }
                let request = Request::Send {
                    samples: burst.len(),
                    at_ns: wire::to_shared_ns(at),
                };
                write_line(socket, &request)?;
                socket.write_all(bytemuck::cast_slice(&burst))
            }
        }
    }

    fn reopen(&mut self) -> Option<Child> {
        let (link, gains) = (&self.link, &mut self.gains);
        let mut goes_on = || loop {
            match link.commands.try_recv() {
                Ok(Command::Send(..)) => lock(&link.shared.totals).withheld += 1,
                Ok(gain) => gains.push(gain),
                Err(error) => return error == TryRecvError::Empty && !is_shut_down(),
            }
        };
        let (mut tried, rate_hz) = (Instant::now(), Some(self.sample_rate_hz));
        while goes_on() {
            std::thread::sleep(POLL_INTERVAL);
            if tried.elapsed() >= REOPEN_INTERVAL {
                match connect(
                    self.launch,
                    &self.claim,
                    &self.config,
                    rate_hz,
                    &mut goes_on,
                ) {
                    Ok((child, ..)) => return Some(child),
                    Err(_) => tried = Instant::now(),
                }
            }
        }
        None
    }
}

/// The samples of one process after another.
struct Piped {
    sockets: Receiver<UnixStream>,
    current: Option<BufReader<UnixStream>>,
}

impl Source for Piped {
    fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Read> {
        loop {
            if let Some(socket) = &mut self.current
                && let Ok(read) = wire::read_read(socket, samples)
            {
                return Some(read);
            }
            self.current = Some(BufReader::with_capacity(
                BUFFER_OCTETS,
                self.sockets.recv().ok()?,
            ));
        }
    }
}
