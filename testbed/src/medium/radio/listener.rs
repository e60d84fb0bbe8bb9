//! A node's modem thread: from a radio's samples to frames and carrier sense.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::Sender;
use hopbench_mac::CarrierSense;
use hopbench_phy::radio::{Samples, Stretch};
use hopbench_phy::{self as phy, Receiver, Sample};

use super::gain::FrameLevels;
use super::{Arrival, Input};
use crate::medium::SampleSink;
use crate::medium::carrier::CarrierFilter;
use crate::medium::converter::Converter;
use crate::medium::mean_power;
use crate::medium::tap::Tap;
use crate::scenario::Scenario;
use crate::scenario::modem::Modem;
use crate::scenario::samples::SampleFormat;
use crate::types::{Nanos, NodeId};

/// Samples between looks at the carrier.
const BLOCK: usize = 64;

/// After a gap, a radio and its filters take this long to settle, which would mislead the floor.
const SETTLING: Nanos = 1_000_000;

/// Even faint noise is not rounded to zero this many times in a row.
const SILENT_SAMPLES: usize = 8;

/// With fewer samples at full scale in a read, only OFDM's rare peaks are cut, which does no harm.
const HARMFUL_CLIPS: usize = 16;

/// A frame's peaks, with the DC spike, are at most this many times its RMS.
const MAX_CREST: f32 = 5.0;

/// Even a frame that is clipped hard has this. What noise makes a receiver find does not.
const MIN_TRUE_SNR_DB: f32 = 3.0;

/// A display gets the blocks that hold a signal, and this many after each.
const SHOWN_AFTER_SIGNAL: u64 = 6;

/// Of idle air it gets this many blocks in each such time.
const SHOWN_IDLE: (u64, Nanos) = (16, 100_000_000);

/// What the thread shares with the medium.
#[derive(Default)]
pub(super) struct ReceiverState {
    pub(super) constellation: Vec<Sample>,
    pub(super) counters: phy::Counters,
    pub(super) noise_dbfs: f32,
    pub(super) tap: Option<Tap>,
    pub(super) recorder: Option<Box<dyn SampleSink>>,
    /// The sum of the receive gains that the latest samples were taken with.
    pub(super) gain_db: Option<f64>,
    /// Since they were last taken.
    pub(super) frame_levels: FrameLevels,
}

pub(super) fn lock(shared: &Mutex<ReceiverState>) -> MutexGuard<'_, ReceiverState> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

pub(super) struct Listener {
    node: NodeId,
    modem: Modem,
    converter: Converter,
    receiver: Box<dyn Receiver>,
    carrier: CarrierSense,
    blank_carrier: CarrierSense,
    filter: CarrierFilter,
    inputs: Sender<Arrival>,
    shared: Arc<Mutex<ReceiverState>>,
    /// The first sample that the receiver has not had.
    cursor: u64,
    /// Less than a block, from `cursor` on.
    pending: Vec<Sample>,
    settled: Nanos,
    /// Of the loudest frame that this read has completed.
    frame_rms: f32,
    /// The peak and the clipped samples of the reads since the receiver was last idle.
    while_receiving: (f32, usize),
    /// What earlier openings of the radio have counted.
    earlier: phy::Counters,
    reported_busy: bool,
    shown_until: u64,
    next_idle_shown: Nanos,
    frames: Vec<phy::Frame>,
}

impl Listener {
    pub(super) fn new(
        scenario: &Scenario,
        modem: &Modem,
        node: NodeId,
        inputs: Sender<Arrival>,
        shared: Arc<Mutex<ReceiverState>>,
    ) -> Self {
        let threshold_db = scenario.settings.mac.energy_threshold_db as f32;
        let carrier = CarrierSense::new(threshold_db, 2 * super::longest_burst(scenario));
        let earlier = lock(&shared).counters;
        Self {
            earlier,
            frame_rms: 0.0,
            while_receiving: (0.0, 0),
            node,
            modem: modem.clone(),
            converter: Converter::new(SampleFormat::of(&scenario.settings)),
            receiver: modem.receiver(),
            blank_carrier: carrier.clone(),
            carrier,
            filter: CarrierFilter::new(scenario),
            inputs,
            shared,
            cursor: 0,
            pending: Vec::new(),
            settled: 0,
            reported_busy: false,
            shown_until: 0,
            next_idle_shown: 0,
            frames: Vec::new(),
        }
    }

    /// Returns when the radio is closed.
    pub(super) fn run(mut self, mut samples: Samples) {
        let (mut read, shared) = (Vec::new(), Arc::clone(&self.shared));
        while let Some(stretch) = samples.read(&mut read) {
            self.converter.round(&mut read);
            self.take(&stretch, &read, &mut lock(&shared));
        }
    }

