//! Streams of samples over `Read` and `Write`.

use std::io::{self, Read, Write};

use super::Format;
use crate::Sample;

/// Few enough to stay in cache between the system call and the modem.
const CHUNK_SAMPLES: usize = 16 * 1024;

/// Reads samples chunk by chunk. It needs no buffering underneath.
#[derive(Debug)]
pub struct Reader<R> {
    source: R,
    format: Format,
    /// Bytes as they were read. Stored as samples, so that native floats need no copy.
    raw: Vec<Sample>,
    converted: Vec<Sample>,
    /// Where in `raw` the bytes of an unfinished sample lie.
    partial: std::ops::Range<usize>,
}

impl<R: Read> Reader<R> {
    /// Reads `source` as `format`.
    pub fn new(source: R, format: Format) -> Self {
        let raw_len = CHUNK_SAMPLES * format.sample_bytes() / size_of::<Sample>();
        Self {
            source,
            format,
            raw: vec![Sample::ZERO; raw_len],
            converted: Vec::new(),
            partial: 0..0,
        }
    }

    /// The next samples, as soon as there are any. Empty at the end of the stream.
    pub fn read(&mut self) -> io::Result<&[Sample]> {
        let size = self.format.sample_bytes();
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.raw);
        bytes.copy_within(self.partial.clone(), 0);
        self.partial = 0..self.partial.len();
        while self.partial.end < size {
            match self.source.read(&mut bytes[self.partial.end..]) {
                Ok(0) => return Ok(&[]),
                Ok(count) => self.partial.end += count,
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        let count = self.partial.end / size;
        self.partial.start = count * size;
        if self.format.is_native() {
            return Ok(&self.raw[..count]);
        }
        self.converted.resize(count, Sample::ZERO);
        self.format.decode(bytes, &mut self.converted);
        Ok(&self.converted)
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
