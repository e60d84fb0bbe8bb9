//! What is wrong with a scenario, and where.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

/// A fault in a scenario, in a file that it names, or in a command.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ScenarioError {
    /// The file or built-in scenario, if the fault is written in one.
    pub file: Option<String>,
    /// The line there, counted from 1.
    pub line: Option<usize>,
    /// The setting, such as `traffic.flow.0.source`.
    pub key: Option<String>,
    /// The cause.
    pub problem: String,
}

impl ScenarioError {
    #[doc(hidden)]
    pub fn at_key(key: impl Display, problem: impl Display) -> Self {
        Self {
            file: None,
            line: None,
            key: Some(key.to_string()),
            problem: problem.to_string(),
        }
    }

    pub(crate) fn in_file(file: impl Display, line: Option<usize>, problem: impl Display) -> Self {
        Self {
            file: Some(file.to_string()),
            line,
            key: None,
            problem: problem.to_string(),
        }
    }

    /// The same fault, for a key inside the table `parent`.
    #[doc(hidden)]
    pub fn under(self, parent: impl Display) -> Self {
        self.prefixed(format_args!("{parent}."))
    }

    #[doc(hidden)]
    pub fn prefixed(mut self, prefix: impl Display) -> Self {
        self.key = self.key.map(|key| format!("{prefix}{key}"));
        self
    }
}

impl Display for ScenarioError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.file, self.line) {
            (Some(file), Some(line)) => write!(f, "{file}:{line}: ")?,
            (Some(file), None) => write!(f, "{file}: ")?,
            (None, _) => {}
        }
        if let Some(key) = &self.key {
            write!(f, "{key}: ")?;
        }
        f.write_str(&self.problem)
    }
}

impl std::error::Error for ScenarioError {}

/// NaN is within no range.
pub fn within<T: PartialOrd + Display>(
    key: &str,
    value: T,
    range: RangeInclusive<T>,
) -> Result<(), ScenarioError> {
    let (min, max) = (range.start(), range.end());
    require(
        range.contains(&value),
        key,
        format_args!("is {value}, but must be from {min} to {max}"),
    )
}

/// A fault in `key`, unless the condition holds.
pub fn require(holds: bool, key: &str, problem: impl Display) -> Result<(), ScenarioError> {
    if holds {
        Ok(())
    } else {
        Err(ScenarioError::at_key(key, problem))
    }
}
