//! SigMF metadata, version 1. It is read as a stream, since annotations can be many.

use std::fmt;
use std::io::{BufRead, BufReader, Read};

use serde::de::{DeserializeOwned, Error as _, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::iq::Format;
use crate::iq::layout::{Layout, Segment};
use crate::iq::source::{OpenError, invalid};

const MAX_CHANNELS: u64 = 1 << 16;

#[derive(Deserialize)]
#[serde(expecting = "an object with `global`, `captures` and `annotations`")]
struct Meta {
    global: Global,
    captures: Option<Vec<Capture>>,
    annotations: Option<Annotated>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct Global {
    #[serde(rename = "core:datatype")]
    datatype: String,
    #[serde(rename = "core:version")]
    version: Option<String>,
    #[serde(rename = "core:sample_rate")]
    sample_rate_hz: Option<f64>,
    #[serde(rename = "core:num_channels")]
    channels: Option<Count>,
    #[serde(rename = "core:offset", default)]
    offset: Count,
    #[serde(rename = "core:dataset")]
    dataset: Option<String>,
    #[serde(rename = "core:trailing_bytes", default)]
    trailing_bytes: Count,
    #[serde(rename = "core:metadata_only", default)]
    metadata_only: bool,
    #[serde(rename = "core:sha512")]
    sha512: Option<String>,
}

#[derive(Deserialize)]
#[serde(expecting = "an object")]
struct Capture {
    #[serde(rename = "core:sample_start", default)]
    start: Count,
    #[serde(rename = "core:global_index")]
    global_index: Option<Count>,
    #[serde(rename = "core:header_bytes", default)]
    header_bytes: Count,
    #[serde(rename = "core:frequency")]
    frequency_hz: Option<f64>,
    #[serde(rename = "hopbench:scale")]
    scale: Option<f32>,
}

/// A whole number, which MATLAB and others may write as `1e+06`.
#[derive(Clone, Copy, Default)]
struct Count(u64);

impl<'a> Deserialize<'a> for Count {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        let number = serde_json::Number::deserialize(input)?;
        let float = number
            .as_f64()
            .filter(|value| *value >= 0.0 && value.fract() == 0.0);
        let whole = number.as_u64().or(float.map(|value| value as u64));
        (whole.filter(|&whole| whole <= i64::MAX as u64).map(Self))
            .ok_or_else(|| D::Error::custom(format_args!("{number} is not a count")))
    }
}

/// Where the annotations end.
struct Annotated(u64);

impl<'a> Deserialize<'a> for Annotated {
    fn deserialize<D: Deserializer<'a>>(input: D) -> Result<Self, D::Error> {
        input.deserialize_seq(Self(0))
    }
}

impl<'a> Visitor<'a> for Annotated {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of annotations")
    }

    fn visit_seq<A: SeqAccess<'a>>(mut self, mut list: A) -> Result<Self, A::Error> {
        #[derive(Deserialize)]
        struct Annotation {
            #[serde(rename = "core:sample_start")]
            start: Option<Count>,
            #[serde(rename = "core:sample_count")]
            count: Option<Count>,
        }

        while let Some(Annotation { start, count }) = list.next_element()? {
            self.0 = (self.0).max(start.unwrap_or_default().0 + count.unwrap_or_default().0);
        }
        Ok(self)
    }
}

