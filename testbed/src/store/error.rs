//! Why a run's files cannot be written or read.

use std::fmt::Display;
use std::path::Path;

/// Why a run directory cannot be written or read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// What was asked for cannot be done, as when the directory holds an earlier run.
    #[error("{0}")]
    Refused(String),
    /// A file is missing, damaged, or of a newer version.
    #[error("{0}")]
    Unreadable(String),
    /// Writing failed, as on a full disk.
    #[error("{0}")]
    Unwritable(String),
}

impl Error {
    pub(crate) fn writing(path: &Path, error: impl Display) -> Self {
        Self::Unwritable(format!("cannot write {}: {error}", path.display()))
    }

    pub(crate) fn reading(path: &Path, error: impl Display) -> Self {
        Self::Unreadable(format!("cannot read {}: {error}", path.display()))
    }
}

pub(crate) fn check_version(path: &Path, version: u32, newest: u32) -> Result<(), Error> {
    match version <= newest {
        true => Ok(()),
        false => Err(Error::reading(
            path,
            format_args!(
                "it has format version {version}, and this hopbench reads up to {newest}; upgrade"
            ),
        )),
    }
}
