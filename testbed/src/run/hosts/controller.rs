//! All the hosts of a run, as the controller sees them.

use std::cell::Cell;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use super::clock;
use super::link::Link;
use super::protocol::{FromHost, Report, ToHost};
use crate::medium::RadioError;
use crate::scenario::hosts::{LOCAL, host_of};
use crate::scenario::tun::plain_name;
use crate::scenario::{Scenario, ScenarioError};
use crate::stack::tape::Entry;
use crate::store::recording;
use crate::types::{Event, Nanos, NodeDetail, NodeId, NodeState, PacketId, What};

/// For logging in and opening radios. A B200 first loads its FPGA.
const OPENING_TIMEOUT: Duration = Duration::from_secs(120);

/// For the next report.
const TIMEOUT: Duration = Duration::from_secs(10);

/// For closing radios and logs, and for each piece of a file.
const CLOSING_TIMEOUT: Duration = Duration::from_secs(30);

/// From the order to run until the start, on top of the longest round trip.
const START_DELAY: Nanos = 200_000_000;

const CORRECTION_INTERVAL: Nanos = 1_000_000_000;

/// A node's detail holds half a megabyte of samples.
const INSPECTION_INTERVAL: Duration = Duration::from_millis(400);

/// Where a run directory has each host's own.
const HOSTS: &str = "hosts";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    Running,
    Ended,
    /// Nothing more can be had from it.
    Over,
}

struct HostState {
    name: String,
    /// Its place among the scenario's hosts. `None` for this computer.
    index: Option<usize>,
    nodes: Vec<NodeId>,
    link: Link,
    directory: Option<String>,
    state: State,
    /// Without its events and tape.
    latest: Report,
    fault: Option<String>,
}

#[derive(Default)]
pub(crate) struct Controller {
    /// None until it is connected.
    hosts: Vec<HostState>,
    /// The orders given until then.
    pending: Vec<ToHost>,
    /// The run's time at a moment of our steady clock. `None` while the run is held.
    anchor: Option<(Nanos, Nanos)>,
    /// All before this has been handed on.
    pub(crate) merged_until: Nanos,
    events: Vec<Event>,
    inspected: Cell<Option<(NodeId, Instant)>>,
    recording: Option<recording::Mode>,
}

impl Controller {
    /// Starts every host and has it open its radios. If one cannot, all close again.
    pub(crate) fn connect(&mut self, scenario: &Scenario) -> Result<(), RadioError> {
        if self.is_connected() {
            return Ok(());
        }
        if scenario.has_own_routers {
            let problem = "cannot run the routers given to Simulation::with_routers: use \
                           register_protocol, in the program of each host too";
            return Err(RadioError::Setting(ScenarioError::at_key("host", problem)));
        }
        let settings = &scenario.settings;
        let mut hosts = Vec::new();
        for index in std::iter::once(None).chain((0..settings.host.len()).map(Some)) {
            let all = 0..scenario.nodes as NodeId;
            let nodes: Vec<_> = all.filter(|&id| host_of(settings, id) == index).collect();
            if nodes.is_empty() {
                continue;
            }
            let host = index.map(|index| &settings.host[index]);
            let name = host.map_or(LOCAL, |host| &host.name).to_owned();
            let link = (host.map_or_else(Link::local, Link::through_ssh))
                .map_err(|error| RadioError::Unavailable(error_at(index, &name, error)))?;
            tracing::info!(host = name, ?nodes, "asking a host to open its radios");
            link.send(ToHost::Open {
                name: scenario.name().into(),
                scenario: scenario.to_toml(),
                nodes: nodes.clone(),
                parent: host.map(|host| host.directory.as_str().into()),
            });
            hosts.push(HostState {
                name,
                index,
                nodes,
                link,
                directory: None,
                state: State::Running,
                latest: Report::default(),
                fault: None,
            });
        }
        let joined = hosts.iter_mut().map(HostState::await_opening);
        self.events = joined
            .filter_map(Result::transpose)
            .collect::<Result<_, _>>()?;
        self.hosts = hosts;
        std::mem::take(&mut self.pending)
            .into_iter()
            .for_each(|order| self.tell(order));
        Ok(())
    }

    pub(crate) fn is_connected(&self) -> bool {
        !self.hosts.is_empty()
    }

    pub(crate) fn tell(&mut self, order: ToHost) {
        let is_for = |host: &&HostState| host.index.is_none() || !matches!(order, ToHost::Keep(_));
        for host in self.hosts.iter().filter(is_for) {
            host.link.send(order.clone());
        }
        if !self.is_connected() {
            self.pending.push(order);
        }
    }

