//! One node's pair of SigMF files.
//!
//! The metadata is one JSON document, and so cannot grow in place. It is replaced now and then by
//! a longer one, made from the old file and what is new, so that memory stays flat.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hopbench_phy::Sample;
use serde::Serialize;

use super::meta::{self, Annotation, Capture, Gap};
use super::tap::Chunk;
use crate::scenario::samples::SampleFormat;
use crate::store::Error;
use crate::store::log::{Log, replace};
use crate::types::NodeId;

const MAX_PENDING_OCTETS: usize = 1 << 18;

/// The metadata is renewed after this long or this many new samples' octets, and less often as it
/// grows, so that rewriting it stays a small part of the disk's work.
const RENEWAL: (Duration, u64) = (Duration::from_secs(1), 1 << 20);

pub(super) struct Track {
    meta_path: PathBuf,
    data_path: PathBuf,
    data: Log,
    global: serde_json::Value,
    frequency_hz: f64,
    samples: u64,
    format: SampleFormat,
    /// The latest capture, which may still grow.
    open: Option<Capture>,
    /// The latest samples without a gap, as if they had one scale, and those before them.
    stretches: [Option<Capture>; 2],
    /// Those that the file lacks.
    captures: Vec<Capture>,
    annotations: Vec<Annotation>,
    /// SigMF wants annotations in order, and a modem can report a frame inside another first.
    min_start: u64,
    published: Published,
}

/// The metadata on the disk.
#[derive(Clone, Debug)]
struct Published {
    /// Where its closed captures lie, and its annotations.
    captures: Range<u64>,
    annotations: Range<u64>,
    samples: u64,
    time: Instant,
}

impl Track {
    pub(super) fn create(
        directory: &Path,
        node: NodeId,
        global: serde_json::Value,
        (frequency_hz, format): (f64, SampleFormat),
    ) -> Result<Self, Error> {
        let [meta_path, data_path] = meta::paths(directory, node);
        Ok(Self {
            data: Log::create(data_path.clone(), &[])?,
            meta_path,
            data_path,
            global,
            frequency_hz,
            samples: 0,
            open: None,
            format,
            stretches: [None; 2],
            captures: Vec::new(),
            annotations: Vec::new(),
            min_start: 0,
            published: Published {
                captures: 0..0,
                annotations: 0..0,
                samples: 0,
                time: Instant::now(),
            },
        })
    }

    pub(super) fn take(&mut self, chunk: &Chunk) -> Result<(), Error> {
        let ends = |open: &mut Capture| chunk.gap != Gap::None || chunk.is_filler != open.is_filler;
        if let Some(ended) = self.stretches[0].take_if(ends) {
            self.stretches[1] = Some(ended);
        }
        self.captures.extend(
            self.open
                .take_if(|open| ends(open) || open.scale != chunk.scale),
        );
        let empty = Capture {
            sample_start: self.samples,
            global_index: chunk.first,
            frequency_hz: self.frequency_hz,
            sample_count: 0,
            gap: chunk.gap,
            is_filler: chunk.is_filler,
            crc32: 0,
            scale: chunk.scale,
        };
        let (capture, count) = (self.open.get_or_insert(empty), chunk.samples.len() as u64);
        let start = self.data.pending.len();
        encode(
            self.format,
            chunk.scale,
            &chunk.samples,
            &mut self.data.pending,
        );
        let mut crc = crc32fast::Hasher::new_with_initial(capture.crc32);
        crc.update(&self.data.pending[start..]);
        capture.crc32 = crc.finalize();
        capture.sample_count += count;
        self.stretches[0].get_or_insert(empty).sample_count += count;
        self.samples += count;
        let annotate = |frame| {
            self.stretches
                .iter()
                .flatten()
                .find_map(|it| Annotation::new(frame, it))
        };
        self.annotations
            .extend(chunk.frames.iter().filter_map(annotate));
        if self.data.pending.len() >= MAX_PENDING_OCTETS {
            self.data.flush()?;
        }
        self.publish_if_due()
    }

