//! The thread that writes every node's samples.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::tap::{Chunk, Tap};
use super::track::Track;
use super::{Mode, Selection, Status, csi, meta, sample_rate_hz};
use crate::scenario::Scenario;
use crate::scenario::samples::SampleFormat;
use crate::store::Error;
use crate::store::log::Log;
use crate::types::NodeId;

/// Chunks that may wait for the disk: 8 MB in virtual time, where the run can wait too, and 128 MB
/// on the air, which rides out a stall of some seconds.
const BACKLOG: usize = 256;
const LIVE_BACKLOG: usize = 4096;

/// How often quiet nodes are looked after.
const TICK: Duration = Duration::from_millis(250);

/// How long a tap on another thread may take to hand in its last samples.
const TAP_TIMEOUT: Duration = Duration::from_secs(2);

pub(crate) struct Recorder {
    pub(crate) mode: Option<Mode>,
    selection: Selection,
    format: SampleFormat,
    chunks: Sender<Option<Chunk>>,
    thread: Option<JoinHandle<()>>,
    is_live: bool,
    sample_rate_hz: f64,
    written_samples: Arc<AtomicU64>,
    /// Each tap holds it too.
    lost_samples: Arc<AtomicU64>,
    fault: Arc<OnceLock<Error>>,
}

impl Recorder {
    pub(crate) fn create(
        directory: &Path,
        scenario: &Scenario,
        selection: Selection,
    ) -> Result<Self, Error> {
        let is_live = scenario.is_on_radios();
        let (chunks, queue) = bounded(if is_live { LIVE_BACKLOG } else { BACKLOG });
        let mut writer = TrackWriter::new(directory, scenario, is_live)?;
        writer.csi = selection.csi.then(BTreeMap::new);
        let (sample_rate_hz, written_samples) =
            (writer.sample_rate_hz, Arc::clone(&writer.written));
        let fault = Arc::new(OnceLock::new());
        let report = Arc::clone(&fault);
        let thread = std::thread::Builder::new()
            .name("recorder".into())
            .spawn(move || {
                if let Err(error) = writer.serve(&queue) {
                    let _ = report.set(error);
                }
            })
            .map_err(|error| Error::writing(directory, error))?;
        Ok(Self {
            mode: None,
            selection,
            format: SampleFormat::of(&scenario.settings),
            chunks,
            thread: Some(thread),
            is_live,
            sample_rate_hz,
            written_samples,
            lost_samples: Arc::default(),
            fault,
        })
    }

    /// `None` if nothing is wanted of this node now.
    pub(crate) fn tap(&self, node: NodeId) -> Option<Tap> {
        let is_selected = (self.selection.nodes.as_ref()).is_none_or(|nodes| nodes.contains(&node));
        let (kind, lost) = ((self.is_live, self.format), Arc::clone(&self.lost_samples));
        (is_selected && (self.mode.is_some() || self.selection.csi))
            .then(|| Tap::new(node, self.mode, kind, self.chunks.clone(), lost))
    }

    pub(crate) fn status(&self) -> Status {
        Status {
            mode: self.mode.filter(|_| self.fault().is_none()),
            octets: self.written_samples.load(Ordering::Relaxed) * self.format.octets() as u64,
            lost_s: self.lost_samples.load(Ordering::Relaxed) as f64 / self.sample_rate_hz,
        }
    }

    pub(crate) fn fault(&self) -> Option<Error> {
        self.fault.get().cloned()
    }

    /// Waits until all is written. The taps must have been taken from their receivers.
    pub(crate) fn close(&mut self) -> Result<(), Error> {
        let began = Instant::now();
        while Arc::strong_count(&self.lost_samples) > 1 && began.elapsed() < TAP_TIMEOUT {
            std::thread::sleep(Duration::from_millis(5));
        }
        self.join();
        self.fault().map_or(Ok(()), Err)
    }

    fn join(&mut self) {
        let _ = self.chunks.send(None);
        if self
            .thread
            .take()
            .is_some_and(|thread| thread.join().is_err())
        {
            let _ = (self.fault).set(Error::Unwritable("the recorder crashed".into()));
        }
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        self.join();
    }
}

/// The tracks. A node gets its files with its first sample, since SigMF tools refuse empty ones.
pub(super) struct TrackWriter {
    directory: PathBuf,
    sample_rate_hz: f64,
    frequency_hz: f64,
    hardware: &'static str,
    format: SampleFormat,
    tracks: BTreeMap<NodeId, Track>,
    /// `None` unless channel estimates are wanted.
    csi: Option<BTreeMap<NodeId, Log>>,
    written: Arc<AtomicU64>,
}

impl TrackWriter {
    pub(super) fn new(directory: &Path, scenario: &Scenario, is_live: bool) -> Result<Self, Error> {
        Ok(Self {
            directory: directory.into(),
            sample_rate_hz: sample_rate_hz(scenario)?,
            frequency_hz: scenario.settings.phy.frequency_hz,
            hardware: if is_live {
                "SoapySDR device"
            } else {
                "simulated"
            },
            format: SampleFormat::of(&scenario.settings),
            tracks: BTreeMap::new(),
            csi: None,
            written: Arc::default(),
        })
    }

    pub(super) fn serve(&mut self, queue: &Receiver<Option<Chunk>>) -> Result<(), Error> {
        let outcome = self.write(queue);
        if outcome.is_err() {
            self.tracks.values().for_each(Track::cut_back);
        }
        outcome
    }

    fn write(&mut self, queue: &Receiver<Option<Chunk>>) -> Result<(), Error> {
        let mut tick = Instant::now() + TICK;
        loop {
            match queue.recv_deadline(tick) {
                Ok(Some(chunk)) => self.take(&chunk)?,
                Err(RecvTimeoutError::Timeout) => {}
                Ok(None) | Err(RecvTimeoutError::Disconnected) => {
                    self.flush_csi()?;
                    return self.tracks.values_mut().try_for_each(Track::publish);
                }
            }
            if Instant::now() >= tick {
                (self.tracks.values_mut()).try_for_each(Track::publish_if_due)?;
                self.flush_csi()?;
                tick = Instant::now() + TICK;
            }
        }
    }

    fn flush_csi(&mut self) -> Result<(), Error> {
        self.csi
            .iter_mut()
            .flat_map(BTreeMap::values_mut)
            .try_for_each(Log::flush)
    }

    fn take(&mut self, chunk: &Chunk) -> Result<(), Error> {
        let node = chunk.node;
        if let Some(logs) = self.csi.as_mut().filter(|_| !chunk.frames.is_empty()) {
            let log = match logs.entry(node) {
                Entry::Occupied(log) => log.into_mut(),
                Entry::Vacant(place) => place.insert(csi::create(&self.directory, node)?),
            };
            chunk
                .frames
                .iter()
                .for_each(|frame| csi::add(log, frame, self.sample_rate_hz));
        }
        if chunk.samples.is_empty() {
            return Ok(());
        }
        let track = match self.tracks.entry(node) {
            Entry::Occupied(track) => track.into_mut(),
            Entry::Vacant(place) => {
                let global = meta::global(node, self.sample_rate_hz, self.hardware, self.format);
                place.insert(Track::create(
                    &self.directory,
                    node,
                    global,
                    (self.frequency_hz, self.format),
                )?)
            }
        };
        (self.written).fetch_add(chunk.samples.len() as u64, Ordering::Relaxed);
        track.take(chunk)
    }
}
