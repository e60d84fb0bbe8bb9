//! Streams of samples over `Read` and `Write`.

use std::io::{self, Read, Write};
use std::ops::Range;

use super::Format;
use crate::Sample;

/// Few enough to stay in cache between the system call and the modem.
const CHUNK_SAMPLES: usize = 16 * 1024;

/// AMD's Zen 3 and 4 copy several times more slowly to just past the start of a page, which is
/// where allocators put a large buffer. The start of a cache line is safe.
const CACHE_LINE_BYTES: usize = 64;

/// Reads samples chunk by chunk. It needs no buffering underneath.
#[derive(Debug)]
pub struct Reader<R> {
    source: R,
    format: Format,
    /// Bytes as they were read. Stored as samples, so that native floats need no copy.
    raw: Vec<Sample>,
    /// The part of `raw` that is used.
    aligned: Range<usize>,
    converted: Vec<Sample>,
    /// Where in that part the bytes of an unfinished sample lie.
    partial: Range<usize>,
    drops_q: bool,
}

impl<R: Read> Reader<R> {
    /// Reads `source` as `format`.
    pub fn new(source: R, format: Format) -> Self {
        let raw_len = CHUNK_SAMPLES * format.sample_bytes() / size_of::<Sample>();
        let raw = vec![Sample::ZERO; raw_len + CACHE_LINE_BYTES / size_of::<Sample>()];
        let start = raw.as_ptr().addr().wrapping_neg() % CACHE_LINE_BYTES / size_of::<Sample>();
        Self {
            source,
            format,
            raw,
            aligned: start..start + raw_len,
            converted: Vec::new(),
            partial: 0..0,
            drops_q: false,
        }
    }

    pub(super) fn without_q(mut self, drops_q: bool) -> Self {
        self.drops_q = drops_q;
        self
    }

    pub(super) fn source(&self) -> &R {
        &self.source
    }

    pub(super) fn source_mut(&mut self) -> &mut R {
        &mut self.source
    }

    /// The next samples, as soon as there are any. Empty at the end of the stream.
    pub fn read(&mut self) -> io::Result<&[Sample]> {
        let count = self.fill()?;
        Ok(self.filled(count))
    }

    /// Returns how many samples it read.
    pub(super) fn fill(&mut self) -> io::Result<usize> {
        let size = self.format.sample_bytes();
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.raw[self.aligned.clone()]);
        bytes.copy_within(self.partial.clone(), 0);
        self.partial = 0..self.partial.len();
        while self.partial.end < size {
            match self.source.read(&mut bytes[self.partial.end..]) {
                Ok(0) => return Ok(0),
                Ok(count) => self.partial.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let count = self.partial.end / size;
        self.partial.start = count * size;
        Ok(count)
    }

    /// The `count` samples that were just read.
    pub(super) fn filled(&mut self, count: usize) -> &mut [Sample] {
        let raw = &mut self.raw[self.aligned.clone()];
        let samples = if self.format.is_native() {
            &mut raw[..count]
        } else {
            self.converted.resize(count, Sample::ZERO);
            (self.format).decode(bytemuck::cast_slice(raw), &mut self.converted);
            &mut self.converted
        };
        if self.drops_q {
            samples.iter_mut().for_each(|sample| sample.im = 0.0);
        }
        samples
    }

    /// Bytes read that make no whole sample. Any left at the end of the stream mean that it was
    /// cut short, or is in another format.
    pub fn leftover_bytes(&self) -> usize {
        self.partial.len()
    }
}

/// Writes samples. Integer formats clamp at full scale.
#[derive(Debug)]
pub struct Writer<W> {
    sink: W,
    format: Format,
    bytes: Vec<u8>,
}

impl<W: Write> Writer<W> {
    /// Writes to `sink` as `format`.
    pub fn new(sink: W, format: Format) -> Self {
        Self {
            sink,
            format,
            bytes: Vec::new(),
        }
    }

    /// Appends samples to the stream.
    pub fn write(&mut self, samples: &[Sample]) -> io::Result<()> {
        for chunk in samples.chunks(CHUNK_SAMPLES) {
            self.bytes
                .resize(chunk.len() * self.format.sample_bytes(), 0);
            self.format.encode(chunk, &mut self.bytes);
            self.sink.write_all(&self.bytes)?;
        }
        Ok(())
    }

    /// Flushes the sink.
    pub fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}
