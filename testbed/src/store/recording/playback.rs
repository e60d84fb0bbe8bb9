//! One node's recording, going through its modem again.

use std::collections::VecDeque;
use std::path::Path;

use hopbench_phy::iq::Recording;
use hopbench_phy::{Frame, Receiver, Sample};

use crate::scenario::modem::Modem;
use crate::scenario::samples::SampleFormat;
use crate::stack::tape::Measured;
use crate::store::recording::meta::{self, Annotation, Capture, Gap, Meta, label};
use crate::store::{Error, check_version};
use crate::types::NodeId;

const READ_SAMPLES: u64 = 4096;

/// Two sightings of a frame may differ by this many samples in where it starts.
const SAME_START: u64 = 64;

/// A modem reports a frame within this many samples of its end.
const REPORT_DELAY: u64 = 1024;

/// What became of a frame that the original modem found.
#[derive(Debug)]
pub(crate) enum Search {
    Found(Frame),
    Missing,
    NotRecorded,
}

/// A mismatch in the samples or in what they hold, at one of the receiver's samples.
#[derive(Debug)]
pub(crate) struct Mismatch {
    pub(crate) index: u64,
    pub(crate) recorded: String,
    pub(crate) replayed: String,
}

pub(crate) struct Playback {
    recording: Recording,
    receiver: Box<dyn Receiver>,
    captures: Vec<Capture>,
    annotations: Vec<Annotation>,
    /// The capture being read, how far, and its CRC so far.
    current: usize,
    done: u64,
    crc: crc32fast::Hasher,
    /// The index of the receiver's next sample.
    next: u64,
    /// With a good FCS, and not yet asked for.
    frames: VecDeque<Frame>,
    pub(crate) mismatches: Vec<Mismatch>,
    samples: Vec<Sample>,
}

impl Playback {
    /// `None` if the node has no recording.
    pub(crate) fn open(
        directory: &Path,
        node: NodeId,
        modem: &Modem,
    ) -> Result<Option<Self>, Error> {
        let [meta_path, _] = meta::paths(directory, node);
        if !meta_path.exists() {
            return Ok(None);
        }
        let mut meta = read_meta(&meta_path)?;
        let recording = Recording::open(&meta_path).map_err(|e| Error::reading(&meta_path, e))?;
        let path = recording.path();
        let held = (recording.sample_count()).map_err(|e| Error::reading(path, e))?;
        let fits = |c: &Capture| c.sample_start.saturating_add(c.sample_count) <= held;
        if !meta.captures.iter().all(fits) {
            return Err(Error::reading(path, "it is shorter than its metadata says"));
        }
        let mut was_off = false;
        meta.captures.retain_mut(|capture| {
            if std::mem::take(&mut was_off) {
                capture.gap = Gap::Off;
            }
            was_off = capture.is_filler && capture.gap == Gap::Off;
            !capture.is_filler
        });
        let follows = |[a, b]: &[Capture; 2]| a.global_end() <= b.global_index;
        let is_huge = |capture: &Capture| capture.global_end() > 1 << 62;
        if !meta.captures.array_windows().all(follows) || meta.captures.iter().any(is_huge) {
            return Err(Error::reading(&meta_path, "its captures are out of order"));
        }
        meta.annotations.sort_by_key(|frame| frame.global_index);
        Ok(Some(Self {
            recording,
            receiver: modem.receiver(),
            captures: meta.captures,
            annotations: meta.annotations,
            current: 0,
            done: 0,
            crc: crc32fast::Hasher::new(),
            next: 0,
            frames: VecDeque::new(),
            mismatches: Vec::new(),
            samples: Vec::new(),
        }))
    }

    /// Decodes as far as a frame of the original run. They must be asked for in order.
    pub(crate) fn find(&mut self, original: &Measured, psdu: &[u8]) -> Result<Search, Error> {
        self.decode_until(original.end.saturating_add(REPORT_DELAY))?;
        // Frames that the MAC was never given, as while its node was down, are not asked for.
        let is_past = |frame: &mut Frame| frame.end + REPORT_DELAY < original.start;
        while self.frames.pop_front_if(is_past).is_some() {}
        let is_it = |frame: &Frame| {
            frame.start.abs_diff(original.start) <= SAME_START && frame.psdu == psdu
        };
        let place = self.frames.iter().position(is_it);
        Ok(match place.and_then(|place| self.frames.remove(place)) {
            Some(frame) => Search::Found(frame),
            None if self.covers(original.start, original.end) => Search::Missing,
            None => Search::NotRecorded,
        })
    }

