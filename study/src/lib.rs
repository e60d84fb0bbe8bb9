//! Studies, which run one scenario over a grid of settings and seeds, and their reports.
//! `docs/studies.md` has the format.
//!
//! This crate serves the `hopbench` command and its console. The files are the stable interface,
//! and these types are not.
#![doc(hidden)]

// The layers, from the top. Each uses only those in later paragraphs, which a test checks.

#[cfg(test)]
mod schema;
mod slurm;

mod sweep;

mod open;
mod report;

mod grid;
mod store;

mod dimension;

mod plan;

mod changes;
mod error;
mod fingerprint;
mod format;
mod measures;

pub use changes::Changes;
pub use error::Error;
pub use open::Study;
pub use report::{Reported, report};
pub use slurm::submit;
pub use sweep::{Finished, Shard, Sweep};
