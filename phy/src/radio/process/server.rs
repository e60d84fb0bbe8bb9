//! The process that holds one radio. It ends when its program does, or when the device is lost.

use std::fs::File;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::wire::{self, Request, Status, write_line};
use crate::radio::baseband::Source;
use crate::radio::soapy::{Claim, enumerate};
use crate::radio::worker::{self, Command};
use crate::radio::{Config, Counters, News, Radio, lock, open_here};

const REPORT_INTERVAL: Duration = Duration::from_millis(10);

/// Reports between which the radio's thread must have moved. They are counted and not timed, so
/// that a pause of the whole process is no fault.
const HANG_REPORTS: u32 = 500;

pub(in crate::radio) fn serve() -> io::Result<()> {
    let socket = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    // Fails for a terminal or a pipe: only `isolate` starts this process.
    socket.local_addr()?;
    let statuses = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    // Some drivers print.
    nix::unistd::dup2_stdout(io::stderr())?;
    // Ends whatever the program printed before.
    write_line(&statuses, &())?;

    let mut requests = BufReader::new(socket.try_clone()?);
    let (claim, config) = match wire::read_request(&mut requests) {
        Some(Request::Open { args, config }) => (Claim::granted(args), config),
        Some(Request::Search(args)) => {
            let found = enumerate(&args).map_or_else(Status::from, Status::Found);
            return write_line(&statuses, &found);
        }
        _ => return Ok(()),
    };
    let (radio, source) = match open_here(claim, &config) {
        Ok(opened) => opened,
        Err(error) => return write_line(&statuses, &Status::from(error)),
    };
    let radio = Arc::new(radio);
    let outcome = relay(&radio, source, (requests, socket), &statuses);
    worker::silence();
    outcome
}

fn relay(
    radio: &Arc<Radio>,
    source: Box<dyn Source>,
    (requests, socket): (BufReader<UnixStream>, UnixStream),
    statuses: &File,
) -> io::Result<()> {
    let mut config = radio.config();
    let opened = (radio.description().clone(), config.clone());
    write_line(statuses, &Status::Opened(opened.into()))?;
    let thread = |name: &str| std::thread::Builder::new().name(name.into());
    thread("samples").spawn(move || pass_samples(source, &socket))?;
    let commanded = Arc::clone(radio);
    let commands = thread("commands").spawn(move || pass_commands(requests, &commanded))?;

    let (mut polls, mut idle_reports) = (0, 0);
    while !commands.is_finished() && !worker::is_shut_down() {
        std::thread::sleep(REPORT_INTERVAL);
        let latest = radio.shared.polls.load(Ordering::Relaxed);
        idle_reports = if latest == polls { idle_reports + 1 } else { 0 };
        polls = latest;
        let hang = (idle_reports > HANG_REPORTS).then(|| News::Lost("its driver hangs".into()));
        let news = radio.poll_news().or(hang);
        report(radio, &mut config, statuses)?;
        if let Some(news) = news {
            let is_lost = matches!(news, News::Lost(_));
            write_line(statuses, &Status::News(news))?;
            if is_lost {
                break;
            }
        }
    }
    Ok(())
}

/// Reports what has changed since the last time, when the settings were `config`.
fn report(radio: &Radio, config: &mut Config, statuses: &File) -> io::Result<()> {
    let counted = std::mem::take(&mut *lock(&radio.shared.totals));
    if counted != Counters::default() {
        write_line(statuses, &Status::Counted(counted))?;
    }
    if *lock(&radio.shared.config) != *config {
        *config = radio.config();
        write_line(statuses, &Status::Configured(config.clone().into()))?;
    }
    Ok(())
}

fn pass_samples(mut source: Box<dyn Source>, socket: &UnixStream) {
    let (mut samples, mut octets) = (Vec::new(), Vec::new());
    while let Some(read) = source.read(&mut samples)
        && wire::write_read(socket, &read, &samples, &mut octets).is_ok()
    {}
}

fn pass_commands(mut requests: BufReader<UnixStream>, radio: &Radio) {
    crate::radio::priority::raise();
    while let Some(request) = wire::read_request(&mut requests) {
        match request {
            Request::Send { samples, at_ns } => {
                let mut burst = Vec::new();
                if wire::read_samples(&mut requests, samples, &mut burst).is_ok() {
                    radio.send(burst, wire::from_shared_ns(at_ns));
                }
            }
            Request::Gain(direction, stage, bits) => {
                radio.command(Command::Gain(direction, stage, f64::from_bits(bits)));
            }
            Request::Mute(muted) => radio.set_muted(muted),
            Request::Search(_) | Request::Open { .. } => return,
        }
    }
}