    /// Has this computer's nodes keep their log within the run's directory.
    pub(crate) fn keep(&mut self, directory: &Path) {
        self.tell(ToHost::Keep(directory.join(HOSTS).join(LOCAL)));
    }

    pub(crate) fn select(&mut self, selection: recording::Selection) {
        self.tell(ToHost::Select(selection));
    }

    pub(crate) fn record(&mut self, mode: Option<recording::Mode>) {
        self.recording = mode;
        self.tell(ToHost::Record(mode));
    }

    pub(crate) fn hold(&mut self) {
        if self.anchor.take().is_some() {
            self.tell(ToHost::Hold);
        }
    }

    /// Lets the hosts run, and waits for all that they do before `until`.
    pub(crate) fn advance(&mut self, until: Nanos) -> (Vec<Event>, Vec<Entry>) {
        if self.anchor.is_none() || until.is_multiple_of(CORRECTION_INTERVAL) {
            let offsets = self.hosts.iter().map(|host| host.link.offset());
            let round_trip = 2 * offsets.map(|offset| offset.error).max().unwrap_or(0);
            let start = (
                self.merged_until,
                clock::steady() + START_DELAY + round_trip,
            );
            let (time, ours) = *self.anchor.get_or_insert(start);
            for HostState { link, .. } in &self.hosts {
                let steady = ours.saturating_add_signed(link.offset().ahead);
                link.send(ToHost::Run { time, steady });
            }
        }
        let news = self.collect(until, TIMEOUT);
        self.merged_until = until;
        news
    }

    /// Ends the run everywhere, and brings the hosts' directories into the run's.
    pub(crate) fn finish(&mut self, directory: Option<&Path>) -> (Vec<Event>, Vec<Entry>) {
        self.tell(ToHost::Stop);
        let (mut events, tape) = self.collect(Nanos::MAX, CLOSING_TIMEOUT);
        let ends = self.hosts.iter().map(|host| host.latest.time);
        self.merged_until = ends.fold(self.merged_until, Nanos::max);
        // Readers of a log take only the events before its end.
        let last = self.merged_until.saturating_sub(1);
        for host in &mut self.hosts {
            if std::mem::replace(&mut host.state, State::Over) == State::Ended
                && let Some(directory) = directory
                && let Err(error) = host.gather(directory)
            {
                events.extend(host.fail(last, format!("its files did not arrive: {error}")));
            }
            host.link.hang_up();
        }
        (events, tape)
    }

    fn collect(&mut self, until: Nanos, timeout: Duration) -> (Vec<Event>, Vec<Entry>) {
        let (mut events, mut tape) = (std::mem::take(&mut self.events), Vec::new());
        for host in &mut self.hosts {
            while host.state == State::Running && host.latest.time < until {
                let (state, fault) = match host.link.receive(timeout) {
                    Ok(FromHost::Report(mut report)) => {
                        let is_own = |node| host.nodes.contains(&node);
                        events.extend(report.events.drain(..).filter(|e| is_own(e.node)));
                        tape.extend(report.tape.drain(..).filter(|e| is_own(e.node)));
                        host.latest = report;
                        continue;
                    }
                    Ok(FromHost::Ended { fault }) => (State::Ended, fault),
                    Ok(_) => (State::Over, Some("it spoke out of turn".into())),
                    Err(reason) => (State::Over, Some(reason)),
                };
                host.state = state;
                if state == State::Over {
                    host.link.hang_up();
                }
                let time = self.merged_until.max(host.latest.time.saturating_sub(1));
                events.extend(fault.and_then(|reason| host.fail(time, reason)));
            }
        }
        events.sort_by_key(|event| event.time_ns);
        tape.sort_by_key(|entry| entry.time_ns);
        (events, tape)
    }

    /// What a lost host held is still in flight, for all that we know.
    pub(crate) fn held(&self) -> impl Iterator<Item = PacketId> {
        (self.hosts.iter()).flat_map(|host| host.latest.held.iter().copied())
    }

    pub(crate) fn state(&self, node: NodeId) -> Option<NodeState> {
        let host = self.host(node)?;
        let (_, state) = host.latest.nodes.iter().find(|(id, _)| *id == node)?;
        let mut state = state.clone();
        state.up &= host.fault.is_none();
        Some(state)
    }

    /// The latest that has come. Only the first is waited for.
    pub(crate) fn inspect(&self, node: NodeId) -> Option<NodeDetail> {
        let (host, now) = (self.host(node)?, Instant::now());
        let is_fresh = |(last, due)| last == node && now < due;
        if host.state == State::Running && !self.inspected.get().is_some_and(is_fresh) {
            self.inspected.set(Some((node, now + INSPECTION_INTERVAL)));
            host.link.send(ToHost::Inspect(node));
            while host.link.detail(node).is_none() && now.elapsed() < INSPECTION_INTERVAL {
                std::thread::sleep(Duration::from_millis(5));
            }
        }
        host.link.detail(node)
    }

