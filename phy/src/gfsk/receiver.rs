//! The GFSK receiver: its stages put together.

use super::acquisition::Acquisition;
use super::dc::DcBlocker;
use super::demodulator::{Demodulator, SignalModel};
use super::detector::Detector;
use super::echoes::EchoFinder;
use super::equaliser::{ChannelEstimate, Equaliser};
use super::history::History;
use super::reception::{Progress, Reader, Reception};
use super::{BLOCK_SAMPLES, Config, SPS};
use crate::frontend::{Downconverter, Resampler};
use crate::simd::Isa;
use crate::{Counters, Error, Frame, Sample};

/// Frames followed at once. A header may lie about its length, or a stronger frame cut in, and
/// only the FCS tells which of two was real.
const MAX_RECEPTIONS: usize = 3;

/// When there is no room, the oldest is given up only if its SNR is this many times below the rest.
const OLDEST_SNR_WEIGHT: f32 = 4.0;

/// SFDs that end closer together than this are the same one.
const SAME_FRAME_SAMPLES: f64 = (8 * SPS) as f64;

/// Blocks from the last that looks like a preamble until its SFD must have been found.
const SFD_WAIT_BLOCKS: u32 = 3;

/// Finds SUN FSK frames. It takes a carrier offset of up to half the symbol rate, and echoes of up
/// to three symbols.
///
/// `Frame::snr_db` counts the noise in a band as wide as the symbol rate, and so is Eb/N0
/// without FEC.
#[derive(Clone, Debug)]
pub struct Receiver(Downconverter<Box<Pipeline>>);

impl Receiver {
    /// Fails if a setting is out of range.
    pub fn new(config: &Config) -> Result<Self, Error> {
        Self::with_isa(Isa::detect(), config)
    }

    fn with_isa(isa: Isa, config: &Config) -> Result<Self, Error> {
        config.validate()?;
        let samples_per_symbol = config.samples_per_symbol();
        let ratio = samples_per_symbol / SPS as f64;
        // The band of the signal and its carrier offset, in symbol rates to either side.
        let half_width = 0.95 + config.index / 2.0;
        let passband = (half_width / samples_per_symbol.min(SPS as f64)).min(0.43);
        let resampler = (ratio != 1.0).then(|| Resampler::new(isa, ratio, passband));
        let noise_gain = resampler.as_ref().map_or(1.0, Resampler::noise_gain);
        let pipeline = Pipeline::new(isa, config, noise_gain * samples_per_symbol as f32);
        let downconverter = Downconverter::new(isa, Box::new(pipeline), 0.0, resampler);
        Ok(Self(downconverter))
    }
}

impl crate::Receiver for Receiver {
    fn push(&mut self, samples: &[Sample], frames: &mut Vec<Frame>) {
        self.0.push(samples, frames);
    }

    fn gap(&mut self, missing: u64, frames: &mut Vec<Frame>) {
        self.0.gap(missing, frames);
    }

    fn is_receiving(&self) -> bool {
        self.0.is_receiving()
    }

    fn counters(&self) -> Counters {
        self.0.counters()
    }

    fn constellation(&self) -> &[Sample] {
        self.0.constellation()
    }
}

/// The receiver proper: it takes valid samples, four to a symbol.
#[derive(Clone, Debug)]
struct Pipeline {
    isa: Isa,
    config: Config,
    history: History,
    dc: DcBlocker,
    detector: Detector,
    acquisition: Acquisition,
    echoes: EchoFinder,
    model: SignalModel,
    /// A frame with echoes can be here twice, once with each reader. The FCS tells which is right.
    receptions: Vec<Reception>,
    /// Where the latest one's SFD ended, as a position.
    last_sfd_end: f64,
    /// The first sample since the last gap: its position in `history`, and its index in the stream.
    origin: (u64, u64),
    /// Blocks since a frame was last in progress.
    idle_blocks: usize,
    /// Blocks for which a preamble that was heard still waits for its SFD.
    sfd_wait: u32,
    counters: Counters,
    constellation: Vec<Sample>,
}

impl Pipeline {
    /// `noise_bandwidth` is that of the samples, in symbol rates.
    fn new(isa: Isa, config: &Config, noise_bandwidth: f32) -> Self {
        let (history, index) = (History::new(), config.index as f32);
        Self {
            isa,
            config: *config,
            origin: (history.end(), 0),
            history,
            dc: DcBlocker::new(noise_bandwidth),
            detector: Detector::new(index, config.coding()),
            acquisition: Acquisition::new(isa, index, config.coding()),
            echoes: EchoFinder::new(isa, index, config.coding()),
            last_sfd_end: 0.0,
            model: SignalModel::new(isa, index, noise_bandwidth),
            receptions: Vec::with_capacity(MAX_RECEPTIONS),
            idle_blocks: 0,
            sfd_wait: 0,
            counters: Counters::default(),
            constellation: Vec::new(),
        }
    }

