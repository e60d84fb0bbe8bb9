//! The controller's line to one host. A thread at each end of it keeps the clock's estimate fresh.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::clock::{self, Estimator, Offset};
use super::protocol::{self, FromHost, GREETING, PIECE_OCTETS, ToHost, VERSION};
use super::ssh::Ssh;
use crate::scenario::hosts::Host;
use crate::types::{NodeDetail, NodeId};

const PING_INTERVAL: Duration = Duration::from_secs(1);

/// Messages that may wait for the controller.
const BACKLOG: usize = 256;

/// A login script may print this much before the greeting.
const MAX_LINES_SKIPPED: usize = 1000;

/// Every line of this process.
static LINES: Mutex<Vec<Weak<Sender<Outgoing>>>> = Mutex::new(Vec::new());

/// Tells every host that this process controls to end its run, and waits a second at most for the
/// word to leave. Call it before an exit that runs no destructors: a host that merely loses its
/// controller goes on to the end of the run.
pub fn silence() {
    let (done, all_done) = bounded(0);
    for line in lock(&LINES).iter().filter_map(Weak::upgrade) {
        let _ = line.send(Outgoing::Message(ToHost::Stop));
        let _ = line.send(Outgoing::Mark(done.clone()));
    }
    drop(done);
    let _ = all_done.recv_timeout(Duration::from_secs(1));
}

enum Outgoing {
    Message(ToHost),
    Ping,
    /// It is dropped once all before it is written.
    Mark(Sender<()>),
    HangUp,
}

/// What the reading thread keeps up to date.
#[derive(Default)]
struct Latest {
    clock: Estimator,
    /// Its time of day minus its steady clock.
    epoch: i64,
    details: BTreeMap<NodeId, NodeDetail>,
}

/// Dropping it ends the host's run.
pub(super) struct Link {
    outgoing: Arc<Sender<Outgoing>>,
    incoming: Receiver<io::Result<FromHost>>,
    latest: Arc<Mutex<Latest>>,
    ssh: Option<Ssh>,
    /// The host, if it is a thread of this process.
    thread: Option<JoinHandle<io::Result<()>>>,
}

impl Link {
    pub(super) fn through_ssh(host: &Host) -> io::Result<Self> {
        let (ssh, input, output) = Ssh::start(host)?;
        Self::new(input, output, Some(ssh))
    }

    /// To a host that is a thread of this process.
    pub(super) fn local() -> io::Result<Self> {
        let ((input, its_output), (its_input, output)) = (io::pipe()?, io::pipe()?);
        let serve = move || super::serve(its_input, its_output, || false);
        let mut link = Self::new(input, output, None)?;
        link.thread = Some(
            std::thread::Builder::new()
                .name("local nodes".into())
                .spawn(serve)?,
        );
        Ok(link)
    }

    fn new(
        input: impl Read + Send + 'static,
        output: impl Write + Send + 'static,
        ssh: Option<Ssh>,
    ) -> io::Result<Self> {
        let ((outgoing, to_write), (received, incoming)) = (unbounded(), bounded(BACKLOG));
        let (pings, latest) = (outgoing.clone(), Arc::default());
        let link = Self {
            outgoing: Arc::new(outgoing),
            incoming,
            latest: Arc::clone(&latest),
            ssh,
            thread: None,
        };
        std::thread::Builder::new().spawn(move || write(output, &to_write))?;
        std::thread::Builder::new().spawn(move || {
            if let Err(error) = read(BufReader::new(input), &received, &pings, &latest) {
                let _ = received.send(Err(error));
            }
        })?;
        let mut lines = lock(&LINES);
        lines.retain(|line| line.strong_count() > 0);
        lines.push(Arc::downgrade(&link.outgoing));
        Ok(link)
    }

    /// If the line is down, [`receive`](Self::receive) tells.
    pub(super) fn send(&self, message: ToHost) {
        let _ = self.outgoing.send(Outgoing::Message(message));
    }

    /// The error says why nothing more will come.
    pub(super) fn receive(&mut self, timeout: Duration) -> Result<FromHost, String> {
        match self.incoming.recv_timeout(timeout) {
            Ok(Ok(message)) => Ok(message),
            Ok(Err(error)) if error.kind() == io::ErrorKind::UnexpectedEof => {
                let complaint = self.ssh.as_mut().and_then(Ssh::complaint);
                Err(complaint.unwrap_or_else(|| error.to_string()))
            }
            Ok(Err(error)) => Err(error.to_string()),
            Err(_) => Err(format!("it has said nothing for {} s", timeout.as_secs())),
        }
    }

