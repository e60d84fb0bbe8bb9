//! The header of an IQ WAV file, as SDR++, SDR#, HDSDR and `hackrf_transfer -w` write it: I is the
//! left channel and Q the right.

use std::io::{self, Read};

use super::layout::{Layout, Segment};
use super::source::{OpenError, invalid};

pub(super) const MAGIC_BYTES: u64 = 12;

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;

/// All that is read of a chunk before the samples lies within this.
const CHUNK_HEAD_BYTES: usize = 40;

pub(super) fn is_wav(head: &[u8]) -> bool {
    (head.starts_with(b"RIFF") || head.starts_with(b"RF64")) && head.get(8..) == Some(b"WAVE")
}

/// Reads on from the magic up to the first sample. `len` is that of the whole file.
pub(super) fn read_header(bytes: &mut impl Read, len: Option<u64>) -> Result<Layout, OpenError> {
    let (mut format, mut large_size, mut position) = (None, None, MAGIC_BYTES);
    let stated_size = loop {
        let mut header = [[0; 4]; 2];
        if bytes.read_exact(header.as_flattened_mut()).is_err() {
            return invalid("the WAV file ends before its samples begin");
        }
        position += 8;
        let size = u32::from_le_bytes(header[1]);
        if &header[0] == b"data" {
            break size;
        }
        let padded = u64::from(size).next_multiple_of(2);
        let (mut chunk, mut head) = (bytes.by_ref().take(padded), Vec::new());
        (chunk.by_ref().take(CHUNK_HEAD_BYTES as u64)).read_to_end(&mut head)?;
        io::copy(&mut chunk, &mut io::sink())?;
        position += padded;
        head.resize(CHUNK_HEAD_BYTES, 0);
        match &header[0] {
            b"fmt " => format = Some(head),
            b"ds64" => large_size = Some(u64::from_le_bytes(field(&head, 8))),
            _ => {}
        }
    };
    let Some(format) = format else {
        return invalid("the WAV file does not state its format before its samples");
    };
    let (mut layout, frame_bytes) = describe(&format)?;
    layout.len = len.map(|len| len.saturating_sub(position));
    let size = match (large_size, stated_size) {
        (Some(size), u32::MAX) => Some(size),
        (None, u32::MAX) => None,
        // Recorders let the size wrap round at 4 GiB.
        _ if layout.len.is_some_and(|len| len > u32::MAX.into()) => None,
        (_, size) => Some(size.into()),
    };
    match size {
        Some(0) if layout.len.is_some_and(|len| len > 0) => {
            (layout.warnings).push("was not closed by its recorder; reading it to its end".into());
        }
        Some(0) | None => {}
        Some(size) => {
            layout.promised_samples = size / frame_bytes;
            layout.segments = vec![Segment {
                samples: layout.promised_samples,
                ..Segment::REST
            }];
        }
    }
    Ok(layout)
}

/// With the bytes of one sample of all channels.
fn describe(format: &[u8]) -> Result<(Layout, u64), OpenError> {
    let word = |at| u16::from_le_bytes(field(format, at));
    let (channels, bits) = (word(2), word(14));
    let coding = if word(0) == EXTENSIBLE {
        word(24)
    } else {
        word(0)
    };
    let name = match (coding, bits) {
        (PCM, 8) => "cu8",
        (PCM, 16) => "ci16_le",
        (PCM, 32) => "ci32_le",
        (FLOAT, 32) => "cf32_le",
        (FLOAT, 64) => "cf64_le",
        _ => {
            return invalid(format_args!(
                "its samples are of WAV format {coding} with {bits} bits; supported are integers \
                 of 8, 16 or 32 bits, and floats"
            ));
        }
    };
    if !(1..=2).contains(&channels) {
        return invalid(format_args!("it has {channels} channels, and IQ has two"));
    }
    let rate = u32::from_le_bytes(field(format, 4));
    let layout = Layout {
        format: name.parse().ok(),
        is_real: channels == 1,
        sample_rate_hz: (rate > 0).then_some(rate.into()),
        ..Layout::default()
    };
    Ok((layout, u64::from(channels * bits / 8)))
}

fn field<const N: usize>(head: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|i| head[at + i])
}