    /// Whether the samples are there to find a frame as the original modem did.
    fn covers(&self, start: u64, end: u64) -> bool {
        let middle = start.midpoint(end);
        let index = (self.captures).partition_point(|capture| capture.global_end() <= middle);
        let is_cut = |index| {
            let capture: Option<&Capture> = self.captures.get(index);
            capture.is_none_or(|capture| matches!(capture.gap, Gap::Off | Gap::Disk))
        };
        let Some(capture) = self.captures.get(index) else {
            return false;
        };
        let is_late = is_cut(index) && start < capture.global_index + SAME_START;
        let is_early = is_cut(index + 1) && end.saturating_add(SAME_START) > capture.global_end();
        !is_late && !is_early
    }

    pub(crate) fn decode_until(&mut self, index: u64) -> Result<(), Error> {
        while let Some(&capture) = self.captures.get(self.current)
            && capture.global_index + self.done < index
        {
            let count = (capture.sample_count - self.done).min(READ_SAMPLES);
            self.samples.resize(count as usize, Sample::ZERO);
            (self
                .recording
                .read(capture.sample_start + self.done, &mut self.samples))
            .map_err(|error| Error::reading(self.recording.path(), error))?;
            self.crc.update(self.recording.octets());
            self.samples
                .iter_mut()
                .for_each(|sample| *sample *= capture.scale);
            let first = capture.global_index + self.done;
            let mut frames = Vec::new();
            if first > self.next {
                self.receiver.gap(first - self.next, &mut frames);
            }
            self.receiver.push(&self.samples, &mut frames);
            for frame in frames.into_iter().filter(|frame| frame.fcs_ok) {
                self.check_annotated(&frame);
                self.frames.push_back(frame);
            }
            (self.next, self.done) = (first + count, self.done + count);
            if self.done == capture.sample_count {
                self.finish(&capture);
            }
        }
        // A run may have more nodes than a process may have open files.
        self.recording.close();
        Ok(())
    }

    fn finish(&mut self, capture: &Capture) {
        (self.current, self.done) = (self.current + 1, 0);
        if let Some(next) = self.captures.get(self.current)
            && next.global_index > self.next
        {
            let mut frames = Vec::new();
            self.receiver
                .gap(next.global_index - self.next, &mut frames);
            self.next = next.global_index;
            // They are not checked: the original's medium may have thrown away what a gap brought out.
            self.frames
                .extend(frames.into_iter().filter(|frame| frame.fcs_ok));
        }
        let crc = std::mem::take(&mut self.crc).finalize();
        if crc != capture.crc32 {
            let (start, count) = (capture.sample_start, capture.sample_count);
            let name = self
                .recording
                .path()
                .file_name()
                .unwrap_or_default()
                .display();
            self.mismatches.push(Mismatch {
                index: capture.global_end(),
                recorded: format!(
                    "{count} samples from {start} of {name}, with CRC {:08x}",
                    capture.crc32
                ),
                replayed: format!("other samples, with CRC {crc:08x}"),
            });
        }
    }

    fn check_annotated(&mut self, frame: &Frame) {
        let earliest = frame.start.saturating_sub(SAME_START);
        let first = (self.annotations).partition_point(|other| other.global_index < earliest);
        let is_known = (self.annotations[first..].iter())
            .take_while(|other| other.global_index <= frame.start + SAME_START)
            .any(|other| other.fcs_ok && other.octets == frame.psdu.len());
        if !is_known && self.covers(frame.start, frame.end) {
            self.mismatches.push(Mismatch {
                index: frame.end,
                recorded: "no frame with a good FCS".into(),
                replayed: describe("heard", &frame.psdu),
            });
        }
    }
}

pub(crate) fn describe(verb: &str, psdu: &[u8]) -> String {
    let (octets, hex) = (psdu.len(), const_hex::encode(psdu));
    format!("{verb} {}, {octets} octets: {hex}", label(psdu))
}

fn read_meta(path: &Path) -> Result<Meta, Error> {
    #[derive(serde::Deserialize)]
    struct Head {
        global: meta::Global,
    }

    // A later version's captures may not fit our types, so the version is read first.
    let fault = |error| Error::reading(path, error);
    let Head { global } = Recording::metadata(path).map_err(fault)?;
    check_version(path, global.version, meta::VERSION)?;
    if !SampleFormat::ALL
        .iter()
        .any(|format| format.datatype() == global.datatype)
    {
        return Err(Error::reading(
            path,
            "a replay needs the sample format that was recorded",
        ));
    }
    Recording::metadata(path).map_err(fault)
}
