//! Emulated loss: radios on one table all hear each other well, so each receiver weakens or drops
//! the frames that it has decoded, as the scenario's links would have. The signals themselves stay
//! on the air, and still interfere.

use hopbench_mac::{Frame, Level, Rate};
use hopbench_phy as phy;
use rand::RngExt;

use crate::scenario::Scenario;
use crate::scenario::devices::EmulationKind;
use crate::scenario::modem::{ByRate, ErrorCurves, FrameRate, Modem};
use crate::types::streams::{Rng, Stream};
use crate::types::{Nanos, NodeId};
use crate::world::World;

/// What becomes of a decoded frame.
#[derive(Debug, PartialEq)]
pub(super) enum Verdict {
    Heard(Level),
    Garbled,
    Unnoticed,
}

pub(super) struct Emulation {
    kind: EmulationKind,
    noise_dbm: f64,
    /// Each with its rate in Mb/s. They are all the modem has, so a change of rate finds its own.
    curves: ByRate<(f64, ErrorCurves)>,
    detection_snr_db: f32,
    /// Whom each node last asked for an answer, since an ACK or a CTS names no sender.
    asked: Vec<Option<NodeId>>,
    rng: Rng,
}

impl Emulation {
    /// `None` unless the scenario asks for it.
    pub(super) fn new(scenario: &Scenario, modem: &Modem) -> Option<Self> {
        let kind = scenario.settings.radio.emulation;
        (kind != EmulationKind::Off).then(|| Self {
            kind,
            noise_dbm: scenario.radio.noise_dbm,
            curves: ByRate::new(modem, |modem, rate| {
                (modem.rate_mbps(rate), ErrorCurves::of(modem, rate))
            }),
            detection_snr_db: ErrorCurves::detection_snr_db(modem),
            asked: vec![None; scenario.nodes],
            rng: Stream::Emulation.rng(scenario.settings.seed, 0),
        })
    }

    /// Takes any frame that is sent or decoded, and returns its sender if that is one of our nodes.
    pub(super) fn sender(&mut self, frame: &Frame) -> Option<NodeId> {
        let sender = match (frame.from(), frame.to()) {
            (Some(from), to) => {
                let asked = self.asked.get_mut(usize::from(from))?;
                *asked = to.or(*asked);
                from
            }
            (None, to) => (*self.asked.get(usize::from(to?))?)?,
        };
        (usize::from(sender) < self.asked.len()).then_some(sender)
    }

    pub(super) fn judge(
        &mut self,
        now: Nanos,
        to: NodeId,
        decoded: &phy::Frame,
        level: Level,
        world: &World,
    ) -> Verdict {
        let frame = Frame::parse(&decoded.psdu).ok();
        let Some(from) = frame
            .and_then(|it| self.sender(&it))
            .filter(|&from| from != to)
        else {
            return Verdict::Heard(level);
        };
        let added_db = match self.kind {
            EmulationKind::Channel => {
                let gain = f64::from(world.frame_gain(now, from, to).norm_sqr());
                let power_dbm = 10.0 * (gain * world.mean_power_mw(from, to)).log10();
                (f64::from(level.snr_db()) - (power_dbm - self.noise_dbm)).max(0.0)
            }
            _ => world.added_loss_db(from, to),
        };
        let weakened = Level {
            rssi_db: level.rssi_db - added_db as f32,
            ..level
        };
        let own = (self.curves.iter()).find(|(mbps, _)| (decoded.rate_mbps - mbps).abs() < 1e-6);
        let (_, curves) = own.unwrap_or(&self.curves[FrameRate::Shared(Rate::Data)]);
        let arrives = |level: Level| 1.0 - curves.loss(level.snr_db(), decoded.psdu.len());
        // It has already survived the real link.
        if added_db == 0.0 || self.rng.random::<f32>() * arrives(level) < arrives(weakened) {
            Verdict::Heard(weakened)
        } else if weakened.snr_db() >= self.detection_snr_db {
            Verdict::Garbled
        } else {
            Verdict::Unnoticed
        }
    }
}
