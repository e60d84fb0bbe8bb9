//! A host's side of a run.

use std::fs::{self, File};
use std::io::{self, BufReader, Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};

use super::protocol::{self, FromHost, GREETING, PIECE_OCTETS, Report, ToHost, VERSION};
use super::{STEP, clock};
use crate::engine::Engine;
use crate::medium::RadioError;
use crate::run::local::Local;
use crate::run::simulation::Simulation;
use crate::scenario::{Scenario, ScenarioError};
use crate::store::run_dir;
use crate::types::{Event, Nanos, NodeId, What};

/// The run's time between looks at the controller's orders.
const SLICE: Nanos = 10_000_000;

/// The most that a correction moves the clock in a slice, so that no MAC notices.
const MAX_SLEW: Nanos = 5_000;

/// A minute's reports. A controller that is further behind is taken to be gone.
const BACKLOG: usize = 1200;

/// The controller pings each second. A host that is not running leaves after this long without.
const SILENCE: Duration = Duration::from_secs(30);

const WATCH: Duration = Duration::from_millis(50);

enum Outgoing {
    Message(FromHost),
    Files(Option<PathBuf>),
}

/// Runs nodes for the controller at the other end of `input` and `output`, until their run is over
/// or `is_interrupted`. If the controller is lost, they run on to the scenario's end and keep their
/// log. It is all that `hopbench node` does.
pub fn serve(
    input: impl Read + Send + 'static,
    mut output: impl Write + Send + 'static,
    is_interrupted: impl Fn() -> bool,
) -> io::Result<()> {
    // A login script's last line may lack its end.
    writeln!(output, "\n{GREETING}{VERSION}")?;
    output.flush()?;
    let ((outgoing, to_write), (received, orders)) = (bounded(BACKLOG), bounded(BACKLOG));
    let pongs = outgoing.clone();
    std::thread::Builder::new().spawn(move || write(output, &to_write))?;
    std::thread::Builder::new().spawn(move || read(input, &received, &pongs))?;
    let mut line = Connection {
        outgoing: Some(outgoing),
        orders,
        is_interrupted: &is_interrupted,
    };

    let mut order = line.wait();
    while matches!(order, Some(ToHost::Ping { .. })) {
        order = line.wait();
    }
    let Some(ToHost::Open {
        name,
        scenario,
        nodes,
        parent,
    }) = order
    else {
        return Err(io::Error::other(
            "no scenario came; `hopbench run` starts this command by itself, through ssh",
        ));
    };
    let (directory, fault) = match Agent::open(name, &scenario, nodes, parent) {
        Ok(agent) => agent.run(&mut line),
        Err(error) => {
            let is_setting = matches!(error, RadioError::Setting(_));
            let (RadioError::Setting(error) | RadioError::Unavailable(error)) = error;
            let (key, problem) = (error.key.clone(), error.problem.clone());
            line.tell(FromHost::Refused {
                is_setting,
                key,
                problem,
            });
            (None, Some(error.to_string()))
        }
    };
    // The controller hangs up once it has all. That holds after an interruption too.
    line.is_interrupted = &|| false;
    while let Some(order) = line.wait() {
        if matches!(order, ToHost::Fetch) {
            line.send(Outgoing::Files(directory.clone()));
        }
    }
    fault.map_or(Ok(()), |fault| Err(io::Error::other(fault)))
}

struct Connection<'a> {
    /// `None` once a message was lost, since later ones would hide the gap.
    outgoing: Option<Sender<Outgoing>>,
    orders: Receiver<ToHost>,
    is_interrupted: &'a dyn Fn() -> bool,
}

impl Connection<'_> {
    fn tell(&mut self, message: FromHost) {
        self.send(Outgoing::Message(message));
    }

    /// It never waits.
    fn send(&mut self, message: Outgoing) {
        self.outgoing
            .take_if(|outgoing| outgoing.try_send(message).is_err());
    }

    /// `None` if there will be no more.
    fn wait(&self) -> Option<ToHost> {
        let began = Instant::now();
        while began.elapsed() < SILENCE && !(self.is_interrupted)() {
            match self.orders.recv_timeout(WATCH) {
                Err(RecvTimeoutError::Timeout) => {}
                outcome => return outcome.ok(),
            }
        }
        None
    }
}

