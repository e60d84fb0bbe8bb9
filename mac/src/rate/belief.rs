//! What delivery has taught about a link, beyond its level.
//!
//! The level is measured on the way back. Our frames may fare better or worse than it says, by an
//! *offset*: the powers and the noise floors may differ, and echoes or a radio's flaws cost
//! something. Frames are also lost to collisions, which no slower rate would cure. Bayes' rule keeps
//! the odds of each offset together with each share of such losses, and so tells the two apart.

/// The offsets are whole decibels, from this one on.
const FIRST_OFFSET_DB: f32 = -24.0;
const OFFSETS: usize = 41;

/// At first, the odds of an offset fall e-fold with this much of it, but for this share, which is
/// spread over all.
const USUAL_OFFSET_DB: f32 = 0.7;
const UNUSUAL_SHARE: f32 = 0.03;

/// Shares of frames that are lost at any rate, each with its odds at first.
const COLLISIONS: [(f32, f32); 3] = [(0.01, 0.6), (0.15, 0.25), (0.45, 0.15)];

/// Each outcome takes the odds this far back to the first ones, since links change.
const FORGETTING: f32 = 0.003;

/// At a known level, the odds that a frame arrives grow e-fold with this much more of it.
const STEEPNESS_DB: f32 = 0.35;

/// What each decibel of the level's deviation adds to that. A logistic distribution would have 0.55,
/// but deep fades are commoner, and go unheard.
const SCALE_PER_DEVIATION: f32 = 0.9;

/// Where a frame stands, by the level alone.
#[derive(Clone, Copy, Debug)]
pub(super) struct Prospect {
    /// How far the level should be above that at which half of such frames arrive.
    pub(super) margin_db: f32,
    pub(super) deviation_db: f32,
}

impl Prospect {
    /// The chance that it survives the noise, at each offset.
    fn chances(self) -> [f32; OFFSETS] {
        let scatter_db = SCALE_PER_DEVIATION * self.deviation_db;
        let scale_db = (STEEPNESS_DB * STEEPNESS_DB + scatter_db * scatter_db).sqrt();
        let exponent = -f64::from((self.margin_db + FIRST_OFFSET_DB) / scale_db);
        let (mut against, fall) = (
            libm::exp(exponent.min(700.0)),
            libm::exp(f64::from(-1.0 / scale_db)),
        );
        std::array::from_fn(|_| {
            let chance = 1.0 / (1.0 + against);
            against *= fall;
            // Nothing is certain, or one outcome could leave no odds at all.
            chance.max(1e-4) as f32
        })
    }
}

type Odds = [[f32; OFFSETS]; COLLISIONS.len()];

static FIRST_ODDS: std::sync::LazyLock<Odds> = std::sync::LazyLock::new(|| {
    let usual: [f32; OFFSETS] =
        std::array::from_fn(|i| libm::expf(-(FIRST_OFFSET_DB + i as f32).abs() / USUAL_OFFSET_DB));
    let sum: f32 = usual.iter().sum();
    let offsets = usual.map(|it| (1.0 - UNUSUAL_SHARE) * it / sum + UNUSUAL_SHARE / OFFSETS as f32);
    COLLISIONS.map(|(_, odds)| offsets.map(|it| it * odds))
});

/// They add up to 1.
#[derive(Debug)]
pub(super) struct Belief(Odds);

impl Belief {
    pub(super) fn new() -> Self {
        Self(*FIRST_ODDS)
    }

    /// The chance that the frame arrives.
    pub(super) fn delivery(&self, prospect: Prospect) -> f32 {
        let chances = prospect.chances();
        let row = |(odds, (lost, _)): (&[f32; OFFSETS], (f32, f32))| {
            (1.0 - lost) * odds.iter().zip(chances).map(|(a, b)| a * b).sum::<f32>()
        };
        self.0.iter().zip(COLLISIONS).map(row).sum()
    }

    pub(super) fn learn(&mut self, prospect: Prospect, has_arrived: bool) {
        let chances = prospect.chances();
        for (row, (lost, _)) in self.0.iter_mut().zip(COLLISIONS) {
            for (odds, chance) in row.iter_mut().zip(chances) {
                let delivery = (1.0 - lost) * chance;
                *odds *= if has_arrived {
                    delivery
                } else {
                    1.0 - delivery
                };
            }
        }
        let kept = (1.0 - FORGETTING) / self.0.as_flattened().iter().sum::<f32>();
        for (odds, first) in (self.0.as_flattened_mut().iter_mut()).zip(FIRST_ODDS.as_flattened()) {
            *odds = kept * *odds + FORGETTING * first;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(margin_db: f32) -> Prospect {
        Prospect {
            margin_db,
            deviation_db: 0.0,
        }
    }

    #[test]
    fn losses_at_every_margin_are_collisions_and_at_one_an_offset() {
        let (mut colliding, mut offset) = (Belief::new(), Belief::new());
        for i in 0..60 {
            let margin_db = [5.0, 15.0][i % 2];
            colliding.learn(at(margin_db), i % 5 > 1);
            offset.learn(at(margin_db), margin_db > 10.0);
        }
        let ratio = |belief: &Belief| belief.delivery(at(5.0)) / belief.delivery(at(15.0));
        assert!(ratio(&colliding) > 0.95, "{}", ratio(&colliding));
        assert!(ratio(&offset) < 0.05, "{}", ratio(&offset));
    }
}
