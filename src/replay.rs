//! `hopbench replay`: a recording through the stack again.

use std::collections::BTreeMap;
use std::fmt::Write as _;
use std::io::{self, BufWriter, Write};
use std::path::PathBuf;
use std::time::Instant;

use hopbench_testbed::replay::{Outcome, Replay};
use hopbench_testbed::{Event, LinkState, Nanos, What};

use crate::failure::{Failure, note};
use crate::scenario::{self, Changes};

/// With more stale marks than this, only `--events` lists them all.
const MAX_MARKS_SHOWN: usize = 30;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A run directory that was made with --record
    dir: PathBuf,
    /// Stop at the first frame or decision that differs from the original, and exit with 1
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    changes: Changes,
    /// Print what the nodes do, one JSON object a line
    #[arg(long, conflicts_with = "check")]
    events: bool,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let replay = (args.changes).with_overrides(|overrides| Replay::open(&args.dir, overrides))?;
    if !replay.run_dir().is_finished() {
        note("warning: the run did not finish; replaying as much as it wrote");
    }
    let began = Instant::now();
    if args.events {
        return list_events(&replay);
    }
    if args.check {
        let outcome = replay.check()?;
        return match &outcome.difference {
            Some(difference) => Err(Failure::Failed(difference.to_string())),
            None => scenario::print(&(describe(&outcome, began) + "No difference\n")),
        };
    }
    let mut replayed = Tally::default();
    let outcome = replay.run(|event| replayed.add(event))?;
    let mut text = describe(&outcome, began);
    let mut recorded = Tally::default();
    for event in replay.run_dir().events()? {
        match event? {
            event if event.time_ns < outcome.time_ns => recorded.add(&event),
            _ => break,
        }
    }
    text += &compare(&recorded, &mut replayed, &outcome);
    scenario::print(&text)
}

fn list_events(replay: &Replay) -> Result<(), Failure> {
    let (mut out, mut written) = (BufWriter::new(io::stdout().lock()), Ok(()));
    replay.run(|event| {
        let mut line = serde_json::json!(event);
        // That is the oracle's verdict, and a replay has none.
        line.as_object_mut().map(|fields| fields.remove("valid"));
        if written.is_ok() {
            written = writeln!(out, "{line}");
        }
    })?;
    (written.and_then(|()| out.flush())).map_err(|error| Failure::writing("the output", error))
}

fn seconds(time: Nanos) -> f64 {
    time as f64 / 1e9
}

fn describe(outcome: &Outcome, began: Instant) -> String {
    let (time_s, wall_s) = (seconds(outcome.time_ns), began.elapsed().as_secs_f64());
    let mut heard = format!("{} decoded from samples", outcome.frames_decoded);
    for (count, words) in [
        (outcome.frames_missed, "no longer decode"),
        (
            outcome.frames_unrecorded,
            "taken from the log, their samples not recorded",
        ),
    ] {
        if count > 0 {
            let _ = write!(heard, ", {count} {words}");
        }
    }
    let (frames, events) = (outcome.frames_matched, outcome.events_matched);
    format!(
        "{:20}{time_s} s in {wall_s:.2} s\n{:20}{heard}\n{:20}{frames} frames sent, {events} events\n",
        "Replayed", "Frames heard", "As in the original"
    )
}

/// The decisions that are worth comparing at a glance.
#[derive(Default)]
struct Tally {
    counts: BTreeMap<&'static str, u64>,
    marks: Vec<Event>,
}

impl Tally {
    fn add(&mut self, event: &Event) {
        let name = match event.what {
            What::Marked { stale: true, .. } => "Marked stale",
            What::Marked { .. } => "Marked fresh",
            What::Link { state, .. } => match state {
                LinkState::Weak => "Links found weak",
                LinkState::Broken => "Links found broken",
                LinkState::Good => return,
            },
            What::Requested { .. } => "Route requests",
            What::Rerouted { .. } => "Routes changed",
            What::Salvaged { .. } => "Packets salvaged",
            What::Transmitted { .. } => "Frames sent",
            _ => return,
        };
        *self.counts.entry(name).or_default() += 1;
        if matches!(event.what, What::Marked { .. }) {
            self.marks.push(event.clone());
        }
    }
}

fn compare(recorded: &Tally, replayed: &mut Tally, outcome: &Outcome) -> String {
    let mut text = format!("\n{:20}{:>10}{:>10}\n", "", "original", "replay");
    let mut names = recorded.counts.clone();
    names.extend(&replayed.counts);
    for name in names.into_keys() {
        let [before, after] =
            [recorded, replayed].map(|tally| tally.counts.get(name).unwrap_or(&0));
        let _ = writeln!(text, "{name:20}{before:10}{after:10}");
    }
    replayed.marks.sort_by_key(|event| event.time_ns);
    text += if replayed.marks.is_empty() { "" } else { "\n" };
    for event in replayed.marks.iter().take(MAX_MARKS_SHOWN) {
        if let What::Marked {
            neighbor, stale, ..
        } = event.what
        {
            let (time_s, state) = (
                seconds(event.time_ns),
                if stale { "stale" } else { "fresh" },
            );
            let node = event.node;
            let _ = writeln!(
                text,
                "{time_s:10.3} s  node {node} marks routes by {neighbor} {state}"
            );
        }
    }
    if let Some(more @ 1..) = replayed.marks.len().checked_sub(MAX_MARKS_SHOWN) {
        let _ = writeln!(text, "and {more} more; --events lists them");
    }
    let Some(difference) = &outcome.difference else {
        return text + "\nNo difference\n";
    };
    let _ = writeln!(text, "\nFirst, {difference}");
    let diverged = (0..).zip(&outcome.diverged_ns);
    let diverged = diverged
        .filter_map(|(node, time)| Some(format!("node {node} from {:.3} s", seconds((*time)?))));
    let diverged: Vec<_> = diverged.collect();
    if !diverged.is_empty() {
        let _ = writeln!(
            text,
            "These send other frames than they did: {}.\nThey still hear the original's \
             neighbours, so from then on trust their links and marks, but not their routes.",
            diverged.join(", ")
        );
    }
    text
}
