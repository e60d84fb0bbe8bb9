//! Picks the bursts out of a receiver's unbroken stream.

use hopbench_phy::Sample;

/// Samples kept on either side of a burst. Either modem notices a frame well within them.
pub(super) const MARGIN: u64 = 1024;

/// A burst starts a multiple of this into the stream, so that in a replay a modem cuts its blocks
/// where it did before.
const ALIGNMENT: u64 = 256;

#[derive(Debug, Default)]
pub(super) struct Gate {
    /// The latest samples that were not let through.
    held: Vec<Sample>,
    /// Where the stream last broke, and the index of its next sample.
    origin: u64,
    next: u64,
    open_until: u64,
}

impl Gate {
    /// Calls `keep` with the samples to record, each run with the index of its first.
    pub(super) fn push(
        &mut self,
        first: u64,
        samples: &[Sample],
        busy: bool,
        mut keep: impl FnMut(u64, &[Sample]),
    ) {
        if first != self.next {
            self.origin = first;
            self.held.clear();
        }
        self.next = first + samples.len() as u64;
        if busy {
            self.open_until = self.next + MARGIN;
        }
        if first < self.open_until {
            let wanted = (first - self.origin).saturating_sub(MARGIN) / ALIGNMENT * ALIGNMENT;
            let lead = ((first - self.origin - wanted) as usize).min(self.held.len());
            keep(first - lead as u64, &self.held[self.held.len() - lead..]);
            self.held.clear();
            keep(first, samples);
        } else {
            let needed = (MARGIN + ALIGNMENT) as usize;
            if self.held.len() > 8 * needed {
                self.held.drain(..self.held.len() - needed);
            }
            self.held.extend(samples);
        }
    }
}
