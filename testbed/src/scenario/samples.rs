//! The numbers that a receiver's samples are held in.

use serde::{Deserialize, Serialize};

use super::ScenarioError;
use super::error::require;
use super::settings::{MediumKind, Settings};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum SampleFormat {
    /// Eight bits each for I and Q, after an ideal gain control. Only on `iq`, where it is the
    /// default.
    Ci8,
    /// Sixteen bits. This is the default on radios.
    Ci16,
    /// Floating point.
    Cf32,
}

impl SampleFormat {
    pub(crate) const ALL: [Self; 3] = [Self::Ci8, Self::Ci16, Self::Cf32];

    /// The default is not spelled out in a stored scenario, which may be run on another medium.
    pub(crate) fn of(settings: &Settings) -> Self {
        settings.phy.sample_format.unwrap_or(match settings.medium {
            MediumKind::Radio => Self::Ci16,
            _ => Self::Ci8,
        })
    }

    pub(super) fn check(settings: &Settings) -> Result<(), ScenarioError> {
        require(
            settings.medium != MediumKind::Radio || Self::of(settings) != Self::Ci8,
            "phy.sample_format",
            "must be ci16 or cf32 on radios, whose filtered samples have more than eight bits",
        )
    }

    /// Its name in SigMF.
    pub(crate) fn datatype(self) -> &'static str {
        match self {
            Self::Ci8 => "ci8",
            Self::Ci16 => "ci16_le",
            Self::Cf32 => "cf32_le",
        }
    }

    pub(crate) fn octets(self) -> usize {
        match self {
            Self::Ci8 => 2,
            Self::Ci16 => 4,
            Self::Cf32 => 8,
        }
    }

    pub(crate) fn max_integer(self) -> Option<f32> {
        match self {
            Self::Ci8 => Some(i8::MAX.into()),
            Self::Ci16 => Some(i16::MAX.into()),
            Self::Cf32 => None,
        }
    }
}
