//! A thread that decodes one radio's samples, and keeps them when asked to.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::Instant;

use hopbench_phy::radio::{Error, Samples, Stretch};
use hopbench_phy::{Frame, Receiver, Sample};

use crate::scenario::modem::Modem;

/// No capture grows beyond this, which is 128 MB.
const MAX_SAMPLES: usize = 1 << 24;

pub(super) struct Heard {
    pub(super) frame: Frame,
    pub(super) decoded: Instant,
}

/// What a radio heard for a while.
#[derive(Default)]
pub(super) struct Capture {
    /// In the channel, with any gaps closed up.
    pub(super) samples: Vec<Sample>,
    /// The device's samples that they were made from.
    pub(super) taken: u64,
    pub(super) clipped: u64,
    pub(super) dc_sum: Sample,
}

impl Capture {
    fn add(&mut self, stretch: &Stretch, samples: &[Sample]) {
        self.taken += stretch.taken as u64;
        self.clipped += stretch.clipped as u64;
        self.dc_sum += stretch.dc * stretch.taken as f32;
        if self.samples.len() < MAX_SAMPLES {
            self.samples.extend_from_slice(samples);
        }
    }
}

#[derive(Default)]
pub(super) struct Readings {
    /// The frames with a good FCS.
    pub(super) heard: Vec<Heard>,
    pub(super) clipped: u64,
    pub(super) capture: Option<Capture>,
    /// When the latest sample was taken.
    pub(super) heard_until: Option<Instant>,
}

/// Its radio must be closed before it is dropped.
pub(super) struct Monitor {
    readings: Arc<Mutex<Readings>>,
    thread: Option<JoinHandle<()>>,
}

impl Monitor {
    pub(super) fn start(samples: Samples, modem: &Modem) -> Result<Self, Error> {
        let (readings, receiver) = (Arc::<Mutex<Readings>>::default(), modem.receiver());
        let shared = Arc::clone(&readings);
        let thread = std::thread::Builder::new()
            .name("modem".into())
            .spawn(move || listen(samples, receiver, &shared))
            .map_err(|error| Error::Device(format!("cannot start a thread: {error}")))?;
        Ok(Self {
            readings,
            thread: Some(thread),
        })
    }

    pub(super) fn readings(&self) -> MutexGuard<'_, Readings> {
        self.readings.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        if let Some(Err(panic)) = self.thread.take().map(JoinHandle::join)
            && !std::thread::panicking()
        {
            std::panic::resume_unwind(panic);
        }
    }
}

fn listen(mut samples: Samples, mut receiver: Box<dyn Receiver>, readings: &Mutex<Readings>) {
    let (mut read, mut frames, mut next) = (Vec::new(), Vec::new(), 0);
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
        let mut readings = readings.lock().unwrap_or_else(PoisonError::into_inner);
        readings
            .heard
            .extend(good.map(|frame| Heard { frame, decoded }));
        readings.clipped += stretch.clipped as u64;
        readings.heard_until = Some(stretch.end);
        if let Some(capture) = &mut readings.capture {
            capture.add(&stretch, &read);
        }
    }
}
