//! What a radio hears, numbered for a modem.

use std::time::Instant;

use super::baseband::Source;
use crate::Sample;

/// What is known about the samples of one read.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stretch {
    /// The number of the first. It jumps where the radio sent, or samples were lost.
    pub first: u64,
    /// When the last was taken.
    pub end: Instant,
    /// The device's samples that they were made from.
    pub taken: usize,
    /// Of those, the ones with I or Q at full scale.
    pub clipped: usize,
    /// Their largest I or Q.
    pub peak: f32,
    /// Their mean, which is the DC spike.
    pub dc: Sample,
    /// The sum of the receive gains that they were taken with.
    pub gain_db: f64,
}

/// What a radio hears in its channel, at the modem's rate, less its own bursts.
pub struct Samples {
    source: Box<dyn Source>,
    width_hz: f64,
    opened: Instant,
    next: u64,
}

impl Samples {
    pub(super) fn new(source: Box<dyn Source>, width_hz: f64) -> Self {
        Self {
            source,
            width_hz,
            opened: Instant::now(),
            next: 0,
        }
    }

    /// Waits for the next read, and puts it in `samples`. `None` once the radio is closed.
    pub fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Stretch> {
        let read = self.source.read(samples)?;
        if read.after_gap {
            let clock_index = ((read.end - self.opened).as_secs_f64() * self.width_hz) as u64;
            self.next = (self.next + 1).max(clock_index.saturating_sub(samples.len() as u64));
        }
        let first = self.next;
        self.next += samples.len() as u64;
        Some(Stretch {
            first,
            end: read.end,
            taken: read.taken,
            clipped: read.levels.clipped,
            peak: read.levels.peak,
            dc: read.levels.sum / read.taken as f32,
            gain_db: read.gain_db,
        })
    }
}
