//! Studies: one scenario, run over a grid of settings and seeds. `docs/studies.md` has the format.
//!
//! This module serves the `hopbench` command. The files are the stable interface, not these types.

mod dimension;
mod fingerprint;
pub(crate) mod format;
mod grid;
mod open;
pub(crate) mod plan;
mod slurm;
pub(crate) mod store;
mod sweep;

use std::fmt::Display;
use std::path::Path;

pub use self::open::{Changes, Study};
pub use self::slurm::submit;
pub use self::sweep::{Finished, Shard, Sweep};
pub use crate::report::{Reported, report};

use crate::ScenarioError;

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
