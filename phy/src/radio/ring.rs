//! The way of received samples from a radio's thread to its modem.

use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use ringbuf::traits::{Consumer, Observer, Producer, Split};
use ringbuf::{HeapCons, HeapProd, HeapRb};

use super::config::HACKRF_BLOCK;
use super::meter::Levels;
use crate::Sample;
use crate::simd::Isa;

/// How far the modem may fall behind.
const CAPACITY_S: f64 = 0.5;

/// Reads that may wait in the ring.
const MAX_READS: usize = 4096;

/// Samples are dated by counting them, since a read can return long after they were taken. The
/// count may gain this much on the wall clock, to make up for a slow crystal or an unreported loss.
const MAX_CLOCK_RATIO: f64 = 1.05;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Read {
    /// When the last of its samples was taken.
    pub(super) end: Instant,
    /// Whether samples are missing before them, because the radio sent or overflowed.
    pub(super) after_gap: bool,
    /// The device's samples in it.
    pub(super) taken: usize,
    pub(super) levels: Levels,
    /// The sum of the receive gains that they were taken with.
    pub(super) gain_db: f64,
}

/// What became of a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pushed {
    Kept,
    /// The ring was full, and had not been for the read before.
    FirstOverflow,
    Overflow,
    /// Every sample was zero, which a converter's noise never allows: the driver made them up.
    Zeros,
}

pub(super) struct Reader {
    ring: HeapCons<Sample>,
    reads: Receiver<Read>,
}

impl Reader {
    /// Waits for the next read, and puts it in `samples`. `None` once the radio is closed.
    pub(super) fn read(&mut self, samples: &mut Vec<Sample>) -> Option<Read> {
        let read = self.reads.recv().ok()?;
        samples.resize(read.taken, Sample::ZERO);
        self.ring.pop_slice(samples);
        Some(read)
    }
}

pub(super) struct Writer {
    ring: HeapProd<Sample>,
    reads: Sender<Read>,
    isa: Isa,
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
        isa: Isa::detect(),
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

    /// Takes a read that returned at `now`.
    pub(super) fn push(&mut self, samples: &[Sample], now: Instant, gain_db: f64) -> Pushed {
        if self.ring.vacant_len() < samples.len() || self.reads.is_full() {
            return (self.last_end.take()).map_or(Pushed::Overflow, |_| Pushed::FirstOverflow);
        }
        let levels = Levels::of(self.isa, samples);
        if levels.peak == 0.0 {
            self.mark_gap();
            return Pushed::Zeros;
        }
        let length =
            Duration::from_secs_f64(MAX_CLOCK_RATIO * samples.len() as f64 / self.sample_rate_hz);
        let end = self.last_end.map_or(now, |last| now.min(last + length));
        let after_gap = self.last_end.replace(end).is_none();
        self.ring.push_slice(samples);
        // It fails only if nobody reads any more.
        let _ = self.reads.try_send(Read {
            end,
            after_gap,
            taken: samples.len(),
            levels,
            gain_db,
        });
        Pushed::Kept
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_ring_drops_whole_reads_and_marks_the_gap() {
        let ((mut writer, mut samples), now) = (new(1e3), Instant::now());
        let block = |value| vec![Sample::new(value, 0.0); HACKRF_BLOCK];
        let pushed = [1.0, 2.0, 3.0, 4.0].map(|value| writer.push(&block(value), now, 0.0));
        assert_eq!(
            pushed[1..],
            [Pushed::Kept, Pushed::FirstOverflow, Pushed::Overflow]
        );
        let mut read = Vec::new();
        samples.read(&mut read);
        writer.push(&block(5.0), now, 0.0);
        assert!(!samples.read(&mut read).unwrap().after_gap && read == block(2.0));
        assert!(samples.read(&mut read).unwrap().after_gap && read == block(5.0));
    }

    #[test]
    fn a_read_of_zeros_is_a_gap() {
        let ((mut writer, mut samples), now) = (new(1e3), Instant::now());
        let pushed = [Sample::I, Sample::ZERO, Sample::I].map(|x| writer.push(&[x; 9], now, 0.0));
        assert_eq!(pushed, [Pushed::Kept, Pushed::Zeros, Pushed::Kept]);
        let mut read = Vec::new();
        samples.read(&mut read);
        assert!(samples.read(&mut read).unwrap().after_gap && read == [Sample::I; 9]);
    }

    #[test]
    fn a_late_read_keeps_the_time_of_its_samples() {
        let ((mut writer, mut samples), start) = (new(1e3), Instant::now());
        writer.push(&[Sample::I; 100], start, 0.0);
        writer.push(&[Sample::I; 100], start + Duration::from_secs(1), 0.0);
        samples.read(&mut Vec::new());
        let end = samples.read(&mut Vec::new()).unwrap().end;
        assert!((100..=105).contains(&(end - start).as_millis()));
    }
}