    pub(crate) fn recording_status(&self) -> recording::Status {
        let reports = || self.hosts.iter().map(|host| &host.latest);
        recording::Status {
            mode: self.recording,
            octets: reports().map(|report| report.recorded_octets).sum(),
            lost_s: reports().map(|report| report.recording_lost_s).sum(),
        }
    }

    fn host(&self, node: NodeId) -> Option<&HostState> {
        self.hosts.iter().find(|host| host.nodes.contains(&node))
    }
}

impl HostState {
    fn await_opening(&mut self) -> Result<Option<Event>, RadioError> {
        let answer = self.link.receive(OPENING_TIMEOUT);
        let error_at = |problem| error_at(self.index, &self.name, problem);
        match answer {
            Ok(FromHost::Opened { directory }) => self.directory = directory,
            Ok(FromHost::Refused {
                is_setting,
                key,
                problem,
            }) => {
                let error = ScenarioError {
                    key,
                    ..ScenarioError::at_key("", problem)
                };
                let error = self
                    .index
                    .map_or(error.clone(), |_| error_at(error.to_string()));
                return Err(match is_setting {
                    true => RadioError::Setting(error),
                    false => RadioError::Unavailable(error),
                });
            }
            Ok(_) => {
                return Err(RadioError::Unavailable(error_at(
                    "it spoke out of turn".into(),
                )));
            }
            Err(reason) => return Err(RadioError::Unavailable(error_at(reason))),
        }
        Ok(self.directory.clone().map(|directory| Event {
            time_ns: 0,
            node: self.nodes[0],
            what: What::HostJoined {
                host: self.name.clone(),
                directory,
                clock_offset_ns: self.link.day_offset(),
                clock_error_ns: self.link.offset().error,
            },
        }))
    }

    /// Only its first fault makes an event.
    fn fail(&mut self, time_ns: Nanos, reason: String) -> Option<Event> {
        let reason = match &self.directory {
            Some(directory) => format!("{reason}; its log is in {directory} there"),
            None => reason,
        };
        tracing::info!(host = self.name, reason, "a host has failed");
        let is_first = self.fault.replace(reason.clone()).is_none();
        let host = self.name.clone();
        is_first.then_some(Event {
            time_ns,
            node: self.nodes[0],
            what: What::HostLost { host, reason },
        })
    }

    fn gather(&mut self, run: &Path) -> io::Result<()> {
        let own = run.join(HOSTS).join(&self.name);
        if self.index.is_some() {
            self.fetch(&own)?;
        }
        // With the recordings beside the merged tape, the whole run can be replayed.
        for &node in &self.nodes {
            let places = |directory| {
                let samples = recording::meta::paths(directory, node).into_iter();
                samples.chain([recording::csi::path(directory, node)])
            };
            for (from, to) in places(&own).zip(places(run)) {
                if from.exists() {
                    fs::hard_link(&from, &to).or_else(|_| fs::rename(&from, &to))?;
                }
            }
        }
        Ok(())
    }

    /// A file gets its name only once it is whole.
    fn fetch(&mut self, directory: &Path) -> io::Result<()> {
        self.link.send(ToHost::Fetch);
        let (partial, mut file) = (directory.join(".partial"), None);
        loop {
            match self
                .link
                .receive(CLOSING_TIMEOUT)
                .map_err(io::Error::other)?
            {
                FromHost::Piece { name, content, .. } => {
                    let mut open = match file.take() {
                        Some(open) => open,
                        None => {
                            fs::create_dir_all(directory).and_then(|()| File::create(&partial))?
                        }
                    };
                    open.write_all(&content)?;
                    if content.is_empty() {
                        plain_name("a file's name", &name, 255).map_err(io::Error::other)?;
                        fs::rename(&partial, directory.join(name))?;
                    } else {
                        file = Some(open);
                    }
                }
                FromHost::Fetched { fault } => {
                    return fault.map_or(Ok(()), |f| Err(io::Error::other(f)));
                }
                _ => return Err(io::Error::other("it spoke out of turn")),
            }
        }
    }
}

/// What a host says is shown on a terminal, so it loses its control characters.
fn error_at(index: Option<usize>, name: &str, problem: impl ToString) -> ScenarioError {
    let key = index.map_or("host".into(), |index| format!("host.{index}"));
    let problem = problem.to_string().replace(char::is_control, " ");
    ScenarioError::at_key(key, format_args!("{name}: {problem}"))
}