    pub(super) fn hang_up(&self) {
        self.send(ToHost::Stop);
        let _ = self.outgoing.send(Outgoing::HangUp);
    }

    pub(super) fn offset(&self) -> Offset {
        lock(&self.latest).clock.offset()
    }

    /// Its time of day minus ours.
    pub(super) fn day_offset(&self) -> i64 {
        let latest = lock(&self.latest);
        (latest.clock.offset().ahead).wrapping_add(latest.epoch.wrapping_sub(clock::epoch()))
    }

    pub(super) fn detail(&self, node: NodeId) -> Option<NodeDetail> {
        lock(&self.latest).details.get(&node).cloned()
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.hang_up();
        // Its radios must be closed before this process may end.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn write(mut output: impl Write, messages: &Receiver<Outgoing>) -> io::Result<()> {
    let mut next_ping = Instant::now() + PING_INTERVAL;
    loop {
        match messages.recv_deadline(next_ping) {
            Ok(Outgoing::Message(message)) => protocol::write(&mut output, &message)?,
            Ok(Outgoing::Ping) | Err(RecvTimeoutError::Timeout) => {
                protocol::write(
                    &mut output,
                    &ToHost::Ping {
                        sent: clock::steady(),
                    },
                )?;
                next_ping = Instant::now() + PING_INTERVAL;
            }
            Ok(Outgoing::Mark(mark)) => drop(mark),
            Ok(Outgoing::HangUp) | Err(RecvTimeoutError::Disconnected) => return Ok(()),
        }
    }
}

fn read(
    mut input: impl BufRead,
    received: &Sender<io::Result<FromHost>>,
    pings: &Sender<Outgoing>,
    latest: &Mutex<Latest>,
) -> io::Result<()> {
    read_greeting(&mut input)?;
    let _ = pings.send(Outgoing::Ping);
    // It waits for the first estimate, so that a host that has opened is ready to run.
    let mut opened = None;
    loop {
        let mut message = match protocol::read(&mut input)? {
            FromHost::Pong { sent, seen, epoch } => {
                let (back, mut latest) = (clock::steady(), lock(latest));
                latest.clock.add(sent, seen, back);
                latest.epoch = epoch;
                if !latest.clock.is_settled() {
                    let _ = pings.send(Outgoing::Ping);
                    continue;
                }
                let Some(opened) = opened.take() else {
                    continue;
                };
                opened
            }
            message @ FromHost::Opened { .. } if !lock(latest).clock.is_settled() => {
                opened = Some(message);
                continue;
            }
            FromHost::Detail(node, detail) => {
                lock(latest).details.insert(node, (*detail).into());
                continue;
            }
            message => message,
        };
        if let FromHost::Piece {
            octets, content, ..
        } = &mut message
        {
            content.resize(PIECE_OCTETS.min(*octets) as usize, 0);
            input.read_exact(content)?;
        }
        if received.send(Ok(message)).is_err() {
            return Ok(());
        }
    }
}

fn read_greeting(input: &mut impl BufRead) -> io::Result<()> {
    for _ in 0..MAX_LINES_SKIPPED {
        let line = protocol::read_line(input)?;
        match String::from_utf8_lossy(&line).strip_prefix(GREETING) {
            Some(VERSION) => return Ok(()),
            Some(other) => {
                let problem =
                    format!("it has hopbench {other}, and this is {VERSION}: install the same");
                return Err(io::Error::other(problem));
            }
            None => {}
        }
    }
    Err(io::Error::other("its program is not hopbench"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_word(said: String) -> Result<FromHost, String> {
        let mut link = Link::new(io::Cursor::new(said), io::sink(), None).unwrap();
        link.receive(Duration::from_secs(120))
    }

    #[test]
    fn a_login_scripts_output_is_skipped() {
        let said = format!("Welcome!\n\n{GREETING}{VERSION}\n{{\"Ended\":{{}}}}\n");
        assert!(matches!(
            first_word(said),
            Ok(FromHost::Ended { fault: None })
        ));
    }

    #[test]
    fn another_version_another_program_and_a_cut_line_are_named() {
        for (said, expected) in [
            (
                format!("{GREETING}9.0.0 (protocol 2)\n"),
                "it has hopbench 9.0.0",
            ),
            ("y\n".repeat(2000), "not hopbench"),
            (
                format!("{GREETING}{VERSION}\n{{\"Ended\""),
                "connection closed",
            ),
            (format!("{GREETING}{VERSION}\nnonsense\n"), "expected"),
        ] {
            let problem = first_word(said).unwrap_err();
            assert!(problem.contains(expected), "{problem}");
        }
    }
}
