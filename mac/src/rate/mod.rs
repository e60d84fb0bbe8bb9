//! Rate adaptation: each neighbour gets the rate at which its packets should take the least time.
//!
//! The level of the neighbour's frames says what each rate would deliver, before any is tried. The
//! fate of our frames then corrects that.

mod belief;
mod demand;
mod forecast;
mod ladder;

pub(crate) use self::demand::{Costs, Demand};
pub use self::ladder::{Ladder, Step};

use self::belief::{Belief, Prospect};
use self::forecast::Forecast;
use crate::frame::QOS_OVERHEAD_OCTETS;
use crate::neighbors::Neighbors;
use crate::{Msdu, Nanos, NodeId};

/// A level further above the fastest rate's need says no more, since a radio's own flaws then set
/// the limit.
const MAX_MARGIN_DB: f32 = 14.0;

/// So small a chance of delivery counts as none.
const HOPELESS: f32 = 0.03;

/// A packet keeps its link's rate for this many attempts, and this many later has the slowest.
const FULL_RATE_ATTEMPTS: u32 = 3;
const FALLING_ATTEMPTS: u32 = 3;

/// The frames of a burst share their fades and collisions, so only this many count as evidence.
const EVIDENCE_PER_BURST: usize = 4;

/// A link with a backlog tries the next rate on one frame, after this many bursts. Each failure
/// multiplies the wait, up to the limit.
const MIN_PROBE_WAIT: u32 = 2;
const PROBE_WAIT_GROWTH: u32 = 4;
const MAX_PROBE_WAIT: u32 = 128;

/// The rate of one frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Speed {
    Basic,
    #[default]
    Data,
    /// Of the [`Ladder`].
    Step(u8),
}

/// One sending of a packet, to be learnt from once its fate is known.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Trial {
    pub(crate) speed: Speed,
    prospect: Option<Prospect>,
    is_probe: bool,
}

/// What is kept only of a neighbour that has been sent to.
#[derive(Debug)]
struct Choice {
    belief: Belief,
    step: u8,
    /// The level and its deviation, as they were forecast for the present burst.
    expected_db: (f32, f32),
    /// Bursts since the last probe, and between probes.
    unprobed: u32,
    probe_wait: u32,
    is_probe_due: bool,
}

impl Choice {
    fn prospect(&self, step: &Step, packet_octets: usize) -> Prospect {
        let (snr_db, deviation_db) = self.expected_db;
        Prospect {
            margin_db: snr_db - step.needed_snr_db(packet_octets + QOS_OVERHEAD_OCTETS),
            deviation_db,
        }
    }
}

#[derive(Debug)]
struct Peer {
    forecast: Forecast,
    choice: Option<Box<Choice>>,
}

/// A station's rate for each neighbour.
pub(crate) struct Rates {
    ladder: Option<Ladder>,
    peers: Neighbors<Peer>,
}

impl Rates {
    pub(crate) fn new(ladder: Option<Ladder>) -> Self {
        Self {
            ladder,
            peers: Neighbors::new(),
        }
    }

    #[inline]
    pub(crate) fn adapts(&self) -> bool {
        self.ladder.as_ref().is_some_and(Ladder::adapts)
    }

    #[inline]
    pub(crate) fn heard(&mut self, now: Nanos, neighbor: NodeId, snr_db: f32) {
        if self.adapts() && snr_db.is_finite() {
            let snr_db = snr_db.clamp(-100.0, 100.0);
            let first = Peer {
                forecast: Forecast::new(now, snr_db),
                choice: None,
            };
            (self.peers.entry(neighbor, first).forecast).hear(now, snr_db);
        }
    }

