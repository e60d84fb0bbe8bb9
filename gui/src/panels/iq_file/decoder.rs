//! Decoding an IQ file, and fetching the samples around one frame, each on a thread of its own.

use std::ops::Range;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use hopbench_phy::iq::{OpenError, Options, Piece, Source};
use hopbench_phy::{Counters, Frame, Receiver, Sample, frontend, gfsk, ofdm};
use hopbench_testbed::Heard;

/// Beyond this much memory, frames are counted and not listed.
const MAX_OCTETS: usize = 128 << 20;

/// Shorter than any frame, so that each one's constellation can be had.
const CHUNK: usize = 256;

/// As many as a waterfall has room for.
pub(super) const MAX_SHOWN_SAMPLES: u64 = 1 << 18;

/// What to read, and how.
#[derive(Clone)]
pub(super) struct DecodeSettings {
    pub(super) path: PathBuf,
    pub(super) options: Options,
    pub(super) offset_hz: f64,
    pub(super) modem: Modem,
}

#[derive(Clone, Copy)]
pub(super) enum Modem {
    Ofdm { bandwidth_hz: Option<f64> },
    Gfsk { symbol_rate_hz: f64, index: f64 },
}

pub(super) struct Entry {
    pub(super) frame: Frame,
    /// From the file's start, with the gaps that it declares.
    pub(super) time_s: f64,
    pub(super) constellation: Vec<Sample>,
}

/// What decoding has found so far.
#[derive(Default)]
pub(super) struct Decoded {
    pub(super) entries: Vec<Entry>,
    pub(super) counters: Counters,
    pub(super) sample_rate_hz: f64,
    /// The share of the file that has been read.
    pub(super) progress: f32,
    pub(super) warnings: Vec<String>,
    pub(super) error: Option<String>,
    /// Whether there are more frames than `entries`.
    pub(super) is_full: bool,
    pub(super) is_done: bool,
}

/// What a thread fills in. The thread gives up when this is dropped.
#[derive(Default)]
pub(super) struct Job<T>(Arc<Mutex<T>>);

impl<T: Default + Send + 'static> Job<T> {
    pub(super) fn start(work: impl FnOnce(Self) + Send + 'static) -> Self {
        let job = Self::default();
        let shared = Self(Arc::clone(&job.0));
        std::thread::spawn(move || work(shared));
        job
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, T> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn is_wanted(&self) -> bool {
        Arc::strong_count(&self.0) > 1
    }
}

impl DecodeSettings {
    pub(super) fn decode(&self, job: &Job<Decoded>, wake: impl Fn()) {
        let error = self.find_frames(job, &wake).err();
        let mut decoded = job.lock();
        (decoded.error, decoded.is_done) = (error, true);
        wake();
    }

    fn find_frames(&self, job: &Job<Decoded>, wake: impl Fn()) -> Result<(), String> {
        let mut source = self.open()?;
        let sample_rate_hz = source.sample_rate_hz();
        job.lock().sample_rate_hz = sample_rate_hz;
        let mut receiver = self.receiver(sample_rate_hz).map_err(|e| e.to_string())?;
        let (mut frames, mut missing, mut octets, mut has_ended) = (Vec::new(), 0.0, 0, false);
        while !has_ended && job.is_wanted() {
            let mut found = Vec::new();
            let mut collect = |receiver: &dyn Receiver, frames: &mut Vec<Frame>| {
                found.extend(frames.drain(..).map(|frame| Entry {
                    time_s: (frame.start as f64 + missing) / sample_rate_hz,
                    constellation: receiver.constellation().to_vec(),
                    frame,
                }));
            };
            match source.read().map_err(|error| error.to_string())? {
                Piece::Samples(samples) => {
                    for chunk in samples.chunks(CHUNK) {
                        receiver.push(chunk, &mut frames);
                        collect(&*receiver, &mut frames);
                    }
                }
                // Frames are numbered by their place in the file, so a gap adds only to their times.
                piece => {
                    receiver.gap(0, &mut frames);
                    collect(&*receiver, &mut frames);
                    match piece {
                        Piece::Gap(samples) => missing += samples as f64,
                        _ => has_ended = true,
                    }
                }
            }
            let mut decoded = job.lock();
            for entry in found {
                octets += size_of::<Entry>() + entry.frame.psdu.len();
                octets += size_of_val(&entry.constellation[..]);
                (decoded.entries).extend((octets < MAX_OCTETS).then_some(entry));
            }
            decoded.is_full = octets >= MAX_OCTETS;
            let (read, length) = source.progress();
            decoded.progress = read as f32 / length.unwrap_or(read).max(1) as f32;
            decoded.counters = receiver.counters();
            decoded.warnings = source.warnings().to_vec();
            wake();
        }
        Ok(())
    }

    /// The samples in `span`, or as many of them as can be read.
    pub(super) fn fetch(&self, span: Range<u64>, job: &Job<Option<Heard>>) {
        let mut heard = Heard::default();
        if let Ok(mut source) = self.open() {
            heard.sample_rate_hz = source.sample_rate_hz();
            let mut at = 0;
            while at < span.end && job.is_wanted() {
                match source.read() {
                    Ok(Piece::Samples(samples)) => {
                        let [from, to] = [span.start, span.end]
                            .map(|end| end.saturating_sub(at).min(samples.len() as u64) as usize);
                        // The receivers read such samples as zero too.
                        let sanitize =
                            |&s: &Sample| if s.l1_norm() < 1e9 { s } else { Sample::ZERO };
                        heard.samples.extend(samples[from..to].iter().map(sanitize));
                        at += samples.len() as u64;
                    }
                    Ok(Piece::Gap(_)) if at > span.start => heard.gaps.push(heard.samples.len()),
                    Ok(Piece::Gap(_)) => {}
                    _ => break,
                }
            }
        }
        *job.lock() = Some(heard);
    }

    fn open(&self) -> Result<Source, String> {
        // It is read again for each frame that is shown.
        if self.path.exists() && !self.path.is_file() {
            return Err("it is not an ordinary file".into());
        }
        Source::open(&self.path, &self.options).map_err(|error| match error {
            OpenError::Invalid(problem) => problem,
            _ => format!("{error}: fill that in above"),
        })
    }

    fn receiver(&self, sample_rate_hz: f64) -> Result<Box<dyn Receiver>, hopbench_phy::Error> {
        let mut front_end = frontend::Config::new(sample_rate_hz, sample_rate_hz);
        front_end.offset_hz = self.offset_hz;
        let modem: Box<dyn Receiver> = match self.modem {
            Modem::Ofdm { bandwidth_hz } => {
                front_end.modem_rate_hz = bandwidth_hz.unwrap_or(sample_rate_hz);
                Box::new(ofdm::Receiver::new(front_end.modem_rate_hz))
            }
            Modem::Gfsk {
                symbol_rate_hz,
                index,
            } => {
                let mut config = gfsk::Config::new(sample_rate_hz, symbol_rate_hz);
                config.index = index;
                Box::new(gfsk::Receiver::new(&config)?)
            }
        };
        frontend::receiver(modem, &front_end)
    }
}
