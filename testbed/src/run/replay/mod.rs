//! Running a recorded run through the stack again.
//!
//! Each node is replayed by itself, open loop: its recorded samples go through the modem, and the
//! frames through its MAC and router, at the moments and among the timers, carrier sense and
//! traffic of the original. What it sends is compared with what it sent then, and reaches nobody.

mod comparison;
mod player;
mod responder;

use std::fmt;
use std::path::Path;

use self::player::Player;
use crate::scenario::Scenario;
use crate::store::Error;
use crate::store::run_dir::RunDir;
use crate::types::{Event, Nanos, NodeId, seconds};

/// Makes a recording a test: panics at the first difference between the run in `directory` and its
/// replay, and shows it.
///
/// ```
/// hopbench_testbed::replay::assert_same("tests/recordings/dsr-ofdm");
/// ```
#[track_caller]
pub fn assert_same(directory: impl AsRef<Path>) {
    match Replay::open(&directory, &[]).and_then(|replay| replay.check()) {
        Ok(Outcome {
            difference: None, ..
        }) => {}
        Ok(Outcome {
            difference: Some(difference),
            ..
        }) => {
            panic!("{}: {difference}", directory.as_ref().display())
        }
        Err(error) => panic!("{error}"),
    }
}

/// A recorded run, and the settings to replay it with.
#[derive(Clone, Debug)]
pub struct Replay {
    run: RunDir,
    scenario: Scenario,
}

impl Replay {
    /// `overrides` are as in [`Scenario::open`], but only those that a node acts on by itself can
    /// be replayed: `routing`, most of `mac`, `seed`, and a shorter `duration`.
    pub fn open(directory: impl AsRef<Path>, overrides: &[(&str, &str)]) -> Result<Self, Error> {
        let run = RunDir::open(directory)?;
        for (key, _) in overrides {
            let table = key.split('.').next().unwrap_or_default();
            let is_free = ["routing", "mac", "seed", "duration"].contains(&table);
            if !is_free || ["mac", "mac.energy_threshold_db"].contains(key) {
                return Err(Error::Refused(format!(
                    "{key}: the recording has fixed this; a replay can change routing.*, mac.* \
                     other than carrier sense, seed and duration"
                )));
            }
        }
        let mut scenario = run.scenario(overrides)?;
        if scenario.has_own_routers {
            return Err(Error::Refused(format!(
                "{} was run with its program's own routers, which a replay cannot make: register \
                 their protocol and run it again, or choose another with routing.protocol",
                run.path().display()
            )));
        }
        tracing::info!(path = %run.path().display(), ?overrides, "opened a run to replay");
        scenario.restore_derived(run.usable_snr_db(), overrides);
        Ok(Self { run, scenario })
    }

    /// The original.
    pub fn run_dir(&self) -> &RunDir {
        &self.run
    }

    /// Replays up to the first difference.
    pub fn check(&self) -> Result<Outcome, Error> {
        Player::new(&self.run, &self.scenario, &mut |_| {})?.run(true)
    }

    /// Replays it all. `observer` gets what the nodes' MACs and routers do, each node's events in
    /// order. There is no oracle, so no route is called `valid`.
    pub fn run(&self, mut observer: impl FnMut(&Event)) -> Result<Outcome, Error> {
        Player::new(&self.run, &self.scenario, &mut observer)?.run(false)
    }
}

/// What a replay came to.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// How far it got.
    pub time_ns: Nanos,
    /// Frames that the modem found again in the recorded samples.
    pub frames_decoded: u64,
    /// Frames that were recorded, and that the modem did not find again.
    pub frames_missed: u64,
    /// Frames whose samples were not recorded. The MAC got them as the original had decoded them.
    pub frames_unrecorded: u64,
    /// Frames sent that were the same as the original's, to the bit and the nanosecond.
    pub frames_matched: u64,
    /// Decisions and other events that were the same.
    pub events_matched: u64,
    /// The earliest difference.
    pub difference: Option<Difference>,
    /// For each node, when it first sent something else than it had. What it hears from then on
    /// answers frames that it no longer sends.
    pub diverged_ns: Vec<Option<Nanos>>,
}

/// Where a replay parted from its original.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Difference {
    /// When.
    pub time_ns: Nanos,
    /// Where.
    pub node: NodeId,
    /// What happened in the original, in words.
    pub recorded: String,
    /// What happened in the replay.
    pub replayed: String,
}

impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "node {} differs at {:.9} s\n  recorded: {}\n  replayed: {}",
            self.node,
            seconds(self.time_ns),
            self.recorded,
            self.replayed
        )
    }
}