    pub(super) fn publish_if_due(&mut self) -> Result<(), Error> {
        let old = &self.published;
        let (size, fresh) = (
            old.annotations.end,
            (self.samples - old.samples) * self.format.octets() as u64,
        );
        let is_due = old.samples == 0
            || fresh >= RENEWAL.1 + 8 * size
            || old.time.elapsed() >= RENEWAL.0 + Duration::from_micros(size);
        if is_due { self.publish() } else { Ok(()) }
    }

    /// Brings both files up to date, samples first.
    pub(super) fn publish(&mut self) -> Result<(), Error> {
        if self.samples == self.published.samples {
            return Ok(());
        }
        self.data.flush()?;
        self.annotations.sort_by_key(|frame| frame.sample_start);
        for frame in &mut self.annotations {
            let early = self.min_start.saturating_sub(frame.sample_start);
            frame.sample_start += early;
            frame.sample_count = frame.sample_count.saturating_sub(early);
            self.min_start = frame.sample_start;
        }
        let mut new = self.published.clone();
        replace(&self.meta_path, |file| {
            let global = serde_json::to_string_pretty(&self.global)?;
            write!(file, "{{\n\"global\": {global},\n\"captures\": [")?;
            new.captures = self.extend_list(file, &new.captures, &self.captures)?;
            file.write_all(&items(new.captures.is_empty(), self.open.as_slice()))?;
            file.write_all(b"\n],\n\"annotations\": [")?;
            new.annotations = self.extend_list(file, &new.annotations, &self.annotations)?;
            file.write_all(b"\n]\n}\n")
        })?;
        (new.samples, new.time) = (self.samples, Instant::now());
        self.published = new;
        self.captures.clear();
        self.annotations.clear();
        Ok(())
    }

    /// After a fault: drops the samples that the metadata does not describe.
    pub(super) fn cut_back(&self) {
        let _ = match self.published.samples * self.format.octets() as u64 {
            0 => fs::remove_file(&self.data_path),
            octets => (File::options().write(true).open(&self.data_path))
                .and_then(|file| file.set_len(octets)),
        };
    }

    /// Copies a list from the old file, adds to it, and tells where it lies in the new one.
    fn extend_list(
        &self,
        file: &mut File,
        old: &Range<u64>,
        new: &[impl Serialize],
    ) -> io::Result<Range<u64>> {
        let start = file.stream_position()?;
        if !old.is_empty() {
            let mut source = File::open(&self.meta_path)?;
            source.seek(SeekFrom::Start(old.start))?;
            io::copy(&mut source.take(old.end - old.start), file)?;
        }
        file.write_all(&items(old.is_empty(), new))?;
        Ok(start..file.stream_position()?)
    }
}

fn encode(format: SampleFormat, scale: f32, samples: &[Sample], octets: &mut Vec<u8>) {
    let per_level = format.max_integer().unwrap_or(1.0) / scale;
    let values = bytemuck::cast_slice::<_, f32>(samples).iter();
    // The casts cut the fraction off, and saturate.
    let integers = values
        .clone()
        .map(|value| value * per_level + 0.5f32.copysign(*value));
    match format {
        SampleFormat::Ci8 => octets.extend(integers.map(|it| it as i8 as u8)),
        SampleFormat::Ci16 => octets.extend(integers.flat_map(|it| (it as i16).to_le_bytes())),
        SampleFormat::Cf32 => octets.extend(values.flat_map(|it| it.to_le_bytes())),
    }
}

/// One to a line.
fn items(starts_list: bool, items: &[impl Serialize]) -> Vec<u8> {
    let mut text = Vec::new();
    for (i, item) in items.iter().enumerate() {
        text.extend(if starts_list && i == 0 { "\n" } else { ",\n" }.bytes());
        serde_json::to_writer(&mut text, item).expect("every key is a name");
    }
    text
}