/// With the name of the data file, if it is not the usual one.
pub(super) fn read(bytes: impl Read) -> Result<(Layout, Option<String>), OpenError> {
    let Meta {
        global,
        captures,
        annotations,
    } = parse(bytes)?;
    let major = |version: &String| {
        version
            .trim_start_matches('v')
            .split('.')
            .next()?
            .parse()
            .ok()
    };
    if let Some(major @ 2u32..) = global.version.as_ref().and_then(major) {
        return invalid(format_args!(
            "it is SigMF {major}, and hopbench reads SigMF 1"
        ));
    }
    if global.metadata_only {
        return invalid("its core:metadata_only says that it has no samples");
    }
    if (global.dataset.as_ref()).is_some_and(|name| name.contains(['/', '\\'])) {
        return invalid("its core:dataset must name a file beside it, without a path");
    }
    let channels = global.channels.map_or(1, |count| count.0);
    if !(1..=MAX_CHANNELS).contains(&channels) {
        return invalid(format_args!(
            "its core:num_channels must be from 1 to {MAX_CHANNELS}"
        ));
    }
    let captures = captures.unwrap_or_default();
    if !captures.is_sorted_by_key(|capture| capture.start.0) {
        return invalid("its captures are not in order of core:sample_start");
    }
    // Indices count from the offset, but some writers count from the file's start all the same.
    let is_absolute = (captures.first()).is_none_or(|first| first.start.0 >= global.offset.0);
    let origin = if is_absolute { global.offset.0 } else { 0 };
    let last_start = captures.last().map_or(0, |capture| capture.start.0);
    let (format, is_real) = datatype(&global.datatype)?;
    let layout = Layout {
        format: Some(format),
        is_real,
        sample_rate_hz: global.sample_rate_hz,
        channels: channels as usize,
        segments: segments(&captures, origin),
        trailing_bytes: global.trailing_bytes.0,
        promised_samples: (annotations.map_or(0, |end| end.0).max(last_start))
            .saturating_sub(origin),
        sha512: global.sha512.map(|hex| hex.to_lowercase()),
        ..Layout::default()
    };
    Ok((layout, global.dataset))
}

/// The standard says UTF-8, but Windows programs add a byte-order mark or write UTF-16.
pub(super) fn parse<T: DeserializeOwned>(bytes: impl Read) -> Result<T, OpenError> {
    let mut bytes = BufReader::new(bytes);
    let parsed = match encoding_rs::Encoding::for_bom(bytes.fill_buf()?) {
        Some((encoding, _)) => {
            let mut all = Vec::new();
            bytes.read_to_end(&mut all)?;
            serde_json::from_str(&encoding.decode(&all).0)
        }
        None => serde_json::from_reader(bytes),
    };
    parsed.or_else(|error| invalid(format_args!("its SigMF metadata is not valid: {error}")))
}

fn datatype(name: &str) -> Result<(Format, bool), OpenError> {
    // The schema lets a single byte have an order too.
    let bare = name.replace("8_le", "8").replace("8_be", "8");
    let format =
        (bare.strip_prefix(['c', 'r'])).and_then(|number| format!("c{number}").parse().ok());
    match format {
        Some(format) => Ok((format, name.starts_with('r'))),
        None => invalid(format_args!(
            "its core:datatype {name:?} is not c or r and then i8, u8, or one of f32, f64, i16, \
             i32, u16 and u32 with _le or _be"
        )),
    }
}

fn segments(captures: &[Capture], origin: u64) -> Vec<Segment> {
    let mut segments = vec![Segment::REST];
    let mut start = origin;
    for (i, capture) in captures.iter().enumerate() {
        let samples = capture.start.0 - std::mem::replace(&mut start, capture.start.0);
        segments[i].samples = samples;
        let before = i.checked_sub(1).map(|i| &captures[i]);
        let gap = before.and_then(|before| {
            let indices = before.global_index.zip(capture.global_index);
            let jump = indices.filter(|(from, to)| from.0 + samples != to.0);
            let frequencies = before.frequency_hz.zip(capture.frequency_hz);
            let retuned = frequencies.filter(|(from, to)| from != to).map(|_| 0);
            (jump.map(|(from, to)| to.0.saturating_sub(from.0 + samples))).or(retuned)
        });
        segments.push(Segment {
            gap,
            header_bytes: capture.header_bytes.0,
            scale: capture.scale.unwrap_or(1.0),
            ..Segment::REST
        });
    }
    segments
}
