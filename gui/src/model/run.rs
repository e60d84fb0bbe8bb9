//! One run as the console knows it: where its updates come from, its latest state, and its history.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use hopbench_testbed::control::{Order, Phase, Session, Update};
use hopbench_testbed::run_dir::{self, RunDir};
use hopbench_testbed::{
    Command, Nanos, NodeDetail, NodeId, NodeState, Scenario, Snapshot, Summary,
};

use super::draft::{Draft, text_at, value_at};
use super::history::History;
use super::playback::{Message, Playback};
use super::time::seconds;

/// The speed reached is measured over this long.
const SPEED_WINDOW: Duration = Duration::from_secs(2);

/// A burst can be shorter than a frame of the window. It is shown for at least this long.
const MIN_ON_AIR: Nanos = 300_000_000;

/// Called from a run's thread whenever it has an update.
pub(crate) type Waker = Arc<dyn Fn() + Send + Sync>;

enum Source {
    Session(Session),
    Playback(Playback),
}

pub(crate) struct Run {
    source: Source,
    /// What it was started from.
    pub(crate) draft: Draft,
    pub(crate) scenario: Scenario,
    pub(crate) phase: Phase,
    /// `None` until the first update, like `summary`.
    pub(crate) snapshot: Option<Snapshot>,
    pub(crate) summary: Option<Summary>,
    detail: Option<(NodeId, NodeDetail)>,
    pub(crate) history: History,
    /// The commands given by hand.
    pub(crate) commands: Vec<(Nanos, Command)>,
    /// The run directory that it writes.
    pub(crate) directory: Option<run_dir::Status>,
    /// How often a stored run has gone back in time, and whether it is on its way there.
    pub(crate) rewinds: u64,
    pub(crate) is_rewinding: bool,
    /// Where the latest step ends, so that steps in quick succession add up.
    step_goal: Nanos,
    /// The most time between two updates.
    max_update_gap: Nanos,
    speed_window_start: (Instant, Nanos),
    speed_reached: Option<f64>,
}

impl Run {
    pub(crate) fn start(waker: &Waker, draft: Draft, scenario: Scenario) -> io::Result<Self> {
        let scenario = scenario.named(draft.name());
        let wake = Arc::clone(waker);
        let session = Session::start(&scenario, move || wake())?;
        Ok(Self::new(Source::Session(session), draft, scenario))
    }

    /// It fails if the draft is not a valid scenario.
    pub(crate) fn from_draft(waker: &Waker, draft: Draft) -> Result<Self, String> {
        let scenario = draft.scenario().map_err(ToString::to_string)?.clone();
        Self::start(waker, draft, scenario).map_err(|error| error.to_string())
    }

    /// The run in a directory.
    pub(crate) fn stored(waker: &Waker, directory: RunDir) -> Result<Self, String> {
        let scenario = directory.scenario(&[]).map_err(|error| error.to_string())?;
        let wake = Arc::clone(waker);
        let source = Source::Playback(Playback::open(directory, move || wake())?);
        Ok(Self::new(source, Draft::new(&scenario, &[]), scenario))
    }

    fn new(source: Source, draft: Draft, scenario: Scenario) -> Self {
        Self {
            source,
            draft,
            scenario,
            phase: Phase::Paused,
            snapshot: None,
            summary: None,
            detail: None,
            history: History::default(),
            commands: Vec::new(),
            directory: None,
            rewinds: 0,
            is_rewinding: false,
            step_goal: 0,
            max_update_gap: 0,
            speed_window_start: (Instant::now(), 0),
            speed_reached: None,
        }
    }

    /// Whether it is played back from a run directory.
    pub(crate) fn is_stored(&self) -> bool {
        matches!(self.source, Source::Playback(_))
    }

    pub(crate) fn now(&self) -> Nanos {
        self.snapshot.as_ref().map_or(0, |state| state.time_ns)
    }

    pub(crate) fn end(&self) -> Nanos {
        match &self.source {
            Source::Session(_) => self.scenario.duration(),
            Source::Playback(playback) => playback.end.max(self.now()),
        }
    }

    /// Whether it is happening now, and so takes commands.
    pub(crate) fn accepts_commands(&self) -> bool {
        !self.is_stored() && self.phase != Phase::Ended
    }

    /// Whether it keeps to the wall clock, since it deals with the world outside.
    pub(crate) fn is_live(&self) -> bool {
        !self.is_stored() && self.scenario.is_live()
    }

    pub(crate) fn protocol(&self) -> String {
        text_at(self.draft.effective(), "routing.protocol")
    }

    pub(crate) fn node(&self, node: NodeId) -> Option<&NodeState> {
        self.snapshot.as_ref()?.nodes.get(usize::from(node))
    }

