//! The receiver's recent samples.

use super::{BLOCK_SAMPLES, Block};
use crate::Sample;

/// The search through echoes looks back 48 symbols from anywhere in the newest two blocks.
const KEPT_SAMPLES: usize = 5 * BLOCK_SAMPLES;
const CAPACITY: usize = 32 * BLOCK_SAMPLES;

/// Collects samples into blocks, and keeps the last few. A position counts the samples that have
/// been here, with the silence that stands in for gaps.
#[derive(Clone, Debug)]
pub(super) struct History {
    samples: Vec<Sample>,
    /// Position of `samples[0]`.
    first: u64,
    /// How many of `samples` are in whole blocks.
    whole: usize,
}

impl History {
    pub(super) fn new() -> Self {
        let mut history = Self {
            samples: Vec::with_capacity(CAPACITY),
            first: 0,
            whole: 0,
        };
        history.restart();
        history
    }

    /// Replaces the past with silence.
    pub(super) fn restart(&mut self) {
        self.first += self.samples.len() as u64;
        self.samples.clear();
        self.samples.resize(KEPT_SAMPLES, Sample::ZERO);
        self.whole = KEPT_SAMPLES;
    }

    /// Takes samples off the front of `input`, and returns the block that they complete.
    pub(super) fn fill(&mut self, input: &mut &[Sample]) -> Option<&mut Block> {
        if self.whole == CAPACITY {
            self.samples.drain(..CAPACITY - KEPT_SAMPLES);
            self.first += (CAPACITY - KEPT_SAMPLES) as u64;
            self.whole = KEPT_SAMPLES;
        }
        let room = self.whole + BLOCK_SAMPLES - self.samples.len();
        let (now, later) = input.split_at(room.min(input.len()));
        self.samples.extend_from_slice(now);
        *input = later;
        let block = self.samples[self.whole..].first_chunk_mut()?;
        self.whole += BLOCK_SAMPLES;
        Some(block)
    }

    /// Position just past the last whole block.
    pub(super) fn end(&self) -> u64 {
        self.first + self.whole as u64
    }

    /// Samples that wait for the rest of their block.
    pub(super) fn pending_samples(&self) -> usize {
        self.samples.len() - self.whole
    }

    /// `N` samples from `position`, if they are all in whole blocks that are sure to be kept.
    pub(super) fn get<const N: usize>(&self, position: u64) -> Option<&[Sample; N]> {
        let is_kept = position + (KEPT_SAMPLES + BLOCK_SAMPLES) as u64 >= self.end();
        is_kept.then(|| self.since(position).first_chunk())?
    }

    /// The samples from `position` to the end of the last whole block.
    pub(super) fn since(&self, position: u64) -> &[Sample] {
        let start = (position - self.first) as usize;
        &self.samples[start.min(self.whole)..self.whole]
    }
}
