//! Other people's IQ files: what they hold is read from them, or asked for, and never guessed.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use super::layout::{Layout, Segment, Unpacker};
use super::{Format, Reader, sigmf, wav};
use crate::Sample;

/// What a file may leave unsaid. Where it says otherwise, these win, with a warning.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The samples' format.
    pub format: Option<Format>,
    /// Samples in a second.
    pub sample_rate_hz: Option<f64>,
    /// Which channel of a SigMF recording that has several, from 0.
    pub channel: Option<usize>,
    /// Which recording of a SigMF archive that has several.
    pub recording: Option<String>,
}

/// Why a file cannot be read as samples. All but `Invalid` name the [`Options`] field to fill in.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    /// It is missing, damaged or of an unsupported kind, as the text says.
    #[error("{0}")]
    Invalid(String),
    /// Neither its name nor its contents tell the format.
    #[error("nothing tells the sample format")]
    NeedsFormat,
    /// Nothing tells the sample rate.
    #[error("nothing tells the sample rate")]
    NeedsSampleRate,
    /// It has this many channels.
    #[error("it has {0} channels")]
    NeedsChannel(usize),
    /// It is an archive of these recordings.
    #[error("it holds several recordings ({})", .0.join(", "))]
    NeedsRecording(Vec<String>),
}

impl From<io::Error> for OpenError {
    fn from(error: io::Error) -> Self {
        Self::Invalid(error.to_string())
    }
}

pub(super) fn invalid<T>(problem: impl std::fmt::Display) -> Result<T, OpenError> {
    Err(OpenError::Invalid(problem.to_string()))
}

/// What a [`Source`] gives next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Piece<'a> {
    /// At least one sample.
    Samples(&'a [Sample]),
    /// The stream breaks: this many samples were not recorded, or none and the radio was retuned.
    Gap(u64),
    /// There is no more.
    End,
}

/// The samples of a raw file, a WAV file, or a SigMF recording or archive, in constant memory.
///
/// ```no_run
/// use hopbench_phy::iq::{Options, Piece, Source};
/// use hopbench_phy::{Receiver, ofdm};
///
/// let mut source = Source::open("capture.sigmf-meta", &Options::default())?;
/// let (mut receiver, mut frames) = (ofdm::Receiver::new(source.sample_rate_hz()), Vec::new());
/// loop {
///     match source.read()? {
///         Piece::Samples(samples) => receiver.push(samples, &mut frames),
///         Piece::Gap(missing) => receiver.gap(missing, &mut frames),
///         Piece::End => break receiver.gap(0, &mut frames),
///     }
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Source {
    reader: Reader<Unpacker>,
    layout: Layout,
    format: Format,
    sample_rate_hz: f64,
    segments: std::vec::IntoIter<Segment>,
    /// Of the segment that is being read.
    scale: f32,
    has_ended: bool,
}

impl Source {
    /// A SigMF recording may be named by either of its files, or by their common stem.
    pub fn open(path: impl AsRef<Path>, options: &Options) -> Result<Self, OpenError> {
        let path = path.as_ref();
        if let Some((bytes, layout)) = sigmf::open(path, options)? {
            return Self::new(bytes, layout, options);
        }
        let file = File::open(path)?;
        let metadata = file.metadata()?;
        if metadata.is_dir() {
            return Err(io::Error::from(io::ErrorKind::IsADirectory).into());
        }
        let len = metadata.is_file().then_some(metadata.len());
        Self::sniff(Box::new(file), len, path, options)
    }

    /// Raw samples or WAV from a pipe. It waits for the first few bytes.
    pub fn from_stream(
        stream: impl Read + Send + 'static,
        options: &Options,
    ) -> Result<Self, OpenError> {
        Self::sniff(Box::new(stream), None, Path::new(""), options)
    }

