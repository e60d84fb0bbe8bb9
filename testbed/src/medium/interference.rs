//! When interferers change, and the samples that they add at a receiver.

use std::f64::consts::TAU;
use std::sync::Arc;

use hopbench_phy::Sample;
use hopbench_phy::channel::Noise;

use crate::scenario::Scenario;
use crate::scenario::air::interferer::{Emission, Interferer};
use crate::scenario::modem::Modem;
use crate::types::Nanos;

/// Samples that share one calculation of a phase.
const RUN: usize = 64;

/// The moments at which a medium must look at the interferers again: when one's level changes, and
/// while any is on, whenever nodes may have moved.
pub(super) struct Changes {
    pub(super) interferers: Arc<[Interferer]>,
    modem: Modem,
    step_samples: u64,
    next_sample: u64,
    /// `None` if there are no more.
    pub(super) next_time: Option<Nanos>,
}

impl Changes {
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Self {
        let interferers = Arc::clone(&scenario.air.interferers);
        Self {
            next_time: (!interferers.is_empty()).then_some(0),
            interferers,
            modem: modem.clone(),
            step_samples: (scenario.settings.mobility.step_s * modem.sample_rate_hz).ceil() as u64,
            next_sample: 0,
        }
    }

    /// The sample of the next change, if that is due.
    #[inline]
    pub(super) fn take_due(&mut self, now: Nanos) -> Option<u64> {
        self.next_time.filter(|&time| time <= now)?;
        let sample = self.next_sample;
        let next = |interferer: &Interferer| match interferer.level(sample) {
            (0.0, until) => until,
            (_, until) => until.min(sample + self.step_samples),
        };
        self.next_sample = self.interferers.iter().map(next).min()?;
        self.next_time =
            (self.next_sample < u64::MAX).then(|| self.modem.duration(self.next_sample as f64));
        Some(sample)
    }
}

/// Adds an interferer to samples that begin with number `first`. `shift` is what the receiver's
/// oscillator adds to every frequency, in cycles per sample, and `noise` has unit power.
pub(super) fn add_interferer(
    interferer: &Interferer,
    (amplitude, shift): (f32, f64),
    noise: &mut Noise,
    mut first: u64,
    mut samples: &mut [Sample],
) {
    while !samples.is_empty() {
        let (into, until) = interferer.schedule(first);
        let count = (until - first).min(samples.len().min(RUN) as u64) as usize;
        let (run, rest) = samples.split_at_mut(count);
        match (into, &interferer.emission) {
            (None, _) => {}
            (Some(_), Emission::Carrier(frequency)) => {
                add_carrier(amplitude, frequency + shift, first, run);
            }
            (Some(_), Emission::Noise) => {
                let mut unit = [Sample::ZERO; RUN];
                noise.add_to(&mut unit[..count]);
                (run.iter_mut().zip(unit)).for_each(|(sample, unit)| *sample += unit * amplitude);
            }
            (Some(into), Emission::Recording(recording)) => {
                let at = (into % recording.samples.len() as u64) as usize;
                let played =
                    (recording.samples[at..].iter()).chain(recording.samples.iter().cycle());
                let mixed = played.zip(oscillator(amplitude, shift, first));
                (run.iter_mut().zip(mixed)).for_each(|(sample, (it, turn))| *sample += it * turn);
            }
        }
        (first, samples) = (first + count as u64, rest);
    }
}

/// Its phase follows the samples' numbers, so it carries on through air that was skipped.
pub(super) fn add_carrier(amplitude: f32, frequency: f64, first: u64, samples: &mut [Sample]) {
    for (first, run) in (first..).step_by(RUN).zip(samples.chunks_mut(RUN)) {
        let tone = oscillator(amplitude, frequency, first);
        (run.iter_mut().zip(tone)).for_each(|(sample, tone)| *sample += tone);
    }
}

fn oscillator(amplitude: f32, frequency: f64, first: u64) -> impl Iterator<Item = Sample> {
    let turn = |samples: u64| Sample::cis((TAU * (frequency * samples as f64).fract()) as f32);
    let step = turn(1);
    std::iter::successors(Some(amplitude * turn(first)), move |it| Some(it * step))
}
