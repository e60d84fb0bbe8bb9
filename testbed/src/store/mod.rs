//! The record of a run, all of it fed by the engine's events and the nodes' tape: metrics, the run
//! directory, captures, and recordings of samples.

pub mod capture;
mod error;
mod log;
pub(crate) mod metrics;
mod record;
pub mod recording;
pub mod run_dir;
mod update;

pub use self::error::Error;
pub(crate) use self::error::check_version;
pub(crate) use self::record::{Feed, Record};
pub use self::update::{Phase, Update};
