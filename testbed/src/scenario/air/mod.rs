//! Rough air: the echoes, flawed radios and interferers that the simulated media add.

pub(crate) mod flaws;
pub(crate) mod interferer;
pub(super) mod range;
pub(crate) mod recording;

use std::sync::Arc;

use hopbench_phy::channel::{Multipath, Profile};
use serde::{Deserialize, Serialize};

use self::flaws::Flaw;
use self::interferer::Interferer;
use super::ScenarioError;
use super::error::{require, within};
use super::modem::Modem;
use super::path_loss::SPEED_OF_LIGHT_MPS;
use super::settings::{FadingKind, MediumKind, PathLossKind, Settings};
use crate::types::NodeId;
use crate::types::streams::Stream;

const WALKING_MPS: f64 = 3.0 / 3.6;
const DRIVING_MPS: f64 = 50.0 / 3.6;

/// The largest Doppler shift that the delay line follows, as a share of the sample rate.
const MAX_DOPPLER: f64 = 1e-3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MultipathKind {
    None,
    /// An office, with a delay spread of 37 ns.
    IndoorA,
    /// An office, 99 ns.
    IndoorB,
    /// A street, 46 ns.
    PedestrianA,
    /// A street, 633 ns.
    PedestrianB,
    /// A road, 370 ns.
    VehicularA,
    /// A road, 4 µs.
    VehicularB,
}

impl MultipathKind {
    /// With the speed that it has by default.
    fn profile(self) -> Option<(Profile, f64)> {
        Some(match self {
            Self::None => return None,
            Self::IndoorA => (Profile::IndoorA, WALKING_MPS),
            Self::IndoorB => (Profile::IndoorB, WALKING_MPS),
            Self::PedestrianA => (Profile::PedestrianA, WALKING_MPS),
            Self::PedestrianB => (Profile::PedestrianB, WALKING_MPS),
            Self::VehicularA => (Profile::VehicularA, DRIVING_MPS),
            Self::VehicularB => (Profile::VehicularB, DRIVING_MPS),
        })
    }
}

/// The multipath of every link.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Echoes {
    profile: Profile,
    pub(crate) doppler_hz: f64,
}

impl Echoes {
    /// As for Rayleigh fading, one frame in 500 gains more.
    pub(crate) const HEADROOM: f64 = 6.25;

    /// A link's seed, which is the same in both directions.
    pub(crate) fn link_seed(run_seed: u64, [one, other]: [NodeId; 2]) -> u64 {
        let link = u64::from(one.min(other)) << 16 | u64::from(one.max(other));
        Stream::Multipath.seed(run_seed, link)
    }

    pub(crate) fn draw(&self, seed: u64) -> Multipath {
        Multipath::new(self.profile, self.doppler_hz, seed)
    }

    fn new(settings: &Settings, modem: &Modem) -> Result<Option<Self>, ScenarioError> {
        let channel = &settings.channel;
        let Some((profile, speed_mps)) = channel.multipath.profile() else {
            return Ok(None);
        };
        require(
            channel.fading == FadingKind::None,
            "channel.multipath",
            "fades by itself: leave channel.fading out",
        )?;
        let usual_hz = speed_mps * settings.phy.frequency_hz / SPEED_OF_LIGHT_MPS;
        let doppler_hz = channel.doppler_hz.unwrap_or(usual_hz);
        let max_hz = MAX_DOPPLER * modem.sample_rate_hz;
        within("channel.doppler_hz", doppler_hz, 0.0..=max_hz)?;
        Ok(Some(Self {
            profile,
            doppler_hz,
        }))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Air {
    pub(crate) echoes: Option<Echoes>,
    pub(crate) flaws: Vec<Flaw>,
    pub(crate) interferers: Arc<[Interferer]>,
    pub(super) warnings: Vec<String>,
}

impl Air {
    pub(super) fn new(
        settings: &Settings,
        modem: Option<&Modem>,
        nodes: usize,
        is_measured: bool,
    ) -> Result<Self, ScenarioError> {
        let mut air = Self::default();
        let has_echoes = settings.channel.multipath != MultipathKind::None;
        if settings.channel.doppler_hz.is_some() && !has_echoes {
            (air.warnings).push("channel.doppler_hz does nothing without channel.multipath".into());
        }
        let keys = [
            ("channel.multipath", has_echoes),
            ("flaw", !settings.flaw.is_empty()),
            ("interferer", !settings.interferer.is_empty()),
        ];
        let mut used = keys.into_iter().filter(|key| key.1).map(|key| key.0);
        let Some(modem) = modem else {
            let problem = "needs a waveform: choose the ofdm or the gfsk modem";
            return (used.next()).map_or(Ok(air), |key| Err(ScenarioError::at_key(key, problem)));
        };
        require(
            !(has_echoes && is_measured),
            "channel.multipath",
            "cannot go with measured links, which have faded already",
        )?;
        if settings.medium == MediumKind::Radio {
            (air.warnings).extend(used.map(|key| format!("{key} does nothing on radios")));
            return Ok(air);
        }
        air.echoes = Echoes::new(settings, modem)?;
        for (i, flaw) in settings.flaw.iter().enumerate() {
            (flaw.check(nodes, modem)).map_err(|error| error.under(format_args!("flaw.{i}")))?;
        }
        air.flaws.clone_from(&settings.flaw);
        let has_places = !is_measured && settings.channel.model != PathLossKind::Links;
        air.interferers = interferer::resolve(settings, modem, has_places, &mut air.warnings)?;
        Ok(air)
    }

    pub(crate) fn is_clean(&self) -> bool {
        self.echoes.is_none() && self.flaws.is_empty() && self.interferers.is_empty()
    }

    /// Which of `flaws` a node's radio has.
    pub(crate) fn flaw_of(&self, node: NodeId) -> Option<usize> {
        self.flaws.iter().rposition(|flaw| flaw.is_of(node))
    }

    pub(crate) fn has_carriers(&self) -> bool {
        self.interferers.iter().any(Interferer::is_carrier)
    }
}