/// The run's `time` falls at `steady`, which is on its way to `wanted`.
#[derive(Clone, Copy)]
struct Anchor {
    time: Nanos,
    steady: Nanos,
    wanted: Nanos,
}

struct Agent {
    simulation: Simulation,
    nodes: Vec<NodeId>,
    end: Nanos,
    directory: Option<PathBuf>,
    /// `None` while the run is held.
    anchor: Option<Anchor>,
    events: Vec<Event>,
    fault: Option<String>,
}

impl Agent {
    fn open(
        name: String,
        text: &str,
        nodes: Vec<NodeId>,
        parent: Option<PathBuf>,
    ) -> Result<Self, RadioError> {
        let scenario = Scenario::parse(text, &[])
            .map_err(RadioError::Setting)?
            .named(name);
        if !scenario.is_on_radios() || nodes.iter().any(|&id| usize::from(id) >= scenario.nodes) {
            let error = ScenarioError::at_key("host", "these are not nodes on radios");
            return Err(RadioError::Setting(error));
        }
        let mut simulation = Simulation::on(Local::new(Engine::part(&scenario, nodes.clone())));
        simulation.tape_copy = Some(Vec::new());
        simulation.open_radios()?;
        simulation
            .open_interfaces()
            .map_err(RadioError::Unavailable)?;
        let create = |parent: PathBuf| {
            // ssh starts its command in the home directory.
            let parent = parent.strip_prefix("~").unwrap_or(&parent);
            run_dir::create_numbered(&Path::new(".").join(parent), &scenario)
                .map_err(|error| RadioError::Unavailable(ScenarioError::at_key("directory", error)))
        };
        Ok(Self {
            directory: parent.map(create).transpose()?,
            simulation,
            nodes,
            end: scenario.duration(),
            anchor: None,
            events: Vec::new(),
            fault: None,
        })
    }

    /// Returns where its log is, and what went wrong.
    fn run(mut self, line: &mut Connection<'_>) -> (Option<PathBuf>, Option<String>) {
        let whole = |path: &PathBuf| fs::canonicalize(path).unwrap_or_else(|_| path.clone());
        let directory = self.directory.as_ref().map(whole);
        line.tell(FromHost::Opened {
            directory: directory.map(|path| path.display().to_string()),
        });
        while self.simulation.now() < self.end && !(line.is_interrupted)() {
            let order = match self.anchor {
                Some(_) => line.orders.try_recv().ok(),
                None => line.wait().or(Some(ToHost::Stop)),
            };
            match order {
                Some(order) => self.obey(order, line),
                None => self.advance(line),
            }
        }
        let interrupted = (line.is_interrupted)().then(|| "it was interrupted there".into());
        let closed = self.simulation.close().err().map(|error| error.to_string());
        self.report(line);
        for node in self.nodes.clone() {
            self.obey(ToHost::Inspect(node), line);
        }
        if self.simulation.kept().is_none() {
            // The run never started, and this removes only an empty directory.
            let _ = self.directory.take().map(fs::remove_dir);
        }
        let fault = self.fault.or(closed).or(interrupted);
        line.tell(FromHost::Ended {
            fault: fault.clone(),
        });
        (self.directory, fault)
    }

    fn obey(&mut self, order: ToHost, line: &mut Connection<'_>) {
        if matches!(
            order,
            ToHost::Run { .. } | ToHost::Command(_) | ToHost::Select(_) | ToHost::Record(_)
        ) && self.simulation.kept().is_none()
            && let Some(directory) = &self.directory
            && let Err(error) = self.simulation.keep(directory)
        {
            (self.end, self.fault) = (0, Some(error.to_string()));
        }
        let outcome = match order {
            ToHost::Command(command) => self.simulation.command(command).map_err(|e| e.to_string()),
            ToHost::Select(selection) => {
                self.simulation.select(selection).map_err(|e| e.to_string())
            }
            ToHost::Record(mode) => self.simulation.record(mode).map_err(|e| e.to_string()),
            other => return self.steer(other, line),
        };
        self.fault = self.fault.take().or(outcome.err());
    }

