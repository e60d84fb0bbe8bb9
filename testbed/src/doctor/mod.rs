//! A check of a scenario's radios before a run, and the search for settings that make them work.

mod advice;
mod archive;
mod bench;
mod examination;
mod gains;
mod monitor;
mod network;
mod options;
mod probes;
mod report;
mod setup;
mod spectrum;
mod trials;

pub use self::archive::write_archive;
pub use self::examination::examine;
pub use self::options::{OptionReport, try_options};
pub use self::report::{Cause, Finding, LinkReport, MeasuredTiming, RadioReport, Report};
pub use self::setup::set_up;
