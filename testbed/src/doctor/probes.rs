//! Measuring links with frames: first at ease, then with less and less lead-in, and last at the
//! pace of a run. Where the three differ, the fault is one of timing and not of the signal.

use std::time::{Duration, Instant};

use hopbench_mac::{Frame, Rate};
use hopbench_phy::{self as phy, Sample};

use super::bench::{AMPLE_LEAD_IN, Bench};
use super::spectrum::loudest;
use crate::scenario::radio::TYPICAL_OCTETS;
use crate::types::NodeId;

/// Frames that each radio sends at ease, at each lead-in that is tried, and at a run's pace.
const EASY_PROBES: usize = 4;
const LEAD_IN_PROBES: usize = 3;
const PACED_PROBES: usize = 10;

const LEAD_INS_US: [u64; 12] = [
    0, 100, 200, 300, 400, 600, 900, 1300, 2000, 3000, 4500, 8000,
];

/// A preamble that has lost its start still decodes on a strong link, but with more error.
const MAX_EVM_RISE_DB: f64 = 2.0;

/// The recording has this many samples on each side of a frame.
const RECORDED_MARGIN: usize = 4096;

/// A frame that was handed to a radio.
pub(super) struct Probe {
    psdu: Vec<u8>,
    /// When it would have been decoded by radios without any delay.
    ideal: Instant,
}

/// A probe that a radio has decoded.
pub(super) struct Arrival {
    pub(super) frame: phy::Frame,
    pub(super) delay_s: f64,
}

/// One radio's probes at ease.
#[derive(Default)]
pub(super) struct Easy {
    pub(super) probes: Vec<Probe>,
    /// The median time that its driver took to turn, one way.
    pub(super) turn_s: f64,
    /// The first probe as each radio heard it, or else the loudest that it heard meanwhile.
    pub(super) recordings: Vec<Vec<Sample>>,
}

pub(super) struct Prober<'a> {
    bench: &'a Bench<'a>,
    sequence: u16,
}

impl<'a> Prober<'a> {
    pub(super) fn new(bench: &'a Bench<'a>) -> Self {
        Self { bench, sequence: 0 }
    }

    /// A frame unlike any before, and its samples.
    fn frame(&mut self, from: usize) -> (Vec<u8>, Vec<Sample>) {
        self.sequence = self.sequence.wrapping_add(1);
        let mut packet = vec![0; TYPICAL_OCTETS.min(self.bench.scenario.radio.mac.mtu_octets())];
        packet[..2].copy_from_slice(&self.sequence.to_be_bytes());
        let frame = Frame::Data {
            duration: 0,
            to: None,
            from: from as NodeId,
            sequence: 0,
            retry: false,
            packet: packet.into(),
        };
        let (psdu, mut samples) = (frame.emit(), Vec::new());
        (self
            .bench
            .modem
            .transmitter(Rate::Data)
            .modulate(&psdu, &mut samples))
        .expect("every modem takes a typical frame");
        (psdu, samples)
    }

    fn span(&self, samples: usize) -> Duration {
        Duration::from_nanos(self.bench.modem.duration(samples as f64))
    }

    /// Also returns its length in samples.
    fn send_alone(&mut self, from: usize, lead_in: Duration) -> (Probe, usize) {
        let (psdu, samples) = self.frame(from);
        let (handed, lead_in) = self.bench.send_alone(from, lead_in, &samples);
        let own = self.bench.scenario.radio.devices[from].lead_in;
        let ideal = handed + self.span(lead_in).saturating_sub(own) + self.span(samples.len());
        (Probe { psdu, ideal }, samples.len())
    }

