//! The latest samples of the stream.

use crate::Sample;

/// A sample's place in the stream since its last break. The first is at [`History::FIRST`].
pub(super) type Position = u64;

pub(super) struct History {
    samples: Vec<Sample>,
    /// The position of `samples[0]`.
    oldest: Position,
}

impl History {
    /// Zeros come first, so that a frame that began before the stream needs no special case.
    pub(super) const FIRST: Position = 256;
    /// The most that may be appended at once.
    pub(super) const BATCH: usize = 1024;
    /// How far before the latest batch anyone looks: a preamble and SIGNAL, and some slack.
    const KEPT: usize = 640;
    const CAPACITY: usize = Self::KEPT + 2 * Self::BATCH;

    pub(super) fn new() -> Self {
        let mut history = Self {
            samples: Vec::with_capacity(Self::CAPACITY),
            oldest: 0,
        };
        history.restart();
        history
    }

    pub(super) fn restart(&mut self) {
        self.samples.clear();
        self.samples.resize(Self::FIRST as usize, Sample::ZERO);
        self.oldest = 0;
    }

    /// Returns the stored copy.
    pub(super) fn append(&mut self, batch: &[Sample]) -> &mut [Sample] {
        if self.samples.len() + batch.len() > Self::CAPACITY {
            let stale = self.samples.len() - Self::KEPT;
            self.samples.drain(..stale);
            self.oldest += stale as Position;
        }
        let start = self.samples.len();
        self.samples.extend_from_slice(batch);
        &mut self.samples[start..]
    }

    /// The position just past the latest sample.
    pub(super) fn end(&self) -> Position {
        self.oldest + self.samples.len() as Position
    }

    pub(super) fn since(&self, start: Position) -> &[Sample] {
        &self.samples[(start - self.oldest) as usize..]
    }

    pub(super) fn window<const N: usize>(&self, start: Position) -> &[Sample; N] {
        self.since(start)
            .first_chunk()
            .expect("each stage waits for its samples")
    }
}
