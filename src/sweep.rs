//! `hopbench sweep` and `hopbench report`.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use clap::builder::RangedU64ValueParser;
use hopbench_study::{self as study, Changes, Finished, Reported, Shard, Study, Sweep};
use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::failure::{Failure, note};
use crate::scenario::{parse_setting, print};

/// Where there is no terminal for a bar, progress is a line this often.
const LOG_PERIOD: Duration = Duration::from_secs(10);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    #[arg(help = help())]
    study: PathBuf,
    /// Where runs and the report go. Runs that are already there are not made again
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Take the study's short form
    #[arg(long)]
    quick: bool,
    /// Run seeds 1 to N, in place of the study's
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: Option<u64>,
    /// Change a setting in every run, as in duration=100
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String)>,
    /// Give one of the study's dimensions other values, or only some of its cases
    #[arg(long, value_name = "NAME=A,B", value_parser = parse_setting)]
    vary: Vec<(String, String)>,
    /// Run only this experiment of the study; may be repeated
    #[arg(long, value_name = "NAME")]
    experiment: Vec<String>,
    /// Runs at a time [default: one for each core, and one in a Slurm task]
    #[arg(long, value_name = "N", value_parser = count_up_to(1024))]
    jobs: Option<usize>,
    /// Count a run as failed once it has taken this long
    #[arg(long, value_name = "SECONDS", value_parser = parse_timeout)]
    timeout: Option<Duration>,
    /// Check the study and count its runs, but make none
    #[arg(long, conflicts_with = "slurm")]
    dry_run: bool,
    /// Make only the Ith of N equal shares of the runs, counted from 1
    #[arg(long, value_name = "I/N", conflicts_with = "slurm")]
    shard: Option<Shard>,
    /// Submit the sweep to Slurm as a job array, with a job for the report
    #[arg(long)]
    slurm: bool,
    /// The most tasks in that array
    #[arg(long, value_name = "N", default_value_t = 100, requires = "slurm", value_parser = count_up_to(100_000))]
    tasks: usize,
    /// Arguments for sbatch, as in -- --partition=short --time=30
    #[arg(last = true, value_name = "SBATCH_ARGS", requires = "slurm")]
    sbatch: Vec<String>,
}

#[derive(Debug, clap::Args)]
pub(crate) struct ReportArgs {
    /// The directory of a sweep or of a run
    #[arg(value_name = "DIR")]
    pub(crate) directory: PathBuf,
}

fn help() -> String {
    let names: Vec<_> = Study::built_in().iter().map(|(name, _)| *name).collect();
    format!("A TOML file, or a built-in study: {}", names.join(", "))
}

fn count_up_to(max: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=max)
}

fn parse_timeout(text: &str) -> Result<Duration, &'static str> {
    (text.parse().ok())
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
        .filter(|timeout| !timeout.is_zero())
        .ok_or("expected a number of seconds above zero")
}

impl From<study::Error> for Failure {
    fn from(error: study::Error) -> Self {
        match error {
            study::Error::BadInput(message) => Self::BadInput(message),
            study::Error::Failed(message) => Self::Failed(message),
        }
    }
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    let changes = Changes {
        quick: args.quick,
        seeds: args.seeds,
        set: args.set.clone(),
        vary: args.vary.clone(),
        experiments: args.experiment.clone(),
    };
    let study = Study::open(&args.study, &changes)?;
    let sweep = Sweep::new(study, &args.out, args.shard.unwrap_or(Shard::ALL))?;
    let (runs, pending) = (sweep.runs(), sweep.pending());
    let count = format!("{runs} runs: {} done, {pending} to make", runs - pending);
    if args.dry_run {
        return print(&(count + "\n"));
    }
    note(count);

    let jobs = args.jobs.and_then(NonZeroUsize::new);
    if args.slurm && pending > 0 {
        let tasks = NonZeroUsize::new(args.tasks).unwrap_or(NonZeroUsize::MIN);
        let jobs = jobs.unwrap_or(NonZeroUsize::MIN);
        let [array, report] = study::submit(&sweep, tasks, jobs, args.timeout, &args.sbatch)?;
        return print(&format!(
            "Submitted job array {array}. Job {report} will then write the report in {}.\n",
            args.out.display()
        ));
    }
    let cores = std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN);
    let mut progress = Progress::new(pending);
    let outcome = sweep.run(jobs.unwrap_or(cores), args.timeout, |run| {
        progress.add(&run)
    });
    progress.bar.finish_and_clear();
    outcome?;
    if args.shard.is_none() {
        return report(&args.out);
    }
    // A shard's exit status speaks of its own runs alone.
    match sweep.is_whole() {
        true => print(&format!("{}\n", study::report(&args.out)?.page.display()))?,
        false => note("This shard is done. `hopbench report` will merge it with the others."),
    }
    match progress.failed {
        0 => Ok(()),
        failed => Err(Failure::Failed(format!("{failed} of {runs} runs failed"))),
    }
}

pub(crate) fn report(directory: &Path) -> Result<(), Failure> {
    let Reported {
        page,
        runs,
        failed,
        missing,
        foreign_runs,
    } = study::report(directory)?;
    print(&format!("{}\n", page.display()))?;
    if failed + missing == 0 {
        return Ok(());
    }
    let mut message = format!(
        "the report is incomplete: of {runs} runs, {failed} failed and {missing} are not yet \
         made; the same sweep again makes only those"
    );
    if missing > 0 && foreign_runs > 0 {
        message +=
            &format!(" ({foreign_runs} stored runs are of another study or build of hopbench)");
    }
    Err(Failure::Failed(message))
}

struct Progress {
    bar: ProgressBar,
    total: usize,
    failed: usize,
    logged: Instant,
}

impl Progress {
    fn new(total: usize) -> Self {
        let style = ProgressStyle::with_template("{wide_bar} {pos}/{len} runs{msg}");
        let bar = ProgressBar::new(total as u64).with_style(style.expect("the template is valid"));
        bar.tick();
        Self {
            bar,
            total,
            failed: 0,
            logged: Instant::now(),
        }
    }

    fn add(&mut self, finished: &Finished) {
        if let Some(reason) = &finished.failure {
            self.failed += 1;
            (self.bar).suspend(|| note(format_args!("failed: {}: {reason}", finished.run)));
        }
        self.bar.inc(1);
        // Runs differ too much for the bar's own estimate, which follows the latest few.
        let (done, total) = (self.bar.position(), self.total as u64);
        let left = (self.bar.elapsed()).mul_f64((total - done) as f64 / done as f64);
        let left = format!(", about {} left", HumanDuration(left));
        if self.bar.is_hidden() && done < total && self.logged.elapsed() >= LOG_PERIOD {
            self.logged = Instant::now();
            note(format_args!("{done}/{total} runs{left}"));
        }
        self.bar.set_message(left);
    }
}