    pub(super) fn at_ease(&mut self, from: usize) -> Easy {
        let (bench, mut easy, mut turns_s) = (self.bench, Easy::default(), Vec::new());
        for _ in 0..EASY_PROBES {
            let (before, mut length) = (bench.counters(from).turning, 0);
            let captures = bench.capture(|| {
                let probe;
                (probe, length) = self.send_alone(from, AMPLE_LEAD_IN);
                easy.probes.push(probe);
            });
            turns_s.push((bench.counters(from).turning - before).as_secs_f64() / 2.0);
            if easy.recordings.is_empty() {
                let cut = captures
                    .iter()
                    .map(|it| loudest(&it.samples, length, RECORDED_MARGIN));
                easy.recordings = cut.map(<[_]>::to_vec).collect();
            }
        }
        // A stall of the computer only ever adds.
        turns_s.sort_by(f64::total_cmp);
        easy.turn_s = turns_s[(EASY_PROBES - 1) / 2];
        easy
    }

    /// The least lead-in after which frames are as good as at ease, if those arrived anywhere.
    pub(super) fn lead_in(&mut self, from: usize, easy: &[Probe]) -> Option<Duration> {
        let bench = self.bench;
        let evm_db = |to, probes: &[Probe]| {
            let arrivals = arrivals(bench, to, probes);
            median(&arrivals, |it| it.frame.evm_db.into())
                .filter(|_| 2 * arrivals.len() > probes.len())
        };
        let hearers = bench.nodes().filter_map(|to| Some((to, evm_db(to, easy)?)));
        let (to, usual_db) = hearers.min_by(|one, other| one.1.total_cmp(&other.1))?;
        let mut is_short = |&us: &u64| {
            let mut probes = Vec::new();
            // One good frame shows that the lead-in is enough, whatever became of the others.
            !(0..LEAD_IN_PROBES).any(|_| {
                probes = vec![self.send_alone(from, Duration::from_micros(us)).0];
                evm_db(to, &probes).is_some_and(|db| db < usual_db + MAX_EVM_RISE_DB)
            })
        };
        let place = match is_short(&0) {
            true => 1 + LEAD_INS_US[1..].partition_point(is_short),
            false => 0,
        };
        LEAD_INS_US.get(place).map(|&us| Duration::from_micros(us))
    }

    /// Each frame follows the one before as an answer would, so a radio that turns too slowly
    /// loses it. Returns each node's probes.
    pub(super) fn at_pace(&mut self, senders: &[usize]) -> Vec<Vec<Probe>> {
        let bench = self.bench;
        let mut probes: Vec<_> = bench.nodes().map(|_| Vec::new()).collect();
        let slot = Duration::from_nanos(bench.scenario.radio.mac.timing.slot);
        // No radio ever has to answer itself.
        let pause = if senders.len() > 1 { slot } else { 2 * slot };
        for &from in (0..PACED_PROBES).flat_map(|_| senders) {
            let (psdu, samples) = self.frame(from);
            let lead_in = bench.samples_in(bench.scenario.radio.devices[from].lead_in);
            let ideal = bench.hand_over(from, lead_in, &samples) + self.span(samples.len());
            probes[from].push(Probe { psdu, ideal });
            std::thread::sleep(ideal + pause - Instant::now());
        }
        if !senders.is_empty() {
            std::thread::sleep(2 * pause);
        }
        probes
    }
}

pub(super) fn arrivals(bench: &Bench, to: usize, probes: &[Probe]) -> Vec<Arrival> {
    let readings = bench.radios[to].monitor.readings();
    let arrival = |probe: &Probe| {
        let heard = readings
            .heard
            .iter()
            .find(|it| it.frame.psdu == probe.psdu)?;
        Some(Arrival {
            frame: heard.frame.clone(),
            delay_s: (heard.decoded - probe.ideal).as_secs_f64(),
        })
    };
    probes.iter().filter_map(arrival).collect()
}

pub(super) fn median(arrivals: &[Arrival], figure: impl Fn(&Arrival) -> f64) -> Option<f64> {
    let mut figures: Vec<_> = arrivals.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures.get(figures.len() / 2).copied()
}
