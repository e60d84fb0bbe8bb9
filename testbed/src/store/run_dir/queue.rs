//! The run's side of a run directory. A thread of its own does the writing, so that a node on the
//! air never waits for the disk.

use std::path::{Path, PathBuf};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded, unbounded};

use super::writer::{Batch, Writer};
use super::{Error, Status};
use crate::scenario::Scenario;
use crate::scenario::settings::Scripted;
use crate::stack::tape::Entry;
use crate::types::{Event, Nanos, Snapshot, Summary};

/// The most that a kill can cost, and the delay of a live capture.
const FLUSH_INTERVAL: Duration = Duration::from_millis(200);

const FLUSH_OCTETS: usize = 1 << 20;

/// A run in virtual time waits once it is this many batches ahead of the disk.
const BACKLOG: usize = 16;

/// The tables of a larger network get a row each second, and not ten.
const MAX_NODES_SAMPLED_FINELY: usize = 25;

pub(crate) struct WriteQueue {
    path: PathBuf,
    batch: Batch,
    /// `None` once closed.
    thread: Option<(Sender<Batch>, JoinHandle<()>)>,
    fault: Arc<OnceLock<Error>>,
    interval: Nanos,
    sampled: Option<Nanos>,
}

impl WriteQueue {
    pub(crate) fn create(path: &Path, scenario: &Scenario) -> Result<Self, Error> {
        let writer = Writer::create(path, scenario)?;
        let (sender, batches) = match scenario.is_on_radios() {
            true => unbounded(),
            false => bounded(BACKLOG),
        };
        let fault = Arc::new(OnceLock::new());
        let report = Arc::clone(&fault);
        let thread = std::thread::Builder::new()
            .name("run directory".into())
            .spawn(move || {
                if let Err(error) = write(writer, &batches) {
                    let _ = report.set(error);
                }
            })
            .map_err(|error| Error::writing(path, error))?;
        Ok(Self {
            path: path.into(),
            batch: Batch::default(),
            thread: Some((sender, thread)),
            fault,
            interval: match scenario.nodes {
                ..=MAX_NODES_SAMPLED_FINELY => 100_000_000,
                _ => 1_000_000_000,
            },
            sampled: None,
        })
    }

    pub(crate) fn is_open(&self) -> bool {
        self.thread.is_some()
    }

    pub(crate) fn status(&self) -> Status {
        Status {
            path: self.path.clone(),
            fault: self.fault.get().cloned(),
            closed: !self.is_open(),
            recording: Default::default(),
        }
    }

    /// When the tables get their next rows.
    pub(crate) fn next_sample(&self) -> Nanos {
        (self.sampled).map_or(0, |time| (time / self.interval + 1) * self.interval)
    }

    pub(crate) fn add_event(&mut self, event: &Event) {
        self.batch.events.push(event.clone());
    }

    pub(crate) fn add_command(&mut self, command: Scripted) {
        self.batch.commands.push(command);
    }

    pub(crate) fn add_sample(&mut self, snapshot: Snapshot, summary: Summary) {
        if self.sampled.replace(snapshot.time_ns) != Some(snapshot.time_ns) {
            self.batch.sample = Some((snapshot, summary));
        }
    }

    /// Hands all that was added to the thread.
    pub(crate) fn send(&mut self, tape: Vec<Entry>) {
        let batch = &mut self.batch;
        batch.tape = tape;
        let is_empty = batch.events.is_empty() && batch.tape.is_empty() && batch.sample.is_none();
        if let Some((sender, _)) = &self.thread
            && (batch.is_last || !is_empty)
        {
            // It fails only after a fault, which `status` tells.
            let _ = sender.send(std::mem::take(batch));
        }
    }

    /// Waits until all is written.
    pub(crate) fn close(&mut self, tape: Vec<Entry>, is_finished: bool) -> Result<(), Error> {
        self.batch.is_last = is_finished;
        self.send(tape);
        self.join();
        self.fault.get().cloned().map_or(Ok(()), Err)
    }

    fn join(&mut self) {
        if let Some((sender, thread)) = self.thread.take() {
            drop(sender);
            if thread.join().is_err() {
                let _ = (self.fault).set(Error::writing(&self.path, "the writer crashed"));
            }
        }
    }
}

impl Drop for WriteQueue {
    fn drop(&mut self) {
        self.send(Vec::new());
        self.join();
    }
}

fn write(mut writer: Writer, batches: &Receiver<Batch>) -> Result<(), Error> {
    let mut due = Instant::now();
    loop {
        match batches.recv_deadline(due) {
            Ok(batch) => writer.take(batch),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => return writer.flush(),
        }
        if Instant::now() >= due || writer.pending_octets() >= FLUSH_OCTETS {
            writer.flush()?;
            due = Instant::now() + FLUSH_INTERVAL;
        }
    }
}
