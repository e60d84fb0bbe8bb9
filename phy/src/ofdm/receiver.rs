//! The stream's way through the stages: cancellation, detection, synchronisation and reception.

use super::canceller::Canceller;
use super::detector::{CANDIDATE_DELAY, Candidate, Detector};
use super::history::{History, Position};
use super::kernels::{self, BLOCK, Block, Correlator, SoftBits};
use super::reception::Reception;
use super::synchroniser::synchronise;
use crate::simd::Isa;
use crate::{Counters, Frame, Sample};

/// Finds 802.11a/g frames of any rate in a stream of one sample per 1/bandwidth.
///
/// It needs no gain control and no time to settle, and takes carrier offsets of up to ten carriers
/// (15% of the bandwidth). It keeps looking for preambles during a frame, and gives that frame up
/// for a stronger one, or for any if the frame has gone from the air. It subtracts interfering
/// carriers.
pub struct Receiver {
    isa: Isa,
    bandwidth_hz: f64,
    history: History,
    /// The index in the stream of the first sample since the last break.
    origin: u64,
    /// How far the detector has come.
    scanned: Position,
    canceller: Canceller,
    correlator: Correlator,
    blocks: Vec<Block>,
    detector: Detector,
    reception: Option<Box<Reception>>,
    soft: Box<SoftBits>,
    counters: Counters,
    constellation: Vec<Sample>,
}

impl Receiver {
    /// A receiver for a channel of this width, which only scales the rates and offsets reported.
    pub fn new(bandwidth_hz: f64) -> Self {
        Self {
            isa: Isa::detect(),
            bandwidth_hz,
            history: History::new(),
            origin: 0,
            scanned: History::FIRST,
            canceller: Canceller::new(),
            correlator: Correlator::default(),
            blocks: vec![Block::default(); History::MAX_BATCH / BLOCK],
            detector: Detector::default(),
            reception: None,
            soft: Box::new(SoftBits::new()),
            counters: Counters::default(),
            constellation: Vec::new(),
        }
    }

    /// Cleans the new samples and looks for frames in them.
    fn scan(&mut self, frames: &mut Vec<Frame>) {
        loop {
            self.canceller.clean(&mut self.history);
            self.detect(frames);
            if self.scanned == self.canceller.next_step() {
                self.canceller.step(self.isa, &self.history);
            } else if self.history.end() < self.scanned + BLOCK as Position {
                return;
            }
        }
    }

    /// Runs the detector over the clean whole blocks, or until it hears a tone. The frame in hand
    /// is brought up to each candidate's moment first, so that the order of events does not depend
    /// on the chunks.
    fn detect(&mut self, frames: &mut Vec<Frame>) {
        let end = self.history.end().min(self.canceller.next_step());
        let count = (end - self.scanned) as usize / BLOCK;
        let samples = &self.history.since(self.scanned).as_chunks().0[..count];
        self.correlator.run(self.isa, samples, &mut self.blocks);
        for i in 0..count {
            self.scanned += BLOCK as Position;
            if let Some(candidate) = self.detector.step(&self.blocks[i], self.scanned) {
                self.advance(self.scanned, frames);
                self.acquire(&candidate);
            }
            if self.detector.hears_tone(self.scanned) && self.canceller.hurry(self.scanned) {
                // The correlator has run ahead, over samples that may now change.
                let last = *self.history.window(self.scanned - BLOCK as Position);
                return self.correlator.run(self.isa, &[last], &mut self.blocks);
            }
        }
    }

    fn acquire(&mut self, candidate: &Candidate) {
        let Some(preamble) = synchronise(self.isa, &self.history, candidate, self.detector.dc())
        else {
            return;
        };
        self.counters.detected += 1;
        let Some(next) = Reception::begin(self.isa, &self.history, &preamble, &mut self.soft)
        else {
            return;
        };
        self.counters.header_good += 1;
        if !(self.reception.as_ref()).is_some_and(|current| current.has_priority_over(&preamble)) {
            self.reception = Some(next);
        }
    }

    /// Takes the frame in hand up to `now`, and reports it if it has ended.
    fn advance(&mut self, now: Position, frames: &mut Vec<Frame>) {
        if let Some(reception) = &mut self.reception
            && reception.advance(&self.history, now, &mut self.soft)
            && reception.end() <= now
        {
            self.report(frames);
        }
    }

    /// Reports the frame in hand if its last FFT ends by `end`, which can be before its own end.
    fn flush(&mut self, end: Position, frames: &mut Vec<Frame>) {
        if let Some(reception) = &mut self.reception
            && reception.advance(&self.history, end, &mut self.soft)
        {
            self.report(frames);
        }
    }

    fn report(&mut self, frames: &mut Vec<Frame>) {
        if let Some(reception) = self.reception.take() {
            let (frame, constellation) = reception.finish(self.bandwidth_hz, |at| self.index(at));
            self.counters.fcs_good += u64::from(frame.fcs_ok);
            self.constellation = constellation;
            frames.push(frame);
        }
    }

    fn index(&self, position: Position) -> u64 {
        self.origin
            .saturating_add(position.saturating_sub(History::FIRST))
    }
}

impl crate::Receiver for Receiver {
    fn push(&mut self, samples: &[Sample], frames: &mut Vec<Frame>) {
        for batch in samples.chunks(History::MAX_BATCH) {
            let (clipped, invalid) = kernels::sanitise(self.isa, self.history.append(batch));
            self.counters.clipped += clipped;
            self.counters.invalid += invalid;
            self.scan(frames);
            self.advance(self.history.end(), frames);
        }
    }

    fn gap(&mut self, missing: u64, frames: &mut Vec<Frame>) {
        let end = self.history.end();
        self.flush(end, frames);
        // The shortest frames can be whole before their candidate is due.
        let candidates = self.detector.restart();
        if !candidates.is_empty() {
            self.history
                .append(&[Sample::ZERO; CANDIDATE_DELAY as usize]);
        }
        for candidate in candidates {
            self.acquire(&candidate);
            self.flush(end, frames);
        }
        self.reception = None;
        self.origin = self.index(end).saturating_add(missing);
        self.history.restart();
        self.canceller.restart();
        self.scanned = History::FIRST;
        self.correlator = Correlator::default();
    }

    fn is_receiving(&self) -> bool {
        self.reception.is_some() || self.detector.has_candidate()
    }

    fn counters(&self) -> Counters {
        self.counters
    }

    fn constellation(&self) -> &[Sample] {
        &self.constellation
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::ofdm::{Rate, Transmitter};
    use crate::simd::assert_same_on_each_isa;
    use crate::{Receiver as _, Transmitter as _};

    #[test]
    fn every_instruction_set_gives_the_same_frames() {
        let mut rng = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let mut samples = Vec::new();
        for rate in Rate::ALL {
            let psdu: [u8; 300] = rng.random();
            Transmitter::new(rate)
                .modulate(&psdu, &mut samples)
                .unwrap();
        }
        for sample in &mut samples {
            *sample += Sample::new(rng.random(), rng.random()) * 1.5;
        }
        let (frames, _) = assert_same_on_each_isa(|isa| {
            let (mut receiver, mut frames) = (Receiver::new(20e6), Vec::new());
            receiver.isa = isa;
            receiver.push(&samples, &mut frames);
            receiver.gap(0, &mut frames);
            (frames, receiver.constellation)
        });
        assert_eq!(frames.len(), Rate::ALL.len());
    }
}
