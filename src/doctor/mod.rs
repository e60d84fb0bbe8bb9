//! `hopbench doctor`: measures the radios, and says what to change.

mod system;
mod text;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use hopbench_testbed::Scenario;
use hopbench_testbed::doctor::{self, LinkReport, RadioReport, Report};

use crate::failure::{Failure, note};
use crate::{devices, guard, scenario};

/// Where the ready scenarios are, and one in an RTL-SDR's range. They serve only for listening.
const FREQUENCY: &str = "phy.frequency_hz = 2478e6\n";
const LOW_FREQUENCY: &str = "phy.frequency_hz = 915e6\n";

/// What a written scenario does, unless the user's own was its start.
const PING: &str = "[[traffic.flow]]\nkind = 'ping'\nstart_s = 1\ninterval_s = 1\npayload_octets = 56\nsource = 0\n";

const HEADING: &str = "# Written by `hopbench doctor`. The gains suit the radios as they were then placed or cabled:\n\
    # with less loss between them, they may be too much.\n";

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A scenario on radios. Without it: every HackRF, B200, LimeSDR and bladeRF on USB, or else every RTL-SDR. Links are measured only with
    /// a frequency and radio.transmit=true
    scenario: Option<PathBuf>,
    #[command(flatten)]
    changes: scenario::Changes,
    /// Listen for this long before any frame is sent
    #[arg(long, value_name = "SECONDS", default_value = "2", value_parser = parse_span)]
    listen: Duration,
    /// Also try every HackRF at 20 MS/s and primed, and measure what each gains
    #[arg(long)]
    options: bool,
    /// Find gains, ports, clock errors and timing that work, and write a new scenario with them.
    /// The radios start from their least power
    #[arg(long, value_name = "FILE")]
    write: Option<PathBuf>,
    /// Write versions, devices, measurements and a short recording to a new SigMF archive, such as
    /// bench.sigmf, to attach to a bug report
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,
}

fn parse_span(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().filter(|s| (0.5..=30.0).contains(s));
    seconds
        .map(Duration::from_secs_f64)
        .ok_or("expected 0.5 to 30")
}

pub(crate) fn run(args: &Args) -> Result<(), Failure> {
    args.write
        .iter()
        .chain(&args.report)
        .try_for_each(|path| check_new(path))?;
    if args.write.is_some() && args.write == args.report {
        return Err(Failure::BadInput(
            "--write and --report need a file each".into(),
        ));
    }
    guard::install(guard::Then::Exit);
    let mut scenario = None;
    let outcome = measure(args, &mut scenario);
    guard::check()?;
    // Radios that do not even open are what a report is most needed for.
    if let Some(path) = &args.report {
        let outcome = outcome.as_ref().map_err(Failure::message);
        create(path, |file| {
            doctor::write_archive(file, &system::describe(), scenario.as_ref(), outcome)
        })?;
    }
    let report = outcome?;
    scenario::print(&match args.json {
        true => serde_json::to_string(&report).expect("every key is a name") + "\n",
        false => text::describe(&report, args.write.is_some()),
    })?;
    let Some((path, scenario)) = args.write.as_ref().zip(scenario) else {
        return Ok(());
    };
    if lacks_a_link(&report) {
        let path = path.display();
        return Err(Failure::Failed(format!(
            "no link works, so {path} was not written"
        )));
    }
    create(path, |mut file| {
        write!(file, "{HEADING}{}", scenario.text()).and_then(|()| file.flush())
    })
}

/// Whether radios may send, but no pair works in each way that was tried.
fn lacks_a_link(report: &Report) -> bool {
    let may_send = |radio: &RadioReport| !radio.description.tx_stages.is_empty();
    let works = |link: &LinkReport| {
        let mut ways = (report.links.iter())
            .filter(|it| [(link.from, link.to), (link.to, link.from)].contains(&(it.from, it.to)));
        ways.all(|it| it.received > 0)
    };
    report.radios.len() > 1 && report.radios.iter().any(may_send) && !report.links.iter().any(works)
}

/// Leaves the latest scenario that it got in `examined`.
fn measure(args: &Args, examined: &mut Option<Scenario>) -> Result<Report, Failure> {
    let scenario = examined.insert(match &args.scenario {
        Some(path) => args.changes.open(path)?,
        None => all_plugged_in(&args.changes)?,
    });
    scenario::warn(scenario);
    let mut report;
    match args.write {
        Some(_) => (*scenario, report) = doctor::set_up(scenario, args.listen, |step| note(step))?,
        None => report = doctor::examine(scenario, args.listen)?,
    }
    if args.options {
        report.options = doctor::try_options(scenario, &report)?;
    }
    Ok(report)
}

/// So that a mistake in a name shows before the measuring, and not after it.
fn check_new(path: &Path) -> Result<(), Failure> {
    let parent = path
        .parent()
        .filter(|parent| !parent.as_os_str().is_empty());
    let problem = match parent.is_none_or(Path::is_dir) {
        false => "its directory does not exist",
        true if path.symlink_metadata().is_ok() => {
            "it exists, and is never overwritten: name a new file"
        }
        true => return Ok(()),
    };
    Err(Failure::BadInput(format!("{}: {problem}", path.display())))
}

fn create(
    path: &Path,
    write: impl FnOnce(BufWriter<File>) -> io::Result<()>,
) -> Result<(), Failure> {
    (File::create_new(path).and_then(|file| write(BufWriter::new(file))))
        .map_err(|error| Failure::writing(path.display(), error))?;
    note(format_args!("Wrote {}", path.display()));
    Ok(())
}

fn all_plugged_in(changes: &scenario::Changes) -> Result<Scenario, Failure> {
    let (mut found, mut usual, mut extra) = (devices::find(&devices::TRANSCEIVERS)?, FREQUENCY, "");
    if found.is_empty() {
        (found, usual, extra) = (
            devices::find(&devices::RECEIVERS)?,
            LOW_FREQUENCY,
            "listen_only = true\n",
        );
    }
    if found.is_empty() {
        return Err(Failure::Failed(devices::none_found()));
    }
    let nodes = found
        .iter()
        .map(|one| format!("[[radio.node]]\n{}\n{extra}", devices::line(one)));
    let mut tables: String = nodes.collect();
    if let last @ 1.. = found.len() - 1 {
        tables += &format!("{PING}destination = {last}\n");
    }
    changes.with_overrides(|overrides| {
        let may_transmit = |(key, _): &(&str, &str)| ["radio", "radio.transmit"].contains(key);
        let frequency = if overrides.iter().any(may_transmit) {
            ""
        } else {
            usual
        };
        Scenario::parse(
            &format!("duration = 60\nmedium = 'radio'\n{frequency}{tables}"),
            overrides,
        )
        .map_err(|mut error| {
            // The user has no such file to look in.
            (error.file, error.line) = (None, None);
            Failure::BadInput(error.to_string())
        })
    })
}
