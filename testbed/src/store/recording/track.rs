//! One node's pair of SigMF files.
//!
//! The metadata is one JSON document, and so cannot grow in place. It is replaced now and then by
//! a longer one, made from the old file and what is new, so that memory stays flat.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::SAMPLE_OCTETS;
use super::meta::{self, Annotation, Capture, Gap};
use super::tap::Chunk;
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
    /// The latest capture, which may still grow, and the one before.
    open: Option<Capture>,
    previous: Option<Capture>,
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
        frequency_hz: f64,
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
            previous: None,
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
        if let Some(closed) = self.open.take_if(ends) {
            self.captures.push(closed);
            self.previous = Some(closed);
        }
        let capture = self.open.get_or_insert(Capture {
            sample_start: self.samples,
            global_index: chunk.first,
            frequency_hz: self.frequency_hz,
            sample_count: 0,
            gap: chunk.gap,
            is_filler: chunk.is_filler,
            crc32: 0,
        });
        let octets: &[u8] = bytemuck::cast_slice(&chunk.samples);
        let mut crc = crc32fast::Hasher::new_with_initial(capture.crc32);
        crc.update(octets);
        capture.crc32 = crc.finalize();
        capture.sample_count += chunk.samples.len() as u64;
        self.samples += chunk.samples.len() as u64;
        self.data.pending.extend(octets);
        self.annotations
            .extend(chunk.frames.iter().filter_map(|frame| {
                Annotation::new(frame, capture).or_else(|| Annotation::new(frame, &self.previous?))
            }));
        if self.data.pending.len() >= MAX_PENDING_OCTETS {
            self.data.flush()?;
        }
        self.publish_if_due()
    }

    pub(super) fn publish_if_due(&mut self) -> Result<(), Error> {
        let old = &self.published;
        let (size, fresh) = (
            old.annotations.end,
            (self.samples - old.samples) * SAMPLE_OCTETS as u64,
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
        let _ = match self.published.samples * SAMPLE_OCTETS as u64 {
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

/// One to a line.
fn items(starts_list: bool, items: &[impl Serialize]) -> Vec<u8> {
    let mut text = Vec::new();
    for (i, item) in items.iter().enumerate() {
        text.extend(if starts_list && i == 0 { "\n" } else { ",\n" }.bytes());
        serde_json::to_writer(&mut text, item).expect("every key is a name");
    }
    text
}