    fn take(&mut self, stretch: &Stretch, samples: &[Sample], shared: &mut ReceiverState) {
        let last = (stretch.first + samples.len() as u64, stretch.end);
        if stretch.first != self.cursor + self.pending.len() as u64 {
            self.receiver
                .gap(stretch.first - self.cursor, &mut self.frames);
            if let Some(recorder) = shared.recorder.as_mut().filter(|_| !self.frames.is_empty()) {
                recorder.push(self.cursor, &[], true, &self.frames);
            }
            self.pending.clear();
            self.cursor = stretch.first;
            self.settled = self.modem.duration((self.cursor + BLOCK as u64) as f64) + SETTLING;
            self.filter.reset();
            self.report_frames(last, shared);
        }
        if shared.gain_db.replace(stretch.gain_db) != Some(stretch.gain_db) {
            self.carrier = self.blank_carrier.clone();
            shared.frame_levels = FrameLevels::default();
        }
        if !self.receiver.is_receiving() {
            self.while_receiving = (0.0, 0);
        }

        let mut pending = std::mem::take(&mut self.pending);
        pending.extend_from_slice(samples);
        for block in pending.as_chunks::<BLOCK>().0 {
            self.listen(block, shared);
            self.report_frames(last, shared);
        }
        pending.drain(..pending.len() / BLOCK * BLOCK);
        self.pending = pending;

        let time = self.modem.duration(self.cursor as f64);
        let busy = self.filter.is_busy(time);
        if busy != self.reported_busy && self.report(Input::Carrier(busy)) {
            self.reported_busy = busy;
        }
        let (own, totals) = (self.receiver.counters(), &mut shared.counters);
        totals.detected = self.earlier.detected + own.detected;
        totals.header_good = self.earlier.header_good + own.header_good;
        totals.fcs_good = self.earlier.fcs_good + own.fcs_good;
        totals.invalid = self.earlier.invalid + own.invalid;
        // Filtering hides clipping from the modem.
        totals.clipped += stretch.clipped as u64;
        let (peak, clipped) = &mut self.while_receiving;
        (*peak, *clipped) = (peak.max(stretch.peak), *clipped + stretch.clipped);
        // A read is long, and its peak may be somebody else's burst.
        let own_peak = peak.min(MAX_CREST * std::mem::take(&mut self.frame_rms));
        shared.frame_levels.peak = shared.frame_levels.peak.max(own_peak);
        shared.frame_levels.is_clipped |= *clipped >= HARMFUL_CLIPS && own_peak == *peak;
        shared.noise_dbfs = self.carrier.noise_floor_db();
    }

    fn listen(&mut self, block: &[Sample], shared: &mut ReceiverState) {
        let first = self.cursor;
        self.receiver.push(block, &mut self.frames);
        self.cursor += BLOCK as u64;
        let (time, preamble) = (
            self.modem.duration(self.cursor as f64),
            self.receiver.is_receiving(),
        );
        // A driver can put zeros in place of samples. Their edges are far under the floor too.
        let ends = [&block[..SILENT_SAMPLES], &block[BLOCK - SILENT_SAMPLES..]];
        if ends.contains(&&[Sample::ZERO; SILENT_SAMPLES][..]) {
            self.settled = time + SETTLING;
        }
        let busy = match time > self.settled {
            true => self.carrier.update(time, mean_power(block), preamble),
            false => preamble,
        };
        self.filter.update(time, busy);
        if let Some(recorder) = &mut shared.recorder {
            recorder.push(first, block, busy, &self.frames);
        }

        if busy || !self.frames.is_empty() {
            self.shown_until = self.cursor + SHOWN_AFTER_SIGNAL * BLOCK as u64;
        } else if time >= self.next_idle_shown {
            self.shown_until = first + SHOWN_IDLE.0 * BLOCK as u64;
            self.next_idle_shown = time + SHOWN_IDLE.1;
        }
        if let Some(tap) = shared.tap.as_mut().filter(|_| first < self.shown_until) {
            tap.record(first, block, &self.frames);
        }
    }

    /// `last` is a later sample, and when it was taken.
    fn report_frames(&mut self, last: (u64, Instant), shared: &mut ReceiverState) {
        if self.frames.is_empty() {
            return;
        }
        (self.receiver.constellation()).clone_into(&mut shared.constellation);
        for frame in std::mem::take(&mut self.frames) {
            if frame.snr_db >= MIN_TRUE_SNR_DB {
                self.frame_rms = self.frame_rms.max(10f32.powf(frame.rssi_dbfs / 20.0));
            }
            let age = self.modem.duration(last.0.saturating_sub(frame.end) as f64);
            self.report(Input::Frame {
                end: (last.1.checked_sub(Duration::from_nanos(age))).unwrap_or(last.1),
                frame,
                noise_dbfs: self.carrier.noise_floor_db(),
                gain_db: shared.gain_db.unwrap_or_default(),
            });
        }
    }

    /// It fails while a paused run lets the inputs pile up.
    fn report(&self, input: Input) -> bool {
        self.inputs.try_send(Arrival::new(self.node, input)).is_ok()
    }
}