    /// Chooses the rate of a burst that is about to go. One never heard has the slowest.
    pub(crate) fn choose(&mut self, now: Nanos, to: NodeId, demand: Demand) {
        let (Some(ladder), Some(peer)) = (&self.ladder, self.peers.get_mut(to)) else {
            return;
        };
        let choice = peer.choice.get_or_insert_with(|| {
            Box::new(Choice {
                belief: Belief::new(),
                step: 0,
                expected_db: (0.0, 0.0),
                unprobed: 0,
                probe_wait: MIN_PROBE_WAIT,
                is_probe_due: false,
            })
        });
        let octets = demand.packet_octets + QOS_OVERHEAD_OCTETS;
        let (snr_db, deviation_db) = peer.forecast.take(now);
        let enough_db = ladder.fastest().needed_snr_db(octets) + MAX_MARGIN_DB;
        choice.expected_db = (snr_db.min(enough_db), deviation_db);
        let mut best = 0.0;
        for index in ladder.allowed.clone().rev() {
            let step = ladder.step(index);
            let airtime = step.airtime(octets);
            if best >= demand.throughput(airtime, 1.0, deviation_db) {
                // It would lose even if every frame arrived, and so would all slower ones.
                break;
            }
            let delivery = (choice.belief).delivery(choice.prospect(step, demand.packet_octets));
            // Where nothing is likely to arrive, the slowest rate has the best chance.
            let worth = demand.throughput(
                airtime,
                if delivery > HOPELESS { delivery } else { 0.0 },
                deviation_db,
            );
            if worth >= best {
                (best, choice.step) = (worth, index);
            }
        }
        choice.unprobed = choice.unprobed.saturating_add(1);
        choice.is_probe_due = demand.packets > 1
            && choice.unprobed >= choice.probe_wait
            && choice.step < *ladder.allowed.end();
    }

    /// The rate of a packet that has been lost this often, as last chosen.
    #[inline]
    pub(crate) fn speed(&self, msdu: &Msdu, failures: u32) -> Speed {
        let Some((to, ladder)) = msdu.to.zip(self.ladder.as_ref()) else {
            return msdu.to.map_or(Speed::Basic, |_| Speed::Data);
        };
        let slowest = *ladder.allowed.start();
        let choice = self.peers.get(to).and_then(|peer| peer.choice.as_ref());
        let above = u32::from(choice.map_or(0, |choice| choice.step - slowest));
        let left = (FULL_RATE_ATTEMPTS + FALLING_ATTEMPTS - 1).saturating_sub(failures);
        Speed::Step(slowest + (above * left.min(FALLING_ATTEMPTS) / FALLING_ATTEMPTS) as u8)
    }

    /// For a packet that is sent now. It is never slower than [`speed`](Self::speed).
    #[inline]
    pub(crate) fn begin_trial(&mut self, msdu: &Msdu, failures: u32) -> Trial {
        let mut trial = Trial {
            speed: self.speed(msdu, failures),
            ..Trial::default()
        };
        if let (Speed::Step(step), Some(ladder)) = (&mut trial.speed, &self.ladder)
            && let Some(peer) = msdu.to.and_then(|to| self.peers.get_mut(to))
            && let Some(choice) = &mut peer.choice
        {
            if failures == 0 && std::mem::take(&mut choice.is_probe_due) {
                (*step, trial.is_probe, choice.unprobed) = (*step + 1, true, 0);
            }
            trial.prospect = Some(choice.prospect(ladder.step(*step), msdu.packet.len()));
        }
        trial
    }

    /// Takes the frames of one burst, each with whether it arrived.
    #[inline]
    pub(crate) fn learn(&mut self, to: NodeId, fates: &[(Trial, bool)]) {
        let Some(choice) = self.peers.get_mut(to).and_then(|it| it.choice.as_mut()) else {
            return;
        };
        // A burst that is lost whole may have met a single collision.
        let evidence = match fates.iter().any(|(_, has_arrived)| *has_arrived) {
            true => EVIDENCE_PER_BURST,
            false => 1,
        };
        let stride = fates.len().div_ceil(evidence);
        for (i, &(trial, has_arrived)) in fates.iter().enumerate() {
            if trial.is_probe {
                choice.probe_wait = match has_arrived {
                    true => MIN_PROBE_WAIT,
                    false => (choice.probe_wait * PROBE_WAIT_GROWTH).min(MAX_PROBE_WAIT),
                };
            }
            if let Some(prospect) = trial.prospect
                && (trial.is_probe || i % stride == stride / 2)
            {
                choice.belief.learn(prospect, has_arrived);
            }
        }
    }
}
