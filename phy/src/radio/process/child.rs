//! Starting and ending a radio's process, and hearing what it and its driver say.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::wire::{Request, Status, write_line};
use crate::radio::{Error, lock};

/// A B200 on USB 2 takes most of a minute to load its FPGA.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(120);

/// A process that takes no requests or does not end for this long is stuck in its driver.
const STUCK_TIMEOUT: Duration = Duration::from_secs(3);

const POLL_INTERVAL: Duration = Duration::from_millis(5);

/// The end of what a driver has printed is kept, to explain a failure.
const KEPT_OCTETS: usize = 4096;

/// The settings that a device itself may refuse.
const KEYS: [&str; 8] = [
    "device",
    "frequency_hz",
    "sample_rate_hz",
    "rx_gains_db",
    "tx_gains_db",
    "rx_antenna",
    "clock_source",
    "transmit",
];

/// Dropping it ends the process, which first closes its device if it can.
pub(super) struct Child {
    process: std::process::Child,
    /// Requests go one way, and samples the other.
    pub(super) socket: UnixStream,
    pub(super) statuses: Receiver<Status>,
    printed: Arc<Printed>,
    printer: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Printed {
    tail: Mutex<Vec<u8>>,
    is_shown: AtomicBool,
}

impl Child {
    /// What its driver prints goes on to our standard error if `is_shown`.
    pub(super) fn start(command: Command, first: &Request, is_shown: bool) -> Result<Self, Error> {
        Self::spawn(command, first, is_shown)
            .map_err(|error| Error::Device(format!("cannot start the radio's process: {error}")))
    }

    fn spawn(mut command: Command, first: &Request, is_shown: bool) -> io::Result<Self> {
        let (socket, theirs) = UnixStream::pair()?;
        socket.set_write_timeout(Some(STUCK_TIMEOUT))?;
        write_line(&socket, first)?;
        // In a group of its own, so that Ctrl-C reaches only the program, which ends it in order.
        command.process_group(0).stdin(OwnedFd::from(theirs));
        let mut process = command
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()?;
        let (stdout, stderr) = (process.stdout.take(), process.stderr.take());
        let (sender, statuses) = crossbeam_channel::unbounded();
        let mut child = Self {
            process,
            socket,
            statuses,
            printed: Arc::default(),
            printer: None,
        };
        child.printed.is_shown.store(is_shown, Ordering::Relaxed);
        let thread = || std::thread::Builder::new().name("radio log".into());
        thread().spawn(move || {
            let lines = BufReader::new(stdout.expect("it is piped")).split(b'\n');
            let parsed = lines
                .map_while(Result::ok)
                .flat_map(|line| serde_json::from_slice(&line));
            parsed.for_each(|status| _ = sender.send(status));
        })?;
        let printed = Arc::clone(&child.printed);
        child.printer = Some(thread().spawn(move || printed.copy(stderr.expect("it is piped")))?);
        Ok(child)
    }

    pub(super) fn show_messages(&self) {
        self.printed.is_shown.store(true, Ordering::Relaxed);
    }

    /// Waits for the answer to its first request, for as long as `goes_on` says.
    pub(super) fn answer(&mut self, mut goes_on: impl FnMut() -> bool) -> Result<Status, Error> {
        let began = Instant::now();
        while goes_on() && began.elapsed() < ANSWER_TIMEOUT {
            match self.statuses.recv_timeout(POLL_INTERVAL) {
                Ok(Status::Failed { key, problem }) => {
                    let known = KEYS
                        .into_iter()
                        .find(|&known| key.as_deref() == Some(known));
                    return Err(match known {
                        Some(key) => Error::Setting { key, problem },
                        None => Error::Device(problem),
                    });
                }
                Ok(status) => return Ok(status),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Err(Error::Device(self.crash())),
            }
        }
        Err(Error::Device("its driver does not answer".into()))
    }

    /// Why a process has ended that was not told to.
    pub(super) fn crash(&mut self) -> String {
        let printed = self.end();
        let status = self.process.wait().map(|status| status.to_string());
        let last = printed
            .lines()
            .map(str::trim)
            .rfind(|line| !line.is_empty());
        let last = last
            .map(|line| format!(", after \"{line}\""))
            .unwrap_or_default();
        format!("its driver crashed ({}){last}", status.unwrap_or_default())
    }

    /// Ends it, and returns the last that its driver printed.
    pub(super) fn end(&mut self) -> String {
        let _ = self.socket.shutdown(Shutdown::Write);
        let began = Instant::now();
        let is_running = |child: &mut Self| {
            matches!(child.process.try_wait(), Ok(None))
                || child
                    .printer
                    .as_ref()
                    .is_some_and(|printer| !printer.is_finished())
        };
        while is_running(self) && began.elapsed() < STUCK_TIMEOUT {
            std::thread::sleep(POLL_INTERVAL);
        }
        self.printer = None;
        let _ = self.process.kill();
        let _ = self.process.wait();
        let _ = self.socket.shutdown(Shutdown::Both);
        String::from_utf8_lossy(&lock(&self.printed.tail)).into()
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.end();
    }
}

impl Printed {
    fn copy(&self, mut from: impl Read) {
        let mut piece = [0; KEPT_OCTETS];
        while let Ok(count @ 1..) = from.read(&mut piece) {
            if self.is_shown.load(Ordering::Relaxed) {
                let _ = io::stderr().write_all(&piece[..count]);
            }
            let mut tail = lock(&self.tail);
            tail.extend_from_slice(&piece[..count]);
            let excess = tail.len().saturating_sub(KEPT_OCTETS);
            tail.drain(..excess);
        }
    }
}
