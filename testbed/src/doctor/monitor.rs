//! A thread that decodes one radio's samples and measures them.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::Instant;

use hopbench_phy::radio::{Error, Samples, Stretch};
use hopbench_phy::{Frame, Receiver, Sample};

use crate::medium::mean_power;
use crate::scenario::modem::Modem;

/// Samples to a reading of the power. Noise then varies by a few tenths of a decibel.
const BLOCK: usize = 256;

/// A reading this far above the median (6 dB) holds a signal.
const BUSY_RATIO: f32 = 4.0;

/// Keeps digital silence from reading as minus infinity.
const MIN_POWER: f32 = 1e-20;

pub(super) struct Heard {
    pub(super) frame: Frame,
    pub(super) decoded: Instant,
}

#[derive(Default)]
pub(super) struct Readings {
    pub(super) heard: Vec<Heard>,
    pub(super) clipped: u64,
    /// The rest covers only the time of measuring.
    powers: Vec<f32>,
    /// Less than a block.
    pending: Vec<Sample>,
    dc_sum: Sample,
    /// The device's samples in the reads after the first.
    taken: u64,
    /// The ends of the first read and of the last.
    span: Option<[Instant; 2]>,
}

impl Readings {
    fn measure(&mut self, stretch: &Stretch, samples: &[Sample]) {
        let Some([_, last]) = &mut self.span else {
            return self.span = Some([stretch.end; 2]);
        };
        *last = stretch.end;
        self.taken += stretch.taken as u64;
        self.dc_sum += stretch.dc * stretch.taken as f32;
        self.pending.extend_from_slice(samples);
        self.powers
            .extend(self.pending.chunks_exact(BLOCK).map(mean_power));
        self.pending.drain(..self.pending.len() / BLOCK * BLOCK);
    }

    pub(super) fn rate_hz(&self) -> f64 {
        let span = self.span.filter(|[first, last]| last > first);
        span.map_or(0.0, |[first, last]| {
            self.taken as f64 / (last - first).as_secs_f64()
        })
    }

    pub(super) fn dc_dbfs(&self) -> Option<f32> {
        (self.taken > 0).then(|| decibels((self.dc_sum / self.taken as f32).norm_sqr()))
    }

    /// The floor, and the share of the time that was well above it.
    pub(super) fn noise(&mut self) -> (Option<f32>, f64) {
        self.powers.sort_by(f32::total_cmp);
        let Some(&median) = self.powers.get(self.powers.len() / 2) else {
            return (None, 0.0);
        };
        let quiet = (self.powers).partition_point(|&power| power <= BUSY_RATIO * median);
        (
            Some(decibels(median)),
            1.0 - quiet as f64 / self.powers.len() as f64,
        )
    }
}

fn decibels(power: f32) -> f32 {
    10.0 * power.max(MIN_POWER).log10()
}

pub(super) struct Monitor {
    is_measuring: Arc<AtomicBool>,
    thread: JoinHandle<Readings>,
}

impl Monitor {
    pub(super) fn start(samples: Samples, modem: &Modem) -> Result<Self, Error> {
        let (is_measuring, receiver) = (Arc::<AtomicBool>::default(), modem.receiver());
        let flag = Arc::clone(&is_measuring);
        let thread = std::thread::Builder::new()
            .name("modem".into())
            .spawn(move || listen(samples, receiver, &flag))
            .map_err(|error| Error::Device(format!("cannot start a thread: {error}")))?;
        Ok(Self {
            is_measuring,
            thread,
        })
    }

    pub(super) fn begin_measuring(&self) {
        self.is_measuring.store(true, Ordering::Relaxed);
    }

    pub(super) fn end_measuring(&self) {
        self.is_measuring.store(false, Ordering::Relaxed);
    }

    /// Its radio must be closed first.
    pub(super) fn finish(self) -> Readings {
        (self.thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }
}

fn listen(
    mut samples: Samples,
    mut receiver: Box<dyn Receiver>,
    is_measuring: &AtomicBool,
) -> Readings {
    let (mut readings, mut read, mut frames, mut next) =
        (Readings::default(), Vec::new(), Vec::new(), 0);
    while let Some(stretch) = samples.read(&mut read) {
        if stretch.first != next {
            receiver.gap(stretch.first - next, &mut frames);
        }
        next = stretch.first + read.len() as u64;
        receiver.push(&read, &mut frames);
        let (decoded, good) = (
            Instant::now(),
            frames.drain(..).filter(|frame| frame.fcs_ok),
        );
        readings
            .heard
            .extend(good.map(|frame| Heard { frame, decoded }));
        readings.clipped += stretch.clipped as u64;
        if is_measuring.load(Ordering::Relaxed) {
            readings.measure(&stretch, &read);
        }
    }
    readings
}
