//! A run on several computers. `docs/hosts.md` is its manual.
//!
//! Each host simulates the whole scenario with only its own nodes in it, and all start at one
//! instant. The controller's [`Simulation`](crate::Simulation) runs no node: it merges what the
//! hosts report, so to its caller the run looks like any other. The two talk over the standard
//! input and output of `ssh`, and nothing listens anywhere.

mod agent;
mod clock;
mod controller;
mod detail;
mod link;
mod protocol;
mod ssh;

pub use self::agent::serve;
pub(crate) use self::controller::Controller;
pub use self::link::silence;
pub(crate) use self::protocol::ToHost;

use crate::types::Nanos;

/// Hosts report at each multiple of this. It divides the interval of a run directory's samples.
pub(crate) const STEP: Nanos = 50_000_000;
