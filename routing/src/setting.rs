//! What the protocols' settings share.

use std::fmt::Display;
use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

/// Long enough to mean "never", and short enough that sums of timers cannot overflow.
const MAX_TIMER_S: f64 = 1e6;

/// Whose rules hold where ns-2 departs from a protocol's RFC, or makes a poor choice that the RFC
/// leaves open. The messages are the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Dialect {
    /// Those of ns-2.35, with which the published comparisons were made.
    Ns2,
    /// Those of the RFC, which lose fewer packets under load.
    Rfc,
}

/// A setting is out of range.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key} {problem}")]
#[non_exhaustive]
pub struct SettingError {
    /// The setting's name.
    pub key: &'static str,
    /// What is wrong with its value.
    pub problem: String,
}

impl SettingError {
    /// `problem` reads on from the key, as in `is 0, but must be at min 1`.
    pub fn new(key: &'static str, problem: impl Display) -> Self {
        let problem = problem.to_string();
        Self { key, problem }
    }
}

pub(crate) fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), SettingError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (min, max) = range.into_inner();
    let problem = format!("is {value}, but must be from {min} to {max}");
    Err(SettingError { key, problem })
}

/// A timer that must run, or the protocol would spin.
pub(crate) fn period(key: &'static str, seconds: f64) -> Result<(), SettingError> {
    within(key, seconds, 0.001..=MAX_TIMER_S)
}

/// A timer that zero turns off.
pub(crate) fn delay(key: &'static str, seconds: f64) -> Result<(), SettingError> {
    within(key, seconds, 0.0..=MAX_TIMER_S)
}