    /// Starts a reception if a frame's SFD has its last symbol around `sfd_position`.
    fn try_frame(&mut self, sfd_position: u64) {
        let is_known =
            |other: &Reception| sfd_position as f64 - other.sfd_end() < SAME_FRAME_SAMPLES;
        if self.receptions.iter().any(is_known) {
            return;
        }
        let Some(estimate) = self.acquisition.fit(&self.history, sfd_position) else {
            return;
        };
        if self.begin(Reader::OnePath(Demodulator::new(&estimate)))
            && let Some(channel) = self.echoes.around(&self.history, &estimate)
        {
            self.equalise(&channel);
        }
    }

    /// Looks for a frame that echoes have hidden from the detector or the demodulator.
    fn try_echoed_frame(&mut self) {
        let Some(age) = self.detector.repetition_ended(!self.receptions.is_empty()) else {
            return;
        };
        let preamble_end = self.history.end() - age;
        if self.last_sfd_end < preamble_end as f64
            && let Some(channel) = self.echoes.search(&self.history, preamble_end)
        {
            self.equalise(&channel);
        }
    }

    fn equalise(&mut self, channel: &ChannelEstimate) {
        self.begin(Reader::Echoes(Box::new(Equaliser::new(channel))));
    }

    /// Starts a reception, if `reader` finds an SFD. Returns whether it did.
    fn begin(&mut self, reader: Reader) -> bool {
        let Some(reception) =
            Reception::begin(reader, self.config.coding(), &self.history, &self.model)
        else {
            return false;
        };
        let is_new = self.readings_of(&reception).next().is_none();
        self.counters.detected += u64::from(is_new && self.sfd_wait == 0);
        (self.sfd_wait, self.last_sfd_end) = (0, reception.sfd_end());
        if self.receptions.len() == MAX_RECEPTIONS {
            // Headers in a payload all fit as well as the real one, which came first.
            let is_oldest = |n: usize| is_same_frame(&self.receptions[n], &self.receptions[0]);
            let weight = |n: usize| if is_oldest(n) { OLDEST_SNR_WEIGHT } else { 1.0 };
            let snr = |&n: &usize| weight(n) * self.receptions[n].recent_snr(&self.model);
            let worst = (0..MAX_RECEPTIONS).min_by(|a, b| snr(a).total_cmp(&snr(b)));
            self.receptions.remove(worst.unwrap_or(0));
        }
        self.receptions.push(reception);
        true
    }

    /// The receptions in progress that are of the same frame as `one`.
    fn readings_of(&self, one: &Reception) -> impl Iterator<Item = &Reception> {
        (self.receptions.iter()).filter(|other| is_same_frame(one, other))
    }

    fn sense_carrier(&mut self) {
        if !self.receptions.is_empty() {
            self.idle_blocks = 0;
            return;
        }
        // Only blocks after the last frame count: its payload may have looked like a preamble.
        self.idle_blocks = self.idle_blocks.saturating_add(1);
        if (1..=self.idle_blocks.min(2)).any(|blocks| self.detector.detects_preamble(blocks)) {
            self.counters.detected += u64::from(self.sfd_wait == 0);
            self.sfd_wait = SFD_WAIT_BLOCKS;
        } else {
            self.sfd_wait = self.sfd_wait.saturating_sub(1);
        }
    }

    /// Takes every reception as far as the samples go. Frames that end after `limit` are dropped.
    fn demodulate(&mut self, limit: f64, frames: &mut Vec<Frame>) {
        let mut n = 0;
        while let Some(reception) = self.receptions.get_mut(n) {
            match reception.advance(&self.history, &self.model) {
                Progress::Waiting => n += 1,
                Progress::HeaderGood => {
                    let readings = self.readings_of(&self.receptions[n]);
                    let is_first = readings.filter(|one| one.has_header()).count() == 1;
                    self.counters.header_good += u64::from(is_first);
                }
                Progress::Complete if reception.end() <= limit => {
                    let reception = self.receptions.remove(n);
                    frames.extend(self.report(reception, n));
                    // Those before it may have gone too.
                    n = 0;
                }
                Progress::Complete | Progress::HeaderBad => drop(self.receptions.remove(n)),
            }
        }
    }