    fn sniff(
        mut bytes: Box<dyn Read + Send>,
        len: Option<u64>,
        path: &Path,
        options: &Options,
    ) -> Result<Self, OpenError> {
        let mut head = Vec::new();
        bytes
            .by_ref()
            .take(wav::MAGIC_BYTES)
            .read_to_end(&mut head)?;
        if wav::is_wav(&head) {
            let layout = wav::read_header(&mut bytes, len)?;
            return Self::new(bytes, layout, options);
        }
        let is_named_wav = path
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("wav"));
        if is_named_wav && options.format.is_none() {
            return invalid("it does not begin with a WAV header");
        }
        let layout = Layout {
            format: options.format.or(Format::from_extension(path)),
            len,
            ..Layout::default()
        };
        Self::new(
            Box::new(io::Cursor::new(head).chain(bytes)),
            layout,
            options,
        )
    }

    fn new(
        bytes: Box<dyn Read + Send>,
        mut layout: Layout,
        options: &Options,
    ) -> Result<Self, OpenError> {
        if options.recording.is_some() && !layout.is_archived {
            return invalid("a recording was named, but it is not a SigMF archive");
        }
        let warnings = &mut layout.warnings;
        let format = prefer(options.format, layout.format, "format", warnings);
        let format = format.ok_or(OpenError::NeedsFormat)?;
        let rate = prefer(
            options.sample_rate_hz,
            layout.sample_rate_hz,
            "sample rate",
            warnings,
        );
        let sample_rate_hz = rate.ok_or(OpenError::NeedsSampleRate)?;
        if !(1.0..=1e12).contains(&sample_rate_hz) {
            return invalid(format_args!(
                "a sample rate of {sample_rate_hz} Hz cannot be right"
            ));
        }
        let channel = match (options.channel, layout.channels) {
            (None, 1) => 0,
            (None, count) => return Err(OpenError::NeedsChannel(count)),
            (Some(channel), count) if channel < count => channel,
            (Some(channel), count) => {
                return invalid(format_args!(
                    "it has no channel {channel}; the last is {}",
                    count - 1
                ));
            }
        };
        let unpacker = Unpacker::new(bytes, &layout, format, channel);
        Ok(Self {
            reader: Reader::new(unpacker, format).without_q(layout.is_real),
            segments: std::mem::take(&mut layout.segments).into_iter(),
            layout,
            format,
            sample_rate_hz,
            scale: 1.0,
            has_ended: false,
        })
    }

    /// Samples in a second.
    pub fn sample_rate_hz(&self) -> f64 {
        self.sample_rate_hz
    }

    /// Whether the file holds real samples, which are given with Q = 0. Such a signal lies on an
    /// intermediate frequency, and has its mirror image below zero.
    pub fn is_real(&self) -> bool {
        self.layout.is_real
    }

    /// The bytes read so far, and how many there are if it is a file.
    pub fn progress(&self) -> (u64, Option<u64>) {
        (self.reader.source().position(), self.layout.len)
    }

    /// What is amiss, though it can be read. Whether it was cut short is known only at the end.
    pub fn warnings(&self) -> &[String] {
        &self.layout.warnings
    }

    /// The next piece, as soon as there is one.
    pub fn read(&mut self) -> io::Result<Piece<'_>> {
        while !self.has_ended {
            let count = self.reader.fill()?;
            if count > 0 {
                let samples = self.reader.filled(count);
                if self.scale != 1.0 {
                    samples.iter_mut().for_each(|sample| *sample *= self.scale);
                }
                return Ok(Piece::Samples(samples));
            }
            let unpacker = self.reader.source_mut();
            match self.segments.next().filter(|_| !unpacker.is_dry()) {
                Some(segment) => {
                    unpacker.begin(&segment)?;
                    self.scale = segment.scale;
                    if let Some(missing) = segment.gap {
                        return Ok(Piece::Gap(missing));
                    }
                }
                None => self.finish()?,
            }
        }
        Ok(Piece::End)
    }

    fn finish(&mut self) -> io::Result<()> {
        self.has_ended = true;
        let unpacker = self.reader.source_mut();
        let (samples, leftover) = unpacker.samples_and_leftover();
        let (warnings, format) = (&mut self.layout.warnings, self.format);
        if samples < self.layout.promised_samples {
            let promised = self.layout.promised_samples;
            warnings.push(format!(
                "is cut short: it has {samples} samples of at least {promised}"
            ));
        } else if leftover > 0 {
            warnings.push(format!(
                "ends {leftover} bytes into a sample: it is cut short, or is not {format}"
            ));
        }
        if unpacker
            .sha512()?
            .is_some_and(|sum| Some(sum) != self.layout.sha512)
        {
            warnings.push("does not match its core:sha512: it was changed or cut short".into());
        }
        Ok(())
    }
}

impl std::fmt::Debug for Source {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (f.debug_struct("Source").field("layout", &self.layout)).finish_non_exhaustive()
    }
}

fn prefer<T: Copy + PartialEq + std::fmt::Display>(
    given: Option<T>,
    stated: Option<T>,
    what: &str,
    warnings: &mut Vec<String>,
) -> Option<T> {
    if let Some((given, stated)) = given.zip(stated).filter(|(one, other)| one != other) {
        warnings.push(format!(
            "states its {what} as {stated}, but is read as {given}"
        ));
    }
    given.or(stated)
}
