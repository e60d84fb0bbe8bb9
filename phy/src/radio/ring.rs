//! The way of received samples from a radio's thread to its modem.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::config::HACKRF_BLOCK;
use crate::Sample;

/// How far the modem may fall behind.
const CAPACITY_S: f64 = 0.5;

/// Reads that may wait in the ring.
const MAX_READS: usize = 4096;

/// Samples are dated by counting them, since a read can return long after they were taken. The
/// count may gain this much on the wall clock, to make up for a slow crystal or an unreported loss.
const MAX_CLOCK_RATIO: f64 = 1.05;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Read {
    /// When the last of its samples was taken.
    pub(super) end: Instant,
    /// Whether samples are missing before them, because the radio sent or overflowed.
    pub(super) after_gap: bool,
}

pub(super) struct Reader {
    ring: HeapCons<Sample>,
    reads: Receiver<(usize, Read)>,
}

impl Reader {
    /// Waits for the next read, and puts it in `samples`. `None` once the radio is closed.
    pub(super) fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Read> {
        let (count, read) = self.reads.recv().ok()?;
        samples.resize(count, Sample::ZERO);
        self.ring.pop_slice(samples);
        Some(read)
    }
}

pub(super) struct Writer {
    ring: HeapProd<Sample>,
    reads: Sender<(usize, Read)>,
    sample_rate_hz: f64,
    /// `None` after a gap.
    last_end: Option<Instant>,
}

pub(super) fn new(sample_rate_hz: f64) -> (Writer, Reader) {
    let capacity = ((CAPACITY_S * sample_rate_hz) as usize).max(2 * HACKRF_BLOCK);
    let (producer, consumer) = HeapRb::new(capacity).split();
    let (sender, receiver) = crossbeam_channel::bounded(MAX_READS);
    let writer = Writer {
        ring: producer,
        reads: sender,
        sample_rate_hz,
        last_end: None,
    };
    let reader = Reader {
        ring: consumer,
        reads: receiver,
    };
    (writer, reader)
}

impl Writer {
    pub(super) fn mark_gap(&mut self) {
        self.last_end = None;
    }

    /// Takes a read that returned at `now`. Returns whether an overflow begins with it.
    pub(super) fn push(&mut self, samples: &[Sample], now: Instant) -> bool {
        if self.ring.vacant_len() < samples.len() || self.reads.is_full() {
            return self.last_end.take().is_some();
        }
        let length =
            Duration::from_secs_f64(MAX_CLOCK_RATIO * samples.len() as f64 / self.sample_rate_hz);
        let end = self.last_end.map_or(now, |last| now.min(last + length));
        let after_gap = self.last_end.replace(end).is_none();
        self.ring.push_slice(samples);
        // It fails only if nobody reads any more.
        let _ = (self.reads).try_send((samples.len(), Read { end, after_gap }));
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_ring_drops_whole_reads_and_marks_the_gap() {
        let ((mut writer, mut samples), now) = (new(1e3), Instant::now());
        let block = |value| vec![Sample::new(value, 0.0); HACKRF_BLOCK];
        let began = [1.0, 2.0, 3.0, 4.0].map(|value| writer.push(&block(value), now));
        assert_eq!(began, [false, false, true, false]);
        let mut read = Vec::new();
        samples.read(&mut read);
        writer.push(&block(5.0), now);
        assert!(!samples.read(&mut read).unwrap().after_gap && read == block(2.0));
        assert!(samples.read(&mut read).unwrap().after_gap && read == block(5.0));
    }

    #[test]
    fn a_late_read_keeps_the_time_of_its_samples() {
        let ((mut writer, mut samples), start) = (new(1e3), Instant::now());
        writer.push(&[Sample::ZERO; 100], start);
        writer.push(&[Sample::ZERO; 100], start + Duration::from_secs(1));
        samples.read(&mut Vec::new());
        let end = samples.read(&mut Vec::new()).unwrap().end;
        assert!((100..=105).contains(&(end - start).as_millis()));
    }
}
