//! The latest samples of the stream.

use crate::Sample;

/// A sample's place in the stream since its last break. The first is at [`History::FIRST`].
pub(super) type Position = u64;

pub(super) struct History {
    samples: Box<[Sample]>,
    filled: usize,
    /// The position of `samples[0]`.
    oldest: Position,
}

impl History {
    /// Zeros come first, so that a frame that began before the stream needs no special case.
    pub(super) const FIRST: Position = 256;
    /// The most that may be appended at once.
    pub(super) const MAX_BATCH: usize = 1024;
    /// How far before the latest batch anyone looks: a preamble and SIGNAL, and some slack.
    const KEPT_SAMPLES: usize = 640;
    const CAPACITY: usize = Self::KEPT_SAMPLES + 4 * Self::MAX_BATCH;

    pub(super) fn new() -> Self {
        Self {
            samples: vec![Sample::ZERO; Self::CAPACITY].into(),
            filled: Self::FIRST as usize,
            oldest: 0,
        }
    }

    pub(super) fn restart(&mut self) {
        (self.filled, self.oldest) = (Self::FIRST as usize, 0);
        self.samples[..self.filled].fill(Sample::ZERO);
    }

    /// Returns the stored copy.
    pub(super) fn append(&mut self, batch: &[Sample]) -> &mut [Sample] {
        if self.filled + batch.len() > Self::CAPACITY {
            let stale = self.filled - Self::KEPT_SAMPLES;
            self.samples.copy_within(stale..self.filled, 0);
            self.filled = Self::KEPT_SAMPLES;
            self.oldest += stale as Position;
        }
        let stored = &mut self.samples[self.filled..][..batch.len()];
        stored.copy_from_slice(batch);
        self.filled += batch.len();
        stored
    }

    /// The position just past the latest sample.
    pub(super) fn end(&self) -> Position {
        self.oldest + self.filled as Position
    }

    pub(super) fn since(&self, start: Position) -> &[Sample] {
        &self.samples[(start - self.oldest) as usize..self.filled]
    }

    pub(super) fn since_mut(&mut self, start: Position) -> &mut [Sample] {
        &mut self.samples[(start - self.oldest) as usize..self.filled]
    }

    pub(super) fn window<const N: usize>(&self, start: Position) -> &[Sample; N] {
        self.since(start)
            .first_chunk()
            .expect("each stage waits for its samples")
    }
}
