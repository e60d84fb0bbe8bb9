//! Range checks that the protocols' settings share.

use std::fmt::Display;
use std::ops::RangeInclusive;

/// Long enough to mean "never", and short enough that sums of timers cannot overflow.
const LONGEST_TIMER_S: f64 = 1e6;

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

pub(crate) fn within<T: PartialOrd + Display>(
    key: &'static str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), SettingError> {
    if range.contains(&value) {
        return Ok(());
    }
    let (least, most) = range.into_inner();
    let problem = format!("is {value}, but must be from {least} to {most}");
    Err(SettingError { key, problem })
}

/// A timer that must run, or the protocol would spin.
pub(crate) fn period(key: &'static str, seconds: f64) -> Result<(), SettingError> {
    within(key, seconds, 0.001..=LONGEST_TIMER_S)
}

/// A timer that zero turns off.
pub(crate) fn delay(key: &'static str, seconds: f64) -> Result<(), SettingError> {
    within(key, seconds, 0.0..=LONGEST_TIMER_S)
}
