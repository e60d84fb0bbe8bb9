//! Why a sweep or a report stopped.

use std::fmt::Display;
use std::path::Path;

use hopbench_testbed::ScenarioError;

/// Why a sweep or a report stopped.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The study, an argument or the directory is at fault.
    #[error("{0}")]
    BadInput(String),
    /// The work could not be done.
    #[error("{0}")]
    Failed(String),
}

impl Error {
    pub(crate) fn in_file(path: &Path, problem: impl Display) -> Self {
        Self::BadInput(format!("{}: {problem}", path.display()))
    }

    pub(crate) fn writing(path: &Path, error: impl Display) -> Self {
        Self::Failed(format!("cannot write {}: {error}", path.display()))
    }
}

impl From<ScenarioError> for Error {
    fn from(error: ScenarioError) -> Self {
        Self::BadInput(error.to_string())
    }
}