    fn steer(&mut self, order: ToHost, line: &mut Connection<'_>) {
        match order {
            ToHost::Keep(directory) => self.directory = Some(directory),
            ToHost::Run { time, steady } => {
                let wanted = steady;
                self.anchor
                    .get_or_insert(Anchor {
                        time,
                        steady,
                        wanted,
                    })
                    .wanted = wanted;
            }
            ToHost::Hold => {
                self.anchor = None;
                self.simulation.stop_clock();
            }
            ToHost::Inspect(node) => {
                self.simulation.keep_samples();
                if let Some(detail) = self.simulation.inspect(node) {
                    line.tell(FromHost::Detail(node, Box::new(detail.into())));
                }
            }
            ToHost::Stop => self.end = 0,
            _ => {}
        }
    }

    fn advance(&mut self, line: &mut Connection<'_>) {
        if let Some(Anchor {
            time,
            steady,
            wanted,
        }) = &mut self.anchor
        {
            *steady = (*wanted).clamp(
                steady.saturating_sub(MAX_SLEW),
                steady.saturating_add(MAX_SLEW),
            );
            self.simulation.set_clock(*time, clock::instant(*steady));
        }
        let until = (self.simulation.now() / SLICE + 1) * SLICE;
        self.simulation.run_until(until, |event| {
            // The controller logs commands itself.
            if self.nodes.contains(&event.node) && !matches!(event.what, What::Command { .. }) {
                self.events.push(event.clone());
            }
        });
        if self.simulation.now().is_multiple_of(STEP) && self.simulation.now() < self.end {
            self.report(line);
        }
    }

    fn report(&mut self, line: &mut Connection<'_>) {
        let states = (0..).zip(self.simulation.snapshot().nodes);
        let recording = self
            .simulation
            .kept()
            .map(|kept| kept.recording)
            .unwrap_or_default();
        line.tell(FromHost::Report(Report {
            time: self.simulation.now(),
            events: std::mem::take(&mut self.events),
            tape: (self.simulation.tape_copy.replace(Vec::new())).unwrap_or_default(),
            nodes: states.filter(|(id, _)| self.nodes.contains(id)).collect(),
            held: self.simulation.held().into_iter().collect(),
            recorded_octets: recording.octets,
            recording_lost_s: recording.lost_s,
        }));
    }
}

fn read(input: impl Read, orders: &Sender<ToHost>, pongs: &Sender<Outgoing>) -> io::Result<()> {
    let mut input = BufReader::new(input);
    loop {
        let order = protocol::read(&mut input)?;
        if let ToHost::Ping { sent } = order {
            let (seen, epoch) = (clock::steady(), clock::epoch());
            let _ = pongs.try_send(Outgoing::Message(FromHost::Pong { sent, seen, epoch }));
        }
        if orders.send(order).is_err() {
            return Ok(());
        }
    }
}

fn write(mut output: impl Write, messages: &Receiver<Outgoing>) -> io::Result<()> {
    for message in messages {
        let message = match message {
            Outgoing::Message(message) => message,
            Outgoing::Files(directory) => {
                let outcome = directory.map_or(Ok(()), |path| write_files(&mut output, &path));
                FromHost::Fetched {
                    fault: outcome.err().map(|error| error.to_string()),
                }
            }
        };
        protocol::write(&mut output, &message)?;
    }
    Ok(())
}

fn write_files(output: &mut impl Write, directory: &Path) -> io::Result<()> {
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        if !entry.file_type()?.is_file() {
            continue;
        }
        let (mut file, mut piece) = (File::open(entry.path())?, Vec::new());
        loop {
            piece.clear();
            let octets = (&mut file).take(PIECE_OCTETS).read_to_end(&mut piece)? as u64;
            let name = entry.file_name().to_string_lossy().into_owned();
            protocol::write(
                output,
                &FromHost::Piece {
                    name,
                    octets,
                    content: Vec::new(),
                },
            )?;
            output.write_all(&piece)?;
            if octets == 0 {
                break;
            }
        }
    }
    Ok(())
}
