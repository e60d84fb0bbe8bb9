//! Where the samples lie among a file's bytes, and getting them out.

use std::io::{self, Read};

use sha2::{Digest, Sha512};

use super::Format;

/// What a file says of itself.
#[derive(Debug)]
pub(super) struct Layout {
    /// For real samples, the complex format of the same numbers.
    pub(super) format: Option<Format>,
    pub(super) is_real: bool,
    pub(super) sample_rate_hz: Option<f64>,
    pub(super) channels: usize,
    pub(super) segments: Vec<Segment>,
    /// Bytes from where reading starts, if that is known.
    pub(super) len: Option<u64>,
    /// Those at the end that are no samples.
    pub(super) trailing_bytes: u64,
    /// With fewer samples than this, it was cut short.
    pub(super) promised_samples: u64,
    /// In lower-case hex.
    pub(super) sha512: Option<String>,
    pub(super) is_archived: bool,
    /// Each goes on from the file's name.
    pub(super) warnings: Vec<String>,
}

impl Default for Layout {
    fn default() -> Self {
        Self {
            format: None,
            is_real: false,
            sample_rate_hz: None,
            channels: 1,
            segments: vec![Segment::REST],
            len: None,
            trailing_bytes: 0,
            promised_samples: 0,
            sha512: None,
            is_archived: false,
            warnings: Vec::new(),
        }
    }
}

/// A run of samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Segment {
    /// How many samples are missing before it, if the stream breaks there.
    pub(super) gap: Option<u64>,
    pub(super) header_bytes: u64,
    pub(super) samples: u64,
    /// The level that its full scale stands for.
    pub(super) scale: f32,
}

impl Segment {
    pub(super) const REST: Self = Self {
        gap: None,
        header_bytes: 0,
        samples: u64::MAX,
        scale: 1.0,
    };
}

/// A file's bytes, counted and perhaps hashed.
struct Tally {
    bytes: Box<dyn Read + Send>,
    position: u64,
    hash: Option<Sha512>,
}

impl Read for Tally {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.bytes.read(buffer)?;
        self.position += count as u64;
        if let Some(hash) = &mut self.hash {
            hash.update(&buffer[..count]);
        }
        Ok(count)
    }
}

/// Reads as one channel's I and Q, up to the end of the segment. A real sample comes as both.
pub(super) struct Unpacker {
    file: Tally,
    /// Where the samples of the segment end, and those of the file.
    segment_end: u64,
    end: u64,
    sample_bytes_read: u64,
    /// Bytes from one sample of a channel to its next, and which of them are wanted.
    stride: usize,
    wanted: std::ops::Range<usize>,
    copies: usize,
    packed: Vec<u8>,
}

impl Unpacker {
    pub(super) fn new(
        bytes: Box<dyn Read + Send>,
        layout: &Layout,
        format: Format,
        channel: usize,
    ) -> Self {
        let copies = if layout.is_real { 2 } else { 1 };
        let size = format.sample_bytes() / copies;
        let trimmed = layout.len.filter(|_| layout.trailing_bytes > 0);
        Self {
            file: Tally {
                bytes,
                position: 0,
                hash: layout.sha512.is_some().then(Sha512::new),
            },
            segment_end: 0,
            end: trimmed.map_or(u64::MAX, |len| len.saturating_sub(layout.trailing_bytes)),
            sample_bytes_read: 0,
            stride: size * layout.channels,
            wanted: size * channel..size * (channel + 1),
            copies,
            packed: Vec::new(),
        }
    }

    pub(super) fn position(&self) -> u64 {
        self.file.position
    }

    /// Whether the file ended before the segment did.
    pub(super) fn is_dry(&self) -> bool {
        self.file.position < self.segment_end
    }

    pub(super) fn begin(&mut self, segment: &Segment) -> io::Result<()> {
        io::copy(
            &mut (&mut self.file).take(segment.header_bytes),
            &mut io::sink(),
        )?;
        let bytes = segment.samples.saturating_mul(self.stride as u64);
        self.segment_end = self.file.position.saturating_add(bytes).min(self.end);
        Ok(())
    }

    /// Whole samples read, and the bytes beyond them.
    pub(super) fn samples_and_leftover(&self) -> (u64, u64) {
        let (bytes, stride) = (self.sample_bytes_read, self.stride as u64);
        (bytes / stride, bytes % stride)
    }

    /// Of the whole file, if the layout has one to compare it with.
    pub(super) fn sha512(&mut self) -> io::Result<Option<String>> {
        if self.file.hash.is_some() {
            io::copy(&mut self.file, &mut io::sink())?;
        }
        Ok((self.file.hash.take()).map(|hash| const_hex::encode(hash.finalize())))
    }
}

impl Read for Unpacker {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        const MAX_PACKED_BYTES: usize = 1 << 18;

        let left = self.segment_end.saturating_sub(self.file.position);
        let mut segment = (&mut self.file).take(left);
        if self.stride == self.wanted.len() && self.copies == 1 {
            let count = segment.read(buffer)?;
            self.sample_bytes_read += count as u64;
            return Ok(count);
        }
        let size = self.copies * self.wanted.len();
        let samples = (buffer.len() / size).min(MAX_PACKED_BYTES.div_ceil(self.stride));
        self.packed.clear();
        (segment.take((samples * self.stride) as u64)).read_to_end(&mut self.packed)?;
        self.sample_bytes_read += self.packed.len() as u64;
        for (all, out) in (self.packed.chunks_exact(self.stride)).zip(buffer.chunks_exact_mut(size))
        {
            for copy in out.chunks_exact_mut(self.wanted.len()) {
                copy.copy_from_slice(&all[self.wanted.clone()]);
            }
        }
        Ok(self.packed.len() / self.stride * size)
    }
}
