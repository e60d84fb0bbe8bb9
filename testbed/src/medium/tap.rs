//! The latest samples of a receiver, kept for display.

use std::collections::VecDeque;
use std::ops::Range;

use hopbench_phy::{Frame, Sample};

use crate::types::Heard;

/// 16 ms of a 2 MHz channel: a few exchanges.
const KEPT: usize = 1 << 15;

/// Places are counted in samples taken, which leaves out idle air.
#[derive(Debug, Default)]
pub(super) struct Tap {
    samples: VecDeque<Sample>,
    taken: u64,
    /// The receiver's number for the next sample, unless idle air comes first.
    next: u64,
    gaps: VecDeque<u64>,
    frames: VecDeque<(Range<u64>, bool)>,
}

impl Tap {
    /// Takes a block that starts at the receiver's sample `start`, and the frames that it ended.
    pub(super) fn record(&mut self, start: u64, block: &[Sample], frames: &[Frame]) {
        if start != self.next {
            self.gaps.push_back(self.taken);
        }
        let idle = start - self.taken;
        self.frames.extend(frames.iter().map(|frame| {
            let span = frame.start.saturating_sub(idle)..frame.end.saturating_sub(idle);
            (span, frame.fcs_ok)
        }));
        self.next = start + block.len() as u64;
        self.taken += block.len() as u64;
        self.samples
            .drain(..(self.samples.len() + block.len()).saturating_sub(KEPT));
        self.samples.extend(block);

        let first = self.first();
        while self.gaps.pop_front_if(|gap| *gap <= first).is_some() {}
        while (self.frames.pop_front_if(|(span, _)| span.end <= first)).is_some() {}
    }

    /// `scale` turns a sample into the root of milliwatts.
    pub(super) fn heard(&self, sample_rate_hz: f64, scale: f32) -> Heard {
        let index = |place: u64| place.min(self.taken).saturating_sub(self.first()) as usize;
        Heard {
            sample_rate_hz,
            samples: self.samples.iter().map(|sample| sample * scale).collect(),
            gaps: self.gaps.iter().copied().map(index).collect(),
            frames: (self.frames.iter())
                .map(|(span, fcs_ok)| (index(span.start)..index(span.end), *fcs_ok))
                .collect(),
        }
    }

    fn first(&self) -> u64 {
        self.taken - self.samples.len() as u64
    }
}