    /// The unit of the levels that a node measures.
    pub(crate) fn unit(&self, node: NodeId) -> &'static str {
        let key = || format!("radio.node.{node}.calibration_db");
        match self.scenario.is_on_radios() && value_at(self.draft.effective(), &key()).is_none() {
            true => "dBFS",
            false => "dBm",
        }
    }

    /// Whether the node's radio is sending, or has only just stopped.
    pub(crate) fn is_on_air(&self, node: NodeId) -> bool {
        let Some(radio) = self.node(node).and_then(|state| state.radio.as_ref()) else {
            return false;
        };
        let sent = self.history.sent_until.get(&node);
        let is_recent = sent.is_some_and(|until| self.now() < until.saturating_add(MIN_ON_AIR));
        let can_send = radio.open && radio.may_transmit && !radio.lost;
        self.phase == Phase::Running && can_send && (radio.transmitting || is_recent)
    }

    /// A node's queue, routes and signal, once the session has sent it.
    pub(crate) fn detail(&self, node: NodeId) -> Option<&NodeDetail> {
        let (inspected, detail) = self.detail.as_ref()?;
        (*inspected == node).then_some(detail)
    }

    pub(crate) fn speed_reached(&self) -> Option<f64> {
        self.speed_reached
    }

    pub(crate) fn order(&mut self, order: Order) {
        if matches!(order, Order::Play(_) | Order::Pause) {
            self.step_goal = 0;
        }
        match &self.source {
            Source::Session(session) => session.order(order),
            Source::Playback(playback) => playback.order(order),
        }
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.order(Order::Command(command));
    }

    pub(crate) fn step(&mut self, span: Nanos) {
        self.seek(self.step_goal.max(self.now()) + span);
    }

    /// By at least one of the moments that are stored.
    pub(crate) fn step_back(&mut self, span: Nanos) {
        if self.is_stored() {
            self.seek(self.now().saturating_sub(span.max(self.max_update_gap)));
        }
    }

    /// Only a stored run can go back.
    pub(crate) fn seek(&mut self, time: Nanos) {
        self.step_goal = time;
        self.order(Order::RunTo(time));
    }

    /// Does what another run did, up to `time`.
    pub(crate) fn follow(&mut self, commands: &[(Nanos, Command)], time: Nanos) {
        for (time, command) in commands {
            self.order(Order::RunTo(*time));
            self.command(command.clone());
        }
        self.order(Order::RunTo(time));
    }

    /// Its scenario with its commands scripted, which repeats it exactly.
    pub(crate) fn as_draft(&self) -> Draft {
        let mut draft = self.draft.clone();
        draft.script(&self.commands);
        draft
    }

    /// Takes in the waiting updates. Returns what went wrong, if anything did.
    pub(crate) fn poll(&mut self) -> Option<String> {
        let mut error = None;
        match &self.source {
            Source::Session(session) => {
                let (updates, has_failed): (Vec<_>, _) =
                    (session.updates().collect(), session.has_failed());
                for update in updates {
                    error = self.receive(update).or(error);
                }
                if has_failed && self.phase != Phase::Ended {
                    self.phase = Phase::Ended;
                    let text =
                        "The simulation crashed. Saving the run gives a file that shows how.";
                    error = Some(text.into());
                }
            }
            Source::Playback(playback) => {
                for message in playback.messages().collect::<Vec<_>>() {
                    error = self.receive_message(message).or(error);
                }
            }
        }
        self.measure_speed();
        error
    }

    fn receive(&mut self, update: Update) -> Option<String> {
        self.history
            .record(update.events, &update.snapshot, &update.summary);
        self.commands.extend(update.commands);
        self.max_update_gap =
            (self.max_update_gap).max(update.snapshot.time_ns.saturating_sub(self.now()));
        self.phase = update.phase;
        self.snapshot = Some(update.snapshot);
        self.summary = Some(update.summary);
        self.detail = update.detail.or(self.detail.take());
        self.directory = update.kept;
        update.refusals.last().map(ToString::to_string)
    }

    fn receive_message(&mut self, message: Message) -> Option<String> {
        match message {
            Message::Rewinding => self.is_rewinding = true,
            Message::Rewound(history, update) => {
                (self.history, self.is_rewinding) = (*history, false);
                self.rewinds += 1;
                return self.receive(*update);
            }
            Message::Update(update) => return self.receive(*update),
            Message::Error(error) => {
                self.is_rewinding = false;
                return Some(error);
            }
        }
        None
    }

    fn measure_speed(&mut self) {
        let (since, time) = self.speed_window_start;
        let elapsed = since.elapsed();
        if self.phase != Phase::Running || self.now() < time {
            self.speed_reached = None;
        } else if elapsed >= SPEED_WINDOW {
            let is_whole = elapsed < 2 * SPEED_WINDOW;
            self.speed_reached =
                is_whole.then(|| seconds(self.now() - time) / elapsed.as_secs_f64());
        } else {
            return;
        }
        self.speed_window_start = (Instant::now(), self.now());
    }
}
