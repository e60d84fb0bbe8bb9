//! `hopbench capture`: a node's pcapng as a stream, for as long as its run goes.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::thread::sleep;
use std::time::{Duration, Instant};

use hopbench_testbed::NodeId;
use hopbench_testbed::run_dir::RunDir;

use crate::failure::{Failure, note};
use crate::files::Output;

const POLL: Duration = Duration::from_millis(50);

/// A run that was started at the same moment may still be opening its radios.
const START_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Debug, clap::Args)]
#[command(after_help = "Example: hopbench capture DIR --node 1 | wireshark -k -i -")]
pub(crate) struct Args {
    /// The run directory. If it is not there yet, it is waited for for 15 s
    dir: PathBuf,
    /// Whose frames, sent and received
    #[arg(long, value_name = "N", default_value_t = 0)]
    node: NodeId,
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let Output { mut sink, name } = Output::create(Path::new("-"), &args.dir)?;
    let began = Instant::now();
    let is_ready = || RunDir::open(&args.dir).is_ok_and(|run| run.summary().is_ok());
    let may_come = || !args.dir.exists() || RunDir::exists(&args.dir) || is_empty(&args.dir);
    if !args.dir.exists() {
        note(format_args!("Waiting for a run in {}", args.dir.display()));
    }
    while !is_ready() && may_come() && began.elapsed() < START_TIMEOUT {
        sleep(POLL);
    }
    let run = RunDir::open(&args.dir)?;
    if usize::from(args.node) >= run.nodes() {
        let problem = format!("the run has {} nodes, numbered from 0", run.nodes());
        return Err(Failure::BadInput(problem));
    }
    let path = run.capture(args.node);
    let mut file = File::open(&path)
        .map_err(|error| Failure::BadInput(format!("cannot open {}: {error}", path.display())))?;
    loop {
        // Asked first, so that the last frames are not missed.
        let is_growing = run.is_growing();
        (io::copy(&mut file, &mut sink).and_then(|_| sink.flush()))
            .map_err(|error| Failure::writing(&name, error))?;
        if !is_growing {
            return Ok(());
        }
        sleep(POLL);
    }
}

fn is_empty(directory: &Path) -> bool {
    (directory.read_dir()).is_ok_and(|mut entries| entries.next().is_none())
}
