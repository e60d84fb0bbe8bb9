//! The receiver's end of a recording.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use crossbeam_channel::{Sender, TrySendError};
use hopbench_phy::{Frame, Sample};

use super::Mode;
use super::gate::Gate;
use super::meta::Gap;
use crate::medium::SampleSink;
use crate::scenario::samples::SampleFormat;
use crate::types::NodeId;

/// About this many samples go to the disk's thread at once.
const CHUNK_SAMPLES: usize = 4096;

/// Unbroken samples of one node.
#[derive(Debug)]
pub(super) struct Chunk {
    pub(super) node: NodeId,
    pub(super) first: u64,
    /// What came before.
    pub(super) gap: Gap,
    pub(super) is_filler: bool,
    pub(super) scale: f32,
    /// Empty if only the frames are wanted.
    pub(super) samples: Vec<Sample>,
    /// Those that the receiver reported meanwhile.
    pub(super) frames: Vec<Frame>,
}

/// Takes what one receiver is given. It may move to any thread, and stops when it is dropped.
#[derive(Debug)]
pub(crate) struct Tap {
    /// `None` if only the frames are wanted.
    mode: Option<Mode>,
    gate: Option<Gate>,
    /// The index of the receiver's next sample, unless some are missing.
    next: Option<u64>,
    sender: ChunkSender,
}

#[derive(Debug)]
struct ChunkSender {
    node: NodeId,
    /// `None` tells the disk's thread to finish.
    chunks: Sender<Option<Chunk>>,
    /// Whether to lose samples rather than wait.
    is_live: bool,
    lost_samples: Arc<AtomicU64>,
    chunk: Option<Chunk>,
    /// Of the receiver's samples, and of filler.
    scales: [f32; 2],
    /// Just past the last sample that was kept.
    end: u64,
    /// Why the next sample to be kept does not follow that one, if the reason is known.
    gap: Option<Gap>,
    /// Whether the chunk before was lost.
    has_lost: bool,
}

impl Tap {
    pub(super) fn new(
        node: NodeId,
        mode: Option<Mode>,
        (is_live, format): (bool, SampleFormat),
        chunks: Sender<Option<Chunk>>,
        lost_samples: Arc<AtomicU64>,
    ) -> Self {
        Self {
            mode,
            // A simulated receiver is given nothing but bursts.
            gate: (is_live && mode == Some(Mode::Bursts)).then(Gate::default),
            next: None,
            sender: ChunkSender {
                node,
                chunks,
                is_live,
                lost_samples,
                chunk: None,
                scales: [format.least_scale(); 2],
                end: 0,
                gap: Some(Gap::Off),
                has_lost: false,
            },
        }
    }
}

impl SampleSink for Tap {
    fn push(&mut self, first: u64, samples: &[Sample], busy: bool, frames: &[Frame]) {
        let sender = &mut self.sender;
        if self.mode.is_none() {
            return sender.send_frames(frames);
        }
        let expected = self.next.replace(first + samples.len() as u64);
        if sender.is_live && expected.is_some_and(|expected| expected != first) {
            sender.gap.get_or_insert(Gap::Radio);
        }
        match &mut self.gate {
            Some(gate) => {
                let mut is_open = false;
                gate.push(first, samples, busy || !frames.is_empty(), |at, kept| {
                    is_open = true;
                    sender.keep(at, kept, false);
                });
                if !is_open {
                    sender.send();
                }
            }
            None => sender.keep(first, samples, false),
        }
        if let Some(chunk) = &mut sender.chunk {
            chunk.frames.extend_from_slice(frames);
        }
    }

    fn set_scale(&mut self, scale: f32) {
        self.sender.scales[0] = scale;
    }

    fn is_continuous(&self) -> bool {
        self.mode == Some(Mode::Continuous)
    }

    fn fill(&mut self, first: u64, noise: &[Sample]) {
        self.sender.keep(first, noise, true);
    }

    fn flush(&mut self) {
        self.sender.send();
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        self.flush();
    }
}

impl ChunkSender {
    fn keep(&mut self, first: u64, samples: &[Sample], is_filler: bool) {
        if samples.is_empty() {
            return;
        }
        let unexplained = if first == self.end {
            Gap::None
        } else {
            Gap::Idle
        };
        let gap = self.gap.take().unwrap_or(unexplained);
        let scale = self.scales[usize::from(is_filler)];
        let takes_more = |chunk: &Chunk| {
            (chunk.is_filler, chunk.scale) == (is_filler, scale)
                && chunk.samples.len() < CHUNK_SAMPLES
        };
        if gap != Gap::None || !self.chunk.as_ref().is_some_and(takes_more) {
            self.send();
        }
        let chunk = self.chunk.get_or_insert_with(|| Chunk {
            node: self.node,
            first,
            gap: if self.has_lost { Gap::Disk } else { gap },
            is_filler,
            scale,
            samples: Vec::with_capacity(CHUNK_SAMPLES),
            frames: Vec::new(),
        });
        chunk.samples.extend(samples);
        self.end = first + samples.len() as u64;
    }

    fn send_frames(&mut self, frames: &[Frame]) {
        self.chunk = (!frames.is_empty()).then(|| Chunk {
            node: self.node,
            first: 0,
            gap: Gap::Off,
            is_filler: false,
            scale: 1.0,
            samples: Vec::new(),
            frames: frames.into(),
        });
        self.send();
    }

    /// Sending fails after a fault of the disk too, which the run directory's status tells.
    fn send(&mut self) {
        let Some(chunk) = self.chunk.take() else {
            return;
        };
        let count = chunk.samples.len() as u64;
        if self.is_live {
            let outcome = self.chunks.try_send(Some(chunk));
            self.has_lost = matches!(outcome, Err(TrySendError::Full(_)));
            if self.has_lost {
                self.lost_samples.fetch_add(count, Ordering::Relaxed);
            }
        } else {
            let _ = self.chunks.send(Some(chunk));
        }
    }
}