    /// `older` is how many of the remaining receptions began before this one. A bad frame is left
    /// to its other reader, if that is still at work.
    fn report(&mut self, reception: Reception, older: usize) -> Option<Frame> {
        let sfd_end = reception.sfd_end();
        let has_other_reader = self.readings_of(&reception).any(Reception::has_header);
        let (mut frame, points) = reception.finish(&self.config, &self.model);
        if frame.fcs_ok {
            self.counters.fcs_good += 1;
            // What seemed to start inside a good frame was a part of its payload.
            let later = self.receptions.split_off(older).into_iter();
            let end = frame.end as f64;
            self.receptions
                .extend(later.filter(|other| other.sfd_end() > end));
            self.receptions
                .retain(|other| (other.sfd_end() - sfd_end).abs() >= SAME_FRAME_SAMPLES);
        } else if has_other_reader {
            return None;
        }
        self.constellation = points;
        frame.start = self.stream_index(frame.start);
        frame.end = self.stream_index(frame.end);
        Some(frame)
    }

    fn stream_index(&self, position: u64) -> u64 {
        self.origin
            .1
            .wrapping_add(position.saturating_sub(self.origin.0))
    }
}

fn is_same_frame(a: &Reception, b: &Reception) -> bool {
    (a.sfd_end() - b.sfd_end()).abs() < SAME_FRAME_SAMPLES
}

impl crate::Receiver for Pipeline {
    fn push(&mut self, mut samples: &[Sample], frames: &mut Vec<Frame>) {
        while let Some(block) = self.history.fill(&mut samples) {
            let in_frame = self.sfd_wait > 0 || !self.receptions.is_empty();
            self.dc.process(self.isa, block, in_frame);
            let mut candidates = self.detector.process(self.isa, block);
            while candidates != 0 {
                let age = self.detector.samples_ago(candidates.trailing_zeros());
                self.try_frame(self.history.end() - age);
                candidates &= candidates - 1;
            }
            self.try_echoed_frame();
            self.sense_carrier();
            self.demodulate(f64::INFINITY, frames);
        }
    }

    fn gap(&mut self, missing: u64, frames: &mut Vec<Frame>) {
        let end = self.history.end() + self.history.pending_samples() as u64;
        if !self.receptions.is_empty() {
            // Silence completes the block, and the half symbol that is read past a frame's end.
            let offset = self.dc.offset();
            let mut silence = &[offset; 2 * BLOCK_SAMPLES][..];
            while let Some(block) = self.history.fill(&mut silence) {
                block.iter_mut().for_each(|sample| *sample -= offset);
            }
            // A recording that is cropped to the frame may lack a little of the last symbol.
            self.demodulate(end as f64 + SPS as f64 / 2.0, frames);
            self.receptions.clear();
        }
        let index = self.stream_index(end).wrapping_add(missing);
        self.history.restart();
        self.detector.restart();
        self.origin = (self.history.end(), index);
        self.sfd_wait = 0;
    }

    fn is_receiving(&self) -> bool {
        self.sfd_wait > 0 || !self.receptions.is_empty()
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
    use super::*;
    use crate::channel::{Noise, Path};
    use crate::gfsk::{Fcs, Transmitter};
    use crate::simd::assert_same_on_each_isa;
    use crate::{Receiver as _, Transmitter as _};

    #[test]
    fn every_instruction_set_gives_the_same_frames() {
        for (samples_per_symbol, echo) in [(4.0, 0.0), (8.0, 0.0), (9.6, 0.0), (4.0, -0.8)] {
            let config = Config::new(samples_per_symbol * 1e5, 1e5);
            let (mut psdu, mut burst) = ((0..200).collect(), Vec::new());
            Fcs::Crc32.append(&mut psdu);
            let mut transmitter = Transmitter::new(&config).unwrap();
            transmitter.modulate(&psdu, &mut burst).unwrap();
            let mut path = Path::new(Sample::new(0.1, 0.2));
            (path.delay, path.frequency_offset, path.clock_offset) = (2000.3, 0.01, 3e-4);
            let mut samples = vec![Sample::new(0.1, 0.0); burst.len() + 4000];
            path.add_to(&burst, &mut samples);
            (path.delay, path.gain) = (path.delay + 6.0, path.gain * echo);
            path.add_to(&burst, &mut samples);
            Noise::new(0.005, 1).add_to(&mut samples);

            let (frames, _) = assert_same_on_each_isa(|isa| {
                let mut receiver = Receiver::with_isa(isa, &config).unwrap();
                let mut frames = Vec::new();
                receiver.push(&samples, &mut frames);
                (frames, receiver.constellation().to_vec())
            });
            assert_eq!(frames[0].psdu, psdu);
        }
    }
}
